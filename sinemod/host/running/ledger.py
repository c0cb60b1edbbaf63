"""A run's repairs: what was found, what each step is to mend, and what it then changed.

Surveys gather from the sound as it is without edits. So an edit changes its own place and no other,
a rejected fault is not taken up by a later repair, and cached surveys still hold.
"""

from collections import defaultdict
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sinemod.dsp import TINY, Array
from sinemod.errors import PluginError
from sinemod.host.recipes.graph import Graph, Step
from sinemod.host.running import calls
from sinemod.host.running.decision import Decision, Entry, decide, without_covered_suspects
from sinemod.host.running.timelines import Timelines
from sinemod.host.spans import Index, cut, index_of
from sinemod.model.audio import Audio
from sinemod.model.faults import Fault, Faults, Search
from sinemod.model.repairs import LONGEST_FADE_S, Edits, Repair
from sinemod.model.timeline import Span

_MARK_S = 0.005  # a change this near to a row that the user added is taken for its repair
# In which the change in such a row is measured, to tell whether it is spread over all of it.
_CELL_S = 0.1
_MOSTLY = 0.7  # of the row

Placed = tuple[Repair, Entry]
"""An entry, with its row on a step's timeline."""


def faults_of(value: Any) -> Faults | None:
    """Return a finder's result, if the value is one or carries one."""
    faults = value if isinstance(value, Faults) else getattr(value, "faults", None)
    return faults if isinstance(faults, Faults) else None


@dataclass(frozen=True)
class Orders:
    """What one step is to mend, and where it must leave the sound. All rows are on its timeline."""

    faults: dict[str, Index[Fault]]
    """By port."""
    mended: Index[Placed]
    left: Index[Repair]
    is_empty: bool

    def told(self, inputs: dict[str, Any], start_s: float, end_s: float) -> dict[str, Any]:
        """Return the inputs with no faults in them but those that are to be mended between these times."""
        told = dict(inputs)
        for port, index in self.faults.items():
            rows = index.touching(Repair(start_s, end_s, 0, ""), LONGEST_FADE_S)
            value = inputs[port]
            if isinstance(value, Faults):
                told[port] = replace(value, rows=rows)
            elif hasattr(value, "mending"):
                told[port] = value.mending(rows)
        return told


class Ledger:
    def __init__(
        self,
        graph: Graph,
        timelines: Timelines,
        whole: Callable[[str], Any],
        span: Span,
        channels: int,
    ):
        self._graph = graph
        self._timelines = timelines
        self._whole = whole
        self._channels = channels
        self._rate = span.rate
        self._duration_s = span.length / span.rate
        self._menders = [
            step
            for name, step in graph.steps.items()
            if step.stage.repairs and name in graph.needed
        ]
        self._holders = {kinds[0]: kinds for step in self._menders if (kinds := step.stage.repairs)}
        self.kinds = {kind for step in self._menders for kind in step.stage.repairs or ()}
        """Those that some step mends."""
        self.searches: dict[tuple[str, str], Search] = {}
        self.decision = Decision([], Edits(), [])
        self._sources: set[str] = set()
        self._changes: dict[tuple[str, int], tuple[float, dict[Entry, float]]] = {}
        """By step and segment: the energy of the sound, and that of the change in each row."""
        self._cells: dict[Entry, dict[int, Array]] = defaultdict(dict)
        """For each row that the user added, and by segment: the energy of the change in each cell."""

    def take_in(self, sources: Sequence[str]) -> None:
        """Decide on what these steps have found, as the run would by itself."""
        for source in sources:
            if source not in self._sources and (faults := self._faults(source)) is not None:
                self._sources.add(source)
                new = self._decided(self._entries(source, faults), Edits())
                self._settle(self.decision._replace(entries=self.decision.entries + new.entries))

    def overrule(self, sources: Sequence[str], edits: Edits) -> None:
        """Decide on everything again, with the user's edits."""
        found = {
            source: faults for source in sources if (faults := self._faults(source)) is not None
        }
        self._sources.update(found)
        self._settle(
            self._decided([e for pair in found.items() for e in self._entries(*pair)], edits)
        )
        self._changes.clear()
        self._cells.clear()

    def _settle(self, decision: Decision) -> None:
        entries = without_covered_suspects(decision.entries, self._holders, self._channels)
        self.decision = decision._replace(entries=list(entries))

    def _decided(self, found: list[Entry], edits: Edits) -> Decision:
        return decide(found, self.searches, edits, self._holders, self._channels)

    def _faults(self, name: str) -> Faults | None:
        step = self._graph.steps[name]
        if step.whole or not (step.stage.lists and step.stage.repairs):
            return faults_of(self._whole(name)) if step.whole else None
        length = round(float(self._timelines.moved_s(step.timeline, self._duration_s)) * self._rate)
        wholes = {
            port: self._whole(source)
            for port, source in step.inputs.items()
            if self._graph.is_whole(source)
        }
        rows = calls.listed(step, wholes, Span(0, length, length, self._rate))
        faults = [
            Fault(r.kind, r.start_s, r.end_s, r.channel, r.size_db, float(r.done), r.frequency_hz)
            for r in rows
        ]
        return Faults(faults, [Search(step.stage.repairs[0])])

    def _entries(self, source: str, faults: Faults) -> list[Entry]:
        named = [
            s.stage.repairs[0]
            for s in self._menders
            if source in s.inputs.values() and s.stage.repairs
        ]
        self.searches |= {
            (source, search.kind): search for search in faults.searches or map(Search, named)
        }
        for fault in faults.rows:
            if not (
                isinstance(fault, Fault)
                and fault.start_s <= fault.end_s
                and 0 <= fault.channel <= self._channels
            ):
                raise PluginError(
                    f"step '{source}' found {fault!r}, which is no Fault in this recording"
                )
            if (source, fault.kind) not in self.searches:
                self.searches[source, fault.kind] = Search(fault.kind)
        rows = [
            Repair(
                f.start_s,
                f.end_s,
                int(f.channel),
                f.kind,
                float(f.size_db),
                frequency_hz=float(f.frequency_hz),
            )
            for f in faults.rows
        ]
        rows = self._timelines.in_input(self._graph.steps[source].timeline, rows)
        entries = [Entry(row, fault, source) for row, fault in zip(rows, faults.rows, strict=True)]
        # A saved profile may go on after the end.
        return [e for e in entries if e.row.start_s < self._duration_s]

    def orders(self, step: Step) -> Orders | None:
        """Work out a step's orders, or return None if it has nothing to do with repairs."""
        ports = {port: name for port, name in step.inputs.items() if self._graph.is_whole(name)}
        self.take_in([*ports.values(), step.name])
        ports = {port: name for port, name in ports.items() if name in self._sources}
        kinds = step.stage.repairs
        if not ports and kinds is None:
            return None
        entries = [
            e
            for e in self.decision.entries
            if e.row.kind in (kinds or ()) or e.source in ports.values()
        ]
        placed = list(
            zip(
                self._timelines.moved(step.timeline, [e.row for e in entries]), entries, strict=True
            )
        )
        pieces: dict[Fault | None, list[Repair]] = defaultdict(list)
        for row, entry in placed:
            pieces[entry.fault].append(row)
        sources = {entry.fault: entry.source for entry in entries if entry.row.done}
        faults = {fault: _as_told(fault, pieces[fault]) for fault in sources if fault}
        by_port = {
            port: Index(
                (Repair(f.start_s, f.end_s, 0, ""), f)
                for was, f in faults.items()
                if sources[was] == name
            )
            for port, name in ports.items()
        }
        done, left = self._done_and_left(
            step, [pair for pair in placed if pair[0].kind in (kinds or ())], faults
        )
        if step.stage.retimes:  # no sample stays where it was, so there is nothing to compare
            self._changes[step.name, 0] = 1.0, {entry: TINY for _, entry in done}
        return Orders(
            by_port, Index((row, (row, entry)) for row, entry in done), index_of(left), not done
        )

    def _done_and_left(
        self, step: Step, placed: list[Placed], told: Container[Fault | None]
    ) -> tuple[list[Placed], list[Repair]]:
        """Find where a step's change is credited to a row, and where the step is held off."""
        found = index_of(
            row for row, entry in placed if row.done and entry.fault and not entry.fault.marked
        )
        done: list[Placed] = []
        left = list(step.edits.protected)
        for row, entry in placed:
            # It gets no credit for the repairs that lie in it.
            if row.done and entry.fault and entry.fault.marked:
                wide = row._replace(start_s=row.start_s - _MARK_S, end_s=row.end_s + _MARK_S)
                inside = [
                    other
                    for other in found.touching(wide)
                    if other.kind == row.kind and not other.frequency_hz
                ]
                done += [
                    (piece, entry)
                    for piece, other in cut(wide, inside, self._channels)
                    if not other
                ]
            elif row.done:
                done.append((row, entry))
            # A mender is not told of a suspect, and so need not be kept from it; but a stage that
            # lists its own is.
            elif entry.status == "rejected" or entry.fault in told or entry.source == step.name:
                beside = [
                    other
                    for other in found.touching(row)
                    if other.kind == row.kind and row.frequency_hz
                ]
                left += [piece for piece, other in cut(row, beside, self._channels) if not other]
        return done, left

    def mended(
        self, step: Step, orders: Orders, inputs: dict[str, Any], after: Audio, span: Span
    ) -> Audio:
        """Put the sound back into a step's segment where it is to be left, and note what has changed."""
        before = next(value for value in inputs.values() if isinstance(value, Audio))
        seen = Repair(before.start / span.rate, before.stop / span.rate, 0, "")
        after = _held_off(before, after, orders.left.touching(seen, LONGEST_FADE_S))
        if not orders.is_empty:
            old, new = (audio.crop(span.start, span.stop) for audio in (before, after))
            changes: dict[Entry, float] = defaultdict(float)
            if after is not before:
                for row, entry in orders.mended.touching(seen):
                    change = _change(old, new, row)
                    changes[entry] += _energy(change)
                    if entry.fault and entry.fault.marked and len(change):
                        starts = np.arange(0, len(change), round(_CELL_S * span.rate))
                        self._cells[entry][span.start] = np.add.reduceat(
                            np.square(change, dtype=float).sum(axis=1), starts
                        )
            self._changes[step.name, span.start] = _energy(old.samples), changes
        return after

    def is_patchy(self, entry: Entry) -> bool:
        """Tell whether the change in a row that the user added lies in only some of it."""
        cells = np.concatenate([np.zeros(0), *self._cells.get(entry, {}).values()])
        return bool(cells.sum() ** 2 < _MOSTLY * (len(cells) - 2) * np.square(cells).sum())

    def shares(self) -> dict[Entry, float]:
        """Return the energy of each row's change, as a share of the sound's."""
        totals: dict[str, float] = defaultdict(float)
        shares: dict[Entry, float] = defaultdict(float)
        for (step, _), (energy, _) in sorted(self._changes.items()):
            totals[step] += energy
        for (step, _), (_, changes) in sorted(self._changes.items()):
            for entry, change in changes.items():
                shares[entry] += change / (totals[step] + TINY)
        return shares


def _as_told(fault: Fault, pieces: list[Repair]) -> Fault:
    if fault.marked:
        fault = replace(
            fault,
            start_s=min(row.start_s for row in pieces),
            end_s=max(row.end_s for row in pieces),
        )
    spared = tuple(row for row in pieces if not row.done)
    return replace(fault, spared=spared) if spared else fault


def _held_off(before: Audio, after: Audio, left: Sequence[Repair]) -> Audio:
    if after is before or not left:
        return after
    weight = Repair.weight(left, before)
    mixed = after.samples + weight * (before.samples - after.samples)
    return after.with_samples(np.where(weight == 1, before.samples, mixed))


def _change(before: Audio, after: Audio, row: Repair) -> Array:
    start = round(row.start_s * before.rate)
    stop = round(row.end_s * before.rate)
    rows = slice(max(start - before.start, 0), max(max(stop, start + 1) - before.start, 0))
    channels = slice(row.channel - 1, row.channel) if row.channel else slice(None)
    return after.samples[rows, channels] - before.samples[rows, channels]


def _energy(samples: np.ndarray) -> float:
    return float(np.einsum("ij,ij->", samples, samples))

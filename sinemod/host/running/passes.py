"""Carries out passes over a recording of any length: a segment at a time, on several threads."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Protocol

from sinemod.host.running.cutting import Cutter
from sinemod.host.running.holdings import Holdings
from sinemod.host.running.plan import Pass
from sinemod.host.running.segment import SegmentWork, Unchanged
from sinemod.host.running.threads import in_order
from sinemod.io.scratch import Store
from sinemod.model.audio import Audio
from sinemod.model.timeline import Segmented, Span


class Outlet(Protocol):
    """An outlet takes some steps' sound as it is made, in place of scratch."""

    @property
    def steps(self) -> set[str]: ...

    def take(self, pieces: Mapping[str, Audio], length: int) -> bool:
        """Take the next piece of each, or else drop all and return False. `length` is that of the whole, in samples."""


class Passes:
    def __init__(self, held: Holdings, jobs: int, segment_s: float | None) -> None:
        self._held = held
        self._jobs = jobs
        self.cutter = Cutter(held.source.rate, held.source.channels, segment_s)

    def run(self, passes: Sequence[Pass], kept: set[str], outlet: Outlet | None) -> Iterator[float]:
        """Yield how many of the passes are done. Of what they store, only the `kept` values stay.

        The last pass gives its sound to the `outlet` if it can.
        """
        for done, current in enumerate(passes):
            taker = (
                outlet
                if done + 1 == len(passes) and outlet and self._can_stream(current, outlet)
                else None
            )
            yield from (
                done + fraction for fraction in self._run_pass(self._held.placed(current), taker)
            )
            later = {
                name for other in passes[done + 1 :] for name in (*other.loads, other.timeline)
            }
            for name in set(self._held.stores) - kept - later:
                del self._held.stores[name]

    def _retimes(self, name: str) -> bool:
        return self._held.graph.steps[name].stage.retimes

    def _can_stream(self, current: Pass, outlet: Outlet) -> bool:
        """Tell whether a pass can feed the outlet. A step that moves sound in time has no length until it is done."""
        return bool(outlet.steps) and all(
            name in current.keeps and not self._retimes(name) for name in outlet.steps
        )

    def _run_pass(self, current: Pass, outlet: Outlet | None) -> Iterator[float]:
        held = self._held
        work = SegmentWork(current, self._held)
        length = self._held.lengths[current.timeline]
        whole_blocks = any(step.stage.surveys for step in current.steps)
        parts = self.cutter.segments(
            length, current.ranges_s, whole_blocks=whole_blocks, context_s=work.context_s
        )
        held.stores |= {
            name: Store(held.scratch)
            for name in [*current.keeps, *(step.name for step in work.surveys)]
        }
        streamed = outlet.steps if outlet else set()
        taken = 0
        previous = dict[str, Any]()
        for done, (span, values) in enumerate(in_order(work, parts, self._jobs), 1):
            if outlet and taken + 1 == done:
                taken += outlet.take(
                    {name: self._piece(values[name], span) for name in streamed}, length
                )
            for name in current.shows:
                value = self._continued(name, values[name], previous, span)
                held.shown[name].append(
                    value.part(span.start, span.stop) if isinstance(value, Segmented) else value
                )
            for step in work.surveys:
                for evidence in values[step.name]:
                    held.stores[step.name].append(evidence)
            for name in current.keeps - streamed if taken == done else current.keeps:
                self._store(name, self._continued(name, values[name], previous, span), span)
            values.clear()  # or they would be held while the next segment is made
            yield done / len(parts)
        # An outlet that refused a piece has dropped those before it, so they are made again.
        for span, values in in_order(work, parts[:taken] if taken < len(parts) else [], self._jobs):
            for name in streamed:
                self._store(name, values[name], span)
        for name in filter(self._retimes, current.keeps):
            held.lengths[held.graph.timeline_of(name)] = held.stores[name].length
        for step in work.surveys:
            held.end_survey(step)

    def _continued(self, name: str, value: Any, previous: dict[str, Any], span: Span) -> Any:
        """Let a value that has tracks go on from the previous segment's, whose place it then takes."""
        if hasattr(value, "continuing"):
            start = value.grid.start if self._retimes(name) else span.start
            value = previous[name] = (
                value.continuing(previous[name], start) if name in previous else value
            )
        return value

    def _piece(self, value: Audio | Unchanged, span: Span) -> Audio:
        read = self._held.reader(value.name).read if isinstance(value, Unchanged) else value.crop
        return read(span.start, span.stop)

    def _store(self, name: str, value: Any, span: Span) -> None:
        store = self._held.stores[name]
        if isinstance(value, Unchanged):
            store.borrow(self._held.reader(value.name).read, span.start, span.stop)
        elif self._retimes(name):
            store.append(value, getattr(value, "grid", value).stop)
        else:
            store.append(value.crop(span.start, span.stop), span.stop)

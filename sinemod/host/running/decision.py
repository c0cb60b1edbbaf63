"""Decides which faults are mended: from their switches and confidence, the user's edits, and what is protected."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from sinemod.host.spans import Index, cut, index_of, is_within
from sinemod.model.faults import Fault, Search
from sinemod.model.repairs import Edits, Repair

_SLACK_S = 0.0002  # by which a repair's ends may differ from one run to the next
# An edit decides all of a fault this short, for half a click or a dropout is still one.
_BRIEF_S = 0.8

Status = Literal["mended", "suspected", "rejected", "unchanged"]
Searches = Mapping[tuple[str, str], Search]  # by source and kind
# For each kind, the kinds whose rejection holds its repair off.
Holders = Mapping[str, Sequence[str]]


@dataclass(frozen=True, eq=False)
class Entry:
    """A row of the list: all or part of a fault, in the input's time. A rejection has a row and no fault."""

    row: Repair
    fault: Fault | None = None
    source: str = ""
    """The step that found it."""
    status: Status = "rejected"

    def decided(self, row: Repair, status: Status, *, edited: bool = False) -> "Entry":
        return Entry(
            row._replace(done=status == "mended", edited=edited), self.fault, self.source, status
        )


class Decision(NamedTuple):
    entries: list[Entry]
    edits: Edits
    """Those that differ from what the run would do by itself."""
    warnings: list[str]


def decide(
    found: Sequence[Entry], searches: Searches, given: Edits, holders: Holders, channels: int
) -> Decision:
    """Give each fault its status, first as the run would by itself, and then as the edits say."""
    entries = [
        e.decided(e.row, by_itself(e.fault, searches[e.source, e.row.kind].mode))
        for e in found
        if e.fault
    ]
    index = Index((e.row, e) for e in entries)
    moving = {s.kind for s in searches.values() if s.moves}
    rows = _changes(given, index, holders)
    warnings = _warnings(rows, index, holders, moving, given.protected)
    edits = Edits(tuple(row for row in rows if row.kind not in moving), given.protected)
    asked = index_of(row for row in edits.rows if row.done)
    rejected = index_of([*(row for row in edits.rows if not row.done), *edits.protected])

    def granted(entry: Entry) -> Iterator[Entry]:
        asks = (
            [row for row in asked.touching(entry.row) if _concerns(row, entry.row, {})]
            if not entry.row.done
            else []
        )
        for piece, ask in cut(entry.row, asks, channels):
            yield entry.decided(piece, "mended" if ask else entry.status, edited=bool(ask))

    def spared(entry: Entry) -> Iterator[Entry]:
        holds = [
            row
            for row in rejected.touching(entry.row)
            if entry.row.done and _concerns(row, entry.row, holders)
        ]
        for piece, hold in cut(entry.row, holds, channels):
            yield (
                entry.decided(piece, "rejected", edited=bool(hold.kind))
                if hold
                else replace(entry, row=piece)
            )

    if edits:
        entries = [piece for entry in entries for piece in granted(entry)]
        for row in edits.rows:
            if row.done and not any(
                not e.row.done and _means(row, e.row) for e in index.touching(row)
            ):
                source = next((source for source, kind in searches if kind == row.kind), "")
                mark = Fault(
                    row.kind,
                    row.start_s,
                    row.end_s,
                    row.channel,
                    frequency_hz=row.frequency_hz,
                    marked=True,
                )
                entries.append(Entry(row, mark, source, "mended"))
        entries = [piece for entry in entries for piece in spared(entry)]
        listed = {(*entry.row[:4], hz) for entry in entries for hz in (0, entry.row.frequency_hz)}
        entries += [
            Entry(row)
            for row in edits.rows
            if not row.done and (*row[:4], row.frequency_hz) not in listed
        ]
    return Decision(entries, edits, warnings)


def by_itself(fault: Fault, mode: str) -> Status:
    if mode == "off":
        return "unchanged"
    return "mended" if mode == "force" or fault.confidence >= 0.5 else "suspected"


def _concerns(edit: Repair, row: Repair, holders: Holders) -> bool:
    """Tell whether an edit is about a row's kind and pitch. A protected stretch has no kind, and concerns all."""
    same_pitch = edit.frequency_hz == row.frequency_hz or 0 in (edit.frequency_hz, row.frequency_hz)
    return edit.kind in ("", row.kind, *holders.get(row.kind, ())) and same_pitch


def _means(ask: Repair, row: Repair) -> bool:
    """Tell whether an ask is for this suspect. One that only grazes it is for something else."""
    centred = (
        a.start_s <= (b.start_s + b.end_s) / 2 <= a.end_s for a, b in ((ask, row), (row, ask))
    )
    return _concerns(ask, row, {}) and any(centred)


def without_covered_suspects(
    entries: list[Entry], holders: Holders, channels: int
) -> Iterator[Entry]:
    """Drop what is suspected inside another repair of its finder's, as a faint click is in crackle."""
    mended = Index((entry.row, entry) for entry in entries if entry.row.done)
    for entry in entries:
        if entry.status != "suspected" or entry.row.frequency_hz:
            yield entry
        else:
            touching = mended.touching(entry.row)
            near = (
                other.row
                for other in touching
                if other.source == entry.source or other.row.kind == entry.row.kind
            )
            covers = [row for row in near if _concerns(entry.row, row, holders)]
            if not covers or entry.row.end_s - entry.row.start_s > _BRIEF_S:
                yield from (
                    replace(entry, row=piece)
                    for piece, cover in cut(entry.row, covers, channels)
                    if not cover
                )


def _changes(given: Edits, found: Index[Entry], holders: Holders) -> list[Repair]:
    """Drop the edits that ask for what the run does anyway. One that means a fault takes its exact place."""
    times_s = np.array([(row.start_s, row.end_s) for row in given.rows])
    decimals = next((d for d in range(2, 5) if np.allclose(times_s, times_s.round(d), 0, 1e-9)), 5)
    # A spreadsheet may have rounded the times.
    tolerance_s = 10.0**-decimals / 2 + _SLACK_S
    rows = []
    for row in given.rows:
        near = [entry.row for entry in found.touching(row, tolerance_s)]
        row = _with_its_frequency(row._replace(edited=True), near)
        near = [other for other in near if _concerns(row, other, {} if row.done else holders)]
        around = [
            other for other in near if other.kind == row.kind and is_within(row, other, tolerance_s)
        ]
        same = [other for other in around if is_within(other, row, tolerance_s)]
        if same and (row.frequency_hz or len({other.frequency_hz for other in same}) == 1):
            known = min(
                same,
                key=lambda other: abs(other.start_s - row.start_s) + abs(other.end_s - row.end_s),
            )
            if known.done != row.done:
                rows.append(known._replace(done=row.done, edited=True))
        elif not any(
            other.done == row.done and other.frequency_hz in (0, row.frequency_hz)
            for other in around
        ):
            brief = [
                other
                for other in near
                if other.done != row.done and other.end_s - other.start_s < _BRIEF_S
            ]
            ends_s = [end_s for one in (row, *brief) for end_s in (one.start_s, one.end_s)]
            protected = any(is_within(row, stretch, tolerance_s) for stretch in given.protected)
            rows.append(row if protected else row._replace(start_s=min(ends_s), end_s=max(ends_s)))
    return list(dict.fromkeys(rows))


def _with_its_frequency(row: Repair, near: Sequence[Repair]) -> Repair:
    """Find the tone that an edit names by its rough frequency or, as the table has no such column, by its size."""
    pitched = [other for other in near if other.kind == row.kind and other.frequency_hz]
    if row.frequency_hz:
        tolerance_hz = 0.5 + row.frequency_hz / 200
        named = [
            other for other in pitched if abs(other.frequency_hz - row.frequency_hz) <= tolerance_hz
        ]
    else:
        # Sizes are written to a tenth.
        named = [other for other in pitched if abs(other.size_db - row.size_db) < 0.06]
    best = min(
        named,
        key=lambda o: abs(o.size_db - row.size_db) + abs(o.start_s - row.start_s),
        default=row,
    )
    return row._replace(frequency_hz=best.frequency_hz)


def _warnings(
    rows: list[Repair],
    found: Index[Entry],
    holders: Holders,
    moving: set[str],
    protected: Sequence[Repair],
) -> list[str]:
    """Warn of edits that miss. A row with a size was listed by some run, and one without was written by the user."""
    lone = []
    for row in rows:
        met = [entry.row for entry in found.touching(row) if _concerns(row, entry.row, holders)]
        if not any(
            row.done or row.start_s < row.end_s or other.start_s == other.end_s for other in met
        ):
            lone.append(row)
    idle = [row for row in lone if not row.done]
    foreign = [row for row in lone if row.done and not math.isnan(row.size_db)]
    fixed = [
        row
        for row in rows
        if row.kind in moving and not any(is_within(row, p, 0.01) for p in protected)
    ]
    return [
        *warning("these rejections meet no repair", idle),
        *warning(
            "the edits ask for repairs that were listed with other settings or for another "
            "recording",
            foreign,
        ),
        *warning("edits cannot overrule these, which only their switches turn off or force", fixed),
    ]


def warning(text: str, rows: Sequence[Repair]) -> list[str]:
    """Make a warning that names the first few rows, if there are any."""
    named = ", ".join(f"{row.kind} at {row.start_s:.2f} s" for row in rows[:8])
    return (
        [f"{text}: {named}" + (f" and {len(rows) - 8} more" if len(rows) > 8 else "")]
        if rows
        else []
    )

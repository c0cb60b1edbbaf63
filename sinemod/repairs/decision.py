"""Decides which faults are mended: from their switches and confidence, and the user's edits.

A row that is not done has one of three reasons. It is `suspected` if its finder is not sure,
`rejected` if an edit or a protected stretch says no, and `unchanged` if its switch is off.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sinemod.model.faults import Fault, Search
from sinemod.model.repairs import Edits, Repair
from sinemod.repairs.matching import (
    BRIEF_S,
    Blockers,
    effective_edits,
    is_about,
    warnings_of_misses,
)
from sinemod.repairs.rows import Index, cut, index_of, is_within, uncovered, warning_of

SURE = 0.5
"""The confidence from which a fault is mended without being asked for."""
_EDGE_S = 0.01  # by which a row that was listed inside a protected stretch may stick out of it

Searches = Mapping[tuple[str, str], Search]
"""By the finder's step and the kind."""


class Decision(NamedTuple):
    rows: list[Repair]
    """All or part of each fault, and each rejection that meets none, in the input's time."""
    edits: Edits
    """The edits that differ from what the run would do by itself."""
    warnings: list[str]


def reason_to_leave(fault: Fault, mode: str) -> str:
    """Say why a run by itself would not mend a fault. If it would, the reason is empty."""
    if mode == "off":
        return "unchanged"
    return "" if mode == "force" or fault.confidence >= SURE else "suspected"


def decided(row: Repair, reason: str, *, edited: bool = False) -> Repair:
    """Return a row that is left for this reason, or without a reason, one that is done."""
    return row._replace(done=not reason, reason=reason, edited=edited)


@dataclass(frozen=True)
class Judge:
    """Makes the decisions of one run, on a recording with so many `channels`."""

    searches: Searches
    blockers: Blockers
    channels: int

    def by_itself(self, found: Sequence[Repair]) -> list[Repair]:
        """Decide on the rows of faults as a run without edits does."""
        rows = []
        for row in found:
            mode = self.searches[row.step, row.kind].mode
            rows.append(decided(row, reason_to_leave(row.fault, mode)))
        return rows

    def with_edits(self, found: Sequence[Repair], given: Edits) -> Decision:
        """Decide on the rows of faults as the run would by itself, and then as the edits say."""
        rows = self.by_itself(found)
        index = index_of(rows)
        changes = effective_edits(given, index, self.blockers)

        # Later finders have measured the sound as these repairs moved it, so they must stay.
        moving_kinds = {search.kind for search in self.searches.values() if search.moves}
        refused = [
            edit
            for edit in changes
            if edit.kind in moving_kinds
            and not any(is_within(edit, stretch, _EDGE_S) for stretch in given.protected)
        ]
        refusal = "edits cannot overrule these, which only their switches turn off or force"
        warnings = warnings_of_misses(changes, index, self.blockers) + warning_of(refused, refusal)
        allowed = tuple(edit for edit in changes if edit.kind not in moving_kinds)
        edits = Edits(allowed, given.protected)
        if not edits:
            return Decision(rows, edits, warnings)

        requests = [edit for edit in allowed if edit.done]
        rejections = [edit for edit in allowed if not edit.done]
        rows = list(self._granted(rows, index_of(requests)))
        rows += self._marked(requests, index)
        rows = list(self._spared(rows, index_of([*rejections, *given.protected])))
        return Decision(rows + _unlisted(rejections, rows), edits, warnings)

    def without_covered_suspects(self, rows: Sequence[Repair]) -> list[Repair]:
        """Drop what is suspected inside a related repair, as a faint click is inside crackle."""
        mended = index_of(row for row in rows if row.done)
        remaining = []
        for row in rows:
            if row.reason != "suspected" or row.frequency_hz:
                remaining.append(row)
                continue
            covers = []
            for other in mended.touching(row):
                is_related = other.step == row.step or other.kind == row.kind
                if is_related and is_about(row, other, self.blockers):
                    covers.append(other)
            if not covers or row.duration_s > BRIEF_S:
                remaining += uncovered(row, covers, self.channels)
        return remaining

    def _granted(self, rows: Sequence[Repair], requests: Index[Repair]) -> Iterator[Repair]:
        """Yield the rows, with the pieces done that the user asks for."""
        for row in rows:
            if row.done:
                yield row
                continue
            relevant = [request for request in requests.touching(row) if is_about(request, row)]
            for piece, request in cut(row, relevant, self.channels):
                yield decided(piece, "", edited=True) if request else piece

    def _marked(self, requests: Sequence[Repair], found: Index[Repair]) -> Iterator[Repair]:
        """Yield a row with a new fault for each request that means none of those that were left."""
        for request in requests:
            if any(not row.done and _means(request, row) for row in found.touching(request)):
                continue
            finders = [step for step, kind in self.searches if kind == request.kind]
            fault = Fault(
                request.kind,
                request.start_s,
                request.end_s,
                request.channel,
                frequency_hz=request.frequency_hz,
                marked=True,
            )
            yield request._replace(step=finders[0] if finders else "", fault=fault)

    def _spared(self, rows: Sequence[Repair], rejections: Index[Repair]) -> Iterator[Repair]:
        """Yield the rows, with the pieces left that are rejected or lie in a protected stretch."""
        for row in rows:
            if not row.done:
                yield row
                continue
            touching = rejections.touching(row)
            relevant = [edit for edit in touching if is_about(edit, row, self.blockers)]
            for piece, rejection in cut(row, relevant, self.channels):
                if rejection is None:
                    yield piece
                else:
                    # A protected stretch has no kind, and a row of its own in the list.
                    yield decided(piece, "rejected", edited=bool(rejection.kind))


def _means(request: Repair, row: Repair) -> bool:
    """Tell whether a request is for this row. One that only grazes it is for something else."""
    is_centred = _holds_middle(request, row) or _holds_middle(row, request)
    return is_centred and is_about(request, row)


def _holds_middle(outer: Repair, inner: Repair) -> bool:
    return outer.start_s <= (inner.start_s + inner.end_s) / 2 <= outer.end_s


def _unlisted(rejections: Sequence[Repair], rows: Sequence[Repair]) -> list[Repair]:
    """Return the rejections that no row stands for, so that the list still holds all edits."""

    def place(row: Repair, frequency_hz: float) -> tuple[object, ...]:
        return row.start_s, row.end_s, row.channel, row.kind, frequency_hz

    listed = {place(row, row.frequency_hz) for row in rows}
    listed |= {place(row, 0) for row in rows}  # a rejection without a frequency means any
    return [
        rejection._replace(reason="rejected")
        for rejection in rejections
        if place(rejection, rejection.frequency_hz) not in listed
    ]

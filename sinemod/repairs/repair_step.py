"""One step's part in the repairs: which faults it gets, where it is held off, and what it did."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sinemod.host.recipes.graph import Step
from sinemod.host.running.wrapper import Apply
from sinemod.host.spans import Range
from sinemod.model.audio import Audio
from sinemod.model.faults import Fault, Faults, Mendable
from sinemod.model.repairs import LONGEST_FADE_S, Edits, Repair
from sinemod.model.timeline import Span
from sinemod.repairs.changes import Changes
from sinemod.repairs.declaring import is_mender, kinds_of
from sinemod.repairs.rows import Index, index_of, stretch_row, uncovered

_MARK_MARGIN_S = 0.005  # a change this near to a row that the user marked is taken for its repair


class RepairStep:
    """Stands around a mender, or any other step that takes a finder's result, for one pass.

    Args:
        finders: The step that feeds each port which takes a finder's result.
        rows: The rows that concern the step, each as the ledger has it and on the step's timeline.
    """

    def __init__(
        self,
        step: Step,
        apply: Apply,
        finders: Mapping[str, str],
        rows: Mapping[Repair, Repair],
        changes: Changes,
        channels: int,
    ) -> None:
        self._step = step
        self._apply = apply
        self._changes = changes
        self._channels = channels
        places = list(rows.values())
        self._faults = {port: _faults_to_mend(places, name) for port, name in finders.items()}

        its_rows = {row: place for row, place in rows.items() if row.kind in kinds_of(step.stage)}
        self._found = index_of(
            place for place in its_rows.values() if place.done and not place.fault.marked
        )
        """Where the step mends faults that a finder has found."""
        credits = [
            (piece, row)
            for row, place in its_rows.items()
            if row.done
            for piece in self._credited_pieces(place)
        ]
        self._credits = Index((piece, (piece, row)) for piece, row in credits)
        """Where a change counts as the repair of which row."""
        self._spared = index_of(self._places_to_spare(list(its_rows.values()), places))
        if step.stage.retimes:
            changes.assume(step.name, [row for _, row in credits])

    def __call__(self, inputs: dict[str, Any], span: Span, seen_s: Range) -> Any:
        """Run the step on one segment, with only the faults that it is to mend there."""
        inputs = dict(inputs)
        for port, index in self._faults.items():
            faults = index.touching(stretch_row(*seen_s), LONGEST_FADE_S)
            if isinstance(inputs[port], Faults):
                inputs[port] = replace(inputs[port], rows=faults)
            elif isinstance(inputs[port], Mendable):
                inputs[port] = inputs[port].mending(faults)
        result = self._apply(inputs, span, seen_s)
        if not is_mender(self._step.stage) or self._step.stage.retimes:
            return result

        before = next(value for value in inputs.values() if isinstance(value, Audio))
        seen = stretch_row(before.start / span.rate, before.stop / span.rate)
        after = _put_back(before, result, self._spared.touching(seen, LONGEST_FADE_S))
        if self._credits:
            credits = [] if after is before else self._credits.touching(seen)
            old = before.crop(span.start, span.stop)
            new = after.crop(span.start, span.stop)
            self._changes.measure(self._step.name, old, new, credits)
        return after

    def _credited_pieces(self, place: Repair) -> list[Repair]:
        """Return the pieces in which a change is this row's repair.

        A row that the user marked gets no credit for the faults that were found inside it.
        """
        if not place.fault.marked:
            return [place]
        wide = place._replace(
            start_s=place.start_s - _MARK_MARGIN_S, end_s=place.end_s + _MARK_MARGIN_S
        )
        inside = [
            other
            for other in self._found.touching(wide)
            if other.kind == place.kind and not other.frequency_hz
        ]
        return uncovered(wide, inside, self._channels)

    def _places_to_spare(
        self, its_places: Sequence[Repair], all_places: Sequence[Repair]
    ) -> list[Repair]:
        """List where the sound is put back: protected, rejected, or left of a mended fault.

        A fault that is left whole does not reach the stage, which so need not be kept from it.
        """
        edits = self._step.supplied
        spared = list(edits.protected) if isinstance(edits, Edits) else []
        mended_faults = {place.fault for place in all_places if place.done}
        for place in its_places:
            if place.done or not (place.reason == "rejected" or place.fault in mended_faults):
                continue
            # Putting the sound back would also undo the repair of a tone that sounds with this one.
            together = []
            if place.frequency_hz:
                touching = self._found.touching(place)
                together = [other for other in touching if other.kind == place.kind]
            spared += uncovered(place, together, self._channels)
        return spared


def _faults_to_mend(places: Sequence[Repair], finder: str) -> Index[Fault]:
    """Index the faults of a finder of which at least a piece is done, as a stage is to get them."""
    pieces: dict[Fault, list[Repair]] = defaultdict(list)
    for place in places:
        if place.step == finder:
            pieces[place.fault].append(place)
    mended = dict.fromkeys(place.fault for place in places if place.step == finder and place.done)
    faults = [_as_decided(fault, pieces[fault]) for fault in mended]
    return Index((stretch_row(fault.start_s, fault.end_s), fault) for fault in faults)


def _as_decided(fault: Fault, pieces: list[Repair]) -> Fault:
    """Return a fault with those of its pieces spared that are not done."""
    if fault.marked:  # the user gave its times in the input, and its pieces have been moved
        start_s = min(piece.start_s for piece in pieces)
        end_s = max(piece.end_s for piece in pieces)
        fault = replace(fault, start_s=start_s, end_s=end_s)
    spared = tuple(piece for piece in pieces if not piece.done)
    return replace(fault, spared=spared) if spared else fault


def _put_back(before: Audio, after: Audio, spared: Sequence[Repair]) -> Audio:
    """Undo a repair in these rows: exactly inside them, and with brief fades outside."""
    if after is before or not spared:
        return after
    weight = Repair.weight(spared, before)
    mixed = after.samples + weight * (before.samples - after.samples)
    return after.with_samples(np.where(weight == 1, before.samples, mixed))

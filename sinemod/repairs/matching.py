"""Matches the user's edits to the faults that a run has found."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from sinemod.model.repairs import Edits, Repair
from sinemod.repairs.rows import Index, is_within, warning_of

BRIEF_S = 0.8
"""An edit decides all of a fault this short, for half a click or a dropout is still one."""
_JITTER_S = 0.0002  # by which a repair's ends may differ from one run to the next
_WRITTEN_DECIMALS = 5  # of the times in a list of repairs
_SIZE_TOLERANCE_DB = 0.06  # sizes are written to a tenth

Blockers = Mapping[str, Sequence[str]]
"""For each kind of fault, the kinds whose rejection holds its repair off."""


def is_about(edit: Repair, row: Repair, blockers: Blockers | None = None) -> bool:
    """Tell whether an edit concerns a row's kind and frequency, wherever the two lie.

    A protected stretch has no kind, and concerns every row.
    """
    kinds = ("", row.kind, *(blockers or {}).get(row.kind, ()))
    frequencies_hz = (edit.frequency_hz, row.frequency_hz)
    return edit.kind in kinds and (edit.frequency_hz == row.frequency_hz or 0 in frequencies_hz)


def effective_edits(edits: Edits, found: Index[Repair], blockers: Blockers) -> list[Repair]:
    """Return the edits that ask for something else than the run does by itself.

    An edit that means one fault takes that fault's exact place.
    """
    tolerance_s = _rounding_s(edits.rows) + _JITTER_S
    effective = []
    for edit in edits.rows:
        near = found.touching(edit, tolerance_s)
        edit = edit._replace(edited=True, frequency_hz=_meant_frequency_hz(edit, near))
        # A rejection also concerns the repairs that it holds off, but a request only its own kind.
        near = [row for row in near if is_about(edit, row, None if edit.done else blockers)]
        if placed := _placed(edit, near, edits.protected, tolerance_s):
            effective.append(placed)
    return list(dict.fromkeys(effective))


def warnings_of_misses(
    edits: Sequence[Repair], found: Index[Repair], blockers: Blockers
) -> list[str]:
    """Warn of the edits that meet no fault, unless the user has plainly marked a new one."""
    misses = []
    for edit in edits:
        met = [row for row in found.touching(edit) if is_about(edit, row, blockers)]
        if not edit.done and not edit.duration_s:
            # A rejection of one instant holds nothing off, except a fault that is an instant too.
            met = [row for row in met if not row.duration_s]
        if not met:
            misses.append(edit)
    rejections = [edit for edit in misses if not edit.done]
    # A row with a size was listed by some run, and one without was written by the user.
    foreign = [edit for edit in misses if edit.done and not math.isnan(edit.size_db)]
    listed_elsewhere = "were listed with other settings or for another recording"
    return [
        *warning_of(rejections, "these rejections meet no repair"),
        *warning_of(foreign, f"the edits ask for repairs that {listed_elsewhere}"),
    ]


def _rounding_s(rows: Sequence[Repair]) -> float:
    """Find how far the rows' times may be off, since a spreadsheet may have rounded them."""
    times_s = np.array([(row.start_s, row.end_s) for row in rows])
    decimals = 2  # times that are rounder still were typed, and are meant as they are
    while decimals < _WRITTEN_DECIMALS and not np.allclose(
        times_s, times_s.round(decimals), rtol=0, atol=1e-9
    ):
        decimals += 1
    return 10.0**-decimals / 2


def _meant_frequency_hz(edit: Repair, near: Sequence[Repair]) -> float:
    """Find the tone that an edit names: by its rough frequency or, lacking that, by its size."""
    tones = [row for row in near if row.kind == edit.kind and row.frequency_hz]
    if edit.frequency_hz:
        # Rounded to a whole hertz, or half a percent off as a person reads it from a picture.
        tolerance_hz = 0.5 + edit.frequency_hz / 200
        named = [row for row in tones if abs(row.frequency_hz - edit.frequency_hz) <= tolerance_hz]
    else:
        named = [row for row in tones if abs(row.size_db - edit.size_db) < _SIZE_TOLERANCE_DB]

    def distance(row: Repair) -> float:
        return abs(row.size_db - edit.size_db) + abs(row.start_s - edit.start_s)

    return min(named, key=distance, default=edit).frequency_hz


def _placed(
    edit: Repair, near: Sequence[Repair], protected: Sequence[Repair], tolerance_s: float
) -> Repair | None:
    """Give an edit the place of the faults that it means, or return None if it changes nothing."""
    around = [row for row in near if row.kind == edit.kind and is_within(edit, row, tolerance_s)]
    same = [row for row in around if is_within(row, edit, tolerance_s)]
    frequencies_hz = {row.frequency_hz for row in same}
    if same and (edit.frequency_hz or len(frequencies_hz) == 1):

        def distance_s(row: Repair) -> float:
            return abs(row.start_s - edit.start_s) + abs(row.end_s - edit.end_s)

        meant = min(same, key=distance_s)
        if meant.done == edit.done:
            return None
        return meant._replace(done=edit.done, edited=True, reason="", step="", fault=None)

    if any(row.done == edit.done and row.frequency_hz in (0, edit.frequency_hz) for row in around):
        return None
    if any(is_within(edit, stretch, tolerance_s) for stretch in protected):
        return edit
    brief = [row for row in near if row.done != edit.done and row.duration_s < BRIEF_S]
    start_s = min(row.start_s for row in (edit, *brief))
    end_s = max(row.end_s for row in (edit, *brief))
    return edit._replace(start_s=start_s, end_s=end_s)

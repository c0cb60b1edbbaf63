"""Dropouts are sought in two ways at once: as sharp gaps, and as lifts of the tape off the head.

Each event gets one row, whether one search sees it or both.
"""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from sinemod import Audio, Fault, Faults, Search, Span, stage, survey
from sinemod.dsp import Array
from sinemod_tape.confidence import Candidates
from sinemod_tape.dropouts.gaps import DEPTH_DB, MAX_MS, gaps_in, likely_gaps
from sinemod_tape.dropouts.lifts import FILTER_WINDOW_S, Lift, lifts_in, likely_lifts, undo_lifts
from sinemod_tape.dropouts.mending import FADE_S, correction
from sinemod_tape.dropouts.powers import BandPowers, band_powers
from sinemod_tape.dropouts.spots import levels_in, spots_in
from sinemod_tape.events import (
    SURE,
    column_of,
    columns_of,
    merge_into_events,
    parts_of,
    sample_range,
)
from sinemod_tape.mode import Mode

Depth = Annotated[float, Field(ge=2, le=40)]

_LONGEST_MARK_S = 0.7  # a longer row asks for the suspected dropouts in it, and marks no single one
_MOST_LISTED = 8  # times in a remark
_SAME_SPOT_S = 0.1  # dull spots that are closer are one, seen in two channels


class Dropouts(Faults):
    """Events whose parts are gaps, which have no detail, and lifts, which have a `Lift`."""


class _Block(NamedTuple):
    """What one block of the recording contributes."""

    gaps: Candidates
    lifts: list[Lift]
    levels_db: Array | None
    """The band levels in which dull spots are sought, or None if lifts are not sought."""


def _combine(
    blocks: Sequence[_Block], span: Span, *, mode: Mode = "auto", lifts: Mode = "off"
) -> Dropouts:
    """Judge each gap and lift by its company in the whole recording, and merge them into events."""
    levels_db = [block.levels_db for block in blocks if block.levels_db is not None]
    spots = list(spots_in(np.concatenate(levels_db), span.rate)) if levels_db else []
    parts = likely_gaps([block.gaps for block in blocks], span.rate, force=mode == "force")
    parts += likely_lifts([lift for block in blocks for lift in block.lifts], spots, span.rate)

    def margin(part: Fault) -> int:
        return round((FILTER_WINDOW_S if part.detail else FADE_S) * span.rate)

    rows = merge_into_events("dropout", parts, span.rate, margin=margin)
    remark = f"{_ruin_remark(rows)} {_spot_remark(spots, span.rate)}".strip()
    search_mode = "off" if mode == lifts == "off" else "auto"
    return Dropouts(rows, [Search("dropout", search_mode, mended="Mended {}", remark=remark)])


def _ruin_remark(rows: Sequence[Fault]) -> str:
    """Say where a sure dropout is too deep to be mended in full, if any is."""
    times = []
    for row in rows:
        is_ruined = any(part.detail.ruined for part in row.detail if part.detail)
        if is_ruined and row.confidence >= SURE:
            times.append(f"{row.start_s:.1f}")
    if not times:
        return ""
    more = " and more" if len(times) > _MOST_LISTED else ""
    listed = ", ".join(times[:_MOST_LISTED]) + more
    return f"Too little is left to mend the sound in full at {listed} s."


def _spot_remark(spots: Sequence[Lift], rate: int) -> str:
    """Say how often the dull spots come, if there are several."""
    centres = np.unique([spot.start + spot.stop for spot in spots]) // 2
    if len(centres) < 2:
        return ""
    apart_s = np.diff(centres) / rate
    turn_s = np.median(apart_s[apart_s > _SAME_SPOT_S])
    return f"A dull spot comes with each turn of the reel, every {turn_s:.2f} s."


@survey(_combine, context_s=1.0)
def find_dropouts(
    audio: Audio,
    span: Span,
    powers: BandPowers | None = None,
    *,
    mode: Mode = "auto",
    depth_db: Depth = DEPTH_DB,
    max_ms: Annotated[float, Field(ge=10, le=200)] = MAX_MS,
    lifts: Mode = "off",
    lift_depth_db: Depth = DEPTH_DB,
) -> _Block:
    """Find losses of level or treble.

    A gap between two notes is not one, because the partials change.

    Args:
        mode: For sharp gaps: `auto`, `off`, or `force` to take the tape for worn, where likely is
            enough.
        depth_db: How far a dip must go below the level of both sides, beyond their own swings.
        max_ms: Longer dips are no gaps.
        lifts: For losses of up to half a second, as when the tape lifts off the head: `auto` or
            `off`. `force` finds no more, because it would do more harm than good; lower the depth.
        lift_depth_db: How much those must lose, in the mean of their bands. Below 4, doubtful ones
            count for more.
    """
    gaps = Candidates.none()
    if mode == lifts == "off":
        return _Block(gaps, lifts=[], levels_db=None)
    if powers is None:
        powers = band_powers(audio)
    if mode != "off":
        gaps = gaps_in(audio, span, powers, mode, depth_db, max_ms)
    if lifts == "off":
        return _Block(gaps, lifts=[], levels_db=None)
    return _Block(gaps, lifts_in(audio, span, powers, lift_depth_db), levels_in(powers, span))


def _context_s(marked: bool) -> float:
    """Return enough for the longest lift and its sides, and for a marked dropout on top of it."""
    return 1.2 + (_LONGEST_MARK_S if marked else 0)


@stage(context_s=_context_s, repairs=("dropout",))
def fill_dropouts(audio: Audio, dropouts: Dropouts) -> Audio:
    """Restore each dropout. Nothing changes more than 12 ms from one.

    Partials are continued into a gap from both sides, and used where the two continuations agree or
    nothing is left. Elsewhere what is left is turned back up, frequency by frequency. A gap in a
    lift goes with that lift, unless the lift is too deep.
    """
    gaps = []
    lifts = []
    for part in parts_of(dropouts, "dropout"):
        start, _ = sample_range(part, audio.rate)
        if not audio.start <= start < audio.stop:
            continue
        if part.detail:
            lifts.append(part.detail)
        else:
            gaps.append(part)
    gaps = [gap for gap in gaps if not _goes_with_a_lift(gap, lifts, audio.rate)]
    marks = [
        row for row in dropouts.rows if row.marked and row.end_s - row.start_s <= _LONGEST_MARK_S
    ]
    audio = _filled(audio, gaps)
    audio = _filled(audio, marks)
    return undo_lifts(audio, lifts)


def _goes_with_a_lift(gap: Fault, lifts: Sequence[Lift], rate: int) -> bool:
    """Tell whether a gap's middle lies in a lift of its channel that can be undone in full."""
    start, stop = sample_range(gap, rate)
    middle = (start + stop) / 2
    return any(
        lift.start <= middle < lift.stop and lift.column == column_of(gap) and not lift.ruined
        for lift in lifts
    )


def _filled(audio: Audio, gaps: Sequence[Fault]) -> Audio:
    """Correct each gap, from the sound as it was before any of these corrections."""
    if not gaps:
        return audio
    samples = audio.samples.copy()
    for gap in gaps:
        start, stop = sample_range(gap, audio.rate)
        for column in columns_of(gap, audio):
            sound = audio.samples[:, column]
            where, change = correction(sound, start - audio.start, stop - audio.start, audio.rate)
            samples[where, column] += change
    return audio.with_samples(samples)

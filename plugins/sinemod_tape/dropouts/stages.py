"""Dropouts are sought in two ways at once, as sharp gaps and as lifts of the tape, and each event gets one row."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from sinemod import Audio, Faults, Search, Span, stage, survey
from sinemod.dsp import Array
from sinemod_tape.dropouts.gaps import DEPTH_DB, MAX_MS, gaps_in, likely_gaps
from sinemod_tape.dropouts.lifts import Lift, lifts_in, likely_lifts, made_up
from sinemod_tape.dropouts.mending import LONGEST_MARK_S, correction
from sinemod_tape.dropouts.powers import BandPowers, band_powers
from sinemod_tape.dropouts.spots import levels_in, spots_in
from sinemod_tape.mode import Mode
from sinemod_tape.runs import Candidates, as_faults, channels_of, runs_of

Depth = Annotated[float, Field(ge=2, le=40)]
Evidence = tuple[Candidates, list[Lift], Array | None]


class Dropouts(Faults):
    """A row's runs are gaps, and lifts, which have a `Lift` as their detail."""


def _combine(
    blocks: Sequence[Evidence], span: Span, *, mode: Mode = "auto", lifts: Mode = "off"
) -> Dropouts:
    gaps, found, levels_db = zip(*blocks, strict=True)
    spots = [] if lifts == "off" else list(spots_in(np.concatenate(levels_db), span.rate))
    runs = likely_gaps(list(gaps), span.rate, mode)
    runs += likely_lifts((lift for own in found for lift in own), spots, span.rate)
    rows = as_faults("dropout", runs, span.rate)
    sure = [row for row in rows if row.confidence >= 0.5]
    ruined = [
        f"{row.start_s:.1f}"
        for row in sure
        if any(run.detail and run.detail.ruined for run in row.detail)
    ]
    times = ", ".join(ruined[:8]) + (" and more" if len(ruined) > 8 else "")
    remark = f"Too little is left to mend the sound in full at {times} s." if ruined else ""
    if len(starts := np.unique([spot.start + spot.stop for spot in spots]) // 2) > 1:
        apart_s = np.diff(starts) / span.rate
        remark += (
            " A dull spot comes with each turn of the reel, "
            f"every {np.median(apart_s[apart_s > 0.1]):.2f} s."
        )
    mode = "off" if mode == lifts == "off" else "auto"
    return Dropouts(rows, [Search("dropout", mode, mended="Mended {}", remark=remark.strip())])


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
) -> Evidence:
    """Find losses of level or treble. A gap between two notes is not one, because the partials change.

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
    if mode == lifts == "off":
        return Candidates.none(), [], None
    powers = powers or band_powers(audio)
    gaps = (
        Candidates.none() if mode == "off" else gaps_in(audio, span, powers, mode, depth_db, max_ms)
    )
    if lifts == "off":
        return gaps, [], None
    return gaps, lifts_in(audio, span, powers, lift_depth_db), levels_in(powers, span)


def _combine_lifts(blocks: Sequence[Evidence], span: Span, *, mode: Mode = "auto") -> Dropouts:
    return _combine(blocks, span, mode="off", lifts=mode)


@survey(_combine_lifts, context_s=1.0)
def find_lifts(
    audio: Audio,
    span: Span,
    powers: BandPowers | None = None,
    *,
    mode: Mode = "auto",
    depth_db: Depth = DEPTH_DB,
) -> Evidence:
    """Find lifts alone, as `find_dropouts` does.

    Args:
        mode: As its `lifts`.
        depth_db: As its `lift_depth_db`.
    """
    return find_dropouts(audio, span, powers, mode="off", lifts=mode, lift_depth_db=depth_db)


@stage(context_s=lambda marked: 1.2 + marked * LONGEST_MARK_S, repairs=("dropout",))
def fill_dropouts(audio: Audio, dropouts: Dropouts, lifts: Dropouts | None = None) -> Audio:
    """Restore each dropout. Nothing changes more than 12 ms from one.

    Partials are continued into a gap from both sides, and used where the two continuations agree or
    nothing is left. Elsewhere what is left is turned back up, frequency by frequency. A gap in a
    lift goes with that, unless it is too deep; so does one in the `lifts` that a later step is to
    mend.
    """
    runs = [run for run in runs_of(dropouts, "dropout") if audio.start <= run.start < audio.stop]
    covers = [
        run
        for run in (*runs, *runs_of(lifts or Dropouts(), "dropout"))
        if run.detail and not run.detail.ruined
    ]
    gaps = [
        (gap.start, min(gap.stop, audio.stop), gap.channel)
        for gap in runs
        if not gap.detail
        if not any(
            c.start <= (gap.start + gap.stop) / 2 < c.stop and c.channel == gap.channel
            for c in covers
        )
    ]
    marks = [
        (round(row.start_s * audio.rate), round(row.end_s * audio.rate), channel)
        for row in dropouts.rows
        if row.marked and row.end_s - row.start_s <= LONGEST_MARK_S
        for channel in channels_of(row, audio)
    ]
    return made_up(_filled(_filled(audio, gaps), marks), [run.detail for run in runs if run.detail])


@stage(context_s=1.2, repairs=("dropout",))
def mend_lifts(audio: Audio, lifts: Dropouts) -> Audio:
    """Restore what `find_lifts` has found, as `fill_dropouts` does."""
    return fill_dropouts(audio, lifts)


def _filled(audio: Audio, gaps: Sequence[tuple[int, int, int]]) -> Audio:
    if not gaps:
        return audio
    samples = audio.samples.copy()
    for start, stop, channel in gaps:
        where, change = correction(
            audio.samples[:, channel], start - audio.start, stop - audio.start, audio.rate
        )
        samples[where, channel] += change
    return audio.with_samples(samples)

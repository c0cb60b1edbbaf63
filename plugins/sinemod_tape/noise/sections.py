"""From an estimate for every slice to a profile: sections of steady noise, as on a reel of several recordings."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from sinemod import NoiseProfile
from sinemod.dsp import Array
from sinemod_tape.noise.bands import Analysis
from sinemod_tape.noise.detail import in_detail
from sinemod_tape.noise.network import Estimate, estimate
from sinemod_tape.noise.pauses import has_pause, pause_for, without_drones
from sinemod_tape.noise.statistics import SCATTER_DB, SLICE_S, Evidence, Slices, decibels
from sinemod_tape.noise.verdict import BURIED_DB, is_ambience, judge

_HARMLESS_DB = 1.5  # an error that the suppressor does not mind
# Mean over the bands: slices whose bounds miss each other by more are on different tapes.
_SPLICE_DB = 1.0
_STEP_DB = 3.0  # the least change of a band's noise that can be seen in single frames


def profile_in_sections(blocks: Sequence[Evidence], frames: Analysis) -> NoiseProfile:
    blocks = list(blocks)  # read from scratch once, and not again for each splice
    slices = Slices(*map(np.concatenate, zip(*(block.slices for block in blocks), strict=True)))
    found = estimate(slices, frames)
    parts = sections(found, slices.floor_db)
    sure_db, most_db = np.stack([in_detail(slices, found, part, frames) for part in parts], axis=1)

    slice_starts_s = np.concatenate([block.start_s for block in blocks])
    starts_s = [0.0]
    for before, after in pairwise(parts):
        levels_db = (np.median(found.median_db[part], axis=0) for part in (before, after))
        starts_s.append(
            max(starts_s[-1], _time_of_splice(blocks, slice_starts_s[after.start], *levels_db))
        )
    # A slice that straddles a splice agrees with neither side, and leaves a section of next to no
    # length.
    kept = np.r_[True, np.diff([*starts_s, np.inf])[1:] >= SLICE_S / 2]
    if not has_pause(found, slices, frames):
        sure_db, most_db = without_drones(sure_db, most_db)
    noisy, suspected = judge(found, slices, parts, 10 ** (sure_db.astype(float) / 10), frames)
    if is_ambience(found, slices) and not any(block.has_partials for block in blocks):
        noisy, suspected = np.zeros_like(noisy), noisy.any(axis=1) | suspected
    quietest = np.concatenate([block.quietest for block in blocks])
    for index in np.flatnonzero(noisy.any(axis=1)):
        if (pause_db := pause_for(parts[index], quietest, slices, frames)) is not None:
            missed = sure_db[index] < pause_db - SCATTER_DB
            sure_db[index][missed] = most_db[index][missed] = pause_db[missed]
    density = 10 ** (sure_db.astype(float) / 10)
    return NoiseProfile(
        frames.fine.hz,
        (density * noisy[:, :, None])[kept],
        np.array(starts_s)[kept],
        uncertainty_db=(most_db - sure_db)[kept],
        suspected=(10 ** (most_db.astype(float) / 10) * suspected[:, None, None])[kept]
        if suspected.any()
        else None,
    )


def sections(found: Estimate, floor_db: Array) -> list[slice]:
    """Find the runs of slices for which some one spectrum lies between the bounds of all."""
    most_db = found.high_db + _HARMLESS_DB
    least_db = np.where(found.low_db > floor_db - BURIED_DB, found.low_db - _HARMLESS_DB, -np.inf)
    firsts = [0]
    least = least_db[0]
    most = most_db[0]
    for index in range(1, len(least_db)):
        least = np.maximum(least, least_db[index])
        most = np.minimum(most, most_db[index])
        if np.maximum(least - most, 0).mean(axis=1).max() > _SPLICE_DB:
            firsts.append(index)
            least = least_db[index]
            most = most_db[index]
    return [slice(*pair) for pair in pairwise([*firsts, len(least_db)])]


def _time_of_splice(
    blocks: Sequence[Evidence], about_s: float, before_db: Array, after_db: Array
) -> float:
    """Place a splice exactly. The louder noise cannot reach past a moment that is quieter than it."""
    before_db, after_db = (
        decibels(np.mean(10 ** (db / 10), axis=0)) for db in (before_db, after_db)
    )
    rises = after_db.mean() > before_db.mean()
    louder_db, quieter_db = (after_db, before_db) if rises else (before_db, after_db)
    telling = louder_db > quieter_db + _STEP_DB
    if not telling.any():
        return float(about_s)
    near = [b for b in blocks if b.trace_s[0] - SLICE_S < about_s < b.trace_s[-1] + SLICE_S]
    time_s = np.concatenate([b.trace_s for b in near])
    level_db = np.concatenate([b.trace_db for b in near])
    # In a quarter of the bands.
    too_quiet = np.quantile((level_db - louder_db)[:, telling], 0.25, axis=1) < -_STEP_DB
    times_s = time_s[too_quiet & (np.abs(time_s - about_s) < SLICE_S)]
    return float(times_s[-1 if rises else 0] if len(times_s) else about_s)

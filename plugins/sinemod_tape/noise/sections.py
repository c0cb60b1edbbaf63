"""Joins slices into the sections of a profile: steady noise, as of one recording on a reel.

Levels are power densities, in full scale squared per hertz, or in dB of that.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from sinemod import NoiseProfile
from sinemod.dsp import Array
from sinemod_tape.noise import network
from sinemod_tape.noise.bands import Analysis
from sinemod_tape.noise.detail import in_detail
from sinemod_tape.noise.network import Estimate
from sinemod_tape.noise.pauses import has_pause, pause_for, without_drones
from sinemod_tape.noise.statistics import (
    SCATTER_DB,
    SLICE_S,
    Evidence,
    Slices,
    decibels,
    from_decibels,
)
from sinemod_tape.noise.verdict import BURIED_DB, is_ambience, judge

_HARMLESS_DB = 1.5  # an error that the suppressor does not mind
# Slices are on different tapes if their bounds miss each other by more than this, in the mean over
# the bands of any channel.
_SPLICE_DB = 1.0
_VISIBLE_DB = 3.0  # the least difference of two levels that can be seen in single frames
# A moment is too quiet for a noise if it is so in this share of the bands that tell two apart.
_TOO_QUIET_SHARE = 0.25


def profile_in_sections(blocks: Sequence[Evidence], analyser: Analysis) -> NoiseProfile:
    """Estimate a recording's noise from the evidence of all its blocks.

    `analyser` has the coarse and the fine bands in which that evidence was measured.
    """
    blocks = list(blocks)  # read from scratch space once, and not again for each splice
    slices = Slices.joined([block.slices for block in blocks])
    estimate = network.estimate(slices, analyser)
    parts = sections(estimate, slices.floor_db)
    details_db = [in_detail(slices, estimate, part, analyser) for part in parts]
    # The noise is fairly sure to reach `sure_db`, and unlikely to pass `most_db`. Both are shaped
    # (sections, channels, fine bands).
    sure_db, most_db = np.stack(details_db, axis=1)
    if not has_pause(estimate, slices, analyser):
        # Nothing then shows whether a steady line goes on without the music.
        sure_db, most_db = without_drones(sure_db, most_db)

    # `noisy` is shaped (sections, channels), and `suspected` (sections,).
    noisy, suspected = judge(estimate, slices, parts, from_decibels(sure_db), analyser)
    if is_ambience(estimate, slices) and not any(block.has_partials for block in blocks):
        # It may be rain or wind that was recorded on purpose, so it is only suspected.
        suspected = suspected | noisy.any(axis=1)
        noisy = np.zeros_like(noisy)

    # A pause overrules an estimate that is lower by more than chance explains. Pauses are sought
    # among the slices' quietest seconds, which are shaped (slices, channels, fine bands).
    quietest = np.concatenate([block.quietest for block in blocks])
    for index in np.flatnonzero(noisy.any(axis=1)):
        pause_db = pause_for(parts[index], quietest, slices, analyser)
        if pause_db is not None:
            too_low = sure_db[index] < pause_db - SCATTER_DB
            sure_db[index, too_low] = pause_db[too_low]
            most_db[index, too_low] = pause_db[too_low]

    start_s = _section_starts(blocks, estimate, parts)
    lasting = _is_lasting(start_s)
    density = np.where(noisy[:, :, None], from_decibels(sure_db), 0)
    suspected_density = np.where(suspected[:, None, None], from_decibels(most_db), 0)
    return NoiseProfile(
        analyser.fine.hz,
        density[lasting],
        start_s[lasting],
        uncertainty_db=(most_db - sure_db)[lasting],
        suspected=suspected_density[lasting] if suspected.any() else None,
    )


def sections(estimate: Estimate, floor_db: Array) -> list[slice]:
    """Find the runs of slices for which one spectrum lies between the bounds of all, or nearly.

    The bounds and `floor_db` are shaped (slices, channels, coarse bands). The floor is the lowest
    level that the whole sound, noise and programme, has between its partials.
    """
    upper_db = estimate.high_db + _HARMLESS_DB
    # Noise that lies far below the programme can hardly be measured, and so sets no lower bound.
    is_exposed = estimate.low_db > floor_db - BURIED_DB
    lower_db = np.where(is_exposed, estimate.low_db - _HARMLESS_DB, -np.inf)
    starts = [0]
    shared_lower_db = lower_db[0]
    shared_upper_db = upper_db[0]
    for index in range(1, len(lower_db)):
        shared_lower_db = np.maximum(shared_lower_db, lower_db[index])
        shared_upper_db = np.minimum(shared_upper_db, upper_db[index])
        conflict_db = np.maximum(shared_lower_db - shared_upper_db, 0)
        if conflict_db.mean(axis=1).max() > _SPLICE_DB:
            starts.append(index)
            shared_lower_db = lower_db[index]
            shared_upper_db = upper_db[index]
    return [slice(start, stop) for start, stop in pairwise([*starts, len(lower_db)])]


def _section_starts(
    blocks: Sequence[Evidence], estimate: Estimate, parts: Sequence[slice]
) -> Array:
    """Return the time in seconds at which each run of slices starts."""
    slice_start_s = np.concatenate([block.start_s for block in blocks])
    starts_s = [0.0]
    for before, after in pairwise(parts):
        before_db = _section_level(estimate, before)
        after_db = _section_level(estimate, after)
        splice_s = _time_of_splice(blocks, slice_start_s[after.start], before_db, after_db)
        starts_s.append(max(starts_s[-1], splice_s))
    return np.array(starts_s)


def _is_lasting(start_s: Array) -> Array:
    """Tell whether each section is long enough to keep. The first always is.

    A slice that straddles a splice agrees with neither side, and leaves a section of next to no
    length.
    """
    lasting = np.diff(start_s, append=np.inf) >= SLICE_S / 2
    lasting[0] = True
    return lasting


def _section_level(estimate: Estimate, section: slice) -> Array:
    """Return a section's noise density in dB in each coarse band, as the mean of the channels."""
    by_channel_db = np.median(estimate.median_db[section], axis=0)
    return decibels(np.mean(10 ** (by_channel_db / 10), axis=0))


def _time_of_splice(
    blocks: Sequence[Evidence], about_s: float, before_db: Array, after_db: Array
) -> float:
    """Place a splice exactly, given the noise in each coarse band before and after it.

    The louder noise cannot reach past a moment that is quieter than it. Such moments are sought in
    the blocks' traces, which are the levels of the coarse bands from moment to moment.
    """
    rises = after_db.mean() > before_db.mean()
    louder_db = after_db if rises else before_db
    quieter_db = before_db if rises else after_db
    telling_bands = louder_db > quieter_db + _VISIBLE_DB
    if not telling_bands.any():
        return float(about_s)

    nearby = [
        block
        for block in blocks
        if block.trace_s[0] - SLICE_S < about_s < block.trace_s[-1] + SLICE_S
    ]
    time_s = np.concatenate([block.trace_s for block in nearby])
    level_db = np.concatenate([block.trace_db for block in nearby])
    over_louder_db = (level_db - louder_db)[:, telling_bands]
    too_quiet = np.quantile(over_louder_db, _TOO_QUIET_SHARE, axis=1) < -_VISIBLE_DB
    quiet_times_s = time_s[too_quiet & (np.abs(time_s - about_s) < SLICE_S)]
    if not len(quiet_times_s):
        return float(about_s)
    return float(quiet_times_s[-1] if rises else quiet_times_s[0])

"""A pause is evidence: sound that is all there is for a second, and goes on under the programme, is noise.

That holds whatever its colour, so it settles what the trained estimator has never met, such as a
murmuring hall. Without a pause, what never stops may be a motor or an organ's pedal, rumble or a
drum roll.
"""

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array
from sinemod_tape.noise.bands import Analysis
from sinemod_tape.noise.network import Estimate
from sinemod_tape.noise.statistics import FEWEST_FRAMES, LEAST_DENSITY, Slices, decibels

_REACH = 15  # slices on either side of a section in which its pause may lie
_MISSING = 0.05  # the share of a pause's power, and of its bands, that another second may lack
# A strong line stands so far above the median of so many fine bands.
_STRONG_DB = 18.0
_LINE_BANDS = 25
# Between its two estimates; those of a line that lies bare somewhere are half as far apart.
_DOUBT_DB = 6.0
# More than this is taken off both estimates, since harm is worse than noise that is left.
_FAIR_DOUBT_DB = 8.0
# The loudest slice has so many times a pause's power. A brief one, as a level control leaves it,
# must be deeper.
_DEPTH = 4.0
_BRIEF_DEPTH = 300.0


def pause_for(section: slice, quietest: Array, slices: Slices, frames: Analysis) -> Array | None:
    """Return the density in dB of the quietest second in or near a section, if that is a pause that speaks for it."""

    def power(density: Array) -> Array:
        # The lowest band holds any DC.
        return frames.powers(density, frames.fine)[..., 1:].sum(axis=(-2, -1))

    if len(quietest) < 5:  # in a shorter recording, any note may go on from end to end
        return None
    start = max(section.start - _REACH, 0)
    index = start + int(power(quietest[start : section.stop + _REACH]).argmin())
    pause = quietest[index]
    around = slice(min(index, section.start), max(index + 1, section.stop))
    # One second of noise may have half another's density.
    missing = np.maximum(pause - 2.0 * quietest[around], 0)
    goes_on = (
        power(missing).max() < _MISSING * power(pause)
        and (missing > 0).mean(axis=(1, 2)).max() < _MISSING
    )
    sound = frames.powers(
        10 ** (slices.mean_db[start : section.stop + _REACH] / 10), frames.coarse
    ).sum(axis=(1, 2))
    deep = np.median(sound) > _DEPTH * power(pause)
    # Unlike a note that dies away.
    steady = power(pause) < 3.0 * power(10 ** (slices.fine_trough_db[index] / 10))
    lines = np.maximum(pause - 3.0 * dsp.running_median(pause, _LINE_BANDS, axis=-1), 0)
    tonal = power(lines) > 0.5 * power(pause)  # as a held chord is
    return decibels(pause + LEAST_DENSITY) if goes_on and deep and steady and not tonal else None


def has_pause(found: Estimate, slices: Slices, frames: Analysis) -> bool:
    """Tell whether there is a programme, and it stops somewhere, so that the noise is all there is."""
    lull = frames.in_coarse_bands(slices.lull)
    # Nearly all bands hold only noise.
    alone = np.mean(decibels(lull) < found.high_db + 1.4, axis=2) >= 0.9
    sound = frames.powers(10 ** (slices.mean_db / 10), frames.coarse).sum(axis=2).max(axis=0)
    depth = np.where(slices.lull_frames >= FEWEST_FRAMES, _DEPTH, _BRIEF_DEPTH)
    return bool(np.any(alone & (depth * frames.powers(lull, frames.coarse).sum(axis=2) < sound)))


def without_drones(sure_db: Array, most_db: Array) -> tuple[Array, Array]:
    """Cut both estimates down to their surroundings at a doubtful line, and lower them wherever the doubt is great."""
    sure_around_db, most_around_db = (
        dsp.running_median(db, _LINE_BANDS, axis=-1) for db in (sure_db, most_db)
    )
    doubtful = (most_db > most_around_db + _STRONG_DB) & (most_db > sure_db + _DOUBT_DB)
    # The window spreads a line over 7 bands.
    line = dsp.smooth(doubtful.reshape(-1, most_db.shape[-1]), 1, 7).reshape(most_db.shape) > 0
    sure_db = np.where(line, np.minimum(sure_db, sure_around_db), sure_db)
    most_db = np.where(line, np.minimum(most_db, most_around_db), most_db)
    caution_db = np.maximum(most_db - sure_db - _FAIR_DOUBT_DB, 0)
    return sure_db - caution_db, most_db - caution_db

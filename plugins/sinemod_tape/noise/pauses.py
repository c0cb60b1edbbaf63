"""Pauses as evidence of the noise.

Sound that is all there is for a second, and goes on under the programme, is noise. That holds
whatever its colour, so it settles what the trained estimator has never met, such as a murmuring
hall. Without a pause, what never stops may be a motor or an organ's pedal, rumble or a drum roll.
"""

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array
from sinemod_tape.noise.bands import Analysis
from sinemod_tape.noise.network import Estimate
from sinemod_tape.noise.statistics import FEWEST_FRAMES, LEAST_DENSITY, Slices, decibels

_FEWEST_SLICES = 5  # in a shorter recording, any note may go on from end to end
_REACH = 15  # slices on either side of a section in which its pause may lie
_SCATTER_RATIO = 2.0  # one second of noise may have this many times another's density
_MOST_MISSING = 0.05  # the share of a pause's power, and of its bands, that another second may lack
# A programme has this many times a pause's power. A brief pause, as a level control leaves it,
# must be deeper.
_DEPTH = 4.0
_BRIEF_DEPTH = 300.0
# A steady second has less than this many times the power of its slice's troughs.
_STEADY_RATIO = 3.0
# A lull holds only noise if this share of its bands lies at most so far above the upper bound.
_NOISE_ONLY_SHARE = 0.9
_NOISE_ONLY_MARGIN_DB = 1.4

# A line is measured against its surroundings, the median of this many fine bands.
_SURROUNDING_BANDS = 25
_LINE_RATIO = 3.0  # density above this many times the surroundings' belongs to lines
_MOST_TONAL_SHARE = 0.5  # of a pause's power, in lines; a sustained chord has more
_STRONG_LINE_DB = 18.0  # above its surroundings
_LINE_SPREAD_BANDS = 7  # over which the window spreads a line
# A line is in doubt if its two estimates are this far apart. Those of a line that lies bare
# somewhere are half as far apart.
_DOUBTFUL_LINE_DB = 6.0
# Any uncertainty beyond this is taken off both estimates, since harm is worse than noise left.
_FAIR_UNCERTAINTY_DB = 8.0


def pause_for(section: slice, quietest: Array, slices: Slices, analyser: Analysis) -> Array | None:
    """Find a pause that shows a section's noise: the quietest second in or near the section.

    `quietest` is the density in each slice's quietest second, shaped (slices, channels, fine
    bands).

    Returns:
        The pause's density in dB, shaped (channels, fine bands), or None if that second is no
        pause.
    """
    if len(quietest) < _FEWEST_SLICES:
        return None
    nearby = slice(max(section.start - _REACH, 0), section.stop + _REACH)
    index = nearby.start + int(_total_power(quietest[nearby], analyser).argmin())
    pause = quietest[index]
    pause_power = _total_power(pause, analyser)

    pause_to_section = slice(min(index, section.start), max(index + 1, section.stop))
    goes_on = _goes_on(pause, quietest[pause_to_section], analyser)

    sound_density = 10 ** (slices.mean_db[nearby] / 10)
    sound_power = analyser.powers(sound_density, analyser.coarse).sum(axis=(1, 2))
    is_deep = np.median(sound_power) > _DEPTH * pause_power

    # A note that dies away is not steady.
    trough_power = _total_power(10 ** (slices.fine_trough_db[index] / 10), analyser)
    is_steady = pause_power < _STEADY_RATIO * trough_power

    lines = np.maximum(pause - _LINE_RATIO * _surroundings(pause), 0)
    is_tonal = _total_power(lines, analyser) > _MOST_TONAL_SHARE * pause_power

    if goes_on and is_deep and is_steady and not is_tonal:
        return decibels(pause + LEAST_DENSITY)
    return None


def _total_power(density: Array, analyser: Analysis) -> Array:
    """Sum the power over the last axes, (channels, fine bands), without the band that holds DC."""
    return analyser.powers(density, analyser.fine)[..., 1:].sum(axis=(-2, -1))


def _goes_on(pause: Array, seconds: Array, analyser: Analysis) -> bool:
    """Tell whether a pause's sound is in all of the (seconds, channels, fine bands) densities."""
    missing = np.maximum(pause - _SCATTER_RATIO * seconds, 0)
    missing_power = _total_power(missing, analyser).max()
    missing_bands = (missing > 0).mean(axis=(1, 2)).max()
    has_the_power = missing_power < _MOST_MISSING * _total_power(pause, analyser)
    return bool(has_the_power and missing_bands < _MOST_MISSING)


def _surroundings(spectra: Array) -> Array:
    """Return the running median over the fine bands, which are on the last axis."""
    return dsp.running_median(spectra, _SURROUNDING_BANDS, axis=-1)


def has_pause(estimate: Estimate, slices: Slices, analyser: Analysis) -> bool:
    """Tell whether there is a programme that stops somewhere, so that only the noise is left."""
    lull = analyser.in_coarse_bands(slices.lull)
    band_is_noise = decibels(lull) < estimate.high_db + _NOISE_ONLY_MARGIN_DB
    is_only_noise = np.mean(band_is_noise, axis=2) >= _NOISE_ONLY_SHARE

    sound_power = analyser.powers(10 ** (slices.mean_db / 10), analyser.coarse).sum(axis=2)
    lull_power = analyser.powers(lull, analyser.coarse).sum(axis=2)
    needed_depth = np.where(slices.lull_frames >= FEWEST_FRAMES, _DEPTH, _BRIEF_DEPTH)
    is_deep = needed_depth * lull_power < sound_power.max(axis=0)
    return bool(np.any(is_only_noise & is_deep))


def without_drones(sure_db: Array, most_db: Array) -> tuple[Array, Array]:
    """Lower a sure and a generous estimate of the noise where they may hold a drone.

    Both are cut down to their surroundings at a strong line that is in doubt, and lowered wherever
    the uncertainty is great. They are shaped (sections, channels, fine bands).
    """
    sure_around_db = _surroundings(sure_db)
    most_around_db = _surroundings(most_db)
    is_strong = most_db > most_around_db + _STRONG_LINE_DB
    is_doubtful = most_db > sure_db + _DOUBTFUL_LINE_DB
    lines = (is_strong & is_doubtful).reshape(-1, most_db.shape[-1])
    at_line = dsp.smooth(lines, 1, _LINE_SPREAD_BANDS).reshape(most_db.shape) > 0
    sure_db = np.where(at_line, np.minimum(sure_db, sure_around_db), sure_db)
    most_db = np.where(at_line, np.minimum(most_db, most_around_db), most_db)
    caution_db = np.maximum(most_db - sure_db - _FAIR_UNCERTAINTY_DB, 0)
    return sure_db - caution_db, most_db - caution_db

"""What a drop's outline says of whether it is a lift, beside the network's verdict.

The gaps in music are shallow, fade slowly and end in an attack, and lead to another sound. A lift
is deepest in the treble, or takes all of a chord down together; it ends no faster than it began,
and leaves the sound as it was.
"""

from typing import NamedTuple

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array
from sinemod_tape import ripple

SIDE_FRAMES = 6
"""The frames on either side of a drop that give its level before and after."""
_BASS = slice(2)  # the bands below 750 Hz
_TREBLE = slice(4, None)  # those from 2 kHz
_LOWER = slice(6)  # those up to 4.5 kHz
_NEAR_HISS_DB = 3  # a band that sinks this near to the hiss has reached it
_CHORD_HZ = (150, 3000)  # the range in which partials are compared
# The network has seen the same levels, so mild signs count only a fifth. Log odds that are lost
# beyond these count in full: such strong signs are of music that it never met.
_MILD_LOG_ODDS = 4


class _Sign(NamedTuple):
    """The log odds that a measure adds, at a few of its values. Straight lines join them."""

    values: tuple[float, ...]
    log_odds: tuple[float, ...]

    def at(self, value: float) -> float:
        return float(np.interp(value, self.values, self.log_odds))


# All of these were set by trial. For a loss of treble: the dB that its three deepest bands lose,
# and the dB by which the treble sinks further than the bass.
_DEPTH = _Sign((8.0, 22.0, 35.0), (-5.0, 0.0, 1.5))
_TILT = _Sign((-10.0, 5.0, 20.0), (-4.0, -1.0, 1.0))
# For a loss of level: the dB that all but one of the lower bands lose, and its `same_chord`.
_LEVEL_DEPTH = _Sign((3.0, 10.0), (-6.0, 1.5))
_SAME_CHORD = _Sign((0.1, 0.6), (-3.0, 1.5))
# A drop's steepest rise over its steepest fall.
_ATTACK = _Sign((1.4, 4.0), (0.0, -4.0))
# Its length over the time that its steepest rise would take to undo it.
_ABRUPT = _Sign((6.0, 13.0), (0.0, -4.0))
# The dB that any band gains: a lift adds nothing, but the bass that squeezes a mix does.
_ADDED = _Sign((0.5, 4.0), (0.0, -4.0))
# The dB between its two sides.
_STEP = _Sign((6.0, 25.0), (0.0, -5.0))


def outline_log_odds(level_db: Array, likeness: float, hiss_db: Array) -> float:
    """Return the log odds that a drop's outline adds to the network's.

    Args:
        level_db: Its levels, shaped (frames, bands), with `SIDE_FRAMES` on either side.
        likeness: Its `same_chord`.
        hiss_db: The level of the hiss in each band.
    """
    smooth_db = dsp.smooth(level_db, 3)
    before_db = smooth_db[:SIDE_FRAMES].mean(axis=0)
    after_db = smooth_db[-SIDE_FRAMES:].mean(axis=0)
    quieter_side_db = np.minimum(before_db, after_db)
    as_treble_loss = _as_treble_loss(level_db, smooth_db.min(axis=0), quieter_side_db, hiss_db)
    as_level_loss = _as_level_loss(level_db, quieter_side_db, likeness)

    inside_db = level_db[SIDE_FRAMES:-SIDE_FRAMES].mean(axis=0)
    added_db = (inside_db - np.maximum(before_db, after_db)).max()
    step_db = abs(np.mean(after_db - before_db))
    log_odds = max(as_treble_loss, as_level_loss) + _ADDED.at(added_db) + _STEP.at(step_db)
    return float(log_odds / 5 + min(log_odds + _MILD_LOG_ODDS, 0) * 4 / 5)


def _as_treble_loss(level_db: Array, lowest_db: Array, side_db: Array, hiss_db: Array) -> float:
    """Return the log odds for a loss, from `side_db` to `lowest_db`, mostly of the treble."""
    depth_db = side_db - lowest_db
    deepest = np.argsort(-depth_db)[:3]
    tilt_db = np.sort(depth_db[_TREBLE])[-3:].mean() - depth_db[_BASS].mean()
    log_odds = _DEPTH.at(depth_db[deepest].mean()) + _TILT.at(tilt_db)
    # A drop that reaches the hiss may be any deeper, so its depth says nothing against it.
    if np.all(lowest_db[_TREBLE] < hiss_db[_TREBLE] + _NEAR_HISS_DB):
        log_odds = max(log_odds, 0)
    return log_odds + _edges(level_db[:, deepest].mean(axis=1))


def _as_level_loss(level_db: Array, side_db: Array, likeness: float) -> float:
    """Return the log odds for a loss that takes the lower bands down together from `side_db`."""
    smoothing_frames = len(level_db) // 8 | 1  # an eighth of the drop, made odd
    lower_db = dsp.smooth(level_db[:, _LOWER], smoothing_frames)
    mean_db = lower_db.mean(axis=1)
    depth_db = side_db[_LOWER] - lower_db[mean_db.argmin()]
    second_least_db = np.sort(depth_db)[1]
    return _LEVEL_DEPTH.at(second_least_db) + _SAME_CHORD.at(likeness) + _edges(mean_db)


def _edges(curve_db: Array) -> float:
    """Return the log odds, 0 or less, for how much the end of a drop is like a note's attack."""
    change_db = curve_db[2:] - curve_db[:-2]  # over two frames
    rise_db = change_db.max()
    fall_db = max(-change_db.min(), 1.0)
    length = len(curve_db) - 2 * SIDE_FRAMES
    abruptness = length * rise_db / 2 / (np.ptp(curve_db) + 1)
    return float(_ATTACK.at(rise_db / fall_db) + _ABRUPT.at(abruptness))


def same_chord(samples: Array, start: int, stop: int, rate: int) -> float:
    """Correlate the partials in the middle of a drop with those on the side that is less alike."""
    size = dsp.fast_size(ripple.WINDOW_S * rate)
    # Three frames: just before the drop, in its middle, and just after it.
    step = (stop - start + size) // 2
    centres = range(start - size // 2, stop + size, step)[:3]
    spectra = next(dsp.spectra(samples[:, None], dsp.hann(size), centres, size))
    low_hz, high_hz = _CHORD_HZ
    partials = ripple.ripple(np.abs(spectra[:, 0, low_hz * size // rate : high_hz * size // rate]))
    before, inside, after = partials / (np.linalg.norm(partials, axis=1, keepdims=True) + 1e-12)
    return float(min(inside @ before, inside @ after))

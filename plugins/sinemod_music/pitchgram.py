"""The pitchgram: peaks as a picture over time and log frequency, which the pitch models see.

On such an axis a tone's harmonics lie at the same distances whatever its pitch. Once they are
gathered by harmonic stacking (Bittner and others, 2017), one network serves all pitches.
"""

from collections.abc import Sequence

import numpy as np

from sinemod import Peaks, dsp
from sinemod.dsp import Array, Patches
from sinemod_music.arrays import nearest_frames

HOP_S = 0.02
"""The time between frames, with which the models were trained."""
STEPS = 3
"""The number of cells in a semitone."""
TOP_HZ = 5500.0
"""The highest frequency of the peaks that the models were trained on."""

_CELLS = 112 * STEPS + 2  # from MIDI pitch 0 to just below TOP_HZ
_FAST_GLIDE = 0.5  # as a share of the frequency in a second: the scale of the glide feature
# A pitch's height is 0 at middle C, and 1 two octaves above it.
_MIDDLE_C = 60
_HEIGHT_SEMITONES = 24


def frame_times_s(peaks: Peaks) -> Array:
    """Return the times of the picture's frames, which are the same in any segment."""
    first = _frame_from(peaks.grid.start / peaks.grid.rate)
    last = _frame_from(peaks.grid.stop / peaks.grid.rate)
    return np.arange(first, last + 1) * HOP_S


def _frame_from(time_s: float) -> float:
    """Return the number of the first frame at or after a time, allowing for rounding."""
    return np.ceil(time_s / HOP_S - 1e-6)


def painted(peaks: Peaks, time_s: Array, values: Sequence[Array], tuning: float = 0.0) -> Array:
    """Sum each of several values of the peaks in each cell, shaped (values, frames, cells).

    Each time takes the peaks of the analysis frame nearest to it, and a peak is shared between the
    two cells beside it. `tuning` is how many semitones the cells lie above those of A440.
    """
    frames = peaks.grid.frames
    place = (dsp.hz_to_midi(peaks.frequency_hz) - tuning) * STEPS

    # Each analysis frame that is needed is painted once, in a row of its own. Row -1 is left out.
    needed_frames, row_of_time = np.unique(nearest_frames(peaks, time_s), return_inverse=True)
    row_of_frame = np.full(len(frames), -1)
    row_of_frame[needed_frames] = np.arange(len(needed_frames))
    row_of_peak = row_of_frame[peaks.frame - frames.start]
    row_of_peak = np.where(peaks.frequency_hz < TOP_HZ, row_of_peak, -1)

    sums = np.zeros((len(values), len(needed_frames), _CELLS), np.float32)
    _paint(row_of_peak, place.astype(float), np.array(values, float), sums)
    if len(needed_frames) == len(time_s):
        return sums
    return sums[:, row_of_time]


@dsp.loop
def _paint(rows: Array, places: Array, values: Array, sums: Array) -> None:
    """Add each peak's values to its row of `sums`, shared between the two cells at its place."""
    for peak in range(len(rows)):
        if rows[peak] >= 0 and 0 <= places[peak] < _CELLS - 1:
            cell = int(places[peak])
            for k in range(len(values)):
                upper = values[k, peak] * (places[peak] - cell)
                sums[k, rows[peak], cell] += values[k, peak] - upper
                sums[k, rows[peak], cell + 1] += upper


def glide_feature(peaks: Peaks) -> Array:
    """Return how fast each peak glides, from -1 (falling) to 1 (rising)."""
    return np.tanh(peaks.slope_hz_s / peaks.frequency_hz / _FAST_GLIDE)


def level_feature(relative_power: Array, knee: float) -> Array:
    """Compress powers to levels: linear in amplitude below `knee`, and logarithmic above it."""
    return np.log1p(np.sqrt(relative_power) / knee) / 2


def mean_feature(level: Array, weighted_sums: Array, power: Array) -> Array:
    """Return each cell's level times the mean of some property of its peaks.

    `weighted_sums` is the painting of that property times the power, and `power` that of the power.
    """
    return level * weighted_sums / (power + dsp.SILENT)


def stacked(picture: Array, harmonics: Sequence[float], pitches: range) -> Patches:
    """Gather, for each MIDI pitch, the cells around each of its harmonics, and its height.

    `picture` is shaped (frames, cells, features), and the result (1, frames, pitches, more
    features).
    """
    cells_above_fundamental = np.rint(STEPS * 12 * np.log2(harmonics)).astype(int)
    first_cell = STEPS * pitches.start - STEPS // 2  # of the lowest pitch's fundamental
    heights = (np.array(pitches) - _MIDDLE_C) / _HEIGHT_SEMITONES
    return Patches(picture, first_cell + cells_above_fundamental, STEPS, heights)

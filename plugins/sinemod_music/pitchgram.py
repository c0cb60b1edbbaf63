"""Peaks as a picture over time and log frequency, and its harmonic stacking (Bittner and others, 2017).

On such an axis a tone's harmonics lie at the same distances whatever its pitch, so one network
serves all pitches.
"""

from collections.abc import Sequence

import numpy as np

from sinemod import Peaks, dsp
from sinemod.dsp import Array, Patches
from sinemod_music.arrays import nearest_frames

HOP_S = 0.02
"""Between the frames that the models were trained on."""
STEPS = 3
"""Cells in a semitone."""
TOP_HZ = 5500.0
"""Of the peaks that the models were trained on."""
_CELLS = 112 * STEPS + 2  # from MIDI pitch 0 to just above TOP_HZ


def frame_times_s(peaks: Peaks) -> Array:
    """Return the times of the picture's frames, which are the same in any segment."""
    first, last = (
        np.ceil(edge / peaks.grid.rate / HOP_S - 1e-6)
        for edge in (peaks.grid.start, peaks.grid.stop)
    )
    return np.arange(first, last + 1) * HOP_S


def painted(peaks: Peaks, time_s: Array, values: Sequence[Array], tuning: float = 0.0) -> Array:
    """Sum each of these values of the peaks in each cell. The result is shaped (values, frames, cells).

    A frame takes the peaks of the nearest of theirs, and a peak is shared between the two cells
    beside it.
    """
    frames = peaks.grid.frames
    place = (dsp.hz_to_midi(peaks.frequency_hz) - tuning) * STEPS
    wanted, row = np.unique(nearest_frames(peaks, time_s), return_inverse=True)
    rows = np.full(len(frames), -1)
    rows[wanted] = np.arange(len(wanted))
    own = np.where(peaks.frequency_hz < TOP_HZ, rows[peaks.frame - frames.start], -1)
    sums = np.zeros((len(values), len(wanted), _CELLS), np.float32)
    _paint(own, place.astype(float), np.array(values, float), sums)
    return sums[:, row] if len(wanted) < len(row) else sums


@dsp.loop
def _paint(rows: Array, places: Array, values: Array, sums: Array) -> None:
    for peak in range(len(rows)):
        if rows[peak] >= 0 and 0 <= places[peak] < _CELLS - 1:
            cell = int(places[peak])
            for k in range(len(values)):
                upper = values[k, peak] * (places[peak] - cell)
                sums[k, rows[peak], cell] += values[k, peak] - upper
                sums[k, rows[peak], cell + 1] += upper


def stacked(picture: Array, harmonics: Sequence[float], pitches: range) -> Patches:
    """Gather, for each MIDI pitch, the cells around each of its harmonics, and its height.

    `picture` is shaped (frames, cells, features), and the result (1, frames, pitches, more
    features).
    """
    firsts = (
        np.rint(STEPS * 12 * np.log2(harmonics)).astype(int) + STEPS * pitches.start - STEPS // 2
    )
    return Patches(picture, firsts, STEPS, (np.array(pitches) - 60) / 24)

"""Small helpers for arrays of spectra and of peaks."""

import numpy as np

from sinemod import Peaks, dsp
from sinemod.dsp import Array

LEAST_AMPLITUDE = 1e-12
"""An amplitude that stands in for 0. Its square still fits float32."""


def magnitudes(values: Array) -> Array:
    """Return the magnitudes of a (frames, channels, bins) spectrum over all its channels.

    They are shaped (frames, bins), and are never 0.
    """
    return np.sqrt(dsp.power(values).sum(axis=1)) + LEAST_AMPLITUDE


def high_pass(hz: Array, corner_hz: Array | float) -> Array:
    """Return gains that fall by 36 dB an octave below the corner."""
    ratio = np.minimum(hz / corner_hz, 100) ** 6  # from 100 on the gain is 1 in float32
    return ratio / (1 + ratio)


def moving_mean(values: Array, span_s: float, hop_s: float) -> Array:
    """Take the Hann-weighted mean over `span_s` along the first axis, whose step is `hop_s`."""
    odd_frames = int(span_s / hop_s) | 1
    return dsp.smooth(values, odd_frames)


def frame_indices(peaks: Peaks) -> Array:
    """Return each peak's frame, counted from the first frame of the peaks' grid."""
    return peaks.frame - peaks.grid.frames.start


def frame_times(peaks: Peaks) -> Array:
    """Return the time of each frame of the peaks' grid, in seconds from the recording's start."""
    return np.array(peaks.grid.frames) * peaks.grid.hop_s


def nearest_frames(peaks: Peaks, time_s: Array) -> Array:
    """Return the frame nearest to each time, counted from the first frame of the peaks' grid."""
    frames = peaks.grid.frames
    nearest = np.clip(np.rint(time_s / peaks.grid.hop_s), frames.start, frames.stop - 1)
    return nearest.astype(int) - frames.start


def ranges(starts: Array, stops: Array) -> tuple[Array, Array]:
    """List all the numbers of several ranges, one range after another.

    Returns:
        For each number, the index of its range; and the numbers themselves. The ranges 5 to 7 and
        2 to 3 give [0, 0, 1] and [5, 6, 2].
    """
    lengths = stops - starts
    range_index = np.repeat(np.arange(len(starts)), lengths)
    listed_before = np.r_[0, np.cumsum(lengths)]
    place_in_range = np.arange(len(range_index)) - listed_before[range_index]
    return range_index, starts[range_index] + place_in_range

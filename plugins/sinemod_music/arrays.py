"""Small helpers for arrays of spectra and of peaks."""

import numpy as np

from sinemod import Peaks, dsp
from sinemod.dsp import Array

LEAST_AMPLITUDE = 1e-12
"""An amplitude that stands in for 0. Its square still fits float32."""


def magnitudes(values: Array) -> Array:
    """Return magnitudes over all channels, shaped (frames, bins) and never 0."""
    return np.sqrt(dsp.power(values).sum(axis=1)) + LEAST_AMPLITUDE


def high_pass(hz: Array, corner_hz: Array | float) -> Array:
    """Return gains that fall by 36 dB an octave below the corner."""
    ratio = np.minimum(hz / corner_hz, 100) ** 6  # from 100 on the gain is 1 in float32
    return ratio / (1 + ratio)


def moving_mean(values: Array, span_s: float, hop_s: float) -> Array:
    return dsp.smooth(values, int(span_s / hop_s) | 1)


def nearest_frames(peaks: Peaks, time_s: Array) -> Array:
    """Return the frame that is nearest to each time, counted from the peaks' first."""
    frames = peaks.grid.frames
    return (
        np.clip(np.rint(time_s / peaks.grid.hop_s), frames.start, frames.stop - 1).astype(int)
        - frames.start
    )


def ranges(starts: Array, stops: Array) -> tuple[Array, Array]:
    """Return, for every number in any of these ranges, which range it is in, and the number."""
    which = np.repeat(np.arange(len(starts)), stops - starts)
    return which, starts[which] + np.arange(len(which)) - np.r_[0, np.cumsum(stops - starts)][which]

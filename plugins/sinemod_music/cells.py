"""Small helpers for spectra shaped (frames, channels, bins)."""

import numpy as np

from sinemod.dsp import Array

TINY = 1e-12


def magnitudes(values: Array) -> Array:
    """Over all channels, shaped (frames, bins), and never 0."""
    return np.sqrt(np.square(np.abs(values)).sum(axis=1)) + TINY


def high_pass(hz: Array, corner_hz: Array | float) -> Array:
    """Gains that fall by 36 dB an octave below the corner."""
    ratio = np.minimum(hz / corner_hz, 100) ** 6
    return ratio / (1 + ratio)

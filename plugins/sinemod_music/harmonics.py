"""Peaks as the harmonics of a known pitch."""

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array

MOST_FITTED = 15
"""Higher harmonics are too easily taken for their neighbours."""


def fitted_fundamental(
    fundamental_hz: Array, owner: Array, frequency_hz: Array, weight: Array
) -> Array:
    """Move each guess at a fundamental to fit the peaks on its harmonics. `owner` is the guess that a peak is for."""
    for _ in range(2):  # the first fit brings higher harmonics within their tolerance
        number, miss = dsp.nearest_harmonic(frequency_hz, fundamental_hz[owner])
        vote = weight * (np.abs(miss) < 1) * np.minimum(number, 4) * (number <= MOST_FITTED)
        total = np.bincount(owner, vote, len(fundamental_hz))
        fitted_hz = np.bincount(owner, vote * frequency_hz / number, len(fundamental_hz)) / (
            total + dsp.SILENT
        )
        fundamental_hz = np.where(total > 0, fitted_hz, fundamental_hz)
    return fundamental_hz

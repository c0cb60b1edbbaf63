"""Peaks as the harmonics of a known pitch."""

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array

MOST_FITTED = 15
"""The highest harmonic that a fit uses. Higher ones are too easily taken for their neighbours."""
# An error in Hz matters less the higher the harmonic, so a vote grows with the harmonic's number.
# It stops growing here, so that the harmonics that are easiest to mistake do not decide.
_FULL_VOTE_HARMONIC = 4
_PASSES = 2  # the first fit brings higher harmonics within their tolerance


def fitted_fundamental(
    fundamental_hz: Array, owner: Array, frequency_hz: Array, weight: Array
) -> Array:
    """Move each guess at a fundamental to fit the peaks on its harmonics.

    Each such peak votes for its frequency over its harmonic number, and the fit is the weighted
    mean of the votes. A guess without votes stays as it is.

    Args:
        fundamental_hz: The guesses, shaped (guesses,).
        owner: For each peak, the index of the guess that it is compared with.
        frequency_hz: Of each peak.
        weight: Of each peak.
    """
    guesses = len(fundamental_hz)
    for _ in range(_PASSES):
        number, miss = dsp.nearest_harmonic(frequency_hz, fundamental_hz[owner])
        usable = (np.abs(miss) < 1) & (number <= MOST_FITTED)
        vote = np.where(usable, weight * np.minimum(number, _FULL_VOTE_HARMONIC), 0)
        total_vote = np.bincount(owner, vote, guesses)
        weighted_hz = np.bincount(owner, vote * frequency_hz / number, guesses)
        fitted_hz = weighted_hz / (total_vote + dsp.SILENT)
        fundamental_hz = np.where(total_vote > 0, fitted_hz, fundamental_hz)
    return fundamental_hz

"""The bands in which the models of the lead's shares compare each moment with its surroundings."""

import numpy as np

from sinemod.dsp import Array
from sinemod_music.arrays import moving_mean
from sinemod_music.network import ACROSS, TIME

BANDS = 28
"""About a critical band each."""
TOP_HZ = 8000.0
"""Above this a voice has only consonants, which follow the highest band."""
LOWEST_HZ = 55.0
"""No voice is lower, and the models have heard no rumble."""
CONVOLUTIONS = (
    (TIME, 1),
    (ACROSS, 1),
    (TIME, 2),
    (ACROSS, 2),
    (TIME, 4),
    (ACROSS, 5),
    (TIME, 8),
    (TIME, 1),
)
"""The axis and the dilation of each of the models' layers."""
HEIGHTS = np.linspace(-1, 1, BANDS, dtype=np.float32)
# Bands are evenly spaced below this and logarithmically above it, as on the mel scale.
_CORNER_HZ = 500.0


def band_of(hz: Array) -> Array:
    """Return the band, with a fraction: band `k` reaches from `k` to `k + 1`. Higher frequencies are in the last."""
    return np.minimum(
        BANDS * np.log1p(hz / _CORNER_HZ) / np.log1p(TOP_HZ / _CORNER_HZ), BANDS - 1e-3
    )


def loudness(power: Array, hop_s: float) -> Array:
    """Return the power to which each frame's levels are referred."""
    return moving_mean(power, 2.0, hop_s) + 1e-14


def level(power: Array, reference: Array) -> Array:
    """Return decibels, scaled to about -2 to 1."""
    return 1 + 10 * np.log10(power / reference + 10 ** (-70.0 / 10)) / 20.0

"""The bands and the scale of levels that both models of the lead's shares work in.

The models were trained with these numbers, so a change to any of them needs new weights.
"""

import numpy as np

from sinemod import Partials
from sinemod.dsp import Array
from sinemod_music.arrays import frame_indices, moving_mean
from sinemod_music.network import ACROSS, TIME

BANDS = 28
"""How many bands there are. Each is about a critical band wide."""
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
"""A feature that tells a convolution which band it is in."""

# Bands are evenly spaced below this and logarithmically above it, as on the mel scale.
_CORNER_HZ = 500.0
_HIGHEST_PLACE = BANDS - 1e-3  # just inside the last band
_LOUDNESS_S = 2.0  # the span of the mean power to which levels are referred
_LEAST_LOUDNESS = 1e-14  # keeps the levels of silence finite
_FLOOR_DB = -70.0  # lower levels all read alike
_DB_PER_UNIT = 20.0


def band_of(hz: Array) -> Array:
    """Return the band of each frequency, with a fraction: band `k` reaches from `k` to `k + 1`.

    Frequencies above `TOP_HZ` are in the last band.
    """
    place = BANDS * np.log1p(hz / _CORNER_HZ) / np.log1p(TOP_HZ / _CORNER_HZ)
    return np.minimum(place, _HIGHEST_PLACE)


def cell_of(partials: Partials) -> Array:
    """Return each point's flat index in a table shaped (frames, bands)."""
    return frame_indices(partials) * BANDS + band_of(partials.frequency_hz).astype(int)


def sum_by_cell(cell: Array, values: Array, frames: int) -> Array:
    """Add up the points' values in a table shaped (frames, bands), given `cell_of` the points."""
    sums = np.bincount(cell, values, frames * BANDS)
    return sums.astype(float, copy=False).reshape(frames, BANDS)  # no points would give integers


def loudness(power: Array, hop_s: float) -> Array:
    """Return the power to which each frame's levels are referred: the mean around the frame."""
    return moving_mean(power, _LOUDNESS_S, hop_s) + _LEAST_LOUDNESS


def level(power: Array, reference: Array) -> Array:
    """Return the decibels of a power over a reference, scaled to about -2 to 1."""
    level_db = 10 * np.log10(power / reference + 10 ** (_FLOOR_DB / 10))
    return 1 + level_db / _DB_PER_UNIT

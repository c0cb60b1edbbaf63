"""A trained estimate of how much of each partial is the voice's.

Each point's features are encoded, and pooled in its band. Convolutions over bands and frames show
how the voice's spectrum goes on around it, and the point's share follows from that and its own
features.
"""

import math
from typing import NamedTuple

import numpy as np

from sinemod import Partials, Pitch
from sinemod.dsp import Array, Layers, Tensor
from sinemod_music.groups import bands
from sinemod_music.groups.comb import Comb
from sinemod_music.groups.point_features import point_features

# How many features the network keeps for each point, and for each band of each frame.
_POINT_WIDTH = 24
_BAND_WIDTH = 32


class Features(NamedTuple):
    """The model's inputs. A cell is one band of one frame."""

    points: Tensor
    """The `PointFeatures`, shaped (points, features)."""
    cell: Tensor
    """Each point's cell, as a flat index that never falls from point to point."""
    weight: Tensor
    """Each point's share of the amplitude in its cell, shaped (points, 1)."""
    levels: Tensor
    """Each cell's level and height, shaped (1, frames, bands, 2)."""


def features(partials: Partials, pitch: Pitch, comb: Comb, amplitude: Array) -> Features:
    """Compute the model's inputs, given each point's amplitude in the voice's direction."""
    cell = bands.cell_of(partials)
    cell_power = bands.sum_by_cell(cell, amplitude**2, len(partials.grid.frames))
    frame_power = cell_power.sum(axis=1)
    loudness = bands.loudness(frame_power, partials.grid.hop_s)

    points = point_features(partials, pitch, comb, amplitude, frame_power, loudness)
    weight = amplitude / np.bincount(cell, amplitude)[cell]
    cell_level = bands.level(cell_power, loudness[:, None])
    levels = np.stack(np.broadcast_arrays(cell_level, bands.HEIGHTS), axis=2)
    return Features(
        points=np.array(points, np.float32).T,
        cell=cell,
        weight=weight.astype(np.float32)[:, None],
        levels=levels[None].astype(np.float32),
    )


def forward(layers: Layers, inputs: Features) -> Tensor:
    """Return the log odds of the voice's two shares in each point, shaped (points, 2).

    The first is its share in what comes from its place in the image, and the second in what does
    not.
    """
    points = layers.dense("point", inputs.points, _POINT_WIDTH)

    # From points to cells.
    cells_shape = inputs.levels.shape[:3]
    pooled = layers.scatter_add(points * inputs.weight, inputs.cell, math.prod(cells_shape))
    state = layers.linear("pooled", pooled.reshape(*cells_shape, -1), _BAND_WIDTH)
    state = state + layers.linear("levels", inputs.levels, _BAND_WIDTH)
    state = layers.relu(layers.residual("bands", state, bands.CONVOLUTIONS))

    # From cells back to points.
    surroundings = layers.linear("around", state, _POINT_WIDTH).reshape(-1, _POINT_WIDTH)
    joined = layers.linear("joined", points, _POINT_WIDTH)
    joined = layers.relu(joined + layers.gather(surroundings, inputs.cell))
    hidden = layers.dense("hidden", joined, _POINT_WIDTH)
    return layers.linear("output", hidden, 2)

"""Harmonic stacking (Bittner and others, 2017) as the input of a linear layer, without building the stack."""

from typing import NamedTuple

import numpy as np

from sinemod.dsp import vectors
from sinemod.dsp.jit import Array, loop

_WIDTH = 64  # of the layer, whose sums stay in registers
_LANES = (True,) * _WIDTH


class Patches(NamedTuple):
    """For each frame and place: a run of `step` cells from each of the `firsts` on, and then the place's height.

    From one place to the next, all runs move on by `step` cells. Beyond the picture there are
    zeros.
    """

    picture: Array
    """Shaped (frames, cells, features), as float32."""
    firsts: Array
    step: int
    heights: Array

    @property
    def features(self) -> int:
        return len(self.firsts) * self.step * self.picture.shape[2] + 1

    def built(self) -> Array:
        """Build the stack after all, as training needs. It is shaped (1, frames, places, features)."""
        frames, count, _ = self.picture.shape
        places = np.arange(len(self.heights))[:, None]
        cells = places * self.step + np.add.outer(self.firsts, np.arange(self.step)).ravel()
        padded = np.pad(self.picture, ((0, 0), (0, 1), (0, 0)))
        stack = padded[:, np.where((cells >= 0) & (cells < count), cells, count)].reshape(
            frames, len(places), -1
        )
        heights = np.broadcast_to(self.heights[:, None], (frames, len(places), 1))
        return np.concatenate([stack, heights], axis=2, dtype=np.float32)[None]


def product(patches: Patches, weights: Array) -> Array:
    """Compute `patches.built() @ weights`."""
    if weights.shape != (patches.features, _WIDTH):
        raise ValueError(f"the weights must lead from each column to {_WIDTH} features")
    picture = np.ascontiguousarray(patches.picture, np.float32)
    by_cell = vectors.aligned(
        weights[:-1].reshape(len(patches.firsts), patches.step, picture.shape[2], _WIDTH)
    )
    out = np.empty((1, len(picture), len(patches.heights), _WIDTH), np.float32)
    out[:] = np.outer(patches.heights, weights[-1]).astype(np.float32)
    _scatter(picture, patches.firsts, by_cell, np.empty(picture.shape[1], np.intp), out[0])
    return out


@loop
def _scatter(picture: Array, firsts: Array, weights: Array, filled: Array, out: Array) -> None:
    """Add each cell to the places whose runs hold it. Most cells of a picture of peaks are empty, and add nothing."""
    step = weights.shape[1]
    features = weights.shape[2]
    for frame in range(len(picture)):
        cells = picture[frame]
        places = out[frame]
        count = 0
        for cell in range(len(cells)):
            filled[count] = cell
            size = np.float32(0)
            for feature in range(features):
                size += abs(cells[cell, feature])
            count += int(size > 0)
        for run in range(len(firsts)):
            for index in range(count):
                cell = filled[index]
                along = cell - firsts[run]
                if 0 <= along < step * len(places):
                    place = np.uint32(along) // np.uint32(step)
                    own = weights[run, along - place * step]
                    total = vectors.load(places[place], _LANES)
                    for feature in range(features):
                        total = vectors.multiply_add(
                            cells[cell, feature], vectors.load(own[feature], _LANES), total
                        )
                    vectors.store(total, places[place])

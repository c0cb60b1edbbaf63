"""Harmonic stacking (Bittner and others, 2017) as the input of a linear layer.

The layer's product is found without building the stack.
"""

from typing import NamedTuple

import numpy as np

from sinemod.dsp import vectors
from sinemod.dsp.jit import Array, loop

_WIDTH = 64  # of the layer, whose sums stay in registers
_LANES = (True,) * _WIDTH


class Patches(NamedTuple):
    """A harmonic stack that is not built: the runs of cells that each place of a picture sees.

    In each frame, a place's features are a run of `step` cells from each of the `firsts` on, and
    then the place's height. From one place to the next, all runs move on by `step` cells. Beyond
    the picture there are zeros.
    """

    picture: Array
    """Shaped (frames, cells, features), as float32."""
    firsts: Array
    """Integers shaped (runs,): the cell at which each run of place 0 begins."""
    step: int
    """Cells in a run, and from one place to the next."""
    heights: Array
    """Shaped (places,): the last feature of each place, which tells the layer where it is."""

    @property
    def features(self) -> int:
        """The number of features that each place has."""
        return len(self.firsts) * self.step * self.picture.shape[2] + 1

    def built(self) -> Array:
        """Build the stack, as training needs. It is shaped (1, frames, places, features)."""
        frames, cell_count, _ = self.picture.shape
        places = len(self.heights)
        first_place_cells = np.add.outer(self.firsts, np.arange(self.step)).ravel()
        cells = np.arange(places)[:, None] * self.step + first_place_cells
        # One cell of zeros is appended, and stands for all that lie outside.
        padded = np.pad(self.picture, ((0, 0), (0, 1), (0, 0)))
        cells = np.where((cells >= 0) & (cells < cell_count), cells, cell_count)
        stack = padded[:, cells].reshape(frames, places, -1)
        heights = np.broadcast_to(self.heights[:, None], (frames, places, 1))
        return np.concatenate([stack, heights], axis=2, dtype=np.float32)[None]


def product(patches: Patches, weights: Array) -> Array:
    """Compute `patches.built() @ weights`."""
    if weights.shape != (patches.features, _WIDTH):
        raise ValueError(f"the weights must lead from each column to {_WIDTH} features")
    picture = np.ascontiguousarray(patches.picture, np.float32)
    frames, cells, features = picture.shape
    cell_weights = weights[:-1].reshape(len(patches.firsts), patches.step, features, _WIDTH)
    height_weights = weights[-1]

    out = np.empty((1, frames, len(patches.heights), _WIDTH), np.float32)
    out[:] = np.outer(patches.heights, height_weights).astype(np.float32)
    filled_cells = np.empty(cells, np.intp)
    _scatter(picture, patches.firsts, vectors.aligned(cell_weights), filled_cells, out[0])
    return out


@loop
def _scatter(
    picture: Array, firsts: Array, weights: Array, filled_cells: Array, out: Array
) -> None:
    """Add each cell's weighted features to the places whose runs hold the cell.

    Most cells of a picture of peaks are empty, and add nothing. So each frame's other cells are
    first listed in `filled_cells`. `weights` is shaped (runs, step, features, width).
    """
    step = weights.shape[1]
    features = weights.shape[2]
    for frame in range(len(picture)):
        cells = picture[frame]
        places = out[frame]
        count = 0
        for cell in range(len(cells)):
            # Each cell is written, but only a filled one is counted, which needs no branch.
            filled_cells[count] = cell
            size = np.float32(0)
            for feature in range(features):
                size += abs(cells[cell, feature])
            count += int(size > 0)
        for run in range(len(firsts)):
            for index in range(count):
                cell = filled_cells[index]
                offset = cell - firsts[run]
                if 0 <= offset < step * len(places):
                    place = np.uint32(offset) // np.uint32(step)
                    cell_weights = weights[run, offset - place * step]
                    total = vectors.load(places[place], _LANES)
                    for feature in range(features):
                        weight = vectors.load(cell_weights[feature], _LANES)
                        total = vectors.multiply_add(cells[cell, feature], weight, total)
                    vectors.store(total, places[place])

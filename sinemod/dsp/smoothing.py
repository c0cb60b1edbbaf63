"""Local averages and medians over time and frequency."""

from functools import lru_cache

import numpy as np

from sinemod.dsp.jit import Array, loop, subroutine

_STRIP = 256  # columns whose sorted windows are kept at a time, so that they stay in the cache


def smooth(cells: Array, frames: int, bins: int = 1) -> Array:
    """Take the Hann-weighted mean around each cell of a (frames, bins) or (frames,) array.

    Both extents must be odd. The edges are repeated.

    Returns:
        A float32 array of the same shape.
    """
    if frames % 2 == 0 or bins % 2 == 0:
        raise ValueError("the extents must be odd")
    if cells.ndim == 1:
        # As one row, the inner loops are long.
        return smooth(cells[None], frames=1, bins=frames)[0]
    table = np.require(cells, np.float32, ["C", "W"])
    out = np.empty_like(table)
    if table.size:
        padded_row = np.empty(table.shape[1] + bins - 1, np.float32)
        _smooth(table, _hann_weights(frames), _hann_weights(bins), padded_row, out)
    return out


def running_median(cells: Array, count: int, *, stride: int = 1, axis: int = 0) -> Array:
    """Take the median of `count` cells, `stride` apart along an axis, around each cell of an array.

    It is meant for small odd counts. The ends are mirrored.

    Returns:
        A float32 array of the same shape.
    """
    if not cells.size:
        return cells.astype(np.float32)
    lines = np.moveaxis(cells, axis, 0)
    margin = count // 2 * stride
    to_whole_strides = -len(lines) % stride
    mirrored = np.pad(np.arange(len(lines)), (margin, margin + to_whole_strides), "reflect")
    # Cells that are a stride apart become a column, and the loops run along the rows.
    padded = np.ascontiguousarray(lines[mirrored], np.float32).reshape(len(mirrored) // stride, -1)
    out = np.empty_like(padded[2 * (count // 2) :])
    _slide_median(padded, np.empty((count + 2, _STRIP), np.float32), out)
    medians = out.reshape(-1, *lines.shape[1:])[: len(lines)]
    return np.moveaxis(medians, 0, axis)


@lru_cache(maxsize=64)
def _hann_weights(count: int) -> Array:
    """Return a Hann window without its zeros, scaled to a sum of 1."""
    weights = np.sin(np.pi * np.arange(1, count + 1) / (count + 1)) ** 2
    return (weights / weights.sum()).astype(np.float32)


@loop
def _smooth(
    cells: Array, time_weights: Array, bin_weights: Array, padded_row: Array, out: Array
) -> None:
    """Smooth each frame over time into `padded_row`, and from there over frequency into `out`."""
    frames, bins = cells.shape
    margin = len(bin_weights) // 2
    for frame in range(frames):
        padded_row[:] = 0
        for tap in range(len(time_weights)):
            row = min(max(frame + tap - len(time_weights) // 2, 0), frames - 1)
            _add_scaled(cells[row], time_weights[tap], padded_row[margin : margin + bins])
        for k in range(margin):
            padded_row[k] = padded_row[margin]
            padded_row[margin + bins + k] = padded_row[margin + bins - 1]
        target = out[frame]
        for k in range(bins):
            target[k] = bin_weights[0] * padded_row[k]
        for tap in range(1, len(bin_weights)):
            _add_scaled(padded_row[tap:], bin_weights[tap], target)


@subroutine
def _add_scaled(source: Array, weight: float, target: Array) -> None:
    for k in range(len(target)):
        target[k] += weight * source[k]


@loop
def _slide_median(cells: Array, ranks: Array, out: Array) -> None:
    """Take the running median down each column, keeping the column's window sorted in `ranks`.

    Each step takes the oldest value out and merges the newest in. That has no branches, so it
    vectorises. `ranks` has two rows more than the window: a sentinel of infinity, and the value
    that is being carried up to its rank.
    """
    count = len(ranks) - 2
    sentinel = ranks[count]
    carry = ranks[count + 1]
    for first in range(0, cells.shape[1], _STRIP):
        width = min(_STRIP, cells.shape[1] - first)
        ranks[:] = np.inf
        for row in range(len(cells)):
            oldest = cells[row - count, first:] if row >= count else sentinel
            newest = cells[row, first:]
            for k in range(width):
                carry[k] = newest[k]
            for rank in range(count):
                this_rank = ranks[rank]
                next_rank = ranks[rank + 1]
                for k in range(width):
                    here = this_rank[k]
                    above = next_rank[k]
                    carried = carry[k]
                    # From the oldest value up, each moves down by one rank.
                    survivor = here if here < oldest[k] else above
                    this_rank[k] = survivor if survivor < carried else carried
                    carry[k] = survivor if survivor > carried else carried
            out_row = row - (count - 1)
            if 0 <= out_row < len(out):
                target = out[out_row, first:]
                for k in range(width):
                    target[k] = ranks[count // 2, k]

"""Local averages and medians over time and frequency."""

from functools import lru_cache

import numpy as np

from sinemod.dsp.jit import Array, loop, subroutine

_STRIP = 256  # cells whose sorted windows are kept at a time, so that they stay in the cache


def smooth(cells: Array, frames: int, bins: int = 1) -> Array:
    """Take the Hann-weighted mean around each cell of a (frames, bins) or (frames,) array.

    Both extents must be odd. The edges are repeated.

    Returns:
        A float32 array of the same shape.
    """
    if not frames % 2 or not bins % 2:
        raise ValueError("the extents must be odd")
    table = np.require(cells[:, None] if cells.ndim == 1 else cells, np.float32, ["C", "W"])
    if cells.ndim == 1:  # lying down, so that the loops are long
        table, frames, bins = table.reshape(1, -1), 1, frames
    out = np.empty_like(table)
    if table.size:
        _smooth(
            table,
            _weights(frames),
            _weights(bins),
            np.empty(table.shape[1] + bins - 1, np.float32),
            out,
        )
    return out.reshape(cells.shape)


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
    places = np.pad(np.arange(len(lines)), (margin, margin + -len(lines) % stride), "reflect")
    # Cells that are a stride apart become a column, and the loops run along the rows.
    padded = np.ascontiguousarray(lines[places], np.float32).reshape(len(places) // stride, -1)
    out = np.empty_like(padded[2 * (count // 2) :])
    _slide_median(padded, np.empty((count + 2, _STRIP), np.float32), out)
    return np.moveaxis(out.reshape(-1, *lines.shape[1:])[: len(lines)], 0, axis)


@lru_cache(maxsize=64)
def _weights(count: int) -> Array:
    weights = np.sin(np.pi * np.arange(1, count + 1) / (count + 1)) ** 2
    return (weights / weights.sum()).astype(np.float32)


@loop
def _smooth(cells: Array, in_time: Array, in_frequency: Array, line: Array, out: Array) -> None:
    frames, bins = cells.shape
    margin = len(in_frequency) // 2
    for frame in range(frames):
        line[:] = 0
        for tap in range(len(in_time)):
            row = min(max(frame + tap - len(in_time) // 2, 0), frames - 1)
            _add(cells[row], in_time[tap], line[margin : margin + bins])
        for k in range(margin):
            line[k], line[margin + bins + k] = line[margin], line[margin + bins - 1]
        target = out[frame]
        for k in range(bins):
            target[k] = in_frequency[0] * line[k]
        for tap in range(1, len(in_frequency)):
            _add(line[tap:], in_frequency[tap], target)


@subroutine
def _add(source: Array, weight: float, target: Array) -> None:
    for k in range(len(target)):
        target[k] += weight * source[k]


@loop
def _slide_median(cells: Array, ranks: Array, out: Array) -> None:
    """Keep each column's window sorted in `ranks`, whose last two rows are an end mark and a carry.

    Each step takes the oldest value out and merges the newest in. That has no branches, so it
    vectorises.
    """
    count = len(ranks) - 2
    end = ranks[count]
    carry = ranks[count + 1]
    for first in range(0, cells.shape[1], _STRIP):
        width = min(_STRIP, cells.shape[1] - first)
        ranks[:] = np.inf
        for row in range(len(cells)):
            oldest = cells[row - count, first:] if row >= count else end
            newest = cells[row, first:]
            for k in range(width):
                carry[k] = newest[k]
            for rank in range(count):
                own = ranks[rank]
                above = ranks[rank + 1]
                for k in range(width):
                    here = own[k]
                    there = above[k]
                    carried = carry[k]
                    kept = here if here < oldest[k] else there
                    own[k] = kept if kept < carried else carried
                    carry[k] = kept if kept > carried else carried
            done = row - (count - 1)
            if 0 <= done < len(out):
                target = out[done, first:]
                for k in range(width):
                    target[k] = ranks[count // 2, k]

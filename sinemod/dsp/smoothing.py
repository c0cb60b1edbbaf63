"""Local averages and medians over time and frequency."""

import math
from functools import lru_cache

import numpy as np

from sinemod.dsp.jit import Array, kernel

_STRIP = 384  # cells sorted at a time, so that they stay in the cache


def smooth(cells: Array, frames: int, bins: int = 1) -> Array:
    """The Hann-weighted mean around each cell of a (frames, bins) or (frames,) array, as float32.

    Both extents must be odd. The edges are repeated.
    """
    if not frames % 2 or not bins % 2:
        raise ValueError("the extents must be odd")
    table = np.require(cells[:, None] if cells.ndim == 1 else cells, np.float32, ["C", "W"])
    if cells.ndim == 1:  # lying down, so that the loops are long
        table, frames, bins = table.reshape(1, -1), 1, frames
    out = np.empty_like(table)
    if table.size:
        _smooth(table, _weights(frames), _weights(bins), np.empty(table.shape[1] + bins - 1, np.float32), out)
    return out.reshape(cells.shape)


def running_median(cells: Array, count: int, *, stride: int = 1, axis: int = 0) -> Array:
    """The median of `count` cells, `stride` apart along an axis, around each cell of an array, as float32.

    It is meant for small odd counts. The ends are mirrored.
    """
    if not cells.size:
        return cells.astype(np.float32)
    margins = [(0, 0)] * cells.ndim
    margins[axis] = (count // 2 * stride,) * 2
    padded = np.ascontiguousarray(np.pad(cells, margins, "reflect"), np.float32)
    out, step = np.empty_like(padded), stride * math.prod(padded.shape[axis:][1:])
    _median(
        padded.reshape(-1), step, np.empty((count, _STRIP), np.float32), np.empty(_STRIP, np.float32), out.reshape(-1)
    )
    return out[tuple(map(slice, cells.shape))]


@lru_cache(maxsize=64)
def _weights(count: int) -> Array:
    weights = np.sin(np.pi * np.arange(1, count + 1) / (count + 1)) ** 2
    return (weights / weights.sum()).astype(np.float32)


@kernel
def _smooth(cells: Array, in_time: Array, in_frequency: Array, line: Array, out: Array) -> None:
    frames, bins = cells.shape
    margin = len(in_frequency) // 2
    for frame in range(frames):
        for k in range(len(line)):
            line[k] = 0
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


@kernel
def _add(source: Array, weight: float, target: Array) -> None:
    for k in range(len(target)):
        target[k] += weight * source[k]


@kernel
def _median(cells: Array, step: int, work: Array, least: Array, out: Array) -> None:
    """Half a selection sort, on many cells at once: it has no branches, so it vectorises."""
    count = len(work)
    total = len(cells) - (count - 1) * step
    for start in range(0, total, _STRIP):
        width = min(_STRIP, total - start)
        for i in range(count):
            _copy(cells[start + i * step :], work[i], width)
        for rank in range(count // 2 + 1):
            _copy(work[rank], least, width)
            for i in range(rank + 1, count):
                _exchange(least, work[i], width)
        _copy(least, out[start:], width)


@kernel
def _copy(source: Array, target: Array, count: int) -> None:
    for k in range(count):
        target[k] = source[k]


@kernel
def _exchange(low: Array, high: Array, count: int) -> None:
    for k in range(count):
        a, b = low[k], high[k]
        low[k] = a if a < b else b
        high[k] = a if a > b else b

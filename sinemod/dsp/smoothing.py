"""Local averages and medians over time and frequency."""

import numpy as np

from sinemod.dsp.jit import Array, kernel

_STRIP = 256  # columns sorted at a time, so that they stay in the cache


def smooth(cells: Array, frames: int, bins: int = 1) -> Array:
    """The Hann-weighted mean around each cell of a (frames, bins) or (frames,) array, as float32.

    Both extents must be odd. The edges are repeated.
    """
    if not frames % 2 or not bins % 2:
        raise ValueError("the extents must be odd")
    table = np.require(cells[:, None] if cells.ndim == 1 else cells, np.float32, ["C", "W"])
    if cells.ndim == 1:  # lying down, so that the loops are long
        table, frames, bins = table.reshape(1, -1), 1, frames
    out = np.zeros_like(table)
    if table.size:
        _smooth(table, _weights(frames), _weights(bins), np.empty(table.shape[1] + bins - 1, np.float32), out)
    return out.reshape(cells.shape)


def running_median(cells: Array, count: int, *, stride: int = 1) -> Array:
    """The median of `count` rows, `stride` apart, around each row of a 2-D array, as float32.

    It is meant for small odd counts. The ends are mirrored.
    """
    table = np.require(cells, np.float32, ["C", "W"])
    out = np.empty_like(table)
    if table.size:
        rows = np.pad(np.arange(len(table)), count // 2 * stride, "reflect")
        _median(table, rows, stride, np.empty((count, _STRIP), np.float32), out)
    return out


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
        for tap in range(len(in_frequency)):
            _add(line[tap:], in_frequency[tap], out[frame])


@kernel
def _add(source: Array, weight: float, target: Array) -> None:
    for k in range(len(target)):
        target[k] += weight * source[k]


@kernel
def _median(cells: Array, rows: Array, stride: int, work: Array, out: Array) -> None:
    """Half a selection sort, on many columns at once: it has no branches, so it vectorises."""
    count = len(work)
    for start in range(0, cells.shape[1], _STRIP):
        width = min(_STRIP, cells.shape[1] - start)
        for row in range(len(cells)):
            for i in range(count):
                source, target = cells[rows[row + i * stride], start:], work[i]
                for k in range(width):
                    target[k] = source[k]
            for rank in range(count // 2 + 1):
                for i in range(rank + 1, count):
                    low, high = work[rank], work[i]
                    for k in range(width):
                        a, b = low[k], high[k]
                        low[k], high[k] = (a if a < b else b), (b if a < b else a)
            middle, target = work[count // 2], out[row, start:]
            for k in range(width):
                target[k] = middle[k]

"""Local averages over time and frequency."""

import numpy as np

from sinemod.dsp.jit import Array, kernel


def smooth(cells: Array, frames: int, bins: int) -> Array:
    """The Hann-weighted mean around each cell of a (frames, bins) array, as float32. Both extents must be odd."""
    if not frames % 2 or not bins % 2:
        raise ValueError("the extents must be odd")
    cells = np.require(cells, np.float32, ["C", "W"])
    out = np.zeros_like(cells)
    if cells.size:
        _smooth(cells, _weights(frames), _weights(bins), out)
    return out


def _weights(count: int) -> Array:
    weights = np.sin(np.pi * np.arange(1, count + 1) / (count + 1)) ** 2
    return (weights / weights.sum()).astype(np.float32)


@kernel
def _smooth(cells: Array, in_time: Array, in_frequency: Array, out: Array) -> None:
    frames, bins = cells.shape
    margin = len(in_frequency) // 2
    line = np.empty(bins + 2 * margin, np.float32)
    for frame in range(frames):
        line[:] = 0
        for tap in range(len(in_time)):
            _add(
                cells[min(max(frame + tap - len(in_time) // 2, 0), frames - 1)],
                in_time[tap],
                line[margin : margin + bins],
            )
        line[:margin], line[margin + bins :] = line[margin], line[margin + bins - 1]
        for tap in range(len(in_frequency)):
            _add(line[tap:], in_frequency[tap], out[frame])


@kernel
def _add(source: Array, weight: float, target: Array) -> None:
    for k in range(len(target)):
        target[k] += weight * source[k]

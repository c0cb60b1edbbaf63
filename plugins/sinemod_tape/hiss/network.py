"""The trained suppressor: the odds that each cell of each view is programme.

A convolutional U-Net over time and bands judges what kind of sound is where, from two seconds on either side. It tells
that to a small perceptron for each view, which then judges the single cells, and so can shut the gaps between partials.
"""

from collections.abc import Sequence

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array
from sinemod_tape.hiss.views import BAND_HZ, MIDDLE_FRAMES, SHORT_FRAMES
from sinemod_tape.learned import Tensor, Weights

TIME, BANDS, ALL_BANDS = 0, 1, 2
"""What a block looks along. The first two are the axes of a state, which is shaped (frames, bands, features)."""
Blocks = Sequence[tuple[int, int]]
"""For each, that and its dilation."""

_FAST_WIDTH, _SLOW_WIDTH, _CELL_WIDTH = 48, 64, 16  # features at the middle frames, at the long ones, and in a cell
_UNIT_ODDS = 3  # of the outputs, in nepers. An untrained network gives minus one unit, and so starts out shut
_DOWN: Blocks = ((TIME, 1), (BANDS, 1), (TIME, 2), (BANDS, 2))
_SLOW: Blocks = [
    block
    for frames, bands in ((1, 1), (2, 3), (4, 9), (8, 2), (1, 1))
    for block in ((TIME, frames), (BANDS, bands), (ALL_BANDS, 0))
]
_UP: Blocks = ((ALL_BANDS, 0), (TIME, 3), (BANDS, 3), (TIME, 1), (BANDS, 1))


class Layers:
    """The operations on NumPy. Training gives the network a subclass that runs on PyTorch."""

    def __init__(self, weights: Weights) -> None:
        self.weights = weights

    def parameters(self, name: str, ins: int, outs: int) -> tuple[Tensor, Tensor]:
        return self.weights[f"{name}.weight"], self.weights[f"{name}.bias"]

    def constant(self, values: Array) -> Tensor:
        return values

    def rectified(self, values: Tensor) -> Tensor:
        out = np.empty(values.shape, np.float32)
        _rectify(np.ravel(values), out.ravel())
        return out

    def linear(self, name: str, values: Tensor, width: int) -> Tensor:
        """An affine map of the last axis."""
        weight, bias = self.parameters(name, values.shape[-1], width)
        rows = values.reshape(-1, len(weight)) @ weight
        rows += bias
        return rows.reshape(*values.shape[:-1], width)

    def across_planes(self, name: str, planes: Tensor, width: int) -> Tensor:
        """The same of the first axis of a matrix."""
        weight, bias = self.parameters(name, len(planes), width)
        mixed = weight.T @ planes
        mixed += bias[:, None]
        return mixed

    def convolved(self, name: str, state: Tensor, axis: int, dilation: int) -> Tensor:
        """With three taps, which see zeros beyond the ends."""
        width = state.shape[-1]
        weight, bias = self.parameters(name, 3 * width, width)
        (earlier, own, later), rows = np.split(weight, 3), state.reshape(-1, width)
        out = (rows @ own).reshape(state.shape)
        flat, shifted = out.reshape(len(out), -1), out.swapaxes(0, axis)
        flat += np.tile(bias, state.shape[1])
        shifted[dilation:] += (rows @ earlier).reshape(state.shape).swapaxes(0, axis)[:-dilation]
        shifted[:-dilation] += (rows @ later).reshape(state.shape).swapaxes(0, axis)[dilation:]
        return out


def judge_bands(layers: Layers, long: Array, middle: Array) -> list[Tensor]:
    """From the features at the long and the middle frames to what each view's cells are told, (frames, bands, ...)."""
    frames, bands, _ = long.shape
    place = layers.linear("place", layers.constant(np.eye(bands, len(BAND_HZ), dtype=np.float32)), _FAST_WIDTH)
    fast = _residual(layers, "down", layers.linear("middle", layers.constant(middle), _FAST_WIDTH) + place, _DOWN)

    grouped = layers.rectified(fast).reshape(frames, MIDDLE_FRAMES, bands, -1).swapaxes(1, 2).reshape(frames, bands, -1)
    slow = layers.linear("pool", grouped, _SLOW_WIDTH) + layers.linear("long", layers.constant(long), _SLOW_WIDTH)
    slow = layers.rectified(_residual(layers, "slow", slow, _SLOW))

    fast = fast + _finer(layers, "unpool", slow, MIDDLE_FRAMES, _FAST_WIDTH)
    fast = layers.rectified(_residual(layers, "up", fast, _UP))
    return [
        _finer(layers, f"{name}.told", state, parts, _CELL_WIDTH + 1)
        for name, state, parts in (("long", slow, 1), ("middle", fast, 1), ("short", fast, SHORT_FRAMES))
    ]


def judge_cells(layers: Layers, view: str, planes: Array, told: Tensor, spreading: Array) -> Tensor:
    """From (features, frames, cells), and what their bands are told, to log-odds shaped (frames, cells)."""
    _, frames, cells = planes.shape
    by_feature, to_cells = told.swapaxes(0, 2).swapaxes(1, 2), layers.constant(spreading)
    bias = (by_feature[1:].reshape(-1, len(spreading)) @ to_cells).reshape(_CELL_WIDTH, -1)
    hidden = layers.across_planes(f"{view}.input", layers.constant(planes.reshape(len(planes), -1)), _CELL_WIDTH) + bias
    hidden = layers.across_planes(f"{view}.hidden", layers.rectified(hidden), _CELL_WIDTH)
    own = layers.across_planes(f"{view}.output", layers.rectified(hidden), 1)
    return _UNIT_ODDS * (own.reshape(frames, cells) + by_feature[0] @ to_cells - 1)


def _residual(layers: Layers, name: str, state: Tensor, blocks: Blocks) -> Tensor:
    for index, (axis, dilation) in enumerate(blocks):
        active = layers.rectified(state)
        if axis == ALL_BANDS:
            state = state + layers.linear(f"{name}.{index}", active.mean(BANDS), state.shape[-1])[:, None]
        else:
            state = state + layers.convolved(f"{name}.{index}", active, axis, dilation)
    return state


def _finer(layers: Layers, name: str, state: Tensor, parts: int, width: int) -> Tensor:
    """So many frames for each of the state's."""
    frames, bands, _ = state.shape
    split = layers.linear(name, state, parts * width).reshape(frames, bands, parts, width)
    return split.swapaxes(1, 2).reshape(frames * parts, bands, width)


@dsp.loop
def _rectify(values: Array, out: Array) -> None:
    """NumPy's maximum takes several times as long."""
    for n in range(len(values)):
        out[n] = max(values[n], np.float32(0))

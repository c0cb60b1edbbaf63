"""The layers of the small trained models. `training/music` makes their weights.

A model is a function of a `Layers`. Training gives it a subclass that runs on PyTorch, so it trains the very code that
NumPy runs here. Each layer has a name, under which its weights are kept.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from sinemod import dsp

FOLDER = Path(__file__).with_name("weights")
TIME, ACROSS = 1, 2
"""The axes of a state, which is shaped (examples, frames, pitches or bands, features)."""

Tensor = Any
"""An array of NumPy's or of PyTorch's."""

_FRAME_STEPS = (3, 9, 27)  # the dilations with which a whole frame's summary is compared with other frames'


class Layers:
    def __init__(self, weights: Mapping[str, Tensor]) -> None:
        self.weights = weights

    def linear(self, name: str, values: Tensor, width: int) -> Tensor:
        """An affine map of the last axis to `width` features."""
        rows = values.reshape(-1, values.shape[-1]) @ self.weights[f"{name}.weight"]
        rows += self.weights[f"{name}.bias"]
        return rows.reshape(*values.shape[:-1], width)

    def convolved(self, name: str, values: Tensor, axis: int, step: int) -> Tensor:
        """A dilated convolution of three taps along an axis, with zeros beyond the ends."""
        before, now, after = np.split(self.weights[f"{name}.weight"], 3)
        rows = values.reshape(-1, values.shape[-1])
        total, earlier, later = ((rows @ taps).reshape(values.shape).swapaxes(0, axis) for taps in (now, before, after))
        total[step:] += earlier[:-step]
        total[:-step] += later[step:]
        total += self.weights[f"{name}.bias"]
        return total.swapaxes(0, axis)

    def rectified(self, values: Tensor) -> Tensor:
        return np.maximum(values, np.float32(0))

    def highest(self, state: Tensor) -> Tensor:
        """Each feature's maximum across a frame."""
        return state.max(axis=ACROSS, keepdims=True)

    def summed(self, rows: Tensor, cell: Tensor, shape: Sequence[int]) -> Tensor:
        """A state of this shape, with the sum of the rows that lie in each of its cells."""
        state = np.zeros((np.prod(shape), rows.shape[1]), np.float32)
        _add_rows(rows, cell, state)
        return state.reshape(*shape, -1)

    def taken(self, rows: Tensor, index: Tensor) -> Tensor:
        return rows.take(index, axis=0)

    def residual(self, name: str, state: Tensor, convolutions: Sequence[tuple[int, int]]) -> Tensor:
        """A residual network of convolutions, each given as its axis and its dilation."""
        for index, (axis, step) in enumerate(convolutions):
            state = state + self.convolved(f"{name}.{index}", self.rectified(state), axis, step)
        return state

    def frames(self, name: str, state: Tensor) -> Tensor:
        """What each frame holds anywhere, in the light of the frames around it."""
        summary = self.linear(name, self.highest(state), state.shape[-1])
        return self.residual(name, summary, [(TIME, step) for step in _FRAME_STEPS])


@cache
def trained(model: str) -> Layers:
    with np.load(FOLDER / f"{model}.npz") as arrays:
        return Layers({name: array.astype(np.float32) for name, array in arrays.items()})


def probability(log_odds: Tensor) -> Tensor:
    return 1 / (1 + np.exp(-np.clip(log_odds, -30, 30)))


@dsp.kernel
def _add_rows(rows: Tensor, cell: Tensor, sums: Tensor) -> None:
    for row in range(len(rows)):
        source, target = rows[row], sums[cell[row]]
        for feature in range(len(source)):
            target[feature] += source[feature]

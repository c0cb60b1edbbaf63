"""The runtime of all trained networks.

A network is a function of a `Layers`. Training gives it a subclass that runs on PyTorch, so it
trains the very code that NumPy runs here. Each layer has a name, under which its weights are kept.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from sinemod.dsp.jit import Array, loop
from sinemod.dsp.patches import Patches, product
from sinemod.dsp.residual import residual_block

Tensor = Any
"""An array of NumPy's or of PyTorch's."""


class Layers:
    """The layers that the built-in networks are made of. The features are always on the last axis."""

    xp: Any = np
    """The array library, for what both libraries spell alike."""

    def __init__(self, weights: Mapping[str, Tensor]) -> None:
        self.weights = weights

    @staticmethod
    @cache
    def load(path: Path) -> "Layers":
        """Read the weights of an `.npz` file, once."""
        with np.load(path) as arrays:
            return Layers({name: array.astype(np.float32) for name, array in arrays.items()})

    def parameters(self, name: str, ins: int, outs: int) -> tuple[Tensor, Tensor]:
        """Return a layer's matrix and bias."""
        return self.weights[f"{name}.weight"], self.weights[f"{name}.bias"]

    def linear(self, name: str, values: Tensor | Patches, width: int) -> Tensor:
        """Map the features to `width` others."""
        return self._affine(name, values, width, -np.inf)

    def dense(self, name: str, values: Tensor | Patches, width: int) -> Tensor:
        """Apply a linear layer and a ReLU."""
        return self._affine(name, values, width, 0)

    def _affine(self, name: str, values: Tensor | Patches, width: int, floor: float) -> Array:
        if isinstance(values, Patches):
            weight, bias = self.parameters(name, values.features, width)
            out = product(values, weight)
        else:
            weight, bias = self.parameters(name, values.shape[-1], width)
            out = (values.reshape(-1, values.shape[-1]) @ weight).reshape(*values.shape[:-1], width)
        _add_bias(out.reshape(-1, width), bias, out.dtype.type(floor))
        return out

    def relu(self, values: Tensor) -> Tensor:
        return values.clip(0, np.inf)  # with both bounds, NumPy takes a loop that is twice as fast

    def residual_block(self, name: str, state: Tensor, axis: int, dilation: int) -> Tensor:
        """Add to the state a convolution of its ReLU, which has three taps and sees zeros beyond the ends."""
        return residual_block(
            state, *self.parameters(name, 3 * state.shape[-1], state.shape[-1]), axis, dilation
        )

    def residual(self, name: str, state: Tensor, convolutions: Sequence[tuple[int, int]]) -> Tensor:
        """Apply a residual block for each axis and dilation."""
        for index, (axis, dilation) in enumerate(convolutions):
            state = self.residual_block(f"{name}.{index}", state, axis, dilation)
        return state

    def max_pool(self, state: Tensor) -> Tensor:
        """Take each feature's maximum over the last axis but one, which is kept with a length of 1."""
        return self.xp.amax(state, axis=-2, keepdims=True)

    def scatter_add(self, rows: Tensor, index: Tensor, count: int) -> Tensor:
        """Add up the rows that have the same index, of which there are `count`."""
        sums = np.zeros((count, rows.shape[1]), np.float32)
        _scatter_add(rows, index, sums)
        return sums

    def gather(self, rows: Tensor, index: Tensor) -> Tensor:
        return rows.take(index, axis=0)


def sigmoid(log_odds: Array) -> Array:
    """Turn log odds into a probability. They are clipped where that is 0 or 1 in float32, so nothing overflows."""
    return 1 / (1 + np.exp(-np.clip(log_odds, -30, 30)))


# NumPy takes several times as long for each of these.
@loop
def _add_bias(rows: Array, bias: Array, floor: float) -> None:
    for row in range(len(rows)):
        own = rows[row]
        for feature in range(len(own)):
            own[feature] = max(own[feature] + bias[feature], floor)


@loop
def _scatter_add(rows: Array, index: Array, sums: Array) -> None:
    for row in range(len(rows)):
        source = rows[row]
        target = sums[index[row]]
        for feature in range(len(source)):
            target[feature] += source[feature]

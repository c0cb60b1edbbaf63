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

_MOST_LOG_ODDS = 30  # beyond it, a probability is 0 or 1 to float32's precision

Tensor = Any
"""An array of NumPy's or of PyTorch's."""


class Layers:
    """The layers that the built-in networks are made of. Features are always on the last axis."""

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
        """Return a layer's matrix, shaped (ins, outs), and its bias, shaped (outs,)."""
        return self.weights[f"{name}.weight"], self.weights[f"{name}.bias"]

    def linear(self, name: str, values: Tensor | Patches, width: int) -> Tensor:
        """Map the features to `width` others."""
        return self._affine(name, values, width, floor=-np.inf)

    def dense(self, name: str, values: Tensor | Patches, width: int) -> Tensor:
        """Apply a linear layer and a ReLU."""
        return self._affine(name, values, width, floor=0)

    def _affine(self, name: str, values: Tensor | Patches, width: int, floor: float) -> Array:
        """Multiply by a layer's matrix, add its bias, and raise the results to `floor`."""
        if isinstance(values, Patches):
            weight, bias = self.parameters(name, values.features, width)
            out = product(values, weight)
        else:
            weight, bias = self.parameters(name, values.shape[-1], width)
            rows = values.reshape(-1, values.shape[-1])
            out = (rows @ weight).reshape(*values.shape[:-1], width)
        _add_bias(out.reshape(-1, width), bias, out.dtype.type(floor))
        return out

    def relu(self, values: Tensor) -> Tensor:
        """Set the negative values to 0."""
        return values.clip(0, np.inf)  # with both bounds, NumPy takes a loop that is twice as fast

    def residual_block(self, name: str, state: Tensor, axis: int, dilation: int) -> Tensor:
        """Add to the state a convolution of its ReLU along an axis.

        The convolution has three taps, `dilation` apart, and sees zeros beyond the ends.
        """
        width = state.shape[-1]
        weight, bias = self.parameters(name, 3 * width, width)
        return residual_block(state, weight, bias, axis, dilation)

    def residual(self, name: str, state: Tensor, convolutions: Sequence[tuple[int, int]]) -> Tensor:
        """Apply a residual block for each axis and dilation."""
        for index, (axis, dilation) in enumerate(convolutions):
            state = self.residual_block(f"{name}.{index}", state, axis, dilation)
        return state

    def max_pool(self, state: Tensor) -> Tensor:
        """Take each feature's maximum over the last axis but one, which keeps a length of 1."""
        return self.xp.amax(state, axis=-2, keepdims=True)

    def scatter_add(self, rows: Tensor, index: Tensor, count: int) -> Tensor:
        """Add up the rows that have the same index, into sums shaped (count, features)."""
        sums = np.zeros((count, rows.shape[1]), np.float32)
        _scatter_add(rows, index, sums)
        return sums

    def gather(self, rows: Tensor, index: Tensor) -> Tensor:
        """Return the row at each index."""
        return rows.take(index, axis=0)


def sigmoid(log_odds: Array) -> Array:
    """Turn log odds into a probability, without overflow."""
    return 1 / (1 + np.exp(-np.clip(log_odds, -_MOST_LOG_ODDS, _MOST_LOG_ODDS)))


@loop
def _add_bias(rows: Array, bias: Array, floor: float) -> None:
    """Add the bias to each row and raise it to `floor`, several times faster than NumPy does."""
    for row in range(len(rows)):
        values = rows[row]
        for feature in range(len(values)):
            values[feature] = max(values[feature] + bias[feature], floor)


@loop
def _scatter_add(rows: Array, index: Array, sums: Array) -> None:
    """Add each row to the sum at its index, several times faster than NumPy does."""
    for row in range(len(rows)):
        source = rows[row]
        target = sums[index[row]]
        for feature in range(len(source)):
            target[feature] += source[feature]

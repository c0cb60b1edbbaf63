"""What the small trained models share. The scripts in `training/` make their weights.

A model is a function of its weights and of an array library, so that PyTorch trains the very code that NumPy runs.
"""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

FOLDER = Path(__file__).with_name("weights")

Tensor = Any
"""An array of NumPy's or of PyTorch's."""
Weights = Mapping[str, Tensor]


@cache
def load_weights(model: str) -> Weights:
    with np.load(FOLDER / f"{model}.npz") as arrays:
        return {name: array.astype(np.float32) for name, array in arrays.items()}


def linear(weights: Weights, layer: str, values: Tensor) -> Tensor:
    """An affine map of the last axis."""
    rows = values.reshape(-1, values.shape[-1]) @ weights[f"{layer}.weight"]
    rows += weights[f"{layer}.bias"]
    return rows.reshape(*values.shape[:-1], -1)


def dense(weights: Weights, layer: str, values: Tensor) -> Tensor:
    """The same, rectified."""
    return linear(weights, layer, values).clip(min=0)


def log_odds(weights: Weights, features: Tensor) -> Tensor:
    """The verdict of a perceptron with two hidden layers on each row."""
    return linear(weights, "output", dense(weights, "hidden", dense(weights, "input", features)))[..., 0]

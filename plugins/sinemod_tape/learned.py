"""What the tape's trained networks share. `training/` makes their weights."""

from pathlib import Path

from sinemod.dsp import Layers, Tensor

FOLDER = Path(__file__).with_name("weights")


def trained(model: str) -> Layers:
    return Layers.load(FOLDER / f"{model}.npz")


def classify(layers: Layers, features: Tensor) -> Tensor:
    """Give the log odds of each row, by a perceptron with two hidden layers."""
    return layers.linear(
        "output", layers.dense("hidden", layers.dense("input", features, 48), 48), 1
    )[..., 0]

"""What the tape's trained networks share. `training/` makes their weights."""

from pathlib import Path

from sinemod.dsp import Layers, Tensor

FOLDER = Path(__file__).with_name("weights")

_CLASSIFIER_WIDTH = 48  # features in each hidden layer


def trained(model: str) -> Layers:
    """Return the layers of a shipped model, by the name of its file of weights."""
    return Layers.load(FOLDER / f"{model}.npz")


def classify(layers: Layers, features: Tensor) -> Tensor:
    """Give the log odds of each row of features, by a perceptron with two hidden layers."""
    hidden = layers.dense("input", features, _CLASSIFIER_WIDTH)
    hidden = layers.dense("hidden", hidden, _CLASSIFIER_WIDTH)
    return layers.linear("output", hidden, 1)[..., 0]

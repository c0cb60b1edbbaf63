"""What the music's trained networks share. `training/music` makes their weights.

A network's state is shaped (examples, frames, pitches or bands, features).
"""

from pathlib import Path

from sinemod.dsp import Layers, Tensor

FOLDER = Path(__file__).with_name("weights")
TIME = 1
"""The axis of a state's frames."""
ACROSS = 2
"""The axis of a state's pitches or bands."""


def trained(model: str) -> Layers:
    """Load the shipped weights of the model with this name."""
    return Layers.load(FOLDER / f"{model}.npz")


def frame_summary(layers: Layers, name: str, state: Tensor) -> Tensor:
    """Sum up each frame over all its pitches or bands, in the light of the frames around it."""
    summary = layers.linear(name, layers.max_pool(state), state.shape[-1])
    # Each convolution's dilation is three times the last, so that few layers reach far.
    return layers.residual(name, summary, [(TIME, 3), (TIME, 9), (TIME, 27)])

"""What the music's trained networks share. `training/music` makes their weights."""

from pathlib import Path

from sinemod.dsp import Layers, Tensor

FOLDER = Path(__file__).with_name("weights")
TIME = 1
ACROSS = 2
"""The axes of a state, which is shaped (examples, frames, pitches or bands, features)."""


def trained(model: str) -> Layers:
    return Layers.load(FOLDER / f"{model}.npz")


def frame_summary(layers: Layers, name: str, state: Tensor) -> Tensor:
    """Sum up what each frame holds anywhere, in the light of the frames around it."""
    summary = layers.linear(name, layers.max_pool(state), state.shape[-1])
    return layers.residual(name, summary, [(TIME, 3), (TIME, 9), (TIME, 27)])

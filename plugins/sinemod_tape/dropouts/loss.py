"""A trained estimate of how much each band has lost at each moment, from the levels around it.

Tape that lifts off the head loses treble first and most (Wallace's spacing loss), smoothly, and
then gets it back. The network is a stack of dilated convolutions over time, which sees about a
second on either side.
"""

import numpy as np

from sinemod.dsp import Array, Layers, Tensor
from sinemod_tape.dropouts.powers import FINE_EDGES_HZ

CENTRES_HZ = np.sqrt(FINE_EDGES_HZ[1:] * FINE_EDGES_HZ[:-1])
BANDS = len(CENTRES_HZ)
DILATIONS = (1, 2, 4, 8, 16, 32, 64, 96, 24, 6, 2)  # frames
UNIT_DB = 10.0
"""The unit of the network's inputs and outputs."""
_WIDTH = 48  # of the network's state in each frame
_USUAL_FRAMES = 501  # two seconds
_RANGE_DB = 90.0  # further below the loudest band there is only the window's leakage


def features(powers: Array) -> Array:
    """Turn (channels, frames, bands) powers into the network's input, with four values a band.

    They are the band's level over its usual level, its level over its low level, the usual level
    itself, and how much higher the first of these is in the partner channel. Channels are paired in
    order, and one that is left over is its own partner.
    """
    level_db = 10 * np.log10(powers + np.float32(1e-12))
    loudest_db = _usual(level_db).max(axis=2, keepdims=True)
    level_db = np.maximum(level_db - loudest_db, np.float32(-_RANGE_DB))
    usual_db = _usual(level_db)
    # Every fourth frame tells as well as all.
    low_db = np.quantile(level_db[:, ::4], 0.1, axis=1, keepdims=True)

    over_usual = (level_db - usual_db) / np.float32(UNIT_DB)
    over_low = np.arcsinh((level_db - low_db) / np.float32(UNIT_DB)).astype(np.float32)
    usual = usual_db / np.float32(_RANGE_DB / 3) + 1  # from -2 to 1
    partner = np.minimum(np.arange(len(powers)) ^ 1, len(powers) - 1)
    return np.concatenate([over_usual, over_low, usual, over_usual[partner] - over_usual], axis=2)


def _usual(level_db: Array) -> Array:
    """Take the running mean, over two seconds, of (channels, frames, bands) levels."""
    half = _USUAL_FRAMES // 2
    padded = np.pad(level_db, ((0, 0), (half + 1, half), (0, 0)), "symmetric")
    sums = padded.cumsum(axis=1, dtype=np.float32)
    return (sums[:, _USUAL_FRAMES:] - sums[:, :-_USUAL_FRAMES]) / _USUAL_FRAMES


def estimate(layers: Layers, features: Tensor) -> tuple[Tensor, Tensor]:
    """Run the network on the `features` of some channels.

    Returns:
        The log odds of a loss, shaped (channels, frames), and the gain in dB that best makes it up,
        shaped (channels, frames, bands).
    """
    state = layers.linear("input", features, _WIDTH)
    for index, dilation in enumerate(DILATIONS):
        state = layers.residual_block(f"time{index}", state, 1, dilation)
    output = layers.linear("output", layers.relu(state), 1 + BANDS)
    return output[..., 0], UNIT_DB * output[..., 1:]

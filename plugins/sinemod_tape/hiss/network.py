"""The trained suppressor: the odds that each cell of each view is programme.

A convolutional U-Net over time and bands judges what kind of sound is where, from two seconds on
either side. That is the context of a small perceptron for each view, which judges single cells, and
so can shut the gaps between partials.

The U-Net, `forward_bands`, runs on `dsp.Layers`, and training runs the same code. The perceptron,
`forward_cells`, takes only its weights from there, and is a compiled loop. Training has a copy of
it in PyTorch, `training.layers.suppressor_cells`, and the two must be changed together.

The strings that name the layers are keys in the file of weights.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array, Layers, Tensor, vectors
from sinemod_tape.hiss.views import BAND_HZ, MIDDLE_FRAMES, SHORT_FRAMES

CELL_WIDTH = 16
"""The number of the perceptron's inputs, and of the features in each of its hidden layers."""
UNIT_ODDS = 3
"""The outputs' unit in nepers. An untrained network gives minus one, and so starts out shut."""

# The U-Net's features at the middle frames, and at the long ones.
_FAST_WIDTH = 48
_SLOW_WIDTH = 64
# `vectors` takes the length of a vector from that of this tuple, which numba knows as it compiles.
_LANES = (True,) * CELL_WIDTH
_ONE = np.float32(1)

# The axes of the U-Net's state, which is shaped (frames, bands, features).
_TIME = 0
_BANDS = 1


class _Convolution(NamedTuple):
    """A residual block that looks along one axis, `dilation` steps to either side."""

    axis: int
    dilation: int


class _BandMean:
    """A residual block that looks at the mean of all bands."""


_Blocks = Sequence[_Convolution | _BandMean]

_DOWN: _Blocks = (
    _Convolution(_TIME, 1),
    _Convolution(_BANDS, 1),
    _Convolution(_TIME, 2),
    _Convolution(_BANDS, 2),
)
_SLOW: _Blocks = (
    _Convolution(_TIME, 1),
    _Convolution(_BANDS, 1),
    _BandMean(),
    _Convolution(_TIME, 2),
    _Convolution(_BANDS, 3),
    _BandMean(),
    _Convolution(_TIME, 4),
    _Convolution(_BANDS, 9),
    _BandMean(),
    _Convolution(_TIME, 8),
    _Convolution(_BANDS, 2),
    _BandMean(),
    _Convolution(_TIME, 1),
    _Convolution(_BANDS, 1),
    _BandMean(),
)
_UP: _Blocks = (
    _BandMean(),
    _Convolution(_TIME, 3),
    _Convolution(_BANDS, 3),
    _Convolution(_TIME, 1),
    _Convolution(_BANDS, 1),
)


def forward_bands(layers: Layers, long: Array, middle: Array) -> list[Tensor]:
    """Turn the (frames, bands, features) at the long and the middle frames into context.

    Returns:
        The context of each view, from the longest, shaped (frames, bands, 1 + `CELL_WIDTH`).
    """
    long_frames, bands, _ = long.shape
    one_hot_bands = np.eye(bands, len(BAND_HZ), dtype=np.float32)
    place = layers.linear("place", one_hot_bands, _FAST_WIDTH)
    fast = layers.linear("middle", middle, _FAST_WIDTH) + place
    fast = _residual(layers, "down", fast, _DOWN)

    # Down to the long frames: each takes the features of its middle frames side by side.
    grouped = layers.relu(fast).reshape(long_frames, MIDDLE_FRAMES, bands, -1)
    grouped = grouped.swapaxes(1, 2).reshape(long_frames, bands, -1)
    slow = layers.linear("pool", grouped, _SLOW_WIDTH) + layers.linear("long", long, _SLOW_WIDTH)
    slow = layers.relu(_residual(layers, "slow", slow, _SLOW))

    fast = fast + _upsample(layers, "unpool", slow, MIDDLE_FRAMES, _FAST_WIDTH)
    fast = layers.relu(_residual(layers, "up", fast, _UP))
    context_width = 1 + CELL_WIDTH
    return [
        _upsample(layers, "long.told", slow, 1, context_width),
        _upsample(layers, "middle.told", fast, 1, context_width),
        _upsample(layers, "short.told", fast, SHORT_FRAMES, context_width),
    ]


def _residual(layers: Layers, name: str, state: Tensor, blocks: _Blocks) -> Tensor:
    """Apply residual blocks in turn to a state shaped (frames, bands, features)."""
    for index, block in enumerate(blocks):
        if isinstance(block, _Convolution):
            state = layers.residual_block(f"{name}.{index}", state, block.axis, block.dilation)
        else:
            mean = layers.relu(state).mean(_BANDS)
            state = state + layers.linear(f"{name}.{index}", mean, state.shape[-1])[:, None]
    return state


def _upsample(layers: Layers, name: str, state: Tensor, factor: int, width: int) -> Tensor:
    """Map each frame of the state to `factor` frames of `width` features."""
    frames, bands, _ = state.shape
    split = layers.linear(name, state, factor * width).reshape(frames, bands, factor, width)
    return split.swapaxes(1, 2).reshape(frames * factor, bands, width)


def forward_cells(
    layers: Layers, view: str, features: Array, context: Array, spreading: Array
) -> Array:
    """Turn (features, frames, cells) and their bands' context into (frames, cells) log odds.

    This is a perceptron with two hidden layers. The context is interpolated from bands to cells by
    the matrix `spreading`. Its first value adds to the output, and the rest to the first layer.
    The perceptron runs for every cell, so it is one fused loop.
    """
    input_layer = np.vstack(layers.parameters(f"{view}.input", CELL_WIDTH, CELL_WIDTH))
    hidden_layer = np.vstack(layers.parameters(f"{view}.hidden", CELL_WIDTH, CELL_WIDTH))
    weights = vectors.aligned(np.array([input_layer, hidden_layer]))
    output_weights, output_bias = layers.parameters(f"{view}.output", CELL_WIDTH, 1)
    hidden = vectors.aligned(np.empty((2, features.shape[2], CELL_WIDTH), np.float32))
    odds = np.empty_like(features[0])
    _perceptron(features, context, spreading, weights, output_weights.ravel(), hidden, odds)
    return UNIT_ODDS * (odds + (output_bias - 1))


@dsp.loop
def _perceptron(
    features: Array,
    context: Array,
    spreading: Array,
    weights: Array,
    output_weights: Array,
    hidden: Array,
    odds: Array,
) -> None:
    """Fill `odds` with the perceptron's output for each cell, without its last bias.

    `weights` has a matrix for each hidden layer, with the bias as its last row. `hidden` is scratch
    space for those layers in one frame, shaped (2, cells, `CELL_WIDTH`).
    """
    for frame in range(len(odds)):
        out = odds[frame]
        # The output and the first layer start from the context of the cell's two bands.
        band = 0
        for cell in range(len(out)):
            while not spreading[band, cell]:
                band += 1
            below = context[frame, band]
            above = context[frame, min(band + 1, len(spreading) - 1)]
            share = spreading[band, cell]
            out[cell] = share * below[0] + (_ONE - share) * above[0]
            mix = vectors.zeros(_LANES)
            mix = vectors.multiply_add(share, vectors.load(below[1:], _LANES), mix)
            mix = vectors.multiply_add(_ONE - share, vectors.load(above[1:], _LANES), mix)
            vectors.store(mix, hidden[0, cell])
            vectors.store(vectors.zeros(_LANES), hidden[1, cell])
        _add_layer(features[:, frame].T, weights[0], hidden[0])
        _add_layer(hidden[0], weights[1], hidden[1])
        for cell in range(len(out)):
            last_hidden = vectors.load(hidden[1, cell], _LANES)
            out[cell] += vectors.dot(last_hidden, vectors.load(output_weights, _LANES))


@dsp.subroutine
def _add_layer(values: Array, weights: Array, out: Array) -> None:
    """Add an affine map of each row of `values` to `out`, and apply a ReLU."""
    bias = vectors.load(weights[-1], _LANES)
    for first in range(0, len(out), 2):  # two rows share the loading of the weights
        second = np.uintp(min(first + 1, len(out) - 1))
        first_sum = vectors.add(vectors.load(out[first], _LANES), bias)
        second_sum = vectors.add(vectors.load(out[second], _LANES), bias)
        for k in range(CELL_WIDTH):
            weight = vectors.load(weights[k], _LANES)
            first_sum = vectors.multiply_add(values[first, k], weight, first_sum)
            second_sum = vectors.multiply_add(values[second, k], weight, second_sum)
        vectors.store(vectors.relu(first_sum), out[first])
        vectors.store(vectors.relu(second_sum), out[second])

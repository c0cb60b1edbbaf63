"""The trained suppressor: the odds that each cell of each view is programme.

A convolutional U-Net over time and bands judges what kind of sound is where, from two seconds on
either side. That is the context of a small perceptron for each view, which judges single cells, and
so can shut the gaps between partials.
"""

from collections.abc import Sequence

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array, Layers, Tensor, vectors
from sinemod_tape.hiss.views import BAND_HZ, MIDDLE_FRAMES, SHORT_FRAMES

TIME = 0
BANDS = 1
ALL_BANDS = 2
"""What a block looks along. The first two are the axes of a state, which is shaped (frames, bands, features)."""
Blocks = Sequence[tuple[int, int]]
"""For each, that and its dilation."""

# Features at the middle frames, at the long ones, and in a cell.
_FAST_WIDTH = 48
_SLOW_WIDTH = 64
CELL_WIDTH = 16
# Of the outputs, in nepers. An untrained network gives minus one unit, and so starts out shut.
UNIT_ODDS = 3
_LANES = (True,) * CELL_WIDTH
_ONE = np.float32(1)
_DOWN: Blocks = ((TIME, 1), (BANDS, 1), (TIME, 2), (BANDS, 2))
_SLOW: Blocks = [
    block
    for frames, bands in ((1, 1), (2, 3), (4, 9), (8, 2), (1, 1))
    for block in ((TIME, frames), (BANDS, bands), (ALL_BANDS, 0))
]
_UP: Blocks = ((ALL_BANDS, 0), (TIME, 3), (BANDS, 3), (TIME, 1), (BANDS, 1))


def forward_cells(
    layers: Layers, view: str, features: Array, context: Array, spreading: Array
) -> Array:
    """Turn (features, frames, cells), and the context of their bands, into log odds shaped (frames, cells).

    This is a perceptron with two hidden layers: the context's first value adds to its output, and
    the rest to its first layer. It runs for every cell, so it is one fused loop; training has it as
    plain layers.
    """
    hidden_layers = [
        np.vstack(layers.parameters(f"{view}.{n}", CELL_WIDTH, CELL_WIDTH))
        for n in ("input", "hidden")
    ]
    weight, bias = layers.parameters(f"{view}.output", CELL_WIDTH, 1)
    hidden = np.empty((2, features.shape[2], CELL_WIDTH), np.float32)
    odds = np.empty_like(features[0])
    weights = vectors.aligned(np.array(hidden_layers))
    _perceptron(
        features, context, spreading, weights, weight.ravel(), vectors.aligned(hidden), odds
    )
    return UNIT_ODDS * (odds + (bias - 1))


def forward_bands(layers: Layers, long: Array, middle: Array) -> list[Tensor]:
    """Turn the features at the long and the middle frames into each view's context, shaped (frames, bands, ...)."""
    frames, bands, _ = long.shape
    place = layers.linear("place", np.eye(bands, len(BAND_HZ), dtype=np.float32), _FAST_WIDTH)
    fast = _residual(layers, "down", layers.linear("middle", middle, _FAST_WIDTH) + place, _DOWN)

    grouped = (
        layers.relu(fast)
        .reshape(frames, MIDDLE_FRAMES, bands, -1)
        .swapaxes(1, 2)
        .reshape(frames, bands, -1)
    )
    slow = layers.linear("pool", grouped, _SLOW_WIDTH) + layers.linear("long", long, _SLOW_WIDTH)
    slow = layers.relu(_residual(layers, "slow", slow, _SLOW))

    fast = fast + _upsample(layers, "unpool", slow, MIDDLE_FRAMES, _FAST_WIDTH)
    fast = layers.relu(_residual(layers, "up", fast, _UP))
    return [
        _upsample(layers, f"{name}.told", state, parts, CELL_WIDTH + 1)
        for name, state, parts in (
            ("long", slow, 1),
            ("middle", fast, 1),
            ("short", fast, SHORT_FRAMES),
        )
    ]


def _residual(layers: Layers, name: str, state: Tensor, blocks: Blocks) -> Tensor:
    for index, (axis, dilation) in enumerate(blocks):
        if axis == ALL_BANDS:
            mean = layers.relu(state).mean(BANDS)
            state = state + layers.linear(f"{name}.{index}", mean, state.shape[-1])[:, None]
        else:
            state = layers.residual_block(f"{name}.{index}", state, axis, dilation)
    return state


def _upsample(layers: Layers, name: str, state: Tensor, parts: int, width: int) -> Tensor:
    """Upsample the state in time, to `parts` frames for each of its own."""
    frames, bands, _ = state.shape
    split = layers.linear(name, state, parts * width).reshape(frames, bands, parts, width)
    return split.swapaxes(1, 2).reshape(frames * parts, bands, width)


@dsp.loop
def _perceptron(
    features: Array,
    context: Array,
    spreading: Array,
    weights: Array,
    last: Array,
    hidden: Array,
    odds: Array,
) -> None:
    """Run the perceptron on each cell, between its two bands. Each layer of `weights` has its bias as a last row."""
    for frame in range(len(odds)):
        band = 0
        out = odds[frame]
        for cell in range(len(out)):
            while not spreading[band, cell]:
                band += 1
            below = context[frame, band]
            above = context[frame, min(band + 1, len(spreading) - 1)]
            share = spreading[band, cell]
            out[cell] = share * below[0] + (_ONE - share) * above[0]
            offset = vectors.multiply_add(
                share, vectors.load(below[1:], _LANES), vectors.zeros(_LANES)
            )
            vectors.store(
                vectors.multiply_add(_ONE - share, vectors.load(above[1:], _LANES), offset),
                hidden[0, cell],
            )
            vectors.store(vectors.zeros(_LANES), hidden[1, cell])
        _add_layer(features[:, frame].T, weights[0], hidden[0])
        _add_layer(hidden[0], weights[1], hidden[1])
        for cell in range(len(out)):
            out[cell] += vectors.dot(
                vectors.load(hidden[1, cell], _LANES), vectors.load(last, _LANES)
            )


@dsp.subroutine
def _add_layer(values: Array, weights: Array, out: Array) -> None:
    """Add an affine map of each row to `out`, and apply a ReLU."""
    bias = vectors.load(weights[-1], _LANES)
    for a in range(0, len(out), 2):  # two rows share the loading of the weights
        b = np.uintp(min(a + 1, len(out) - 1))
        x = vectors.add(vectors.load(out[a], _LANES), bias)
        y = vectors.add(vectors.load(out[b], _LANES), bias)
        for k in range(CELL_WIDTH):
            weight = vectors.load(weights[k], _LANES)
            x = vectors.multiply_add(values[a, k], weight, x)
            y = vectors.multiply_add(values[b, k], weight, y)
        vectors.store(vectors.relu(x), out[a])
        vectors.store(vectors.relu(y), out[b])

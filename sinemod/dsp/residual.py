"""The residual block in which the trained models spend their time.

With BLAS, a convolution takes a product and a sum for each tap, and each passes through memory.
This loop keeps its sums in registers, and skips what the ReLU has made 0.
"""

import math

import numpy as np

from sinemod.dsp import vectors
from sinemod.dsp.jit import Array, loop

_WIDTHS = (16, 32, 48, 64)  # whole vectors, whose signs fit one word


def residual_block(state: Array, weights: Array, bias: Array, axis: int, dilation: int) -> Array:
    """Add to the state a convolution of its positive part along an axis.

    The convolution has three taps, `dilation` apart, and sees zeros beyond the ends. The state's
    last axis holds 16, 32, 48 or 64 features. `weights` is shaped (3 * features, features), with
    the rows of the earliest tap first.
    """
    width = state.shape[-1]
    if width not in _WIDTHS or bias.shape != (width,):
        raise ValueError(f"the state must have the bias's {len(bias)} features: 16, 32, 48 or 64")
    rows = np.ascontiguousarray(state, np.float32).reshape(-1, width)
    by_feature = vectors.aligned(weights.reshape(3, width, width).swapaxes(0, 1))
    stride = math.prod(state.shape[axis + 1 : -1])  # rows from one place on the axis to the next
    period = max(state.shape[axis] * stride, 1)  # rows until the axis begins again
    lanes = (True,) * width
    out = np.empty_like(rows)
    _residual_block(rows, by_feature, bias, dilation * stride, period, out, lanes)
    return out.reshape(state.shape)


@loop
def _residual_block(
    rows: Array,
    weights: Array,
    bias: Array,
    reach: int,
    period: int,
    out: Array,
    lanes: vectors.Lanes,
) -> None:
    """Add each row's part to its own output, and to the outputs `reach` rows before and after.

    No part leaves its `period` of rows. Only about a third of a row's features are positive, and
    the others add nothing. `weights` is shaped (features, taps, features).
    """
    for start in range(0, len(rows), period):
        source = rows[start : start + period]
        target = out[start : start + period]
        for n in range(len(source)):
            row = source[n]
            later = vectors.zeros(lanes)
            earlier = vectors.zeros(lanes)
            centre = vectors.add(vectors.load(row, lanes), vectors.load(bias, lanes))
            positive = vectors.positive_bits(vectors.load(row, lanes))
            while positive:
                k = vectors.lowest_bit(positive)
                positive &= positive - np.uint64(1)  # clears that bit
                later = vectors.multiply_add(row[k], vectors.load(weights[k, 0], lanes), later)
                centre = vectors.multiply_add(row[k], vectors.load(weights[k, 1], lanes), centre)
                earlier = vectors.multiply_add(row[k], vectors.load(weights[k, 2], lanes), earlier)
            # The first part to reach an output is stored, so `out` need not begin as zeros.
            if n + reach < len(source):
                vectors.store(later, target[n + reach])
            if n >= reach:
                centre = vectors.add(centre, vectors.load(target[n], lanes))
                earlier = vectors.add(earlier, vectors.load(target[n - reach], lanes))
                vectors.store(earlier, target[n - reach])
            vectors.store(centre, target[n])

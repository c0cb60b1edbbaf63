"""How much of a source its group holds."""

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array
from sinemod_music.arrays import LEAST_AMPLITUDE

SPAN_S = 1.0
"""Of the mean: about a word, so that a gain that follows it does not pump."""
Curve = tuple[tuple[float, ...], tuple[float, ...]]


def coverage(
    taken: Array,
    expected: Array,
    centres: range,
    rate: int,
    length: int,
    calibration: Curve = ((0, 1), (0, 1)),
) -> Array:
    """Return the coverage at `length` samples, from which the frames' `centres` are counted.

    If shares are probabilities, a source's `expected` power in a frame is the sum of
    `share * power`, and the sum of `share` times that was `taken`. Shares are surer than they
    should be, and the square of the ratio is nearer to what is measured on real stems.
    """
    hop = centres.step
    taken, expected = (
        dsp.smooth(power, int(SPAN_S * rate / hop) | 1) for power in (taken, expected)
    )
    ratio = ((taken + LEAST_AMPLITUDE) / (expected + LEAST_AMPLITUDE)) ** 2
    ratio = np.pad(np.interp(ratio, *calibration).astype(np.float32), 1, "edge")
    lines = ratio[:-1, None] + np.diff(ratio)[:, None] * (np.arange(hop, dtype=np.float32) / hop)
    return lines.ravel()[hop - centres.start :][:length]

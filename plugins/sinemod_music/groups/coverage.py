"""How much of a source its group holds.

If shares are probabilities, the power that a source is expected to have in a frame is the sum of
`share * power`, and the power that its group took is the sum of `share**2 * power`.
"""

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array
from sinemod_music.arrays import LEAST_AMPLITUDE

SPAN_S = 1.0
"""The length of the mean over frames: about a word, so that a gain that follows does not pump."""
Curve = tuple[tuple[float, ...], tuple[float, ...]]
"""The inputs and the outputs at the corners of a piecewise linear curve."""


def coverage(
    taken: Array,
    expected: Array,
    centres: range,
    rate: int,
    length: int,
    calibration: Curve = ((0, 1), (0, 1)),
) -> Array:
    """Return the share of its source that a group holds at each of `length` samples.

    Args:
        taken: The power that the group took in each frame.
        expected: The power that the source is expected to have in each frame.
        centres: The frames' centres, counted from the first of the samples.
        calibration: Maps the estimate to the result.
    """
    odd_frames = int(SPAN_S * rate / centres.step) | 1
    mean_taken = dsp.smooth(taken, odd_frames) + LEAST_AMPLITUDE
    mean_expected = dsp.smooth(expected, odd_frames) + LEAST_AMPLITUDE
    # Shares are surer than they should be, and the square is nearer to what real stems show.
    estimate = (mean_taken / mean_expected) ** 2
    calibrated = np.interp(estimate, *calibration).astype(np.float32)
    return _at_samples(calibrated, centres, length)


def _at_samples(by_frame: Array, centres: range, length: int) -> Array:
    """Interpolate linearly between frames, and hold the values for a hop beyond the outer ones."""
    hop = centres.step
    corners = np.pad(by_frame, 1, "edge")
    ramp = np.arange(hop, dtype=np.float32) / hop
    by_hop = corners[:-1, None] + np.diff(corners)[:, None] * ramp
    first = hop - centres.start  # the first ramp begins a hop before the first centre
    return by_hop.ravel()[first : first + length]

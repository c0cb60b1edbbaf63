"""Recursive filters. SciPy has them too, but `scipy.signal` takes over a second to import."""

from collections.abc import Sequence

import numpy as np

from sinemod.dsp.jit import Array, loop

# Less output is taken for 0, or silence would be filled with subnormal numbers, which are slow.
_LEAST_OUTPUT = 1e-30


def bilinear(
    numerator: Sequence[float], denominator: Sequence[float], corner_hz: float, rate: float
) -> Array:
    """Turn a second-order analogue filter into a section for `sosfilt`, by the bilinear transform.

    Each polynomial has three coefficients in falling powers of s / (2 pi `corner_hz`). The response
    is exact at the corner.

    Returns:
        b0, b1, b2, 1, a1 and a2.
    """
    k = np.tan(np.pi * corner_hz / rate)
    # s = (1 - 1/z) / (k (1 + 1/z)). Each row is a power of s, times the common denominator.
    powers = np.array([[1, -2, 1], [k, 0, -k], [k * k, 2 * k * k, k * k]])
    section = np.r_[numerator @ powers, denominator @ powers]
    return section / section[3]


def sosfilt(sections: Sequence[Array], samples: Array) -> Array:
    """Filter (samples, channels) audio with second-order sections in series, starting from rest.

    Returns:
        A float32 array of the same shape.

    >>> low_pass = bilinear((0, 0, 1), (1, 2**0.5, 1), 100, 8000)
    >>> round(float(sosfilt([low_pass], np.ones((800, 1)))[-1, 0]), 4)
    1.0
    """
    out = np.array(samples, np.float32, order="C")
    for section in sections:
        states = np.zeros((out.shape[1], 4))
        _biquad(np.asarray(section, float), states, out)
    return out


@loop
def _biquad(section: Array, states: Array, samples: Array) -> None:
    """Filter (samples, channels) audio in place, in direct form I.

    Each channel's state is its last two inputs and then its last two outputs, the later one first.
    """
    b0 = section[0]
    b1 = section[1]
    b2 = section[2]
    a1 = section[4]
    a2 = section[5]
    for n in range(len(samples)):
        for channel in range(len(states)):
            x = samples[n, channel]
            past = states[channel]
            y = b0 * x + b1 * past[0] + b2 * past[1] - a2 * past[3] - a1 * past[2]
            if abs(y) < _LEAST_OUTPUT:
                y = 0.0
            past[1] = past[0]
            past[0] = x
            past[3] = past[2]
            past[2] = y
            samples[n, channel] = y

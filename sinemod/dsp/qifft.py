"""The quadratically interpolated FFT: a parabola through the three dB magnitudes around a peak."""

import numpy as np

from sinemod.dsp.jit import Array


def parabola(below: Array, centre: Array, above: Array) -> tuple[Array, Array]:
    """The vertex of the parabola through values at -1, 0 and 1: its position and its height.

    >>> [float(value) for value in parabola(np.array(-2.25), np.array(-0.25), np.array(-0.25))]
    [0.5, 0.0]
    """
    bend = below - 2 * centre + above
    offset = 0.5 * (below - above) / np.where(bend == 0, -1, bend)
    return offset, centre - 0.25 * (below - above) * offset


def interpolation_bias(window: Array, fft_size: float, *, points: int = 129) -> tuple[Array, Array, Array]:
    """What the parabola makes of a lone sinusoid from 0 to half an FFT bin off a bin.

    Returns the offsets found, the true ones, and the excess of each height found, as a natural logarithm.
    """
    true = np.linspace(0, 0.5, points)
    time = np.arange(len(window)) - (len(window) - 1) / 2
    turns = np.exp(2j * np.pi * np.outer(true, time) / fft_size)
    shifted = window[:, None] * np.exp(-2j * np.pi * np.outer(time, (-1, 0, 1)) / fft_size)
    levels = np.log(np.abs(np.einsum("pt,tk->kp", turns, shifted)) / window.sum() + 1e-300)
    found, height = parabola(*levels)
    return found, true, height

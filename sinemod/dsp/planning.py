"""Choosing a window, its length and its zero-padding from what is to be measured."""

import math
from functools import cache
from typing import Literal

import numpy as np

from sinemod.dsp.qifft import interpolation_bias
from sinemod.dsp.windows import Window

ResolutionRule = Literal["main-lobe", "sharp"]


def window_length(window: Window, spacing_hz: float, rate: float, *, rule: ResolutionRule = "main-lobe") -> int:
    """The shortest window that resolves sinusoids `spacing_hz` apart; for harmonics, that is their fundamental.

    The `main-lobe` rule (K) keeps the main lobes wholly apart. The `sharp` rule (K*) keeps peak frequencies accurate.

    >>> window_length(Window("hamming"), 100, 44100), window_length(Window("hamming"), 100, 44100, rule="sharp")
    (1764, 980)
    """
    if not (spacing_hz > 0 and rate > 0):
        raise ValueError("the spacing and the rate must be above 0")
    bins = round(window.main_lobe_bins, 2) if rule == "main-lobe" else window.resolving_bins
    return math.ceil(bins * rate / spacing_hz - 1e-9)


@cache
def zero_padding(window: Window, *, bias_percent: float) -> float:
    """The least ratio of FFT size to window length that keeps the QIFFT's frequency bias within a percentage of a bin.

    >>> round(zero_padding(Window("hann"), bias_percent=0.1), 1)
    2.3
    """
    if not bias_percent >= 1e-4:
        raise ValueError("the bias must be at least 0.0001 % of a bin")
    samples = window.samples(127)

    def suffices(factor: float) -> bool:
        found, true, _ = interpolation_bias(samples, factor * len(samples), points=33)
        return bool(np.abs(found - true).max() / factor <= bias_percent / 100)

    low, high = 1.0, 64.0
    if suffices(low):
        return low
    while high - low > 0.005:
        middle = (low + high) / 2
        low, high = (low, middle) if suffices(middle) else (middle, high)
    return high

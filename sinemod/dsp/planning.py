"""Choosing a window, its length and its zero-padding from what is to be measured."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np

from sinemod.dsp.qifft import interpolation_bias
from sinemod.dsp.stft import fast_size
from sinemod.dsp.windows import Window

ResolutionRule = Literal["main-lobe", "sharp"]
_HANN = Window("hann")


def window_length(
    window: Window, spacing_hz: float, rate: float, *, rule: ResolutionRule = "main-lobe"
) -> int:
    """Find the shortest window that resolves sinusoids `spacing_hz` apart; for harmonics, that is their fundamental.

    The `main-lobe` rule (K) keeps the main lobes wholly apart. The `sharp` rule (K*) keeps peak
    frequencies accurate.

    Returns:
        The length in samples.

    >>> window_length(Window("hamming"), 100, 44100), window_length(Window("hamming"), 100, 44100, rule="sharp")
    (1764, 980)
    """
    if not (spacing_hz > 0 and rate > 0):
        raise ValueError("the spacing and the rate must be above 0")
    bins = round(window.main_lobe_bins, 2) if rule == "main-lobe" else window.resolving_bins
    # A length that is whole may come out just above it.
    return math.ceil(bins * rate / spacing_hz - 1e-9)


@cache
def zero_padding(window: Window, *, bias_percent: float) -> float:
    """Find the least ratio of FFT size to window length that keeps the QIFFT's frequency bias within this % of a bin.

    >>> round(zero_padding(Window("hann"), bias_percent=0.1), 1)
    2.3
    """
    if not bias_percent >= 1e-4:  # which a padding of 64 achieves
        raise ValueError("the bias must be at least 0.0001 % of a bin")
    # The bias barely depends on the length, and is smooth over half a bin.
    samples = window.samples(127)

    def suffices(factor: float) -> bool:
        found, true, _ = interpolation_bias(samples, factor * len(samples), points=33)
        return bool(np.abs(found - true).max() / factor <= bias_percent / 100)

    return 1.0 if suffices(1.0) else _least(suffices, 1.0, 64.0, tolerance=0.005)


def _least(holds: Callable[[float], bool], low: float, high: float, tolerance: float) -> float:
    """Find the least value for which something holds, from above, by bisection."""
    while high - low > tolerance:
        middle = (low + high) / 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high


def audible_bias_hz(frequency_hz: float) -> float:
    """Return about half the just-noticeable error of frequency: 1 Hz up to 1 kHz, and 0.1 % above."""
    return max(1.0, frequency_hz / 1000)


def window_for_floor(floor_db: float) -> Window:
    """Choose the window with the narrowest main lobe whose side lobes all lie below a level, in dB under the peak.

    >>> window_for_floor(-40).name, window_for_floor(-70).name
    ('hamming', 'kaiser')
    """
    # Far below the rounding of 24 bits, and within reach of a beta of 30.
    if not abs(floor_db) <= 180:
        raise ValueError("the floor must be within 180 dB of the peak")
    beta = _least(
        lambda beta: Window("kaiser", beta).side_lobe_db <= -abs(floor_db),
        0.01,
        30.0,
        tolerance=0.01,
    )
    named = [
        Window(name) for name in ("rectangular", "hann", "hamming", "blackman", "blackman-harris")
    ]
    fitting = [window for window in named if window.side_lobe_db <= -abs(floor_db)]
    fitting.append(Window("kaiser", math.ceil(100 * beta) / 100))
    # A window with a name is worth a main lobe that is a little wider.
    return min(
        fitting, key=lambda window: window.main_lobe_bins + (0.1 if window.name == "kaiser" else 0)
    )


@dataclass(frozen=True)
class Plan:
    """A window, and its length and the FFT size in samples."""

    window: Window
    length: int
    fft_size: int
    zero_padding: float
    """The least factor that would do; the FFT size is the next quick one."""


def plan(
    resolution_hz: float,
    rate: float,
    *,
    window: Window = _HANN,
    rule: ResolutionRule = "sharp",
    bias_percent: float = 0.5,
    bias_hz: float | None = None,
) -> Plan:
    """Choose the odd window length and the FFT size for a resolution and a bias; `bias_hz` overrides `bias_percent`.

    Returns:
        The window, both sizes in samples, and the least zero-padding factor that would do.

    >>> choice = plan(20, 48000, bias_hz=audible_bias_hz(440))
    >>> choice.length, choice.fft_size
    (5665, 5760)
    """
    length = window_length(window, resolution_hz, rate, rule=rule) | 1
    factor = zero_padding(
        window, bias_percent=bias_percent if bias_hz is None else 100 * bias_hz * length / rate
    )
    return Plan(window, length, fast_size(length * factor), factor)

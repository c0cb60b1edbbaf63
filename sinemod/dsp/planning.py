"""Choosing a window, its length and its zero-padding from what is to be measured."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np

from sinemod.dsp.qifft import interpolation_bias
from sinemod.dsp.stft import fast_size
from sinemod.dsp.windows import Window, WindowName

ResolutionRule = Literal["main-lobe", "sharp"]
_HANN = Window("hann")

_MOST_PADDING = 64.0
_LEAST_BIAS_PERCENT = 1e-4  # which that padding achieves
# The bias barely depends on the window's length, and is smooth over half a bin.
_BIAS_WINDOW_LENGTH = 127
_BIAS_POINTS = 33

_MOST_KAISER_BETA = 30.0
_DEEPEST_FLOOR_DB = 180  # far below the rounding of 24 bits, and within reach of that beta
_FIXED_WINDOWS: tuple[WindowName, ...] = (
    "rectangular",
    "hann",
    "hamming",
    "blackman",
    "blackman-harris",
)
_KAISER_PENALTY_BINS = 0.1  # a window with no parameter is worth a main lobe that much wider


def window_length(
    window: Window, spacing_hz: float, rate: float, *, rule: ResolutionRule = "main-lobe"
) -> int:
    """Find the shortest window that resolves sinusoids `spacing_hz` apart.

    For harmonics, the spacing is their fundamental. The `main-lobe` rule (K) keeps the main lobes
    wholly apart. The `sharp` rule (K*) keeps peak frequencies accurate.

    Returns:
        The length in samples.

    >>> window_length(Window("hamming"), 100, 44100)
    1764
    >>> window_length(Window("hamming"), 100, 44100, rule="sharp")
    980
    """
    if not (spacing_hz > 0 and rate > 0):
        raise ValueError("the spacing and the rate must be above 0")
    bins = round(window.main_lobe_bins, 2) if rule == "main-lobe" else window.resolving_bins
    # Rounding may put a length that is whole just above itself.
    return math.ceil(bins * rate / spacing_hz - 1e-9)


@cache
def zero_padding(window: Window, *, bias_percent: float) -> float:
    """Find the least zero-padding that keeps the QIFFT's frequency bias within a % of a bin.

    The zero-padding is the ratio of the FFT size to the window's length.

    >>> round(zero_padding(Window("hann"), bias_percent=0.1), 1)
    2.3
    """
    if not bias_percent >= _LEAST_BIAS_PERCENT:
        raise ValueError(f"the bias must be at least {_LEAST_BIAS_PERCENT} % of a bin")
    samples = window.samples(_BIAS_WINDOW_LENGTH)

    def suffices(factor: float) -> bool:
        measured, true, _ = interpolation_bias(samples, factor * len(samples), points=_BIAS_POINTS)
        return bool(np.abs(measured - true).max() / factor <= bias_percent / 100)

    if suffices(1.0):
        return 1.0
    return _least_sufficient(suffices, 1.0, _MOST_PADDING, tolerance=0.005)


def _least_sufficient(
    suffices: Callable[[float], bool], low: float, high: float, tolerance: float
) -> float:
    """Find the least value that suffices, by bisection. The result errs on the high side."""
    while high - low > tolerance:
        middle = (low + high) / 2
        if suffices(middle):
            high = middle
        else:
            low = middle
    return high


def audible_bias_hz(frequency_hz: float) -> float:
    """Return about half the just-noticeable error of frequency: 1 Hz up to 1 kHz, 0.1 % above."""
    return max(1.0, frequency_hz / 1000)


def window_for_floor(floor_db: float) -> Window:
    """Choose the window with the narrowest main lobe whose side lobes all lie below a level.

    The level is in dB under the peak, with either sign.

    >>> window_for_floor(-40).name, window_for_floor(-70).name
    ('hamming', 'kaiser')
    """
    if not abs(floor_db) <= _DEEPEST_FLOOR_DB:
        raise ValueError(f"the floor must be within {_DEEPEST_FLOOR_DB} dB of the peak")

    def suffices(window: Window) -> bool:
        return window.side_lobe_db <= -abs(floor_db)

    def beta_suffices(beta: float) -> bool:
        return suffices(Window("kaiser", beta))

    def cost_bins(window: Window) -> float:
        return window.main_lobe_bins + (_KAISER_PENALTY_BINS if window.name == "kaiser" else 0)

    beta = _least_sufficient(beta_suffices, 0.01, _MOST_KAISER_BETA, tolerance=0.01)
    candidates = [Window(name) for name in _FIXED_WINDOWS if suffices(Window(name))]
    candidates.append(Window("kaiser", math.ceil(100 * beta) / 100))
    return min(candidates, key=cost_bins)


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
    """Choose the odd window length and the FFT size for a resolution and a frequency bias.

    `bias_percent` is in percent of a bin, and `bias_hz` overrides it.

    Returns:
        The window, both sizes in samples, and the least zero-padding factor that would do.

    >>> choice = plan(20, 48000, bias_hz=audible_bias_hz(440))
    >>> choice.length, choice.fft_size
    (5665, 5760)
    """
    length = window_length(window, resolution_hz, rate, rule=rule)
    if length % 2 == 0:
        length += 1
    if bias_hz is not None:
        bias_percent = 100 * bias_hz * length / rate
    factor = zero_padding(window, bias_percent=bias_percent)
    return Plan(window, length, fast_size(length * factor), factor)

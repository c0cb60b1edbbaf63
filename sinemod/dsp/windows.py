"""Analysis windows."""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Literal

import numpy as np

from sinemod.dsp.jit import Array

WindowName = Literal[
    "rectangular",
    "hann",
    "hamming",
    "blackman",
    "blackman-harris",
    "kaiser",
    "chebyshev",
    "gaussian",
    "hann-poisson",
]

_COSINE_TERMS = {
    "rectangular": (1.0,),
    "hann": (0.5, 0.5),
    "blackman": (0.42, 0.5, 0.08),
    "blackman-harris": (0.35875, 0.48829, 0.14128, 0.01168),
}
_USUAL_SHAPES = {
    "hamming": 0.54,
    "kaiser": 8.0,
    "chebyshev": 80.0,
    "gaussian": 3.5,
    "hann-poisson": 2.0,
}
# K*, the least spacing in bins at which peak frequencies stay accurate (Abe and Smith, 2004).
# Blackman's is often printed as 2.02, inside its main lobe; the rule that gives these three gives
# 3.03.
_SHARP_SPACINGS = {("rectangular", None): 1.44, ("hamming", 0.54): 2.22, ("hann", None): 2.36}
# Of the window whose transform is measured.
_STUDY_LENGTH = 511
_STUDY_PADDING = 256
_WIDEST_LOBE_BINS = 32  # from a main lobe's centre to its edge
_LOBE_EDGE_DB = -40  # where the main lobe is taken to end if the transform has no minimum
_LARGEST_SHAPE = 200  # which makes a window a mere spike


@dataclass(frozen=True)
class Window:
    """A window of any length.

    Widths are in bins of the unpadded transform, `rate / length` Hz each.

    Args:
        name: The family.
        shape: For `hamming`, the constant term (0.54), which makes it the generalised Hamming
            window. For `kaiser`, beta (8). For `chebyshev`, the side lobes' depth in dB (80). For
            `gaussian`, the standard deviations from centre to edge (3.5). For `hann-poisson`, the
            exponential decay from centre to edge (2).

    >>> round(Window("hann").main_lobe_bins, 1), round(Window("hann").side_lobe_db, 1)
    (4.0, -31.5)
    """

    name: WindowName = "hann"
    shape: float | None = None

    def __post_init__(self) -> None:
        names = _COSINE_TERMS | _USUAL_SHAPES
        if self.name not in names:
            raise ValueError(f"unknown window '{self.name}'; choose from {', '.join(names)}")
        if self.shape is None:
            object.__setattr__(self, "shape", _USUAL_SHAPES.get(self.name))
        elif self.name not in _USUAL_SHAPES:
            raise ValueError(f"the {self.name} window has no shape parameter")
        elif not _is_valid_shape(self.name, self.shape):
            raise ValueError(f"{self.shape} is no shape for the {self.name} window")

    def samples(self, length: int) -> Array:
        """Return the symmetric window, peaking at 1.

        Its ends lie half a sample outside the first and last values.
        """
        position = (np.arange(length) - (length - 1) / 2) / (length / 2)
        shape = self.shape or 0.0
        match self.name:
            case "kaiser":
                return np.i0(shape * np.sqrt(1 - position**2)) / np.i0(shape)
            case "chebyshev":
                from scipy.signal.windows import chebwin  # slow to import, and seldom needed

                return chebwin(length, shape)
            case "gaussian":
                return np.exp(-0.5 * (shape * position) ** 2)
            case "hann-poisson":
                return np.cos(np.pi * position / 2) ** 2 * np.exp(-shape * np.abs(position))
        terms = _COSINE_TERMS.get(self.name, (shape, 1 - shape))  # the default is Hamming's
        return np.cos(np.pi * np.outer(position, np.arange(len(terms)))) @ np.array(terms)

    @cached_property
    def main_lobe_bins(self) -> float:
        """K, the width between the first minima, or 40 dB down if the transform only falls."""
        return 2 * _main_lobe_edge(self) / _STUDY_PADDING

    @cached_property
    def side_lobe_db(self) -> float:
        """The highest level outside the main lobe."""
        return float(_response_db(self)[_main_lobe_edge(self) :].max())

    @cached_property
    def resolving_bins(self) -> float:
        """K*, the least spacing at which two sinusoids are measured accurately.

        For windows without a published figure it is the top of the first side lobe, where a
        neighbour adds no slope.
        """
        if (self.name, self.shape) in _SHARP_SPACINGS:
            return _SHARP_SPACINGS[self.name, self.shape]
        edge = _main_lobe_edge(self)
        falling = np.diff(_response_db(self)[edge:]) < 0
        return float(edge + np.argmax(falling)) / _STUDY_PADDING


@lru_cache(maxsize=16)
def hann(length: int) -> Array:
    """Return `numpy.hanning`, read-only and cached, since a long window costs more than an FFT."""
    window = np.hanning(length)
    window.flags.writeable = False
    return window


def _is_valid_shape(name: WindowName, shape: float) -> bool:
    if name == "hamming":
        return 0.5 <= shape <= 1  # from Hann's window to the rectangular one
    return 0 < shape <= _LARGEST_SHAPE


@cache
def _response_db(window: Window) -> Array:
    """Return the window's transform in dB below its peak, at `_STUDY_PADDING` points a bin."""
    response = np.abs(np.fft.rfft(window.samples(_STUDY_LENGTH), _STUDY_LENGTH * _STUDY_PADDING))
    return 20 * np.log10(response / response[0] + 1e-15)


def _main_lobe_edge(window: Window) -> int:
    """Return the index in `_response_db` at which the main lobe ends."""
    response_db = _response_db(window)
    rising = np.diff(response_db[: _WIDEST_LOBE_BINS * _STUDY_PADDING]) > 0
    if rising.any():
        return int(np.argmax(rising))
    return int(np.argmax(response_db < _LOBE_EDGE_DB))

"""Changes the sample rate by a whole factor, so that sound without treble is analysed and made at a lower one."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sinemod.dsp.jit import Array, loop

# Of the band that decimation leaves; the rest is for the filter to fall in, which keeps it short.
_USABLE = 0.83
_STOP_BAND_DB = 90.0  # further down than any peak is sought by default
_BLOCK = 32  # samples that one row of a matrix product interpolates
# Samples: a filter whose length is a multiple of this leaves no remainder for scalar code.
_VECTOR = 16


def decimation_factor(bandwidth: float, period: int) -> int:
    """Find the largest divisor of `period` by which audio can be decimated, and keep `bandwidth` of its spectrum.

    >>> decimation_factor(5000 / 22050, 882)
    3
    """
    return max(
        factor for factor in range(1, max(int(_USABLE / bandwidth), 1) + 1) if period % factor == 0
    )


@lru_cache(maxsize=16)
def low_pass(factor: int, bandwidth: float) -> Array:
    """Design the anti-aliasing filter, by Kaiser's window method. Its centre is tap `len(taps) // 2`.

    Aliases may fall above `bandwidth`, so the transition band lies evenly around the new Nyquist
    frequency.
    """
    transition_rad = 2 * np.pi * (1 / factor - bandwidth)
    # Kaiser's formulas for the length and for beta.
    length = (_STOP_BAND_DB - 7.95) / (2.285 * transition_rad) + 2
    beta = 0.1102 * (_STOP_BAND_DB - 8.7)
    half = _VECTOR // 2 * math.ceil(length / _VECTOR)
    taps = np.r_[0, np.sinc(np.arange(1 - half, half) / factor) * np.kaiser(2 * half - 1, beta)]
    return (taps / taps.sum()).astype(np.float32)


def decimate(rows: Array, taps: Array, factor: int) -> Array:
    """Take every `factor`-th value of float32 (channels, samples) audio under a filter that lies wholly inside."""
    out = np.empty((len(rows), (rows.shape[1] - len(taps)) // factor + 1), np.float32)
    _filter(rows, taps, factor, out)
    return out


def made_at_lower_rate(
    make: Callable[[int, int], Array], start: int, stop: int, factor: int
) -> Array:
    """Make samples `start` up to `stop`, shaped (channels, samples), of a sound that may be decimated by `factor`.

    `make` gives every `factor`-th sample in that shape, between two samples that are counted at the
    lower rate.
    """
    if factor == 1:
        return make(start, stop)
    taps = low_pass(factor, _USABLE / factor)
    lead = math.ceil(len(taps) / 2 / factor)
    rows = make(start // factor - lead, stop // factor + 1 + lead)
    distance = (
        np.arange(_BLOCK * factor)
        - factor * (np.arange(_BLOCK + 2 * lead)[:, None] - lead)
        + len(taps) // 2
    )
    toeplitz = np.where(
        (distance >= 0) & (distance < len(taps)), factor * taps.take(distance, mode="clip"), 0
    )
    blocks = sliding_window_view(np.pad(rows, ((0, 0), (0, _BLOCK))), len(toeplitz), axis=1)[
        :, ::_BLOCK
    ]
    return (np.ascontiguousarray(blocks) @ toeplitz).reshape(len(rows), -1)[:, start % factor :][
        :, : stop - start
    ]


@loop
def _filter(rows: Array, taps: Array, factor: int, out: Array) -> None:
    last = out.shape[1] - 1
    for channel in range(len(rows)):
        for n in range(0, last + 1, 2):  # two sums share the loading of the taps
            following = min(n + 1, last)
            now = rows[channel, n * factor :]
            then = rows[channel, following * factor :]
            first = second = np.float32(0)
            for k in range(len(taps)):
                first += taps[k] * now[k]
                second += taps[k] * then[k]
            out[channel, n] = first
            out[channel, following] = second

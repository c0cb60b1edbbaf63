"""Changes the sample rate by a whole factor.

Sound without treble is analysed and synthesised faster at a lower rate.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sinemod.dsp.jit import Array, loop

# Of the band that decimation leaves; the rest is for the filter to fall in, which keeps it short.
_USABLE_SHARE = 0.83
_STOP_BAND_DB = 90.0  # further down than any peak is sought by default
_BLOCK_SAMPLES = 32  # at the lower rate: as many as one row of a matrix product interpolates
# A filter whose length is a multiple of this leaves no remainder for scalar code.
_VECTOR_TAPS = 16


def decimation_factor(bandwidth: float, period: int) -> int:
    """Find the largest factor of decimation that divides `period` and keeps `bandwidth`.

    `bandwidth` is a share of the spectrum, counted from 0 Hz, and `period` is in samples.

    >>> decimation_factor(5000 / 22050, 882)
    3
    """
    largest = max(int(_USABLE_SHARE / bandwidth), 1)
    return max(factor for factor in range(1, largest + 1) if period % factor == 0)


@lru_cache(maxsize=16)
def low_pass(factor: int, bandwidth: float) -> Array:
    """Design the anti-aliasing filter, by Kaiser's window method.

    Its centre is tap `len(taps) // 2`. Aliases may fall above `bandwidth`, so the transition band
    lies evenly around the new Nyquist frequency.
    """
    transition_rad = 2 * np.pi * (1 / factor - bandwidth)
    # Kaiser's formulas for the length and for beta.
    length = (_STOP_BAND_DB - 7.95) / (2.285 * transition_rad) + 2
    beta = 0.1102 * (_STOP_BAND_DB - 8.7)
    half = _VECTOR_TAPS // 2 * math.ceil(length / _VECTOR_TAPS)
    symmetric = np.sinc(np.arange(1 - half, half) / factor) * np.kaiser(2 * half - 1, beta)
    taps = np.r_[0, symmetric]  # the zero fills the last vector
    return (taps / taps.sum()).astype(np.float32)


def decimate(rows: Array, taps: Array, factor: int) -> Array:
    """Filter float32 (channels, samples) audio, and keep every `factor`-th sample.

    Only samples for which the filter lies wholly inside the audio are returned.
    """
    count = (rows.shape[1] - len(taps)) // factor + 1
    out = np.empty((len(rows), count), np.float32)
    _filter(rows, taps, factor, out)
    return out


def synthesise_at_lower_rate(
    synthesise: Callable[[int, int], Array], start: int, stop: int, factor: int
) -> Array:
    """Synthesise a sound at a rate `factor` times lower, and interpolate it to the full rate.

    `synthesise(start, stop)` returns (channels, samples) audio between two samples that are counted
    at the lower rate.

    Returns:
        Samples `start` up to `stop` at the full rate, shaped (channels, samples).
    """
    if factor == 1:
        return synthesise(start, stop)
    taps = low_pass(factor, _USABLE_SHARE / factor)
    margin = math.ceil(len(taps) / 2 / factor)
    rows = synthesise(start // factor - margin, stop // factor + 1 + margin)

    matrix = _interpolation_matrix(taps, factor, margin)
    padded = np.pad(rows, ((0, 0), (0, _BLOCK_SAMPLES)))
    blocks = sliding_window_view(padded, len(matrix), axis=1)[:, ::_BLOCK_SAMPLES]
    interpolated = (np.ascontiguousarray(blocks) @ matrix).reshape(len(rows), -1)
    first = start % factor
    return interpolated[:, first : first + stop - start]


def _interpolation_matrix(taps: Array, factor: int, margin: int) -> Array:
    """Write the filter as a matrix that takes one block, with its margins, to the full rate."""
    input_places = factor * np.arange(-margin, _BLOCK_SAMPLES + margin)
    output_places = np.arange(_BLOCK_SAMPLES * factor)
    tap = output_places - input_places[:, None] + len(taps) // 2
    in_filter = (tap >= 0) & (tap < len(taps))
    return np.where(in_filter, factor * taps.take(tap, mode="clip"), 0)


@loop
def _filter(rows: Array, taps: Array, factor: int, out: Array) -> None:
    """Fill `out` two samples at a time, so that two sums share the loading of the taps."""
    last = out.shape[1] - 1
    for channel in range(len(rows)):
        for n in range(0, last + 1, 2):
            following = min(n + 1, last)
            first_input = rows[channel, n * factor :]
            second_input = rows[channel, following * factor :]
            first_sum = np.float32(0)
            second_sum = np.float32(0)
            for k in range(len(taps)):
                first_sum += taps[k] * first_input[k]
                second_sum += taps[k] * second_input[k]
            out[channel, n] = first_sum
            out[channel, following] = second_sum

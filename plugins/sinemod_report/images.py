"""Spectrograms as arrays, ready to be drawn."""

from collections.abc import Callable

import numpy as np

from sinemod import Audio, dsp
from sinemod.dsp import Array

LOW_HZ = 30.0
_ROWS, _COLUMNS = 300, 1000
_WINDOW_S = 0.046


def top_hz(rate: int) -> float:
    return min(rate / 2, 22_050)


def spectrogram_db(read: Callable[[int, int], Audio], start: int, stop: int, rate: int) -> Array:
    """Rows on a logarithmic axis from `LOW_HZ` up. Each column is one frame, so an hour costs as much as a minute."""
    size = dsp.fast_size(_WINDOW_S * rate)
    window, power = np.hanning(size) * 4 / size, np.zeros((_COLUMNS, size + 1))
    for row, centre in zip(power, np.linspace(start, stop, _COLUMNS).astype(int), strict=True):
        first = max(start, min(centre - size // 2, stop - size))
        samples = read(first, min(first + size, stop)).samples
        (frame,) = next(dsp.spectra(samples, window, range(size // 2, size // 2 + 1), 2 * size))
        row[:] = np.square(np.abs(frame)).mean(axis=0)
    edges = np.geomspace(LOW_HZ, top_hz(rate), _ROWS, endpoint=False) * 2 * size / rate
    return 10 * np.log10(
        np.maximum.reduceat(power[:, : int(edges[-1] * 1.02) + 1], np.rint(edges).astype(int), axis=1).T + 1e-16
    )

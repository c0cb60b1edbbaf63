"""Band-limited reading of a signal between its samples."""

from functools import lru_cache

import numpy as np

from sinemod.dsp.jit import Array, loop
from sinemod.dsp.prediction import extended

# Errors stay below -85 dB up to 0.9 of the Nyquist frequency.
_TAPS = 64
_PHASES = 512
_KAISER_BETA = 9.0
# A filter whose length is a multiple of this leaves no remainder for scalar code.
_VECTOR_TAPS = 16


def resample(samples: Array, positions: Array, *, bandwidth: float = 1.0) -> Array:
    """Read (samples, channels) audio at rising fractional positions, by sinc interpolation.

    `bandwidth` is the share of the spectrum to keep: positions that lie `s > 1` apart need `1 / s`,
    or they alias.

    Returns:
        A float32 row for each position. Beyond the ends, the audio is continued by linear
        prediction.

    >>> tone = np.cos(0.3 * np.arange(200))[:, None]
    >>> bool(abs(resample(tone, np.array([100.5]))[0, 0] - np.cos(0.3 * 100.5)) < 1e-4)
    True
    """
    out = np.empty((len(positions), samples.shape[1]), np.float32)
    if not len(positions):
        return out
    # Rounded, so that a speed that barely differs finds the same table in the cache.
    table = _sinc_table(round(min(bandwidth, 1.0), 3))
    length = table.shape[1]
    taps_before = length // 2 - 1
    start = min(int(np.floor(positions[0])) - taps_before, len(samples))
    stop = max(int(positions[-1]), 0) + length
    rows = extended(samples, start, stop)
    _interpolate(rows, positions - start - taps_before, table, np.empty_like(table[0]), out)
    return out


@lru_cache(maxsize=8)
def _sinc_table(bandwidth: float) -> Array:
    """Make a polyphase filter: a row of Kaiser-windowed sinc for each of `_PHASES + 1` delays."""
    # A tenth of a vector may lack, so that a bandwidth just below 1 costs no more.
    vectors = int(np.ceil(_TAPS / _VECTOR_TAPS / bandwidth - 0.1))
    half = _VECTOR_TAPS // 2 * vectors
    distance = np.arange(1 - half, half + 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (distance / half) ** 2)) / np.i0(_KAISER_BETA)
    return (bandwidth * np.sinc(bandwidth * distance) * window).astype(np.float32)


@loop
def _interpolate(rows: Array, starts: Array, table: Array, taps: Array, out: Array) -> None:
    """Filter the rows from each fractional start, with `taps` blended from two of the table's."""
    for n in range(len(starts)):
        first = int(starts[n])
        phase = (starts[n] - first) * _PHASES
        below = table[int(phase)]
        above = table[int(phase) + 1]
        blend = np.float32(phase - int(phase))
        for k in range(len(taps)):
            taps[k] = below[k] + blend * (above[k] - below[k])
        for channel in range(len(rows)):
            source = rows[channel, first:]
            total = np.float32(0)
            for k in range(len(taps)):
                total += taps[k] * source[k]
            out[n, channel] = total

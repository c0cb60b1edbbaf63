"""Band-limited reading of a signal between its samples."""

from functools import lru_cache

import numpy as np

from sinemod.dsp.jit import Array, loop
from sinemod.dsp.prediction import extended

# Errors stay below -85 dB up to 0.9 of the Nyquist frequency.
_TAPS = 64
_PHASES = 512
_KAISER_BETA = 9.0


def resample(samples: Array, positions: Array, *, bandwidth: float = 1.0) -> Array:
    """Read (samples, channels) audio at rising fractional positions, as float32, by windowed-sinc interpolation.

    `bandwidth` is the share of the spectrum to keep: positions that lie `s > 1` apart need `1 / s`,
    or they alias.

    Returns:
        One row for each position. What lies beyond the ends is continued by linear prediction.

    >>> tone = np.cos(0.3 * np.arange(200))[:, None]
    >>> bool(abs(resample(tone, np.array([100.5]))[0, 0] - np.cos(0.3 * 100.5)) < 1e-4)
    True
    """
    out = np.empty((len(positions), samples.shape[1]), np.float32)
    if len(positions):
        # So that a speed that barely differs finds the same table.
        table = _sinc_table(round(min(bandwidth, 1.0), 3))
        start = min(int(np.floor(positions[0])) - table.shape[1] // 2 + 1, len(samples))
        rows = extended(samples, start, max(int(positions[-1]), 0) + table.shape[1])
        _interpolate(
            rows, positions - start - (table.shape[1] // 2 - 1), table, np.empty_like(table[0]), out
        )
    return out


@lru_cache(maxsize=8)
def _sinc_table(bandwidth: float) -> Array:
    """Make a polyphase filter: a Kaiser-windowed sinc for each of `_PHASES + 1` fractional delays."""
    # Multiples of 16 taps leave nothing to scalar code. A few may lack, so that a bandwidth just
    # below 1 costs no more.
    half = 8 * int(np.ceil(_TAPS / 16 / bandwidth - 0.1))
    distance = np.arange(1 - half, half + 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (distance / half) ** 2)) / np.i0(_KAISER_BETA)
    return (bandwidth * np.sinc(bandwidth * distance) * window).astype(np.float32)


@loop
def _interpolate(rows: Array, starts: Array, table: Array, taps: Array, out: Array) -> None:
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

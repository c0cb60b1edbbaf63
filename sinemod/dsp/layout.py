"""Between (samples, channels), as files have audio, and (channels, samples), as loops want it.

NumPy is several times slower at this, because its innermost loop would be over the few channels.
"""

import numpy as np

from sinemod.dsp.jit import Array, loop


def interleaved(rows: Array) -> Array:
    """Return a float32 (channels, samples) array as (samples, channels)."""
    if len(rows) != 2:
        return np.ascontiguousarray(rows.T)
    samples = np.empty(rows.shape[::-1], np.float32)
    _interleave(rows[0], rows[1], samples.reshape(-1))
    return samples


def copy_to_rows(samples: Array, rows: Array) -> None:
    """Copy (samples, channels) audio into contiguous float32 rows, shaped (channels, samples)."""
    if len(rows) == 2 and samples.dtype == np.float32 and samples.flags.c_contiguous:
        pairs = samples.reshape(-1).view()
        pairs.flags.writeable = False  # so that one compiled version serves read-only arrays too
        _deinterleave(pairs, rows[0], rows[1])
    else:
        for row, channel in zip(rows, samples.T, strict=True):
            row[:] = channel


@loop
def _interleave(left: Array, right: Array, pairs: Array) -> None:
    for n in range(len(left)):
        pairs[2 * n] = left[n]
        pairs[2 * n + 1] = right[n]


@loop
def _deinterleave(pairs: Array, left: Array, right: Array) -> None:
    for n in range(len(left)):
        left[n] = pairs[2 * n]
        right[n] = pairs[2 * n + 1]

"""Short-time Fourier analysis and resynthesis, in batches that fit the cache."""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from sinemod.dsp.jit import Array, kernel
from sinemod.dsp.prediction import extended

_BATCH_VALUES = 1 << 18


def spectra(samples: Array, window: Array, centres: range, fft_size: int) -> Iterator[Array]:
    """Zero-phase spectra of (samples, channels) audio, in complex64 batches shaped (frames, channels, bins).

    Sample `len(window) // 2` of the window lies on each centre, and phases refer to it. Frames may pass the ends.
    """
    if not centres:
        return
    start = centres[0] - len(window) // 2
    rows = extended(samples, start, start + (len(centres) - 1) * centres.step + len(window))
    window = window.astype(np.float32)
    count = 4 * max(1, _BATCH_VALUES // (4 * fft_size * len(rows)))  # the FFT takes four frames at a time
    frames = np.zeros((min(count, len(centres)), len(rows), fft_size), np.float32)
    for first in range(0, len(centres), count):
        batch = frames[: len(centres) - first]
        _fill_frames(rows, window, first * centres.step, centres.step, batch)
        yield fft.rfft(batch)


def overlap_add(batch: Array, window: Array, centres: range, out: Array) -> None:
    """The way back from `spectra`: add each frame's windowed inverse transform to `out`, shaped (channels, samples).

    The FFT size must be even.
    """
    first = centres.start - len(window) // 2
    _add_frames(fft.irfft(batch), window.astype(np.float32, copy=False), first, centres.step, out)


def fast_size(least: float) -> int:
    """The smallest even FFT size from `least` up that is quick to transform."""
    return 2 * fft.next_fast_len(max(1, int(np.ceil(least / 2))), real=True)


@kernel
def _fill_frames(rows: Array, window: Array, start: int, hop: int, frames: Array) -> None:
    half = len(window) // 2
    early, late = window[:half], window[half:]
    for frame in range(len(frames)):
        for channel in range(len(rows)):
            source, target = rows[channel, start + frame * hop :], frames[frame, channel]
            _multiply(source[half:], late, target)
            _multiply(source, early, target[len(target) - half :])


@kernel
def _multiply(source: Array, window: Array, target: Array) -> None:
    for n in range(len(window)):
        target[n] = source[n] * window[n]


@kernel
def _add_frames(frames: Array, window: Array, start: int, hop: int, out: Array) -> None:
    half = len(window) // 2
    for frame in range(len(frames)):
        for channel in range(len(out)):
            source, at = frames[frame, channel], start + frame * hop
            _accumulate(source[len(source) - half :], window[:half], out[channel], at)
            _accumulate(source, window[half:], out[channel], at + half)


@kernel
def _accumulate(source: Array, window: Array, row: Array, at: int) -> None:
    low, high = max(0, -at), min(len(window), len(row) - at)
    if low < high:
        source, window, target = source[low:high], window[low:high], row[at + low : at + high]
        for n in range(high - low):
            target[n] += source[n] * window[n]

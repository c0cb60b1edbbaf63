"""Short-time Fourier analysis and resynthesis, in batches that fit the cache."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from sinemod.dsp.decimation import decimate, decimation_factor, low_pass
from sinemod.dsp.jit import Array, loop, subroutine
from sinemod.dsp.prediction import extended

_BATCH_SAMPLES = 1 << 17  # with their spectra they take 1 MB, and so stay near the processor
# Pocketfft transforms this many frames at a time, and any that are left over one by one.
_FFT_LANES = 4


def spectra(
    samples: Array, window: Array, centres: range, fft_size: int, *, bandwidth: float = 1.0
) -> Iterator[Array]:
    """Take the zero-phase short-time Fourier transform of (samples, channels) audio.

    Sample `len(window) // 2` of the window lies on each centre, and phases refer to it. Frames may
    pass the ends.

    `bandwidth` is the share of the spectrum that is needed. The bins above it may then be wrong or
    missing, because the audio is decimated first, by the `decimation_factor` that divides both the
    hop and the FFT size.

    Yields:
        A few frames at a time, as complex64 shaped (frames, channels, bins).
    """
    if not centres:
        return
    factor = decimation_factor(bandwidth, math.gcd(centres.step, fft_size))
    window = _decimated_window(window, factor)
    start = centres[0] - len(window) // 2 * factor
    stop = start + (len(centres) - 1) * centres.step + (len(window) - 1) * factor + 1
    if factor == 1:
        rows = extended(samples, start, stop)
    else:
        taps = low_pass(factor, bandwidth)
        margin = len(taps) // 2
        rows = decimate(extended(samples, start - margin, stop + margin), taps, factor)

    hop = centres.step // factor
    size = fft_size // factor
    # NumPy stays in float32 only for a transform that divides by the size.
    window = (window * size).astype(np.float32)
    count = batch_frames(size, len(rows))
    frames = np.zeros((min(count, len(centres)), len(rows), size), np.float32)
    for first in range(0, len(centres), count):
        batch = frames[: len(centres) - first]
        _fill_frames(rows, window, first * hop, hop, batch)
        yield np.fft.rfft(batch, norm="forward")


def overlap_add(batch: Array, window: Array, centres: range, out: Array) -> None:
    """Undo `spectra`: add each frame's windowed inverse transform to `out`.

    `batch` is shaped (frames, channels, bins), and `out` (channels, samples). The FFT size must be
    even.
    """
    start = centres.start - len(window) // 2
    frames = np.fft.irfft(batch)
    _add_frames(frames, window.astype(np.float32, copy=False), start, centres.step, out)


def batch_frames(fft_size: int, channels: int) -> int:
    """Return how many frames to transform at a time."""
    return _FFT_LANES * max(1, _BATCH_SAMPLES // (_FFT_LANES * fft_size * channels))


def power(spectrum: Array) -> Array:
    """Return the squared magnitudes of complex values.

    >>> power(np.array([3 + 4j])).tolist()
    [25.0]
    """
    magnitude = np.abs(spectrum)
    return np.square(magnitude, out=magnitude)


@lru_cache(maxsize=256)
def fast_size(least: float) -> int:
    """Find the smallest quick FFT size from `least` up: even, and with no prime factor above 5.

    >>> fast_size(1001)
    1024
    """
    half = max(1, math.ceil(least / 2))
    sizes = []
    for threes in range(half.bit_length()):
        for fives in range(half.bit_length() // 2 + 1):
            odd_part = 3**threes * 5**fives
            # The fewest doublings that take the odd part to `half` or beyond.
            twos = ((half - 1) // odd_part).bit_length()
            sizes.append(2 * odd_part * 2**twos)
    return min(sizes)


def _decimated_window(window: Array, factor: int) -> Array:
    """Return a window for decimated audio, with the same centre and the same sum."""
    if factor == 1:
        return window
    centre = len(window) // 2
    # A zero gives an even window as many samples after its centre as before.
    centred = window if len(window) % 2 else np.r_[window, 0]
    thinned = centred[centre % factor :: factor]
    return thinned * (window.sum() / thinned.sum())


@loop
def _fill_frames(rows: Array, window: Array, start: int, hop: int, frames: Array) -> None:
    """Window the frames for zero phase: each one's later half goes first, its earlier half last."""
    half = len(window) // 2
    early = window[:half]
    late = window[half:]
    for frame in range(len(frames)):
        for channel in range(len(rows)):
            source = rows[channel, start + frame * hop :]
            target = frames[frame, channel]
            _multiply(source[half:], late, target)
            _multiply(source, early, target[len(target) - half :])


@subroutine
def _multiply(source: Array, window: Array, target: Array) -> None:
    for n in range(len(window)):
        target[n] = source[n] * window[n]


@loop
def _add_frames(frames: Array, window: Array, start: int, hop: int, out: Array) -> None:
    """Put the halves of each zero-phase frame back in order, window them, and add them to `out`."""
    half = len(window) // 2
    for frame in range(len(frames)):
        for channel in range(len(out)):
            source = frames[frame, channel]
            at = start + frame * hop
            _accumulate(source[len(source) - half :], window[:half], out[channel], at)
            _accumulate(source, window[half:], out[channel], at + half)


@subroutine
def _accumulate(source: Array, window: Array, row: Array, at: int) -> None:
    """Add the windowed source to the row from sample `at` on, as far as it lies inside."""
    low = max(0, -at)
    high = min(len(window), len(row) - at)
    if low < high:
        source = source[low:high]
        window = window[low:high]
        target = row[at + low : at + high]
        for n in range(high - low):
            target[n] += source[n] * window[n]

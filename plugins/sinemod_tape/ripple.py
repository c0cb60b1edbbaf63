"""A spectrum's fine structure, by which two moments are found to hold the same partials."""

from itertools import islice

import numpy as np

from sinemod import Audio, dsp
from sinemod.dsp import Array

WINDOW_S = 0.046
"""Of the spectra that are compared: long enough to part the notes of a chord, and shorter than a note."""


def ripple(magnitude: Array) -> Array:
    """Take the envelope from each of the (frames, bins) magnitude spectra. Square roots let weak partials count too."""
    roots = np.sqrt(magnitude)
    return roots - dsp.smooth(roots, 1, 25)  # about 500 Hz, which is wider than partials lie apart


def likeness(samples: Array, start: int, stop: int, rate: int) -> float:
    """Compare the partials just before and just after a stretch of one channel: 1 for the same, 0 for others."""
    size = dsp.fast_size(WINDOW_S * rate)
    frames = np.array([samples[start - size : start], samples[stop : stop + size]]) * dsp.hann(size)
    before, after = ripple(np.abs(np.fft.rfft(frames))[:, : round(3000 * WINDOW_S)])
    return float(before @ after / (np.linalg.norm(before) * np.linalg.norm(after) + dsp.TINY))


def has_partials(audio: Audio) -> bool:
    """Tell whether partials last from one window to the next, in some of a few places. In rain or surf none do."""
    size = dsp.fast_size(WINDOW_S * audio.rate)
    places = range(size, len(audio.samples) - size, 8 * size)
    excerpts = (audio.samples[at - size : at + size].sum(axis=1) for at in places)
    alike = (True for own in excerpts if likeness(own, size, size, audio.rate) > 0.45)
    return any(islice(alike, 2, None))  # chance may give one or two

"""A spectrum's fine structure, by which two moments are found to hold the same partials."""

import numpy as np

from sinemod import Audio, dsp
from sinemod.dsp import Array

WINDOW_S = 0.046
"""The window of the spectra: long enough to part the notes of a chord, and shorter than a note."""
_ENVELOPE_BINS = 25  # about 500 Hz, which is wider than partials lie apart
_COMPARED_BELOW_HZ = 3000
# Audio has partials if they last at this many places, with this likeness. Chance may give one or
# two such places.
_FEWEST_PLACES = 3
_LASTING_LIKENESS = 0.45


def ripple(magnitude: Array) -> Array:
    """Take the envelope out of each magnitude spectrum, in an array shaped (frames, bins).

    That is done on square roots, which let weak partials count too.
    """
    roots = np.sqrt(magnitude)
    return roots - dsp.smooth(roots, 1, _ENVELOPE_BINS)


def likeness(samples: Array, start: int, stop: int, rate: int) -> float:
    """Compare the partials just before and just after a stretch of one channel.

    Returns:
        The correlation of their ripples: 1 for the same partials, and about 0 for unrelated ones.
    """
    size = dsp.fast_size(WINDOW_S * rate)
    frames = np.array([samples[start - size : start], samples[stop : stop + size]]) * dsp.hann(size)
    bins = round(_COMPARED_BELOW_HZ * WINDOW_S)
    before, after = ripple(np.abs(np.fft.rfft(frames))[:, :bins])
    return float(before @ after / (np.linalg.norm(before) * np.linalg.norm(after) + dsp.TINY))


def has_partials(audio: Audio) -> bool:
    """Tell whether partials last from one window to the next at a few places.

    In rain or surf none do.
    """
    size = dsp.fast_size(WINDOW_S * audio.rate)
    places = 0
    for centre in range(size, len(audio.samples) - size, 8 * size):
        two_windows = audio.samples[centre - size : centre + size].sum(axis=1)
        if likeness(two_windows, size, size, audio.rate) > _LASTING_LIKENESS:
            places += 1
            if places == _FEWEST_PLACES:
                return True
    return False

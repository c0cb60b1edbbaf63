"""Pitch salience by harmonic summation: how well each possible fundamental explains a frame.

On a logarithmic axis of frequency, harmonic n lies the same distance above every fundamental. So
the salience of all candidates is a weighted sum of shifted copies of one spectrum:

    salience(f) = sum over n of 0.88^n * (A(n f) - 0.8 * A((n - 1/2) f))

`A` is the peaks' weighted amplitude, and n runs from 1 to 15. What a candidate owes to a source
above the range is then taken off. The weights and limits are empirical.
"""

from typing import NamedTuple

import numpy as np

from sinemod import Partials, Peaks, dsp
from sinemod.dsp import Array
from sinemod_music.tracks import waver_cents

TOP_HZ = 5500.0
"""The highest peak that counts. Higher ones are mostly cymbals and consonants."""
STEP_CENTS = 15.0
"""The distance between candidates, and between the cells of the logarithmic spectrum."""

_HARMONICS = np.arange(1, 16)
_DECAY = 0.88  # of a harmonic's vote, from each to the next
# A peak halfway between harmonics counts against a candidate by this share of a harmonic's vote,
# since the fundamental is then an octave lower.
_HALFWAY = 0.8
_TOLERANCE_CELLS = 11  # over which a peak is spread: 75 cents to either side
_BASS_HZ = 140.0  # the corner of a rough equal-loudness filter
# A peak that glides by this share of its frequency in a second, or more, gets the whole bonus.
_FULL_GLIDE = 0.3
_GLIDE_BONUS = 0.3
_SUNG_CENTS = 15.0  # a track whose pitch has this standard deviation, or more, counts double
_WAVER_S = 0.15  # over which that is measured: about a cycle of vibrato
_RIVALS_HZ = 1100.0  # if the range ends below this, sources above it are looked for up to here
_SUBHARMONICS = np.arange(2, 9)  # of such a source, which borrow its salience
_BORROWED = 0.7  # the share that they borrow, before the decay of its vote as their harmonic


class Salience(NamedTuple):
    hz: Array
    """The candidate fundamentals."""
    strength: Array
    """Shaped (frames, candidates), and never below 0."""


def audible_amplitude(peaks: Peaks) -> Array:
    """Return the peaks' amplitudes, with the bass turned down as the ear turns it down."""
    return peaks.amplitude / (1 + (_BASS_HZ / peaks.frequency_hz) ** 2)


def harmonic_salience(partials: Partials, min_hz: float, max_hz: float, *, solo: bool) -> Salience:
    """Sum the harmonics of each candidate. The fundamental itself need not be among them.

    Tracks that glide count for more. Unless the line is `solo`, and so has no accompaniment, so do
    tracks that waver as a voice's do.
    """
    range_count = int(_cells(max_hz / min_hz)) + 1
    all_count = int(_cells(max(max_hz, _RIVALS_HZ) / min_hz)) + 1  # with the rivals above it

    # The lowest vote is from half the fundamental, so the spectrum begins an octave below min_hz.
    ratios = np.r_[_HARMONICS, _HARMONICS - 0.5]
    shifts = np.rint(_cells(2 * ratios)).astype(int)
    votes = np.r_[_DECAY**_HARMONICS, -_HALFWAY * _DECAY**_HARMONICS].astype(np.float32)
    weight = _peak_weights(partials, solo=solo)
    spectrum = _log_spectrum(partials, weight, min_hz / 2, cells=all_count + shifts.max())

    strength = np.zeros((len(spectrum), all_count), np.float32)
    for shift, vote in zip(shifts, votes, strict=True):
        strength += vote * spectrum[:, shift : shift + all_count]
    strength = np.maximum(strength - _borrowed_from_above(strength, range_count), 0)
    hz = min_hz * 2 ** (np.arange(range_count) * STEP_CENTS / 1200)
    return Salience(hz, strength[:, :range_count])


def _peak_weights(partials: Partials, *, solo: bool) -> Array:
    """Weigh each peak by its audible amplitude, and more if it glides or wavers as a voice does."""
    glide = np.minimum(np.abs(partials.slope_hz_s) / partials.frequency_hz / _FULL_GLIDE, 1)
    weight = audible_amplitude(partials) * (1 + _GLIDE_BONUS * glide)
    if not solo:
        weight *= 1 + np.minimum(waver_cents(partials, _WAVER_S) / _SUNG_CENTS, 1)
    return weight


def _log_spectrum(peaks: Peaks, weight: Array, lowest_hz: float, cells: int) -> Array:
    """Spread the peaks' weights over a logarithmic axis of frequency, shaped (frames, cells)."""
    frames = peaks.grid.frames
    place = _cells(peaks.frequency_hz / lowest_hz)
    used = (place >= 0) & (place < cells - 1) & (peaks.frequency_hz < TOP_HZ)
    weight = weight[used]

    # With the frames laid end to end, each peak is shared between the two cells beside it.
    frame = peaks.frame[used] - frames.start
    cell, fraction = np.divmod(place[used] + frame * cells, 1)
    cell = cell.astype(int)
    shares = np.r_[weight * (1 - fraction), weight * fraction]
    sums = np.bincount(np.r_[cell, cell + 1], shares, len(frames) * cells)
    return dsp.smooth(sums.reshape(len(frames), cells), frames=1, bins=_TOLERANCE_CELLS)


def _borrowed_from_above(strength: Array, range_count: int) -> Array:
    """Estimate the salience that each candidate owes to a source above the range.

    Such a source must not come back into the range as its own subharmonic. `strength` and the
    result are shaped (frames, candidates), and the first `range_count` candidates are in the range.
    """
    borrowed = np.zeros_like(strength)
    shifts = np.rint(_cells(_SUBHARMONICS)).astype(int)
    for number, shift in zip(_SUBHARMONICS, shifts, strict=True):
        # A candidate borrows from the rival that lies `shift` cells above it.
        first_rival = max(range_count, shift)
        rivals = strength[:, first_rival:]
        first = first_rival - shift
        subharmonics = borrowed[:, first : first + rivals.shape[1]]  # a view, which is written to
        np.maximum(subharmonics, _BORROWED * _DECAY ** (number - 1) * rivals, out=subharmonics)
    return borrowed


def _cells(ratio: Array | float) -> Array:
    """Convert a ratio of frequencies to a distance in cells."""
    return np.asarray(np.log2(ratio) * 1200 / STEP_CENTS)

"""Pitch salience by harmonic summation: how well each possible fundamental explains a frame's peaks."""

from typing import NamedTuple

import numpy as np

from sinemod import Partials, Peaks, dsp
from sinemod.dsp import Array
from sinemod_music.tracks import waver_cents

TOP_HZ = 5500.0
"""Higher peaks are mostly cymbals and consonants."""
STEP_CENTS = 15.0
"""Between candidates."""
_DECAY = 0.88  # of a harmonic's vote, from each to the next
# A peak halfway between harmonics counts against: the fundamental is then an octave lower.
_HALFWAY = 0.8
_BASS_HZ = 140.0  # the corner of a rough equal-loudness filter
_RIVALS_HZ = 1100.0  # up to which sources above the range are looked for
# A track that wavers by this much over a cycle of vibrato counts double.
_WAVER_S = 0.15
_SUNG_CENTS = 15.0
# The ratios at which a source above the range would come back into it.
_SUBHARMONICS = np.arange(2, 9)
_BORROWED = 0.7  # about how much of its salience it then lends, beyond the decay


class Salience(NamedTuple):
    hz: Array
    strength: Array
    """Shaped (frames, candidates)."""


def audible(peaks: Peaks) -> Array:
    """Return the peaks' amplitudes, with the bass turned down as the ear turns it down."""
    return peaks.amplitude / (1 + (_BASS_HZ / peaks.frequency_hz) ** 2)


def salience(peaks: Peaks, min_hz: float, max_hz: float, *, solo: bool) -> Salience:
    """Sum the harmonics of each candidate. The fundamental itself need not be among them.

    Unless the line is `solo`, tracks that waver as a voice's do count for more than those that hold
    still.
    """
    numbers = np.arange(1, 16)
    # The axis begins an octave below min_hz.
    shifts = np.rint(_steps(np.r_[numbers, numbers - 0.5] * 2)).astype(int)
    votes = np.r_[_DECAY**numbers, -_HALFWAY * _DECAY**numbers].astype(np.float32)
    wanted, candidates = (
        int(_steps(top_hz / min_hz)) + 1 for top_hz in (max_hz, max(max_hz, _RIVALS_HZ))
    )
    frames = len(peaks.grid.frames)
    width = candidates + shifts.max()

    place = _steps(2 * peaks.frequency_hz / min_hz)
    glide = np.minimum(np.abs(peaks.slope_hz_s) / peaks.frequency_hz / 0.3, 1)
    # A peak that glides by 30 % a second counts 30 % more.
    weight = audible(peaks) * (1 + 0.3 * glide)
    if isinstance(peaks, Partials) and not solo:
        weight *= 1 + np.minimum(waver_cents(peaks, _WAVER_S) / _SUNG_CENTS, 1)
    used = (place >= 0) & (place < width - 1) & (peaks.frequency_hz < TOP_HZ)
    cell, fraction = np.divmod(
        place[used] + (peaks.frame[used] - peaks.grid.frames.start) * width, 1
    )
    cell = cell.astype(int)
    weight = weight[used]
    axis = np.bincount(
        np.r_[cell, cell + 1], np.r_[weight * (1 - fraction), weight * fraction], frames * width
    )

    axis = dsp.smooth(axis.reshape(frames, width), 1, 11)  # a tolerance of 75 cents
    strength = np.zeros((frames, candidates), np.float32)
    for shift, vote in zip(shifts, votes, strict=True):
        strength += vote * axis[:, shift : shift + candidates]
    # A source above the range must not come back into it as its own subharmonic.
    borrowed = np.zeros_like(strength)
    for number, shift in zip(
        _SUBHARMONICS, np.rint(_steps(_SUBHARMONICS)).astype(int), strict=True
    ):
        rivals = strength[:, max(wanted, shift) :]
        echo = borrowed[:, max(wanted - shift, 0) :][:, : rivals.shape[1]]
        np.maximum(echo, _BORROWED * _DECAY ** (number - 1) * rivals, out=echo)
    hz = min_hz * 2 ** (np.arange(wanted) * STEP_CENTS / 1200)
    return Salience(hz, np.maximum(strength - borrowed, 0)[:, :wanted])


def _steps(ratio: Array | float) -> Array:
    return np.asarray(np.log2(ratio) * 1200 / STEP_CENTS)

"""Notes frame by frame, and how loud their harmonics are where several notes share them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from sinemod import Notes, dsp
from sinemod.dsp import Array
from sinemod_music.arrays import ranges

HARMONICS = 48
"""How many harmonics a note may claim."""
# A note is heard this long before its onset and after its offset.
_ATTACK_S = 0.04
_RELEASE_S = 0.08
_LEAST_PRESENCE = 0.01  # so that a note has a claim in its first and last frames too
# The amplitudes that are expected of a note's harmonics before they are observed.
_ENVELOPE = np.arange(1, HARMONICS + 1.0) ** -0.5
_PASSES = 2  # of sharing out and smoothing
_SMOOTHED_HARMONICS = 5  # the width of the mean across a note's harmonics
_LEAST_TRUST = 1e-3  # keeps that mean defined where a note has no share of any of them
# The weight of a harmonic's share in its amplitude. Its neighbours have the remainder.
_SELF_WEIGHT = 0.6


@dataclass(frozen=True, eq=False)
class NoteFrames:
    """Notes with one row for each frame of each note. Each field is shaped (rows,)."""

    frame: Array
    source: Array
    frequency_hz: Array
    presence: Array
    """Rises to about 1 through the attack, and falls through the release."""

    @classmethod
    def of(cls, notes: Notes, time_s: Array) -> Self:
        """Spread the notes over the frames that lie at `time_s`."""
        begin_s = notes.onset_s - _ATTACK_S
        end_s = notes.offset_s + _RELEASE_S
        note, frame = ranges(np.searchsorted(time_s, begin_s), np.searchsorted(time_s, end_s))
        from_edge_s = np.minimum(time_s[frame] - begin_s[note], end_s[note] - time_s[frame])
        presence = np.minimum(from_edge_s / (_ATTACK_S + _RELEASE_S), 1) + _LEAST_PRESENCE
        return cls(frame, notes.source[note].astype(int), notes.frequency_hz[note], presence)

    def amplitudes(self, observed: Array, share_out: Callable[[Array], Array]) -> Array:
        """Estimate each note's part of the amplitudes at its harmonics, by spectral smoothness.

        In turn, what is observed is shared out by the estimates so far, and each note's part is
        smoothed across its harmonics. All arrays are shaped (rows, HARMONICS).

        Args:
            observed: The amplitude of the mix at each harmonic.
            share_out: Turns expected amplitudes into each harmonic's share of `observed`.
        """
        prior = self.presence[:, None] * _ENVELOPE
        expected = prior
        for _ in range(_PASSES):
            share = share_out(expected)
            flattened = observed * share / _ENVELOPE
            # A harmonic that stands alone tells most about its neighbours.
            trust = share**2 + _LEAST_TRUST
            weighted = dsp.smooth(flattened * trust, 1, _SMOOTHED_HARMONICS)
            neighbours = weighted / dsp.smooth(trust, 1, _SMOOTHED_HARMONICS)
            expected = prior * flattened**_SELF_WEIGHT * neighbours ** (1 - _SELF_WEIGHT)
        return expected

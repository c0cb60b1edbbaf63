"""Notes frame by frame, and how loud their harmonics are where several notes share them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from sinemod import Notes, dsp
from sinemod.dsp import Array
from sinemod_music.arrays import ranges

HARMONICS = 48
"""That a note may claim."""
# A note is heard this long before its onset and after its offset.
_ATTACK_S = 0.04
_RELEASE_S = 0.08
# How much of a harmonic's amplitude comes from its own share, and not from its neighbours.
_OWN = 0.6
_ENVELOPE = np.arange(1, HARMONICS + 1.0) ** -0.5  # what is expected of a note before it is heard


@dataclass(frozen=True, eq=False)
class NoteFrames:
    """Notes with one row for each frame of each."""

    frame: Array
    source: Array
    frequency_hz: Array
    presence: Array
    """Rises to 1 through the attack, and falls through the release."""

    @classmethod
    def of(cls, notes: Notes, time_s: Array) -> Self:
        begin_s = notes.onset_s - _ATTACK_S
        end_s = notes.offset_s + _RELEASE_S
        note, frame = ranges(np.searchsorted(time_s, begin_s), np.searchsorted(time_s, end_s))
        inside_s = np.minimum(time_s[frame] - begin_s[note], end_s[note] - time_s[frame])
        presence = np.minimum(inside_s / (_ATTACK_S + _RELEASE_S), 1) + 0.01
        return cls(frame, notes.source[note].astype(int), notes.frequency_hz[note], presence)

    def amplitudes(self, heard: Array, share_of: Callable[[Array], Array]) -> Array:
        """Estimate each row's own part of the amplitudes that are `heard` at its harmonics, by spectral smoothness.

        In turn, `share_of` shares out what is heard by the amplitudes so far, and each note's share
        is smoothed across its harmonics.
        """
        prior = self.presence[:, None] * _ENVELOPE
        expected = prior
        for _ in range(2):
            share = share_of(expected)
            own = heard * share / _ENVELOPE
            trust = share**2 + 1e-3  # a harmonic that stands alone tells most about its neighbours
            smooth = dsp.smooth(own * trust, 1, 5) / dsp.smooth(trust, 1, 5)
            expected = prior * own**_OWN * smooth ** (1 - _OWN)
        return expected

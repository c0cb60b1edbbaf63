"""Where a voice's harmonics lie in each frame, and how they linger in a room.

The models of the lead's shares were trained with these numbers, so a change needs new weights.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sinemod import Pitch, dsp
from sinemod.dsp import Array
from sinemod_music.arrays import moving_mean

ROOM_DECAY_S = 0.07
"""The time constant of the power in a room with a reverberation time of 1 s."""
HALL_DECAY_S = 0.3
"""The time constant of the power in a hall with a reverberation time of 4 s."""
_TRAIL_S = 1.3  # a trail is no longer, so that it is the same in any segment
_SURE_CONFIDENCES = (0.03, 0.97)  # beyond these the voice counts as surely absent, or present
_BESIDE_S = 0.5  # the span of the mean that finds the moments beside a note
_LEAP = 0.2  # of the pitch, in half a window: more is a new note, and no glide
_PITCH_ERROR = 0.001  # of the frequency, while the pitch is steady
_GLIDE_ERROR = 0.15  # of how far a harmonic glides in half a window
_MOST_SQUARED_MISS = 60  # further off, the Gaussian would be denormal, and slow

# For a place to be free of the voice, it must lie outside a wider Gaussian than that of
# `nearness`, and a doubtful voice counts for more. No place is ever quite occupied.
_FREE_VARIANCE = 1.5
_FREE_CAUTION = 1.2
_MOST_OCCUPIED = 0.95


@dataclass(frozen=True, eq=False)
class Comb:
    """A voice's pitch and presence. Each array is shaped (frames,)."""

    fundamental_hz: Array
    glide: Array
    """How fast the pitch moves, as a share of itself a second."""
    sounding: Array
    """How surely the voice sounds, from 0 to 1."""
    beside: Array
    """How surely the voice sounds now, or just before or after."""
    lingering: Array
    """The larger of `beside` and what a hall would still hold of the voice."""
    window_s: float
    """The length of the frames."""

    @classmethod
    def of(cls, pitch: Pitch, time_s: Array, hop_s: float, window_s: float) -> Self:
        """Read the pitch at the frames that lie at `time_s`."""
        now = pitch.at(time_s)
        now_hz = np.abs(now.frequency_hz)
        before_hz = np.abs(pitch.at(time_s - window_s / 4).frequency_hz)
        after_hz = np.abs(pitch.at(time_s + window_s / 4).frequency_hz)
        change = np.clip((after_hz - before_hz) / np.maximum(now_hz, 1), -_LEAP, _LEAP)
        glide = change / (window_s / 2)

        presence = np.interp(now.confidence, _SURE_CONFIDENCES, (0, 1))
        sounding = np.where(now_hz > 0, presence, 0)
        # At a note's edge the mean is a half, and doubling it makes that 1.
        beside = np.minimum(2 * moving_mean(sounding, _BESIDE_S, hop_s), 1)
        return cls(
            fundamental_hz=now_hz.astype(np.float32),
            glide=glide.astype(np.float32),
            sounding=sounding.astype(np.float32),
            beside=beside,
            lingering=np.maximum(beside, trail(sounding, hop_s, HALL_DECAY_S)),
            window_s=window_s,
        )

    def nearness(self, frame: Array, frequency_hz: Array) -> Array:
        """Return how near each frequency is to a harmonic in its frame, from 0 to 1.

        The measure is a Gaussian, which the pitch's error and its glide widen. The two arguments
        are broadcast against each other.
        """
        glide_error = np.float32(_GLIDE_ERROR * self.window_s / 2) * self.glide
        error = np.hypot(np.float32(_PITCH_ERROR), glide_error)
        _, miss = dsp.nearest_harmonic(frequency_hz, self.fundamental_hz[frame], error=error[frame])
        return np.exp(np.minimum(miss * miss, _MOST_SQUARED_MISS) / -2)


def free_of(sounding: Array, nearness: Array) -> Array:
    """Return how surely a place in time and frequency holds none of the voice, from 0 to 1."""
    widened = nearness ** np.float32(1 / _FREE_VARIANCE)
    occupied = np.minimum(_FREE_CAUTION * sounding, _MOST_OCCUPIED) * widened
    return np.square(np.square(1 - occupied))  # the fourth power


def trail(power: Array, hop_s: float, decay_s: float) -> Array:
    """Return, for each frame, the exponentially weighted mean of the frames before it.

    That is the power that a room with this time constant would still hold. Frames are the first
    axis.
    """
    decay = float(np.exp(-hop_s / decay_s))
    sums = np.zeros_like(power)
    sums[1:] = (1 - decay) * power[:-1]
    # Each pass doubles the number of frames that a sum covers.
    for doubling in range(int(np.log2(_TRAIL_S / hop_s))):
        covered = 2**doubling
        sums[covered:] += decay**covered * sums[:-covered]
    return sums

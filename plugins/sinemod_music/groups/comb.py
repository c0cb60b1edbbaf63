"""Where a voice's harmonics lie in each frame, and how they linger in a room."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sinemod import Pitch, dsp
from sinemod.dsp import Array
from sinemod_music.arrays import moving_mean

DECAYS_S = (0.07, 0.3)
"""The time constants of a room's power and of a hall's: reverberation times of 1 s and of 4 s."""
_TRAIL_S = 1.3  # a trail ends there, so that it is the same in any segment
_PITCH_ERROR = 0.001  # of the frequency, while the pitch is steady
_LEAP = 0.2  # of the pitch, in half a window: more is a new note, and no glide


@dataclass(frozen=True, eq=False)
class Comb:
    """A voice's pitch and presence, with one value for each frame."""

    fundamental_hz: Array
    glide: Array
    """How fast the pitch moves, as a share of itself a second."""
    sounding: Array
    """That the voice sounds, from 0 to 1."""
    beside: Array
    """That it sounds now, or just before or after."""
    lingering: Array
    """That it does that, or that its reverberation may."""
    window_s: float

    @classmethod
    def of(cls, pitch: Pitch, time_s: Array, hop_s: float, window_s: float) -> Self:
        shifted_s = (time_s - window_s / 4, time_s, time_s + window_s / 4)
        before, now, after = (np.abs(pitch.at(own).frequency_hz) for own in shifted_s)
        sounding = np.interp(pitch.at(time_s).confidence, (0.03, 0.97), (0, 1)) * (now > 0)
        beside = np.minimum(2 * moving_mean(sounding, 0.5, hop_s), 1)
        glide = np.clip((after - before) / np.maximum(now, 1), -_LEAP, _LEAP) / (window_s / 2)
        lingering = np.maximum(beside, trail(sounding, hop_s, DECAYS_S[-1]))
        single = np.float32
        return cls(
            now.astype(single),
            glide.astype(single),
            sounding.astype(single),
            beside,
            lingering,
            window_s,
        )

    def nearness(self, frame: Array, frequency_hz: Array) -> Array:
        """Return how near each frequency is to a harmonic in its frame, by a Gaussian that error and glide widen."""
        error = np.hypot(
            np.float32(_PITCH_ERROR), np.float32(0.15 * self.window_s / 2) * self.glide
        )
        _, miss = dsp.nearest_harmonic(frequency_hz, self.fundamental_hz[frame], error=error[frame])
        # Further off, it would be denormal, and slow.
        return np.exp(np.minimum(miss * miss, 60) / -2)


def free_of(sounding: Array, nearness: Array) -> Array:
    """Return how surely a place holds none of the voice."""
    # It must lie outside a wider Gaussian, with less doubt, and is never quite taken.
    taken = np.minimum(1.2 * sounding, 0.95) * nearness ** np.float32(1 / 1.5)
    return np.square(np.square(1 - taken))


def trail(power: Array, hop_s: float, decay_s: float) -> Array:
    """Return, for each frame, the mean of the frames before it, with weights that fall exponentially."""
    decay = float(np.exp(-hop_s / decay_s))
    sums = np.zeros_like(power)
    sums[1:] = (1 - decay) * power[:-1]
    for frames in (2**doubling for doubling in range(int(np.log2(_TRAIL_S / hop_s)))):
        sums[frames:] += decay**frames * sums[:-frames]
    return sums

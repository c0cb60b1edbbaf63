"""The demo's recording: a tune on plucked strings, and the wear of a tape."""

import numpy as np

from sinemod.dsp import Array

RATE = 44_100
_BEAT_S = 0.4
_TUNE = (69, 72, 76, 74, 72, 71, 67, 71, 69, 64, 65, 69, 68, 71, 69)
_BASS = (45, 50, 43, 45, 41, 40, 45)


def music() -> Array:
    """Nine seconds of stereo."""
    time_s = np.arange(9 * RATE) / RATE
    tune = sum(_pluck(time_s - 1 - beat * _BEAT_S, pitch) for beat, pitch in enumerate(_TUNE))
    bass = sum(_pluck(time_s - 1 - 2.4 * bar * _BEAT_S, pitch) for bar, pitch in enumerate(_BASS))
    return np.outer(tune, (0.14, 0.08)) + np.outer(bass, (0.08, 0.14))


def wear(clean: Array) -> Array:
    rng = np.random.default_rng(0)
    return clean + rng.normal(0, 0.008, clean.shape)


def _pluck(time_s: Array, pitch: int) -> Array:
    sound, ringing = np.zeros_like(time_s), (time_s > 0) & (time_s < 3)
    since_s, hz = time_s[ringing], 440 * 2 ** ((pitch - 69) / 12)
    partials = sum(np.sin(2 * np.pi * k * hz * since_s) * np.exp(-(2 + k / 2) * since_s) / k for k in range(1, 13))
    sound[ringing] = partials * np.minimum(since_s / 0.003, 1)
    return sound

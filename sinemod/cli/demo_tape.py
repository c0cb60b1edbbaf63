"""The demo's recording: a tune on plucked strings, and the wear of a tape."""

import numpy as np

from sinemod.dsp import Array, midi_to_hz, resample

RATE = 44_100
_BEAT_S = 0.4
_TUNE = (69, 72, 76, 74, 72, 71, 67, 71, 69, 64, 65, 69, 68, 71, 69)
_BASS = (45, 50, 43, 45, 41, 40, 45)


def music() -> Array:
    """Make nine seconds of stereo."""
    time_s = np.arange(9 * RATE) / RATE
    tune = sum(_pluck(time_s - 1 - beat * _BEAT_S, pitch) for beat, pitch in enumerate(_TUNE))
    bass = sum(_pluck(time_s - 1 - 2.4 * bar * _BEAT_S, pitch) for bar, pitch in enumerate(_BASS))
    return np.outer(tune, (0.14, 0.08)) + np.outer(bass, (0.08, 0.14))


def wear(clean: Array) -> Array:
    """Add hiss, hum and clicks, and delay the right channel as a tilted head does."""
    rng = np.random.default_rng(0)
    time_s = np.arange(len(clean)) / RATE
    tilted = np.c_[clean[:, 0], resample(clean[:, 1:], np.arange(len(clean)) - 1.7)]
    hum = sum(0.01 / k * np.cos(2 * np.pi * k * 49.9 * time_s + k * k) for k in range(1, 9))
    clicks = np.zeros(len(clean))
    for start in rng.integers(0, len(clean) - 20, 25):
        clicks[start : start + 20] = rng.normal(0, 0.25, 20) * np.exp(-np.arange(20) / 6)
    return tilted + (hum + clicks)[:, None] + rng.normal(0, 0.006, clean.shape)


def _pluck(time_s: Array, pitch: int) -> Array:
    sound = np.zeros_like(time_s)
    ringing = (time_s > 0) & (time_s < 3)
    since_s = time_s[ringing]
    hz = midi_to_hz(pitch)
    partials = sum(
        np.sin(2 * np.pi * k * hz * since_s) * np.exp(-(2 + k / 2) * since_s) / k
        for k in range(1, 13)
    )
    sound[ringing] = partials * np.minimum(since_s / 0.003, 1)
    return sound

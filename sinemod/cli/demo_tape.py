"""The demo's recording: a tune on plucked strings, and the wear of a tape."""

import numpy as np

from sinemod.dsp import Array, midi_to_hz, resample

RATE = 44_100

# The music. Pitches are MIDI note numbers, and gains are for the left and the right channel.
_DURATION_S = 9
_LEAD_IN_S = 1
_BEAT_S = 0.4
_TUNE = (69, 72, 76, 74, 72, 71, 67, 71, 69, 64, 65, 69, 68, 71, 69)
_TUNE_GAINS = (0.14, 0.08)
_BASS = (45, 50, 43, 45, 41, 40, 45)
_BASS_GAINS = (0.08, 0.14)
_BASS_NOTE_BEATS = 2.4

# A plucked string.
_HARMONICS = 12
_ATTACK_S = 0.003
_RINGING_S = 3

# The wear.
_RIGHT_DELAY_SAMPLES = 1.7
_HUM_HZ = 49.9
_HUM_AMPLITUDE = 0.01
_HUM_HARMONICS = 8
_CLICKS = 25
_CLICK_SAMPLES = 20
_CLICK_DECAY_SAMPLES = 6
_CLICK_RMS = 0.25  # before its decay
_HISS_RMS = 0.006


def music() -> Array:
    """Make nine seconds of a tune over a bass, shaped (samples, 2)."""
    time_s = np.arange(_DURATION_S * RATE) / RATE - _LEAD_IN_S
    tune = np.zeros_like(time_s)
    for beat, pitch in enumerate(_TUNE):
        tune += _pluck(time_s - beat * _BEAT_S, pitch)
    bass = np.zeros_like(time_s)
    for index, pitch in enumerate(_BASS):
        bass += _pluck(time_s - _BASS_NOTE_BEATS * index * _BEAT_S, pitch)
    return np.outer(tune, _TUNE_GAINS) + np.outer(bass, _BASS_GAINS)


def wear(clean: Array) -> Array:
    """Add hiss, hum and clicks to stereo, and delay its right channel as a tilted head does."""
    rng = np.random.default_rng(0)
    length = len(clean)
    delayed_right = resample(clean[:, 1:], np.arange(length) - _RIGHT_DELAY_SAMPLES)
    tilted = np.column_stack([clean[:, 0], delayed_right])
    hum_and_clicks = _hum(length) + _clicks(length, rng)
    hiss = rng.normal(0, _HISS_RMS, clean.shape)
    return tilted + hum_and_clicks[:, None] + hiss


def signal_to_noise_db(audio: Array, clean: Array) -> float:
    """Measure the clean music against all by which `audio` differs from it."""
    return 10 * np.log10(np.sum(clean**2) / np.sum((audio - clean) ** 2))


def _pluck(time_s: Array, pitch: int) -> Array:
    """Make a string that is plucked at time 0. Higher harmonics are weaker, and die sooner."""
    is_ringing = (time_s > 0) & (time_s < _RINGING_S)
    age_s = time_s[is_ringing]
    f0_hz = midi_to_hz(pitch)
    harmonics = np.zeros_like(age_s)
    for k in range(1, _HARMONICS + 1):
        decay_per_s = 2 + k / 2
        harmonics += np.sin(2 * np.pi * k * f0_hz * age_s) * np.exp(-decay_per_s * age_s) / k
    attack = np.minimum(age_s / _ATTACK_S, 1)
    sound = np.zeros_like(time_s)
    sound[is_ringing] = harmonics * attack
    return sound


def _hum(length: int) -> Array:
    """Make mains hum, whose harmonics fall as 1/k and have scattered phases."""
    time_s = np.arange(length) / RATE
    hum = np.zeros(length)
    for k in range(1, _HUM_HARMONICS + 1):
        hum += _HUM_AMPLITUDE / k * np.cos(2 * np.pi * k * _HUM_HZ * time_s + k * k)
    return hum


def _clicks(length: int, rng: np.random.Generator) -> Array:
    """Make bursts of decaying noise at random times."""
    decay = np.exp(-np.arange(_CLICK_SAMPLES) / _CLICK_DECAY_SAMPLES)
    clicks = np.zeros(length)
    for start in rng.integers(0, length - _CLICK_SAMPLES, _CLICKS):
        clicks[start : start + _CLICK_SAMPLES] = rng.normal(0, _CLICK_RMS, _CLICK_SAMPLES) * decay
    return clicks

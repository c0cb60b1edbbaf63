"""What rooms, microphones and mixing do to a sound.

All sound for the music's models is at `RATE`. Here it is shaped (samples, channels).
"""

import numpy as np
from numpy.random import Generator
from scipy import fft, signal

from sinemod.dsp import Array
from training.curves import decay, high_pass_db, low_pass_db, ripple_db
from training.synths import filtered

RATE = 16_000
_REFLECTIONS = 6


def at_unit_level(sound: Array) -> Array:
    """Scale sound to an RMS of 1. Silence stays silent."""
    return sound / (sound.std() + 1e-9)


def equalised(rng: Generator, sound: Array, depth_db: float, lowest_hz: float = 20.0) -> Array:
    """Apply a random tilt, broad bumps and a cut of the bass, and now and then of the treble."""
    hz = fft.rfftfreq(len(sound), 1 / RATE)
    gain_db = ripple_db(rng, hz, depth_db, 1.2) + ripple_db(rng, hz, depth_db / 2, 0.3)
    tilt_db = rng.normal(0, depth_db / 2.5) * np.log2(hz.clip(100) / 700)
    gain_db += tilt_db + high_pass_db(hz, lowest_hz, 2)
    if rng.random() < 0.1:
        gain_db += low_pass_db(hz, rng.uniform(2500, 5000), rng.choice([3, 20]))
    return filtered(sound, gain_db)


def in_room(rng: Generator, stereo: Array, wet_db: float, decay_s: float) -> Array:
    """Add a few early reflections, and a tail whose treble dies first."""
    time_s = np.arange(round(decay_s * RATE))[:, None] / RATE
    white = rng.standard_normal((len(time_s), 2))
    dull = signal.lfilter([0.5], [1, -0.6], white, axis=0)
    envelope = decay(time_s, decay_s)
    predelay_s = rng.uniform(0.003, 0.04)
    tail = np.where(time_s > predelay_s, (dull + white * envelope) * envelope, 0)
    tail /= np.linalg.norm(tail[:, 0])

    delays = rng.integers(20, RATE // 30, _REFLECTIONS)
    channels = rng.integers(2, size=_REFLECTIONS)
    tail[delays, channels] += rng.normal(0, 0.3, _REFLECTIONS)
    return stereo + signal.oaconvolve(stereo, tail * 10 ** (wet_db / 20), axes=0)[: len(stereo)]


def in_hall(rng: Generator, sound: Array, wet_db: float, decay_s: float) -> Array:
    """Add a tail to mono or stereo sound, and keep its level.

    In some halls the treble lasts as long as the bass.
    """
    time_s = np.arange(round(decay_s * RATE))[:, None] / RATE
    white = rng.standard_normal((len(time_s), sound.shape[1]))
    white += white.mean(axis=1, keepdims=True) * rng.choice([0, 0, 1])  # a narrower image
    bass = signal.lfilter([0.4], [1, -0.6], white, axis=0)
    envelope = decay(time_s, decay_s)
    treble = (white - bass) * envelope ** rng.uniform(0, 1.5)
    predelay_s = rng.uniform(0, 0.03)
    tail = np.where(time_s > predelay_s, (bass + treble) * envelope, 0)

    wet = signal.oaconvolve(sound, tail / np.linalg.norm(tail[:, 0]), axes=0)[: len(sound)]
    mix = sound + wet * 10 ** (wet_db / 20)
    return (at_unit_level(mix) * sound.std()).astype(np.float32)


def panned(mono: Array, position: float) -> Array:
    """Place (samples,) in stereo at constant power, from -1 for left to 1 for right."""
    angle = (position + 1) * np.pi / 4
    return np.outer(mono, (np.cos(angle), np.sin(angle))) * 2**0.5


def in_mono(sound: Array) -> Array:
    """Return the mean of the channels, shaped (samples, 1)."""
    return sound.mean(axis=1, keepdims=True)


def with_noise(rng: Generator, sound: Array, snr_db: float) -> Array:
    """Add noise of a colour between white and brown."""
    pole = rng.uniform(0, 0.99)
    noise = signal.lfilter([1], [1, -pole], rng.standard_normal(sound.shape), axis=0)
    return sound + at_unit_level(noise) * sound.std() * 10 ** (-snr_db / 20)

"""What rooms, microphones and mixing do to a sound. All sound for these models is at `RATE`."""

import numpy as np
from numpy.random import Generator
from scipy import fft, signal

from sinemod.dsp import Array
from training.synths import low_pass_db, ripple_db

RATE = 16_000


def wander(rng: Generator, count: int, step: float) -> Array:
    """Draw a smooth curve with a standard deviation of about 1, which changes over `step` points."""
    knots = np.arange(-1, count / step + 2) + rng.random()
    return 1.2 * np.interp(np.arange(count) / step, knots, rng.standard_normal(len(knots)))


def at_unit_level(sound: Array) -> Array:
    return sound / (sound.std() + 1e-9)


def equalised(rng: Generator, sound: Array, depth_db: float, lowest_hz: float = 20.0) -> Array:
    """Apply a random tilt, broad bumps and a cut of the bass, and now and then of the treble."""
    hz = fft.rfftfreq(len(sound), 1 / RATE)
    gain_db = ripple_db(rng, hz, depth_db, 1.2) + ripple_db(rng, hz, depth_db / 2, 0.3)
    gain_db += rng.normal(0, depth_db / 2.5) * np.log2(hz.clip(100) / 700) + low_pass_db(
        hz, lowest_hz, -2
    )
    if rng.random() < 0.1:
        gain_db += low_pass_db(hz, rng.uniform(2500, 5000), rng.choice([3, 20]))
    return fft.irfft(fft.rfft(sound, axis=0) * 10 ** (gain_db[:, None] / 20), len(sound), axis=0)


def in_room(rng: Generator, stereo: Array, wet_db: float, decay_s: float) -> Array:
    """Add a few early reflections, and a tail whose treble dies first."""
    time_s = np.arange(round(decay_s * RATE))[:, None] / RATE
    white = rng.standard_normal((len(time_s), 2))
    fall = 1e-3 ** (time_s / decay_s)
    tail = (
        (signal.lfilter([0.5], [1, -0.6], white, axis=0) + white * fall)
        * fall
        * (time_s > rng.uniform(0.003, 0.04))
    )
    tail /= np.linalg.norm(tail[:, 0])
    tail[rng.integers(20, RATE // 30, 6), rng.integers(2, size=6)] += rng.normal(0, 0.3, 6)
    return stereo + signal.oaconvolve(stereo, tail * 10 ** (wet_db / 20), axes=0)[: len(stereo)]


def in_hall(rng: Generator, sound: Array, wet_db: float, decay_s: float) -> Array:
    """Add a tail to mono or stereo sound, and keep its level. In some halls the treble lasts as long as the bass."""
    time_s = np.arange(round(decay_s * RATE))[:, None] / RATE
    white = rng.standard_normal((len(time_s), sound.shape[1]))
    white += white.mean(axis=1, keepdims=True) * rng.choice([0, 0, 1])
    low = signal.lfilter([0.4], [1, -0.6], white, axis=0)
    fall = 1e-3 ** (time_s / decay_s)
    tail = (
        (low + (white - low) * fall ** rng.uniform(0, 1.5)) * fall * (time_s > rng.uniform(0, 0.03))
    )
    wet = signal.oaconvolve(sound, tail / np.linalg.norm(tail[:, 0]), axes=0)[: len(sound)]
    return (at_unit_level(sound + wet * 10 ** (wet_db / 20)) * sound.std()).astype(np.float32)


def panned(mono: Array, place: float) -> Array:
    """Place the sound between -1 for left and 1 for right."""
    angle = (place + 1) * np.pi / 4
    return np.outer(mono, (np.cos(angle), np.sin(angle))) * 2**0.5


def with_noise(rng: Generator, sound: Array, snr_db: float) -> Array:
    noise = signal.lfilter(
        [1], [1, -rng.uniform(0, 0.99)], rng.standard_normal(sound.shape), axis=0
    )
    return sound + at_unit_level(noise) * sound.std() * 10 ** (-snr_db / 20)

"""Generated spectral lines: the hum of the mains, and the whine of motors and electronics."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import fft

from sinemod import dsp
from sinemod.dsp import Array
from training.curves import stretched, wander
from training.draws import one_of

_PERIOD_S = 8  # after which the lines repeat
_CONTROL_HZ = 20  # the rate of the points of their swell and their wow
_OVERSAMPLING = 8  # so that linear interpolation is clean
_TOP = 0.47  # of the sample rate: higher lines are left out


class Lines(NamedTuple):
    """A set of sinusoids that swell and wander together."""

    hz: Array
    height_db: Array
    """How far each stands above the noise."""
    wow: float
    """The share by which their frequencies wander."""


def mains(rng: Generator) -> Lines:
    """Draw the harmonics of about 50 or 60 Hz. The even ones may be weaker or stronger."""
    harmonics = np.arange(1, rng.choice([3, 5, 9, 25, 90]))
    height_db = rng.uniform(-3, 22) + rng.normal(0, 6, len(harmonics))
    height_db -= rng.uniform(0, 4) * np.log2(harmonics)
    height_db[harmonics % 2 == 0] -= rng.choice([0, 0, 12, -8])
    mains_hz = rng.choice([50, 60]) * rng.normal(1, 0.015)
    return Lines(mains_hz * harmonics, height_db, wow=rng.choice([0, 3e-4, 2e-3]))


def whine(rng: Generator) -> Lines:
    """Draw the lines of motors and electronics: a few harmonics, or dozens of unrelated lines."""
    if rng.random() < 0.5:
        hz = 10 ** rng.uniform(1.3, 3.2) * np.arange(1, rng.choice([2, 4, 6, 20]))
    else:
        top_exponent = rng.uniform(3, 4.3)
        hz = 10 ** rng.uniform(1.5, top_exponent, rng.choice([1, 3, 10, 40]))
    height_db = rng.uniform(0, 19) + rng.normal(0, 4, len(hz))
    return Lines(hz, height_db, wow=rng.choice([0, 1e-3, 4e-3]))


def with_loud_lines(rng: Generator, noise: Array, rate: int) -> Array:
    """Add hum or whine to noise, about as strong as all the rest of it."""
    lines = one_of(rng, (mains, whine, whine))(rng)
    flat_hz = np.linspace(0, rate / 2, 20)
    sound = synthesised(rng, lines, flat_hz, np.ones_like(flat_hz), len(noise), rate)
    gain = 10 ** rng.uniform(-0.8, 0.3) * noise.std() / (sound.std() + 1e-20)
    return noise + sound * np.float32(gain)


def synthesised(
    rng: Generator, lines: Lines, noise_hz: Array, noise_density: Array, length: int, rate: int
) -> Array:
    """Make the lines' sound, shaped (length, 1), by reading one long period at a wandering speed.

    Their heights count from the power in one bin of the noise, whose bins lie at `noise_hz`.
    """
    density = np.interp(lines.hz, noise_hz, dsp.smooth(noise_density, 9))
    amplitude = np.sqrt(density * 2 / len(noise_hz)) * 10 ** (lines.height_db / 20)
    phasors = amplitude * np.exp(2j * np.pi * rng.random(len(lines.hz)))
    size = fft.next_fast_len(_PERIOD_S * rate)
    in_band = lines.hz < _TOP * rate
    bins = np.rint(lines.hz[in_band] * size / rate).astype(int)
    spectrum = np.zeros(size // 2 + 1, np.complex64)
    spectrum[bins] = phasors[in_band] * size / 2

    points = length * _CONTROL_HZ // rate + 2
    swell_db = rng.choice([0, 0.5, 2]) * wander(rng, points, 10 ** rng.uniform(0.3, 2))
    swell = stretched(10 ** (swell_db / 20), length)
    if lines.wow == 0:
        return np.resize(fft.irfft(spectrum, size), length)[:, None] * swell

    period = fft.irfft(spectrum, _OVERSAMPLING * size) * _OVERSAMPLING
    deviation = stretched(wander(rng, points, 10 ** rng.uniform(0.5, 1.7)), length)
    speed = 1 + lines.wow * deviation[:, 0].astype(float)
    position = _OVERSAMPLING * np.cumsum(speed)
    index = position.astype(int)
    fraction = (position - index).astype(np.float32)
    before = period.take(index, mode="wrap")
    after = period.take(index + 1, mode="wrap")
    return (before + (after - before) * fraction)[:, None] * swell

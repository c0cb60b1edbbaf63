"""Programme that lasts as noise does: drones, organ chords, frozen reverberation, and the rumble of a hall."""

import numpy as np
from numpy.random import Generator
from scipy import fft

from sinemod.dsp import Array
from training.music.studio import wander
from training.noise.noises import slowly
from training.synths import low_pass_db, ripple_db

_PERIOD_S = 8  # after which a held sound repeats
_CHORDS = (
    (0,),
    (0,),
    (0,),
    (0, 7),
    (0, 7, 12),
    (0, 12, 19),
    (0, 16, 19),
    (0, 3, 7),
    (0, 4, 7, 11),
    (0, 12, 15, 19, 26),
)


def held(rng: Generator, music: Array, rate: int, *, pitched: bool = False) -> Array:
    """Make a sound to lie under this music, with an RMS of about 1. It may change now and then, and swell."""
    length = len(music)
    hz = fft.rfftfreq(fft.next_fast_len(_PERIOD_S * rate), 1 / rate)
    kind = rng.choice(["chord", "frozen", "rumble"], p=[1, 0, 0] if pitched else [0.5, 0.25, 0.25])
    count = 1 + rng.poisson(length / rate * rng.choice([0, 0, 0.06]))
    sound = np.zeros_like(music)
    places = np.linspace(0, count - 1, length * 10 // rate + 2)
    shared = rng.choice([0, 0.6, 1])
    for number in range(count):
        if kind == "chord":
            amplitude = _chord(rng, hz)
        else:
            amplitude = _frozen(rng, music, rate, hz) if kind == "frozen" else _rumble(rng, hz)
        spectra = rng.standard_normal((len(hz), 2 * music.shape[1]), np.float32).view(np.complex64)
        spectra = shared * spectra[:, :1] + (1 - shared) * spectra
        own = fft.irfft(spectra / np.abs(spectra) * amplitude.astype(np.float32)[:, None], axis=0)
        weight = np.clip(4 * (0.5 - np.abs(places - number)) + 0.5, 0, 1)
        sound += np.resize(own / (own.std() + 1e-20), music.shape) * slowly(np.sqrt(weight), length)
    swell_db = rng.choice([0, 0, 1, 3]) * wander(rng, len(places), rng.choice([3, 30]))
    return sound * slowly(10 ** (swell_db / 20), length)


def _chord(rng: Generator, hz: Array) -> Array:
    """Each harmonic is one sinusoid, or several that beat as in a chorus."""
    root_hz = (
        2 ** rng.triangular(4.3, 5.7, 10.5) if rng.random() < 0.9 else 2 ** rng.uniform(9, 11.9)
    )
    notes_hz = root_hz * 2 ** (np.array(_CHORDS[rng.integers(len(_CHORDS))]) / 12)
    numbers = np.arange(1, rng.choice([2, 2, 3, 5, 9, 20, 60]))
    copies = rng.choice([1, 1, 2, 3, 20])
    detuning = rng.normal(1, 10 ** rng.uniform(-3, -1.6) * (copies > 1), (copies, len(notes_hz), 1))
    index = np.rint(detuning * np.outer(notes_hz, numbers) / hz[1]).astype(int)
    level_db = rng.normal(0, rng.choice([0, 4]), index.shape) - rng.uniform(2, 12) * np.log2(
        numbers
    )
    amplitude = np.zeros(len(hz))
    amplitude[index[index < 0.9 * len(hz)]] = 10 ** (level_db[index < 0.9 * len(hz)] / 20)
    return amplitude


def _frozen(rng: Generator, music: Array, rate: int, hz: Array) -> Array:
    """Hold a moment's spectrum, as an endless reverberation would."""
    size = fft.next_fast_len(round(rng.uniform(0.2, 1.5) * rate))
    moment = music[rng.integers(len(music) - size) :][:size, 0] * np.hanning(size)
    amplitude = np.interp(hz, fft.rfftfreq(size, 1 / rate), np.abs(fft.rfft(moment)))
    return amplitude * 10 ** (low_pass_db(hz, 10 ** rng.uniform(2, 3.5), rng.uniform(1, 3)) / 20)


def _rumble(rng: Generator, hz: Array) -> Array:
    """Make a rumble, from infrasound to a roll on the timpani."""
    low_hz = 10 ** rng.uniform(0.6, 2.1)
    edges_db = low_pass_db(hz, low_hz, -rng.uniform(1, 5)) + low_pass_db(
        hz, low_hz * rng.uniform(1.2, 4), rng.uniform(1.5, 5)
    )
    return 10 ** ((edges_db + ripple_db(rng, hz, rng.choice([1, 4, 10]), 0.08)) / 20)

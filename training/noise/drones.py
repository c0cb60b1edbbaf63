"""Programme that lasts as noise does: organ chords, frozen reverberation, and a hall's rumble."""

import numpy as np
from numpy.random import Generator
from scipy import fft

from sinemod.dsp import Array
from training.curves import high_pass_db, low_pass_db, ripple_db, stretched, wander
from training.draws import excerpt, one_of

_PERIOD_S = 8  # after which a drone repeats
_CONTROL_HZ = 10  # the rate of the points of its fades and swells
# In semitones above the root.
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


def drone(rng: Generator, music: Array, rate: int, *, pitched: bool = False) -> Array:
    """Make a sound to lie under this music, of its shape and with an RMS of about 1.

    It may change now and then, and swell. A `pitched` drone is always a chord.
    """
    length, channels = music.shape
    hz = fft.rfftfreq(fft.next_fast_len(_PERIOD_S * rate), 1 / rate)
    kind = rng.choice(["chord", "frozen", "rumble"], p=[1, 0, 0] if pitched else [0.5, 0.25, 0.25])
    changes_per_s = rng.choice([0, 0, 0.06])
    count = 1 + rng.poisson(length / rate * changes_per_s)
    coherence = rng.choice([0, 0.6, 1])

    # The drone passes through `count` sounds, with crossfades at constant power.
    progress = np.linspace(0, count - 1, length * _CONTROL_HZ // rate + 2)
    sound = np.zeros_like(music)
    for number in range(count):
        if kind == "chord":
            amplitude = _chord(rng, hz)
        elif kind == "frozen":
            amplitude = _frozen(rng, music, rate, hz)
        else:
            amplitude = _rumble(rng, hz)
        period = _with_random_phases(rng, amplitude, channels, coherence)
        power = np.clip(4 * (0.5 - np.abs(progress - number)) + 0.5, 0, 1)
        sound += np.resize(period, music.shape) * stretched(np.sqrt(power), length)
    swell_db = rng.choice([0, 0, 1, 3]) * wander(rng, len(progress), rng.choice([3, 30]))
    return sound * stretched(10 ** (swell_db / 20), length)


def _with_random_phases(rng: Generator, amplitude: Array, channels: int, coherence: float) -> Array:
    """Make one period of a sound with this spectrum, with an RMS of 1.

    The channels' phases are independent at a `coherence` of 0, and alike at 1.
    """
    noise = rng.standard_normal((len(amplitude), 2 * channels), np.float32).view(np.complex64)
    noise = coherence * noise[:, :1] + (1 - coherence) * noise
    period = fft.irfft(noise / np.abs(noise) * amplitude.astype(np.float32)[:, None], axis=0)
    return period / (period.std() + 1e-20)


def _chord(rng: Generator, hz: Array) -> Array:
    """Draw a chord's amplitudes at `hz`. Each harmonic is one sinusoid, or a chorus of several."""
    if rng.random() < 0.9:
        root_hz = 2 ** rng.triangular(4.3, 5.7, 10.5)  # 20 Hz to 1.4 kHz, and most often 52 Hz
    else:
        root_hz = 2 ** rng.uniform(9, 11.9)  # 0.5 to 3.8 kHz
    notes_hz = root_hz * 2 ** (np.array(one_of(rng, _CHORDS)) / 12)
    harmonics = np.arange(1, rng.choice([2, 2, 3, 5, 9, 20, 60]))
    copies = rng.choice([1, 1, 2, 3, 20])
    spread = 10 ** rng.uniform(-3, -1.6)
    detuning = rng.normal(1, spread if copies > 1 else 0, (copies, len(notes_hz), 1))

    # These are shaped (copies, notes, harmonics).
    bins = np.rint(detuning * np.outer(notes_hz, harmonics) / hz[1]).astype(int)
    level_db = rng.normal(0, rng.choice([0, 4]), bins.shape)
    level_db -= rng.uniform(2, 12) * np.log2(harmonics)
    in_band = bins < 0.9 * len(hz)
    amplitude = np.zeros(len(hz))
    amplitude[bins[in_band]] = 10 ** (level_db[in_band] / 20)
    return amplitude


def _frozen(rng: Generator, music: Array, rate: int, hz: Array) -> Array:
    """Draw the amplitudes at `hz` of a moment of the music, as endless reverberation holds it."""
    size = fft.next_fast_len(round(rng.uniform(0.2, 1.5) * rate))
    moment = excerpt(rng, music[:, 0], size) * np.hanning(size)
    amplitude = np.interp(hz, fft.rfftfreq(size, 1 / rate), np.abs(fft.rfft(moment)))
    cut_db = low_pass_db(hz, 10 ** rng.uniform(2, 3.5), rng.uniform(1, 3))
    return amplitude * 10 ** (cut_db / 20)


def _rumble(rng: Generator, hz: Array) -> Array:
    """Draw the amplitudes at `hz` of a rumble, from infrasound to a roll on the timpani."""
    low_hz = 10 ** rng.uniform(0.6, 2.1)
    level_db = high_pass_db(hz, low_hz, rng.uniform(1, 5))
    level_db += low_pass_db(hz, low_hz * rng.uniform(1.2, 4), rng.uniform(1.5, 5))
    level_db += ripple_db(rng, hz, rng.choice([1, 4, 10]), 0.08)
    return 10 ** (level_db / 20)

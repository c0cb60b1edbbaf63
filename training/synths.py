"""Generated sound that is easily taken for damage: walls of guitars, washes of noise, gated synthesisers."""

import numpy as np
from numpy.random import Generator
from scipy import fft, signal

from sinemod.dsp import Array
from training.scores import RATE


def ripple_db(rng: Generator, hz: Array, depth_db: float, octaves: float) -> Array:
    """Draw a smooth curve over frequency, with a standard deviation of about `depth_db` and knots `octaves` apart."""
    knots = np.arange(3, 15 + octaves, octaves) + rng.uniform(-octaves, 0)
    return np.interp(np.log2(hz + 1), knots, rng.normal(0, depth_db, len(knots)))


def low_pass_db(hz: Array, corner_hz: float, order: float | np.number) -> Array:
    """Return Butterworth's magnitude. A negative order makes it a high-pass."""
    return -10 / np.log(10) * np.logaddexp(0, 2 * order * np.log((hz + 0.5) / corner_hz))


def guitar_wall(rng: Generator, length: int) -> Array:
    """Play power chords through a saturated amplifier and a loudspeaker cabinet, double-tracked or not."""
    note = round(rng.choice([0.08, 0.12, 0.2, 0.4, 1.5]) * rng.uniform(0.8, 1.2) * RATE)
    riff = np.resize(
        rng.choice([0, 0, 0, 1, 3, 5, 6, 7, 12], 16), length // note + 1
    ) + rng.integers(33, 45)
    pitch_hz = np.repeat(440 * 2 ** ((riff - 69) / 12), note)[:length]
    envelope = np.exp(-(np.arange(length) % note) / RATE * rng.uniform(0, 12))
    drive = 10 ** rng.uniform(0.7, 2.3)
    scrape = 10 ** rng.uniform(-2, 0)
    takes = []
    for _ in range(rng.choice([1, 2, 2, 4])):
        wander = 1 + np.interp(
            np.arange(length), np.arange(0, length, 2000), rng.normal(0, 0.004, -(-length // 2000))
        )
        cycles = np.cumsum(pitch_hz * wander) / RATE
        strings = sum(cycles * ratio * rng.normal(1, 0.003) % 1 - 0.5 for ratio in (1, 1.498, 2))
        takes.append(np.tanh(drive * envelope * (strings + scrape * rng.standard_normal(length))))
    stereo = np.c_[sum(takes[::2]), sum(takes[1::2] or takes)]
    hz = fft.rfftfreq(length, 1 / RATE)
    cabinet_db = low_pass_db(hz, rng.uniform(60, 160), -2) + low_pass_db(
        hz, rng.uniform(3000, 7000), rng.uniform(2, 7)
    )
    presence_db = rng.uniform(0, 3) * np.log2(hz.clip(300, 3000) / 300)
    return filtered(
        stereo, cabinet_db + presence_db + ripple_db(rng, hz, 3, 1) + ripple_db(rng, hz, 2.5, 0.15)
    )


def wash(rng: Generator, length: int) -> Array:
    """Play noise as an instrument: through a moving resonant filter, and swelling or pulsing."""
    hz, time_s, cells = signal.stft(
        rng.standard_normal((2, length), np.float32), RATE, nperseg=1024
    )
    centre = rng.uniform(7, 13.5) + rng.uniform(0, 2.5) * np.sin(
        2 * np.pi * time_s / rng.uniform(2, 30) + rng.uniform(0, 7)
    )
    level_db = (
        -rng.uniform(3, 18) * np.abs(np.log2(hz + 20)[:, None] - centre)
        + ripple_db(rng, hz, 3, 0.2)[:, None]
    )
    level_db -= rng.uniform(2, 20) * (
        time_s / rng.choice([0.13, 0.25, 0.5, 2, 8]) * rng.choice([-1, 1]) % 1
    )
    stereo = signal.istft(cells * 10 ** (level_db / 20), RATE, nperseg=1024)[1].T[:length]
    return stereo + rng.uniform(0, 1) * stereo[:, ::-1]


def oscillator(rng: Generator, length: int) -> Array:
    """Play a step sequencer: saw, pulse or sine, with edges from abrupt to soft."""
    note = round(rng.choice([0.1, 0.2, 0.4, 2, 8]) * rng.uniform(0.7, 1.3) * RATE)
    steps = np.resize(rng.choice([0, 0, 0, 3, 5, 7, 12], 8), length // note + 1) + rng.integers(
        24, 72
    )
    cycles = np.cumsum(np.repeat(440 * 2 ** ((steps - 69) / 12), note)[:length]) / RATE
    phases = np.outer(cycles, 1 + rng.choice([0, 0.004]) * np.array([-1, 1])) % 1
    wave = (phases - 0.5, (phases < 0.3) - 0.3, np.sin(2 * np.pi * phases))[rng.integers(3)]
    since = np.arange(length) % note
    gate = note * rng.choice([0.5, 0.8, 0.92, 1.0])
    edges = np.clip(np.minimum(since, gate - since) / (10 ** rng.uniform(-3.7, -1.5) * RATE), 0, 1)
    sound = wave * (edges * np.exp(-since / note * rng.uniform(0, 3)))[:, None]
    return filtered(
        sound,
        low_pass_db(
            fft.rfftfreq(length, 1 / RATE), 10 ** rng.uniform(2.5, 4.3), rng.integers(1, 5)
        ),
    )


def sampler(rng: Generator, length: int, samples: list[Array]) -> Array:
    """Play a drum machine. Short samples make a pattern, and long ones are looped."""
    out = np.zeros((length, 2))
    step = round(rng.uniform(0.09, 0.25) * RATE)
    for index in rng.integers(len(samples), size=rng.integers(1, 7)):
        sample = signal.resample_poly(samples[index], 12, rng.integers(9, 16))
        sample = sample / np.abs(sample).max() * rng.uniform(0.2, 1) * rng.uniform(0.5, 1, 2)
        if len(sample) > 1.5 * RATE:
            starts = np.arange(0, length, len(sample) // rng.choice([1, 1, 3]))
        else:
            starts = step * np.flatnonzero(
                np.resize(rng.random(16) < rng.uniform(0.1, 0.7), length // step)
            )
            sample = (
                sample
                * np.exp(-np.arange(len(sample)) / (10 ** rng.uniform(-2.3, 0.5) * RATE))[:, None]
            )
        for start in starts:
            out[start : start + len(sample)] += sample[: length - start] * rng.uniform(0.7, 1)
    return out


def overdriven(rng: Generator, samples: Array) -> Array:
    """Saturate the sound while thumps of bass squeeze its treble out, as palm muting or a loud kick does."""
    drive = 10 ** rng.uniform(-0.7, 1.2)
    pulses = _pulses(rng, len(samples), rng.choice([0, 0.01, 0.1]))
    thumps = pulses * np.cos(2 * np.pi * rng.uniform(10, 300) * np.arange(len(samples)) / RATE)
    rest = samples * (1 - rng.choice([0, 0.7, 0.97]) * pulses[:, None])
    sound = np.tanh(drive * rest + (1 + drive) * rng.uniform(0.7, 5) * thumps[:, None])
    return signal.sosfilt(
        signal.butter(2, rng.uniform(4000, 20_000), fs=RATE, output="sos"),
        sound / sound.std(),
        axis=0,
    )


def chopped(rng: Generator, samples: Array) -> Array:
    """Gate the sound on the beat, as a whole or in the treble."""
    bass = signal.sosfilt(
        signal.butter(2, 10 ** rng.uniform(1, 3.3), fs=RATE, output="sos"), samples, axis=0
    )
    return (
        bass + (samples - bass) * (1 - rng.uniform(0.6, 1) * _pulses(rng, len(samples), 0))[:, None]
    )


def _pulses(rng: Generator, length: int, jitter_s: float) -> Array:
    """Draw an envelope that rises to 1 on some sixteenths of each bar."""
    step = rng.uniform(0.08, 0.3) * RATE
    envelope = np.zeros(length + RATE)
    width = rng.uniform(0.1, 0.6) * step
    taper = rng.random()
    for tick in np.flatnonzero(
        np.resize(rng.random(16) < rng.uniform(0.1, 0.7), int(length / step))
    ):
        pulse = signal.windows.tukey(round(width * rng.uniform(0.8, 1.2)), taper)
        start = max(round(tick * step + rng.normal(0, jitter_s * RATE)), 0)
        envelope[start : start + len(pulse)] = pulse
    return envelope[:length]


def reverberated(rng: Generator, stereo: Array) -> Array:
    """Add a tail of exponentially decaying noise, whose treble dies first."""
    decay_s = 10 ** rng.uniform(-0.6, 0.6)
    time_s = np.arange(round(decay_s * RATE))[:, None] / RATE
    white = rng.standard_normal((len(time_s), 2))
    dull = signal.lfilter([0.3], [1, -0.8], white, axis=0)
    tail = (dull + white * 1e-3 ** (time_s / decay_s)) * 1e-3 ** (time_s / decay_s)
    tail *= 10 ** rng.uniform(-1.2, 0.2) / np.linalg.norm(tail[:, 0])
    return stereo + signal.oaconvolve(stereo, tail, axes=0)[: len(stereo)]


def filtered(samples: Array, gain_db: Array) -> Array:
    """Apply a zero-phase filter, which is given at each bin of the whole sound's spectrum."""
    return fft.irfft(
        fft.rfft(samples, axis=0) * 10 ** (gain_db[:, None] / 20), len(samples), axis=0
    )

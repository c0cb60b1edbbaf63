"""Generated noise of many kinds: hiss, rumble, rooms, lines, crackle, and their mixtures."""

import numpy as np
from numpy.random import Generator
from scipy import fft

from sinemod import Audio, Frames, dsp
from sinemod.dsp import Array
from training.music.studio import wander
from training.synths import low_pass_db, ripple_db

WINDOW_S = 0.09
_TURNS_S = (60 / 78, 60 / 45, 1.8)  # of discs


def noise(rng: Generator, length: int, rate: int, channels: int) -> Array:
    """Make one recording's noise, shaped (length, channels), with an RMS of 1."""
    frames = Frames.of(Audio(_white(rng, length, channels), rate), window_s=WINDOW_S, overlap=2)
    hz = frames.frequency_hz.astype(float)
    spectra_db = [_hiss_db(rng, hz)]
    for make, chance in ((_rumble_db, 0.65), (_room_db, 0.3), (_band_db, 0.2)):
        if rng.random() < chance:
            spectra_db.append(make(rng, hz))
    if rng.random() < 0.12:  # next to no hiss
        spectra_db = [
            spectra_db[0] - rng.uniform(15, 70),
            (_room_db, _band_db)[rng.integers(2)](rng, hz),
        ]
    density = [(10 ** (db / 10)).astype(np.float32) for db in spectra_db]
    unsteadiness = [
        rng.choice([0, 0, 0.4, 1.2]),
        *rng.choice([0, 1, 2, 4], len(density) - 1, p=[0.35, 0.3, 0.25, 0.1]),
    ]
    power = sum(
        own * _drift(rng, frames, depth_db)
        for own, depth_db in zip(density, unsteadiness, strict=True)
    )
    cells = frames.values * np.sqrt(power * _bumps(rng, frames))[:, None]
    if channels > 1:
        cells[:, 1] *= (10 ** (ripple_db(rng, hz, rng.choice([0.3, 0.3, 2.5]), 1.5) / 20)).astype(
            np.float32
        )
    if rng.random() < 0.1:
        cells *= _holes(rng, frames)
    samples = frames.to_audio(cells).samples
    total = np.sum(density, axis=0)

    if rng.random() < 0.2:
        crackle = _crackle(rng, length, rate, channels, spectra_db[0])
        samples += crackle * np.float32(np.sqrt(density[0].mean()) * 10 ** rng.uniform(-0.5, 0.6))
    if rng.random() < 0.2:
        samples *= _swish(rng, length, rate)
    for make_lines, chance in ((_mains, 0.35), (_whine, 0.2)):
        if rng.random() < chance:
            samples += _lines(rng, *make_lines(rng), hz, total, length, rate) * rng.uniform(
                0.7, 1.3, channels
            ).astype("f4")
    if channels > 1:
        samples[:, 1] *= 10 ** (
            rng.choice([rng.normal(0, 1), rng.uniform(-14, 14)], p=[0.75, 0.25]) / 20
        )
    return samples / samples.std()


def with_loud_lines(rng: Generator, samples: Array, rate: int) -> Array:
    """Make noise with hum or whine about as strong as all the rest of it."""
    flat_hz = np.linspace(0, rate / 2, 20)
    line_hz, height_db, wow = (_mains, _whine, _whine)[rng.integers(3)](rng)
    lines = _lines(rng, line_hz, height_db, wow, flat_hz, np.ones_like(flat_hz), len(samples), rate)
    return samples + lines * np.float32(
        10 ** rng.uniform(-0.8, 0.3) * samples.std() / (lines.std() + 1e-20)
    )


def restless(rng: Generator, samples: Array, rate: int) -> Array:
    """Make noise with brief blobs that stand a little above it: thumps, creaks, and a crowd's distant voices."""
    frames = Frames.of(Audio(samples, rate), window_s=WINDOW_S / 2, overlap=2)
    count = 1 + rng.poisson(10 ** rng.uniform(-0.3, 0.9) * len(samples) / rate)
    time_s = frames.time_s
    octaves = np.log2(frames.frequency_hz + 20)
    at_s = rng.uniform(0, time_s[-1], count)
    length_s = 10 ** rng.uniform(-1.9, -0.8, count)
    at = rng.normal(rng.uniform(6, 11), rng.uniform(0.3, 1.5), count)
    width = 10 ** rng.uniform(-1.3, 0.1, count) + 30 / 2**at
    when = np.exp(-np.square((time_s[:, None] - at_s) / length_s).clip(max=30))
    where = np.exp(-np.square((octaves[:, None] - at) / width).clip(max=30))
    power = 1 + (when * 10 ** rng.uniform(0.4, rng.uniform(0.9, 1.9), count)) @ where.T
    return frames.to_audio(frames.values * np.sqrt(power, dtype=np.float32)[:, None]).samples


def slowly(values: Array, length: int) -> Array:
    """Stretch a control signal to so many samples, as a column."""
    step = int(-(-length // (len(values) - 1)))
    ramp = np.arange(step, dtype=np.float32) / step
    points = values.astype(np.float32)[:, None]
    return (points[:-1] + np.diff(points, axis=0) * ramp).ravel()[:length, None]


def _white(rng: Generator, length: int, channels: int) -> Array:
    """The channels are independent, alike, or anything between."""
    white = rng.standard_normal((length, channels), np.float32)
    shared = np.float32(
        rng.choice([0, rng.uniform(-0.7, 1), rng.uniform(0.9, 1)], p=[0.62, 0.23, 0.15])
    )
    white[:, 1:] = shared * white[:, :1] + np.sqrt(1 - shared**2) * white[:, 1:]
    return white


def _resonances_db(rng: Generator, hz: Array, depth_db: float) -> Array:
    narrow_db = ripple_db(rng, hz, rng.exponential(depth_db / 2), rng.choice([0.03, 0.08, 0.2]))
    return (
        ripple_db(rng, hz, rng.uniform(0, 4), 1.5)
        + ripple_db(rng, hz, rng.exponential(depth_db), 0.4)
        + narrow_db
    )


def _hiss_db(rng: Generator, hz: Array) -> Array:
    if rng.random() < 0.15:  # white, pink, brown or blue
        return -rng.choice([0, 0, 3, 3, 6, -2]) * np.log2((hz + 20) / 2000)
    tilt_db = rng.normal(-1, 2.2) * np.log2((hz + 500) / 2500) + rng.normal(0, 4) * hz / 20_000
    if rng.random() < 0.25:
        tilt_db += low_pass_db(hz, rng.uniform(3000, 19_000), rng.choice([2, 5, 40])).clip(
            min=-rng.uniform(10, 60)
        )
    return tilt_db + _resonances_db(rng, hz, rng.choice([0.3, 1.2]))


def _rumble_db(rng: Generator, hz: Array) -> Array:
    fall_db = low_pass_db(hz, 10 ** rng.uniform(1.2, 2.4), rng.uniform(0.7, 2.5))
    coupling_db = low_pass_db(hz, rng.uniform(1.5, 9) ** 2, -rng.integers(1, 4)).clip(
        min=-rng.uniform(12, 35)
    )
    return rng.uniform(0, 52) + fall_db + coupling_db + _resonances_db(rng, hz, 1.5)


def _room_db(rng: Generator, hz: Array) -> Array:
    """Draw the spectrum of air conditioning, traffic, a crowd or a motor, as a microphone in a room hears them."""
    edges_db = low_pass_db(hz, 10 ** rng.uniform(2.1, 3.3), rng.uniform(0.7, 3))
    return (
        rng.uniform(5, 45)
        + edges_db
        + low_pass_db(hz, rng.uniform(20, 250), -2)
        + _resonances_db(rng, hz, 2.5)
    )


def _band_db(rng: Generator, hz: Array) -> Array:
    """Draw the spectrum of noise from before a filter: a radio link, a telephone, a horn or a pickup's resonance."""
    low_hz = 10 ** rng.uniform(1.6, 3.8)
    edges_db = low_pass_db(hz, low_hz, -rng.uniform(1, 8)) + low_pass_db(
        hz, low_hz * 2 ** rng.uniform(0.7, 4.5), rng.uniform(1, 10)
    )
    return rng.uniform(3, 35) + edges_db.clip(min=-120) + _resonances_db(rng, hz, 1.5)


def _drift(rng: Generator, frames: Frames, depth_db: float) -> Array:
    """Draw a power gain for each cell, which moves over a fraction of a second or many, in a few bands or in all."""
    count = len(frames.values)
    octaves = np.log2(frames.frequency_hz + 30)
    if not depth_db:
        return np.ones((count, 1), np.float32)
    knots = np.linspace(octaves[0], octaves[-1], rng.choice([1, 1, 4, 20]))
    step = 10 ** rng.uniform(-0.9, 0.9) / frames.hop_s
    gains = 10 ** (depth_db / 10 * np.array([wander(rng, count, step) for _ in knots]))
    spread = np.array([np.interp(octaves, knots, row) for row in np.eye(len(knots))])
    return gains.T.astype(np.float32) @ spread.astype(np.float32)


def _bumps(rng: Generator, frames: Frames) -> Array:
    """Draw a power gain for each cell, for knocks and rustles that stand a little above the rest."""
    gain = np.ones(frames.values[:, 0].shape, np.float32)
    hz = frames.frequency_hz
    for frame in rng.integers(
        len(gain), size=rng.poisson(len(gain) * rng.choice([0, 0, 0, 0.005, 0.04]))
    ):
        gain[frame] += rng.exponential(3) * 10 ** (
            low_pass_db(hz, 10 ** rng.uniform(2, 4.5), 1) / 10
        )
    return gain


def _holes(rng: Generator, frames: Frames) -> Array:
    """Leave out patches above some frequency, as a coder does that has too few bits."""
    count, _, bins = frames.values.shape
    width = rng.choice([4, 16, 60])
    above = np.interp(frames.frequency_hz, np.array([1, 2]) * rng.uniform(1500, 9000), (0, 1))
    chance = np.repeat(rng.random((count, bins // width + 1), np.float32), width, axis=1)[:, :bins]
    return (chance > above * rng.uniform(0.05, 0.8))[:, None]


def _swish(rng: Generator, length: int, rate: int) -> Array:
    """Draw a gain that repeats with each turn of a disc or a reel."""
    turn_s = rng.choice([*_TURNS_S, 10 ** rng.uniform(-0.7, 0.5)]) * rng.uniform(0.95, 1.05)
    turns = (
        np.arange(0, length / rate + 0.01, 0.005)[:, None]
        / turn_s
        * np.arange(1, rng.choice([2, 3, 8]))
    )
    shape = np.cos(2 * np.pi * (turns + rng.random(turns.shape[1]))) @ (
        1 / np.arange(1, turns.shape[1] + 1)
    )
    return slowly(10 ** (shape / shape.std() * rng.uniform(0.5, 4) / 20), length)


def _crackle(rng: Generator, length: int, rate: int, channels: int, hiss_db: Array) -> Array:
    """Draw impulses with a heavy-tailed spread of sizes, from a few each second to a frying that is nearly hiss."""
    count = 1 + rng.poisson(10 ** rng.uniform(0.7, 3.7) * length / rate)
    impulses = np.zeros((length, channels), np.float32)
    walls = rng.normal(0, 1, (count, channels))
    walls += rng.choice([0, 2]) * rng.normal(0, 1, (count, 1))
    impulses[rng.integers(length, size=count)] = walls * np.exp(
        rng.normal(0, rng.uniform(0.3, 1.2), (count, 1)).clip(max=3)
    )
    frames = Frames.of(Audio(impulses, rate), window_s=WINDOW_S, overlap=2)
    hz = frames.frequency_hz
    colour_db = low_pass_db(hz, 10 ** rng.uniform(2.7, 4.3), rng.uniform(0.5, 2)) + low_pass_db(
        hz, 10 ** rng.uniform(1.5, 3.5), -1
    )
    colour_db += rng.choice([0, 1]) * hiss_db + ripple_db(rng, hz, 3, 0.7)
    samples = frames.to_audio(frames.values * (10 ** (colour_db / 20)).astype(np.float32)).samples
    return samples / samples.std()


def _mains(rng: Generator) -> tuple[Array, Array, float]:
    """Draw the lines' frequencies, their heights over the noise in dB, and by what share they wander."""
    numbers = np.arange(1, rng.choice([3, 5, 9, 25, 90]))
    height_db = (
        rng.uniform(-3, 22) + rng.normal(0, 6, len(numbers)) - rng.uniform(0, 4) * np.log2(numbers)
    )
    height_db -= rng.choice([0, 0, 12, -8]) * (numbers % 2 == 0)
    return (
        rng.choice([50, 60]) * rng.normal(1, 0.015) * numbers,
        height_db,
        rng.choice([0, 3e-4, 2e-3]),
    )


def _whine(rng: Generator) -> tuple[Array, Array, float]:
    """Draw the same for motors and electronics: a few harmonics, or dozens of unrelated lines."""
    if rng.random() < 0.5:
        hz = 10 ** rng.uniform(1.3, 3.2) * np.arange(1, rng.choice([2, 4, 6, 20]))
    else:
        hz = 10 ** rng.uniform(1.5, rng.uniform(3, 4.3), rng.choice([1, 3, 10, 40]))
    return hz, rng.uniform(0, 19) + rng.normal(0, 4, len(hz)), rng.choice([0, 1e-3, 4e-3])


def _lines(
    rng: Generator,
    line_hz: Array,
    height_db: Array,
    wow: float,
    hz: Array,
    density: Array,
    length: int,
    rate: int,
) -> Array:
    """Make sinusoids, by reading one long period at a wandering speed."""
    size = fft.next_fast_len(8 * rate)
    below = line_hz < 0.47 * rate
    spectrum = np.zeros(size // 2 + 1, np.complex64)
    amplitude = np.sqrt(np.interp(line_hz, hz, dsp.smooth(density, 9)) * 2 / len(hz)) * 10 ** (
        height_db / 20
    )
    phasors = amplitude * np.exp(2j * np.pi * rng.random(len(line_hz)))
    spectrum[np.rint(line_hz[below] * size / rate).astype(int)] = phasors[below] * size / 2
    points = length * 20 // rate + 2
    swell = slowly(
        10 ** (rng.choice([0, 0.5, 2]) * wander(rng, points, 10 ** rng.uniform(0.3, 2)) / 20),
        length,
    )
    if not wow:
        return np.resize(fft.irfft(spectrum, size), length)[:, None] * swell
    fine = fft.irfft(spectrum, 8 * size) * 8  # so that linear interpolation is clean
    at = 8 * np.cumsum(
        1
        + wow * slowly(wander(rng, points, 10 ** rng.uniform(0.5, 1.7)), length)[:, 0].astype(float)
    )
    index = at.astype(int)
    before = fine.take(index, mode="wrap")
    after = fine.take(index + 1, mode="wrap")
    return (before + (after - before) * (at - index).astype(np.float32))[:, None] * swell

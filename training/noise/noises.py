"""Generated noise of many kinds: hiss, rumble, rooms, lines, crackle, and their mixtures.

Sound is float32, shaped (samples, channels). Spectra are in dB, beside a hiss at about 0 dB.
"""

import numpy as np
from numpy.random import Generator

from sinemod import Frames
from sinemod.dsp import Array
from training.curves import high_pass_db, low_pass_db, ripple_db, stretched, wander
from training.draws import one_of
from training.noise import lines
from training.noise.chain import WINDOW_S, frames_of

_TURNS_S = (60 / 78, 60 / 45, 1.8)  # of discs at 78, 45 and 33 1/3 rpm


def noise(rng: Generator, length: int, rate: int, channels: int) -> Array:
    """Make one recording's noise, with an RMS of 1."""
    frames = frames_of(_white(rng, length, channels), rate)
    hz = frames.frequency_hz.astype(float)
    spectra_db = _spectra_db(rng, hz)
    densities = [(10 ** (spectrum_db / 10)).astype(np.float32) for spectrum_db in spectra_db]
    samples = _shaped(rng, frames, densities)

    if rng.random() < 0.2:
        crackle = _crackle(rng, length, rate, channels, hiss_db=spectra_db[0])
        hiss_level = np.sqrt(densities[0].mean())
        samples += crackle * np.float32(hiss_level * 10 ** rng.uniform(-0.5, 0.6))
    if rng.random() < 0.2:
        samples *= _swish(rng, length, rate)
    total_density = np.sum(densities, axis=0)
    for draw_lines, chance in ((lines.mains, 0.35), (lines.whine, 0.2)):
        if rng.random() < chance:
            tones = lines.synthesised(rng, draw_lines(rng), hz, total_density, length, rate)
            samples += tones * rng.uniform(0.7, 1.3, channels).astype(np.float32)
    if channels > 1:
        balance_db = rng.choice([rng.normal(0, 1), rng.uniform(-14, 14)], p=[0.75, 0.25])
        samples[:, 1] *= 10 ** (balance_db / 20)
    return samples / samples.std()


def restless(rng: Generator, samples: Array, rate: int) -> Array:
    """Raise brief blobs a little above a noise: thumps, creaks, and a crowd's distant voices."""
    frames = frames_of(samples, rate, WINDOW_S / 2)
    blobs_per_s = 10 ** rng.uniform(-0.3, 0.9)
    count = 1 + rng.poisson(blobs_per_s * len(samples) / rate)
    centre_s = rng.uniform(0, frames.time_s[-1], count)
    length_s = 10 ** rng.uniform(-1.9, -0.8, count)
    # Frequencies are in octaves above 1 Hz. A low blob is widened, so that it covers some bins.
    octaves = np.log2(frames.frequency_hz + 20)
    centre_octave = rng.normal(rng.uniform(6, 11), rng.uniform(0.3, 1.5), count)
    width_octaves = 10 ** rng.uniform(-1.3, 0.1, count) + 30 / 2**centre_octave
    height = 10 ** rng.uniform(0.4, rng.uniform(0.9, 1.9), count)

    in_time = _bells(frames.time_s, centre_s, length_s)
    in_frequency = _bells(octaves, centre_octave, width_octaves)
    power_gain = 1 + (in_time * height) @ in_frequency.T
    return frames.to_audio(frames.values * np.sqrt(power_gain, dtype=np.float32)[:, None]).samples


def _bells(points: Array, centres: Array, widths: Array) -> Array:
    """Return Gaussian curves with peaks of 1, shaped (points, centres)."""
    return np.exp(-np.square((points[:, None] - centres) / widths).clip(max=30))


def _white(rng: Generator, length: int, channels: int) -> Array:
    """Draw white noise whose channels are independent, alike, or anything between."""
    white = rng.standard_normal((length, channels), np.float32)
    correlations = [0, rng.uniform(-0.7, 1), rng.uniform(0.9, 1)]
    correlation = np.float32(rng.choice(correlations, p=[0.62, 0.23, 0.15]))
    white[:, 1:] = correlation * white[:, :1] + np.sqrt(1 - correlation**2) * white[:, 1:]
    return white


def _spectra_db(rng: Generator, hz: Array) -> list[Array]:
    """Draw the spectra of a recording's sources of noise. The hiss comes first."""
    hiss_db = _hiss_db(rng, hz)
    spectra_db = [hiss_db]
    for draw_spectrum, chance in ((_rumble_db, 0.65), (_room_db, 0.3), (_band_db, 0.2)):
        if rng.random() < chance:
            spectra_db.append(draw_spectrum(rng, hz))
    if rng.random() < 0.12:  # next to no hiss
        faint_hiss_db = hiss_db - rng.uniform(15, 70)
        draw_spectrum = one_of(rng, (_room_db, _band_db))
        return [faint_hiss_db, draw_spectrum(rng, hz)]
    return spectra_db


def _shaped(rng: Generator, white: Frames, densities: list[Array]) -> Array:
    """Give white noise the sum of the sources' densities, each drifting, and return its sound."""
    hiss_drift_db = rng.choice([0, 0, 0.4, 1.2])
    other_drifts_db = rng.choice([0, 1, 2, 4], len(densities) - 1, p=[0.35, 0.3, 0.25, 0.1])
    powers = []
    for density, drift_db in zip(densities, [hiss_drift_db, *other_drifts_db], strict=True):
        powers.append(density * _drift(rng, white, drift_db))
    cells = white.values * np.sqrt(sum(powers) * _bumps(rng, white))[:, None]

    if cells.shape[1] > 1:  # the second channel has another colour
        hz = white.frequency_hz.astype(float)
        difference_db = ripple_db(rng, hz, rng.choice([0.3, 0.3, 2.5]), 1.5)
        cells[:, 1] *= (10 ** (difference_db / 20)).astype(np.float32)
    if rng.random() < 0.1:
        cells *= _holes(rng, white)
    return white.to_audio(cells).samples


def _resonances_db(rng: Generator, hz: Array, depth_db: float) -> Array:
    """Draw ripples at three scales of frequency."""
    narrow_db = ripple_db(rng, hz, rng.exponential(depth_db / 2), rng.choice([0.03, 0.08, 0.2]))
    broad_db = ripple_db(rng, hz, rng.uniform(0, 4), 1.5)
    middle_db = ripple_db(rng, hz, rng.exponential(depth_db), 0.4)
    return broad_db + middle_db + narrow_db


def _hiss_db(rng: Generator, hz: Array) -> Array:
    """Draw the spectrum of a broadband hiss."""
    if rng.random() < 0.15:  # white, pink, brown or blue
        fall_db_per_octave = rng.choice([0, 0, 3, 3, 6, -2])
        return -fall_db_per_octave * np.log2((hz + 20) / 2000)
    tilt_db = rng.normal(-1, 2.2) * np.log2((hz + 500) / 2500) + rng.normal(0, 4) * hz / 20_000
    if rng.random() < 0.25:
        cut_db = low_pass_db(hz, rng.uniform(3000, 19_000), rng.choice([2, 5, 40]))
        tilt_db += cut_db.clip(min=-rng.uniform(10, 60))
    return tilt_db + _resonances_db(rng, hz, rng.choice([0.3, 1.2]))


def _rumble_db(rng: Generator, hz: Array) -> Array:
    """Draw the spectrum of a rumble, whose lowest part an amplifier's coupling cuts off."""
    fall_db = low_pass_db(hz, 10 ** rng.uniform(1.2, 2.4), rng.uniform(0.7, 2.5))
    coupling_db = high_pass_db(hz, rng.uniform(1.5, 9) ** 2, rng.integers(1, 4))
    coupling_db = coupling_db.clip(min=-rng.uniform(12, 35))
    level_db = rng.uniform(0, 52)
    return level_db + fall_db + coupling_db + _resonances_db(rng, hz, 1.5)


def _room_db(rng: Generator, hz: Array) -> Array:
    """Draw the spectrum of air conditioning, traffic, a crowd or a motor, as heard in a room."""
    fall_db = low_pass_db(hz, 10 ** rng.uniform(2.1, 3.3), rng.uniform(0.7, 3))
    level_db = rng.uniform(5, 45)
    bass_cut_db = high_pass_db(hz, rng.uniform(20, 250), 2)
    return level_db + fall_db + bass_cut_db + _resonances_db(rng, hz, 2.5)


def _band_db(rng: Generator, hz: Array) -> Array:
    """Draw the spectrum of noise through a radio link, a telephone, a horn or a pickup."""
    low_hz = 10 ** rng.uniform(1.6, 3.8)
    edges_db = high_pass_db(hz, low_hz, rng.uniform(1, 8))
    high_hz = low_hz * 2 ** rng.uniform(0.7, 4.5)
    edges_db += low_pass_db(hz, high_hz, rng.uniform(1, 10))
    level_db = rng.uniform(3, 35)
    return level_db + edges_db.clip(min=-120) + _resonances_db(rng, hz, 1.5)


def _drift(rng: Generator, frames: Frames, depth_db: float) -> Array:
    """Draw a power gain for each frame and bin, or each frame if `depth_db` is 0.

    It moves over a fraction of a second or many seconds, in a few bands or in all together.
    """
    count = len(frames.values)
    if depth_db == 0:
        return np.ones((count, 1), np.float32)
    octaves = np.log2(frames.frequency_hz + 30)
    knots = np.linspace(octaves[0], octaves[-1], rng.choice([1, 1, 4, 20]))
    step = 10 ** rng.uniform(-0.9, 0.9) / frames.hop_s
    curves = np.array([wander(rng, count, step) for _ in knots])
    knot_gains = 10 ** (depth_db / 10 * curves)
    knots_to_bins = np.array([np.interp(octaves, knots, row) for row in np.eye(len(knots))])
    return knot_gains.T.astype(np.float32) @ knots_to_bins.astype(np.float32)


def _bumps(rng: Generator, frames: Frames) -> Array:
    """Draw a power gain for each frame and bin, for knocks and rustles a little above the rest."""
    count, _, bins = frames.values.shape
    gain = np.ones((count, bins), np.float32)
    bumps_per_frame = rng.choice([0, 0, 0, 0.005, 0.04])
    for frame in rng.integers(count, size=rng.poisson(count * bumps_per_frame)):
        height = rng.exponential(3)
        colour_db = low_pass_db(frames.frequency_hz, 10 ** rng.uniform(2, 4.5), 1)
        gain[frame] += height * 10 ** (colour_db / 10)
    return gain


def _holes(rng: Generator, frames: Frames) -> Array:
    """Draw a mask, shaped (frames, 1, bins), with holes in the treble as a starved coder leaves."""
    count, _, bins = frames.values.shape
    width = rng.choice([4, 16, 60])  # bins
    lowest_hz = rng.uniform(1500, 9000)
    in_treble = np.interp(frames.frequency_hz, (lowest_hz, 2 * lowest_hz), (0, 1))
    patch_draws = rng.random((count, bins // width + 1), np.float32)
    bin_draws = np.repeat(patch_draws, width, axis=1)[:, :bins]
    hole_chance = in_treble * rng.uniform(0.05, 0.8)
    return (bin_draws > hole_chance)[:, None]


def _swish(rng: Generator, length: int, rate: int) -> Array:
    """Draw a gain, shaped (length, 1), that repeats with each turn of a disc or a reel."""
    reel_turn_s = 10 ** rng.uniform(-0.7, 0.5)
    turn_s = rng.choice([*_TURNS_S, reel_turn_s]) * rng.uniform(0.95, 1.05)
    time_s = np.arange(0, length / rate + 0.01, 0.005)
    harmonics = np.arange(1, rng.choice([2, 3, 8]))
    cycles = time_s[:, None] / turn_s * harmonics + rng.random(len(harmonics))
    shape = np.cos(2 * np.pi * cycles) @ (1 / harmonics)
    gain_db = shape / shape.std() * rng.uniform(0.5, 4)
    return stretched(10 ** (gain_db / 20), length)


def _crackle(rng: Generator, length: int, rate: int, channels: int, hiss_db: Array) -> Array:
    """Draw impulses with a heavy-tailed spread of sizes, at an RMS of 1.

    They range from a few each second to a frying that is nearly hiss.
    """
    impulses_per_s = 10 ** rng.uniform(0.7, 3.7)
    count = 1 + rng.poisson(impulses_per_s * length / rate)
    channel_gains = rng.normal(0, 1, (count, channels))
    channel_gains += rng.choice([0, 2]) * rng.normal(0, 1, (count, 1))  # common to the channels
    sizes = np.exp(rng.normal(0, rng.uniform(0.3, 1.2), (count, 1)).clip(max=3))
    impulses = np.zeros((length, channels), np.float32)
    impulses[rng.integers(length, size=count)] = channel_gains * sizes

    frames = frames_of(impulses, rate)
    hz = frames.frequency_hz
    treble_cut_db = low_pass_db(hz, 10 ** rng.uniform(2.7, 4.3), rng.uniform(0.5, 2))
    colour_db = treble_cut_db + high_pass_db(hz, 10 ** rng.uniform(1.5, 3.5), 1)
    colour_db += rng.choice([0, 1]) * hiss_db + ripple_db(rng, hz, 3, 0.7)
    samples = frames.to_audio(frames.values * (10 ** (colour_db / 20)).astype(np.float32)).samples
    return samples / samples.std()

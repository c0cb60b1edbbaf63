"""Generated recordings whose programme and noise are known apart."""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soxr
from numpy.random import Generator
from scipy import signal

from sinemod import dsp
from sinemod.dsp import Array
from sinemod_tape.noise.bands import WINDOW_S, analysis
from sinemod_tape.noise.statistics import SLICE_S, Slices, measure
from training.music.studio import wander
from training.noise import chain, programmes
from training.noise.held import held
from training.noise.noises import noise, slowly, with_loud_lines
from training.scores import RATE
from training.synths import low_pass_db, ripple_db

COUNT = 8600
_RATES = {8000: 0.04, 16_000: 0.12, 22_050: 0.16, 32_000: 0.06, 44_100: 0.56, 48_000: 0.06}
_SLICES = {6: 0.25, 12: 0.45, 30: 0.3}
SLICE_FRAMES = round(2 * SLICE_S / WINDOW_S)
KEPT_SLICES = 6  # of each scene are stored as sound


class Scene(NamedTuple):
    rate: int
    slices: Slices
    """What the survey sees of the whole scene."""
    density: Array
    """The truth about its noise, shaped (slices, channels, fine bands)."""
    named: Array
    """The noise as a user would show it: a short stretch from near the sound that is stored."""
    first: int
    """The slice at which that sound begins."""


def prepare(folder: Path) -> None:
    (folder / "scenes").mkdir(exist_ok=True)
    missing = [
        number for number in range(COUNT) if not (folder / "scenes" / f"{number}.npz").exists()
    ]
    with ProcessPoolExecutor() as pool:
        list(pool.map(partial(_lay_out, folder), missing, chunksize=5))


def load(folder: Path, number: int) -> Scene:
    with np.load(folder / "scenes" / f"{number}.npz") as arrays:
        rate, density, named, first, *slices = arrays.values()
    return Scene(int(rate), Slices(*slices), density, named, int(first))


def sound(folder: Path, number: int) -> Array:
    """Return the programme and the noise, shaped (2, samples, channels)."""
    return np.load(folder / "scenes" / f"{number}.npy", mmap_mode="r")


def _lay_out(folder: Path, number: int) -> None:
    rng = np.random.default_rng([5, number])
    rate, count = (
        int(rng.choice(list(shares), p=list(shares.values()))) for shares in (_RATES, _SLICES)
    )
    frames = analysis(rate)
    size = SLICE_FRAMES * frames.hop
    programme, added = _transferred(
        rng, *_maker(number)(rng, folder, count * size + frames.hop, rate), rate
    )
    slices = measure(frames.spectra(programme + added)[0], count, frames)
    density = frames.fine.mean(dsp.power(frames.spectra(added)[0]))
    first = rng.integers(count - KEPT_SLICES + 1)
    named = density[rng.integers(first * SLICE_FRAMES, (first + KEPT_SLICES - 1) * SLICE_FRAMES) :]
    named = named[: round(2 ** rng.uniform(2.5, 6.5))].mean(axis=0)
    density = density.reshape(count, SLICE_FRAMES, *density.shape[1:]).mean(axis=1)
    kept = slice(first * size, (first + KEPT_SLICES) * size)
    np.save(
        folder / "scenes" / f"{number}.npy", np.array([programme[kept], added[kept]], np.float16)
    )
    np.savez(folder / "scenes" / f"{number}.npz", rate, density, named, first, *slices)


def _maker(number: int) -> Callable[[Generator, Path, int, int], tuple[Array, Array]]:
    """The scenes after the plain ones mislead: their noise acts like programme, or their programme lasts like noise."""
    if number < 4000:
        return _record
    if number < 6200:
        return _copied_talk if number % 2 else _music_with_a_pad
    return _side_with_drones if number % 4 else partial(_copied_talk, whining=True)


def _record(rng: Generator, folder: Path, length: int, rate: int) -> tuple[Array, Array]:
    """Record one to three pieces, with or without gaps, on one tape or on several, some of which have no noise."""
    channels = rng.choice([1, 2], p=[0.55, 0.45])
    hz = chain.frequencies(rate)
    cuts = rng.choice([0, 0, 1, 2]) if length > 40 * rate else rng.choice([0, 0, 0, 0, 1])
    edges = [
        0,
        *np.sort(rng.choice(np.arange(2, length // rate - 1, 2), cuts, replace=False)) * rate
        + rng.integers(rate),
        length,
    ]
    channel_db = chain.channel_db(rng, hz)
    kind = _kind(rng)
    pieces = []
    for start, stop in pairwise(edges):
        pieces.append(_piece(rng, folder, kind, stop - start, rate, channels, channel_db))
        kind = kind if rng.random() < 0.5 else _kind(rng)
    tapes = pairwise(edges if rng.random() < 0.35 else (0, length))
    programme = np.concatenate(pieces)
    added = np.concatenate(
        [_tape(rng, stop - start, rate, channels, channel_db) for start, stop in tapes]
    )
    if channels == 2 and rng.random() < 0.12:  # mono on both
        programme = programme[:, [0, 0]]
        added = added[:, [0, 0]]

    if rng.random() < (0.3 if kind == "talk" else 0.08):
        gain = chain.level_control(rng, programme + added, rate)
        gain /= np.sqrt(np.mean(np.square(programme * gain)) + 1e-3)
        # In a radio link or behind a compander, the noise moves and the programme does not.
        programme = programme * gain ** (rng.random() < 0.75)
        added = added * gain
    return programme, added


def _copied_talk(
    rng: Generator, folder: Path, length: int, rate: int, *, whining: bool = False
) -> tuple[Array, Array]:
    """Pass talk through a narrow channel with a level control, and then onto a tape whose noise stays as it is."""
    channels = rng.choice([1, 2], p=[0.8, 0.2])
    hz = chain.frequencies(rate)
    channel_db = chain.channel_db(rng, hz)
    if rng.random() < 0.6:
        channel_db += low_pass_db(hz, rng.uniform(2500, 7000), rng.uniform(2, 10)).clip(min=-70)
        channel_db += low_pass_db(hz, rng.uniform(60, 350), -rng.uniform(1, 4)).clip(min=-70)
    programme = _piece(
        rng,
        folder,
        rng.choice(["talk", "song"], p=[0.88, 0.12]),
        length,
        rate,
        channels,
        channel_db,
    )
    time_s = np.arange(0, length / rate + 0.02, 0.01)
    for middle_s in rng.uniform(0, length / rate, 1 + rng.poisson(length / rate / 20)):
        half_s = min(10 ** rng.uniform(-0.4, 0.75), length / rate / 6)
        programme *= slowly(np.clip((np.abs(time_s - middle_s) - half_s) / 0.06, 0, 1), length)
    added = chain.filtered(noise(rng, length, rate, channels), rate, channel_db)
    if whining:
        added = with_loud_lines(rng, added, rate)
    added *= np.float32(10 ** (-rng.uniform(6, 34) / 20) / added.std())
    if whining and rng.random() < 0.35:
        return programme, added
    gain = chain.level_control(rng, programme + added, rate)
    gain /= np.sqrt(np.mean(np.square(programme * gain)) + 1e-3)
    later = noise(rng, length, rate, channels) * np.float32(10 ** (-rng.uniform(20, 60) / 20))
    return programme * gain, added * gain + later


def _music_with_a_pad(rng: Generator, folder: Path, length: int, rate: int) -> tuple[Array, Array]:
    """A drum roll, a wind or a drone plays along with some of the music, or with all of it but the pauses."""
    channels = rng.choice([1, 2])
    hz = chain.frequencies(rate)
    channel_db = chain.channel_db(rng, hz)
    time_s = np.arange(0, length / rate + 0.02, 0.01)
    music = _piece(
        rng, folder, rng.choice(["acoustic", "produced"]), length, rate, channels, channel_db
    )
    low_hz = 10 ** rng.choice([rng.uniform(1.3, 2.2), rng.uniform(2, 3.7)], p=[0.65, 0.35])
    pad_db = low_pass_db(hz, low_hz, -rng.uniform(1, 4)) + low_pass_db(
        hz, low_hz * rng.uniform(1.5, 5), rng.uniform(1, 4)
    )
    pad = rng.standard_normal((length, rng.integers(1, channels + 1)), np.float32)
    pad = chain.filtered(
        pad, rate, pad_db + ripple_db(rng, hz, rng.choice([1, 4, 10]), 0.08) + channel_db
    )
    pad *= np.float32(10 ** rng.uniform(-1.2, 0.2) / pad.std())

    start_s, stop_s = (
        np.sort(rng.uniform(-0.4, 1.4, 2) if rng.random() < 0.5 else (-1, rng.uniform(0.2, 1)))
        * time_s[-1]
    )
    gain = np.clip(
        np.minimum(time_s - start_s, stop_s - time_s) / 10 ** rng.uniform(-1.5, 0.5), 0, 1
    )
    gain *= 10 ** (rng.choice([0, 1, 3]) * wander(rng, len(time_s), rng.choice([15, 300])) / 20)
    level = np.resize(np.abs(music[:, 0]), (len(time_s), rate // 100)).mean(axis=1)
    gain *= dsp.smooth(level > 0.1 * level.mean(), 21)
    return music + pad * slowly(gain, length), _tape(rng, length, rate, channels, channel_db)


def _side_with_drones(rng: Generator, folder: Path, length: int, rate: int) -> tuple[Array, Array]:
    """Record pieces on one tape, some slow and deep over a held sound. What outlasts a piece is the tape's."""
    channels = rng.choice([1, 2], p=[0.4, 0.6])
    hz = chain.frequencies(rate)
    count = rng.choice([1, 2, 2, 3, 3]) if length > 40 * rate else rng.choice([1, 2])
    edges = np.rint(
        np.cumsum([0, *(shares := rng.uniform(1, 3, count))]) / shares.sum() * length
    ).astype(int)
    channel_db = chain.channel_db(rng, hz)
    droning = rng.integers(count)
    pieces = []
    for number, size in enumerate(np.diff(edges)):
        kind = rng.choice(["acoustic", "produced", "song"], p=[0.42, 0.5, 0.08])
        if number != droning and rng.random() < 0.7:
            pieces.append(_piece(rng, folder, kind, size, rate, channels, channel_db))
            continue
        music = _piece(
            rng,
            folder,
            kind,
            size,
            rate,
            channels,
            channel_db,
            octaves=-rng.choice([0, 0, 0.7, 1.5]),
        )
        alone = rng.random() < 0.15
        drone = chain.filtered(held(rng, music, rate, pitched=alone), rate, channel_db)
        if rng.random() < 0.3:
            drone += held(rng, music, rate, pitched=alone) * np.float32(10 ** rng.uniform(-1, 0))
        # The drone waits for the music to begin, and ends with it.
        level = np.resize(np.abs(music[:, 0]), (size // (rate // 100) + 2, rate // 100)).mean(
            axis=1
        )[:-2]
        sounding = level > 0.02 * level.mean()
        within = np.maximum.accumulate(sounding) & np.maximum.accumulate(sounding[::-1])[::-1]
        drone *= slowly(dsp.smooth(within.astype(np.float32), 11), size) * np.float32(
            10 ** rng.uniform(-1.1, 0.5)
        )
        piece = drone + music * (not alone)
        pieces.append(piece * np.float32(10 ** rng.normal(0, 0.15) / (piece.std() + 1e-6)))
    added = _tape(rng, length, rate, channels, channel_db)
    return np.concatenate(pieces), with_loud_lines(
        rng, added, rate
    ) if rng.random() < 0.12 else added


def _transferred(rng: Generator, programme: Array, added: Array, rate: int) -> tuple[Array, Array]:
    length = len(programme)
    if rng.random() < 0.1:  # faded, or given a leader, after the transfer
        seconds = np.arange(0, length / rate, 0.02) / 10 ** rng.uniform(-0.5, 0.8)
        gain = np.minimum(seconds, 1) ** 2 if rng.random() < 0.6 else np.where(seconds < 1, 0.03, 1)
        gain = slowly(gain[:: rng.choice([-1, 1])] + 1e-3, length)
        programme = programme * gain
        added = added * gain
    added += rng.standard_normal((length, 1), np.float32) * np.float32(
        10 ** (-rng.uniform(62, 100) / 20)
    )
    return chain.coded(rng, programme, added, rate) if rng.random() < 0.25 else (programme, added)


def _kind(rng: Generator) -> str:
    return str(rng.choice(list(programmes.KINDS), p=list(programmes.KINDS.values())))


def _tape(rng: Generator, length: int, rate: int, channels: int, channel_db: Array) -> Array:
    """Make noise for a programme whose RMS is 1."""
    if rng.random() < 0.22:
        return np.zeros((length, channels), np.float32)
    added = chain.filtered(noise(rng, length, rate, channels), rate, channel_db)
    return added * np.float32(10 ** (-rng.triangular(-3, 14, 48) / 20) / added.std())


def _piece(
    rng: Generator,
    folder: Path,
    kind: str,
    length: int,
    rate: int,
    channels: int,
    channel_db: Array,
    octaves: float = 0,
) -> Array:
    played_rate = RATE * 2 ** (rng.normal(octaves, 0.06 if kind == "talk" else 0.14))
    hz = chain.frequencies(rate)
    samples = programmes.draw(rng, folder, kind, round(length * played_rate / rate) + 100)
    if channels == 1:
        samples = samples[:, :1] + int(rng.integers(2)) * samples[:, 1:]
    samples = soxr.resample(np.ascontiguousarray(samples), played_rate, rate, "MQ")[:length]
    colour_db = ripple_db(rng, hz, 3, 1.5) + rng.normal(0, 1.4) * np.log2((hz + 30) / 500)
    colour_db += ripple_db(rng, hz, rng.choice([0, 1, 3]), 0.15)
    if rng.random() < 0.4:
        colour_db += low_pass_db(
            hz, 20_000 * 0.12 ** rng.random(), rng.choice([1, 2, 4, 8, 60])
        ).clip(min=-80)
    if rng.random() < 0.4:
        colour_db += low_pass_db(hz, 10 ** rng.uniform(1.4, 2.5), -rng.integers(1, 5))
    if kind == "talk" and rng.random() < 0.4:
        samples = _in_a_room(rng, samples, rate)
    samples = chain.filtered(samples, rate, colour_db + channel_db)
    samples *= np.float32(10 ** rng.normal(0, 0.15) / (samples.std() + 1e-6))
    if rng.random() < 0.08:  # an overloaded tape
        samples = np.tanh(samples * (drive := np.float32(rng.uniform(0.15, 0.7)))) / drive
    balance = 10 ** rng.normal(0, rng.choice([0.02, 0.2], p=[0.85, 0.15]), channels)
    return (
        samples * slowly(_presence(rng, kind, length / rate), length) * balance.astype(np.float32)
    )


def _in_a_room(rng: Generator, samples: Array, rate: int) -> Array:
    decay_s = 10 ** rng.uniform(-0.8, 0.1)
    time_s = np.arange(round(decay_s * rate))[:, None] / rate
    tail = (
        rng.standard_normal((len(time_s), samples.shape[1]))
        * 1e-3 ** (time_s / decay_s)
        * (time_s > 0.003)
    )
    tail *= 10 ** rng.uniform(-1.3, 0) / np.linalg.norm(tail[:, 0])
    return samples + signal.oaconvolve(samples, tail.astype(np.float32), axes=0)[: len(samples)]


def _presence(rng: Generator, kind: str, seconds: float) -> Array:
    """Draw a gain for each 10 ms: turns and pauses for talk, and for music perhaps a lead-in, a fade and a gap."""
    time_s = np.arange(0, seconds + 0.02, 0.01)
    gain = 10 ** (rng.choice([0, 1.5, 4]) * wander(rng, len(time_s), 300) / 20)
    if rng.random() <= 0.015:  # the tape is blank
        gain[:] = 0
    if kind in ("talk", "song"):
        for start_s in rng.uniform(0, seconds, rng.poisson(seconds * rng.choice([0, 0.06, 0.15]))):
            gain *= np.clip((np.abs(time_s - start_s) - 10 ** rng.uniform(-0.7, 0.3)) / 0.06, 0, 1)
    if rng.random() < 0.3:
        gain *= np.clip((time_s - 10 ** rng.uniform(-0.5, 0.6)) / 10 ** rng.uniform(-2, 0.3), 0, 1)
    if rng.random() < 0.3:
        gain *= (
            np.clip(
                (seconds - 10 ** rng.uniform(-0.5, 0.6) - time_s) / 10 ** rng.uniform(-1, 0.7), 0, 1
            )
            ** 2
        )
    return gain

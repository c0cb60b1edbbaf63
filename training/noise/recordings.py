"""Generated recordings, from plain ones to those that mislead an estimator of noise.

Sound is shaped (samples, channels), and a programme's RMS is about 1.
"""

from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soxr
from numpy.random import Generator
from scipy import signal

from sinemod import dsp
from sinemod.dsp import Array
from training.curves import decay, high_pass_db, low_pass_db, ripple_db, stretched, wander
from training.draws import by_share
from training.noise import chain, drones, noises, programmes
from training.noise.lines import with_loud_lines
from training.scores import RATE

_CONTROL_HZ = 100  # the rate of the points of gains that change slowly
_LONG_S = 40  # a longer recording has room for three pieces
_PAUSE_FADE_S = 0.06


class Stems(NamedTuple):
    """The two sounds that add up to a recording."""

    programme: Array
    noise: Array


class _Recorder(NamedTuple):
    """What all the pieces of one recording pass through."""

    rate: int
    channels: int
    hz: Array
    """The `chain.frequencies`."""
    response_db: Array
    """The gain at those frequencies."""


def plain(rng: Generator, folder: Path, length: int, rate: int) -> Stems:
    """Record one to three pieces, with or without gaps, on one tape or on several."""
    channels = rng.choice([1, 2], p=[0.55, 0.45])
    cut_count = rng.choice([0, 0, 1, 2] if length > _LONG_S * rate else [0, 0, 0, 0, 1])
    cuts_s = rng.choice(np.arange(2, length // rate - 1, 2), cut_count, replace=False)
    cuts = np.sort(cuts_s) * rate + rng.integers(rate)
    edges = [0, *cuts, length]
    recorder = _recorder(rng, rate, channels)

    kind = str(by_share(rng, programmes.KINDS))
    pieces = []
    for start, stop in pairwise(edges):
        pieces.append(_piece(rng, folder, kind, stop - start, recorder))
        if rng.random() >= 0.5:
            kind = str(by_share(rng, programmes.KINDS))
    splices = edges if rng.random() < 0.35 else [0, length]
    tapes = [_tape_noise(rng, stop - start, recorder) for start, stop in pairwise(splices)]
    programme = np.concatenate(pieces)
    noise = np.concatenate(tapes)
    if channels == 2 and rng.random() < 0.12:  # mono on both
        programme = programme[:, [0, 0]]
        noise = noise[:, [0, 0]]

    if rng.random() < (0.3 if kind == "talk" else 0.08):
        gain = _controlled_gain(rng, programme, noise, rate)
        noise = noise * gain
        # In a radio link or behind a compander, the noise moves and the programme does not.
        if rng.random() < 0.75:
            programme = programme * gain
    return Stems(programme, noise)


def copied_talk(
    rng: Generator, folder: Path, length: int, rate: int, *, whining: bool = False
) -> Stems:
    """Pass talk through a narrow channel with a level control, and then onto a tape.

    The channel's noise swells in the pauses, and the tape's stays as it is.
    """
    recorder = _recorder(rng, rate, channels=rng.choice([1, 2], p=[0.8, 0.2]))
    if rng.random() < 0.6:
        treble_cut_db = low_pass_db(recorder.hz, rng.uniform(2500, 7000), rng.uniform(2, 10))
        bass_cut_db = high_pass_db(recorder.hz, rng.uniform(60, 350), rng.uniform(1, 4))
        narrow_db = recorder.response_db + treble_cut_db.clip(min=-70) + bass_cut_db.clip(min=-70)
        recorder = recorder._replace(response_db=narrow_db)
    kind = rng.choice(["talk", "song"], p=[0.88, 0.12])
    programme = _piece(rng, folder, kind, length, recorder)

    seconds = length / rate
    time_s = _control_times_s(seconds)
    for middle_s in rng.uniform(0, seconds, 1 + rng.poisson(seconds / 20)):
        half_s = min(10 ** rng.uniform(-0.4, 0.75), seconds / 6)
        programme *= stretched(_pause(time_s, middle_s, half_s), length)

    noise = _recorded_noise(rng, length, recorder)
    if whining:
        noise = with_loud_lines(rng, noise, rate)
    snr_db = rng.uniform(6, 34)
    noise *= np.float32(10 ** (-snr_db / 20) / noise.std())
    if whining and rng.random() < 0.35:
        return Stems(programme, noise)

    gain = _controlled_gain(rng, programme, noise, rate)
    tape_noise = noises.noise(rng, length, rate, recorder.channels)
    tape_noise *= np.float32(10 ** (-rng.uniform(20, 60) / 20))
    return Stems(programme * gain, noise * gain + tape_noise)


def music_with_a_pad(rng: Generator, folder: Path, length: int, rate: int) -> Stems:
    """Record music with a band of noise as one of its instruments: a drum roll, or a wind."""
    recorder = _recorder(rng, rate, channels=rng.choice([1, 2]))
    music = _piece(rng, folder, rng.choice(["acoustic", "produced"]), length, recorder)
    pad = _pad(rng, length, recorder)
    gain = _pad_gain(rng, music, rate)
    return Stems(music + pad * stretched(gain, length), _tape_noise(rng, length, recorder))


def _pad(rng: Generator, length: int, recorder: _Recorder) -> Array:
    """Draw a steady band of noise, mostly in the bass, in mono or in all channels."""
    hz = recorder.hz
    low_hz = 10 ** rng.choice([rng.uniform(1.3, 2.2), rng.uniform(2, 3.7)], p=[0.65, 0.35])
    colour_db = high_pass_db(hz, low_hz, rng.uniform(1, 4))
    colour_db += low_pass_db(hz, low_hz * rng.uniform(1.5, 5), rng.uniform(1, 4))
    white = rng.standard_normal((length, rng.integers(1, recorder.channels + 1)), np.float32)
    colour_db += ripple_db(rng, hz, rng.choice([1, 4, 10]), 0.08)
    pad = chain.filtered(white, recorder.rate, colour_db + recorder.response_db)
    return pad * np.float32(10 ** rng.uniform(-1.2, 0.2) / pad.std())


def _pad_gain(rng: Generator, music: Array, rate: int) -> Array:
    """Draw a gain with which a pad plays along with some of the music, or all but its pauses."""
    time_s = _control_times_s(len(music) / rate)
    # The pad's start and stop, as shares of the music's length. They may lie outside it.
    span = rng.uniform(-0.4, 1.4, 2) if rng.random() < 0.5 else (-1, rng.uniform(0.2, 1))
    start_s, stop_s = np.sort(span) * time_s[-1]
    fade_s = 10 ** rng.uniform(-1.5, 0.5)
    gain = np.clip(np.minimum(time_s - start_s, stop_s - time_s) / fade_s, 0, 1)
    swell_db = rng.choice([0, 1, 3]) * wander(rng, len(time_s), rng.choice([15, 300]))
    gain *= 10 ** (swell_db / 20)
    level = _level(music, rate, len(time_s))
    return gain * dsp.smooth(level > 0.1 * level.mean(), 21)


def side_with_drones(rng: Generator, folder: Path, length: int, rate: int) -> Stems:
    """Record pieces on one tape, some over a drone. Only what outlasts a piece is noise."""
    channels = rng.choice([1, 2], p=[0.4, 0.6])
    count = rng.choice([1, 2, 2, 3, 3] if length > _LONG_S * rate else [1, 2])
    shares = rng.uniform(1, 3, count)
    edges = np.rint(np.cumsum([0, *shares]) / shares.sum() * length).astype(int)
    recorder = _recorder(rng, rate, channels)
    surely_droning = rng.integers(count)

    pieces = []
    for number, piece_length in enumerate(np.diff(edges)):
        kind = rng.choice(["acoustic", "produced", "song"], p=[0.42, 0.5, 0.08])
        if number != surely_droning and rng.random() < 0.7:
            pieces.append(_piece(rng, folder, kind, piece_length, recorder))
        else:
            pieces.append(_piece_over_a_drone(rng, folder, kind, piece_length, recorder))
    noise = _tape_noise(rng, length, recorder)
    if rng.random() < 0.12:
        noise = with_loud_lines(rng, noise, rate)
    return Stems(np.concatenate(pieces), noise)


def _piece_over_a_drone(
    rng: Generator, folder: Path, kind: str, length: int, recorder: _Recorder
) -> Array:
    """Draw a piece, perhaps slow and deep, over one or two drones; or the drones alone."""
    rate = recorder.rate
    music = _piece(rng, folder, kind, length, recorder, octaves=-rng.choice([0, 0, 0.7, 1.5]))
    alone = rng.random() < 0.15
    drone = drones.drone(rng, music, rate, pitched=alone)
    drone = chain.filtered(drone, rate, recorder.response_db)
    if rng.random() < 0.3:
        second_drone = drones.drone(rng, music, rate, pitched=alone)
        drone += second_drone * np.float32(10 ** rng.uniform(-1, 0))

    # The drone waits for the music to begin, and ends with it.
    level = _level(music, rate, length // (rate // _CONTROL_HZ))
    sounding = level > 0.02 * level.mean()
    has_begun = np.maximum.accumulate(sounding)
    has_not_ended = np.maximum.accumulate(sounding[::-1])[::-1]
    gate = dsp.smooth((has_begun & has_not_ended).astype(np.float32), 11)
    drone *= stretched(gate, length) * np.float32(10 ** rng.uniform(-1.1, 0.5))
    return _near_unit_level(rng, drone if alone else drone + music)


def transferred(rng: Generator, stems: Stems, rate: int) -> Stems:
    """Digitise a recording, which adds a faint noise, and perhaps a fade and a lossy codec."""
    programme, noise = stems
    length = len(programme)
    if rng.random() < 0.1:
        gain = _fade_or_leader(rng, length, rate)
        programme = programme * gain
        noise = noise * gain
    white = rng.standard_normal((length, 1), np.float32)
    noise += white * np.float32(10 ** (-rng.uniform(62, 100) / 20))
    if rng.random() < 0.25:
        programme, noise = chain.coded(rng, programme, noise, rate)
    return Stems(programme, noise)


def _fade_or_leader(rng: Generator, length: int, rate: int) -> Array:
    """Draw a gain, shaped (length, 1), that fades one end of a recording or nearly mutes it."""
    duration_s = 10 ** rng.uniform(-0.5, 0.8)
    progress = np.arange(0, length / rate, 0.02) / duration_s
    fades = rng.random() < 0.6
    gain = np.minimum(progress, 1) ** 2 if fades else np.where(progress < 1, 0.03, 1)
    direction = rng.choice([-1, 1])
    return stretched(gain[::direction] + 1e-3, length)


def _recorder(rng: Generator, rate: int, channels: int) -> _Recorder:
    """Draw a recorder's response."""
    hz = chain.frequencies(rate)
    return _Recorder(rate, channels, hz, chain.channel_db(rng, hz))


def _controlled_gain(rng: Generator, programme: Array, noise: Array, rate: int) -> Array:
    """Draw a level control's gain for the mix, which leaves the programme's RMS at about 1."""
    gain = chain.level_control(rng, programme + noise, rate)
    gain /= np.sqrt(np.mean(np.square(programme * gain)) + 1e-3)
    return gain


def _recorded_noise(rng: Generator, length: int, recorder: _Recorder) -> Array:
    """Draw noise, and pass it through the recorder."""
    noise = noises.noise(rng, length, recorder.rate, recorder.channels)
    return chain.filtered(noise, recorder.rate, recorder.response_db)


def _tape_noise(rng: Generator, length: int, recorder: _Recorder) -> Array:
    """Draw noise at a level for a programme whose RMS is 1. Some tapes have none."""
    if rng.random() < 0.22:
        return np.zeros((length, recorder.channels), np.float32)
    noise = _recorded_noise(rng, length, recorder)
    snr_db = rng.triangular(-3, 14, 48)
    return noise * np.float32(10 ** (-snr_db / 20) / noise.std())


def _piece(
    rng: Generator, folder: Path, kind: str, length: int, recorder: _Recorder, octaves: float = 0
) -> Array:
    """Record a programme of one of the `programmes.KINDS`, sped up by about so many octaves."""
    rate = recorder.rate
    played_rate = RATE * 2 ** rng.normal(octaves, 0.06 if kind == "talk" else 0.14)
    source_length = round(length * played_rate / rate) + 100  # with some to spare for rounding
    samples = programmes.draw(rng, folder, kind, source_length)
    if recorder.channels == 1:
        right_gain = int(rng.integers(2))
        samples = samples[:, :1] + right_gain * samples[:, 1:]
    samples = soxr.resample(np.ascontiguousarray(samples), played_rate, rate, "MQ")[:length]

    colour_db = _colour_db(rng, recorder.hz)
    if kind == "talk" and rng.random() < 0.4:
        samples = _in_a_room(rng, samples, rate)
    samples = chain.filtered(samples, rate, colour_db + recorder.response_db)
    samples = _near_unit_level(rng, samples)
    if rng.random() < 0.08:  # an overloaded tape
        drive = np.float32(rng.uniform(0.15, 0.7))
        samples = np.tanh(samples * drive) / drive
    imbalance = rng.choice([0.02, 0.2], p=[0.85, 0.15])
    channel_gains = 10 ** rng.normal(0, imbalance, recorder.channels)
    presence = stretched(_presence(rng, kind, length / rate), length)
    return samples * presence * channel_gains.astype(np.float32)


def _near_unit_level(rng: Generator, samples: Array) -> Array:
    """Scale sound to an RMS that scatters by 3 dB around 1."""
    return samples * np.float32(10 ** rng.normal(0, 0.15) / (samples.std() + 1e-6))


def _colour_db(rng: Generator, hz: Array) -> Array:
    """Draw the colour of a programme: ripples, a tilt, and perhaps cuts of treble and bass."""
    colour_db = ripple_db(rng, hz, 3, 1.5) + rng.normal(0, 1.4) * np.log2((hz + 30) / 500)
    colour_db += ripple_db(rng, hz, rng.choice([0, 1, 3]), 0.15)
    if rng.random() < 0.4:
        corner_hz = 20_000 * 0.12 ** rng.random()  # down to 2.4 kHz
        colour_db += low_pass_db(hz, corner_hz, rng.choice([1, 2, 4, 8, 60])).clip(min=-80)
    if rng.random() < 0.4:
        colour_db += high_pass_db(hz, 10 ** rng.uniform(1.4, 2.5), rng.integers(1, 5))
    return colour_db


def _in_a_room(rng: Generator, samples: Array, rate: int) -> Array:
    """Add a short tail of decaying white noise."""
    decay_s = 10 ** rng.uniform(-0.8, 0.1)
    time_s = np.arange(round(decay_s * rate))[:, None] / rate
    white = rng.standard_normal((len(time_s), samples.shape[1]))
    tail = np.where(time_s > 0.003, white * decay(time_s, decay_s), 0)
    tail *= 10 ** rng.uniform(-1.3, 0) / np.linalg.norm(tail[:, 0])
    return samples + signal.oaconvolve(samples, tail.astype(np.float32), axes=0)[: len(samples)]


def _presence(rng: Generator, kind: str, seconds: float) -> Array:
    """Draw a piece's gain at the control times: swells, a voice's pauses, and fades at the ends."""
    time_s = _control_times_s(seconds)
    swell_db = rng.choice([0, 1.5, 4]) * wander(rng, len(time_s), 3 * _CONTROL_HZ)
    gain = 10 ** (swell_db / 20)
    if rng.random() <= 0.015:  # the tape is blank
        gain[:] = 0
    if kind in ("talk", "song"):
        pauses_per_s = rng.choice([0, 0.06, 0.15])
        for middle_s in rng.uniform(0, seconds, rng.poisson(seconds * pauses_per_s)):
            gain *= _pause(time_s, middle_s, half_s=10 ** rng.uniform(-0.7, 0.3))
    if rng.random() < 0.3:
        lead_in_s = 10 ** rng.uniform(-0.5, 0.6)
        fade_s = 10 ** rng.uniform(-2, 0.3)
        gain *= np.clip((time_s - lead_in_s) / fade_s, 0, 1)
    if rng.random() < 0.3:
        end_s = seconds - 10 ** rng.uniform(-0.5, 0.6)
        fade_s = 10 ** rng.uniform(-1, 0.7)
        gain *= np.clip((end_s - time_s) / fade_s, 0, 1) ** 2
    return gain


def _control_times_s(seconds: float) -> Array:
    """Return the times of the points of a slow gain, which reach just past the end."""
    return np.arange(0, seconds + 2 / _CONTROL_HZ, 1 / _CONTROL_HZ)


def _pause(time_s: Array, middle_s: float, half_s: float) -> Array:
    """Return a gain that is 0 within `half_s` of the middle, and fades to 1 outside."""
    return np.clip((np.abs(time_s - middle_s) - half_s) / _PAUSE_FADE_S, 0, 1)


def _level(music: Array, rate: int, points: int) -> Array:
    """Return the first channel's mean magnitude at so many control times. It wraps at the end."""
    return np.resize(np.abs(music[:, 0]), (points, rate // _CONTROL_HZ)).mean(axis=1)

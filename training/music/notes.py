"""Trains the model that finds notes."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from scipy import fft, signal
from torch.nn import functional

from sinemod import Audio, Peaks
from sinemod.dsp import Array, Layers, Tensor
from sinemod_music import pitchgram
from sinemod_music.network import FOLDER
from sinemod_music.notes import note_model as model
from sinemod_music.pitchgram import HOP_S
from training.curves import ripple_db
from training.descent import descend
from training.draws import rhythm
from training.layers import float_batch
from training.music import analysis, performances, singing
from training.music.studio import RATE, at_unit_level, equalised, in_mono, in_room, with_noise
from training.scores import NO_NOTES, note_table

_STEPS = 13_000
_BATCH = 2  # excerpts
_FRAMES = 80  # of an excerpt
_TAKES = 3 * performances.COUNT
# Shares of the takes.
_SUNG_SHARE = 0.12
_DRUMMED_SHARE = 0.08
_UNTRACKED_SHARE = 0.08  # since a recipe may give the stage peaks that are not tracked
# An onset's label is a Gaussian bump with this deviation, and reaches so many frames to each side.
_ONSET_SPREAD_S = 0.018
_ONSET_REACH = 3
_ONSET_WEIGHT = 4.0  # in the loss, set by trial


class Example(NamedTuple):
    """One take's features and labels, in half precision."""

    features: Array
    """Shaped (frames, cells, features)."""
    sounding: Array
    """Whether each pitch sounds, shaped (frames, pitches)."""
    onsets: Array
    """How near each pitch is to an onset, from 0 to 1, shaped (frames, pitches)."""


def train(folder: Path) -> None:
    """Train `notes` on the material in the folder."""
    with ProcessPoolExecutor() as pool:
        examples = list(pool.map(partial(example, folder), range(_TAKES), chunksize=10))
    target = FOLDER / "notes.npz"
    descend(folder, target, partial(loss, examples), steps=_STEPS, batches=2, rate=4e-3)


def example(folder: Path, number: int) -> Example:
    """Record the take of this number, analyse it as the recipes do, and label it."""
    rng = np.random.default_rng([4, number])
    audio, notes = _take(rng, folder, number)
    partials = analysis.for_notes(audio)
    time_s = pitchgram.frame_times_s(partials)
    tuning = model.tuning_of(partials)
    points: Peaks = partials
    if rng.random() < _UNTRACKED_SHARE:
        points = Peaks(
            partials.grid,
            frame=partials.frame,
            frequency_hz=partials.frequency_hz,
            slope_hz_s=partials.slope_hz_s,
            phasor=partials.phasor,
        )
    features = model.features(points, time_s, tuning)
    sounding, onsets = _labels(notes, time_s, tuning)
    return Example(features.astype(np.float16), sounding, onsets)


def _take(rng: Generator, folder: Path, number: int) -> tuple[Audio, Array]:
    """Return a noisy recording of instruments, a voice or drums, and its `note_table`."""
    if rng.random() < _SUNG_SHARE:
        sound, notes = _sung(rng, folder)
    else:
        sound, notes = _played(rng, folder, number)
    if rng.random() < _DRUMMED_SHARE:
        if rng.random() >= 0.5:  # the drums play alone
            sound = np.zeros_like(sound)
            notes = NO_NOTES
        sound = sound + at_unit_level(_drums(rng, len(sound))) * rng.uniform(0.2, 1)
    if rng.random() < 0.8:
        sound = in_room(
            rng, sound, wet_db=rng.uniform(-20, 0), decay_s=10 ** rng.uniform(-0.7, 0.2)
        )
        sound = equalised(rng, sound, depth_db=3, lowest_hz=10 ** rng.uniform(1.2, 2.2))
    if rng.random() < 0.7:
        sound = in_mono(sound)
    sound = with_noise(rng, sound, snr_db=rng.uniform(15, 70))
    return Audio((at_unit_level(sound) / 20).astype(np.float32), RATE), notes


def _labels(notes: Array, time_s: Array, tuning: float) -> tuple[Array, Array]:
    """Return an `Example`'s `sounding` and `onsets`. The tuning is in semitones."""
    sounding = np.zeros((len(time_s), len(model.PITCHES)), np.float16)
    onsets = np.zeros_like(sounding)
    for onset_s, offset_s, pitch, _ in notes.tolist():
        key = round(pitch - tuning)
        if key not in model.PITCHES:
            continue
        column = key - model.PITCHES.start
        onset = round(onset_s / HOP_S)
        sounding[onset : round(offset_s / HOP_S), column] = 1
        near = slice(max(onset - _ONSET_REACH, 0), onset + _ONSET_REACH + 1)
        bump = np.exp(-0.5 * ((time_s[near] - onset_s) / _ONSET_SPREAD_S) ** 2)
        onsets[near, column] = np.maximum(onsets[near, column], bump)
    return sounding, onsets


def _played(rng: Generator, folder: Path, number: int) -> tuple[Array, Array]:
    """Return a performance's sound and notes at another speed, which moves timbres to new keys."""
    sound, notes = performances.load(folder, number % performances.COUNT)
    up = 50
    down = rng.integers(42, 60)
    stretch = up / down
    pitch = notes["pitch"] + 12 * np.log2(down / up)
    moved = note_table(notes["onset_s"] * stretch, notes["offset_s"] * stretch, pitch)
    return signal.resample_poly(sound, up, down), moved


def _sung(rng: Generator, folder: Path) -> tuple[Array, Array]:
    """Return the stereo sound and the notes of a singer alone."""
    style = rng.choice(["sung", "tuned"], p=[0.92, 0.08])
    tuning = rng.normal(0, 0.15)
    song = singing.compose(rng, folder, performances.SECONDS, None, tuning, style)
    voice = singing.sing(rng, song, style)
    return np.c_[voice.samples, voice.samples], voice.notes


def _drums(rng: Generator, length: int) -> Array:
    """Play a drum machine with a few made-up drums, in stereo."""
    sound = np.zeros(length + RATE)  # with room for the last hit
    step = round(rng.uniform(0.11, 0.3) * RATE)
    for _ in range(rng.integers(2, 6)):
        hit = _drum(rng)
        for start in step * np.flatnonzero(rhythm(rng, length // step, 0.15, 0.6)):
            sound[start : start + len(hit)] += hit * rng.uniform(0.6, 1)
    return np.c_[sound, sound][:length]


def _drum(rng: Generator) -> Array:
    """Draw a second of a drum's hit, with a peak of 1: a few modes that fall, and some noise."""
    time_s = np.arange(RATE) / RATE
    glide = 1 + 10 ** rng.uniform(-2, 0.4) * np.exp(-time_s / rng.uniform(0.01, 0.08))
    lowest_hz = 10 ** rng.uniform(1.6, 2.6) * glide
    phase = 2 * np.pi * np.cumsum(lowest_hz) / RATE
    spacings = rng.uniform(0.15, 0.7, rng.choice([0, 0, 3, 6]))
    mode_ratios = np.cumsum(np.r_[1, spacings])
    skin = np.sin(np.outer(phase, mode_ratios)) @ rng.uniform(0.2, 1, len(mode_ratios))

    colour = 10 ** (ripple_db(rng, fft.rfftfreq(RATE, 1 / RATE), 8, 1) / 20)
    noise = fft.irfft(fft.rfft(rng.standard_normal(RATE)) * colour)
    rattle = at_unit_level(noise) * 10 ** rng.uniform(-2.5, 0.5)
    hit = (skin + rattle) * np.exp(-time_s / rng.uniform(0.02, 0.15))
    return hit / np.abs(hit).max()


def loss(examples: list[Example], layers: Layers, rng: Generator) -> Tensor:
    """Return the cross-entropy per frame of a batch of random excerpts."""
    stacks = []
    true_sounding = []
    true_onsets = []
    for index in rng.integers(len(examples), size=_BATCH):
        take = examples[index]
        start = rng.integers(len(take.features) - _FRAMES)
        frames = slice(start, start + _FRAMES)
        features = torch.from_numpy(take.features[frames]).float().numpy()
        stacks.append(pitchgram.stacked(features, model.HARMONICS, model.PITCHES).built()[0])
        true_sounding.append(take.sounding[frames])
        true_onsets.append(take.onsets[frames])

    sounding, onsets = model.forward(layers, float_batch(stacks))
    cross_entropy = functional.binary_cross_entropy_with_logits
    sounding_loss = cross_entropy(sounding, float_batch(true_sounding))
    onset_loss = cross_entropy(onsets, float_batch(true_onsets))
    return len(model.PITCHES) * (sounding_loss + _ONSET_WEIGHT * onset_loss)

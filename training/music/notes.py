"""Trains the model that finds notes."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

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
from training import synths
from training.descent import descend
from training.music import analysis, performances, singing
from training.music.studio import RATE, at_unit_level, equalised, in_room, with_noise
from training.scores import NO_NOTES, note_table

STEPS = 13_000
_BATCH = 2
_FRAMES = 80
TAKES = 3 * performances.COUNT
_SUNG_SHARE = 0.12
_DRUMMED_SHARE = 0.08
_PLAIN_SHARE = 0.08  # of recipes give the stage peaks that are not tracked

Example = tuple[Array, Array, Array]


def train(folder: Path) -> None:
    with ProcessPoolExecutor() as pool:
        examples = list(pool.map(partial(example, folder), range(TAKES), chunksize=10))
    descend(
        folder, FOLDER / "notes.npz", partial(loss, examples), steps=STEPS, batches=2, rate=4e-3
    )


def example(folder: Path, number: int) -> Example:
    """Return the features, and for each frame and pitch whether it sounds and how near its onset is."""
    rng = np.random.default_rng([4, number])
    sound, notes = (
        _sung(rng, folder) if rng.random() < _SUNG_SHARE else _played(rng, folder, number)
    )
    if rng.random() < _DRUMMED_SHARE:
        if rng.random() >= 0.5:  # the drums play alone
            sound = np.zeros_like(sound)
            notes = NO_NOTES
        sound = sound + at_unit_level(_drums(rng, len(sound))) * rng.uniform(0.2, 1)
    if rng.random() < 0.8:
        sound = in_room(rng, sound, rng.uniform(-20, 0), 10 ** rng.uniform(-0.7, 0.2))
        sound = equalised(rng, sound, 3, 10 ** rng.uniform(1.2, 2.2))
    sound = with_noise(
        rng, sound.mean(axis=1, keepdims=True) if rng.random() < 0.7 else sound, rng.uniform(15, 70)
    )
    partials = analysis.for_notes(Audio((at_unit_level(sound) / 20).astype(np.float32), RATE))
    time_s = pitchgram.frame_times_s(partials)
    tuning = model.tuning_of(partials)
    sounds, begins = np.zeros((2, len(time_s), len(model.PITCHES)), np.float16)
    for onset_s, offset_s, pitch, _ in notes.tolist():
        if (key := round(pitch - tuning)) in model.PITCHES:
            column = key - model.PITCHES.start
            onset = round(onset_s / HOP_S)
            sounds[onset : round(offset_s / HOP_S), column] = 1
            near = slice(max(onset - 3, 0), onset + 4)
            bump = np.exp(-0.5 * ((time_s[near] - onset_s) / 0.018) ** 2)
            begins[near, column] = np.maximum(begins[near, column], bump)
    plain = Peaks(
        partials.grid, partials.frame, partials.frequency_hz, partials.slope_hz_s, partials.phasor
    )
    features = model.features(plain if rng.random() < _PLAIN_SHARE else partials, time_s, tuning)
    return features.astype(np.float16), sounds, begins


def _played(rng: Generator, folder: Path, number: int) -> tuple[Array, Array]:
    """Play a performance at another speed, which moves the instruments' timbres along the keyboard."""
    sound, notes = performances.load(folder, number % performances.COUNT)
    down = rng.integers(42, 60)
    stretch = 50 / down
    pitch = notes["pitch"] + 12 * np.log2(down / 50)
    moved = note_table(notes["onset_s"] * stretch, notes["offset_s"] * stretch, pitch)
    return signal.resample_poly(sound, 50, down), moved


def _sung(rng: Generator, folder: Path) -> tuple[Array, Array]:
    style = rng.choice(["sung", "tuned"], p=[0.92, 0.08])
    song = singing.compose(rng, folder, performances.SECONDS, None, rng.normal(0, 0.15), style)
    voice = singing.sing(rng, song, style)
    return np.c_[voice.samples, voice.samples], voice.notes


def _drums(rng: Generator, length: int) -> Array:
    """Play a drum machine. Each drum is a few modes that fall in pitch as they decay, and a burst of noise."""
    out = np.zeros(length + RATE)
    step = round(rng.uniform(0.11, 0.3) * RATE)
    time_s = np.arange(RATE) / RATE
    for _ in range(rng.integers(2, 6)):
        fall = 1 + 10 ** rng.uniform(-2, 0.4) * np.exp(-time_s / rng.uniform(0.01, 0.08))
        phase = 2 * np.pi * np.cumsum(10 ** rng.uniform(1.6, 2.6) * fall) / RATE
        modes = np.cumsum(np.r_[1, rng.uniform(0.15, 0.7, rng.choice([0, 0, 3, 6]))])
        skin = np.sin(np.outer(phase, modes)) @ rng.uniform(0.2, 1, len(modes))
        colour = 10 ** (synths.ripple_db(rng, fft.rfftfreq(RATE, 1 / RATE), 8, 1) / 20)
        rattle = at_unit_level(
            fft.irfft(fft.rfft(rng.standard_normal(RATE)) * colour)
        ) * 10 ** rng.uniform(-2.5, 0.5)
        hit = (skin + rattle) * np.exp(-time_s / rng.uniform(0.02, 0.15))
        for start in step * np.flatnonzero(
            np.resize(rng.random(16) < rng.uniform(0.15, 0.6), length // step)
        ):
            out[start : start + RATE] += hit / np.abs(hit).max() * rng.uniform(0.6, 1)
    return np.c_[out, out][:length]


def loss(examples: list[Example], layers: Layers, rng: Generator) -> Tensor:
    batch = []
    for index in rng.integers(len(examples), size=_BATCH):
        start = rng.integers(len(examples[index][0]) - _FRAMES)
        features, *truth = (
            torch.from_numpy(own[start : start + _FRAMES]).float().numpy()
            for own in examples[index]
        )
        batch.append(
            (pitchgram.stacked(features, model.HARMONICS, model.PITCHES).built()[0], *truth)
        )
    stack, true_sounds, true_begins = (
        torch.from_numpy(np.stack(column)) for column in zip(*batch, strict=True)
    )
    sounds, begins = model.forward(layers, stack)
    entropy = functional.binary_cross_entropy_with_logits
    return len(model.PITCHES) * (entropy(sounds, true_sounds) + 4.0 * entropy(begins, true_begins))

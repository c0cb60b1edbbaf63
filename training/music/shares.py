"""Trains the models of the voice's share in the partials, and then in the residual. They need the voice model."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.random import Generator

from sinemod import Audio, Frames, Notes, Partials, Pitch, Span, dsp
from sinemod.dsp import Array, Layers, Tensor
from sinemod_core.track import track
from sinemod_music.groups import bands, lead, partial_model, residual_model
from sinemod_music.network import FOLDER
from sinemod_music.pitch import melody
from training.descent import descend
from training.music import analysis, performances, songs
from training.music.speech import HOP_S
from training.music.studio import RATE, at_unit_level

STEPS = 10_000
_BATCH = 2
_FRAMES = 120
SONGS = {
    "partials": (*range(1300), *range(songs.COUNT, songs.COUNT + songs.BALLADS)),
    "residual": range(1900, 2900),
}
# Of all songs, and then of the guided ones.
_GUIDED_SHARE = 0.22
_RIVAL_SHARE = 0.25
_INSTRUMENT_SHARE = 0.35
# Of their powers: an error below these is not worth lowering.
_FLOOR_OF_VOICE = 0.02
_FLOOR_OF_MIX = 0.01


class Scene(NamedTuple):
    vocals: Array
    mix: Audio
    partials: Partials
    pitch: Pitch


class Example(NamedTuple):
    inputs: Any
    power: Array
    """Of each part that gets a share."""
    cross: Array
    """Its inner product with the voice."""
    voice: Array
    """For each frame, the power of the voice that is to be found, with the floors."""


def train(folder: Path, model: str) -> None:
    example, loss = {
        "partials": (of_partials, partials_loss),
        "residual": (of_residual, residual_loss),
    }[model]
    with ProcessPoolExecutor() as pool:
        examples = list(pool.map(partial(example, folder), SONGS[model], chunksize=10))
    descend(
        folder, FOLDER / f"{model}.npz", partial(loss, examples), steps=STEPS, batches=2, rate=4e-3
    )


def _scene(folder: Path, number: int) -> Scene:
    """Analyse a song as the vocal recipes do. A guide may choose one of two singers, or an instrument."""
    rng = np.random.default_rng([5, number])
    song = songs.load(folder, number)
    vocals = song.vocals
    band = song.accompaniment * 10 ** rng.uniform(-0.15, 0.15)
    guide = None
    if rng.random() < _GUIDED_SHARE and song.hz[0].any() and not song.hz[1].any():
        guide = Pitch(np.arange(song.hz.shape[1]) * HOP_S, song.hz[0], song.sounding * 1.0)
        kind = rng.random()
        if kind < _RIVAL_SHARE:
            band = band / 2 + songs.load(folder, int(rng.integers(songs.COUNT))).vocals.mean(
                axis=1, keepdims=True
            )
        elif kind < _RIVAL_SHARE + _INSTRUMENT_SHARE:
            vocals, guide = _instrument(rng, folder, vocals.shape)
    mix = Audio((vocals + band).astype(np.float32), RATE)
    peaks = analysis.mix_for_lead(mix)
    span = Span(0, len(vocals), len(vocals), RATE)
    block = melody.melody(span, analysis.for_melody(mix), peaks, guide, singing=True)
    return Scene(vocals, mix, track(peaks), melody.combine([block], guide))


def _instrument(rng: Generator, folder: Path, shape: tuple[int, ...]) -> tuple[Array, Pitch]:
    sound, notes = performances.lead_line(rng, folder)
    ones = np.ones(len(notes), int)
    sound = sound if shape[1] == 2 else sound.mean(axis=1, keepdims=True)
    guide = Notes(notes["onset_s"], notes["offset_s"], notes["pitch"], ones, ones, 0 * ones)
    return at_unit_level(sound[: shape[0]]) / 20, guide.as_pitch()


def of_partials(folder: Path, number: int) -> Example:
    vocals, mix, partials, pitch = _scene(folder, number)
    _, direction, _, inputs = lead.observed(partials, pitch)
    mixed, sung = (_at_points(samples, partials) for samples in (mix.samples, vocals))
    voice = (
        sung * (_inner(partials.phasor, mixed, np.array) / (_inner(mixed, mixed) + 1e-30))[:, None]
    )
    along, voice_along = (
        np.sum(direction * own, axis=1, keepdims=True) for own in (partials.phasor, voice)
    )
    direct_power = _inner(along, along)
    direct_cross = _inner(along, voice_along)
    power = np.c_[direct_power, _inner(partials.phasor, partials.phasor) - direct_power]
    cross = np.c_[direct_cross, _inner(partials.phasor, voice) - direct_cross]
    wanted = (1 + _FLOOR_OF_VOICE) * _inner(voice, voice) + _FLOOR_OF_MIX * power.sum(axis=1)
    by_frame = np.bincount(partials.frame, wanted, len(partials.grid.frames))
    inputs = inputs._replace(
        points=inputs.points.astype(np.float16, order="C"), cell=inputs.cell.astype(np.int32)
    )
    return Example(inputs, power.astype(np.float32), cross.astype(np.float32), by_frame)


def _at_points(samples: Array, partials: Partials) -> Array:
    grid = partials.grid
    size = dsp.fast_size(2 * partials.grid.window)
    centres = range(0, len(grid.frames) * grid.hop, grid.hop)
    spectra = np.concatenate(
        [batch.copy() for batch in dsp.spectra(samples, np.hanning(grid.window), centres, size)]
    )
    return spectra[partials.frame, :, np.rint(partials.frequency_hz * size / RATE).astype(int)]


def _inner(first: Array, second: Array, part: Any = np.real) -> Array:
    """Take the inner product over the channels."""
    return part(np.sum(first * second.conj(), axis=1))


def of_residual(folder: Path, number: int) -> Example:
    vocals, mix, partials, pitch = _scene(folder, number)
    rest, voice = lead.group(pitch, partials=partials)
    assert voice.partials is not None and rest.partials is not None
    residual = mix.with_samples(mix.samples - rest.audio.samples - voice.audio.samples)
    parts = residual_model.parts_of(residual, voice, voice.partials)
    power = residual_model.powers_of(parts)
    missed, sung, whole = (
        Frames.of(mix.with_samples(samples), window_s=residual_model.WINDOW_S, overlap=3).values
        for samples in (vocals - voice.audio.samples, vocals, mix.samples)
    )
    missed_along = np.sum(parts.direction[:, :, None] * missed, axis=1)
    cross = parts.by_part(
        (parts.along * missed_along.conj()).real, _inner(parts.frames.values, missed)
    )
    wanted = (
        _inner(missed, missed)
        + _FLOOR_OF_VOICE * _inner(sung, sung)
        + _FLOOR_OF_MIX * _inner(whole, whole)
    )
    inputs = residual_model.features(parts, power, voice.partials, rest.partials)
    return Example(inputs.astype(np.float16), power, cross, wanted.sum(axis=1))


def _error_db(log_odds: Tensor, power: Array, cross: Array, voice: Array) -> Tensor:
    """Compare the squared error of the shares with that of taking nothing."""
    share = torch.sigmoid(log_odds)
    total = np.float32(voice.sum() + 1e-12)
    change = share * (share * torch.from_numpy(power / total) - 2 * torch.from_numpy(cross / total))
    return 10 * torch.log10((1 + change.sum()).clamp(min=1e-3))


def partials_loss(examples: list[Example], layers: Layers, rng: Generator) -> Tensor:
    errors = []
    for inputs, power, cross, voice in (
        examples[index] for index in rng.integers(len(examples), size=_BATCH)
    ):
        frames = slice(start := rng.integers(len(voice) - _FRAMES), start + _FRAMES)
        rows = slice(
            *np.searchsorted(inputs.cell, (bands.BANDS * frames.start, bands.BANDS * frames.stop))
        )
        cell = (inputs.cell[rows] - bands.BANDS * start).astype(np.int64)
        arrays = inputs.points[rows], cell, inputs.weight[rows], inputs.levels[:, frames]
        points, *others = map(torch.from_numpy, arrays)
        log_odds = partial_model.forward(layers, partial_model.Features(points.float(), *others))
        errors.append(_error_db(log_odds, power[rows], cross[rows], voice[frames]))
    return torch.stack(errors).mean()


def residual_loss(examples: list[Example], layers: Layers, rng: Generator) -> Tensor:
    batch = []
    for example in (examples[index] for index in rng.integers(len(examples), size=_BATCH)):
        start = rng.integers(len(example.voice) - _FRAMES)
        batch.append([own[start : start + _FRAMES] for own in example])
    log_odds = residual_model.forward(
        layers, torch.from_numpy(np.stack([own[0] for own in batch])).float()
    )
    return torch.stack(
        [_error_db(own, *example[1:]) for own, example in zip(log_odds, batch, strict=True)]
    ).mean()

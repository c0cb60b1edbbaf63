"""Trains the models of the voice's share in the partials, and then in the residual.

Both need the voice model. Each gives a share s to every part x of the mix, and should bring the sum
near the voice v. Since |v - s x|^2 = |v|^2 - 2 s <x, v> + s^2 |x|^2, an example needs only powers
and inner products, and no sound.
"""

from collections.abc import Callable, Sequence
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
from training.layers import float_batch
from training.music import analysis, performances, songs
from training.music.speech import HOP_S
from training.music.studio import RATE, at_unit_level, in_mono

_STEPS = 10_000
_BATCH = 2  # excerpts
_FRAMES = 120  # of an excerpt
_PARTIALS_SONGS = (*range(1300), *range(songs.COUNT, songs.COUNT + songs.BALLADS))
_RESIDUAL_SONGS = range(1900, 2900)
_GUIDED_SHARE = 0.22  # of the songs
# Of the guided songs: those with a second singer, and those whose guide follows an instrument.
_RIVAL_SHARE = 0.25
_INSTRUMENT_SHARE = 0.35
# Shares of the voice's power and of the mix's: an error below these is not worth lowering.
_FLOOR_OF_VOICE = 0.02
_FLOOR_OF_MIX = 0.01


class _Scene(NamedTuple):
    """A song's true vocals, and what the recipes find in its mix."""

    vocals: Array
    mix: Audio
    partials: Partials
    pitch: Pitch


class Example(NamedTuple):
    """One song's inputs to a network, and the terms of the error of its shares."""

    inputs: Any
    power: Array
    """The power of each part that gets a share."""
    cross: Array
    """Each part's inner product with the voice."""
    voice_power: Array
    """For each frame, the power of the voice that is to be found, with the floors."""


def train_partials(folder: Path) -> None:
    """Train `partials` on the songs in the folder."""
    _train(folder, "partials", _PARTIALS_SONGS, partials_example, partials_loss)


def train_residual(folder: Path) -> None:
    """Train `residual` on what the shipped `partials` leaves of the songs in the folder."""
    _train(folder, "residual", _RESIDUAL_SONGS, residual_example, residual_loss)


def _train(
    folder: Path,
    model: str,
    song_numbers: Sequence[int],
    example: Callable[[Path, int], Example],
    loss: Callable[[list[Example], Layers, Generator], Tensor],
) -> None:
    """Make an example of each song, and train the model of this name on them."""
    with ProcessPoolExecutor() as pool:
        examples = list(pool.map(partial(example, folder), song_numbers, chunksize=10))
    target = FOLDER / f"{model}.npz"
    descend(folder, target, partial(loss, examples), steps=_STEPS, batches=2, rate=4e-3)


def _scene(folder: Path, number: int) -> _Scene:
    """Analyse a song as the vocal recipes do.

    Some songs have a guide, which may choose one of two singers, or an instrument.
    """
    rng = np.random.default_rng([5, number])
    song = songs.load(folder, number)
    vocals = song.vocals
    band = song.accompaniment * 10 ** rng.uniform(-0.15, 0.15)
    lead_hz, second_hz = song.hz
    guide = None
    if rng.random() < _GUIDED_SHARE and lead_hz.any() and not second_hz.any():
        guide = Pitch(np.arange(len(lead_hz)) * HOP_S, lead_hz, song.sounding.astype(float))
        chance = rng.random()
        if chance < _RIVAL_SHARE:
            rival = songs.load(folder, int(rng.integers(songs.COUNT)))
            band = band / 2 + in_mono(rival.vocals)
        elif chance < _RIVAL_SHARE + _INSTRUMENT_SHARE:
            vocals, guide = _instrument(rng, folder, *vocals.shape)

    mix = Audio((vocals + band).astype(np.float32), RATE)
    peaks = analysis.mix_for_lead(mix)
    span = Span(0, len(vocals), len(vocals), RATE)
    block = melody.melody(span, analysis.for_melody(mix), peaks, guide, singing=True)
    return _Scene(vocals, mix, track(peaks), melody.combine([block], guide))


def _instrument(rng: Generator, folder: Path, length: int, channels: int) -> tuple[Array, Pitch]:
    """Draw an instrument's line to take the singer's place, and a guide made of its notes."""
    sound, notes = performances.lead_line(rng, folder)
    if channels == 1:
        sound = in_mono(sound)
    ones = np.ones(len(notes), int)
    zeros = np.zeros(len(notes), int)
    guide = Notes(notes["onset_s"], notes["offset_s"], notes["pitch"], ones, ones, zeros)
    return at_unit_level(sound[:length]) / songs.HEADROOM, guide.as_pitch()


def partials_example(folder: Path, number: int) -> Example:
    """Make a song's example for `partials`.

    Each point has two parts: what comes from the voice's direction, and the rest.
    """
    vocals, mix, partials, pitch = _scene(folder, number)
    observation = lead.observed(partials, pitch)
    phasor = partials.phasor

    # The voice's phasors: its spectrum, scaled and turned as the mix's must be to give the points.
    mix_bins = _spectrum_at_points(mix.samples, partials)
    vocal_bins = _spectrum_at_points(vocals, partials)
    bin_to_phasor = np.sum(phasor * mix_bins.conj(), axis=1) / (_inner(mix_bins, mix_bins) + 1e-30)
    voice = vocal_bins * bin_to_phasor[:, None]

    direct = np.sum(observation.direction * phasor, axis=1, keepdims=True)
    direct_voice = np.sum(observation.direction * voice, axis=1, keepdims=True)
    direct_power = _inner(direct, direct)
    direct_cross = _inner(direct, direct_voice)
    power = np.c_[direct_power, _inner(phasor, phasor) - direct_power]
    cross = np.c_[direct_cross, _inner(phasor, voice) - direct_cross]

    point_power = (1 + _FLOOR_OF_VOICE) * _inner(voice, voice) + _FLOOR_OF_MIX * power.sum(axis=1)
    voice_power = np.bincount(partials.frame, point_power, len(partials.grid.frames))
    compact_inputs = observation.inputs._replace(
        points=observation.inputs.points.astype(np.float16, order="C"),
        cell=observation.inputs.cell.astype(np.int32),
    )
    return Example(compact_inputs, power.astype(np.float32), cross.astype(np.float32), voice_power)


def _spectrum_at_points(samples: Array, partials: Partials) -> Array:
    """Return a sound's spectrum in the bin nearest to each point, shaped (points, channels)."""
    grid = partials.grid
    size = dsp.fast_size(2 * grid.window)
    centres = range(0, len(grid.frames) * grid.hop, grid.hop)
    batches = dsp.spectra(samples, np.hanning(grid.window), centres, size)
    spectra = np.concatenate([batch.copy() for batch in batches])
    bins = np.rint(partials.frequency_hz * size / RATE).astype(int)
    return spectra[partials.frame, :, bins]


def _inner(first: Array, second: Array) -> Array:
    """Return the real part of the inner product over the channels, which are the second axis."""
    return np.sum(first * second.conj(), axis=1).real


def residual_example(folder: Path, number: int) -> Example:
    """Make a song's example for `residual`, whose aim is the voice that the partials missed."""
    vocals, mix, partials, pitch = _scene(folder, number)
    rest, voice = lead.group(pitch, partials=partials)
    assert voice.partials is not None and rest.partials is not None
    residual = mix.with_samples(mix.samples - rest.audio.samples - voice.audio.samples)
    parts = residual_model.parts_of(residual, voice, voice.partials)
    power = residual_model.powers_of(parts)

    def spectra(samples: Array) -> Array:
        audio = mix.with_samples(samples)
        return Frames.of(audio, window_s=residual_model.WINDOW_S, overlap=3).values

    missed = spectra(vocals - voice.audio.samples)
    vocal_spectra = spectra(vocals)
    mix_spectra = spectra(mix.samples)
    direct_missed = np.sum(parts.direction[:, :, None] * missed, axis=1)
    direct_cross = (parts.along * direct_missed.conj()).real
    cross = parts.by_part(direct_cross, _inner(parts.frames.values, missed))
    bin_power = (
        _inner(missed, missed)
        + _FLOOR_OF_VOICE * _inner(vocal_spectra, vocal_spectra)
        + _FLOOR_OF_MIX * _inner(mix_spectra, mix_spectra)
    )
    inputs = residual_model.features(parts, power, voice.partials, rest.partials)
    return Example(inputs.astype(np.float16), power, cross, bin_power.sum(axis=1))


def _error_db(log_odds: Tensor, excerpt: Example) -> Tensor:
    """Compare the squared error of the shares with that of taking nothing, down to -30 dB."""
    share = torch.sigmoid(log_odds)
    total = np.float32(excerpt.voice_power.sum() + 1e-12)
    power = torch.from_numpy(excerpt.power / total)
    cross = torch.from_numpy(excerpt.cross / total)
    change = share * (share * power - 2 * cross)
    return 10 * torch.log10((1 + change.sum()).clamp(min=1e-3))


def partials_loss(examples: list[Example], layers: Layers, rng: Generator) -> Tensor:
    """Return the mean error in dB of `partials` on a batch of random excerpts."""
    errors_db = []
    for index in rng.integers(len(examples), size=_BATCH):
        excerpt = _partials_excerpt(rng, examples[index])
        errors_db.append(_error_db(partial_model.forward(layers, excerpt.inputs), excerpt))
    return torch.stack(errors_db).mean()


def _partials_excerpt(rng: Generator, song: Example) -> Example:
    """Draw some frames of a song, with the points in them. The inputs become tensors."""
    start = rng.integers(len(song.voice_power) - _FRAMES)
    frames = slice(start, start + _FRAMES)
    first_cell = bands.BANDS * frames.start
    stop_cell = bands.BANDS * frames.stop
    rows = slice(*np.searchsorted(song.inputs.cell, (first_cell, stop_cell)))
    inputs = partial_model.Features(
        points=torch.from_numpy(song.inputs.points[rows]).float(),
        cell=torch.from_numpy((song.inputs.cell[rows] - first_cell).astype(np.int64)),
        weight=torch.from_numpy(song.inputs.weight[rows]),
        levels=torch.from_numpy(song.inputs.levels[:, frames]),
    )
    return Example(inputs, song.power[rows], song.cross[rows], song.voice_power[frames])


def residual_loss(examples: list[Example], layers: Layers, rng: Generator) -> Tensor:
    """Return the mean error in dB of `residual` on a batch of random excerpts."""
    excerpts = []
    for index in rng.integers(len(examples), size=_BATCH):
        song = examples[index]
        start = rng.integers(len(song.voice_power) - _FRAMES)
        excerpts.append(Example(*(field[start : start + _FRAMES] for field in song)))
    inputs = float_batch([excerpt.inputs for excerpt in excerpts])
    log_odds = residual_model.forward(layers, inputs)
    errors_db = [_error_db(odds, excerpt) for odds, excerpt in zip(log_odds, excerpts, strict=True)]
    return torch.stack(errors_db).mean()

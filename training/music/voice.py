"""Trains the model that finds voices."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch.nn import functional

from sinemod import Audio, dsp
from sinemod.dsp import Array, Layers, Tensor
from sinemod_music import pitchgram
from sinemod_music.network import FOLDER
from sinemod_music.pitch import voice_model as model
from training.descent import descend
from training.layers import float_batch
from training.music import analysis, songs, speech
from training.music.studio import RATE

_STEPS = 8000
_BATCH = 2  # excerpts
_FRAMES = 150  # of an excerpt
_NO_FOREGROUND_SHARE = 0.08  # of the songs: the mix's peaks stand in for the foreground
_MOST_SHIFT = 5  # cells by which an excerpt is transposed
_LABEL_SPREAD = 0.8  # cells: the deviation of the Gaussian bump that labels a pitch
# The weights of the terms of the loss, set by trial.
_ANY_VOICE_WEIGHT = 0.3
_FRAME_WEIGHT = 2


class Example(NamedTuple):
    """One song's features and labels."""

    features: Array
    """Shaped (frames, cells, features)."""
    pitches: Array
    """The MIDI pitches of the lead and of a second voice, or 0, shaped (frames, 2)."""
    sounding: Array
    """Whether the lead makes any sound, shaped (frames,)."""


class _Excerpt(NamedTuple):
    """A stretch of an `Example`, ready for the network. A batch has one more axis in front."""

    stack: Tensor
    cells: Tensor
    """Where the two voices lie on the pitch axis, shaped (frames, 2); far below it if silent."""
    pitched: Tensor
    sounding: Tensor


def train(folder: Path) -> None:
    """Train `voice` on the songs in the folder."""
    with ProcessPoolExecutor() as pool:
        examples = list(pool.map(partial(example, folder), songs.NUMBERS, chunksize=10))
    target = FOLDER / "voice.npz"
    descend(folder, target, partial(loss, examples), steps=_STEPS, batches=2, rate=4e-3)


def example(folder: Path, number: int) -> Example:
    """Analyse a song as the recipes do, and label its frames."""
    rng = np.random.default_rng([3, number])
    song = songs.load(folder, number)
    audio = Audio(song.vocals + song.accompaniment, RATE)
    foreground = analysis.for_melody(audio)
    analyse_mix = analysis.mix_for_lead if rng.integers(2) else analysis.mix_for_melody
    mix = analyse_mix(audio)
    time_s = pitchgram.frame_times_s(mix)[:-1]
    without_foreground = rng.random() < _NO_FOREGROUND_SHARE
    features = model.features(mix if without_foreground else foreground, mix, time_s)

    frames = np.rint(time_s / speech.HOP_S).astype(int)
    hz = song.hz[:, frames]
    pitches = np.where(hz > 0, dsp.hz_to_midi(hz.clip(1)), 0)
    return Example(features.astype(np.float16), pitches.T.astype(np.float32), song.sounding[frames])


def loss(examples: list[Example], layers: Layers, rng: Generator) -> Tensor:
    """Return the weighted sum of the cross-entropies of all outputs, on random excerpts."""
    indices = rng.integers(len(examples), size=_BATCH)
    excerpts = [_excerpt(rng, examples[index]) for index in indices]
    batch = _Excerpt(*map(float_batch, zip(*excerpts, strict=True)))
    verdict = model.forward(layers, batch.stack)

    # A bump around each voice's pitch, shaped (excerpts, frames, 2, cells).
    distance = (torch.arange(verdict.lead.shape[2]) - batch.cells[..., None]) / _LABEL_SPREAD
    bumps = torch.exp(-0.5 * distance.square().clip(max=50))

    # To take the second voice for the lead is half right.
    credit = bumps[:, :, 0] + bumps[:, :, 1] / 2
    lead_truth = credit / (credit.sum(2, keepdim=True) + 1e-3)
    lead_loss = -(lead_truth * verdict.lead.log_softmax(2)).sum(2)

    cross_entropy = functional.binary_cross_entropy_with_logits
    any_voice_loss = cross_entropy(verdict.voices, bumps.amax(2), reduction="none").sum(2)
    frame_log_odds = torch.stack([verdict.pitched, verdict.sounding])
    frame_loss = cross_entropy(frame_log_odds, torch.stack([batch.pitched, batch.sounding]))
    return (
        (lead_loss * batch.pitched).mean()
        + _ANY_VOICE_WEIGHT * any_voice_loss.mean()
        + _FRAME_WEIGHT * frame_loss
    )


def _excerpt(rng: Generator, song: Example) -> _Excerpt:
    """Draw a stretch of a song, and transpose it by a few cells."""
    start = rng.integers(len(song.features) - _FRAMES)
    shift = rng.integers(-_MOST_SHIFT, _MOST_SHIFT + 1)
    frames = slice(start, start + _FRAMES)
    features = torch.from_numpy(song.features[frames]).float().numpy()
    transposed = np.roll(features, shift, axis=1)
    stack = pitchgram.stacked(transposed, model.HARMONICS, model.PITCHES).built()[0]

    pitches = song.pitches[frames]
    cells = (pitches - model.PITCHES.start) * pitchgram.STEPS + pitchgram.STEPS // 2 + shift
    return _Excerpt(stack, cells, pitched=pitches[:, 0] > 0, sounding=song.sounding[frames])

"""Trains the model that finds voices."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch.nn import functional

from sinemod import Audio, dsp
from sinemod.dsp import Array, Layers, Tensor
from sinemod_music import pitchgram
from sinemod_music.network import FOLDER
from sinemod_music.pitch import voice_model as model
from training.descent import descend
from training.music import analysis, songs, speech
from training.music.studio import RATE

STEPS = 8000
_BATCH = 2
_FRAMES = 150


def train(folder: Path) -> None:
    with ProcessPoolExecutor() as pool:
        examples = list(
            pool.map(partial(example, folder), range(songs.COUNT + songs.BALLADS), chunksize=10)
        )
    descend(
        folder, FOLDER / "voice.npz", partial(loss, examples), steps=STEPS, batches=2, rate=4e-3
    )


def example(folder: Path, number: int) -> tuple[Array, Array, Array]:
    """Return the features, the two voices' MIDI pitches or 0, and whether the lead sounds."""
    rng = np.random.default_rng([3, number])
    song = songs.load(folder, number)
    audio = Audio(song.vocals + song.accompaniment, RATE)
    foreground = analysis.for_melody(audio)
    analyse_mix = analysis.mix_for_lead if rng.integers(2) else analysis.mix_for_melody
    mix = analyse_mix(audio)
    time_s = pitchgram.frame_times_s(mix)[:-1]
    features = model.features(mix if rng.random() < 0.08 else foreground, mix, time_s)
    frame = np.rint(time_s / speech.HOP_S).astype(int)
    pitches = dsp.hz_to_midi(song.hz[:, frame].clip(1)) * (song.hz[:, frame] > 0)
    return features.astype(np.float16), pitches.T.astype(np.float32), song.sounding[frame]


def loss(
    examples: list[tuple[Array, Array, Array]], layers: Layers, rng: np.random.Generator
) -> Tensor:
    batch = []
    for index in rng.integers(len(examples), size=_BATCH):
        start = rng.integers(len(examples[index][0]) - _FRAMES)
        shift = rng.integers(-5, 6)
        features, pitches, sounding = (own[start : start + _FRAMES] for own in examples[index])
        moved = np.roll(torch.from_numpy(features).float().numpy(), shift, axis=1)
        cell = (pitches - model.PITCHES.start) * pitchgram.STEPS + pitchgram.STEPS // 2 + shift
        lead_pitch, _ = pitches.T
        stack = pitchgram.stacked(moved, model.HARMONICS, model.PITCHES).built()[0]
        batch.append((stack, cell, lead_pitch > 0, sounding))
    stack, cell, pitched, sounding = (
        torch.from_numpy(np.stack(column)).float() for column in zip(*batch, strict=True)
    )
    verdict = model.forward(layers, stack)
    near = torch.exp(
        -0.5 * ((torch.arange(verdict.lead.shape[2]) - cell[..., None]) / 0.8).square().clip(max=50)
    )
    either = near[:, :, 0] + near[:, :, 1] / 2
    lead = -(either / (either.sum(2, keepdim=True) + 1e-3) * verdict.lead.log_softmax(2)).sum(2)
    voices = functional.binary_cross_entropy_with_logits(
        verdict.voices, near.amax(2), reduction="none"
    ).sum(2)
    frames = functional.binary_cross_entropy_with_logits(
        torch.stack(verdict[2:]), torch.stack([pitched, sounding])
    )
    return (lead * pitched).mean() + 0.3 * voices.mean() + 2 * frames

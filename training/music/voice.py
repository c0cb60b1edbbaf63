"""Trains the model that finds voices."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import torch
from scipy import signal
from torch.nn import functional

from sinemod import Audio
from sinemod.dsp import Array
from sinemod_music import pitchgram
from sinemod_music.network import Layers, Tensor
from sinemod_music.pitch import voice_model as model
from training.music import analysis, layers, performances, songs, speech
from training.music.studio import RATE, at_unit_level, equalised, in_room, panned

STEPS, MORE_STEPS, _BATCH, _FRAMES = 5000, 2000, 4, 150
_SUNG_BESIDE_DECOY, _DECOY_ALONE = 0.3, 0.2  # shares of the songs with one
_PLAIN_SHARE = 0.08  # of recipes give the stage plain peaks, and no foreground
_SPREAD_CELLS = 0.8  # of the target around the true pitch


def train(folder: Path) -> None:
    """A second round adds the ballads, and songs with a decoy: a bowed or blown line as loud as a singer."""
    examples: list[tuple[Array, Array, Array]] = []
    for numbers, steps in (
        (range(songs.COUNT), STEPS),
        (range(songs.COUNT, songs.COUNT + 2 * songs.BALLADS), MORE_STEPS),
    ):
        with ProcessPoolExecutor() as pool:
            examples += pool.map(partial(example, folder), numbers, chunksize=10)
        layers.fit(
            "voice", partial(loss, np.random.default_rng(numbers.start), examples), steps, resume=numbers.start > 0
        )


def _with_decoy(rng: np.random.Generator, folder: Path) -> songs.Mix:
    song, sung = songs.load(folder, int(rng.integers(songs.COUNT))), rng.random() < _SUNG_BESIDE_DECOY
    down = rng.integers(17, 24)
    line = signal.resample_poly(performances.lead_line(rng, folder)[0].mean(axis=1), 20, down)
    line = panned(line[rng.integers(len(line) - len(song.vocals)) :][: len(song.vocals)], rng.normal(0, 0.15))
    line = in_room(rng, equalised(rng, line, 4, 100), rng.uniform(-22, -4), rng.uniform(0.2, 1.8))
    line = (
        at_unit_level(line[:, : song.vocals.shape[1]]) / 20 * (rng.uniform(0.3, 0.9) if sung else rng.uniform(0.6, 2))
    )
    band = song.accompaniment * (rng.random() > _DECOY_ALONE) + line.astype(np.float32)
    return songs.Mix(song.vocals * sung, band, song.hz * sung, song.sounding & sung)


def example(folder: Path, number: int) -> tuple[Array, Array, Array]:
    """The evidence, the two voices' MIDI pitches or 0, and whether the lead sounds."""
    rng = np.random.default_rng([3, number])
    song = songs.load(folder, number) if number < songs.COUNT + songs.BALLADS else _with_decoy(rng, folder)
    foreground, mix = analysis.for_melody(Audio(song.vocals + song.accompaniment, RATE), rng.choice([64, 80]))
    time_s = pitchgram.frame_times_s(mix)[:-1]
    evidence = model.evidence(mix if rng.random() < _PLAIN_SHARE else foreground, mix, time_s)
    frame = np.rint(time_s / speech.HOP_S).astype(int)
    pitches = pitchgram.midi_of(song.hz[:, frame].clip(1)) * (song.hz[:, frame] > 0)
    return evidence.astype(np.float16), pitches.T.astype(np.float32), song.sounding[frame]


def loss(rng: np.random.Generator, examples: list[tuple[Array, Array, Array]], network: Layers) -> Tensor:
    batch = []
    for index in rng.integers(len(examples), size=_BATCH):
        start, shift = rng.integers(len(examples[index][0]) - _FRAMES), rng.integers(-5, 6)
        evidence, pitches, sounding = (own[start : start + _FRAMES] for own in examples[index])
        moved = np.roll(torch.from_numpy(evidence).float().numpy(), shift, axis=1)
        cell = (pitches - model.PITCHES.start) * pitchgram.STEPS + pitchgram.STEPS // 2 + shift
        batch.append((pitchgram.stacked(moved, model.HARMONICS, model.PITCHES), cell, pitches[:, 0] > 0, sounding))
    stack, cell, pitched, sounding = (torch.from_numpy(np.stack(column)).float() for column in zip(*batch, strict=True))
    verdict = model.judge(network, stack)
    near = torch.exp(
        -0.5 * ((torch.arange(verdict.lead.shape[2]) - cell[..., None]) / _SPREAD_CELLS).square().clip(max=50)
    )
    either = near[:, :, 0] + near[:, :, 1] / 2
    lead = -(either / (either.sum(2, keepdim=True) + 1e-3) * verdict.lead.log_softmax(2)).sum(2)
    voices = functional.binary_cross_entropy_with_logits(verdict.voices, near.amax(2), reduction="none").sum(2)
    frames = functional.binary_cross_entropy_with_logits(torch.stack(verdict[2:]), torch.stack([pitched, sounding]))
    return (lead * pitched).mean() + 0.3 * voices.mean() + 2 * frames

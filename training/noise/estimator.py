"""Trains the noise estimator, and then its network for fine detail, with the quantile (pinball) loss."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator

from sinemod.dsp import Array
from sinemod_tape.learned import FOLDER
from sinemod_tape.noise import detail, network
from sinemod_tape.noise.bands import analysis
from sinemod_tape.noise.sections import sections
from sinemod_tape.noise.statistics import LEAST_DENSITY, decibels
from training.descent import descend
from training.layers import TorchLayers
from training.noise import scenes

_BATCH_SLICES = 120
_BATCH_SECTIONS = 6
# Noise further below a slice's floor cannot be told from none, and is given as this.
_DEEPEST_DB = 30.0

Example = tuple[Array, ...]


def train(folder: Path) -> None:
    rng = np.random.default_rng(0)
    stored = [scenes.load(folder, number) for number in range(scenes.COUNT)]
    groups = _by_shape([row for scene in stored for row in _slice_examples(rng, scene)])
    descend(folder, FOLDER / "noise.npz", partial(_loss, groups), steps=9000, batches=3, rate=3e-3)

    groups = _by_shape([row for scene in stored for row in _section_examples(rng, scene)])
    descend(
        folder,
        FOLDER / "noise-detail.npz",
        partial(_detail_loss, groups),
        steps=2400,
        batches=3,
        rate=4e-3,
    )


def _views(rng: Generator, scene: scenes.Scene) -> list[slice]:
    """Take the whole scene forwards and backwards, and an excerpt."""
    first = rng.integers(len(scene.density) - (length := rng.choice((1, 2, 3, 4, 6))) + 1)
    return [slice(None), slice(None, None, -1), slice(first, first + length)]


def _slice_examples(rng: Generator, scene: scenes.Scene) -> list[Example]:
    """Give the network's inputs, and the truth over the floor, for each channel and view."""
    frames = analysis(scene.rate)
    rows: list[Example] = []
    noise_db = decibels(frames.in_coarse_bands(scene.density) + LEAST_DENSITY)
    for view in _views(rng, scene):
        features, floor_db, trough_db = network.inputs(
            scene.slices.take(view), frames, len(frames.coarse.hz)
        )
        truth_db = (noise_db[view].swapaxes(0, 1) - floor_db).clip(min=-_DEEPEST_DB)
        rows += zip(features.astype(np.float16), floor_db, trough_db, truth_db, strict=True)
    return rows


def _section_examples(rng: Generator, scene: scenes.Scene) -> list[Example]:
    """Give the features, and the truth over the smooth estimate, for each channel and section."""
    frames = analysis(scene.rate)
    rows: list[Example] = []
    for view in _views(rng, scene)[::2]:
        slices = scene.slices.take(view)
        found = network.estimate(slices, frames)
        for part in sections(found, slices.floor_db):
            features, smooth_db = detail.inputs(slices, found, part, frames)
            deepest_db = frames.in_fine_bands(slices.floor_db[part].min(axis=0)) - _DEEPEST_DB
            truth_db = np.maximum(
                decibels(scene.density[view][part].mean(axis=0) + LEAST_DENSITY), deepest_db
            )
            rows += zip(features.astype(np.float16), truth_db - smooth_db, strict=True)
    return rows


def _by_shape(examples: Sequence[Example]) -> list[list[Example]]:
    groups = defaultdict(list)
    for example in examples:
        groups[example[0].shape].append(example)
    return list(groups.values())


def _group(
    rng: Generator, groups: Sequence[list[Example]], weights: Sequence[float]
) -> list[Example]:
    return groups[rng.choice(len(groups), p=np.divide(weights, sum(weights)))]


def _batch(rng: Generator, group: list[Example], count: int) -> list[torch.Tensor]:
    rows = [group[index] for index in rng.integers(len(group), size=count)]
    return [torch.from_numpy(np.stack(column)).float() for column in zip(*rows, strict=True)]


def _pinball(
    found_db: torch.Tensor, truth_db: torch.Tensor, quantiles: Sequence[float]
) -> torch.Tensor:
    """Take the pinball loss on a scale where a dB counts most near 0. Quantiles survive any rising map of the level."""
    miss = torch.arcsinh(truth_db[..., None] / 8) - torch.arcsinh(found_db / 8)
    shares = torch.tensor(quantiles)
    return 10 * torch.maximum(shares * miss, (shares - 1) * miss).mean()


def _loss(groups: Sequence[list[Example]], layers: TorchLayers, rng: Generator) -> torch.Tensor:
    group = _group(rng, groups, [len(group) * len(group[0][0]) ** 0.7 for group in groups])
    features, floor_db, trough_db, truth_db = _batch(rng, group, _BATCH_SLICES // len(group[0][0]))
    rounds = network.network(layers, features, floor_db, trough_db)
    *early, last = (_pinball(db, truth_db, network.QUANTILES) for db in rounds)
    return last + 0.1 * sum(early)


def _detail_loss(
    groups: Sequence[list[Example]], layers: TorchLayers, rng: Generator
) -> torch.Tensor:
    features, truth_db = _batch(
        rng, _group(rng, groups, [len(group) for group in groups]), _BATCH_SECTIONS
    )
    return _pinball(detail.network(layers, features[None])[0], truth_db, detail.QUANTILES)

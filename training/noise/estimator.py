"""Trains the noise estimator, and then its network for fine detail, with the pinball loss."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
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
from training.layers import TorchLayers, float_batch
from training.noise import scenes
from training.noise.scenes import Scene

_BATCH_SLICES = 120
_BATCH_SECTIONS = 6
# Noise further below a slice's floor cannot be told from none, and is labelled as this.
_DEEPEST_DB = 30.0
_KNEE_DB = 8  # the loss is linear in dB well within this, and logarithmic beyond it
_EARLY_ROUND_WEIGHT = 0.1  # of the estimates before the network's last

Example = tuple[Array, ...]
"""A network's inputs for one channel, with the features first, and then the truth in dB."""
Group = list[Example]
"""Examples of one shape, which can be stacked into a batch."""

_FORWARDS = slice(None)
_BACKWARDS = slice(None, None, -1)


def train(folder: Path) -> None:
    """Train `noise`, and then `noise-detail` on its estimates."""
    rng = np.random.default_rng(0)
    stored = [scenes.load(folder, number) for number in range(scenes.COUNT)]

    loss = partial(_coarse_loss, _grouped(rng, stored, _coarse_examples))
    descend(folder, FOLDER / "noise.npz", loss, steps=9000, batches=3, rate=3e-3)

    loss = partial(_detail_loss, _grouped(rng, stored, _detail_examples))
    descend(folder, FOLDER / "noise-detail.npz", loss, steps=2400, batches=3, rate=4e-3)


def _grouped(
    rng: Generator,
    stored: Sequence[Scene],
    examples_of: Callable[[Generator, Scene], Iterator[Example]],
) -> list[Group]:
    """Make the examples of all scenes, and group them by the shape of their features."""
    groups = defaultdict(list)
    for scene in stored:
        for example in examples_of(rng, scene):
            features = example[0]
            groups[features.shape].append(example)
    return list(groups.values())


def _excerpt(rng: Generator, scene: Scene) -> slice:
    """Draw a few consecutive slices of a scene."""
    length = rng.choice((1, 2, 3, 4, 6))
    first = rng.integers(len(scene.density) - length + 1)
    return slice(first, first + length)


def _coarse_examples(rng: Generator, scene: Scene) -> Iterator[Example]:
    """Yield (features, floor, trough, noise over the floor) for each channel.

    The scene is taken forwards, backwards, and as an excerpt.
    """
    frames = analysis(scene.rate)
    noise_db = decibels(frames.in_coarse_bands(scene.density) + LEAST_DENSITY)
    for selection in (_FORWARDS, _BACKWARDS, _excerpt(rng, scene)):
        slices = scene.slices.take(selection)
        features, floor_db, trough_db = network.inputs(slices, frames, len(frames.coarse.hz))
        truth_db = (noise_db[selection].swapaxes(0, 1) - floor_db).clip(min=-_DEEPEST_DB)
        yield from zip(features.astype(np.float16), floor_db, trough_db, truth_db, strict=True)


def _detail_examples(rng: Generator, scene: Scene) -> Iterator[Example]:
    """Yield (features, noise over the smooth estimate) for each channel of each section.

    The scene is taken whole, and as an excerpt.
    """
    frames = analysis(scene.rate)
    for selection in (_FORWARDS, _excerpt(rng, scene)):
        slices = scene.slices.take(selection)
        density = scene.density[selection]
        estimate = network.estimate(slices, frames)
        for section in sections(estimate, slices.floor_db):
            features, smooth_db = detail.inputs(slices, estimate, section, frames)
            noise_db = decibels(density[section].mean(axis=0) + LEAST_DENSITY)
            floor_db = frames.in_fine_bands(slices.floor_db[section].min(axis=0))
            truth_db = np.maximum(noise_db, floor_db - _DEEPEST_DB)
            yield from zip(features.astype(np.float16), truth_db - smooth_db, strict=True)


def _random_group(rng: Generator, groups: Sequence[Group], weights: Sequence[float]) -> Group:
    """Draw a group, with chances in proportion to the weights."""
    return groups[rng.choice(len(groups), p=np.divide(weights, sum(weights)))]


def _batch(rng: Generator, group: Group, count: int) -> list[torch.Tensor]:
    """Draw so many of a group's examples, and stack each of their arrays."""
    examples = [group[index] for index in rng.integers(len(group), size=count)]
    return [float_batch(column) for column in zip(*examples, strict=True)]


def _slice_count(group: Group) -> int:
    """Return the number of slices in each of a group's coarse examples."""
    features, *_ = group[0]
    return len(features)


def _pinball(
    estimate_db: torch.Tensor, truth_db: torch.Tensor, quantiles: Sequence[float]
) -> torch.Tensor:
    """Return the mean pinball loss of an estimate whose last axis has the quantiles.

    It is taken on a scale where a dB counts most near 0. Quantiles survive any such rising map.
    """
    miss = torch.arcsinh(truth_db[..., None] / _KNEE_DB) - torch.arcsinh(estimate_db / _KNEE_DB)
    shares = torch.tensor(quantiles)
    return 10 * torch.maximum(shares * miss, (shares - 1) * miss).mean()


def _coarse_loss(groups: Sequence[Group], layers: TorchLayers, rng: Generator) -> torch.Tensor:
    """Return the loss of `noise` on a random batch. Long examples are drawn more often."""
    weights = [len(group) * _slice_count(group) ** 0.7 for group in groups]
    group = _random_group(rng, groups, weights)
    count = _BATCH_SLICES // _slice_count(group)
    features, floor_db, trough_db, truth_db = _batch(rng, group, count)
    rounds = network.network(layers, features, floor_db, trough_db)
    losses = [_pinball(estimate_db, truth_db, network.QUANTILES) for estimate_db in rounds]
    return losses[-1] + _EARLY_ROUND_WEIGHT * sum(losses[:-1])


def _detail_loss(groups: Sequence[Group], layers: TorchLayers, rng: Generator) -> torch.Tensor:
    """Return the loss of `noise-detail` on a random batch."""
    group = _random_group(rng, groups, [len(group) for group in groups])
    features, truth_db = _batch(rng, group, _BATCH_SECTIONS)
    estimate_db = detail.network(layers, features[None])[0]
    return _pinball(estimate_db, truth_db, detail.QUANTILES)

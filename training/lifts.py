"""Trains the estimator of lost level and treble. Losses are put on band powers, so each batch has fresh ones."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from scipy import signal

from sinemod import Audio, dsp
from sinemod.dsp import Array
from sinemod_tape.dropouts import loss as model
from sinemod_tape.dropouts.powers import FINE_EDGES_HZ, HOP_S, band_powers
from sinemod_tape.learned import Weights
from training import material
from training.fitting import fit
from training.scores import RATE
from training.synths import chopped, low_pass_db, overdriven, reverberated, ripple_db

_BLOCKS, _BLOCK_S = 2400, 8
_FRAMES = 1400  # of an example
_STEPS, _BATCH, _WIDTH = 9000, 4, 28
_DAMAGED_SHARE = 0.6
_NOTICEABLE_DB = 3.0  # a frame is damaged if its live bands lose this much on average
_MOST_DB = 30.0  # greater losses need not be told apart, since they cannot be made up
_QUANTILE = 0.4  # of the loss: too much gain does more harm than too little


def train(folder: Path) -> None:
    with ProcessPoolExecutor() as pool:
        learn(list(pool.map(partial(_clean_powers, folder), range(_BLOCKS), chunksize=20)))


def learn(blocks: list[Array]) -> None:
    rng, inner = np.random.default_rng(0), slice(model.REACH, -model.REACH)

    def loss(weights: Weights) -> torch.Tensor:
        examples = [_example(rng, blocks[rng.integers(len(blocks))]) for _ in range(_BATCH)]
        evidence, lost_db, share = (torch.from_numpy(np.concatenate(column)) for column in zip(*examples, strict=True))
        log_odds, found_db = model.estimate(weights, evidence, torch)
        lost_db, share = lost_db[:, inner], share[:, inner]
        mean_db = (lost_db * (share > 0.01)).sum(dim=2) / (share > 0.01).sum(dim=2).clamp(min=1)
        verdict = torch.nn.functional.binary_cross_entropy_with_logits(log_odds, (mean_db > _NOTICEABLE_DB).float())
        miss_db, weight = lost_db - found_db, share * (torch.nn.functional.max_pool1d(mean_db, 9, 1, 4) > 1)[..., None]
        pinball = torch.maximum(_QUANTILE * miss_db, (_QUANTILE - 1) * miss_db)
        return verdict + 0.1 * (weight * pinball).sum() / (weight.sum() + 1)

    layers = {f"time{index}": (3 * _WIDTH, _WIDTH) for index in range(len(model.DILATIONS))}
    ends = {"input": (4 * model.BANDS, _WIDTH), "hidden": (_WIDTH, _WIDTH), "output": (_WIDTH, 1 + model.BANDS)}
    fit("lifts", layers | ends, loss, _STEPS)


def _clean_powers(folder: Path, seed: int) -> Array:
    rng = np.random.default_rng(seed)
    samples = material.draw(rng, folder, _BLOCK_S * RATE)
    if rng.random() < 0.15 and samples.any():
        samples = (overdriven, chopped, reverberated)[rng.choice(3, p=[0.5, 0.2, 0.3])](rng, samples)
    return band_powers(Audio(samples.astype(np.float32), round(RATE * rng.uniform(0.8, 1.25)))).fine


def _example(rng: Generator, block: Array) -> tuple[Array, Array, Array]:
    """The evidence in both channels, the true loss in dB, and how much each band matters."""
    start = rng.integers(block.shape[1] - _FRAMES)
    clean = block[:: rng.choice([-1, 1]), start : start + _FRAMES]
    clean = clean[[0, 0]] if rng.random() < 0.3 else clean
    clean = _rhythmic(rng, clean) if rng.random() < 0.35 else clean
    colour_db = ripple_db(rng, model.CENTRES_HZ, 4, 1.5)
    if rng.random() < 0.3:
        colour_db += low_pass_db(model.CENTRES_HZ, 10 ** rng.uniform(3.5, 4.2), rng.choice([2, 6, 30]))
    clean = clean * 10 ** (colour_db / 10) * 0.003 / (clean.mean() + 1e-9)
    losses_db = _losses_db(rng) if rng.random() < _DAMAGED_SHARE else np.zeros(clean.shape)
    # The window blurs a loss in time.
    left = np.array([dsp.smooth(10 ** (-channel / 10), 3) for channel in losses_db])
    widths = np.diff(FINE_EDGES_HZ) / 125
    floor = (
        0.003
        * 10 ** rng.uniform(-9.5, -2)
        * widths
        / widths.mean()
        * 10 ** (ripple_db(rng, model.CENTRES_HZ, 4, 2) / 10)
    )
    noise = floor * rng.gamma(widths / 1.5, 1.5 / widths, clean.shape)
    noise = noise[[0, 0]] if rng.random() < 0.2 else noise
    on_tape = rng.uniform(0, 0.9)  # the share of the noise that is lost with the sound
    heard = (clean + on_tape * noise) * left + (1 - on_tape) * noise + 1e-12
    lost_db = np.minimum(10 * np.log10((clean + noise + 1e-12) / heard), _MOST_DB)
    share = ((clean + 1e-20) / (clean.sum(axis=2, keepdims=True).mean(axis=1, keepdims=True) + 1e-12)) ** 0.3
    evidence = model.features(heard.astype(np.float32))
    return evidence, lost_db.astype(np.float32), np.minimum(share, 1).astype(np.float32)


def _rhythmic(rng: Generator, powers: Array) -> Array:
    """With hits that decay or are cut off, on some steps of a bar. The gaps between them look like losses."""
    step, frames = rng.uniform(20, 70), np.arange(_FRAMES)
    level = powers.mean(axis=(0, 1))
    for _ in range(rng.integers(1, 4)):
        played = np.resize(rng.random(16) < rng.uniform(0.3, 1), int(_FRAMES / step) + 1) ^ (
            rng.random(int(_FRAMES / step) + 1) < 0.1
        )
        onsets = np.r_[-rng.uniform(0, step), np.flatnonzero(played) * step]
        since = frames - onsets[np.searchsorted(onsets, frames, side="right") - 1]
        held = np.maximum(since - rng.choice([0, 0, rng.uniform(0.3, 0.9) * step]), 0)
        envelope_db = -np.minimum(
            np.outer(held, 10 ** rng.uniform(-0.8, 0.5) * (model.CENTRES_HZ / 2000) ** rng.uniform(0, 0.6)),
            rng.uniform(8, 60),
        )
        envelope = dsp.smooth(10 ** (envelope_db / 10), 1 + 2 * int(rng.integers(1, 4)))
        if rng.random() < 0.4:  # the sound itself is played so
            powers = powers * envelope
        else:
            colour_db = (
                ripple_db(rng, model.CENTRES_HZ, 6, 1.5)
                + rng.uniform(-5, 5)
                + rng.uniform(0, 5) * np.log2(model.CENTRES_HZ / 500)
            )
            widths = np.diff(FINE_EDGES_HZ) / 190
            powers = powers + level * 10 ** (colour_db / 10) * envelope * rng.gamma(widths, 1 / widths, powers.shape)
    return powers


def _losses_db(rng: Generator) -> Array:
    """Of 8 to 500 ms, steep-sided or round, smooth or ragged, and from flat to steep across frequency."""
    losses_db = np.zeros((2, _FRAMES, model.BANDS))
    for _ in range(1 + rng.poisson(rng.uniform(0.5, 5))):
        length = round(10 ** rng.uniform(-1.9, -0.15) / HOP_S) + 2
        place = np.linspace(0, 1, length) ** rng.uniform(0.6, 1.15)
        shape = np.interp(place, np.linspace(0, 1, 99), signal.windows.tukey(99, rng.uniform(0.4, 1.3)))
        shape **= rng.uniform(1, 2)
        shape *= np.exp(rng.choice([0, 0, 0.3]) * np.interp(place, np.linspace(0, 1, 9), rng.standard_normal(9)))
        treble_db = 10 ** rng.uniform(0.1, 1.3) * (model.CENTRES_HZ / 1000) ** rng.choice([1, 1, rng.uniform(0.4, 1.4)])
        cut_db = -low_pass_db(model.CENTRES_HZ, 10 ** rng.uniform(2.9, 3.7), rng.uniform(1, 4))
        forms = treble_db, treble_db + rng.uniform(0, 10), 5 * 6 ** rng.random(), cut_db
        depth_db = forms[rng.choice(len(forms), p=[0.5, 0.15, 0.1, 0.25])]
        balance = [(1, 1), (1, rng.uniform(0.3, 1.5)), (1, 0), (0, 1)][rng.choice(4, p=[0.45, 0.15, 0.2, 0.2])]
        start = rng.integers(_FRAMES - length)
        losses_db[:, start : start + length] += np.multiply.outer(balance, shape)[:, :, None] * depth_db
    return losses_db

"""Trains the classifiers of clicks and of dropouts. A candidate is right if it lies on damage that was put there."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from scipy import fft, signal

from sinemod import Audio
from sinemod.dsp import Array
from sinemod_tape.clicks import detection as clicks
from sinemod_tape.clicks.candidates import find_bursts
from sinemod_tape.dropouts import gaps as dropouts
from sinemod_tape.dropouts.candidates import find_dips
from sinemod_tape.dropouts.powers import band_powers
from sinemod_tape.learned import FOLDER, classify
from training import damage, material
from training.descent import descend
from training.layers import TorchLayers
from training.scores import RATE
from training.synths import chopped, filtered, low_pass_db, overdriven, ripple_db

_JITTER = 0.1  # added to the evidence, so that no verdict rests on a fine detail of generated sound
_LEAST_SHARE = {"clicks": 0.01, "dropouts": 0.1}  # of a candidate's energy that must be damage


def train(
    folder: Path, model: str, target: Path = FOLDER, blocks: int = 4000, steps: int = 8000
) -> None:
    features, truth = examples(folder, model, range(blocks))
    descend(
        folder,
        target / f"{model}.npz",
        partial(_loss, features, truth),
        steps=steps,
        batches=2,
        rate=3e-3,
    )


def examples(folder: Path, model: str, seeds: range) -> tuple[Array, Array]:
    with ProcessPoolExecutor() as pool:
        blocks = [
            b for b in pool.map(partial(_examples, folder, model), seeds, chunksize=20) if len(b[1])
        ]
    return np.concatenate([features for features, _ in blocks]), np.concatenate(
        [truth for _, truth in blocks]
    )


def _loss(features: Array, truth: Array, layers: TorchLayers, rng: Generator) -> torch.Tensor:
    rows = rng.integers(len(truth), size=256)
    found = classify(layers, features[rows] + _JITTER * rng.standard_normal(features[rows].shape))
    return torch.nn.functional.binary_cross_entropy_with_logits(found, layers.tensor(truth[rows]))


def _examples(folder: Path, model: str, seed: int) -> tuple[Array, Array]:
    """Return the features of each candidate in one block, and whether it is damage."""
    rng = np.random.default_rng(seed)
    clean, rate = _programme(rng, folder)
    harm = damage.clicked if model == "clicks" else damage.dropped
    fault = harm(rng, clean, rate) - clean if rng.random() < 0.4 else 0 * clean
    if rng.random() < 0.5:
        white = (
            rng.standard_normal(clean.shape, np.float32) * clean.std() * 10 ** rng.uniform(-3.5, -1)
        )
        clean = clean + signal.lfilter([1], [1, -rng.uniform(0, 0.9)], white, axis=0)
    if rng.random() < 0.2:  # a transfer, or a codec, that cuts the treble of the damage too
        cut_db = low_pass_db(
            fft.rfftfreq(len(clean), 1 / rate), rng.uniform(0.25, 0.47) * rate, rng.choice([4, 40])
        )
        clean = filtered(clean, cut_db)
        fault = filtered(fault, cut_db)
    heard = (np.round((clean + fault) * 2**15) / 2**15).astype(np.float32)
    if model == "clicks":
        rows, evidence = find_bursts(
            heard, rate, clicks.THRESHOLD_DB - clicks.FAINTER_DB, clicks.MAX_MS
        )
    else:
        rows, evidence = find_dips(
            Audio(heard, rate), band_powers(Audio(heard, rate)), dropouts.DEPTH_DB, dropouts.MAX_MS
        )
    energies = [
        [np.sum(np.diff(x[start:stop, channel]) ** 2) for x in (fault, clean)]
        for start, stop, channel in rows
    ]
    return evidence, np.array(
        [wrong > _LEAST_SHARE[model] * right + 1e-12 for wrong, right in energies]
    )


def _programme(rng: Generator, folder: Path) -> tuple[Array, int]:
    """Draw a block at a random level, colour, speed and sample rate."""
    samples = material.draw(rng, folder, 10 * RATE)
    samples = samples if rng.random() < 0.4 else samples[:, :1]
    if rng.random() < 0.2 and samples.any():
        samples = (overdriven, chopped)[rng.choice(2, p=[0.85, 0.15])](rng, samples)
    hz = fft.rfftfreq(len(samples), 1 / RATE)
    samples = filtered(samples, ripple_db(rng, hz, 3, 1.5).astype(np.float32))
    # Elevenths of the rate.
    up = rng.choice([2, 4, 5, 11, 12, 24], p=[0.03, 0.1, 0.05, 0.65, 0.15, 0.02])
    samples = signal.resample_poly(samples, up, 11) if up != 11 else samples
    return samples * np.float32(10 ** rng.uniform(-1.8, -0.7)), round(
        RATE * up / 11 * rng.uniform(0.85, 1.15)
    )

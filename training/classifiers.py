"""Trains the classifiers of clicks and of dropouts.

Damage is added to clean sound, and the plugin's detector lists its candidates. A candidate counts
as true if it lies on damage that was added.
"""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from scipy import fft, signal
from torch.nn import functional

from sinemod import Audio
from sinemod.dsp import Array
from sinemod_tape.clicks import detection as clicks
from sinemod_tape.clicks.candidates import find_bursts
from sinemod_tape.dropouts import gaps as dropouts
from sinemod_tape.dropouts.candidates import find_dips
from sinemod_tape.dropouts.powers import band_powers
from sinemod_tape.learned import FOLDER, classify
from training import damage, material
from training.curves import low_pass_db, ripple_db
from training.descent import descend
from training.draws import by_share
from training.layers import TorchLayers
from training.scores import RATE
from training.synths import chopped, filtered, overdriven

_BLOCK_S = 10
_BATCH = 256  # candidates
_JITTER = 0.1  # added to the features, so that no verdict rests on a fine detail of generated sound
# The least energy of the damage in a true candidate, as a share of the clean sound's there.
_LEAST_SHARE = {"clicks": 0.01, "dropouts": 0.1}
# Sample rates in elevenths of `RATE`, from 8 to 96 kHz, with their shares of the blocks.
_ELEVENTHS = {2: 0.03, 4: 0.1, 5: 0.05, 11: 0.65, 12: 0.15, 24: 0.02}


class Candidates(NamedTuple):
    """A detector's candidates, with their labels."""

    features: Array
    """Shaped (candidates, features)."""
    is_damage: Array
    """Shaped (candidates,)."""


def train(
    folder: Path, model: str, target: Path = FOLDER, blocks: int = 4000, steps: int = 8000
) -> None:
    """Train `clicks` or `dropouts` on so many blocks of sound, and save it in `target`."""
    loss = partial(_loss, examples(folder, model, range(blocks)))
    descend(folder, target / f"{model}.npz", loss, steps=steps, batches=2, rate=3e-3)


def examples(folder: Path, model: str, seeds: range) -> Candidates:
    """Make a block of sound for each seed, and return the candidates of all the blocks."""
    with ProcessPoolExecutor() as pool:
        results = pool.map(partial(_block_examples, folder, model), seeds, chunksize=20)
        blocks = [block for block in results if len(block.is_damage)]
    features = np.concatenate([block.features for block in blocks])
    is_damage = np.concatenate([block.is_damage for block in blocks])
    return Candidates(features, is_damage)


def _loss(candidates: Candidates, layers: TorchLayers, rng: Generator) -> torch.Tensor:
    """Return the cross-entropy of a random batch of candidates."""
    rows = rng.integers(len(candidates.is_damage), size=_BATCH)
    features = candidates.features[rows]
    log_odds = classify(layers, features + _JITTER * rng.standard_normal(features.shape))
    truth = layers.tensor(candidates.is_damage[rows])
    return functional.binary_cross_entropy_with_logits(log_odds, truth)


def _block_examples(folder: Path, model: str, seed: int) -> Candidates:
    """Make one block of sound, with damage or without, and label the candidates in it."""
    rng = np.random.default_rng(seed)
    clean, rate = _programme(rng, folder)
    fault = np.zeros_like(clean)
    if rng.random() < 0.4:
        damaged = damage.clicked if model == "clicks" else damage.dropped
        fault = damaged(rng, clean, rate) - clean
    if rng.random() < 0.5:
        clean = clean + _hiss(rng, clean)
    if rng.random() < 0.2:  # a transfer, or a codec, that cuts the treble of the damage too
        hz = fft.rfftfreq(len(clean), 1 / rate)
        cut_db = low_pass_db(hz, rng.uniform(0.25, 0.47) * rate, rng.choice([4, 40]))
        clean = filtered(clean, cut_db)
        fault = filtered(fault, cut_db)
    in_16_bits = (np.round((clean + fault) * 2**15) / 2**15).astype(np.float32)

    places, features = _detect(model, in_16_bits, rate)
    is_damage = []
    for start, stop, channel in places:
        fault_energy = _treble_energy(fault[start:stop, channel])
        clean_energy = _treble_energy(clean[start:stop, channel])
        is_damage.append(fault_energy > _LEAST_SHARE[model] * clean_energy + 1e-12)
    return Candidates(features, np.array(is_damage))


def _hiss(rng: Generator, clean: Array) -> Array:
    """Draw white or dull noise, well below the level of the clean sound."""
    white = rng.standard_normal(clean.shape, np.float32)
    white = white * clean.std() * 10 ** rng.uniform(-3.5, -1)
    pole = rng.uniform(0, 0.9)
    return signal.lfilter([1], [1, -pole], white, axis=0)


def _detect(model: str, samples: Array, rate: int) -> tuple[Array, Array]:
    """Return each candidate's (start, stop, channel) and its features, as the plugin finds them."""
    if model == "clicks":
        return find_bursts(samples, rate, clicks.THRESHOLD_DB - clicks.FAINTER_DB, clicks.MAX_MS)
    audio = Audio(samples, rate)
    return find_dips(audio, band_powers(audio), dropouts.DEPTH_DB, dropouts.MAX_MS)


def _treble_energy(samples: Array) -> float:
    """Return the energy of the first difference, in which the bass counts for little."""
    return np.sum(np.diff(samples) ** 2)


def _programme(rng: Generator, folder: Path) -> tuple[Array, int]:
    """Draw a block at a random level, colour and speed, and return it with its sample rate."""
    samples = material.draw(rng, folder, _BLOCK_S * RATE)
    if rng.random() >= 0.4:
        samples = samples[:, :1]
    if rng.random() < 0.2 and samples.any():
        effects = (overdriven, chopped)
        effect = effects[rng.choice(2, p=[0.85, 0.15])]
        samples = effect(rng, samples)
    hz = fft.rfftfreq(len(samples), 1 / RATE)
    samples = filtered(samples, ripple_db(rng, hz, 3, 1.5).astype(np.float32))

    elevenths = by_share(rng, _ELEVENTHS)
    if elevenths != 11:
        samples = signal.resample_poly(samples, elevenths, 11)
    gain = np.float32(10 ** rng.uniform(-1.8, -0.7))
    speed = rng.uniform(0.85, 1.15)
    return samples * gain, round(RATE * elevenths / 11 * speed)

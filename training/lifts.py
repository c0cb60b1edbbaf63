"""Trains the estimator of lost level and treble. Losses are put on band powers, so each batch has fresh ones."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from scipy import signal
from torch.nn import functional

from sinemod import Audio, dsp
from sinemod.dsp import Array, Tensor
from sinemod_tape.dropouts import loss as model
from sinemod_tape.dropouts.powers import FINE_EDGES_HZ, HOP_S, band_powers
from sinemod_tape.learned import FOLDER
from training.descent import descend
from training.layers import TorchLayers
from training.noise import programmes
from training.scores import RATE
from training.synths import chopped, low_pass_db, overdriven, reverberated, ripple_db

_KINDS = {"produced": 0.55, "acoustic": 0.22, "song": 0.08, "talk": 0.15}
_FRAMES = 1100  # of an example
_NOTICEABLE_DB = 3.0  # a frame is damaged if its live bands lose this much on average
_MOST_DB = 30.0  # greater losses need not be told apart, since they cannot be made up


def train(folder: Path) -> None:
    if not (stored := folder / "lifts-powers.npy").exists():
        with ProcessPoolExecutor() as pool:
            powers = list(pool.map(partial(_clean_powers, folder), range(6000), chunksize=20))
        np.save(stored, [block[:, : min(other.shape[1] for other in powers)] for block in powers])
    loss = partial(_loss, np.load(stored))
    descend(
        folder, FOLDER / "lifts.npz", loss, steps=22_000, batches=2, rate=2e-3, dtype=torch.bfloat16
    )


def _loss(blocks: Array, layers: TorchLayers, rng: Generator) -> Tensor:
    """Add the verdict's cross-entropy to the error, near a loss, of the sound that is made up and of its level."""
    examples = [_example(rng, blocks[rng.integers(len(blocks))]) for _ in range(3)]
    evidence, lost_db, left, noisy, share = (
        torch.from_numpy(np.concatenate(c)) for c in zip(*examples, strict=True)
    )
    log_odds, found_db = (out.float() for out in model.estimate(layers, evidence))
    live = share > 0.03
    mean_db = (lost_db * live).sum(dim=2) / live.sum(dim=2).clamp(min=1)
    verdict = functional.binary_cross_entropy_with_logits(
        log_odds, (mean_db > _NOTICEABLE_DB).float()
    )
    gain = 10 ** (found_db.clamp(max=_MOST_DB) / 20)
    error = torch.log1p((1 - noisy) * (1 - gain * left) ** 2 + noisy * (gain - 1) ** 2)
    error = error + 0.01 * functional.smooth_l1_loss(found_db, lost_db, reduction="none")
    weight = share * (functional.max_pool1d(mean_db, 15, 1, 7) > 1)[..., None]
    return verdict + (weight * error).sum() / (0.05 * share.sum())


def _clean_powers(folder: Path, seed: int) -> Array:
    rng = np.random.default_rng(seed)
    samples = programmes.draw(
        rng, folder, rng.choice(list(_KINDS), p=list(_KINDS.values())), 8 * RATE
    )
    if rng.random() < 0.15 and samples.any():
        samples = (overdriven, chopped, reverberated)[rng.choice(3, p=[0.5, 0.2, 0.3])](
            rng, samples
        )
    return band_powers(Audio(samples.astype(np.float32), round(RATE * rng.uniform(0.8, 1.25)))).fine


def _example(rng: Generator, block: Array) -> list[Array]:
    """Return the features of both channels, and four truths for each band.

    Those are the loss in dB, the share of the programme's amplitude that is left, the noise's share
    of the power, and how much the band matters.
    """
    start = rng.integers(block.shape[1] - _FRAMES)
    clean = block[:: rng.choice([-1, 1]), start : start + _FRAMES]
    clean = clean[[0, 0]] if rng.random() < 0.3 else clean
    clean = _rhythmic(rng, clean) if rng.random() < 0.35 else clean
    colour_db = ripple_db(rng, model.CENTRES_HZ, 4, 1.5) - rng.choice(
        [0, rng.uniform(0, 5)]
    ) * np.log2(model.CENTRES_HZ)
    if rng.random() < 0.3:
        colour_db += low_pass_db(
            model.CENTRES_HZ, 10 ** rng.uniform(3.5, 4.2), rng.choice([2, 6, 30])
        )
    clean = clean * 10 ** (colour_db / 10) * 0.003 / (clean.mean() + 1e-9)
    losses_db = _losses_db(rng) if rng.random() < 0.65 else np.zeros(clean.shape)
    # The window blurs a loss in time.
    left = np.array([dsp.smooth(10 ** (-channel / 10), 3) for channel in losses_db])
    widths = np.diff(FINE_EDGES_HZ) / 125
    snr_db = rng.uniform(14, 42) if rng.random() < 0.65 else rng.uniform(42, 95)
    floor = widths * 10 ** (
        (ripple_db(rng, model.CENTRES_HZ, 3, 2) - rng.uniform(-1, 4) * np.log2(model.CENTRES_HZ))
        / 10
    )
    floor *= 0.003 * 10 ** (-snr_db / 10) / floor.mean()
    noise = floor * rng.gamma(widths / 1.5, 1.5 / widths, clean.shape)
    if rng.random() < 0.3:  # what is left of crackle
        noise *= 1 + rng.uniform(0, 1) * rng.lognormal(-1, 1.3, (2, _FRAMES, 1))
    noise = noise[[0, 0]] if rng.random() < 0.2 else noise
    if rng.random() < 0.35:  # a low sample rate, or a coder, cuts off the noise too
        passed = 10 ** (
            low_pass_db(model.CENTRES_HZ, 10 ** rng.uniform(3.55, 4.15), rng.choice([4, 12, 60]))
            / 10
        )
        clean = clean * passed
        noise = noise * passed
    # The share of the noise that is lost with the sound.
    on_tape = rng.choice([0, rng.uniform(0, 0.9)])
    recorded = clean + on_tape * noise
    added = (1 - on_tape) * noise + 1e-12
    heard = recorded * left + added
    lost_db = np.minimum(10 * np.log10((recorded + added) / heard), _MOST_DB)
    share = np.sqrt(
        clean / (clean.sum(axis=2, keepdims=True).mean(axis=1, keepdims=True) + 1e-12)
    ).clip(max=1.5)
    columns = lost_db, np.sqrt(left), added / (recorded + added), share
    return [
        model.features(heard.astype(np.float32)),
        *(column.astype(np.float32) for column in columns),
    ]


def _rhythmic(rng: Generator, powers: Array) -> Array:
    """Add hits that decay or are cut off, on some steps of a bar. The gaps between them look like losses."""
    step = rng.uniform(20, 70)
    frames = np.arange(_FRAMES)
    level = powers.mean(axis=(0, 1))
    for _ in range(rng.integers(1, 4)):
        played = np.resize(rng.random(16) < rng.uniform(0.3, 1), int(_FRAMES / step) + 1) ^ (
            rng.random(int(_FRAMES / step) + 1) < 0.1
        )
        onsets = np.r_[-rng.uniform(0, step), np.flatnonzero(played) * step]
        since = frames - onsets[np.searchsorted(onsets, frames, side="right") - 1]
        held = np.maximum(since - rng.choice([0, 0, rng.uniform(0.3, 0.9) * step]), 0)
        envelope_db = -np.minimum(
            np.outer(
                held,
                10 ** rng.uniform(-0.8, 0.5) * (model.CENTRES_HZ / 2000) ** rng.uniform(0, 0.6),
            ),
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
            powers = powers + level * 10 ** (colour_db / 10) * envelope * rng.gamma(
                widths, 1 / widths, powers.shape
            )
    return powers


def _losses_db(rng: Generator) -> Array:
    """Draw losses of 8 to 500 ms, steep-sided or round, smooth or ragged, and from flat to steep across frequency."""
    losses_db = np.zeros((2, _FRAMES, model.BANDS))
    for _ in range(1 + rng.poisson(rng.uniform(0.5, 5))):
        length = round(10 ** rng.uniform(-1.9, -0.15) / HOP_S) + 2
        place = np.linspace(0, 1, length) ** rng.uniform(0.6, 1.15)
        shape = np.interp(
            place, np.linspace(0, 1, 99), signal.windows.tukey(99, rng.uniform(0.4, 1.3))
        )
        shape **= rng.uniform(1, 2)
        shape *= np.exp(
            rng.choice([0, 0, 0.3]) * np.interp(place, np.linspace(0, 1, 9), rng.standard_normal(9))
        )
        treble_db = 10 ** rng.uniform(0.1, 1.3) * (model.CENTRES_HZ / 1000) ** rng.choice(
            [1, 1, rng.uniform(0.4, 1.4)]
        )
        cut_db = -low_pass_db(model.CENTRES_HZ, 10 ** rng.uniform(2.9, 3.7), rng.uniform(1, 4))
        forms = treble_db, treble_db + rng.uniform(0, 10), 5 * 6 ** rng.random(), cut_db
        depth_db = forms[rng.choice(len(forms), p=[0.5, 0.15, 0.1, 0.25])]
        balance = [(1, 1), (1, rng.uniform(0.3, 1.5)), (1, 0), (0, 1)][
            rng.choice(4, p=[0.45, 0.15, 0.2, 0.2])
        ]
        start = rng.integers(_FRAMES - length)
        losses_db[:, start : start + length] += (
            np.multiply.outer(balance, shape)[:, :, None] * depth_db
        )
    return losses_db

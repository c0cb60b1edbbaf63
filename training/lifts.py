"""Trains the estimator of lost level and treble.

Losses are put on band powers, not on sound, which is so cheap that each batch has fresh ones.
Powers and losses are shaped (2 channels, frames, bands).
"""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from scipy import signal
from torch.nn import functional

from sinemod import Audio, dsp
from sinemod.dsp import Array, Tensor
from sinemod_tape.dropouts import loss as model
from sinemod_tape.dropouts.loss import CENTRES_HZ
from sinemod_tape.dropouts.powers import FINE_EDGES_HZ, HOP_S, band_powers
from sinemod_tape.learned import FOLDER
from training.curves import low_pass_db, ripple_db
from training.descent import descend
from training.draws import by_share, rhythm
from training.layers import TorchLayers
from training.noise import programmes
from training.scores import RATE
from training.synths import chopped, overdriven, reverberated

_KINDS = {"produced": 0.55, "acoustic": 0.22, "song": 0.08, "talk": 0.15}  # and their shares
_BLOCKS = 6000
_BLOCK_S = 8
_BATCH = 3  # examples
_FRAMES = 1100  # of an example
_MEAN_POWER = 0.003  # of the programme, before it is coloured

_LIVE = 0.03  # the least importance of a band that has a say in whether a frame is damaged
_NOTICEABLE_DB = 3.0  # a frame is damaged if its live bands lose this much on average
_MOST_DB = 30.0  # greater losses need not be told apart, since they cannot be made up
_NEAR_FRAMES = 7  # the estimated gains count only this near to a loss of over 1 dB
# The weights of the terms of the loss, set by trial.
_LEVEL_WEIGHT = 0.01
_GAIN_ERROR_SCALE = 0.05


class _Example(NamedTuple):
    """The network's input and the truth, each for every channel and frame."""

    features: Tensor
    lost_db: Tensor
    """What each band has lost, its noise included."""
    remaining: Tensor
    """The share of the programme's amplitude that is left in each band."""
    noise_share: Tensor
    """The share of each band's undamaged power that is noise from after the loss."""
    importance: Tensor
    """Each band's clean amplitude, beside that of all bands in a mean frame."""


def train(folder: Path) -> None:
    """Train `lifts`, on clean band powers that are stored in the folder for later runs."""
    stored = folder / "lifts-powers.npy"
    if not stored.exists():
        with ProcessPoolExecutor() as pool:
            blocks = list(pool.map(partial(_clean_powers, folder), range(_BLOCKS), chunksize=20))
        frames = min(block.shape[1] for block in blocks)
        np.save(stored, [block[:, :frames] for block in blocks])
    loss = partial(_loss, np.load(stored))
    target = FOLDER / "lifts.npz"
    descend(folder, target, loss, steps=22_000, batches=2, rate=2e-3, dtype=torch.bfloat16)


def _loss(blocks: Array, layers: TorchLayers, rng: Generator) -> Tensor:
    """Return the loss of a random batch.

    It is the cross-entropy of the verdict on each frame, and near damage also the errors of the
    mended sound and of the estimated loss in dB.
    """
    examples = [_example(rng, blocks[rng.integers(len(blocks))]) for _ in range(_BATCH)]
    columns = zip(*examples, strict=True)
    batch = _Example(*(torch.from_numpy(np.concatenate(column)) for column in columns))
    log_odds, estimate_db = model.estimate(layers, batch.features)
    log_odds = log_odds.float()
    estimate_db = estimate_db.float()

    live = batch.importance > _LIVE
    mean_lost_db = (batch.lost_db * live).sum(dim=2) / live.sum(dim=2).clamp(min=1)
    is_damaged = (mean_lost_db > _NOTICEABLE_DB).float()
    verdict_loss = functional.binary_cross_entropy_with_logits(log_odds, is_damaged)

    # A gain brings the programme back, but raises the noise too.
    gain = 10 ** (estimate_db.clamp(max=_MOST_DB) / 20)
    programme_error = (1 - batch.noise_share) * (1 - gain * batch.remaining) ** 2
    noise_error = batch.noise_share * (gain - 1) ** 2
    sound_error = torch.log1p(programme_error + noise_error)
    level_error = functional.smooth_l1_loss(estimate_db, batch.lost_db, reduction="none")
    error = sound_error + _LEVEL_WEIGHT * level_error

    nearby_lost_db = functional.max_pool1d(mean_lost_db, 2 * _NEAR_FRAMES + 1, 1, _NEAR_FRAMES)
    weight = batch.importance * (nearby_lost_db > 1)[..., None]
    return verdict_loss + (weight * error).sum() / (_GAIN_ERROR_SCALE * batch.importance.sum())


def _clean_powers(folder: Path, seed: int) -> Array:
    """Draw a block of undamaged sound at a random speed, and return its band powers."""
    rng = np.random.default_rng(seed)
    samples = programmes.draw(rng, folder, by_share(rng, _KINDS), _BLOCK_S * RATE)
    if rng.random() < 0.15 and samples.any():
        effects = (overdriven, chopped, reverberated)
        effect = effects[rng.choice(3, p=[0.5, 0.2, 0.3])]
        samples = effect(rng, samples)
    rate = round(RATE * rng.uniform(0.8, 1.25))
    return band_powers(Audio(samples.astype(np.float32), rate)).fine


def _example(rng: Generator, block: Array) -> _Example:
    """Add losses and noise to a stretch of a block's clean powers."""
    clean = _programme(rng, block)
    losses_db = _losses_db(rng) if rng.random() < 0.65 else np.zeros(clean.shape)
    # The analysis window blurs a loss in time.
    power_gain = np.array([dsp.smooth(10 ** (-channel / 10), 3) for channel in losses_db])
    noise = _noise(rng)
    if rng.random() < 0.35:  # a low sample rate, or a coder, cuts off the noise too
        cut_db = low_pass_db(CENTRES_HZ, 10 ** rng.uniform(3.55, 4.15), rng.choice([4, 12, 60]))
        passed = 10 ** (cut_db / 10)
        clean = clean * passed
        noise = noise * passed

    on_tape = rng.choice([0, rng.uniform(0, 0.9)])  # the share of the noise that is lost too
    recorded = clean + on_tape * noise
    later_noise = (1 - on_tape) * noise + 1e-12
    undamaged = recorded + later_noise
    damaged = recorded * power_gain + later_noise

    lost_db = np.minimum(10 * np.log10(undamaged / damaged), _MOST_DB)
    mean_frame_power = clean.sum(axis=2, keepdims=True).mean(axis=1, keepdims=True)
    importance = np.sqrt(clean / (mean_frame_power + 1e-12)).clip(max=1.5)
    return _Example(
        features=model.features(damaged.astype(np.float32)),
        lost_db=lost_db.astype(np.float32),
        remaining=np.sqrt(power_gain).astype(np.float32),
        noise_share=(later_noise / undamaged).astype(np.float32),
        importance=importance.astype(np.float32),
    )


def _programme(rng: Generator, block: Array) -> Array:
    """Draw a stretch of a block's powers, and vary its channels, rhythm and colour."""
    start = rng.integers(block.shape[1] - _FRAMES)
    channel_order = rng.choice([-1, 1])
    clean = block[::channel_order, start : start + _FRAMES]
    if rng.random() < 0.3:  # mono
        clean = clean[[0, 0]]
    if rng.random() < 0.35:
        clean = _rhythmic(rng, clean)
    colour_db = ripple_db(rng, CENTRES_HZ, 4, 1.5)
    colour_db -= rng.choice([0, rng.uniform(0, 5)]) * np.log2(CENTRES_HZ)
    if rng.random() < 0.3:
        colour_db += low_pass_db(CENTRES_HZ, 10 ** rng.uniform(3.5, 4.2), rng.choice([2, 6, 30]))
    return clean * 10 ** (colour_db / 10) * _MEAN_POWER / (clean.mean() + 1e-9)


def _noise(rng: Generator) -> Array:
    """Draw the powers of noise. They are gamma-distributed, and scatter less in wider bands."""
    widths = np.diff(FINE_EDGES_HZ) / 125
    snr_db = rng.uniform(14, 42) if rng.random() < 0.65 else rng.uniform(42, 95)
    colour_db = ripple_db(rng, CENTRES_HZ, 3, 2) - rng.uniform(-1, 4) * np.log2(CENTRES_HZ)
    floor = widths * 10 ** (colour_db / 10)
    floor *= _MEAN_POWER * 10 ** (-snr_db / 10) / floor.mean()
    noise = floor * rng.gamma(widths / 1.5, 1.5 / widths, (2, _FRAMES, model.BANDS))
    if rng.random() < 0.3:  # what is left of crackle
        noise *= 1 + rng.uniform(0, 1) * rng.lognormal(-1, 1.3, (2, _FRAMES, 1))
    if rng.random() < 0.2:  # mono
        noise = noise[[0, 0]]
    return noise


def _rhythmic(rng: Generator, powers: Array) -> Array:
    """Add hits on some steps of a bar. The gaps between them look like losses."""
    step = rng.uniform(20, 70)  # frames
    level = powers.mean(axis=(0, 1))
    for _ in range(rng.integers(1, 4)):
        envelope = _hits(rng, step)
        if rng.random() < 0.4:  # the sound itself is played in this rhythm
            powers = powers * envelope
        else:  # a drum joins it
            colour_db = ripple_db(rng, CENTRES_HZ, 6, 1.5) + rng.uniform(-5, 5)
            colour_db += rng.uniform(0, 5) * np.log2(CENTRES_HZ / 500)
            widths = np.diff(FINE_EDGES_HZ) / 190
            scatter = rng.gamma(widths, 1 / widths, powers.shape)
            powers = powers + level * 10 ** (colour_db / 10) * envelope * scatter
    return powers


def _hits(rng: Generator, step: float) -> Array:
    """Draw the power envelope of hits that decay or are cut off, shaped (frames, bands)."""
    steps = int(_FRAMES / step) + 1
    pattern = rhythm(rng, steps, 0.3, 1)
    varied = rng.random(steps) < 0.1
    onsets = np.r_[-rng.uniform(0, step), np.flatnonzero(pattern ^ varied) * step]

    frames = np.arange(_FRAMES)
    since_onset = frames - onsets[np.searchsorted(onsets, frames, side="right") - 1]
    sustain = rng.choice([0, 0, rng.uniform(0.3, 0.9) * step])
    since_release = np.maximum(since_onset - sustain, 0)
    db_per_frame = 10 ** rng.uniform(-0.8, 0.5) * (CENTRES_HZ / 2000) ** rng.uniform(0, 0.6)
    fall_db = np.minimum(np.outer(since_release, db_per_frame), rng.uniform(8, 60))
    return dsp.smooth(10 ** (-fall_db / 10), 1 + 2 * int(rng.integers(1, 4)))


def _losses_db(rng: Generator) -> Array:
    """Draw a few losses of about 20 to 700 ms from end to end, in one channel or both."""
    losses_db = np.zeros((2, _FRAMES, model.BANDS))
    for _ in range(1 + rng.poisson(rng.uniform(0.5, 5))):
        length = round(10 ** rng.uniform(-1.9, -0.15) / HOP_S) + 2
        shape = _loss_shape(rng, length)
        depth_db = _loss_depth_db(rng)
        balances = [(1, 1), (1, rng.uniform(0.3, 1.5)), (1, 0), (0, 1)]
        balance = balances[rng.choice(4, p=[0.45, 0.15, 0.2, 0.2])]
        start = rng.integers(_FRAMES - length)
        losses_db[:, start : start + length] += np.outer(balance, shape)[:, :, None] * depth_db
    return losses_db


def _loss_shape(rng: Generator, length: int) -> Array:
    """Draw a loss's course over so many frames: steep-sided or round, and smooth or ragged."""
    progress = np.linspace(0, 1, length) ** rng.uniform(0.6, 1.15)
    window = signal.windows.tukey(99, rng.uniform(0.4, 1.3))
    shape = np.interp(progress, np.linspace(0, 1, len(window)), window)
    shape **= rng.uniform(1, 2)
    raggedness = rng.choice([0, 0, 0.3])
    wobble = np.interp(progress, np.linspace(0, 1, 9), rng.standard_normal(9))
    return shape * np.exp(raggedness * wobble)


def _loss_depth_db(rng: Generator) -> Array | float:
    """Draw a loss's full depth in each band, from flat to steep across frequency."""
    at_1_khz_db = 10 ** rng.uniform(0.1, 1.3)
    treble_db = at_1_khz_db * (CENTRES_HZ / 1000) ** rng.choice([1, 1, rng.uniform(0.4, 1.4)])
    cut_db = -low_pass_db(CENTRES_HZ, 10 ** rng.uniform(2.9, 3.7), rng.uniform(1, 4))
    treble_and_level_db = treble_db + rng.uniform(0, 10)
    flat_db = 5 * 6 ** rng.random()  # 5 to 30
    forms = (treble_db, treble_and_level_db, flat_db, cut_db)
    return forms[rng.choice(len(forms), p=[0.5, 0.15, 0.1, 0.25])]

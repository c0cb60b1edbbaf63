"""Trains the suppressor, through its three filters, on the error of the sound that comes out."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from torch.nn import functional

from sinemod import Audio, Frames, NoiseProfile
from sinemod.dsp import Array
from sinemod_tape.hiss import features, network
from sinemod_tape.hiss.views import View, views
from sinemod_tape.learned import FOLDER
from training.descent import descend
from training.layers import TorchLayers, suppressor_cells
from training.noise import scenes
from training.noise.examples import Guides, example, guides_of

_KEPT = 0.09  # of the noise's amplitude stays, about as with the usual `reduction_db`
_TRANSPARENT = 3e-5  # of the programme's power: an error below this counts for little
_BAND_WEIGHT = 5.0
_ENVELOPE_WEIGHT = 0.12
# A pause has less programme than this share of the noise.
_PAUSE = 0.003
_PAUSE_WEIGHT = 0.5
_HARM_WEIGHT = 1.5  # by so much more does a dB count that leaves a recording worse than it was
_BLOCK_FRAMES = 5  # middle ones, over which a band's error is taken


def train(folder: Path) -> None:
    with ProcessPoolExecutor() as pool:
        guides = list(pool.map(partial(guides_of, folder), range(scenes.COUNT), chunksize=50))
    loss = partial(_loss, folder, guides)
    descend(
        folder,
        FOLDER / "suppressor.npz",
        loss,
        steps=9400,
        batches=6,
        rate=2.5e-3,
        dtype=torch.bfloat16,
    )


def _energy_scale(frames: Frames) -> float:
    """By Parseval's theorem, the products of two sounds' samples add up to this times those of their bins."""
    return float(frames.window.sum() ** 2 / 2 / frames.size)


def _products(first: Array, second: Array) -> Array:
    """Take the real part of one spectrum times the other's conjugate, summed over the channels."""
    parts = np.einsum("tck,tck->tk", first.view(np.float32), second.view(np.float32))
    return parts[:, ::2] + parts[:, 1::2]


class _Filter(torch.autograd.Function):  # type: ignore[misc]
    """`View.filtered`, which is its own adjoint. `frames` are those of `samples`."""

    @staticmethod
    def forward(
        context: Any, samples: torch.Tensor, gain: torch.Tensor, view: View, frames: Frames
    ) -> torch.Tensor:
        context.kept = view, frames, gain.detach().numpy()
        return torch.from_numpy(
            view.filtered(replace(frames, values=frames.values.copy()), gain.detach().numpy())
        )

    @staticmethod
    def backward(context: Any, slope: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        view, frames, gain = context.kept
        slopes = view.frames(frames.audio.with_samples(slope.numpy()))
        widths = np.diff(view.cells.edges).astype(np.float32)
        of_gain = (
            view.cells.mean(_products(slopes.values, frames.values))
            * widths
            * _energy_scale(frames)
        )
        of_samples = (
            torch.from_numpy(view.filtered(slopes, gain)) if context.needs_input_grad[0] else None
        )
        return of_samples, torch.from_numpy(of_gain), None, None


class _BandPowers(torch.autograd.Function):  # type: ignore[misc]
    """In each frame and band: the power of a sound, and that of its difference from the `wanted` frames."""

    @staticmethod
    def forward(
        context: Any, samples: torch.Tensor, view: View, wanted: Frames
    ) -> tuple[torch.Tensor, ...]:
        got = view.frames(wanted.audio.with_samples(samples.detach().numpy())).values
        context.kept = view, wanted, (got, got - wanted.values)
        return tuple(_band_power(view, values) for values in context.kept[2])

    @staticmethod
    def backward(context: Any, *slopes: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        view, wanted, both = context.kept
        to_bins = view.spreading[:, view.cell_of_bin] * (2 / _energy_scale(wanted))
        first, second = (
            values * (slope.numpy() @ to_bins)[:, None]
            for values, slope in zip(both, slopes, strict=True)
        )
        return torch.from_numpy(wanted.to_audio(first + second).samples), None, None


def _band_power(view: View, values: Array) -> torch.Tensor:
    return torch.from_numpy(_products(values, values) @ view.spreading[:, view.cell_of_bin].T)


def _separated(layers: TorchLayers, mix: Audio, profile: NoiseProfile) -> torch.Tensor:
    """Return the noise that the three filters leave, as `sinemod_tape.hiss.suppressor` does."""
    observations, by_band = features.observe(mix, profile)
    left = torch.from_numpy(mix.samples)
    for (view, noise, cells, _), bands in zip(
        observations, network.forward_bands(layers, *by_band), strict=True
    ):
        frames = view.frames(mix.with_samples(left.detach().numpy()))
        rest = features.residual_features(view, frames.values, noise)
        odds = suppressor_cells(
            layers, view.name, features.stacked(cells, rest, slice(None)), bands, view.spreading
        )
        left = left - _Filter.apply(
            left, torch.sigmoid(odds.float() + torch.from_numpy(rest.prior)), view, frames
        )
    return left


def _loss(folder: Path, guides: list[Guides], layers: TorchLayers, rng: Generator) -> torch.Tensor:
    """Add up the error in dB, in all and in the pauses; its size beside each band's noise; and that of the envelopes.

    The first is what signal-to-distortion ratios measure. The others give quiet bands and pauses
    their due.
    """
    mix, programme, profile = example(rng, folder, guides)
    view = views(mix.rate)[1]
    restored = torch.from_numpy(mix.samples) - (1 - _KEPT) * _separated(layers, mix, profile)
    wanted, noise = (
        view.frames(mix.with_samples(samples)) for samples in (programme, mix.samples - programme)
    )
    powers = (
        *_BandPowers.apply(restored, view, wanted),
        _band_power(view, wanted.values),
        _band_power(view, noise.values),
    )
    level, error, wanted_level, noise_level = (
        power[_BLOCK_FRAMES:-_BLOCK_FRAMES] for power in powers
    )

    floor = 1e-7 * (wanted_level.sum(1).mean() + noise_level.sum(1).mean()) + 1e-20
    least = _TRANSPARENT * wanted_level.sum() + floor
    overall_db = 10 * torch.log10((error.sum() + least) / (noise_level.sum() + least))
    overall_db = overall_db + _HARM_WEIGHT * overall_db.relu()
    pause = wanted_level.sum(1) < _PAUSE * noise_level.sum(1)
    left_db = 10 * torch.log10((error[pause].sum() + least) / (noise_level[pause].sum() + least))
    overall_db = overall_db + _PAUSE_WEIGHT * pause.float().mean().sqrt() * left_db
    error, there = (
        x.reshape(-1, _BLOCK_FRAMES, x.shape[1]).mean(1)
        for x in (error, noise_level + 0.01 * wanted_level)
    )
    in_bands = torch.sqrt((error + 0.003 * there + floor) / (there + floor)).mean()
    envelope_db = 10 * torch.log10(
        (level + floor) / (wanted_level + _KEPT**2 * noise_level + floor)
    )
    return (
        overall_db
        + _BAND_WEIGHT * in_bands
        + _ENVELOPE_WEIGHT * functional.smooth_l1_loss(envelope_db, 0 * level)
    )

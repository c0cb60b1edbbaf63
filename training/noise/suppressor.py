"""Trains the suppressor, through its three filters, on the error of the sound that comes out."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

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
from training.noise.examples import Profiles, example, profiles_of

_NOISE_LEFT = 0.09  # of the noise's amplitude stays, about as with the usual `reduction_db`
_TRANSPARENT = 3e-5  # of the programme's power: an error below this counts for little
_PAUSE = 0.003  # a frame is a pause if its programme has less than this share of the noise's power
_BLOCK_FRAMES = 5  # of the middle view, over which a band's error is taken
# A band's error is measured against its noise plus this share of its programme.
_PROGRAMME_SHARE = 0.01
_BAND_TRANSPARENT = 0.003  # of that power: a band's error below this counts for little
# The weights of the terms of the loss, set by trial.
_BAND_WEIGHT = 5.0
_ENVELOPE_WEIGHT = 0.12
_PAUSE_WEIGHT = 0.5
_HARM_WEIGHT = 1.5  # by so much more does a dB count that leaves a recording worse than it was


class _Powers(NamedTuple):
    """The powers from which the loss is taken, each shaped (frames, bands)."""

    restored: torch.Tensor
    error: torch.Tensor
    """The power of the restored sound's difference from the programme."""
    programme: torch.Tensor
    noise: torch.Tensor


def train(folder: Path) -> None:
    """Train `suppressor` on the scenes in the folder."""
    with ProcessPoolExecutor() as pool:
        profiles = list(pool.map(partial(profiles_of, folder), range(scenes.COUNT), chunksize=50))
    loss = partial(_loss, folder, profiles)
    target = FOLDER / "suppressor.npz"
    descend(folder, target, loss, steps=9400, batches=6, rate=2.5e-3, dtype=torch.bfloat16)


def _loss(
    folder: Path, profiles: list[Profiles], layers: TorchLayers, rng: Generator
) -> torch.Tensor:
    """Restore a random example, and add up three measures of its error.

    The overall error is what signal-to-distortion ratios measure. The errors of the bands and of
    the envelopes give quiet bands and pauses their due.
    """
    mix, programme, profile = example(rng, folder, profiles)
    noise = _separated_noise(layers, mix, profile)
    restored = torch.from_numpy(mix.samples) - (1 - _NOISE_LEFT) * noise
    powers = _powers(mix, programme, restored)

    # Added to powers that are compared, 70 dB below a mean frame.
    floor = 1e-7 * (powers.programme.sum(1).mean() + powers.noise.sum(1).mean()) + 1e-20
    overall_db = _overall_error_db(powers, floor)
    band_error = _band_error(powers, floor)
    envelope_error = _envelope_error(powers, floor)
    return overall_db + _BAND_WEIGHT * band_error + _ENVELOPE_WEIGHT * envelope_error


def _separated_noise(layers: TorchLayers, mix: Audio, profile: NoiseProfile) -> torch.Tensor:
    """Return the noise that the three filters leave, as `sinemod_tape.hiss.suppressor` does."""
    observations, band_features = features.observe(mix, profile)
    contexts = network.forward_bands(layers, *band_features)
    rest = torch.from_numpy(mix.samples)
    for observation, context in zip(observations, contexts, strict=True):
        view = observation.view
        frames = view.frames(mix.with_samples(rest.detach().numpy()))
        rest_features = features.residual_features(view, frames.values, observation.noise)
        cell_features = features.stacked(observation.cells, rest_features, slice(None))
        log_odds = suppressor_cells(layers, view.name, cell_features, context, view.spreading)
        gain = torch.sigmoid(log_odds.float() + torch.from_numpy(rest_features.prior))
        rest = rest - _Filter.apply(rest, gain, view, frames)
    return rest


def _powers(mix: Audio, programme: Array, restored: torch.Tensor) -> _Powers:
    """Measure the powers in the middle view, without a block of frames at each end."""
    _, view, _ = views(mix.rate)
    programme_frames = view.frames(mix.with_samples(programme))
    noise_frames = view.frames(mix.with_samples(mix.samples - programme))
    restored_power, error_power = _BandPowers.apply(restored, view, programme_frames)
    inner = slice(_BLOCK_FRAMES, -_BLOCK_FRAMES)
    return _Powers(
        restored=restored_power[inner],
        error=error_power[inner],
        programme=_band_power(view, programme_frames.values)[inner],
        noise=_band_power(view, noise_frames.values)[inner],
    )


def _overall_error_db(powers: _Powers, floor: torch.Tensor) -> torch.Tensor:
    """Compare the error with the noise that there was, in all frames and again in the pauses."""
    least = _TRANSPARENT * powers.programme.sum() + floor

    def change_db(error: torch.Tensor, noise: torch.Tensor) -> torch.Tensor:
        return 10 * torch.log10((error.sum() + least) / (noise.sum() + least))

    overall_db = change_db(powers.error, powers.noise)
    overall_db = overall_db + _HARM_WEIGHT * overall_db.relu()
    is_pause = powers.programme.sum(1) < _PAUSE * powers.noise.sum(1)
    pause_db = change_db(powers.error[is_pause], powers.noise[is_pause])
    return overall_db + _PAUSE_WEIGHT * is_pause.float().mean().sqrt() * pause_db


def _band_error(powers: _Powers, floor: torch.Tensor) -> torch.Tensor:
    """Return the error's amplitude beside the noise's, as a mean over bands and blocks."""

    def in_blocks(power: torch.Tensor) -> torch.Tensor:
        return power.reshape(-1, _BLOCK_FRAMES, power.shape[1]).mean(1)

    error = in_blocks(powers.error)
    reference = in_blocks(powers.noise + _PROGRAMME_SHARE * powers.programme)
    return torch.sqrt((error + _BAND_TRANSPARENT * reference + floor) / (reference + floor)).mean()


def _envelope_error(powers: _Powers, floor: torch.Tensor) -> torch.Tensor:
    """Return the smooth L1 distance in dB of the restored bands' levels from the ideal ones."""
    ideal = powers.programme + _NOISE_LEFT**2 * powers.noise
    error_db = 10 * torch.log10((powers.restored + floor) / (ideal + floor))
    return functional.smooth_l1_loss(error_db, torch.zeros_like(error_db))


class _Filter(torch.autograd.Function):  # type: ignore[misc]
    """`View.filtered`, with gradients for the samples and for the gain of each cell."""

    @staticmethod
    def forward(
        context: Any, samples: torch.Tensor, gain: torch.Tensor, view: View, frames: Frames
    ) -> torch.Tensor:
        """Filter the samples, whose `frames` have been taken already."""
        context.view = view
        context.frames = frames
        context.gain = gain.detach().numpy()
        scratch = replace(frames, values=frames.values.copy())  # the filter overwrites its frames
        return torch.from_numpy(view.filtered(scratch, context.gain))

    @staticmethod
    def backward(context: Any, gradient: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        """Return the gradients of the inputs of `forward`, given that of its result."""
        view = context.view
        frames = context.frames
        gradient_frames = view.frames(frames.audio.with_samples(gradient.numpy()))
        products = _products(gradient_frames.values, frames.values)
        bins_per_cell = np.diff(view.cells.edges).astype(np.float32)
        gain_gradient = view.cells.mean(products) * bins_per_cell * _energy_scale(frames)
        samples_gradient = None
        if context.needs_input_grad[0]:  # the filter is its own adjoint
            samples_gradient = torch.from_numpy(view.filtered(gradient_frames, context.gain))
        return samples_gradient, torch.from_numpy(gain_gradient), None, None


class _BandPowers(torch.autograd.Function):  # type: ignore[misc]
    """The band powers of a sound and of its error, with a gradient for the sound."""

    @staticmethod
    def forward(
        context: Any, samples: torch.Tensor, view: View, target: Frames
    ) -> tuple[torch.Tensor, ...]:
        """Return the powers of the samples, and of their difference from the target's."""
        context.view = view
        context.target = target
        context.spectra = view.frames(target.audio.with_samples(samples.detach().numpy())).values
        context.error = context.spectra - target.values
        return _band_power(view, context.spectra), _band_power(view, context.error)

    @staticmethod
    def backward(
        context: Any, power_gradient: torch.Tensor, error_gradient: torch.Tensor
    ) -> tuple[torch.Tensor | None, ...]:
        """Return the gradients of the inputs of `forward`, given those of its two results."""
        view = context.view
        bands_to_bins = view.spreading[:, view.cell_of_bin] * (2 / _energy_scale(context.target))
        through_power = context.spectra * (power_gradient.numpy() @ bands_to_bins)[:, None]
        through_error = context.error * (error_gradient.numpy() @ bands_to_bins)[:, None]
        samples_gradient = context.target.to_audio(through_power + through_error).samples
        return torch.from_numpy(samples_gradient), None, None


def _band_power(view: View, spectra: Array) -> torch.Tensor:
    """Return the power of (frames, channels, bins) spectra, shaped (frames, bands)."""
    return torch.from_numpy(_products(spectra, spectra) @ view.spreading[:, view.cell_of_bin].T)


def _energy_scale(frames: Frames) -> float:
    """Return Parseval's factor, from summed products of two sounds' bins to those of samples."""
    return float(frames.window.sum() ** 2 / 2 / frames.size)


def _products(first: Array, second: Array) -> Array:
    """Return the real part of one spectrum times the other's conjugate, summed over the channels.

    The spectra are complex64, shaped (frames, channels, bins). Seen as floats, their real and
    imaginary parts alternate.
    """
    parts = np.einsum("tck,tck->tk", first.view(np.float32), second.view(np.float32))
    return parts[:, ::2] + parts[:, 1::2]

"""Demucs (Rouard, Massa and Défossez, 2023) as a stage."""

from pathlib import Path

import numpy as np
from pydantic import DirectoryPath

from sinemod import Audio, Stage, dsp, hookimpl, stage


@stage(context_s=3.0)
def demucs(audio: Audio, *, model: str = "htdemucs", folder: DirectoryPath | None = None) -> Audio:
    """Estimate the vocals with one of Demucs's networks.

    Any other number of channels than two is judged as mono.

    Args:
        model: Its name, such as `htdemucs` or `htdemucs_ft`.
        folder: Holds its files. Without one, they are downloaded from the authors.
    """
    # PyTorch takes seconds to import, and most runs do not need it.
    from sinemod_demucs import network

    separator = network.load(model, folder)
    if not audio.samples.any():
        return audio
    stereo = audio.samples if audio.channels == 2 else _mono_copies(audio.samples, 2)

    step = audio.rate / separator.samplerate
    at_model_rate = _resampled(stereo, step, int(np.ceil(len(stereo) / step)))
    vocals = _resampled(network.vocals(separator, at_model_rate), 1 / step, len(stereo))
    if audio.channels != 2:
        vocals = _mono_copies(vocals, audio.channels)
    return audio.with_samples(vocals)


def _mono_copies(samples: dsp.Array, channels: int) -> dsp.Array:
    """Mix the samples to mono, and repeat that in so many channels."""
    return np.tile(samples.mean(axis=1, keepdims=True), channels)


def _resampled(samples: dsp.Array, step: float, count: int) -> dsp.Array:
    """Read `count` samples that lie `step` of the present ones apart."""
    if step == 1:
        return samples
    return dsp.resample(samples, step * np.arange(count), bandwidth=1 / step)


@hookimpl
def sinemod_stages() -> list[Stage]:
    return [demucs]


@hookimpl
def sinemod_recipes() -> list[Path]:
    return sorted(Path(__file__).parent.glob("*.yaml"))

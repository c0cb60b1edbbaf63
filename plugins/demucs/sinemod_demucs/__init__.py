"""Demucs (Rouard, Massa and Défossez, 2023) as a stage."""

from pathlib import Path

import numpy as np
from pydantic import DirectoryPath

from sinemod import Audio, Stage, dsp, hookimpl, stage


@stage(context_s=3.0)
def demucs(audio: Audio, *, model: str = "htdemucs", folder: DirectoryPath | None = None) -> Audio:
    """Estimate the vocals with one of Demucs's networks. Any other number of channels than two is judged as mono.

    Args:
        model: Its name, such as `htdemucs` or `htdemucs_ft`.
        folder: Holds its files. Without one, they are downloaded from the authors.
    """
    # PyTorch takes seconds to import, and most runs do not need it.
    from sinemod_demucs import network

    loaded = network.load(model, folder)
    if not audio.samples.any():
        return audio
    pair = (
        audio.samples
        if audio.channels == 2
        else np.tile(audio.samples.mean(axis=1, keepdims=True), 2)
    )
    step = audio.rate / loaded.samplerate
    vocals = network.vocals(loaded, _resampled(pair, step, int(np.ceil(len(pair) / step))))
    vocals = _resampled(vocals, 1 / step, len(pair))
    vocals = (
        vocals
        if audio.channels == 2
        else np.tile(vocals.mean(axis=1, keepdims=True), audio.channels)
    )
    return audio.with_samples(vocals)


def _resampled(samples: dsp.Array, step: float, count: int) -> dsp.Array:
    return (
        samples if step == 1 else dsp.resample(samples, step * np.arange(count), bandwidth=1 / step)
    )


@hookimpl
def sinemod_stages() -> list[Stage]:
    return [demucs]


@hookimpl
def sinemod_recipes() -> list[Path]:
    return sorted(Path(__file__).parent.glob("*.yaml"))

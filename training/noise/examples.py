"""What the suppressor learns from: stretches of the scenes, each with a profile such as it will be given."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sinemod import Audio, NoiseProfile
from sinemod.dsp import Array
from sinemod_tape.hiss.views import views
from sinemod_tape.noise.bands import analysis
from sinemod_tape.noise.detail import in_detail
from sinemod_tape.noise.network import estimate
from sinemod_tape.noise.sections import sections
from sinemod_tape.noise.statistics import Slices
from training.noise import scenes
from training.noise.noises import restless
from training.synths import ripple_db

# Of the profiles.
_NAMED_SHARE = 0.2
_EXCERPT_SHARE = 0.15
_MISLED_SHARE = 0.2
# A stretch with less noise is taken only so often, as the survey passes most by.
_CLEAN_DB = 50.0
_CLEAN_CHANCE = 0.35


class Guides(NamedTuple):
    """What the suppressor may be told of a scene's noise. Times count from the start of its stored sound."""

    rate: int
    whole: NoiseProfile
    excerpt: NoiseProfile
    named: NoiseProfile


def guides_of(folder: Path, number: int) -> Guides:
    scene = scenes.load(folder, number)
    excerpt = scene.slices.take(slice(scene.first, scene.first + scenes.KEPT_SLICES))
    named = NoiseProfile(analysis(scene.rate).fine.hz, scene.named[None], np.zeros(1))
    return Guides(
        scene.rate,
        _estimated(scene.slices, scene.rate, scene.first),
        _estimated(excerpt, scene.rate, 0),
        named,
    )


def _estimated(slices: Slices, rate: int, first: int) -> NoiseProfile:
    frames = analysis(rate)
    found = estimate(slices, frames)
    parts = sections(found, slices.floor_db)
    sure_db, most_db = np.stack([in_detail(slices, found, part, frames) for part in parts], axis=1)
    start_s = (
        np.array([part.start - first for part in parts]) * scenes.SLICE_FRAMES * frames.hop / rate
    )
    return NoiseProfile(
        frames.fine.hz, 10 ** (sure_db / 10), start_s, uncertainty_db=most_db - sure_db
    )


def example(
    rng: Generator, folder: Path, guides: list[Guides]
) -> tuple[Audio, Array, NoiseProfile]:
    """Draw a stretch of a recording, the programme in it, and a profile."""
    while True:
        number = int(rng.integers(len(guides)))
        own = guides[number]
        stored = scenes.sound(folder, number)
        length = 38 * views(own.rate)[0].hop
        start = int(rng.integers(stored.shape[1] - length))
        programme, noise = np.array(stored[:, start : start + length], np.float32)
        if rng.random() < _CLEAN_CHANCE or noise.var() > programme.var() * 10 ** (-_CLEAN_DB / 10):
            break
    chance = rng.random()
    profile = (
        own.named
        if chance < _NAMED_SHARE
        else own.excerpt
        if chance > 1 - _EXCERPT_SHARE
        else own.whole
    )
    # Real recordings surprise the estimator more than generated ones do.
    if rng.random() < _MISLED_SHARE:
        error_db = rng.normal(-1, 3) + ripple_db(rng, profile.frequency_hz, 3, rng.choice([0.5, 2]))
        profile = replace(profile, density=profile.density * 10 ** (error_db / 10))
    if rng.random() < 0.35:
        noise = restless(rng, noise, own.rate)
    return Audio(programme + noise, own.rate, start), programme, profile

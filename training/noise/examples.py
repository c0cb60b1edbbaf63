"""What the suppressor learns from: stretches of the scenes, each with a realistic noise profile."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sinemod import Audio, NoiseProfile
from sinemod.dsp import Array
from sinemod_tape.hiss.views import views
from sinemod_tape.noise import network
from sinemod_tape.noise.bands import analysis
from sinemod_tape.noise.detail import in_detail
from sinemod_tape.noise.sections import sections
from sinemod_tape.noise.statistics import Slices
from training.curves import ripple_db
from training.noise import scenes
from training.noise.noises import restless

_LONG_HOPS = 38  # the length of an example, in hops of the suppressor's longest frames
# Shares of the examples.
_MARKED_SHARE = 0.2
_EXCERPT_SHARE = 0.15
_WRONG_PROFILE_SHARE = 0.2
_RESTLESS_SHARE = 0.35
# A stretch whose noise is further below its programme is taken only with this chance, as the survey
# passes most such sound by.
_CLEAN_DB = 50.0
_CLEAN_CHANCE = 0.35


class Profiles(NamedTuple):
    """The profiles of one scene's noise. Their times count from the start of its stored sound."""

    rate: int
    whole: NoiseProfile
    """Estimated from the whole scene."""
    excerpt: NoiseProfile
    """Estimated from the stored sound alone."""
    marked: NoiseProfile
    """Measured in a stretch of noise, such as a user would mark."""


class Example(NamedTuple):
    """A noisy stretch, the programme in it, and the profile that the suppressor is given."""

    mix: Audio
    programme: Array
    profile: NoiseProfile


def profiles_of(folder: Path, number: int) -> Profiles:
    """Make the profiles of a stored scene, with the shipped estimator."""
    scene = scenes.load(folder, number)
    excerpt = scene.slices.take(slice(scene.first, scene.first + scenes.STORED_SLICES))
    fine_hz = analysis(scene.rate).fine.hz
    return Profiles(
        scene.rate,
        whole=_estimated(scene.slices, scene.rate, scene.first),
        excerpt=_estimated(excerpt, scene.rate, 0),
        marked=NoiseProfile(fine_hz, scene.marked_density[None], np.zeros(1)),
    )


def _estimated(slices: Slices, rate: int, first: int) -> NoiseProfile:
    """Estimate a profile from slices, with its times counted from the slice `first`."""
    frames = analysis(rate)
    estimate = network.estimate(slices, frames)
    parts = sections(estimate, slices.floor_db)
    details = [in_detail(slices, estimate, part, frames) for part in parts]
    sure_db, most_db = np.stack(details, axis=1)
    start_slices = np.array([part.start - first for part in parts])
    start_s = start_slices * scenes.SLICE_FRAMES * frames.hop / rate
    density = 10 ** (sure_db / 10)
    return NoiseProfile(frames.fine.hz, density, start_s, uncertainty_db=most_db - sure_db)


def example(rng: Generator, folder: Path, scene_profiles: list[Profiles]) -> Example:
    """Draw a stretch of one of the scenes, and one of that scene's profiles."""
    while True:
        number = int(rng.integers(len(scene_profiles)))
        profiles = scene_profiles[number]
        stored = scenes.sound(folder, number)
        length = _LONG_HOPS * views(profiles.rate)[0].hop
        start = int(rng.integers(stored.shape[1] - length))
        programme, noise = np.array(stored[:, start : start + length], np.float32)
        if rng.random() < _CLEAN_CHANCE or noise.var() > programme.var() * 10 ** (-_CLEAN_DB / 10):
            break
    profile = _random_profile(rng, profiles)
    if rng.random() < _RESTLESS_SHARE:
        noise = restless(rng, noise, profiles.rate)
    return Example(Audio(programme + noise, profiles.rate, start), programme, profile)


def _random_profile(rng: Generator, profiles: Profiles) -> NoiseProfile:
    """Draw one of a scene's profiles, and now and then make it wrong by some dB."""
    chance = rng.random()
    if chance < _MARKED_SHARE:
        profile = profiles.marked
    elif chance > 1 - _EXCERPT_SHARE:
        profile = profiles.excerpt
    else:
        profile = profiles.whole
    # Real recordings surprise the estimator more than generated ones do.
    if rng.random() < _WRONG_PROFILE_SHARE:
        error_db = rng.normal(-1, 3) + ripple_db(rng, profile.frequency_hz, 3, rng.choice([0.5, 2]))
        profile = replace(profile, density=profile.density * 10 ** (error_db / 10))
    return profile

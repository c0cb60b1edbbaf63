"""Recordings with one known fault each, and the recipe that repairs it."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import signal

from signals import RATE, chords, harmonics, hz_of, noise, phrases, times, tone, tune

CLICKS_S = (0.9, 2.2, 3.7, 5.1, 6.6)


class Worn(NamedTuple):
    recipe: str
    clean: np.ndarray
    damaged: np.ndarray


def part(start_s, end_s):
    return slice(round(start_s * RATE), round(end_s * RATE))


def added(clean, at_s, damage, rate=RATE):
    damaged = clean.copy()
    damaged[round(at_s * rate) :][: len(damage)] += damage
    return damaged


def clicked(samples, times_s=CLICKS_S, rate=RATE):
    for size, at_s in enumerate(times_s):
        samples = added(
            samples, at_s, (0.3 + 0.1 * (size % 5)) * np.array([0.2, 0.7, 1, 0.4, -0.3, -0.2]), rate
        )
    return samples


def crackle(length, rate, seed):
    """A hundred smooth ticks a second, of all sizes."""
    rng = np.random.default_rng(seed)
    impulses = (
        (rng.random(length) < 100 / rate)
        * rng.choice([-1, 1], length)
        * rng.lognormal(0, 1.1, length)
    )
    ticks = signal.lfilter(*signal.butter(2, (200, 3500), "bandpass", fs=rate), impulses)
    return 0.01 * ticks / ticks.std()


def wow(time_s):
    return 1 + 0.008 * np.sin(2 * np.pi * 0.6 * time_s)


def wowing(seconds, rate=RATE):
    voices = (
        harmonics(lambda t, m=m: hz_of(m) * wow(t), seconds, rate, amplitude=0.05)
        for m in (52, 59, 63, 70)
    )
    return sum(voices) + noise(seconds * rate, 0.001)


@cache
def _programmes(rate):
    held = chords(8, rate) / 2 + noise(8 * rate, 0.001)
    return tune(8, rate) + held, held, phrases(4, rate)[0] + noise(22 * rate, 0.001)


@cache
def worn(kind, rate=RATE):
    music, held, paused = _programmes(rate)
    ring = 0.25 * np.exp(-times(0.25, rate) / 0.05) * np.sin(2 * np.pi * 28 * times(0.25, rate))
    stereo = np.c_[music, 0.8 * music + noise(8 * rate, 0.001, seed=1)]
    gap = added(np.ones(8 * rate), 4, -0.9 * signal.windows.tukey(rate // 32, 0.4), rate)
    sag = added(np.ones(8 * rate), 3, -0.8 * signal.windows.tukey(2 * rate, 0.2), rate)
    recipe, clean, damage = {
        "click": ("declick", music, lambda: clicked(music, rate=rate)),
        "pop": ("declick", held, lambda: added(held, 4, noise(rate // 100, 0.3), rate)),
        "thump": (
            "declick",
            held,
            lambda: added(clicked(held, [1, 2, 4], rate), 4 + 6.4 / rate, ring, rate),
        ),
        "crackle": ("declick", music, lambda: music + crackle(8 * rate, rate, 0)),
        "clipping": ("declip", music, lambda: music.clip(-0.35, 0.35)),
        "dropout": ("dropouts", held, lambda: held * gap),
        "sag": ("dropouts", stereo, lambda: stereo * np.c_[sag, np.ones(8 * rate)]),
        "hum": ("dehum", paused, lambda: paused + harmonics(50, 22, rate, amplitude=0.02)),
        "tone": ("detone", paused, lambda: paused + tone(3150, 22, rate, amplitude=0.02)),
        "noise": ("denoise", paused, lambda: paused + noise(22 * rate, 0.01, seed=2)),
    }[kind]
    return Worn(recipe, clean, damage())

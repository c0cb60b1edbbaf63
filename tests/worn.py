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


def added(clean, at_s, damage):
    damaged = clean.copy()
    damaged[round(at_s * RATE) :][: len(damage)] += damage
    return damaged


def clicked(samples, times_s=CLICKS_S):
    for size, at_s in enumerate(times_s):
        samples = added(samples, at_s, (0.3 + 0.1 * (size % 5)) * np.array([0.2, 0.7, 1, 0.4, -0.3, -0.2]))
    return samples


def crackle(length, rate, seed):
    """A hundred smooth ticks a second, of all sizes."""
    rng = np.random.default_rng(seed)
    impulses = (rng.random(length) < 100 / rate) * rng.choice([-1, 1], length) * rng.lognormal(0, 1.1, length)
    ticks = signal.lfilter(*signal.butter(2, (200, 3500), "bandpass", fs=rate), impulses)
    return 0.01 * ticks / ticks.std()


def wowing(seconds):
    def speed(time_s):
        return 1 + 0.008 * np.sin(2 * np.pi * 0.6 * time_s)

    voices = (harmonics(lambda t, m=m: hz_of(m) * speed(t), seconds, amplitude=0.05) for m in (52, 59, 63, 70))
    return sum(voices) + noise(seconds * RATE, 0.001)


@cache
def worn(kind):
    music, held = tune(8) + chords(8) / 2 + noise(8 * RATE, 0.001), chords(8) / 2 + noise(8 * RATE, 0.001)
    paused = phrases(4)[0] + noise(22 * RATE, 0.001)
    ring = 0.5 * np.exp(-times(0.25) / 0.05) * np.sin(2 * np.pi * 28 * times(0.25))
    stereo = np.c_[music, 0.8 * music + noise(8 * RATE, 0.001, seed=1)]
    sag = added(np.ones(8 * RATE), 3, -0.8 * signal.windows.tukey(2 * RATE, 0.2))
    return Worn(
        *{
            "click": ("declick", music, clicked(music)),
            "pop": ("declick", held, added(held, 4, noise(160, 0.3))),
            "thump": ("declick", held, added(clicked(held, [1, 2, 4]), 4.0004, ring / 2)),
            "crackle": ("declick", music, music + crackle(8 * RATE, RATE, 0)),
            "clipping": ("declip", music, music.clip(-0.35, 0.35)),
            "dropout": ("dropouts", held, held * added(np.ones(8 * RATE), 4, -0.9 * signal.windows.tukey(500, 0.4))),
            "sag": ("dropouts", stereo, stereo * np.c_[sag, np.ones(8 * RATE)]),
            "hum": ("dehum", paused, paused + harmonics(50, 22, amplitude=0.02)),
            "tone": ("detone", paused, paused + tone(3150, 22, amplitude=0.02)),
            "noise": ("denoise", paused, paused + noise(22 * RATE, 0.01, seed=2)),
        }[kind]
    )

"""What one hand or one player does over a harmony: lines, chords and broken chords.

Each texture yields notes without end, in order of time, between about the MIDI pitches `low` and
`high`. It makes its random draws only as its notes are taken.
"""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from sinemod.dsp import Array
from training.draws import one_of
from training.scores import ENDLESS, Note

# In semitones above the root.
_MAJOR = (0, 4, 7)
_MINOR = (0, 3, 7)
_SEVENTH = (0, 4, 7, 10)
_MINOR_SEVENTH = (0, 3, 7, 10)
_DIMINISHED = (0, 3, 6, 9)
_SUSPENDED = (0, 5, 7)
_CHORDS = (_MAJOR, _MINOR, _MAJOR, _MINOR, _SEVENTH, _MINOR_SEVENTH, _DIMINISHED, _SUSPENDED)

# Each rhythm has the lengths, in beats, from which its notes are drawn.
_LINE_RHYTHMS = (
    (0.25, 0.25, 0.25, 0.5),
    (1 / 6, 1 / 6, 1 / 3),
    (0.25, 0.5, 0.5, 1),
    (0.5, 1, 1, 2, 4),
)
_CHORD_RHYTHMS = ((0.5,), (1,), (0.5, 1, 1.5), (1, 2, 4))


class Harmony:
    """A random tempo, and a random chord for each bar of a piece of so many seconds."""

    def __init__(self, rng: Generator, beats_per_bar: int, seconds: float) -> None:
        self.beat_s = rng.uniform(0.33, 0.95)
        self.bar_s = beats_per_bar * self.beat_s
        bars = int(2 * seconds / self.bar_s)  # with some to spare, as textures run past the end
        key = rng.integers(12)
        roots = key + rng.choice([0, 0, 2, 4, 5, 7, 7, 9, 10], bars)
        self._pitch_classes = [(root + np.array(one_of(rng, _CHORDS))) % 12 for root in roots]

    def bar(self, time_s: float) -> int:
        """Return the bar at a time, which may fall a rounding error short of the bar's line."""
        return int(time_s / self.bar_s + 0.01)

    def keys(self, time_s: float, low: float, high: float) -> Array:
        """Return the MIDI pitches of the chord at a time. The range is widened to hold some."""
        keys = np.arange(int(low), int(max(high, low + 6)) + 1)
        return keys[np.isin(keys % 12, self._pitch_classes[self.bar(time_s)])]


def line(
    rng: Generator,
    harmony: Harmony,
    low: float,
    high: float,
    beats: tuple[float, ...] | None = None,
) -> Iterator[Note]:
    """Play a melody of the chords' notes and passing notes, with lengths drawn from `beats`."""
    if beats is None:
        beats = one_of(rng, _LINE_RHYTHMS)
    time_s = 0.0
    pitch = rng.uniform(low, high)
    rest_chance = rng.choice([0.02, 0.05, 0.15])
    legato = rng.choice([0.5, 0.8, 0.93, 1.0, 1.0, 1.0])
    while True:
        length_s = max(rng.choice(beats) * harmony.beat_s, 0.07)
        keys = harmony.keys(time_s, low, high)
        passing = length_s < 0.6 * harmony.beat_s and rng.random() < 0.6
        aim = pitch + rng.normal(0, 3.5)
        if passing:
            pitch = np.clip(round(pitch + rng.choice([-2, -1, 1, 2])), low, high)
        else:
            pitch = keys[np.abs(keys - aim).argmin()]
        if rng.random() > rest_chance:
            yield Note(time_s, max(length_s * legato, 0.05), int(pitch))
        time_s += length_s


def doubled_line(rng: Generator, harmony: Harmony, low: float, high: float) -> Iterator[Note]:
    """Play a line in octaves, thirds or sixths."""
    intervals = one_of(rng, ((12,), (12,), (3, 4), (8, 9)))
    for note in line(rng, harmony, low, max(high - 8, low + 7)):
        upper = note._replace(pitch=note.pitch + rng.choice(intervals))
        yield note
        yield upper


def chords(rng: Generator, harmony: Harmony, low: float, high: float) -> Iterator[Note]:
    """Play block chords, whose voicing changes with each bar and now and then within it."""
    beats = one_of(rng, _CHORD_RHYTHMS)
    legato = rng.choice([0.4, 0.8, 1.0])
    size = rng.integers(2, 6)
    time_s = 0.0
    last_bar = -1
    while True:
        bar = harmony.bar(time_s)
        if bar != last_bar or rng.random() < 0.3:
            keys = rng.permutation(harmony.keys(time_s, low, high))[:size]
        last_bar = bar
        length_s = rng.choice(beats) * harmony.beat_s
        for key in keys:
            yield Note(time_s, length_s * legato, key)
        time_s += length_s


def broken_chords(rng: Generator, harmony: Harmony, low: float, high: float) -> Iterator[Note]:
    """Repeat a figure of a few of the chord's notes, one after another."""
    step_s = harmony.beat_s / rng.choice([2, 3, 4])
    figure = rng.random(rng.choice([3, 4, 6, 8]))  # from 0 for the lowest note to 1 for the highest
    if rng.random() < 0.5:
        figure = np.sort(figure)
    duration_s = rng.choice([0.7, 1, 1, 3]) * step_s
    for step in range(ENDLESS):
        keys = harmony.keys(step * step_s, low, high)
        height = figure[step % len(figure)]
        yield Note(step * step_s, duration_s, keys[int(height * len(keys))])


def stride(rng: Generator, harmony: Harmony, low: float, high: float) -> Iterator[Note]:
    """Play a bass note or octave, and then chords."""
    step_s = harmony.beat_s / rng.choice([1, 2])
    period = rng.choice([2, 3, 4])
    bass_intervals = 12 * np.arange(rng.choice([1, 2]))
    for step in range(ENDLESS):
        keys = harmony.keys(step * step_s, low, high)
        struck = keys[0] + bass_intervals if step % period == 0 else keys[-3:]
        for key in struck:
            yield Note(step * step_s, 0.7 * step_s, key)

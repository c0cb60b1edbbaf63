"""Random pieces for piano, ensembles and bands, with the notes that were played."""

from collections.abc import Callable, Iterator
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import signal

from sinemod.dsp import Array
from training import material, scores
from training.music import playing
from training.music.studio import RATE, at_unit_level, panned
from training.scores import NO_NOTES, Note, note_table

SECONDS = 24
COUNT = 440
KINDS = ("piano",) * 7 + ("ensemble",) * 7 + ("band",) * 3 + ("line", "line", "drums")
# General MIDI programs that sound at their written pitch. Those that play one line have their
# ranges.
_LINES = {
    40: (55, 96),
    41: (48, 84),
    42: (36, 74),
    43: (28, 60),
    56: (54, 84),
    57: (40, 72),
    58: (28, 58),
}
_LINES |= {
    60: (41, 77),
    64: (56, 87),
    65: (49, 81),
    66: (44, 76),
    67: (36, 69),
    68: (58, 89),
    69: (52, 81),
}
_LINES |= {
    70: (34, 72),
    71: (50, 91),
    73: (60, 96),
    74: (60, 91),
    21: (41, 89),
    22: (55, 89),
    110: (55, 91),
}
_PIANOS = (0, 0, 0, 1, 3)
_KEYBOARDS = (2, 4, 5, 6, 11, 20, 46, 48)
_GUITARS = range(24, 31)
_BASSES = range(32, 40)
_CHORDS = (
    (0, 4, 7),
    (0, 3, 7),
    (0, 4, 7),
    (0, 3, 7),
    (0, 4, 7, 10),
    (0, 3, 7, 10),
    (0, 3, 6, 9),
    (0, 5, 7),
)


class Part(NamedTuple):
    program: int
    notes: Array
    """A `note_table`."""

    @property
    def bowed(self) -> bool:
        """Whether it is one line of held notes, as winds play too."""
        return self.program in _LINES


class Harmony:
    """A beat, and a chord for each bar."""

    def __init__(self, rng: Generator, beats_a_bar: int) -> None:
        self.beat_s = rng.uniform(0.33, 0.95)
        self.bar_s = beats_a_bar * self.beat_s
        roots = rng.integers(12) + rng.choice(
            [0, 0, 2, 4, 5, 7, 7, 9, 10], int(2 * SECONDS / self.bar_s)
        )
        self._chords = [
            (root + np.array(_CHORDS[rng.integers(len(_CHORDS))])) % 12 for root in roots
        ]

    def keys(self, time_s: float, low: float, high: float) -> Array:
        keys = np.arange(int(low), int(max(high, low + 6)) + 1)
        return keys[np.isin(keys % 12, self._chords[int(time_s / self.bar_s + 0.01)])]


def compose(rng: Generator, kind: str) -> list[Part]:
    return (
        []
        if kind == "drums"
        else {"piano": _piano, "ensemble": _ensemble, "band": _band, "line": _solo}[kind](rng)
    )


def prepare(folder: Path, number: int) -> None:
    rng = np.random.default_rng([1, number])
    kind = KINDS[number % len(KINDS)]
    parts = compose(rng, kind)
    beat_s = rng.uniform(0.33, 0.95)
    events = []
    sound = np.zeros((SECONDS * RATE, 2))
    for channel, part in enumerate(parts):
        if rng.random() < 0.35:
            own = playing.invented(rng, part.notes, SECONDS, bowed=part.bowed)
            sound += panned(at_unit_level(own), rng.uniform(-0.7, 0.7)) * 10 ** rng.uniform(
                -0.3, 0.1
            )
        else:
            events.append(
                list(playing.messages(rng, part.notes, channel, part.program, bowed=part.bowed))
            )
    if kind == "drums" or (kind == "band" and rng.random() < 0.8):
        hits = _humanised(rng, _until_the_end(scores.drums(rng, beat_s)), 0.003)
        kit = int(rng.choice([0, 8, 16, 24, 25, 32, 40]))
        events.append(
            list(
                playing.messages(
                    rng, hits[hits["pitch"] < 71], scores.DRUM_CHANNEL, kit, bowed=False
                )
            )
        )
    if events:
        soundfont = material.soundfonts(folder)[rng.integers(2)]
        played = scores.played(rng, [event for own in events for event in own], SECONDS, soundfont)
        sound += at_unit_level(signal.resample_poly(played, RATE, scores.RATE)) * len(events) ** 0.5
    notes = np.concatenate([NO_NOTES, *(part.notes for part in parts)])
    np.savez(
        folder / "performances" / f"{number}.npz", at_unit_level(sound).astype(np.float16), notes
    )


def load(folder: Path, number: int) -> tuple[Array, Array]:
    """Return the stereo sound and the notes."""
    with np.load(folder / "performances" / f"{number}.npz") as arrays:
        return arrays["arr_0"].astype(np.float32), arrays["arr_1"]


def lead_line(rng: Generator, folder: Path) -> tuple[Array, Array]:
    """Draw a performance by one instrument that is no bass."""
    while True:
        number = int(rng.integers(COUNT))
        if (
            KINDS[number % len(KINDS)] == "line"
            and (played := load(folder, number))[1]["pitch"].min() > 42
        ):
            return played


def _piano(rng: Generator) -> list[Part]:
    harmony = Harmony(rng, rng.choice([2, 3, 4]))
    rows = []
    for start_s in range(0, SECONDS, 8):
        split = rng.integers(52, 70)
        pedal = rng.random() < 0.55
        loudness = rng.uniform(45, 95)
        left = _one_of(rng, _chords, _figures, _stride, _line)(
            rng, harmony, rng.integers(26, 48), split + 3
        )
        texture = _one_of(rng, _line, _line, _doubled, _chords, _figures)
        right = texture(rng, harmony, split, split + rng.integers(14, 34))
        for hand, velocity in ((left, loudness - rng.uniform(0, 15)), (right, loudness + 5)):
            notes = _humanised(rng, _until_the_end(hand), rng.uniform(0.003, 0.012), velocity)
            if pedal:
                lifted_s = np.ceil(notes["onset_s"] / harmony.bar_s + 0.05) * harmony.bar_s
                notes["offset_s"] = np.maximum(notes["offset_s"], lifted_s)
            rows.append(notes[notes["onset_s"] // 8 == start_s // 8])
    program = rng.choice(_PIANOS if rng.random() < 0.85 else _KEYBOARDS)
    return [Part(int(program), _one_at_a_key(np.concatenate(rows)))]


def _ensemble(rng: Generator) -> list[Part]:
    harmony = Harmony(rng, rng.choice([1, 1, 2, 4]))
    chorale = rng.random() < 0.6
    centres = np.linspace(rng.uniform(42, 55), rng.uniform(64, 80), rng.choice([2, 3, 4, 4, 4, 5]))
    return [
        _player(rng, harmony, centre, (0.5, 1, 1, 1, 1, 2) if chorale else None)
        for centre in centres
    ]


def _solo(rng: Generator) -> list[Part]:
    harmony = Harmony(rng, 4)
    return [
        _bass(rng, harmony)
        if rng.random() < 0.45
        else _player(rng, harmony, rng.uniform(40, 88), None)
    ]


def _band(rng: Generator) -> list[Part]:
    harmony = Harmony(rng, 4)
    bass = _bass(rng, harmony)
    soloist = _player(rng, harmony, rng.uniform(58, 80), None)
    parts = [bass, soloist] if rng.random() < 0.4 else [bass]
    for _ in range(rng.integers(1, 3)):
        notes = _one_of(rng, _chords, _chords, _figures)(
            rng, harmony, rng.integers(40, 56), rng.integers(64, 78)
        )
        program = rng.choice([*_GUITARS, *_GUITARS, *_PIANOS, *_KEYBOARDS])
        parts.append(
            Part(int(program), _one_at_a_key(_humanised(rng, _until_the_end(notes), 0.012)))
        )
    return parts


def _player(
    rng: Generator, harmony: Harmony, centre: float, beats: tuple[float, ...] | None
) -> Part:
    program = int(
        rng.choice(
            [number for number, (low, high) in _LINES.items() if low + 5 <= centre <= high - 5]
        )
    )
    notes = _line(
        rng,
        harmony,
        max(centre - 8, _LINES[program][0]),
        min(centre + 8, _LINES[program][1]),
        beats,
    )
    return Part(
        program, _one_at_a_key(_humanised(rng, _until_the_end(notes), rng.uniform(0.005, 0.03)))
    )


def _bass(rng: Generator, harmony: Harmony) -> Part:
    low = int(rng.integers(21, 34))
    notes = _line(rng, harmony, low, low + 16, (0.5, 0.5, 1, 1, 2))
    return Part(
        int(rng.choice(_BASSES)), _one_at_a_key(_humanised(rng, _until_the_end(notes), 0.005))
    )


def _line(
    rng: Generator,
    harmony: Harmony,
    low: float,
    high: float,
    beats: tuple[float, ...] | None = None,
) -> Iterator[Note]:
    rhythms = (0.25, 0.25, 0.25, 0.5), (1 / 6, 1 / 6, 1 / 3), (0.25, 0.5, 0.5, 1), (0.5, 1, 1, 2, 4)
    beats = beats or rhythms[rng.integers(4)]
    time_s = 0.0
    pitch = rng.uniform(low, high)
    rests = rng.choice([0.02, 0.05, 0.15])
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
        if rng.random() > rests:
            yield time_s, max(length_s * legato, 0.05), int(pitch)
        time_s += length_s


def _doubled(rng: Generator, harmony: Harmony, low: float, high: float) -> Iterator[Note]:
    """Play a line in octaves, thirds or sixths."""
    intervals = ((12,), (12,), (3, 4), (8, 9))[rng.integers(4)]
    for time_s, length_s, pitch in _line(rng, harmony, low, max(high - 8, low + 7)):
        yield from ((time_s, length_s, pitch), (time_s, length_s, pitch + rng.choice(intervals)))


def _chords(rng: Generator, harmony: Harmony, low: float, high: float) -> Iterator[Note]:
    beats = ((0.5,), (1,), (0.5, 1, 1.5), (1, 2, 4))[rng.integers(4)]
    legato = rng.choice([0.4, 0.8, 1.0])
    time_s = 0.0
    size = rng.integers(2, 6)
    bar = -1
    while True:
        if bar != (bar := int(time_s / harmony.bar_s + 0.01)) or rng.random() < 0.3:
            keys = rng.permutation(harmony.keys(time_s, low, high))[:size]
        length_s = rng.choice(beats) * harmony.beat_s
        yield from ((time_s, length_s * legato, key) for key in keys)
        time_s += length_s


def _figures(rng: Generator, harmony: Harmony, low: float, high: float) -> Iterator[Note]:
    """Play broken chords."""
    step_s = harmony.beat_s / rng.choice([2, 3, 4])
    figure = rng.random(rng.choice([3, 4, 6, 8]))
    figure = np.sort(figure) if rng.random() < 0.5 else figure
    held = rng.choice([0.7, 1, 1, 3])
    for tick in range(10_000):
        keys = harmony.keys(tick * step_s, low, high)
        yield tick * step_s, held * step_s, keys[int(figure[tick % len(figure)] * len(keys))]


def _stride(rng: Generator, harmony: Harmony, low: float, high: float) -> Iterator[Note]:
    """Play a bass note or octave, and then chords."""
    step_s = harmony.beat_s / rng.choice([1, 2])
    period = rng.choice([2, 3, 4])
    octave = rng.choice([1, 2])
    for tick in range(10_000):
        keys = harmony.keys(tick * step_s, low, high)
        for key in keys[-3:] if tick % period else keys[0] + 12 * np.arange(octave):
            yield tick * step_s, 0.7 * step_s, key


def _one_of(
    rng: Generator, *textures: Callable[..., Iterator[Note]]
) -> Callable[..., Iterator[Note]]:
    return textures[rng.integers(len(textures))]


def _until_the_end(notes: Iterator[Note]) -> Array:
    return np.reshape(list(takewhile(lambda note: note[0] < SECONDS - 0.3, notes)), (-1, 3))


def _humanised(rng: Generator, notes: Array, spread_s: float, velocity: float = 85.0) -> Array:
    written_s, duration_s, pitch = notes.T
    onset_s = np.sort(written_s + 0.1 + rng.normal(0, spread_s, len(notes)).clip(-0.09, 0.09))
    velocities = (velocity + rng.normal(0, 9, len(notes))).clip(25, 125)
    return note_table(
        onset_s, np.minimum(onset_s + duration_s, SECONDS), pitch.clip(21, 105), velocities
    )


def _one_at_a_key(notes: Array) -> Array:
    """End a note where its key is struck again."""
    notes = notes[np.lexsort((notes["onset_s"], notes["pitch"]))]
    again = np.flatnonzero(np.diff(notes["pitch"]) == 0)
    notes["offset_s"][again] = np.minimum(notes["offset_s"][again], notes["onset_s"][again + 1])
    notes = notes[notes["offset_s"] - notes["onset_s"] > 0.04]
    return notes[np.argsort(notes["onset_s"])]

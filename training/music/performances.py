"""Random pieces for piano, ensembles and bands, with the notes that were played."""

from collections.abc import Callable, Iterator
from itertools import chain, takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import signal

from sinemod.dsp import Array
from training import material, scores
from training.draws import one_of
from training.music import playing
from training.music.studio import RATE, at_unit_level, panned
from training.music.textures import Harmony, broken_chords, chords, doubled_line, line, stride
from training.scores import NO_NOTES, Event, Note, note_table

SECONDS = 24
COUNT = 440
_KINDS = ("piano",) * 7 + ("ensemble",) * 7 + ("band",) * 3 + ("line", "line", "drums")
_SECTION_S = 8  # after which a pianist changes textures
_SHORTEST_NOTE_S = 0.04

# General MIDI programs that sound at their written pitch. The instruments that play one line have
# their lowest and highest MIDI pitches.
_LINE_RANGES = {
    40: (55, 96),  # violin
    41: (48, 84),  # viola
    42: (36, 74),  # cello
    43: (28, 60),  # double bass
    56: (54, 84),  # trumpet
    57: (40, 72),  # trombone
    58: (28, 58),  # tuba
    60: (41, 77),  # horn
    64: (56, 87),  # soprano saxophone
    65: (49, 81),  # alto saxophone
    66: (44, 76),  # tenor saxophone
    67: (36, 69),  # baritone saxophone
    68: (58, 89),  # oboe
    69: (52, 81),  # cor anglais
    70: (34, 72),  # bassoon
    71: (50, 91),  # clarinet
    73: (60, 96),  # flute
    74: (60, 91),  # recorder
    21: (41, 89),  # accordion
    22: (55, 89),  # harmonica
    110: (55, 91),  # fiddle
}
_PIANOS = (0, 0, 0, 1, 3)
_KEYBOARDS = (2, 4, 5, 6, 11, 20, 46, 48)
_GUITARS = range(24, 31)
_BASSES = range(32, 40)
_DRUM_KITS = (0, 8, 16, 24, 25, 32, 40)
_FIRST_WHISTLE = 71  # the drum key from which on many sounds have a pitch

Texture = Callable[[Generator, Harmony, float, float], Iterator[Note]]
_LEFT_HAND: tuple[Texture, ...] = (chords, broken_chords, stride, line)
_RIGHT_HAND: tuple[Texture, ...] = (line, line, doubled_line, chords, broken_chords)
_BACKING: tuple[Texture, ...] = (chords, chords, broken_chords)


class Part(NamedTuple):
    """What one General MIDI instrument plays."""

    program: int
    notes: Array
    """A `note_table`."""

    @property
    def bowed(self) -> bool:
        """Whether the part is one line of sustained notes, as winds play too."""
        return self.program in _LINE_RANGES


class Performance(NamedTuple):
    """A piece as it was played."""

    sound: Array
    """Stereo, with an RMS of 1."""
    notes: Array
    """A `note_table` of all parts but the drums."""


def compose(rng: Generator, kind: str) -> list[Part]:
    """Write the pitched parts of a `piano`, `ensemble`, `band`, `line` or `drums` piece."""
    if kind == "drums":
        return []
    composers = {"piano": _piano, "ensemble": _ensemble, "band": _band, "line": _solo}
    return composers[kind](rng)


def prepare(folder: Path, number: int) -> None:
    """Compose, play and store the performance of this number."""
    rng = np.random.default_rng([1, number])
    kind = _kind(number)
    parts = compose(rng, kind)
    drum_beat_s = rng.uniform(0.33, 0.95)

    sound = np.zeros((SECONDS * RATE, 2))
    tracks: list[list[Event]] = []
    for channel, part in enumerate(parts):
        if rng.random() < 0.35:
            mono = playing.invented(rng, part.notes, SECONDS, bowed=part.bowed)
            stereo = panned(at_unit_level(mono), rng.uniform(-0.7, 0.7))
            sound += stereo * 10 ** rng.uniform(-0.3, 0.1)
        else:
            events = playing.midi_events(rng, part.notes, channel, part.program, bowed=part.bowed)
            tracks.append(list(events))
    if kind == "drums" or (kind == "band" and rng.random() < 0.8):
        tracks.append(_drum_track(rng, drum_beat_s))
    if tracks:
        soundfont = material.soundfonts(folder)[rng.integers(2)]
        played = scores.played(rng, list(chain.from_iterable(tracks)), SECONDS, soundfont)
        played = signal.resample_poly(played, RATE, scores.RATE)
        sound += at_unit_level(played) * len(tracks) ** 0.5  # a power of 1 for each track

    notes = np.concatenate([NO_NOTES, *(part.notes for part in parts)])
    np.savez(_path(folder, number), at_unit_level(sound).astype(np.float16), notes)


def load(folder: Path, number: int) -> Performance:
    """Read the stored performance of this number."""
    with np.load(_path(folder, number)) as arrays:
        sound, notes = arrays.values()
    return Performance(sound.astype(np.float32), notes)


def lead_line(rng: Generator, folder: Path) -> Performance:
    """Draw a stored performance by one instrument that is no bass."""
    while True:
        number = int(rng.integers(COUNT))
        if _kind(number) == "line":
            performance = load(folder, number)
            if performance.notes["pitch"].min() > 42:
                return performance


def _kind(number: int) -> str:
    return _KINDS[number % len(_KINDS)]


def _path(folder: Path, number: int) -> Path:
    return folder / "performances" / f"{number}.npz"


def _drum_track(rng: Generator, beat_s: float) -> list[Event]:
    """Draw the MIDI events of a drummer, whose hits are not labelled as notes."""
    hits = _humanised(rng, _until_the_end(scores.drums(rng, beat_s)), 0.003)
    hits = hits[hits["pitch"] < _FIRST_WHISTLE]
    kit = int(rng.choice(_DRUM_KITS))
    return list(playing.midi_events(rng, hits, scores.DRUM_CHANNEL, kit, bowed=False))


def _piano(rng: Generator) -> list[Part]:
    """Write for two hands, whose textures, registers and pedalling change with each section."""
    harmony = Harmony(rng, rng.choice([2, 3, 4]), SECONDS)
    tables = []
    for section in range(SECONDS // _SECTION_S):
        split = int(rng.integers(52, 70))  # the pitch at which the hands meet
        pedal = rng.random() < 0.55
        loudness = rng.uniform(45, 95)
        texture = one_of(rng, _LEFT_HAND)
        left = texture(rng, harmony, int(rng.integers(26, 48)), split + 3)
        texture = one_of(rng, _RIGHT_HAND)
        right = texture(rng, harmony, split, split + int(rng.integers(14, 34)))
        left_velocity = loudness - rng.uniform(0, 15)
        right_velocity = loudness + 5

        for hand, velocity in ((left, left_velocity), (right, right_velocity)):
            written = _until_the_end(hand)
            notes = _humanised(rng, written, rng.uniform(0.003, 0.012), velocity)
            if pedal:  # it is lifted at each bar's line
                lifted_s = np.ceil(notes["onset_s"] / harmony.bar_s + 0.05) * harmony.bar_s
                notes["offset_s"] = np.maximum(notes["offset_s"], lifted_s)
            tables.append(notes[notes["onset_s"] // _SECTION_S == section])
    program = rng.choice(_PIANOS if rng.random() < 0.85 else _KEYBOARDS)
    return [Part(int(program), _without_overlaps(np.concatenate(tables)))]


def _ensemble(rng: Generator) -> list[Part]:
    """Write two to five lines in evenly spaced registers: a chorale, or in free rhythms."""
    harmony = Harmony(rng, rng.choice([1, 1, 2, 4]), SECONDS)
    chorale = rng.random() < 0.6
    beats = (0.5, 1, 1, 1, 1, 2) if chorale else None
    centres = np.linspace(rng.uniform(42, 55), rng.uniform(64, 80), rng.choice([2, 3, 4, 4, 4, 5]))
    return [_player(rng, harmony, centre, beats) for centre in centres]


def _solo(rng: Generator) -> list[Part]:
    """Write one line, for a bass guitar or another instrument."""
    harmony = Harmony(rng, 4, SECONDS)
    if rng.random() < 0.45:
        return [_bass(rng, harmony)]
    return [_player(rng, harmony, rng.uniform(40, 88), None)]


def _band(rng: Generator) -> list[Part]:
    """Write for a bass, perhaps a soloist, and one or two guitars or keyboards."""
    harmony = Harmony(rng, 4, SECONDS)
    parts = [_bass(rng, harmony)]
    soloist = _player(rng, harmony, rng.uniform(58, 80), None)
    if rng.random() < 0.4:
        parts.append(soloist)
    for _ in range(rng.integers(1, 3)):
        texture = one_of(rng, _BACKING)
        backing = texture(rng, harmony, int(rng.integers(40, 56)), int(rng.integers(64, 78)))
        program = rng.choice([*_GUITARS, *_GUITARS, *_PIANOS, *_KEYBOARDS])
        notes = _humanised(rng, _until_the_end(backing), 0.012)
        parts.append(Part(int(program), _without_overlaps(notes)))
    return parts


def _player(
    rng: Generator, harmony: Harmony, centre: float, beats: tuple[float, ...] | None
) -> Part:
    """Write a line around a MIDI pitch, for an instrument that has it well within its range."""
    suitable = [
        program for program, (low, high) in _LINE_RANGES.items() if low + 5 <= centre <= high - 5
    ]
    program = int(rng.choice(suitable))
    lowest, highest = _LINE_RANGES[program]
    melody = line(rng, harmony, max(centre - 8, lowest), min(centre + 8, highest), beats)
    written = _until_the_end(melody)
    notes = _humanised(rng, written, rng.uniform(0.005, 0.03))
    return Part(program, _without_overlaps(notes))


def _bass(rng: Generator, harmony: Harmony) -> Part:
    """Write a line for one of General MIDI's basses."""
    low = int(rng.integers(21, 34))
    program = int(rng.choice(_BASSES))
    written = _until_the_end(line(rng, harmony, low, low + 16, (0.5, 0.5, 1, 1, 2)))
    return Part(program, _without_overlaps(_humanised(rng, written, 0.005)))


def _until_the_end(notes: Iterator[Note]) -> Array:
    """Take the notes that begin well before the piece ends, as rows of an array of 3 columns."""
    in_time = takewhile(lambda note: note.onset_s < SECONDS - 0.3, notes)
    return np.reshape(list(in_time), (-1, 3))


def _humanised(rng: Generator, written: Array, spread_s: float, velocity: float = 85.0) -> Array:
    """Turn rows of written notes into a `note_table`, with uneven timing and velocities."""
    written_s, duration_s, pitch = written.T
    error_s = rng.normal(0, spread_s, len(written)).clip(-0.09, 0.09)
    onset_s = np.sort(written_s + 0.1 + error_s)  # the delay keeps an early first note after 0
    offset_s = np.minimum(onset_s + duration_s, SECONDS)
    velocities = (velocity + rng.normal(0, 9, len(written))).clip(25, 125)
    return note_table(onset_s, offset_s, pitch.clip(21, 105), velocities)


def _without_overlaps(notes: Array) -> Array:
    """End each note where its key is struck again, drop the shortest, and sort by onset."""
    notes = notes[np.lexsort((notes["onset_s"], notes["pitch"]))]
    repeated = np.flatnonzero(np.diff(notes["pitch"]) == 0)
    next_onset_s = notes["onset_s"][repeated + 1]
    notes["offset_s"][repeated] = np.minimum(notes["offset_s"][repeated], next_onset_s)
    notes = notes[notes["offset_s"] - notes["onset_s"] > _SHORTEST_NOTE_S]
    return notes[np.argsort(notes["onset_s"])]

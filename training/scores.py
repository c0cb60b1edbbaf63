"""Random scores, played by FluidSynth."""

import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

import mido
import numpy as np
import soundfile
from numpy.random import Generator

from sinemod.dsp import Array
from training.draws import one_of

RATE = 44_100
ENDLESS = 10_000
"""More steps of a pattern than any piece has room for."""

# General MIDI's numbers. Channels and programs count from 0.
DRUM_CHANNEL = 9
_DRUM_KITS = (0, 8, 16, 24, 25, 32, 40, 48)
_KICK = 36
_SNARE = 38
_CYMBALS = (42, 44, 46, 49, 51, 52, 53, 55, 57, 59, 69, 70)
_PROGRAM_RANGES = {"bass": (32, 44), "pad": (16, 104), "drone": (16, 128)}
_INSTRUMENTS = (0, 120)  # all programs but the sound effects

_TICKS_PER_S = 1000
_MAJOR = (0, 2, 4, 5, 7, 9, 11)
_MINOR = (0, 2, 3, 5, 7, 8, 10)
_DORIAN = (0, 2, 3, 5, 7, 9, 10)
_CHORD_DEGREES = (0, 2, 4, 7)  # the root, the third, the fifth and the octave
_NOTE_BEATS = {"pad": (4, 8), "drone": (16, 64), "melody": (0.5, 1, 1, 2, 4)}


class Controller(IntEnum):
    """The numbers of MIDI's controllers."""

    VOLUME = 7
    PAN = 10
    EXPRESSION = 11
    REVERB = 91
    CHORUS = 93


class Note(NamedTuple):
    """A note as it is written, with its MIDI pitch."""

    onset_s: float
    duration_s: float
    pitch: int


class Event(NamedTuple):
    """A MIDI message with its time."""

    time_s: float
    message: mido.Message


def note_table(
    onset_s: Array, offset_s: Array, pitch: Array, velocity: Array | float = 85.0
) -> Array:
    """Make a structured array with a row for each note, and these four fields as floats."""
    columns = np.broadcast_arrays(onset_s, offset_s, pitch, velocity)
    names = "onset_s, offset_s, pitch, velocity"
    return np.array(np.rec.fromarrays(columns, formats=[float] * 4, names=names))


NO_NOTES = note_table(np.zeros(0), np.zeros(0), np.zeros(0))


def transposed(notes: Array, semitones: Array | float) -> Array:
    """Move the pitches of a `note_table`, all alike or each by its own interval."""
    pitch = notes["pitch"] + semitones
    return note_table(notes["onset_s"], notes["offset_s"], pitch, notes["velocity"])


def event(time_s: float, kind: str, channel: int, **values: float | np.number) -> Event:
    """Make a MIDI event of one of Mido's kinds. Its values are cut to whole numbers."""
    whole_values = {name: int(value) for name, value in values.items()}
    return Event(time_s, mido.Message(kind, channel=channel, **whole_values))


def channel_setup(
    channel: int, program: int, controls: Mapping[Controller, int | np.integer]
) -> list[Event]:
    """Make the events that choose a channel's instrument and set its controllers at the start."""
    events = [event(0.0, "program_change", channel, program=program)]
    for control, value in controls.items():
        events.append(event(0.0, "control_change", channel, control=control, value=value))
    return events


def render(rng: Generator, roles: list[str], seconds: float, soundfont: Path) -> Array:
    """Compose and play a piece in stereo, with a part for each role.

    The roles are `pad`, `arpeggio`, `bass`, `melody`, `drone` and `drums`.
    """
    beat_s = rng.uniform(0.28, 0.9)
    key = rng.integers(12)
    scale = one_of(rng, (_MAJOR, _MINOR, _DORIAN))
    pitches = np.add.outer(key + 12 * np.arange(10), scale).ravel()
    roots = rng.integers(0, 7, 4)

    events = []
    for channel, role in enumerate(roles):
        if role == "drums":
            channel = DRUM_CHANNEL
            program = int(rng.choice(_DRUM_KITS))
            notes = drums(rng, beat_s)
        else:
            program = int(rng.integers(*_PROGRAM_RANGES.get(role, _INSTRUMENTS)))
            notes = _part(rng, role, beat_s, pitches, roots)
        controls = {
            Controller.VOLUME: rng.integers(70, 127),
            Controller.PAN: rng.integers(20, 108),
            Controller.REVERB: rng.integers(128),
            Controller.CHORUS: rng.integers(40),
        }
        events += channel_setup(channel, program, controls)
        events += _note_events(rng, notes, channel, seconds, alone=len(roles) < 2)
    return played(rng, events, seconds, soundfont)


def _note_events(
    rng: Generator, notes: Iterator[Note], channel: int, seconds: float, *, alone: bool
) -> Iterator[Event]:
    """Yield the events of an endless part. Unless it is alone, it may enter late and end early."""
    if rng.random() < 0.7 or alone:
        entry_s = 0.0
        exit_s = seconds
    else:
        entry_s, exit_s = np.sort(rng.uniform(0, seconds, 2))
    for onset_s, duration_s, pitch in notes:
        if onset_s > exit_s:
            break
        if onset_s >= entry_s:
            key = np.clip(pitch, 21, 108)  # a piano's range
            yield event(onset_s, "note_on", channel, note=key, velocity=rng.integers(60, 120))
            yield event(min(onset_s + duration_s, seconds), "note_off", channel, note=key)


def _part(rng: Generator, role: str, beat_s: float, pitches: Array, roots: Array) -> Iterator[Note]:
    """Yield a role's notes without end.

    `pitches` has the MIDI pitch of each degree of the scale, through all octaves. `roots` has the
    degree of each bar's chord, and repeats.
    """
    # Every role makes the same draws, and uses those that it needs.
    octaves = {"bass": 2, "pad": int(rng.integers(3, 6)), "drone": int(rng.integers(2, 7))}
    octave = octaves.get(role, int(rng.integers(4, 7)))
    even_beats = (rng.choice([0.25, 0.5, 1]),)
    beats = _NOTE_BEATS.get(role, even_beats)
    legato = rng.choice([0.5, 0.85, 0.97, 1.0])
    rest_chance = rng.choice([0, 0.1, 0.3])
    if role in ("pad", "drone"):
        legato = 1
    if role not in ("melody", "bass"):
        rest_chance = 0

    time_s = 0.0
    melody_degree = 0
    while True:
        duration_s = rng.choice(beats) * beat_s
        bar = int(time_s / beat_s / 4)
        root = 7 * octave + roots[bar % len(roots)]
        melody_degree = int(np.clip(melody_degree + rng.choice([-2, -1, 0, 0, 1, 2]), -4, 8))
        degrees = {
            "pad": _CHORD_DEGREES,
            "arpeggio": (rng.choice(_CHORD_DEGREES),),
            "melody": (melody_degree,),
        }
        if rng.random() >= rest_chance:
            for degree in degrees.get(role, (0,)):
                yield Note(time_s, duration_s * legato, pitches[root + degree])
        time_s += duration_s


def drums(rng: Generator, beat_s: float) -> Iterator[Note]:
    """Repeat a bar of sixteenths on a General MIDI kit. Dense cymbals make a wash."""
    densities = {
        _KICK: 0.3,
        _SNARE: 0.2,
        rng.choice(_CYMBALS): rng.uniform(0.3, 1),
        rng.choice(_CYMBALS): rng.uniform(0, 0.6),
    }
    percussion = rng.integers(27, 88, rng.integers(4))
    densities |= dict.fromkeys(percussion, 0.1)
    bar = {key: rng.random(16) < density for key, density in densities.items()}
    for step in range(ENDLESS):
        for key, hits in bar.items():
            if hits[step % 16]:
                yield Note(step * beat_s / 4, beat_s / 5, key)


def played(rng: Generator, events: list[Event], seconds: float, soundfont: Path) -> Array:
    """Play events with FluidSynth, mostly with reverberation, and return stereo at `RATE`."""
    settings = {
        "dynamic-sample-loading": 1,
        "polyphony": 96,
        "reverb.active": int(rng.random() < 0.7),
        "reverb.room-size": rng.uniform(0.2, 0.9),
    }
    with tempfile.TemporaryDirectory() as folder:
        score = Path(folder, "score.mid")
        sound = Path(folder, "sound.wav")
        _midi_file(events).save(score)
        command = ["fluidsynth", "-niq", "-r", str(RATE), "-O", "float", "-F", str(sound)]
        for name, value in settings.items():
            command += ["-o", f"synth.{name}={value}"]
        subprocess.run([*command, soundfont, score], check=True, capture_output=True)
        samples, _ = soundfile.read(sound, round(seconds * RATE), dtype="float32", fill_value=0)
    return samples


def _midi_file(events: list[Event]) -> mido.MidiFile:
    """Put events into a MIDI file, in which each time counts from the event before."""
    file = mido.MidiFile(ticks_per_beat=_TICKS_PER_S // 2)  # MIDI's default is two beats a second
    track = file.add_track()
    last_tick = 0
    for time_s, message in sorted(events, key=lambda timed: timed.time_s):
        tick = round(time_s * _TICKS_PER_S)
        track.append(message.copy(time=tick - last_tick))
        last_tick = tick
    return file

"""Random scores, played by FluidSynth."""

import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import mido
import numpy as np
import soundfile
from numpy.random import Generator

from sinemod.dsp import Array

RATE = 44_100
DRUM_CHANNEL = 9
_TICKS_PER_S = 1000
_SCALES = ((0, 2, 4, 5, 7, 9, 11), (0, 2, 3, 5, 7, 8, 10), (0, 2, 3, 5, 7, 9, 10))
_CYMBALS = (42, 44, 46, 49, 51, 52, 53, 55, 57, 59, 69, 70)  # General MIDI keys

Note = tuple[float, float, int]  # onset and duration in seconds, and MIDI pitch


def note_table(
    onset_s: Array, offset_s: Array, pitch: Array, velocity: Array | float = 85.0
) -> Array:
    """Make a structured array with these four fields."""
    columns = np.broadcast_arrays(onset_s, offset_s, pitch, velocity)
    return np.array(
        np.rec.fromarrays(columns, formats=[float] * 4, names="onset_s, offset_s, pitch, velocity")
    )


NO_NOTES = note_table(*np.zeros((3, 0)))


def transposed(notes: Array, semitones: Array | float) -> Array:
    return note_table(
        notes["onset_s"], notes["offset_s"], notes["pitch"] + semitones, notes["velocity"]
    )


def render(rng: Generator, roles: list[str], seconds: float, soundfont: Path) -> Array:
    """Play stereo sound with a part for each role: `pad`, `arpeggio`, `bass`, `melody`, `drone` or `drums`."""
    beat_s = rng.uniform(0.28, 0.9)
    key = rng.integers(12)
    scale = _SCALES[rng.integers(len(_SCALES))]
    pitches = np.array([key + 12 * octave + step for octave in range(10) for step in scale])
    roots = rng.integers(0, 7, 4)
    events = []
    for channel, role in enumerate(roles):
        if role == "drums":
            channel = DRUM_CHANNEL
            program = rng.choice([0, 8, 16, 24, 25, 32, 40, 48])
            notes = drums(rng, beat_s)
        else:
            program = rng.integers(
                *{"bass": (32, 44), "pad": (16, 104), "drone": (16, 128)}.get(role, (0, 120))
            )
            notes = _part(rng, role, beat_s, pitches, roots)
        events.append((0.0, mido.Message("program_change", channel=channel, program=int(program))))
        controls = {
            7: rng.integers(70, 127),
            10: rng.integers(20, 108),
            91: rng.integers(128),
            93: rng.integers(40),
        }
        events += [
            (0.0, mido.Message("control_change", channel=channel, control=c, value=int(v)))
            for c, v in controls.items()
        ]
        first_s, last_s = (
            (0, seconds)
            if rng.random() < 0.7 or len(roles) < 2
            else np.sort(rng.uniform(0, seconds, 2))
        )
        for onset_s, duration_s, pitch in notes:
            if onset_s > last_s:
                break
            if onset_s >= first_s:
                note = {"channel": channel, "note": int(np.clip(pitch, 21, 108))}
                events.append(
                    (onset_s, mido.Message("note_on", velocity=int(rng.integers(60, 120)), **note))
                )
                events.append(
                    (min(onset_s + duration_s, seconds), mido.Message("note_off", **note))
                )
    return played(rng, events, seconds, soundfont)


def _part(rng: Generator, role: str, beat_s: float, pitches: Array, roots: Array) -> Iterator[Note]:
    octaves = {"bass": 2, "pad": int(rng.integers(3, 6)), "drone": int(rng.integers(2, 7))}
    octave = octaves.get(role, int(rng.integers(4, 7)))
    beats = {"pad": (4, 8), "drone": (16, 64), "melody": (0.5, 1, 1, 2, 4)}.get(
        role, (rng.choice([0.25, 0.5, 1]),)
    )
    legato = rng.choice([0.5, 0.85, 0.97, 1.0])
    rests = rng.choice([0, 0.1, 0.3])
    if role not in ("melody", "bass"):
        rests = 0
    time_s = 0.0
    step = 0
    while True:
        duration_s = rng.choice(beats) * beat_s
        root = 7 * octave + roots[int(time_s / beat_s / 4) % len(roots)]
        step = int(np.clip(step + rng.choice([-2, -1, 0, 0, 1, 2]), -4, 8))
        steps = {
            "pad": (0, 2, 4, 7),
            "arpeggio": (rng.choice([0, 2, 4, 7]),),
            "melody": (step,),
        }.get(role, (0,))
        for offset in steps if rng.random() >= rests else ():
            yield (
                time_s,
                duration_s * (1 if role in ("pad", "drone") else legato),
                pitches[root + offset],
            )
        time_s += duration_s


def drums(rng: Generator, beat_s: float) -> Iterator[Note]:
    """Repeat a bar of sixteenths. Dense cymbals make a wash."""
    density = {
        36: 0.3,
        38: 0.2,
        rng.choice(_CYMBALS): rng.uniform(0.3, 1),
        rng.choice(_CYMBALS): rng.uniform(0, 0.6),
    }
    density |= dict.fromkeys(rng.integers(27, 88, rng.integers(4)), 0.1)
    bar = {key: rng.random(16) < share for key, share in density.items()}
    for tick in range(10_000):
        yield from (
            (tick * beat_s / 4, beat_s / 5, key) for key, hits in bar.items() if hits[tick % 16]
        )


def played(
    rng: Generator, events: list[tuple[float, mido.Message]], seconds: float, soundfont: Path
) -> Array:
    # At MIDI's default of two beats a second.
    file = mido.MidiFile(ticks_per_beat=_TICKS_PER_S // 2)
    track = file.add_track()
    now = 0
    for time_s, message in sorted(events, key=lambda event: event[0]):
        track.append(message.copy(time=round(time_s * _TICKS_PER_S) - now))
        now += track[-1].time
    settings = {
        "dynamic-sample-loading": 1,
        "polyphony": 96,
        "reverb.active": int(rng.random() < 0.7),
        "reverb.room-size": rng.uniform(0.2, 0.9),
    }
    with tempfile.TemporaryDirectory() as folder:
        score = Path(folder, "score.mid")
        sound = Path(folder, "sound.wav")
        file.save(score)
        options = [
            word for name, value in settings.items() for word in ("-o", f"synth.{name}={value}")
        ]
        command = ["fluidsynth", "-niq", "-r", str(RATE), "-O", "float", "-F", str(sound), *options]
        subprocess.run([*command, soundfont, score], check=True, capture_output=True)
        return soundfile.read(sound, round(seconds * RATE), dtype="float32", fill_value=0)[0]

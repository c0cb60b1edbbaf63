"""Singing made from speech: its vowels are held, and it is given a melody, a register and a singer's habits."""

from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyworld
from numpy.random import Generator
from scipy import signal

from sinemod import dsp
from sinemod.dsp import Array
from training.music import speech
from training.music.speech import HOP_S, Speech
from training.music.studio import RATE, at_unit_level, wander
from training.scores import NO_NOTES, note_table, transposed
from training.synths import ripple_db

STYLES = {"sung": 0.68, "tuned": 0.1, "spoken": 0.08, "rapped": 0.07, "screamed": 0.07}
"""With their shares of the songs. Ballads are `held`."""
_SPEAKER_SHARES = (0.25, 0.2, 0.25, 0.14, 0.08, 0.08)
_MAJOR = np.array([1, 0, 1, 0, 1, 1, 0, 1, 0, 1, 0, 1.0])


class Voice(NamedTuple):
    samples: Array
    hz: Array
    """Every `HOP_S`, and 0 where it has no pitch."""
    notes: Array
    """A `note_table`."""


class Song(NamedTuple):
    """What is sung. All but `notes` have a value for each frame."""

    speech: Speech
    place: Array
    """The frame of the speech."""
    gain_db: Array
    notes: Array


def compose(
    rng: Generator, folder: Path, seconds: float, chroma: Array | None, tuning: float, style: str
) -> Song:
    """Set speech to a melody. `chroma`, shaped (frames, 12), says which pitch classes fit the accompaniment."""
    said = speech.load(folder, rng.choice(speech.SPEAKERS, p=_SPEAKER_SHARES))
    count = round(seconds / HOP_S)
    chroma = np.tile(np.roll(_MAJOR, rng.integers(12)), (count, 1)) if chroma is None else chroma
    place = np.zeros(2 * count)
    gain_db = np.full(2 * count, -200.0)
    notes = []
    register = pitch = rng.uniform(48, 74) if style != "rapped" else rng.uniform(45, 62)
    beat = (rng.uniform(0.11, 0.2) if style == "rapped" else rng.uniform(0.14, 0.36)) / HOP_S
    beats = (1, 1, 1, 2) if style == "rapped" else (1, 1, 1, 1, 1, 1, 2, 2, 2, 3, 4, 8)
    beat *= rng.uniform(1.2, 3) if style == "held" else 1
    at = round(rng.exponential(0.4) / HOP_S)
    index = rng.integers(len(said.syllables))
    evenness = rng.uniform(0.5, 1)
    while at < count:
        start, vowel, peak, end = said.syllables[(index := index + 1) % len(said.syllables)]
        length = max(round(beat * rng.choice(beats) * rng.uniform(0.9, 1.1)), 24)
        consonant = min(round((vowel - start) * rng.uniform(0.7, 1.4)), length // 3)
        frames = np.arange(vowel, end + 1)
        held = np.cumsum(
            1 + max(length / len(frames) - 1, 0) * 4 * np.exp(-(((frames - peak) / 5) ** 2))
        )
        own = np.interp(np.linspace(held[0], held[-1], length - consonant), held, frames)
        place[at : at + length] = np.r_[np.linspace(start, vowel, consonant, endpoint=False), own]
        peak_db = 10 * np.log10(np.sum(10 ** (said.envelope_db[peak].astype(float) / 10)))
        gain_db[at : at + length] = (
            rng.normal(0, 2) - evenness * peak_db + np.linspace(0, rng.normal(-1, 2.5), length)
        )
        slurred = rng.integers(1, 1 + length // 40) if length > 80 and rng.random() < 0.35 else 1
        edges = (
            at
            + consonant
            + np.r_[0, np.cumsum(rng.dirichlet(np.full(slurred, 8)))] * (length - consonant)
        )
        for first, last in pairwise(edges):
            pitch = _next_pitch(
                rng, pitch, register, chroma[min(int(first), count - 1) : int(last)].mean(axis=0)
            )
            notes.append((first * HOP_S, last * HOP_S, pitch + tuning))
        breathes = rng.random() < 0.02 + length * HOP_S / 6
        rest_s = 0.12 + rng.exponential(0.55)
        at += length + (round(rest_s / HOP_S) if breathes else 0)
    return Song(said, place[:count], gain_db[:count], note_table(*np.reshape(notes, (-1, 3)).T))


def _next_pitch(rng: Generator, last: float, register: float, chroma: Array) -> int:
    keys = np.arange(40, 86)
    odds = (chroma[keys % 12] / (chroma.max() + 1e-20) + 0.02) * np.exp(-np.abs(keys - last) / 2.5)
    odds *= np.exp(-0.5 * ((keys - register) / 5) ** 2)
    return int(rng.choice(keys, p=odds / odds.sum()))


def harmonised(rng: Generator, song: Song) -> Song:
    """Set the same words to other notes, mostly a third or a sixth away."""
    intervals = rng.choice([(3, 4, 4, 5), (-3, -4, -4, -5), (-8, -9, -9, -7), (7, 8, 9, 9)])
    return song._replace(notes=transposed(song.notes, rng.choice(intervals, len(song.notes))))


def sing(rng: Generator, song: Song, style: str) -> Voice:
    said = song.speech
    count = len(song.place)
    if not len(song.notes):
        return Voice(np.zeros(round(count * HOP_S * RATE)), np.zeros(count), song.notes)
    frame = song.place.astype(int)
    between = song.place[:, None] % 1
    pitch = _pitch_curve(rng, song.notes, count, style)
    spoken_hz = said.hz[frame]
    usual_hz = np.median(said.hz[said.hz > 0])
    if style == "rapped":
        pitch = song.notes["pitch"][0] + 12 * np.log2(spoken_hz.clip(60) / usual_hz) * rng.uniform(
            0.5, 1.2
        )
    envelope_db = said.envelope_db[frame] * (1 - between) + said.envelope_db[frame + 1] * between
    envelope_db = _timbre_db(rng, envelope_db, pitch, usual_hz)
    gain_db = dsp.smooth(song.gain_db.clip(song.gain_db.max() - 70), 7) + wander(
        rng, count, 30
    ) * rng.uniform(0.3, 1.5)
    envelope_db += gain_db[:, None]
    voiced = (spoken_hz > 0) & (said.aperiodicity[frame, 0] < 0.9) & (song.gain_db > -200)
    breath = said.aperiodicity[frame].astype(float) ** rng.uniform(0.7, 2.5)
    if style == "screamed":
        breath = np.maximum(breath, rng.uniform(0.3, 0.99))
    hz = dsp.midi_to_hz(pitch) * voiced
    sound = pyworld.synthesize(
        hz, *map(np.ascontiguousarray, (10 ** (envelope_db / 10), breath)), RATE, 1000 * HOP_S
    )
    if style == "screamed" or rng.random() < 0.1:  # a rasp is a subharmonic that comes and goes
        phase = (
            np.cumsum(np.repeat(dsp.midi_to_hz(pitch), round(HOP_S * RATE)))[: len(sound)]
            * 2
            * np.pi
            / RATE
        )
        depth = rng.uniform(0.1, 0.6) * wander(rng, len(sound), RATE / 8).clip(0)
        sound *= 1 + depth * np.sin(phase / rng.choice([2, 3]))
    notes = (
        song.notes[song.notes["onset_s"] < count * HOP_S]
        if style in ("sung", "tuned", "held")
        else NO_NOTES
    )
    return Voice(at_unit_level(sound), hz, notes)


def speak(rng: Generator, folder: Path, seconds: float) -> Voice:
    """Draw a stretch of recorded speech, and change only its speed."""
    said = speech.load(folder, rng.choice(list(speech.RECORDED)))
    down = rng.integers(17, 27)
    count = round(seconds / HOP_S)
    first = rng.integers(len(said.hz) - round(2 * seconds / HOP_S))
    samples = signal.resample_poly(
        said.samples[round(first * HOP_S * RATE) :][: round(2 * seconds * RATE)], 20, down
    )
    hz = said.hz[first + np.arange(count) * down // 20] * down / 20
    return Voice(at_unit_level(samples[: round(seconds * RATE)]), hz, NO_NOTES)


def _pitch_curve(rng: Generator, notes: Array, count: int, style: str) -> Array:
    """Pass the notes through a resonance, which overshoots, and add scoops, falls, vibrato, drift and jitter."""
    time_s = np.arange(count) * HOP_S
    loose = 0.0 if style == "tuned" else rng.uniform(0.3, 1.3)
    loose *= rng.uniform(0.15, 0.8) if style == "held" else 1
    onset_s = notes["onset_s"]
    offset_s = notes["offset_s"]
    many = len(notes)
    note = (np.searchsorted(onset_s, time_s + (0.04 if loose else 0), side="right") - 1).clip(0)
    since_s = (time_s - onset_s[note]).clip(0)
    until_s = (offset_s[note] - time_s).clip(0)

    steps = (notes["pitch"] + loose * rng.normal(0, 0.2, many))[note]
    scoop = rng.exponential(1.5, many) * (rng.random(many) < 0.5)
    steps -= loose * scoop[note] * np.exp(-since_s / rng.uniform(0.02, 0.12, many)[note])
    before_a_rest = np.r_[onset_s[1:] - offset_s[:-1] > 0.15, True]
    fall = rng.normal(1.5, 2, many) * (before_a_rest | (rng.random(many) < 0.2))
    steps -= loose * fall[note] * np.exp(-until_s / 0.05)
    natural = 2 * np.pi * (rng.uniform(5, 11) if loose else 30)
    damping = rng.uniform(0.45, 1)
    resonance = signal.bilinear([natural**2], [1, 2 * damping * natural, natural**2], 1 / HOP_S)
    glides = signal.lfilter(*resonance, steps - steps[0])

    depth = rng.choice([0, 0.15, 0.3, 0.5, 0.9]) * rng.uniform(0.3, 1.3, many)[note]
    depth *= (since_s / rng.uniform(0.1, 0.6)).clip(0, 1) ** 2
    cycles = np.cumsum(rng.uniform(4.5, 7) * (1 + 0.07 * wander(rng, count, 50))) * HOP_S
    unsteady = (
        0.15 * wander(rng, count, 60) + 0.1 * wander(rng, count, 14) + 0.05 * wander(rng, count, 3)
    )
    depth *= loose if style == "held" else 1
    vibrato = dsp.smooth(depth, 15) * np.sin(2 * np.pi * cycles) if loose else 0
    return (
        steps[0] + glides + vibrato + unsteady * (loose + 0.05) * (3 if style == "screamed" else 1)
    )


def _timbre_db(rng: Generator, envelope_db: Array, pitch: Array, spoken_hz: float) -> Array:
    """Change the vocal tract and the effort, raise the first formant with high notes, and add a singer's formant."""
    count, bins = envelope_db.shape
    hz = np.linspace(0, RATE / 2, bins)
    sung_hz = dsp.midi_to_hz(pitch)[:, None]
    scale = (
        (np.median(sung_hz) / spoken_hz) ** 0.13
        * rng.uniform(0.9, 1.12)
        * (1 + 0.02 * wander(rng, count, 50))
    )
    opened_hz = rng.uniform(0.1, 0.8) * (sung_hz - spoken_hz).clip(0, 500) * np.exp(-hz / 1500)
    read = ((hz - opened_hz) / scale[:, None] / hz[1]).clip(0, bins - 1).round().astype(int)
    effort = rng.uniform(-1.5, 4) + 0.7 * wander(rng, count, 80)[:, None]
    colour_db = effort * np.log2(hz.clip(200, 2500) / 500) + ripple_db(rng, hz, 2.5, 0.5)
    colour_db += rng.uniform(0, 9) * np.exp(-(((hz - rng.uniform(2500, 3600)) / 500) ** 2))
    return np.take_along_axis(envelope_db.astype(float), read, axis=1) + colour_db

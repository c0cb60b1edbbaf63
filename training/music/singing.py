"""Singing made from speech.

The vowels are lengthened, and the speech is given a melody, a register and a singer's habits. The
WORLD vocoder then makes it sound. Frames are `speech.HOP_S` apart, and pitches are MIDI's.

The styles are `sung`; `tuned`, as by a pitch corrector; `ballad`, with long and steady notes;
`rapped`; `screamed`; and `spoken`, which `speak` makes.
"""

from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyworld
from numpy.random import Generator
from scipy import signal

from sinemod import dsp
from sinemod.dsp import Array
from training.curves import ripple_db, wander
from training.music import speech
from training.music.speech import HOP_S, Speech, Syllable
from training.music.studio import RATE, at_unit_level
from training.scores import NO_NOTES, note_table, transposed

STYLES = {"sung": 0.68, "tuned": 0.1, "spoken": 0.08, "rapped": 0.07, "screamed": 0.07}
"""The styles of the songs that are not ballads, with their shares."""
_STYLES_WITH_NOTES = ("sung", "tuned", "ballad")
_SPEAKER_SHARES = (0.25, 0.2, 0.25, 0.14, 0.08, 0.08)  # in the order of `speech.SPEAKERS`
_MAJOR_CHROMA = np.array([1, 0, 1, 0, 1, 1, 0, 1, 0, 1, 0, 1.0])
_SILENT_DB = -200.0
_SHORTEST_SYLLABLE = 24  # frames
_SHORTEST_SLURRED_NOTE = 40  # frames, on average


class Voice(NamedTuple):
    """A voice's sound, with its labels."""

    samples: Array
    """At `RATE`, shaped (samples,)."""
    hz: Array
    """The pitch in each frame, and 0 where there is none."""
    notes: Array
    """A `note_table`."""


class Song(NamedTuple):
    """Words and a melody, ready to be sung."""

    speech: Speech
    speech_frame: Array
    """For each frame of the song, the frame of the speech that is heard, with a fraction."""
    gain_db: Array
    """For each frame of the song."""
    notes: Array
    """A `note_table`."""


def compose(
    rng: Generator, folder: Path, seconds: float, chroma: Array | None, tuning: float, style: str
) -> Song:
    """Set a random speaker's syllables to a melody.

    `chroma`, shaped (frames, 12), says which pitch classes fit the accompaniment; without it the
    song is in a major key. `tuning` is added to every note, in semitones.
    """
    words = speech.load(folder, rng.choice(speech.SPEAKERS, p=_SPEAKER_SHARES))
    count = round(seconds / HOP_S)
    if chroma is None:
        chroma = np.tile(np.roll(_MAJOR_CHROMA, rng.integers(12)), (count, 1))
    register = rng.uniform(45, 62) if style == "rapped" else rng.uniform(48, 74)
    beat, beats = _metre(rng, style)
    now = round(rng.exponential(0.4) / HOP_S)
    index = rng.integers(len(words.syllables))
    evenness = rng.uniform(0.5, 1)  # how far the syllables are brought to one level

    # Twice the song's length, because the last syllable runs past its end.
    speech_frame = np.zeros(2 * count)
    gain_db = np.full(2 * count, _SILENT_DB)
    notes = []
    pitch = register
    while now < count:
        index += 1
        syllable = Syllable(*words.syllables[index % len(words.syllables)])
        length = max(round(beat * rng.choice(beats) * rng.uniform(0.9, 1.1)), _SHORTEST_SYLLABLE)
        consonant_length = round((syllable.vowel - syllable.start) * rng.uniform(0.7, 1.4))
        consonant_length = min(consonant_length, length // 3)
        speech_frame[now : now + length] = _time_warp(syllable, length, consonant_length)
        gain_db[now : now + length] = _syllable_gain_db(rng, words, syllable, length, evenness)

        edges = _note_edges(rng, now + consonant_length, length, consonant_length)
        for first, last in pairwise(edges):
            note_chroma = chroma[min(int(first), count - 1) : int(last)].mean(axis=0)
            pitch = _next_pitch(rng, pitch, register, note_chroma)
            notes.append((first * HOP_S, last * HOP_S, pitch + tuning))
        now += length + _breath_length(rng, length)

    onset_s, offset_s, pitches = np.reshape(notes, (-1, 3)).T
    table = note_table(onset_s, offset_s, pitches)
    return Song(words, speech_frame[:count], gain_db[:count], table)


def _metre(rng: Generator, style: str) -> tuple[float, tuple[int, ...]]:
    """Draw a beat's length in frames, and return it with the lengths of syllables in beats."""
    if style == "rapped":
        return rng.uniform(0.11, 0.2) / HOP_S, (1, 1, 1, 2)
    beat = rng.uniform(0.14, 0.36) / HOP_S
    if style == "ballad":
        beat *= rng.uniform(1.2, 3)
    return beat, (1, 1, 1, 1, 1, 1, 2, 2, 2, 3, 4, 8)


def _time_warp(syllable: Syllable, length: int, consonant_length: int) -> Array:
    """Return the speech's frame for each of a sung syllable's, lingering at the vowel's peak."""
    consonant = np.linspace(syllable.start, syllable.vowel, consonant_length, endpoint=False)
    frames = np.arange(syllable.vowel, syllable.end + 1)
    lengthening = max(length / len(frames) - 1, 0)
    near_peak = np.exp(-(((frames - syllable.peak) / 5) ** 2))
    sung_time = np.cumsum(1 + lengthening * 4 * near_peak)
    even_time = np.linspace(sung_time[0], sung_time[-1], length - consonant_length)
    return np.r_[consonant, np.interp(even_time, sung_time, frames)]


def _syllable_gain_db(
    rng: Generator, words: Speech, syllable: Syllable, length: int, evenness: float
) -> Array:
    """Draw a gain for each frame that evens out a syllable's level, and lets it swell or fade."""
    peak_envelope_db = words.envelope_db[syllable.peak].astype(float)
    peak_db = 10 * np.log10(np.sum(10 ** (peak_envelope_db / 10)))
    accent_db = rng.normal(0, 2)
    swell_db = np.linspace(0, rng.normal(-1, 2.5), length)
    return accent_db - evenness * peak_db + swell_db


def _note_edges(rng: Generator, vowel_start: int, length: int, consonant_length: int) -> Array:
    """Draw the frames between which a syllable's notes lie. A long one may be slurred."""
    count = 1
    if length > 2 * _SHORTEST_SLURRED_NOTE and rng.random() < 0.35:
        count = int(rng.integers(1, 1 + length // _SHORTEST_SLURRED_NOTE))
    shares = rng.dirichlet(np.full(count, 8))
    return vowel_start + np.r_[0, np.cumsum(shares)] * (length - consonant_length)


def _next_pitch(rng: Generator, last_pitch: float, register: float, chroma: Array) -> int:
    """Draw a pitch that fits the chroma, near the last one and the middle of the register."""
    keys = np.arange(40, 86)
    fit = chroma[keys % 12] / (chroma.max() + 1e-20) + 0.02
    near_last = np.exp(-np.abs(keys - last_pitch) / 2.5)
    in_register = np.exp(-0.5 * ((keys - register) / 5) ** 2)
    odds = fit * near_last * in_register
    return int(rng.choice(keys, p=odds / odds.sum()))


def _breath_length(rng: Generator, syllable_length: int) -> int:
    """Draw the frames of rest after a syllable: mostly none, but more often after a long one."""
    breathes = rng.random() < 0.02 + syllable_length * HOP_S / 6
    rest_s = 0.12 + rng.exponential(0.55)
    return round(rest_s / HOP_S) if breathes else 0


def harmonised(rng: Generator, song: Song) -> Song:
    """Set the same words to other notes, mostly a third or a sixth away."""
    intervals = rng.choice([(3, 4, 4, 5), (-3, -4, -4, -5), (-8, -9, -9, -7), (7, 8, 9, 9)])
    semitones = rng.choice(intervals, len(song.notes))
    return song._replace(notes=transposed(song.notes, semitones))


def sing(rng: Generator, song: Song, style: str) -> Voice:
    """Sing a song with a random timbre and manner, at an RMS of 1."""
    words = song.speech
    count = len(song.speech_frame)
    if len(song.notes) == 0:
        return Voice(np.zeros(round(count * HOP_S * RATE)), np.zeros(count), song.notes)
    frame = song.speech_frame.astype(int)
    spoken_hz = words.hz[frame]
    usual_hz = np.median(words.hz[words.hz > 0])

    pitch = _pitch_curve(rng, song.notes, count, style)
    if style == "rapped":  # the speech's intonation, around the first note
        intonation = 12 * np.log2(spoken_hz.clip(60) / usual_hz)
        pitch = song.notes["pitch"][0] + intonation * rng.uniform(0.5, 1.2)
    voiced = (spoken_hz > 0) & (words.aperiodicity[frame, 0] < 0.9) & (song.gain_db > _SILENT_DB)
    hz = np.where(voiced, dsp.midi_to_hz(pitch), 0)

    fraction = song.speech_frame[:, None] % 1
    envelope_db = words.envelope_db[frame] * (1 - fraction)
    envelope_db += words.envelope_db[frame + 1] * fraction
    envelope_db = _timbre_db(rng, envelope_db, pitch, usual_hz)
    gain_db = dsp.smooth(song.gain_db.clip(song.gain_db.max() - 70), 7)
    unsteadiness_db = wander(rng, count, 30) * rng.uniform(0.3, 1.5)
    envelope_db += (gain_db + unsteadiness_db)[:, None]
    aperiodicity = words.aperiodicity[frame].astype(float) ** rng.uniform(0.7, 2.5)
    if style == "screamed":
        aperiodicity = np.maximum(aperiodicity, rng.uniform(0.3, 0.99))

    envelope = np.ascontiguousarray(10 ** (envelope_db / 10))
    sound = pyworld.synthesize(hz, envelope, np.ascontiguousarray(aperiodicity), RATE, 1000 * HOP_S)
    if style == "screamed" or rng.random() < 0.1:
        sound *= _rasp(rng, pitch, len(sound))
    notes = NO_NOTES
    if style in _STYLES_WITH_NOTES:
        notes = song.notes[song.notes["onset_s"] < count * HOP_S]
    return Voice(at_unit_level(sound), hz, notes)


def _rasp(rng: Generator, pitch: Array, length: int) -> Array:
    """Draw a gain for each sample that adds a subharmonic, which comes and goes."""
    hz = np.repeat(dsp.midi_to_hz(pitch), round(HOP_S * RATE))
    phase = np.cumsum(hz)[:length] * 2 * np.pi / RATE
    depth = rng.uniform(0.1, 0.6) * wander(rng, length, RATE / 8).clip(0)
    return 1 + depth * np.sin(phase / rng.choice([2, 3]))


def speak(rng: Generator, folder: Path, seconds: float) -> Voice:
    """Draw a stretch of recorded speech, and change only its speed."""
    words = speech.load(folder, rng.choice(list(speech.RECORDED)))
    up = 20
    down = rng.integers(17, 27)
    source_s = 2 * seconds  # enough at any of these speeds
    first_frame = rng.integers(len(words.hz) - round(source_s / HOP_S))
    start = round(first_frame * HOP_S * RATE)
    samples = signal.resample_poly(words.samples[start : start + round(source_s * RATE)], up, down)
    frames = first_frame + np.arange(round(seconds / HOP_S)) * down // up
    hz = words.hz[frames] * down / up
    return Voice(at_unit_level(samples[: round(seconds * RATE)]), hz, NO_NOTES)


def _pitch_curve(rng: Generator, notes: Array, count: int, style: str) -> Array:
    """Draw the pitch with which the notes are sung, in each of `count` frames."""
    tuned = style == "tuned"
    looseness = 0.0 if tuned else rng.uniform(0.3, 1.3)
    if style == "ballad":
        looseness *= rng.uniform(0.15, 0.8)

    time_s = np.arange(count) * HOP_S
    anticipation_s = 0 if tuned else 0.04  # a singer sets off for a note before it is due
    note = (np.searchsorted(notes["onset_s"], time_s + anticipation_s, side="right") - 1).clip(0)
    since_onset_s = (time_s - notes["onset_s"][note]).clip(0)
    until_offset_s = (notes["offset_s"][note] - time_s).clip(0)

    # What the singer aims at: each note a little off, some with a scoop up to it or a fall after.
    aim = (notes["pitch"] + looseness * rng.normal(0, 0.2, len(notes)))[note]
    scoop = rng.exponential(1.5, len(notes)) * (rng.random(len(notes)) < 0.5)
    scoop_s = rng.uniform(0.02, 0.12, len(notes))
    aim -= looseness * scoop[note] * np.exp(-since_onset_s / scoop_s[note])
    before_a_rest = np.r_[notes["onset_s"][1:] - notes["offset_s"][:-1] > 0.15, True]
    fall = rng.normal(1.5, 2, len(notes)) * (before_a_rest | (rng.random(len(notes)) < 0.2))
    aim -= looseness * fall[note] * np.exp(-until_offset_s / 0.05)
    glides = _gliding(rng, aim, natural_hz=30 if tuned else rng.uniform(5, 11))

    depth = rng.choice([0, 0.15, 0.3, 0.5, 0.9]) * rng.uniform(0.3, 1.3, len(notes))[note]
    depth *= (since_onset_s / rng.uniform(0.1, 0.6)).clip(0, 1) ** 2
    if style == "ballad":
        depth *= looseness
    vibrato_hz = rng.uniform(4.5, 7) * (1 + 0.07 * wander(rng, count, 50))
    cycles = np.cumsum(vibrato_hz) * HOP_S
    vibrato = 0 if tuned else dsp.smooth(depth, 15) * np.sin(2 * np.pi * cycles)

    drift = 0.15 * wander(rng, count, 60) + 0.1 * wander(rng, count, 14)
    jitter = 0.05 * wander(rng, count, 3)
    unsteadiness = (drift + jitter) * (looseness + 0.05)
    if style == "screamed":
        unsteadiness *= 3
    return glides + vibrato + unsteadiness


def _gliding(rng: Generator, pitch: Array, natural_hz: float) -> Array:
    """Pass a pitch through a second-order resonance, so that it glides and may overshoot."""
    omega = 2 * np.pi * natural_hz
    damping = rng.uniform(0.45, 1)
    resonance = signal.bilinear([omega**2], [1, 2 * damping * omega, omega**2], 1 / HOP_S)
    return pitch[0] + signal.lfilter(*resonance, pitch - pitch[0])


def _timbre_db(rng: Generator, envelope_db: Array, pitch: Array, spoken_hz: float) -> Array:
    """Turn a speaker's spectral envelopes, shaped (frames, bins), into a singer's."""
    count, bins = envelope_db.shape
    hz = np.linspace(0, RATE / 2, bins)
    sung_hz = dsp.midi_to_hz(pitch)[:, None]

    # A higher voice has a shorter vocal tract, and raises its first formant on high notes.
    formant_scale = (np.median(sung_hz) / spoken_hz) ** 0.13 * rng.uniform(0.9, 1.12)
    formant_scale = formant_scale * (1 + 0.02 * wander(rng, count, 50))
    raised_hz = rng.uniform(0.1, 0.8) * (sung_hz - spoken_hz).clip(0, 500) * np.exp(-hz / 1500)
    source_hz = (hz - raised_hz) / formant_scale[:, None]
    source_bins = (source_hz / hz[1]).clip(0, bins - 1).round().astype(int)
    warped_db = np.take_along_axis(envelope_db.astype(float), source_bins, axis=1)

    # Effort tilts the spectrum, and a trained singer has a further formant near 3 kHz.
    effort_db_per_octave = rng.uniform(-1.5, 4) + 0.7 * wander(rng, count, 80)[:, None]
    tilt_db = effort_db_per_octave * np.log2(hz.clip(200, 2500) / 500)
    colour_db = tilt_db + ripple_db(rng, hz, 2.5, 0.5)
    formant_db = rng.uniform(0, 9)
    formant_hz = rng.uniform(2500, 3600)
    colour_db += formant_db * np.exp(-(((hz - formant_hz) / 500) ** 2))
    return warped_db + colour_db

"""Signals whose parameters are known, and measures of how near a result is."""

import mido
import numpy as np

from sinemod import Audio

RATE = 16_000


def times(seconds, rate=RATE):
    return np.arange(round(seconds * rate)) / rate


def tone(hz, seconds, rate=RATE, amplitude=0.3, phase=0.0):
    """A cosine. `hz` may be a function of time."""
    time_s = times(seconds, rate)
    frequency = hz(time_s) if callable(hz) else np.full(len(time_s), float(hz))
    cycles = (np.cumsum(frequency) - (frequency + frequency[:1]) / 2) / rate
    return amplitude * np.cos(2 * np.pi * cycles + phase)


def harmonics(hz, seconds, rate=RATE, numbers=range(1, 9), amplitude=0.2):
    pitch = hz if callable(hz) else lambda t: np.full(len(t), float(hz))
    return sum(
        tone(lambda t, k=k: k * pitch(t), seconds, rate, amplitude / k, phase=k * k)
        for k in numbers
    )


def vibrato(hz, depth=0.02, rate_hz=5.5):
    return lambda t: hz * (1 + depth * np.sin(2 * np.pi * rate_hz * t))


def hz_of(midi):
    return 440 * 2 ** ((midi - 69) / 12)


def tune(seconds, rate=RATE, seed=0, note_s=0.5):
    """Decaying notes at random pitches, with no pause between them."""
    rng = np.random.default_rng(seed)
    envelope = np.exp(-3 * times(note_s, rate))
    envelope *= np.minimum(1, np.minimum(times(note_s, rate), times(note_s, rate)[::-1]) / 0.01)
    pitches = rng.integers(52, 70, int(np.ceil(seconds / note_s)))
    notes = [harmonics(hz_of(pitch), note_s, rate) * envelope for pitch in pitches]
    return np.concatenate(notes)[: round(seconds * rate)]


def noise(shape, level=0.01, seed=0):
    return np.random.default_rng(seed).normal(0, level, shape)


def as_audio(samples, rate=RATE):
    return Audio(np.asarray(samples, np.float32).reshape(len(samples), -1), rate)


def level_db(samples):
    return 10 * np.log10(np.mean(np.square(samples, dtype=float)) + 1e-30)


def snr_db(reference, estimate):
    return level_db(reference) - level_db(reference - estimate)


def sung(seconds, hz=260, rate=RATE):
    """A voice with vibrato, which sings from 0.5 s to 0.5 s before the end."""
    time_s = times(seconds, rate)
    return harmonics(vibrato(hz), seconds, rate) * np.clip(
        np.minimum(time_s - 0.5, seconds - 0.5 - time_s) / 0.03, 0, 1
    )


def chords(seconds, rate=RATE):
    return sum(harmonics(hz_of(midi), seconds, rate, amplitude=0.08) for midi in (50, 57, 66))


def delayed(samples, delay):
    return np.fft.irfft(
        np.fft.rfft(samples) * np.exp(-2j * np.pi * np.fft.rfftfreq(len(samples)) * delay)
    )


def phrases(count, rate=RATE, seed=0):
    """Tunes of 4 s, each followed by a pause of 1.5 s; and a mask of the pauses' middles."""
    samples = np.concatenate(
        [np.r_[tune(4, rate, seed + k), np.zeros(round(1.5 * rate))] for k in range(count)]
    )
    return samples, np.abs(np.arange(len(samples)) / rate % 5.5 - 4.75) < 0.35


def write_score(path, *tracks):
    """A MIDI file at 240 beats a minute.

    Each track has notes of (onset_s, offset_s, pitch), in time order.
    """
    file = mido.MidiFile(ticks_per_beat=250)
    file.add_track().append(mido.MetaMessage("set_tempo", tempo=250_000))
    for notes in tracks:
        track = file.add_track()
        now = 0
        for onset_s, offset_s, pitch in notes:
            on = round(1000 * onset_s)
            off = round(1000 * offset_s)
            track.append(mido.Message("note_on", note=pitch, velocity=80, time=on - now))
            track.append(mido.Message("note_on", note=pitch, velocity=0, time=off - on))
            now = off
    file.save(path)
    return path


def speech(seconds, rate=RATE, seed=0):
    """Four syllables a second, each with a gliding pitch, in sentences of 3 s with 1 s pauses."""
    rng = np.random.default_rng(seed)
    syllables = []
    for number in range(round(4 * seconds)):
        hz = rng.uniform(110, 170)
        glide = rng.choice([-1, 1]) * rng.uniform(1, 2)
        vowel = harmonics(
            lambda t, hz=hz, glide=glide: hz * 2 ** (glide * t), 0.25, rate, range(1, 28), 0.1
        )
        syllables.append(vowel * np.hanning(len(vowel)) * rng.uniform(0.7, 1) * (number % 16 < 12))
    return np.concatenate(syllables)

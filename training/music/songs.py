"""Songs whose voices and accompaniment are known apart."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import signal

from sinemod import Audio, Frames, dsp
from sinemod.dsp import Array
from training import material
from training.draws import by_share
from training.music import performances, singing
from training.music.singing import Voice
from training.music.speech import HOP_S
from training.music.studio import (
    RATE,
    at_unit_level,
    equalised,
    in_hall,
    in_mono,
    in_room,
    panned,
    with_noise,
)

SECONDS = 8
COUNT = 2400
"""The number of songs that are not ballads."""
BALLADS = 600
"""The number of ballads, whose long, steady notes are the hardest to tell from an instrument's."""
NUMBERS = range(COUNT + BALLADS)
"""The numbers of all songs. The ballads come last."""
HEADROOM = 20
"""What a stem with an RMS of 1 is divided by, to lie at -26 dB."""

# Shares of the songs.
_HALL_SHARE = 0.27
_INSTRUMENTAL_SHARE = 0.15
_MONO_SHARE = 0.5
_SOLOIST_SHARE = 0.15  # of the instrumentals
_HARMONY_SHARE = 0.14  # of the `sung` and `tuned` songs
_DUET_SHARE = 0.35  # of the ballads
_DOUBLED_SHARE = 0.15  # of the songs that are not spoken
_AUDIBLE = 0.004  # of a voice's power in its loud frames: 24 dB below


class Mix(NamedTuple):
    """A song's two stems, shaped (samples, channels), and labels for frames `HOP_S` apart."""

    vocals: Array
    accompaniment: Array
    hz: Array
    """The pitches of the lead and of a second voice, shaped (2, frames).

    They are 0 where a voice has no pitch, or is too faint to count.
    """
    sounding: Array
    """Whether the lead is heard, with a pitch or without."""


def prepare(folder: Path, number: int) -> None:
    """Make and store the song of this number."""
    mix = _song(np.random.default_rng([2, number]), folder, ballad=number >= COUNT)
    vocals = mix.vocals.astype(np.float16)
    accompaniment = mix.accompaniment.astype(np.float16)
    np.savez(folder / "songs" / f"{number}.npz", vocals, accompaniment, mix.hz, mix.sounding)


def load(folder: Path, number: int) -> Mix:
    """Read a stored song. Some are given a soloist or a hall, the same each time."""
    with np.load(folder / "songs" / f"{number}.npz") as arrays:
        vocals, band, hz, sounding = arrays.values()
    rng = np.random.default_rng([6, number])
    vocals = vocals.astype(np.float32)
    band = band.astype(np.float32)
    if not vocals.any() and rng.random() < _SOLOIST_SHARE:
        band = _with_soloist(rng, folder, band)
    if rng.random() < _HALL_SHARE:
        wet_db = rng.uniform(-7, 3)
        decay_s = rng.uniform(0.7, 2.8)
        vocals = in_hall(rng, vocals, wet_db, decay_s)
        if rng.random() < 0.6:
            band = in_hall(rng, band, wet_db, decay_s)
    return Mix(vocals, band.astype(np.float32), hz, sounding)


def _with_soloist(rng: Generator, folder: Path, band: Array) -> Array:
    """Put an instrument in the singer's place, in front of the band."""
    performance = performances.lead_line(rng, folder)
    start = rng.integers(8 * RATE)
    line = in_mono(performance.sound[start : start + len(band)])
    band_gain = 10 ** rng.uniform(-2, 0)
    line = in_hall(rng, line, wet_db=rng.uniform(-25, -5), decay_s=1)
    return band * band_gain + at_unit_level(line) / HEADROOM


def _song(rng: Generator, folder: Path, *, ballad: bool) -> Mix:
    """Draw an accompaniment and voices that fit it, and balance them."""
    band = _accompaniment(rng, folder)
    style = "ballad" if ballad else by_share(rng, singing.STYLES)
    vocals, voices = _vocals(rng, folder, band, style)
    vocals = _produced(rng, vocals, voices[0].hz)
    has_vocals = rng.random() > _INSTRUMENTAL_SHARE
    if not has_vocals:
        vocals[:] = 0
    band_db = rng.normal(1.5, 4) if rng.random() < 0.93 else rng.uniform(-60, -10)
    band *= 10 ** (band_db / 20)
    if rng.random() < _MONO_SHARE:
        vocals = in_mono(vocals)
        band = in_mono(band)

    audible = [_audible(voice.samples) & has_vocals for voice in voices]
    hz = np.zeros((2, len(voices[0].hz)))
    for row, voice in enumerate(voices):
        hz[row] = np.where(audible[row], voice.hz, 0)
    return Mix(vocals / HEADROOM, band / HEADROOM, hz, audible[0])


def _vocals(rng: Generator, folder: Path, band: Array, style: str) -> tuple[Array, list[Voice]]:
    """Return the dry stereo vocals, and the one or two voices in them, with the lead first."""
    if style == "spoken":
        speaker = singing.speak(rng, folder, SECONDS)
        return _in_front(rng, speaker.samples), [speaker]

    chroma, tuning = _chroma_and_tuning(band)
    song = singing.compose(rng, folder, SECONDS, chroma, tuning, style)
    voices = [singing.sing(rng, song, style)]
    if style in ("sung", "tuned") and rng.random() < _HARMONY_SHARE:
        voices.append(singing.sing(rng, singing.harmonised(rng, song), style))
    elif style == "ballad" and rng.random() < _DUET_SHARE:
        second_song = singing.compose(rng, folder, SECONDS, chroma, tuning, style)
        voices.append(singing.sing(rng, second_song, style))

    vocals = _in_front(rng, voices[0].samples)
    for second in voices[1:]:
        vocals += _beside(rng, second.samples)
    if rng.random() < _DOUBLED_SHARE:
        vocals += _beside(rng, singing.sing(rng, song, style).samples)
    return vocals, voices


def _audible(samples: Array) -> Array:
    """Return whether a dry voice is loud enough to count, in each frame."""
    frame_power = np.square(samples).reshape(-1, round(HOP_S * RATE)).mean(axis=1)
    power = dsp.smooth(frame_power, 5)
    return power > _AUDIBLE * np.quantile(power, 0.9) + 1e-6


def _in_front(rng: Generator, samples: Array) -> Array:
    """Place the lead in stereo: mostly in the middle, else near it or anywhere."""
    positions = [0, rng.normal(0, 0.1), rng.uniform(-1, 1)]
    return panned(samples, rng.choice(positions, p=[0.7, 0.2, 0.1]))


def _beside(rng: Generator, samples: Array) -> Array:
    """Place a further voice in stereo, a little early or late, and softer than the lead."""
    shifted = np.roll(samples, rng.integers(-300, 300))
    return panned(shifted, rng.uniform(-0.8, 0.8)) * 10 ** rng.uniform(-0.45, 0)


def _produced(rng: Generator, vocals: Array, lead_hz: Array) -> Array:
    """Apply an equaliser, and perhaps a compressor, a saturating amplifier, an echo and a room."""
    vocals = at_unit_level(equalised(rng, vocals, depth_db=2.5, lowest_hz=rng.uniform(50, 220)))
    if rng.random() < 0.6:
        power = dsp.smooth(np.square(vocals).mean(axis=1), 1201)
        vocals /= (power[:, None] + 0.05) ** rng.uniform(0.1, 0.35)
    if rng.random() < 0.15:
        vocals = np.tanh(vocals * rng.uniform(0.2, 1.5))
    if rng.random() < 0.15:
        delay = round(rng.uniform(0.08, 0.45) * RATE)
        vocals[delay:] += vocals[:-delay] * rng.uniform(0.03, 0.25, 2)
    if rng.random() < 0.85:
        wet_db = rng.uniform(-24, -5)
        vocals = in_room(rng, vocals, wet_db, decay_s=10 ** rng.uniform(-0.8, 0.35))
    # The level is set for the time that is sung, so that long rests do not make a voice louder.
    sung_share = np.clip(np.mean(lead_hz > 0), 0.2, 0.7)
    return at_unit_level(vocals) * sung_share**0.5 * 1.2


def _accompaniment(rng: Generator, folder: Path) -> Array:
    """Mix one to three unrelated pieces in stereo, with some noise, at an RMS of about 1."""
    count = rng.choice([1, 2, 3], p=[0.45, 0.4, 0.15])
    band = np.sum([_layer(rng, folder) for _ in range(count)], axis=0)
    if rng.random() < 0.4:
        band = in_room(rng, band, wet_db=rng.uniform(-15, 0), decay_s=rng.uniform(0.2, 1.5))
    crosstalk = rng.uniform(0, 1) * band[:, ::-1]
    if rng.random() < 0.3:
        band += crosstalk
    # Bass hides nothing of a voice, so it counts for less.
    high_pass = signal.butter(1, 120, "highpass", fs=RATE, output="sos")
    level = signal.sosfilt(high_pass, band, axis=0).std()
    return with_noise(rng, band / (level + 1e-9), snr_db=rng.uniform(15, 70)) * 0.85


def _layer(rng: Generator, folder: Path) -> Array:
    """Draw a stretch of a performance or of the common material, at a random speed and colour."""
    if rng.random() < 0.35:
        sound = performances.load(folder, int(rng.integers(performances.COUNT))).sound
        up = 20
        down = rng.integers(17, 24)
        sound = sound[rng.integers(len(sound) // 2) :]
    else:
        # This is at 44.1 kHz. A second of the song takes at most 54,400 of its samples.
        sound = material.draw(rng, folder, 58_000 * SECONDS, speech=False)
        up = 10
        down = rng.integers(23, 35)
    sound = signal.resample_poly(sound, up, down)[: SECONDS * RATE]
    sound = equalised(rng, sound, depth_db=3, lowest_hz=rng.uniform(20, 90))
    return at_unit_level(sound) * 10 ** rng.uniform(-0.6, 0)


def _chroma_and_tuning(band: Array) -> tuple[Array, float]:
    """Measure the band's chroma, shaped (frames, 12), and its tuning in semitones."""
    frames = Frames.of(Audio(band.astype(np.float32), RATE), window_s=0.3, overlap=2, max_hz=1500)
    above_bass = frames.frequency_hz > 130
    power = np.abs(frames.values[:, :, above_bass]).sum(axis=1) ** 2
    pitch = dsp.hz_to_midi(frames.frequency_hz[above_bass])

    # The tuning is the circular mean of the pitches, on a circle of one semitone.
    resultant = power.sum(axis=0) @ np.exp(2j * np.pi * pitch)
    tuning = float(np.angle(resultant) / (2 * np.pi))
    pitch_class = np.rint(pitch - tuning).astype(int) % 12
    chroma = power @ np.eye(12)[pitch_class]
    return chroma[np.searchsorted(frames.time_s, np.arange(0, SECONDS, HOP_S))], tuning

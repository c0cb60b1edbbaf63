"""Songs whose voices and accompaniment are known apart."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import signal

from sinemod import Audio, Frames, dsp
from sinemod.dsp import Array
from training import material
from training.music import performances, singing
from training.music.speech import HOP_S
from training.music.studio import (
    RATE,
    at_unit_level,
    equalised,
    in_hall,
    in_room,
    panned,
    with_noise,
)

SECONDS = 8
COUNT = 2400
BALLADS = 600
"""The ballads follow the others. Their long, steady notes are the hardest to tell from an instrument's."""
# Of all songs, and of those without a voice.
_HALL_SHARE = 0.27
_SOLOIST_SHARE = 0.15
_INSTRUMENTAL_SHARE = 0.15
_HARMONY_SHARE = 0.14
_DOUBLED_SHARE = 0.15
_MONO_SHARE = 0.5


class Mix(NamedTuple):
    vocals: Array
    accompaniment: Array
    hz: Array
    """Of the lead and of a second voice, shaped (2, frames); 0 where one has no pitch, or is too faint to count."""
    sounding: Array
    """Whether the lead is heard, with a pitch or without."""


def prepare(folder: Path, number: int) -> None:
    mix = _song(np.random.default_rng([2, number]), folder, ballad=number >= COUNT)
    np.savez(
        folder / "songs" / f"{number}.npz", *(stem.astype(np.float16) for stem in mix[:2]), *mix[2:]
    )


def load(folder: Path, number: int) -> Mix:
    with np.load(folder / "songs" / f"{number}.npz") as arrays:
        vocals, accompaniment, hz, sounding = arrays.values()
    rng = np.random.default_rng([6, number])
    vocals = vocals.astype(np.float32)
    band = accompaniment.astype(np.float32)
    if not vocals.any() and rng.random() < _SOLOIST_SHARE:  # an instrument in the singer's place
        line = performances.lead_line(rng, folder)[0][rng.integers(8 * RATE) :][: len(band)].mean(
            axis=1, keepdims=True
        )
        band = (
            band * 10 ** rng.uniform(-2, 0)
            + at_unit_level(in_hall(rng, line, rng.uniform(-25, -5), 1)) / 20
        )
    if rng.random() < _HALL_SHARE:
        wet_db = rng.uniform(-7, 3)
        decay_s = rng.uniform(0.7, 2.8)
        vocals = in_hall(rng, vocals, wet_db, decay_s)
        band = in_hall(rng, band, wet_db, decay_s) if rng.random() < 0.6 else band
    return Mix(vocals, band.astype(np.float32), hz, sounding)


def _song(rng: Generator, folder: Path, *, ballad: bool) -> Mix:
    band = _accompaniment(rng, folder)
    style = "held" if ballad else rng.choice(list(singing.STYLES), p=list(singing.STYLES.values()))
    if style == "spoken":
        voices = [singing.speak(rng, folder, SECONDS)]
    else:
        words = singing.compose(rng, folder, SECONDS, *_harmony(band), style)
        voices = [singing.sing(rng, words, style)]
        if style in ("sung", "tuned") and rng.random() < _HARMONY_SHARE:
            voices.append(singing.sing(rng, singing.harmonised(rng, words), style))
        elif ballad and rng.random() < 0.35:
            voices.append(
                singing.sing(
                    rng, singing.compose(rng, folder, SECONDS, *_harmony(band), style), style
                )
            )
    vocals = panned(
        voices[0].samples,
        rng.choice([0, rng.normal(0, 0.1), rng.uniform(-1, 1)], p=[0.7, 0.2, 0.1]),
    )
    for second in voices[1:]:
        vocals += _beside(rng, second.samples)
    if style != "spoken" and rng.random() < _DOUBLED_SHARE:
        vocals += _beside(rng, singing.sing(rng, words, style).samples)
    vocals = _produced(rng, vocals, voices[0].hz)
    present = rng.random() > _INSTRUMENTAL_SHARE
    if not present:
        vocals[:] = 0
    band *= 10 ** ((rng.normal(1.5, 4) if rng.random() < 0.93 else rng.uniform(-60, -10)) / 20)
    if rng.random() < _MONO_SHARE:
        vocals = vocals.mean(axis=1, keepdims=True)
        band = band.mean(axis=1, keepdims=True)
    heard = np.array([_heard(voice.samples) & present for voice in voices])
    hz = np.array([voice.hz for voice in voices]) * heard
    return Mix(vocals / 20, band / 20, np.pad(hz, ((0, 2 - len(hz)), (0, 0))), heard[0])


def _heard(samples: Array) -> Array:
    power = dsp.smooth(np.square(samples).reshape(-1, round(HOP_S * RATE)).mean(axis=1), 5)
    return power > 0.004 * np.quantile(power, 0.9) + 1e-6


def _beside(rng: Generator, samples: Array) -> Array:
    return panned(
        np.roll(samples, rng.integers(-300, 300)), rng.uniform(-0.8, 0.8)
    ) * 10 ** rng.uniform(-0.45, 0)


def _produced(rng: Generator, vocals: Array, hz: Array) -> Array:
    """Apply an equaliser, and perhaps a compressor, a saturating amplifier, an echo and a room."""
    vocals = at_unit_level(equalised(rng, vocals, 2.5, rng.uniform(50, 220)))
    if rng.random() < 0.6:
        vocals /= (dsp.smooth(np.square(vocals).mean(axis=1), 1201)[:, None] + 0.05) ** rng.uniform(
            0.1, 0.35
        )
    if rng.random() < 0.15:
        vocals = np.tanh(vocals * rng.uniform(0.2, 1.5))
    if rng.random() < 0.15:
        delay = round(rng.uniform(0.08, 0.45) * RATE)
        vocals[delay:] += vocals[:-delay] * rng.uniform(0.03, 0.25, 2)
    if rng.random() < 0.85:
        vocals = in_room(rng, vocals, rng.uniform(-24, -5), 10 ** rng.uniform(-0.8, 0.35))
    return at_unit_level(vocals) * np.clip(np.mean(hz > 0), 0.2, 0.7) ** 0.5 * 1.2


def _accompaniment(rng: Generator, folder: Path) -> Array:
    layers = []
    for _ in range(rng.choice([1, 2, 3], p=[0.45, 0.4, 0.15])):
        if rng.random() < 0.35:
            sound, _ = performances.load(folder, int(rng.integers(performances.COUNT)))
            ratio = 20, rng.integers(17, 24)
            sound = sound[rng.integers(len(sound) // 2) :]
        else:
            sound = material.draw(rng, folder, 58_000 * SECONDS, speech=False)
            ratio = (10, rng.integers(23, 35))
        layer = equalised(
            rng, signal.resample_poly(sound, *ratio)[: SECONDS * RATE], 3, rng.uniform(20, 90)
        )
        layers.append(at_unit_level(layer) * 10 ** rng.uniform(-0.6, 0))
    band = np.sum(layers, axis=0)
    band = (
        in_room(rng, band, rng.uniform(-15, 0), rng.uniform(0.2, 1.5))
        if rng.random() < 0.4
        else band
    )
    crosstalk = rng.uniform(0, 1) * band[:, ::-1]
    if rng.random() < 0.3:
        band += crosstalk
    # Bass hides nothing of a voice, so it counts for less.
    level = signal.sosfilt(
        signal.butter(1, 120, "highpass", fs=RATE, output="sos"), band, axis=0
    ).std()
    return with_noise(rng, band / (level + 1e-9), rng.uniform(15, 70)) * 0.85


def _harmony(band: Array) -> tuple[Array, float]:
    """Measure the chroma in each frame, and the tuning in semitones."""
    frames = Frames.of(Audio(band.astype(np.float32), RATE), window_s=0.3, overlap=2, max_hz=1500)
    bins = frames.frequency_hz > 130
    level = np.abs(frames.values[:, :, bins]).sum(axis=1)
    pitch = dsp.hz_to_midi(frames.frequency_hz[bins])
    tuning = float(
        np.angle(np.square(level).sum(axis=0) @ np.exp(2j * np.pi * pitch)) / (2 * np.pi)
    )
    chroma = level**2 @ np.eye(12)[np.rint(pitch - tuning).astype(int) % 12]
    return chroma[np.searchsorted(frames.time_s, np.arange(0, SECONDS, HOP_S))], tuning

"""Plays a part: on a General MIDI instrument with a player's vibrato and swells, or on an instrument made up for it."""

from collections.abc import Iterator
from typing import Any

import mido
import numpy as np
from numpy.random import Generator

from sinemod import dsp
from sinemod.dsp import Array
from training.music.studio import RATE, at_unit_level, wander
from training.synths import ripple_db

_STEP = 64  # samples between the points of an envelope


def messages(
    rng: Generator, notes: Array, channel: int, program: int, *, bowed: bool
) -> Iterator[tuple[float, Any]]:
    """Yield a part's MIDI messages with their times. A `bowed` or blown part is one line."""
    yield 0.0, mido.Message("program_change", channel=channel, program=program)
    for control, value in {
        7: rng.integers(85, 127),
        10: rng.integers(20, 108),
        91: rng.integers(80),
    }.items():
        yield (
            0.0,
            mido.Message("control_change", channel=channel, control=control, value=int(value)),
        )
    for onset_s, offset_s, pitch, velocity in notes.tolist():
        yield offset_s - 0.002, mido.Message("note_off", channel=channel, note=int(pitch))
        yield (
            onset_s,
            mido.Message("note_on", channel=channel, note=int(pitch), velocity=int(velocity)),
        )
    if bowed and len(notes):
        time_s = np.arange(0, notes["offset_s"].max(), 0.02)
        swell = (105 + rng.uniform(2, 12) * wander(rng, len(time_s), 20)).clip(50, 127)
        for at_s, bend, value in zip(time_s, _intonation(rng, notes, time_s), swell, strict=True):
            yield (
                at_s,
                mido.Message(
                    "pitchwheel", channel=channel, pitch=int(np.clip(4096 * bend, -8000, 8000))
                ),
            )
            yield (
                at_s,
                mido.Message("control_change", channel=channel, control=11, value=int(value)),
            )


def _intonation(rng: Generator, notes: Array, time_s: Array) -> Array:
    """Draw how far the player is off the written pitch, in semitones."""
    note = (np.searchsorted(notes["onset_s"], time_s, side="right") - 1).clip(0)
    since_s = (time_s - notes["onset_s"][note]).clip(0)
    looseness = rng.choice([0, 0.5, 1, 1.5])
    vibrato = (
        rng.choice([0, 0, 0.1, 0.2, 0.4])
        * (since_s / 0.3).clip(0, 1)
        * np.sin(rng.uniform(28, 44) * time_s)
    )
    scoop = rng.normal(-0.1, 0.25, len(notes))[note] * np.exp(-since_s / 0.05)
    drift = 0.03 * wander(rng, len(time_s), 0.2 / (time_s[1] - time_s[0]))
    return vibrato + looseness * (rng.normal(0, 0.08, len(notes))[note] + scoop + drift)


def invented(rng: Generator, notes: Array, seconds: float, *, bowed: bool) -> Array:
    """Play by additive synthesis, with a random spectrum and body. Strings that are not `bowed` are stiff and decay."""
    out = np.zeros(round((seconds + 1) * RATE), np.float32)
    clock_s = np.arange(0, seconds + 2, _STEP / RATE)
    numbers = np.arange(
        1, 1 + rng.choice([1, 3, 8, 12, 20, 30], p=[0.03, 0.04, 0.1, 0.13, 0.3, 0.4])
    )
    source_db = -rng.uniform(2, 9) * np.log2(numbers) - rng.choice([0, 0, 0, 20]) * (
        numbers % 2 == 0
    ) * (numbers < 7)
    plain = rng.random() < 0.15  # as an organ or a synthesiser
    body_hz = np.geomspace(20, RATE, 500)
    body_db = ripple_db(rng, body_hz, 4, 0.8) + ripple_db(rng, body_hz, 3.5, 0.1)
    body_db -= rng.uniform(0, 12) * (
        np.log2(rng.uniform(60, 500) / body_hz).clip(0) + np.log2(body_hz / 2000).clip(0)
    )
    if plain:
        body_db[:] = 0
    attack_s = 10 ** rng.uniform(-2.2, -1.1) if bowed else 10 ** rng.uniform(-3, -2)
    release_s = 10 ** rng.uniform(-2.2, -1.2)
    stiffness = rng.choice([0, 1, 1]) * 10 ** rng.uniform(-4.3, -3.3)
    decay = 10 ** rng.uniform(-0.2, 0.7)
    if bowed:
        stiffness = decay = 0
    bend = _intonation(rng, notes, clock_s) if bowed and len(notes) and not plain else 0 * clock_s
    for onset_s, offset_s, pitch, velocity in notes.tolist():
        time_s = np.arange(
            0, min(offset_s + 4 * release_s, seconds) - onset_s + 0.01, _STEP / RATE
        )[:, None]
        ratios = numbers * np.sqrt(
            1 + stiffness * max(2 ** ((pitch - 60) / 9), 0.35) * (numbers**2 - 1)
        )
        ratios = ratios[ratios * dsp.midi_to_hz(pitch) < 6500]
        hz = ratios * dsp.midi_to_hz(pitch)
        count = len(ratios)
        level_db = (
            source_db[:count]
            + np.interp(hz, body_hz, body_db)
            + (velocity - 90) / 25 * np.log2(ratios)
        )
        uneven = 0 if plain else rng.uniform(0.3, 1) * (1 if bowed else 2)
        stray_db = rng.normal(0, 2, count) + 1.5 * np.sin(
            time_s * rng.uniform(1, 15, count) + rng.uniform(0, 7, count)
        )
        level_db = level_db + uneven * stray_db
        envelope = (
            10 ** (level_db / 20) / np.linalg.norm(10 ** (level_db[0] / 20)) * (velocity / 100) ** 2
        )
        envelope *= (1 - np.exp(-time_s / attack_s / ratios**0.2)) * np.exp(
            -decay * time_s**0.8 * (hz / 400) ** 0.4
        )
        envelope *= np.exp(-(time_s - offset_s + onset_s).clip(0) / release_s)
        semitones = bend[round(onset_s * RATE / _STEP) :][: len(time_s)]
        phase = np.cumsum(
            np.repeat(dsp.midi_to_hz(pitch + semitones), _STEP) * 2 * np.pi / RATE
        ).astype(np.float32)
        waves = np.sin(
            np.outer(phase, ratios.astype(np.float32)) + rng.uniform(0, 7, count).astype(np.float32)
        )
        waves = waves.reshape(len(time_s), _STEP, count)
        ends = envelope.astype(np.float32)[:, :, None]
        ramp = np.arange(_STEP, dtype=np.float32)[:, None] / _STEP
        sound = (waves[:-1] @ ends[:-1] * (1 - ramp) + waves[:-1] @ ends[1:] * ramp).ravel()
        if not (bowed or plain):  # the hammer or the pick
            knock = np.cumsum(rng.standard_normal(len(sound[:800]))) * np.exp(
                -np.arange(len(sound[:800])) / 150
            )
            sound[:800] += at_unit_level(knock) * sound[:800].std() * rng.uniform(0, 0.4)
        out[round(onset_s * RATE) :][: len(sound)] += sound
    return out[: round(seconds * RATE)]

"""Plays a part: on a General MIDI instrument, or on an instrument that is made up for it.

Notes come in a `scores.note_table`. A `bowed` part is one line of sustained notes, as winds play
too, and gets a player's vibrato and intonation.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sinemod import dsp
from sinemod.dsp import Array
from training.curves import ripple_db, wander
from training.music.studio import RATE, at_unit_level
from training.scores import Controller, Event, channel_setup, event

_CONTROL_STEP_S = 0.02  # between the MIDI messages that bend and swell a line
_BEND_PER_SEMITONE = 4096  # the wheel's 8192 steps reach two semitones
_EARLY_RELEASE_S = 0.002  # so that a note ends before its key is struck again

_STEP = 64  # samples between the points of an envelope
_TOP_HZ = 6500  # for partials, which leaves room for vibrato below the Nyquist frequency
_BODY_HZ = np.geomspace(20, RATE, 500)
_KNOCK_SAMPLES = 800


def midi_events(
    rng: Generator, notes: Array, channel: int, program: int, *, bowed: bool
) -> Iterator[Event]:
    """Yield the MIDI events that play a part, not in order of time."""
    controls = {
        Controller.VOLUME: rng.integers(85, 127),
        Controller.PAN: rng.integers(20, 108),
        Controller.REVERB: rng.integers(80),
    }
    yield from channel_setup(channel, program, controls)
    for onset_s, offset_s, pitch, velocity in notes.tolist():
        yield event(offset_s - _EARLY_RELEASE_S, "note_off", channel, note=pitch)
        yield event(onset_s, "note_on", channel, note=pitch, velocity=velocity)
    if not bowed or len(notes) == 0:
        return

    time_s = np.arange(0, notes["offset_s"].max(), _CONTROL_STEP_S)
    swells = (105 + rng.uniform(2, 12) * wander(rng, len(time_s), 20)).clip(50, 127)
    bends = (_BEND_PER_SEMITONE * _intonation(rng, notes, time_s)).clip(-8000, 8000)
    for at_s, bend, swell in zip(time_s, bends, swells, strict=True):
        yield event(at_s, "pitchwheel", channel, pitch=bend)
        yield event(at_s, "control_change", channel, control=Controller.EXPRESSION, value=swell)


def _intonation(rng: Generator, notes: Array, time_s: Array) -> Array:
    """Draw how far the player is off the written pitch, in semitones, at evenly spaced times."""
    note = (np.searchsorted(notes["onset_s"], time_s, side="right") - 1).clip(0)
    since_onset_s = (time_s - notes["onset_s"][note]).clip(0)
    looseness = rng.choice([0, 0.5, 1, 1.5])
    vibrato_depth = rng.choice([0, 0, 0.1, 0.2, 0.4]) * (since_onset_s / 0.3).clip(0, 1)
    vibrato = vibrato_depth * np.sin(rng.uniform(28, 44) * time_s)  # 4.5 to 7 Hz
    scoop = rng.normal(-0.1, 0.25, len(notes))[note] * np.exp(-since_onset_s / 0.05)
    drift = 0.03 * wander(rng, len(time_s), 0.2 / (time_s[1] - time_s[0]))
    mistuning = rng.normal(0, 0.08, len(notes))[note]
    return vibrato + looseness * (mistuning + scoop + drift)


class _Instrument(NamedTuple):
    """An instrument for additive synthesis."""

    bowed: bool
    electronic: bool
    """Whether it is steady and has no body, as an organ or a synthesiser."""
    harmonics: Array
    """Their numbers, from 1."""
    source_db: Array
    """The level of each harmonic."""
    body_db: Array
    """The body's response at `_BODY_HZ`."""
    attack_s: float
    release_s: float
    stiffness: float
    """The strings' coefficient of inharmonicity at middle C."""
    damping: float
    """Nepers lost by a partial at 400 Hz in its first second."""


def invented(rng: Generator, notes: Array, seconds: float, *, bowed: bool) -> Array:
    """Play notes on a random instrument, and return the sound at `RATE`, shaped (samples,)."""
    instrument = _instrument(rng, bowed=bowed)
    clock_s = np.arange(0, seconds + 2, _STEP / RATE)
    bend = np.zeros_like(clock_s)
    if bowed and len(notes) and not instrument.electronic:
        bend = _intonation(rng, notes, clock_s)

    sound = np.zeros(round((seconds + 1) * RATE), np.float32)
    for onset_s, offset_s, pitch, velocity in notes.tolist():
        end_s = min(offset_s + 4 * instrument.release_s, seconds)
        time_s = np.arange(0, end_s - onset_s + 0.01, _STEP / RATE)[:, None]
        ratios = _partial_ratios(instrument, pitch)
        envelopes = _envelopes(rng, instrument, time_s, ratios, pitch, velocity)
        since_release_s = (time_s - offset_s + onset_s).clip(0)
        envelopes *= np.exp(-since_release_s / instrument.release_s)

        first_point = round(onset_s * RATE / _STEP)
        pitch_hz = dsp.midi_to_hz(pitch + bend[first_point : first_point + len(time_s)])
        tone = _additive(rng, pitch_hz, ratios, envelopes)
        if not (bowed or instrument.electronic):
            _add_knock(rng, tone)
        start = round(onset_s * RATE)
        sound[start : start + len(tone)] += tone
    return sound[: round(seconds * RATE)]


def _instrument(rng: Generator, *, bowed: bool) -> _Instrument:
    """Draw a spectrum and a body. Strings that are not bowed are stiff, and decay."""
    count = rng.choice([1, 3, 8, 12, 20, 30], p=[0.03, 0.04, 0.1, 0.13, 0.3, 0.4])
    harmonics = np.arange(1, 1 + count)
    source_db = -rng.uniform(2, 9) * np.log2(harmonics)
    low_and_even = (harmonics % 2 == 0) & (harmonics < 7)
    source_db[low_and_even] -= rng.choice([0, 0, 0, 20])  # as a clarinet's are weak
    electronic = rng.random() < 0.15

    body_db = ripple_db(rng, _BODY_HZ, 4, 0.8) + ripple_db(rng, _BODY_HZ, 3.5, 0.1)
    db_per_octave = rng.uniform(0, 12)
    octaves_below = np.log2(rng.uniform(60, 500) / _BODY_HZ).clip(0)
    octaves_above = np.log2(_BODY_HZ / 2000).clip(0)
    body_db -= db_per_octave * (octaves_below + octaves_above)
    if electronic:
        body_db[:] = 0

    attack_s = 10 ** rng.uniform(-2.2, -1.1) if bowed else 10 ** rng.uniform(-3, -2)
    release_s = 10 ** rng.uniform(-2.2, -1.2)
    stiffness = rng.choice([0, 1, 1]) * 10 ** rng.uniform(-4.3, -3.3)
    damping = 10 ** rng.uniform(-0.2, 0.7)
    return _Instrument(
        bowed,
        electronic,
        harmonics,
        source_db,
        body_db,
        attack_s,
        release_s,
        stiffness=0 if bowed else stiffness,
        damping=0 if bowed else damping,
    )


def _partial_ratios(instrument: _Instrument, pitch: float) -> Array:
    """Return the frequencies of a note's partials over that of the first."""
    # The stiffness doubles every nine semitones, and levels off in the bass.
    stiffness = instrument.stiffness * max(2 ** ((pitch - 60) / 9), 0.35)
    ratios = instrument.harmonics * np.sqrt(1 + stiffness * (instrument.harmonics**2 - 1))
    return ratios[ratios * dsp.midi_to_hz(pitch) < _TOP_HZ]


def _envelopes(
    rng: Generator,
    instrument: _Instrument,
    time_s: Array,
    ratios: Array,
    pitch: float,
    velocity: float,
) -> Array:
    """Draw the amplitudes of a note that is never released, shaped (times, partials).

    `time_s` is a column, and counts from the onset.
    """
    count = len(ratios)
    hz = ratios * dsp.midi_to_hz(pitch)
    body_db = np.interp(hz, _BODY_HZ, instrument.body_db)
    brightness_db = (velocity - 90) / 25 * np.log2(ratios)
    level_db = instrument.source_db[:count] + body_db + brightness_db

    # Each partial is a little off its level, and beats slowly.
    unevenness = 0.0 if instrument.electronic else rng.uniform(0.3, 1)
    if not instrument.bowed:
        unevenness *= 2
    offset_db = rng.normal(0, 2, count)
    beating_db = 1.5 * np.sin(time_s * rng.uniform(1, 15, count) + rng.uniform(0, 7, count))
    level_db = level_db + unevenness * (offset_db + beating_db)

    onset_amplitude = np.linalg.norm(10 ** (level_db[0] / 20))
    amplitude = 10 ** (level_db / 20) / onset_amplitude * (velocity / 100) ** 2
    # Higher partials rise later, and die sooner.
    attack = 1 - np.exp(-time_s / instrument.attack_s / ratios**0.2)
    decay = np.exp(-instrument.damping * time_s**0.8 * (hz / 400) ** 0.4)
    return amplitude * (attack * decay)


def _additive(rng: Generator, pitch_hz: Array, ratios: Array, envelopes: Array) -> Array:
    """Add up partials with random phases. Pitch and envelopes have a point each `_STEP` samples."""
    phase = np.cumsum(np.repeat(pitch_hz, _STEP) * 2 * np.pi / RATE).astype(np.float32)
    first_phases = rng.uniform(0, 7, len(ratios)).astype(np.float32)
    waves = np.sin(np.outer(phase, ratios.astype(np.float32)) + first_phases)

    # Each step fades from the mix at its first point to the mix at the next.
    steps = waves.reshape(len(pitch_hz), _STEP, len(ratios))[:-1]
    amplitudes = envelopes.astype(np.float32)[:, :, None]
    ramp = np.arange(_STEP, dtype=np.float32)[:, None] / _STEP
    fading_out = (steps @ amplitudes[:-1]) * (1 - ramp)
    fading_in = (steps @ amplitudes[1:]) * ramp
    return (fading_out + fading_in).ravel()


def _add_knock(rng: Generator, tone: Array) -> None:
    """Add the thud of a hammer or a pick to the start of a tone, in place."""
    attack = tone[:_KNOCK_SAMPLES]
    brown = np.cumsum(rng.standard_normal(len(attack)))
    knock = brown * np.exp(-np.arange(len(attack)) / 150)
    attack += at_unit_level(knock) * attack.std() * rng.uniform(0, 0.4)

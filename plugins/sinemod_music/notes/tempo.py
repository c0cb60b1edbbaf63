"""The steady beat that a recording's onsets keep, if there is one."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from sinemod import Notes, dsp
from sinemod.dsp import Array

Tempo = Annotated[float, Field(ge=20, le=400)] | Literal["auto"] | None

_HOP_S = 0.005  # to which onsets are rounded
_SOUGHT_BPM = (50.0, 200.0)  # two octaves, so that any tempo has a multiple here
# Of a tempo and its double, listeners tap the one nearer to this. The preference is a Gaussian.
_USUAL_BPM = 110.0
_USUAL_OCTAVES = 0.8
_DIVISIONS = (1, 2, 3, 4)  # onsets fall on beats, and on their halves, thirds and quarters
_PADDING = 16  # makes the bins so fine that the beat slips little over the recording
# Random onsets reach a resultant length of this over the root of their number, at some tempo. A
# steady beat must pass that, within these limits, and have this many onsets.
_CHANCE = 2.5
_NEEDED_RESULTANT = (0.4, 0.95)
_FEWEST_ONSETS = 4

_JITTER_S = 0.02  # the standard deviation of a played onset
_FIRST_NOTE_BONUS = 1.2  # for a phase that puts the first note on a beat
_AT_THE_START_S = 0.035  # a beat this near to the recording's start is taken to be there


def on_the_beat(notes: Notes, tempo_bpm: Tempo) -> Notes:
    """Give the notes this tempo, or for `auto` their own, and the phase of its beats."""
    if tempo_bpm is None:
        return notes
    # Long notes, up to a second, and loud ones count for more.
    weight = np.minimum(notes.offset_s - notes.onset_s, 1) ** 0.5 * notes.velocity
    bpm = _measured_bpm(notes.onset_s, weight) if tempo_bpm == "auto" else tempo_bpm
    beat_s = _first_beat_s(notes.onset_s, weight, 60 / bpm) if bpm else 0.0
    return replace(notes, tempo_bpm=bpm, beat_s=beat_s)


def _measured_bpm(onset_s: Array, weight: Array) -> float:
    """Find the tempo by harmonic summation over the onsets' spectrum, or 0 if none is steady."""
    if not len(onset_s):
        return 0.0
    frame = np.rint((onset_s - onset_s.min()) / _HOP_S).astype(int)
    pulses = np.bincount(frame, weight / weight.sum())
    # A further minute keeps the bins within 1 bpm for a short recording.
    size = dsp.fast_size(_PADDING * len(pulses) + 60 / _HOP_S)
    # The pulses add up to 1, so this is 1 at a rate where all the onsets have the same phase.
    resultant = np.abs(np.fft.rfft(pulses, size))
    bpm = 60 * np.fft.rfftfreq(size, _HOP_S)

    first, stop = np.searchsorted(bpm, _SOUGHT_BPM)
    bins = np.arange(first, stop)
    by_division = resultant[np.outer(_DIVISIONS, bins)]
    beats, halves, thirds, quarters = by_division
    preference = np.exp(-0.5 * (np.log2(bpm[bins] / _USUAL_BPM) / _USUAL_OCTAVES) ** 2)
    best = np.argmax((beats + halves + np.maximum(thirds, quarters)) * preference)

    onsets = np.count_nonzero(pulses)
    needed = np.clip(_CHANCE / onsets**0.5, *_NEEDED_RESULTANT)
    is_steady = onsets >= _FEWEST_ONSETS and by_division[:, best].max() > needed
    return float(bpm[bins[best]]) if is_steady else 0.0


def _first_beat_s(onset_s: Array, weight: Array, period_s: float) -> float:
    """Find when the first beat falls: at the phase that most onsets have.

    Of phases that are about equally common, the first onset's wins.
    """
    phases_s = np.arange(0, period_s, _HOP_S)

    def distance_s(time_s: Array) -> Array:
        """Return how far each time is from a beat of each phase, shaped (times, phases)."""
        return np.abs((time_s[:, None] - phases_s + period_s / 2) % period_s - period_s / 2)

    onset_phase = (onset_s % period_s / _HOP_S).astype(int)
    votes = np.bincount(onset_phase, weight, len(phases_s))[: len(phases_s)]
    fit = votes @ np.exp(-0.5 * (distance_s(phases_s) / _JITTER_S) ** 2)
    starts_on_beat = (distance_s(onset_s[:1]) < 2 * _JITTER_S).any(axis=0)
    bonus = np.where(starts_on_beat, _FIRST_NOTE_BONUS, 1)
    beat_s = phases_s[np.argmax(fit * bonus)]
    return float(beat_s) if _AT_THE_START_S < beat_s < period_s - _AT_THE_START_S else 0.0

"""The steady beat that a recording's onsets keep, if there is one."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from sinemod import Notes, dsp
from sinemod.dsp import Array

Tempo = Annotated[float, Field(ge=20, le=400)] | Literal["auto"] | None

_SOUGHT_BPM = (50.0, 200.0)  # two octaves, so that any tempo has a multiple here
# Of a tempo and its double, listeners tap the one nearer to this.
_USUAL_BPM = 110.0
_USUAL_OCTAVES = 0.8
_DIVISIONS = (1, 2, 3, 4)  # onsets fall on beats, and on their halves, thirds and quarters
_HOP_S = 0.005  # to which onsets are rounded
_JITTER_S = 0.02  # of a played onset
# Over the root of their number: random onsets reach this resultant length at some tempo.
_CHANCE = 2.5


def on_the_beat(notes: Notes, tempo_bpm: Tempo) -> Notes:
    """Give the notes this tempo, or for `auto` their own, and the phase of its beats."""
    if tempo_bpm is None:
        return notes
    weight = np.minimum(notes.offset_s - notes.onset_s, 1) ** 0.5 * notes.velocity
    bpm = _own_bpm(notes.onset_s, weight) if tempo_bpm == "auto" else tempo_bpm
    return replace(
        notes, tempo_bpm=bpm, beat_s=_first_beat_s(notes.onset_s, weight, 60 / bpm) if bpm else 0.0
    )


def _own_bpm(onset_s: Array, weight: Array) -> float:
    """Find the tempo by harmonic summation over the spectrum of the onsets. It is 0 if they keep no steady beat."""
    if not len(onset_s):
        return 0.0
    pulses = np.bincount(
        np.rint((onset_s - onset_s.min()) / _HOP_S).astype(int), weight / weight.sum()
    )
    # Padded, so that the beat slips little over the recording.
    size = dsp.fast_size(16 * len(pulses) + 60 / _HOP_S)
    agreement = np.abs(np.fft.rfft(pulses, size))
    bpm = 60 * np.fft.rfftfreq(size, _HOP_S)
    bins = np.arange(*np.searchsorted(bpm, _SOUGHT_BPM))
    divisions = agreement[np.outer(_DIVISIONS, bins)]
    liked = np.exp(-0.5 * (np.log2(bpm[bins] / _USUAL_BPM) / _USUAL_OCTAVES) ** 2)
    best = np.argmax((divisions[0] + divisions[1] + divisions[2:].max(axis=0)) * liked)
    onsets = np.count_nonzero(pulses)
    needed = np.clip(_CHANCE / onsets**0.5, 0.4, 0.95)
    return float(bpm[bins[best]]) if divisions[:, best].max() > needed and onsets >= 4 else 0.0


def _first_beat_s(onset_s: Array, weight: Array, period_s: float) -> float:
    """Find the phase that most onsets have. Of equals, it is that of the first."""
    trials_s = np.arange(0, period_s, _HOP_S)

    def apart_s(time_s: Array) -> Array:
        return np.abs((time_s[:, None] - trials_s + period_s / 2) % period_s - period_s / 2)

    votes = np.bincount((onset_s % period_s / _HOP_S).astype(int), weight, len(trials_s))[
        : len(trials_s)
    ]
    fit = votes @ np.exp(-0.5 * (apart_s(trials_s) / _JITTER_S) ** 2)
    starts_on_beat = (apart_s(onset_s[:1]) < 2 * _JITTER_S).any(axis=0)
    beat_s = trials_s[np.argmax(fit * (1 + 0.2 * starts_on_beat))]
    # A beat near the start is taken to be there.
    return float(beat_s) if 0.035 < beat_s < period_s - 0.035 else 0.0

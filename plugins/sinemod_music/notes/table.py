"""From a table of measured notes to `Notes`, and between those and CSV."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sinemod import InputError, Notes, read_table
from sinemod.dsp import Array

_SURE_TUNING = 0.5  # how closely the notes must cluster for their own tuning to be used in place of A440
LONGEST_S = 24 * 3600
"""Of a score or a guide."""


def as_notes(rows: Array) -> Notes:
    """From rows of onset, offset, exact pitch and amplitude. Pitches are named in the recording's own tuning."""
    onset_s, offset_s, exact, amplitude = rows[np.lexsort((rows[:, 2], rows[:, 0])), :4].T
    places = np.exp(2j * np.pi * exact) @ (offset_s - onset_s) / (np.sum(offset_s - onset_s) + 1e-9)
    tuning = np.angle(places) / (2 * np.pi) if abs(places) > _SURE_TUNING else 0.0
    pitch = np.rint(exact - tuning).clip(0, 127).astype(int)
    # Synthesisers make amplitude the square of velocity. The loud notes get about 100.
    loud = np.quantile(amplitude, 0.9) if len(amplitude) else 1.0
    velocity = np.rint(100 * np.sqrt(amplitude / loud)).clip(1, 127).astype(int)
    return Notes(onset_s, offset_s, pitch, velocity, np.ones(len(pitch), int), 100 * (exact - pitch))


def write_notes(pieces: Sequence[Notes], path: Path) -> None:
    (notes,) = pieces
    table = np.c_[notes.onset_s, notes.offset_s, notes.midi_pitch, notes.velocity]
    np.savetxt(path, table, "%.4f,%.4f,%d,%d", header="onset_s,offset_s,midi_pitch,velocity", comments="")


def read_notes(path: Path) -> Notes:
    table = read_table(path, ("onset_s", "offset_s", "midi_pitch"), rising=False)
    onset_s, offset_s, exact = table[np.argsort(table[:, 0], kind="stable")].T
    if (wrong := (offset_s < onset_s) | (onset_s < -1) | (offset_s > LONGEST_S) | (exact < 0) | (exact > 127)).any():
        raise InputError(f"{path}: the note at {onset_s[wrong][0]:g} s needs a later end, and a pitch from 0 to 127")
    return plain_notes(onset_s, offset_s, exact)


def plain_notes(onset_s: Array, offset_s: Array, exact: Array) -> Notes:
    """Of one source and equally loud, from MIDI pitches that may have fractions."""
    ones, pitch = np.ones(len(exact), int), np.rint(exact).astype(int)
    return Notes(onset_s, offset_s, pitch, 100 * ones, ones, 100 * (exact - pitch))

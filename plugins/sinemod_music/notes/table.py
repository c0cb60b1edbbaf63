"""From a table of measured notes to `Notes`, and from those to CSV."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sinemod import Notes
from sinemod.dsp import Array

_SURE_TUNING = 0.5  # how closely the notes must cluster for their own tuning to be used in place of A440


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

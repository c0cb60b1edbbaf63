"""From a table of measured notes to `Notes`, and between those and CSV."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from sinemod import InputError, Notes, dsp, read_table
from sinemod.dsp import Array

LONGEST_HOURS = 24
LONGEST_S = LONGEST_HOURS * 3600
"""Of a score or a guide."""
_HIGHEST = 127  # MIDI pitch or velocity
_LOUD_VELOCITY = 100

Tuning = Annotated[float, Field(ge=-1200, le=1200)] | None


def as_notes(rows: Array, tuning_cents: float | None = None) -> Notes:
    """Make notes from rows of onset, offset, exact pitch and amplitude, named in the recording's own tuning.

    That is known only but for whole semitones, so it is taken to be the one that is nearest to
    `tuning_cents`.
    """
    onset_s, _, exact, _ = rows.T
    onset_s, offset_s, exact, amplitude = rows[np.lexsort((exact, onset_s))].T
    places = (
        np.exp(2j * np.pi * exact)
        @ (offset_s - onset_s)
        / (np.sum(offset_s - onset_s) + dsp.SILENT)
    )
    tuning = (tuning_cents or 0) / 100
    is_sure = abs(places) > 0.5
    if is_sure:
        tuning += (np.angle(places) / (2 * np.pi) - tuning + 0.5) % 1 - 0.5
    pitch = np.rint(exact - tuning).clip(0, _HIGHEST).astype(int)
    # Synthesisers make amplitude the square of velocity.
    loud = np.quantile(amplitude, 0.9) if len(amplitude) else 1.0
    velocity = np.rint(_LOUD_VELOCITY * np.sqrt(amplitude / loud)).clip(1, _HIGHEST).astype(int)
    columns = onset_s, offset_s, pitch, velocity, np.ones(len(pitch), int), 100 * (exact - pitch)
    return Notes(*columns, tuning_cents=float(100 * tuning) if is_sure else tuning_cents)


def write_notes(pieces: Sequence[Notes], path: Path) -> None:
    (notes,) = pieces
    table = np.c_[notes.onset_s, notes.offset_s, notes.midi_pitch, notes.velocity]
    np.savetxt(
        path, table, "%.4f,%.4f,%d,%d", header="onset_s,offset_s,midi_pitch,velocity", comments=""
    )


def read_notes(path: Path) -> Notes:
    onset_s, *_ = columns = read_table(path, ("onset_s", "offset_s", "midi_pitch"), rising=False).T
    onset_s, offset_s, exact = columns[:, np.argsort(onset_s, kind="stable")]
    wrong = (
        (offset_s < onset_s)
        | (onset_s < -1)
        | (offset_s > LONGEST_S)
        | (exact < 0)
        | (exact > _HIGHEST)
    )
    if wrong.any():
        raise InputError(
            f"{path}: the note at {onset_s[wrong][0]:g} s needs a later end, "
            "and a pitch from 0 to 127"
        )
    return plain_notes(onset_s, offset_s, exact)


def plain_notes(onset_s: Array, offset_s: Array, exact: Array) -> Notes:
    """Make equally loud notes of one source, from MIDI pitches that may have fractions."""
    ones = np.ones(len(exact), int)
    pitch = np.rint(exact).astype(int)
    return Notes(onset_s, offset_s, pitch, _LOUD_VELOCITY * ones, ones, 100 * (exact - pitch))

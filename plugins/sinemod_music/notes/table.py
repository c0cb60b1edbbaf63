"""From a table of measured notes to `Notes`, and between those and CSV."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from sinemod import InputError, Notes, dsp, read_table
from sinemod.dsp import Array
from sinemod_music.limits import HIGHEST_KEY, LONGEST_S

_HIGHEST_VELOCITY = 127
# The note at this quantile of amplitude gets this velocity.
_LOUD_QUANTILE = 0.9
_LOUD_VELOCITY = 100
# The notes keep to one tuning if their circular mean is this long. Notes all in tune give 1.
_SURE_RESULTANT = 0.5

Tuning = Annotated[float, Field(ge=-1200, le=1200)] | None


def as_notes(rows: Array, tuning_cents: float | None = None) -> Notes:
    """Make notes from rows of onset and offset in seconds, exact MIDI pitch and amplitude.

    The notes are named in the recording's own tuning. They show it only up to whole semitones, so
    it is taken to be the one that is nearest to `tuning_cents`.
    """
    onset_s, _, exact, _ = rows.T
    onset_s, offset_s, exact, amplitude = rows[np.lexsort((exact, onset_s))].T

    # A circular mean by duration, in which a semitone is one turn.
    duration_s = offset_s - onset_s
    resultant = np.exp(2j * np.pi * exact) @ duration_s / (np.sum(duration_s) + dsp.SILENT)
    tuning = (tuning_cents or 0) / 100
    if abs(resultant) > _SURE_RESULTANT:
        measured = np.angle(resultant) / (2 * np.pi)
        tuning += (measured - tuning + 0.5) % 1 - 0.5
        tuning_cents = float(100 * tuning)

    pitch = np.rint(exact - tuning).clip(0, HIGHEST_KEY).astype(int)
    return Notes(
        onset_s,
        offset_s,
        midi_pitch=pitch,
        velocity=_velocities(amplitude),
        source=np.ones(len(pitch), int),
        cents=100 * (exact - pitch),
        tuning_cents=tuning_cents,
    )


def _velocities(amplitude: Array) -> Array:
    """Convert the notes' amplitudes to MIDI velocities, relative to the loud notes."""
    loud = np.quantile(amplitude, _LOUD_QUANTILE) if len(amplitude) else 1.0
    # Synthesisers make amplitude the square of velocity.
    velocity = _LOUD_VELOCITY * np.sqrt(amplitude / loud)
    return np.rint(velocity).clip(1, _HIGHEST_VELOCITY).astype(int)


def plain_notes(onset_s: Array, offset_s: Array, exact: Array) -> Notes:
    """Make equally loud notes of one source, from MIDI pitches that may have fractions."""
    pitch = np.rint(exact).astype(int)
    return Notes(
        onset_s,
        offset_s,
        midi_pitch=pitch,
        velocity=np.full(len(pitch), _LOUD_VELOCITY),
        source=np.ones(len(pitch), int),
        cents=100 * (exact - pitch),
    )


def write_notes(pieces: Sequence[Notes], path: Path) -> None:
    """Write notes as CSV, with a row for each."""
    (notes,) = pieces
    table = np.c_[notes.onset_s, notes.offset_s, notes.midi_pitch, notes.velocity]
    header = "onset_s,offset_s,midi_pitch,velocity"
    np.savetxt(path, table, "%.4f,%.4f,%d,%d", header=header, comments="")


def read_notes(path: Path) -> Notes:
    """Read a table of onsets, offsets and MIDI pitches, whose rows may be in any order."""
    rows = read_table(path, ("onset_s", "offset_s", "midi_pitch"), rising=False)
    onset_s, offset_s, exact = rows[np.argsort(rows[:, 0], kind="stable")].T
    wrong_time = (offset_s < onset_s) | (onset_s < -1) | (offset_s > LONGEST_S)
    wrong_pitch = (exact < 0) | (exact > HIGHEST_KEY)
    wrong = wrong_time | wrong_pitch
    if wrong.any():
        raise InputError(
            f"{path}: the note at {onset_s[wrong][0]:g} s needs a later end, "
            "and a pitch from 0 to 127"
        )
    return plain_notes(onset_s, offset_s, exact)

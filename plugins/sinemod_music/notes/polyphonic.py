"""The stages that find all the notes of a recording, and that put them in tune."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from typing import Annotated

import numpy as np
from pydantic import Field

from sinemod import Notes, Peaks, Span, stage, survey
from sinemod.dsp import Array
from sinemod_music.notes.events import note_events
from sinemod_music.notes.table import Tuning, as_notes
from sinemod_music.notes.tempo import Tempo, on_the_beat

_CONTEXT_S = 1.0  # the model's reach
_SAME_ONSET_S = 0.06  # by which two blocks may place an onset at their join differently


@dataclass
class _Note:
    onset_s: float
    offset_s: float
    pitch: float
    amplitude: float


def _combine(
    blocks: Sequence[Array],
    *,
    range_db: Annotated[float, Field(gt=0, le=120)] = 40.0,
    tempo_bpm: Tempo = None,
    tuning_cents: Tuning = None,
) -> Notes:
    """Join the notes that run on from one block into the next."""
    found: list[_Note] = []
    unfinished: list[_Note] = []
    for block in blocks:
        before = unfinished
        unfinished = []
        for onset_s, offset_s, pitch, amplitude, began_earlier, runs_on in block:
            near = (
                note for note in before if began_earlier or onset_s - note.onset_s < _SAME_ONSET_S
            )
            if (
                note := next((note for note in near if abs(note.pitch - pitch) < 0.5), None)
            ) is None:
                found.append(note := _Note(onset_s, offset_s, pitch, amplitude))
            note.offset_s = offset_s
            note.amplitude = max(note.amplitude, amplitude)
            if runs_on:
                unfinished.append(note)
    least = (
        np.quantile([note.amplitude for note in found], 0.95) * 10 ** (-range_db / 20)
        if found
        else 0
    )
    rows = [
        astuple(note)
        for note in found
        if note.amplitude > least and note.offset_s - note.onset_s > 0.03
    ]
    return on_the_beat(as_notes(np.reshape(rows, (-1, 4)), tuning_cents), tempo_bpm)


@survey(_combine, context_s=_CONTEXT_S)
def notes(
    peaks: Peaks, span: Span, *, polyphony: Annotated[int, Field(ge=1, le=16)] | None = None
) -> Array:
    """Find every note, however many sound at once.

    A trained model weighs the partials on each pitch's harmonics, in the recording's own tuning. It
    passes over drums. Give it `Partials`: their tracks show where each begins and ends, and hold it
    in one place through a vibrato.

    Args:
        polyphony: How many notes usually sound at once, if that is known.
        range_db: Notes this far below the recording's loud ones are left out.
        tempo_bpm: The tempo of a MIDI file's grid, or `auto` for the notes' own. No note moves.
        tuning_cents: Roughly how far above A440 the recording is tuned, if that may be more than a
            quarter tone.
    """
    start_s = span.start / span.rate
    stop_s = span.stop / span.rate
    onset_s, offset_s, pitch, amplitude = note_events(peaks.with_slopes(), polyphony).T
    times_s = np.c_[onset_s, offset_s].clip(start_s, stop_s)
    rows = np.c_[times_s, pitch, amplitude, onset_s < start_s, offset_s > stop_s]
    return rows[(offset_s > start_s) & (onset_s < stop_s)]


class HeardNotes(Notes):
    """Notes that are evidence for a later step, and so make no finding."""

    def describe(self) -> str:
        return ""


def _as_evidence(blocks: Sequence[Array]) -> HeardNotes:
    return HeardNotes(**vars(_combine(blocks)))


@survey(_as_evidence, context_s=_CONTEXT_S)
def heard_notes(peaks: Peaks, span: Span) -> Array:
    """Find notes as `notes` does, for `solo_notes` to check its own against."""
    return notes(peaks, span)


@stage
def temper(notes: Notes, *, keep_cents: bool = False) -> Notes:
    """Put every note exactly on its key, so that a MIDI file needs no pitch bends.

    Args:
        keep_cents: Leave the notes as they sounded. MIDI then bends each.
    """
    return notes if keep_cents else replace(notes, cents=np.zeros(len(notes)))

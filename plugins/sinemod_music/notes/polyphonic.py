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
_SAME_KEY_SEMITONES = 0.5
_LOUD_QUANTILE = 0.95  # of the notes' amplitudes, from which `range_db` is counted
_SHORTEST_S = 0.03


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
    """Make the recording's notes from the blocks' rows, less the faint and the very short ones."""
    joined = _joined_across_blocks(blocks)
    loud = np.quantile([note.amplitude for note in joined], _LOUD_QUANTILE) if joined else 0
    least_amplitude = loud * 10 ** (-range_db / 20)
    rows = [
        astuple(note)
        for note in joined
        if note.amplitude > least_amplitude and note.offset_s - note.onset_s > _SHORTEST_S
    ]
    return on_the_beat(as_notes(np.reshape(rows, (-1, 4)), tuning_cents), tempo_bpm)


def _joined_across_blocks(blocks: Sequence[Array]) -> list[_Note]:
    """List the notes of all blocks, with each that runs on into the next block joined up."""
    joined: list[_Note] = []
    unfinished: list[_Note] = []
    for block in blocks:
        from_last_block = unfinished
        unfinished = []
        for onset_s, offset_s, pitch, amplitude, began_earlier, runs_on in block:
            piece = _Note(onset_s, offset_s, pitch, amplitude)
            note = _note_continued_by(piece, from_last_block, began_earlier=began_earlier)
            if note is None:
                note = piece
                joined.append(note)
            else:
                note.offset_s = piece.offset_s
                note.amplitude = max(note.amplitude, piece.amplitude)
            if runs_on:
                unfinished.append(note)
    return joined


def _note_continued_by(
    piece: _Note, unfinished: Sequence[_Note], *, began_earlier: bool
) -> _Note | None:
    """Find the unfinished note of which this piece is the next part, if there is one."""
    for note in unfinished:
        is_same_stroke = began_earlier or piece.onset_s - note.onset_s < _SAME_ONSET_S
        if is_same_stroke and abs(note.pitch - piece.pitch) < _SAME_KEY_SEMITONES:
            return note
    return None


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
    in_span = (offset_s > start_s) & (onset_s < stop_s)
    began_earlier = onset_s < start_s
    runs_on = offset_s > stop_s
    times_s = np.c_[onset_s, offset_s].clip(start_s, stop_s)
    return np.c_[times_s, pitch, amplitude, began_earlier, runs_on][in_span]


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

"""Sorts notes into voices that keep their identity through the whole recording."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field, FilePath

from sinemod import InputError, Notes, Peaks, Span, dsp, stage, survey
from sinemod.dsp import Array
from sinemod_music.midi.reading import is_midi, read_midi
from sinemod_music.notes.streaming import stream
from sinemod_music.notes.table import as_notes, read_notes

_HARMONICS = 8  # whose levels are a note's timbre
_HEARD_S = 1.0  # of each note, which is enough to tell its timbre

Sources = Annotated[int, Field(ge=1, le=16)]


@stage
def score(*, file: FilePath | None = None) -> Notes:
    """Read notes from a MIDI file that is aligned with the recording. Each track that has notes is a source.

    Args:
        file: A table of notes is one source. Without one the result is empty, and guides nothing.
    """
    if file is None:
        return as_notes(np.zeros((0, 4)))
    path = Path(file)
    if not len(notes := read_midi(path).notes if is_midi(path) else read_notes(path)):
        raise InputError(f"{file}: the score has no notes")
    return notes


def _combine(
    features: Sequence[Array],
    notes: Notes,
    span: Span,
    score: Notes | None = None,
    *,
    sources: Sources = 4,
) -> Notes:
    if score:
        if score.source.max() > sources:
            raise InputError(
                f"the score has {score.source.max()} tracks with notes; set sources to that"
            )
        if score.onset_s[0] > span.length / span.rate:
            raise InputError(
                f"the score begins at {score.onset_s[0]:g} s, after the recording ends"
            )
        return score
    table = np.concatenate(features)
    return replace(notes, source=stream(notes, table[:, :-1], table[:, -1], sources) + 1)


@survey(_combine, context_s=_HEARD_S)
def voices(peaks: Peaks, notes: Notes, span: Span) -> Array:
    """Give each note to one of several voices, by pitch, timbre and stereo position. Voice 1 is the highest.

    With a `score`, its notes and tracks are used instead.

    Args:
        sources: How many voices there are. Each plays one note at a time.
    """
    stop_s = span.stop / span.rate if span.stop < span.length else np.inf
    own = notes.take(np.arange(*np.searchsorted(notes.onset_s, (span.start / span.rate, stop_s))))
    time_s = peaks.time_s
    power = dsp.power(peaks.phasor)
    across = power @ np.linspace(-1, 1, power.shape[1]) * (power.shape[1] > 1)
    power = power.sum(axis=1)
    features = np.zeros((len(own), _HARMONICS + 1))
    for row, onset_s, offset_s, hz in zip(
        features, own.onset_s, own.offset_s, own.frequency_hz, strict=True
    ):
        rows = slice(*np.searchsorted(time_s, (onset_s, min(offset_s, onset_s + _HEARD_S))))
        number, miss = dsp.nearest_harmonic(peaks.frequency_hz[rows], hz)
        number, near = number.astype(int), (np.abs(miss) < 1) & (number <= _HARMONICS)
        heard, lean = (
            np.bincount(number[near] - 1, values[rows][near], _HARMONICS)
            for values in (power, across)
        )
        level = np.log(heard + 1e-4 * heard.max() + dsp.SILENT) / 2  # over a range of 40 dB
        row[:-1] = level - level.mean()
        row[-1] = np.median((lean / (heard + dsp.SILENT))[heard >= 0.003 * heard.max()])
    return features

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
# Relative to the power of a note's strongest harmonic: the floor under the others' (-40 dB), and
# the least that a harmonic needs to count towards the note's position (-25 dB).
_TIMBRE_FLOOR = 1e-4
_POSITION_FLOOR = 0.003

Sources = Annotated[int, Field(ge=1, le=16)]


@stage
def score(*, file: FilePath | None = None) -> Notes:
    """Read notes from a MIDI file that is aligned with the recording.

    Each track that has notes is a source.

    Args:
        file: A table of notes is one source. Without one the result is empty, and guides nothing.
    """
    if file is None:
        return as_notes(np.zeros((0, 4)))
    path = Path(file)
    notes = read_midi(path).notes if is_midi(path) else read_notes(path)
    if not len(notes):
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
    """Give each note a source, by the blocks' rows of timbre and position, or take the score's."""
    if score:
        _check_score(score, sources, span.length / span.rate)
        return score
    table = np.concatenate(features)
    voice = stream(notes, timbre=table[:, :-1], position=table[:, -1], sources=sources)
    return replace(notes, source=voice + 1)


def _check_score(score: Notes, sources: int, duration_s: float) -> None:
    """Refuse a score that has too many tracks, or that begins after the recording."""
    tracks = score.source.max()
    if tracks > sources:
        raise InputError(f"the score has {tracks} tracks with notes; set sources to that")
    if score.onset_s[0] > duration_s:
        raise InputError(f"the score begins at {score.onset_s[0]:g} s, after the recording ends")


@survey(_combine, context_s=_HEARD_S)
def voices(peaks: Peaks, notes: Notes, span: Span) -> Array:
    """Give each note to one of several voices, by pitch, timbre and stereo position.

    Voice 1 is the highest. With a `score`, its notes and tracks are used instead.

    Args:
        sources: How many voices there are. Each plays one note at a time.
    """
    # Each note is measured in the block where it begins, or else in the last.
    start_s = span.start / span.rate
    stop_s = span.stop / span.rate if span.stop < span.length else np.inf
    first, stop = np.searchsorted(notes.onset_s, (start_s, stop_s))
    return _timbre_and_position(peaks, notes.take(np.arange(first, stop)))


def _timbre_and_position(peaks: Peaks, notes: Notes) -> Array:
    """Make a row for each note: the levels of its harmonics, and last its stereo position.

    The levels are in nepers about their mean. The position runs from -1 (left) to 1 (right).
    """
    time_s = peaks.time_s
    channel_power = dsp.power(peaks.phasor)
    channels = channel_power.shape[1]
    channel_positions = np.linspace(-1, 1, channels) if channels > 1 else np.zeros(1)
    peak_power = channel_power.sum(axis=1)
    peak_moment = channel_power @ channel_positions  # the power times the position

    features = np.zeros((len(notes), _HARMONICS + 1))
    until_s = np.minimum(notes.offset_s, notes.onset_s + _HEARD_S)
    for note, hz in enumerate(notes.frequency_hz):
        first, stop = np.searchsorted(time_s, (notes.onset_s[note], until_s[note]))
        number, miss = dsp.nearest_harmonic(peaks.frequency_hz[first:stop], hz)
        is_harmonic = (np.abs(miss) < 1) & (number <= _HARMONICS)
        harmonic = number[is_harmonic].astype(int) - 1
        power = np.bincount(harmonic, peak_power[first:stop][is_harmonic], _HARMONICS)
        moment = np.bincount(harmonic, peak_moment[first:stop][is_harmonic], _HARMONICS)

        level = np.log(power + _TIMBRE_FLOOR * power.max() + dsp.SILENT) / 2
        position = moment / (power + dsp.SILENT)
        features[note, :-1] = level - level.mean()
        features[note, -1] = np.median(position[power >= _POSITION_FLOOR * power.max()])
    return features

"""Finds the pieces on a side, by the gaps between them.

A rest is as silent as a gap, but it is short, and after it the same chords come again.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from sinemod import Audio, Frames, Span, Tracks, dsp, survey
from sinemod.dsp import Array
from sinemod_finish.bands import Levels, Votes, membership, mono
from sinemod_finish.blank import BlankTape, Spectra
from sinemod_finish.silences import Silences

_SEMITONE_EDGES_HZ = dsp.midi_to_hz(np.arange(45, 106) - 0.5)  # A2 to A7
_NOTE_WINDOW_S = 0.3
_COMPARED_S = 40.0  # of the sound on either side of a silence
# The longer a silence, the more recurrence it takes to make it a rest. One that is longer than the
# last of these is never a rest.
_REST_LENGTHS_S = (2.5, 4.5)
_REST_RECURRENCES = (0.68, 0.8)
_SPEECH_GAP_S = 12.0  # a shorter silence within speech is only a pause
# A track keeps this much blank tape before its sound, and this much after it.
_BEFORE_S = 0.3
_AFTER_S = 2.0
_LONG_BLANK_S = 30.0  # parts any two sounds, however brief they are


class _Evidence(NamedTuple):
    """What one block shows of the gaps."""

    levels: Levels
    spectra: Spectra
    note_s: Array
    notes: Array
    """The power in each semitone at the times `note_s`, shaped (times, semitones)."""


class _Stretch(NamedTuple):
    start_s: float
    end_s: float

    def among(self, time_s: Array) -> slice:
        """Return where the stretch lies among some sorted times."""
        return slice(*np.searchsorted(time_s, self))


def _combine(
    blocks: Sequence[_Evidence],
    span: Span,
    *,
    gap_s: Annotated[float, Field(ge=0.5)] = 1.7,
    shortest_s: Annotated[float, Field(ge=1)] = 15.0,
) -> Tracks:
    """Decide where to cut the side, and then what to leave out."""
    duration_s = span.length / span.rate
    if duration_s < 1 + gap_s:
        return Tracks(((0, duration_s),))
    blocks = list(blocks)
    pieces, rests_s = _pieces(blocks, gap_s)
    pieces = _join_short_pieces(pieces, shortest_s)
    blank_s = BlankTape(Spectra.joined([block.spectra for block in blocks]), duration_s).blank_s
    spans_s = _tracks_around(pieces, blank_s, duration_s)
    lengths_s = np.diff(spans_s).ravel()
    strays = np.flatnonzero(lengths_s < min(shortest_s, lengths_s.max()))
    return Tracks(
        spans_s=tuple((start_s, end_s) for start_s, end_s in spans_s.tolist()),
        rests_s=tuple(rests_s),
        strays=tuple(strays.tolist()),
    )


@survey(_combine, context_s=_NOTE_WINDOW_S)
def find_tracks(audio: Audio, span: Span) -> _Evidence:
    """Find the pieces between the gaps, and leave out nothing but blank tape.

    `--tracks auto` uses this.

    Args:
        gap_s: The shortest silence that may part two pieces.
        shortest_s: A shorter piece is joined to its nearer neighbour, unless half a minute of blank
            tape parts them.
    """
    top_hz = _SEMITONE_EDGES_HZ[-1]
    frames = Frames.of(mono(audio), window_s=_NOTE_WINDOW_S, overlap=2, max_hz=top_hz)
    centres = frames.time_s * span.rate
    in_span = (span.start <= centres) & (centres < span.stop)
    semitones = membership(frames.frequency_hz, _SEMITONE_EDGES_HZ)
    notes = dsp.power(frames.values[in_span, 0]) @ semitones
    note_s = frames.time_s[in_span]
    return _Evidence(Levels.of(audio, span), Spectra.of(audio, span), note_s, notes)


def _pieces(blocks: Sequence[_Evidence], gap_s: float) -> tuple[list[_Stretch], list[float]]:
    """Return each piece's louder sound, and the times of the silences that are only rests."""
    levels = Levels.joined([block.levels for block in blocks])
    note_s = np.concatenate([block.note_s for block in blocks])
    notes = np.concatenate([block.notes for block in blocks])
    votes = Votes.of(levels)
    passages = _passages(Silences(levels), gap_s)

    pieces = passages[:1]
    rests_s = []
    for earlier, later in pairwise(passages):
        silence_s = later.start_s - earlier.end_s
        before = _Stretch(max(earlier.end_s - _COMPARED_S, earlier.start_s), earlier.end_s)
        after = _Stretch(later.start_s, min(later.start_s + _COMPARED_S, later.end_s))
        if all(votes.is_speech(side.among(levels.time_s)) for side in (before, after)):
            is_gap = silence_s >= _SPEECH_GAP_S
        else:
            recurrence = _recurrence(notes[before.among(note_s)], notes[after.among(note_s)])
            is_gap = not _is_rest(silence_s, recurrence)
            if not is_gap:
                rests_s.append(earlier.end_s)
        if is_gap:
            pieces.append(later)
        else:
            pieces[-1] = _Stretch(pieces[-1].start_s, later.end_s)
    return pieces, rests_s


def _passages(silences: Silences, gap_s: float) -> list[_Stretch]:
    """Join the sounds, except across a silence of `gap_s` or more that no applause follows."""
    sounds = [_Stretch(start_s, end_s) for start_s, end_s in silences.sounds_s().tolist()]
    passages = sounds[:1]
    for earlier, later in pairwise(sounds):
        is_long = later.start_s - earlier.end_s >= gap_s
        # Applause is judged once it has swelled, and belongs to the piece before it.
        if is_long and not silences.is_applause(later.start_s + 0.5, later.start_s + 3):
            passages.append(later)
        else:
            passages[-1] = _Stretch(passages[-1].start_s, later.end_s)
    return passages


def _is_rest(silence_s: float, recurrence: float) -> bool:
    """Tell whether a silence in music is a rest, by its length and by how the chords recur."""
    needed = np.interp(silence_s, _REST_LENGTHS_S, _REST_RECURRENCES, right=np.inf)
    return bool(recurrence > needed)


def _recurrence(before: Array, after: Array) -> float:
    """Measure how well the chords of two stretches of notes recur in each other: 1 for exactly.

    Each moment is matched with the likest on the other side, and the upper quartile counts.
    """
    if min(len(before), len(after)) < 2:
        return 1.0
    likeness = _chords(before) @ _chords(after).T
    return float(np.mean([np.quantile(likeness.max(axis=axis), 0.75) for axis in (0, 1)]))


def _chords(notes: Array) -> Array:
    """Return which notes stand out from the octave around them in each moment, as unit vectors."""
    roots = dsp.smooth(notes**0.25, 5)
    detail = roots - dsp.smooth(roots, 1, 13)
    return detail / (np.linalg.norm(detail, axis=1, keepdims=True) + dsp.SILENT)


def _join_short_pieces(pieces: Sequence[_Stretch], shortest_s: float) -> list[_Stretch]:
    """Join the shortest piece to its nearer neighbour, until all are long enough."""
    pieces = list(pieces)
    while len(pieces) > 1:
        starts_s, ends_s = np.transpose(pieces)
        lengths_s = ends_s - starts_s
        shortest = int(lengths_s.argmin())
        if lengths_s[shortest] >= shortest_s:
            break
        gaps_s = np.r_[np.inf, starts_s[1:] - ends_s[:-1], np.inf]  # before each, and after all
        first = shortest - 1 if gaps_s[shortest] < gaps_s[shortest + 1] else shortest
        pieces[first : first + 2] = [_Stretch(pieces[first].start_s, pieces[first + 1].end_s)]
    return pieces


def _tracks_around(pieces: Sequence[_Stretch], blank_s: Array, duration_s: float) -> Array:
    """Return the start and end of each track, shaped (tracks, 2).

    The tracks hold all of the side but some of its blank stretches. Two pieces part in the longest
    blank stretch between them. If there is none, one track ends where the next begins.
    """
    blank_starts_s, blank_ends_s = blank_s.T
    is_long = blank_ends_s - blank_starts_s >= _LONG_BLANK_S
    is_left_out = is_long | (blank_starts_s == 0) | (blank_ends_s == duration_s)
    cuts_s = []
    for earlier, later in pairwise(pieces):
        from_s = np.maximum(blank_starts_s, earlier.end_s)
        blank_between_s = np.minimum(blank_ends_s, later.start_s) - from_s
        if blank_between_s.max(initial=0) > _BEFORE_S:
            is_left_out[blank_between_s.argmax()] = True
        else:
            cuts_s.append(later.start_s - _BEFORE_S)

    # In order of time, the edges are the start and the end of a sound by turns. A cut is both.
    edges_s = np.sort(np.r_[0, blank_s[is_left_out].ravel(), cuts_s, cuts_s, duration_s])
    sounds_s = edges_s.reshape(-1, 2)
    sounds_s = sounds_s[np.diff(sounds_s).ravel() > 0]
    if not len(sounds_s):
        return np.array([[0, duration_s]])
    sound_starts_s, sound_ends_s = sounds_s.T
    starts_s = np.maximum(sound_starts_s - _BEFORE_S, np.r_[0, sound_ends_s[:-1]])
    ends_s = np.minimum(sound_ends_s + _AFTER_S, np.r_[starts_s[1:], duration_s])
    return np.c_[starts_s, ends_s]

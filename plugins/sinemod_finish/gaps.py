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

_SEMITONES_HZ = dsp.midi_to_hz(np.arange(45, 106) - 0.5)  # A2 to A7
_COMPARED_S = 40.0  # of the music on either side
# The longer a silence, the more recurrence it takes to make it a rest.
_REST_S = (2.5, 4.5)
_SAME_MUSIC = (0.68, 0.8)
_BEFORE_S = 0.3  # of blank tape that a track keeps before its sound
_AFTER_S = 2.0  # and after it
_LONG_BLANK_S = 30.0  # parts any two sounds, however brief they are


class _Evidence(NamedTuple):
    levels: Levels
    spectra: Spectra
    note_s: Array
    notes: Array
    """The power in each semitone at those times."""


def _combine(
    blocks: Sequence[_Evidence],
    span: Span,
    *,
    gap_s: Annotated[float, Field(ge=0.5)] = 1.7,
    shortest_s: Annotated[float, Field(ge=1)] = 15.0,
) -> Tracks:
    duration_s = span.length / span.rate
    if duration_s < 1 + gap_s:
        return Tracks(((0, duration_s),))
    blocks = list(blocks)
    pieces_s, rests_s = _pieces(blocks, gap_s)
    pieces_s = _long_enough(pieces_s, shortest_s)
    blank_s = BlankTape(Spectra.joined([block.spectra for block in blocks]), duration_s).blank_s
    spans_s = _tracks_around(pieces_s, blank_s, duration_s)
    lengths_s = np.diff(spans_s).ravel()
    strays = np.flatnonzero(lengths_s < min(shortest_s, lengths_s.max()))
    return Tracks(tuple(map(tuple, spans_s.tolist())), tuple(rests_s), tuple(strays.tolist()))


def _pieces(blocks: Sequence[_Evidence], gap_s: float) -> tuple[Array, list[float]]:
    """Return the start and end of each piece's louder sound, and the times of the silences that are only rests."""
    levels = Levels.joined([block.levels for block in blocks])
    note_s = np.concatenate([block.note_s for block in blocks])
    notes = np.concatenate([block.notes for block in blocks])
    silences = Silences(levels)
    votes = Votes.of(levels)
    if not len(sounds_s := silences.sounds_s()):
        return sounds_s, []
    first_s, *edges_s, last_s = sounds_s.ravel().tolist()
    silent_s = [
        (end_s, start_s)
        for end_s, start_s in zip(edges_s[::2], edges_s[1::2], strict=True)
        if start_s - end_s >= gap_s and not silences.is_applause(start_s + 0.5, start_s + 3)
    ]
    cuts = []
    rests_s = []
    parts_s = np.r_[first_s, np.ravel(silent_s), last_s].reshape(-1, 2).tolist()
    for (earliest_s, end_s), (start_s, latest_s) in pairwise(parts_s):
        sides_s = (
            (max(end_s - _COMPARED_S, earliest_s), end_s),
            (start_s, min(start_s + _COMPARED_S, latest_s)),
        )
        if all(
            votes.is_speech(slice(*np.searchsorted(levels.time_s, side_s))) for side_s in sides_s
        ):
            if start_s - end_s >= 12.0:
                cuts.append((end_s, start_s))
            continue
        before, after = (notes[slice(*np.searchsorted(note_s, side_s))] for side_s in sides_s)
        if _recurrence(before, after) > np.interp(
            start_s - end_s, _REST_S, _SAME_MUSIC, right=np.inf
        ):
            rests_s.append(end_s)
        else:
            cuts.append((end_s, start_s))
    return np.r_[first_s, np.ravel(cuts), last_s].reshape(-1, 2), rests_s


def _tracks_around(pieces_s: Array, blank_s: Array, duration_s: float) -> Array:
    """Return the start and end of each track. The tracks hold all of the side but some of its blank stretches.

    Two pieces part in the longest blank stretch between them. If there is none, their tracks join.
    """
    lengths_s = np.diff(blank_s).ravel()
    parting = (lengths_s >= _LONG_BLANK_S) | (blank_s[:, 0] == 0) | (blank_s[:, 1] == duration_s)
    joins_s = []
    for end_s, start_s in pieces_s.ravel()[1:-1].reshape(-1, 2).tolist():
        shared_s = np.minimum(blank_s[:, 1], start_s) - np.maximum(blank_s[:, 0], end_s)
        if shared_s.max(initial=0) > _BEFORE_S:
            parting[shared_s.argmax()] = True
        else:
            joins_s += [start_s - _BEFORE_S] * 2
    sounds_s = np.sort(np.r_[0, blank_s[parting].ravel(), joins_s, duration_s]).reshape(-1, 2)
    sounds_s = sounds_s[np.diff(sounds_s).ravel() > 0]
    if not len(sounds_s):
        return np.array([[0, duration_s]])
    starts_s = np.maximum(sounds_s[:, 0] - _BEFORE_S, np.r_[0, sounds_s[:-1, 1]])
    ends_s = np.minimum(sounds_s[:, 1] + _AFTER_S, np.r_[starts_s[1:], duration_s])
    return np.c_[starts_s, ends_s]


@survey(_combine, context_s=0.3)
def find_tracks(audio: Audio, span: Span) -> _Evidence:
    """Find the pieces between the gaps, and leave out nothing but blank tape. `--tracks auto` uses this.

    Args:
        gap_s: The shortest silence that may part two pieces.
        shortest_s: A shorter piece is joined to its nearer neighbour, unless half a minute of blank
            tape parts them.
    """
    frames = Frames.of(mono(audio), window_s=0.3, overlap=2, max_hz=_SEMITONES_HZ[-1])
    own = (span.start <= frames.time_s * span.rate) & (frames.time_s * span.rate < span.stop)
    notes = dsp.power(frames.values[own, 0]) @ membership(frames.frequency_hz, _SEMITONES_HZ)
    return _Evidence(Levels.of(audio, span), Spectra.of(audio, span), frames.time_s[own], notes)


def _recurrence(before: Array, after: Array) -> float:
    """Compare the chords of one stretch with the nearest in the other, among the best quarter: 1 for the same."""
    if min(len(before), len(after)) < 2:
        return 1.0
    likeness = _chords(before) @ _chords(after).T
    return float(np.mean([np.quantile(likeness.max(axis=axis), 0.75) for axis in (0, 1)]))


def _chords(notes: Array) -> Array:
    """Return which notes stand out from their neighbours in each moment, as vectors of length 1."""
    roots = dsp.smooth(notes**0.25, 5)
    detail = roots - dsp.smooth(roots, 1, 13)
    return detail / (np.linalg.norm(detail, axis=1, keepdims=True) + dsp.SILENT)


def _long_enough(pieces_s: Array, shortest_s: float) -> Array:
    while len(pieces_s) > 1 and np.diff(pieces_s).min() < shortest_s:
        starts_s, ends_s = pieces_s.T
        index = np.argmin(ends_s - starts_s)
        gaps_s = np.r_[np.inf, starts_s[1:] - ends_s[:-1], np.inf]
        first = index - 1 if gaps_s[index] < gaps_s[index + 1] else index
        pieces_s = np.delete(pieces_s.ravel(), [2 * first + 1, 2 * first + 2]).reshape(-1, 2)
    return pieces_s

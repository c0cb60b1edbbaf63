"""Streams notes into voices by hard expectation-maximisation.

Two steps alternate. A beam search gives each note to a voice, and each voice's pitch, stereo
position and timbre are then learnt from its notes. Costs are in nats.
"""

from typing import NamedTuple

import numpy as np

from sinemod import Notes
from sinemod.dsp import Array

_ROUNDS = 3
_BEAM = 48  # how many of the cheapest assignments the search carries on
_DEGREES = 4  # of freedom of the Student distributions

# The columns of a note's features. The levels of its harmonics follow.
_PITCH = 0
_POSITION = 1
# A voice's least spread in each feature.
_PITCH_SPREAD = 4.0  # semitones
_POSITION_SPREAD = 0.1  # where the stereo image runs from -1 to 1
_LEVEL_SPREAD = 0.5  # nepers
_LONGEST_NOTE_S = 1.0  # a note's features count by its length, up to this

# A voice's notes may overlap by a legato. Each second more has a cost, up to a limit.
_LEGATO_S = 0.08
_OVERLAP_COST = 20.0
_LONGEST_OVERLAP_S = 0.5
# Each semitone of a leap has a cost, up to an octave. After a rest this long, any leap is free.
_LEAP_COST = 0.2
_LONGEST_LEAP = 12
_PHRASE_REST_S = 1.0
_CROSSING_COST = 1.5  # for each voice that a note crosses


class _Assignment(NamedTuple):
    cost: float
    voice: Array
    """Each note's voice, from 0."""


def stream(notes: Notes, timbre: Array, position: Array, sources: int) -> Array:
    """Return each note's voice, counted from 0 for the highest.

    `timbre` holds the levels of the notes' harmonics in nepers, shaped (notes, harmonics), and
    `position` their places from -1 (left) to 1 (right).
    """
    if not len(notes):
        return np.zeros(0, int)
    features = np.c_[notes.midi_pitch, position, timbre]
    least_spread = np.r_[_PITCH_SPREAD, _POSITION_SPREAD, np.full(timbre.shape[1], _LEVEL_SPREAD)]
    attempts = [_fit_voices(notes, features, least_spread, sources, first_by=_PITCH)]
    if position.std() > _POSITION_SPREAD:
        attempts.append(_fit_voices(notes, features, least_spread, sources, first_by=_POSITION))
    voice = min(attempts, key=lambda attempt: attempt.cost).voice

    counts = np.bincount(voice, minlength=sources)
    mean_pitch = np.bincount(voice, notes.midi_pitch, sources) / np.maximum(counts, 1)
    rank = np.argsort(np.argsort(-mean_pitch))
    return rank[voice]


def _fit_voices(
    notes: Notes, features: Array, least_spread: Array, sources: int, *, first_by: int
) -> _Assignment:
    """Assign the notes and learn the voices in turn, from a first guess by one column of features.

    In that guess the voices lie at evenly spaced quantiles of the column, from the highest down.
    """
    length_s = np.minimum(notes.offset_s - notes.onset_s, _LONGEST_NOTE_S)
    column = features[:, first_by]
    centres = np.quantile(column, 1 - (np.arange(sources) + 0.5) / sources)
    misfits = np.square((column[:, None] - centres) / (2 * least_spread[first_by])) / 2
    for _ in range(_ROUNDS):
        # A note of half a second counts once.
        assignment = _assign(notes, misfits * length_s[:, None] * 2, ordered=first_by == _PITCH)
        for voice in range(sources):
            weight = np.where(assignment.voice == voice, length_s, 0)
            misfits[:, voice] = _misfit(features, weight, least_spread)
    return assignment


def _misfit(features: Array, weight: Array, least_spread: Array) -> Array:
    """Fit a voice to the notes by these weights, and return each note's negative log likelihood.

    `features` is shaped (notes, features). Each has a Student distribution, under which a harmonic
    that is shared with another voice is only an outlier.
    """
    weight = weight + 1e-3 / len(weight)  # so that an empty voice has a mean
    mean = np.average(features, axis=0, weights=weight)
    squares = np.square(features - mean)
    variance = np.average(squares, axis=0, weights=weight) + least_spread**2
    distance = (_DEGREES + 1) / 2 * np.log1p(squares / variance / _DEGREES)
    return np.sum(distance + np.log(variance / least_spread**2) / 2, axis=1)


def _assign(notes: Notes, costs: Array, *, ordered: bool) -> _Assignment:
    """Give each note a voice by a beam search in time order, with `costs` shaped (notes, voices).

    Voices avoid overlaps and leaps. If `ordered`, they run from high to low, and avoid crossing.
    """
    sources = costs.shape[1]
    # At [a, b], 1 if voice a belongs below voice b.
    belongs_below = np.tri(sources, k=-1)
    # The state of each hypothesis: its cost, and each voice's last offset and last pitch.
    totals = np.zeros(1)
    free_from_s = np.full((1, sources), -np.inf)
    last_pitch = np.zeros((1, sources))
    choices = []
    for onset_s, offset_s, pitch, cost in zip(
        notes.onset_s, notes.offset_s, notes.midi_pitch, costs, strict=True
    ):
        # The cost of each hypothesis with the note in each voice, shaped (hypotheses, voices).
        overlap_s = np.minimum(free_from_s, offset_s) - onset_s - _LEGATO_S
        overlap_s = overlap_s.clip(0, _LONGEST_OVERLAP_S)
        options = totals[:, None] + cost + _OVERLAP_COST * overlap_s
        leap = np.minimum(np.abs(last_pitch - pitch), _LONGEST_LEAP)
        options += np.where(free_from_s > onset_s - _PHRASE_REST_S, _LEAP_COST * leap, 0)
        if ordered:
            sounds_above = (overlap_s > 0) & (last_pitch > pitch)
            sounds_below = (overlap_s > 0) & (last_pitch < pitch)
            crossed = sounds_above @ belongs_below + sounds_below @ belongs_below.T
            options += _CROSSING_COST * crossed

        best = np.argsort(options, axis=None)[:_BEAM]
        choices.append(best.astype(np.int16))
        parent, voice = np.divmod(best, sources)
        totals = options[parent, voice]
        free_from_s = free_from_s[parent]
        last_pitch = last_pitch[parent]
        hypothesis = np.arange(len(best))
        free_from_s[hypothesis, voice] = np.maximum(free_from_s[hypothesis, voice], offset_s)
        last_pitch[hypothesis, voice] = pitch
    return _Assignment(float(totals[0]), _trace_back(choices, sources))


def _trace_back(choices: list[Array], sources: int) -> Array:
    """Read each note's voice from the cheapest hypothesis, from the last note to the first.

    `choices[note][hypothesis]` is the parent hypothesis times `sources`, plus the note's voice.
    """
    voices = np.empty(len(choices), int)
    hypothesis = 0
    for note in reversed(range(len(choices))):
        hypothesis, voices[note] = divmod(int(choices[note][hypothesis]), sources)
    return voices

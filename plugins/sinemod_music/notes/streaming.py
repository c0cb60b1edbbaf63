"""Streams notes into voices by hard expectation-maximisation: learn each voice's sound, assign the notes, repeat."""

import numpy as np

from sinemod import Notes
from sinemod.dsp import Array

# The least: semitones, nepers, and half the stage.
_PITCH_SPREAD = 4.0
_LEVEL_SPREAD = 0.5
_POSITION_SPREAD = 0.1
# For each second that a voice's notes overlap by more than this.
_OVERLAP_COST = 20.0
_LEGATO_S = 0.08
# For each semitone, and for each voice crossed.
_LEAP_COST = 0.2
_CROSSING_COST = 1.5
# More costs no more; and a rest that makes any leap free.
_LONGEST_OVERLAP_S = 0.5
_LONGEST_LEAP = 12
_PHRASE_S = 1.0
_DEGREES = 4  # of freedom of the Student distributions


def stream(notes: Notes, timbre: Array, position: Array, sources: int) -> Array:
    """Return each note's voice, counted from 0 for the highest."""
    if not len(notes):
        return np.zeros(0, int)
    features = np.c_[notes.midi_pitch, position, timbre]
    least = np.r_[_PITCH_SPREAD, _POSITION_SPREAD, np.full(timbre.shape[1], _LEVEL_SPREAD)]
    length = np.minimum(notes.offset_s - notes.onset_s, 1.0)
    attempts = []
    # Begin from registers, or from places.
    for column in (0, 1) if position.std() > _POSITION_SPREAD else (0,):
        centres = np.quantile(features[:, column], 1 - (np.arange(sources) + 0.5) / sources)
        costs = np.square((features[:, column, None] - centres) / (2 * least[column])) / 2
        for _ in range(3):
            total, voice = _assign(notes, costs * length[:, None] * 2, ordered=column == 0)
            costs = np.transpose(
                [_misfit(features, length * (voice == own), least) for own in range(sources)]
            )
        attempts.append((total, voice))
    voice = min(attempts, key=lambda attempt: attempt[0])[1]
    height = np.bincount(voice, notes.midi_pitch, sources) / np.maximum(
        np.bincount(voice, minlength=sources), 1
    )
    return np.argsort(np.argsort(-height))[voice]


def _misfit(features: Array, share: Array, least: Array) -> Array:
    """Return negative log likelihoods under a voice's Student distributions: a shared harmonic is only an outlier."""
    share = share + 1e-3 / len(share)  # so that an empty voice has a mean
    mean = np.average(features, axis=0, weights=share)
    variance = np.average(np.square(features - mean), axis=0, weights=share) + least**2
    distance = (_DEGREES + 1) / 2 * np.log1p(np.square(features - mean) / variance / _DEGREES)
    return np.sum(distance + np.log(variance / least**2) / 2, axis=1)


def _assign(notes: Notes, costs: Array, *, ordered: bool) -> tuple[float, Array]:
    """Assign the notes by a beam search in time order. Voices avoid overlaps and leaps, and if `ordered`, crossing."""
    sources = costs.shape[1]
    totals = np.zeros(1)
    free_s = np.full((1, sources), -np.inf)
    last = np.zeros((1, sources))
    # [other, own]: 1 if own is the higher voice.
    higher = np.sign(np.arange(sources)[:, None] - np.arange(sources))
    choices = []
    for onset_s, offset_s, pitch, cost in zip(
        notes.onset_s, notes.offset_s, notes.midi_pitch, costs, strict=True
    ):
        overlap_s = (np.minimum(free_s, offset_s) - onset_s - _LEGATO_S).clip(0, _LONGEST_OVERLAP_S)
        options = totals[:, None] + cost + _OVERLAP_COST * overlap_s
        options += (
            _LEAP_COST
            * np.minimum(np.abs(last - pitch), _LONGEST_LEAP)
            * (free_s > onset_s - _PHRASE_S)
        )
        if ordered:
            above, below = ((overlap_s > 0) & side for side in (last > pitch, last < pitch))
            options += _CROSSING_COST * (
                above @ (higher > 0).astype(float) + below @ (higher < 0).astype(float)
            )
        best = np.argsort(options, axis=None)[:48]  # the beam
        parent, voice = np.divmod(best, sources)
        totals = options.ravel()[best]
        free_s = free_s[parent]
        last = last[parent]
        kept = np.arange(len(best))
        free_s[kept, voice] = np.maximum(free_s[kept, voice], offset_s)
        last[kept, voice] = pitch
        choices.append(best.astype(np.int16))
    voices = np.empty(len(notes), int)
    index = 0
    for note in reversed(range(len(notes))):
        index, voices[note] = divmod(int(choices[note][index]), sources)
    return float(totals[0]), voices

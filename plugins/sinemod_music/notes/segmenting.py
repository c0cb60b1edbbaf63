"""Cuts one line's pitch curve into notes.

The curve is cut into syllables at its rests and at dips in its level. A staircase is fitted to each
syllable, and each of its steps is a note.
"""

from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sinemod import Pitch, dsp
from sinemod.dsp import Array
from sinemod_music.arrays import moving_mean

# A pitch this far below the loud level, which is this quantile, is breath or reverberation.
_RANGE_DB = 30.0
_LOUD_QUANTILE = 0.9
# A dip this far below both of its sides, within this time, parts two notes.
_DIP_DB = 3.0
_DIP_REACH_S = 0.12

# A singer must move further and stay longer to make a new note than an instrument that holds its
# pitch. So the cost of a change, in semitones missed for `_COST_S`, follows the jitter: how many
# semitones the pitch usually moves in `_JITTER_S`.
_JITTERS = (0.02, 0.08)
_CHANGE_COSTS = (4, 20)
_JITTER_S = 0.05
_COST_S = 0.01
_GRID_SEMITONES = 0.2  # between the pitches that a step may have
_SMOOTHING_S = 0.1  # narrows a vibrato, while a step still shows, a little blurred
# The curve may miss its step by this many semitones for free, and pays for only so many more.
_FREE_MISS = 0.4
_COSTLIEST_MISS = 1.5
_CENTRING_COST = 1e-3  # for each semitone missed: of the steps that are free, the middle one wins
_SLIDE = 1.5  # times the shortest note: a shorter step is a slide

# A note begins when it comes this near to the peak of its attack, which lasts this long. It ends
# when it has fallen this far below its loudest.
_ONSET_DB = 15.0
_ATTACK_S = 0.2
_RELEASE_DB = 20.0
_LEAD_S = 0.02  # the analysis window hears a note this long before it begins


def cut_into_notes(pitch: Pitch, amplitude: Array, min_duration_ms: float) -> Array:
    """Cut a pitch into notes, as rows of onset, offset, exact MIDI pitch and amplitude.

    `amplitude` is the recording's, at each point of the pitch.
    """
    voiced = pitch.frequency_hz > 0
    if len(pitch) < 2 or not voiced.any():
        return np.zeros((0, 4))
    hop_s = float(np.median(np.diff(pitch.time_s)))
    shortest = max(1, round(min_duration_ms / 1000 / hop_s))  # in frames
    lead_s = min(_LEAD_S, shortest * hop_s / 2)
    level_db = 20 * np.log10(amplitude + 1e-9)
    voiced &= level_db > np.quantile(level_db[voiced], _LOUD_QUANTILE) - _RANGE_DB
    semitones = dsp.hz_to_midi(np.abs(pitch.frequency_hz).clip(min=1))
    change_cost = _change_cost(semitones, voiced, hop_s)

    rows = []
    for first, stop in _syllables(voiced, level_db, hop_s):
        if stop - first < shortest:
            continue
        edges = first + _staircase_edges(semitones[first:stop], hop_s, shortest, change_cost)
        for start, end in pairwise(edges):
            faint_before, faint_after = _faint_frames(level_db[start:end], hop_s)
            onset = start + faint_before
            offset = end - faint_after
            if offset - onset < shortest:
                continue
            onset_s = pitch.time_s[onset] + lead_s
            offset_s = pitch.time_s[offset - 1] + hop_s
            exact = _central_pitch(semitones[start:end])
            rows.append((onset_s, offset_s, exact, amplitude[start:end].max()))
    return np.array(rows).reshape(-1, 4)


def _change_cost(semitones: Array, voiced: Array, hop_s: float) -> float:
    """Return the cost of a change of note, which is higher for an unsteady line."""
    moves = np.abs(semitones - np.roll(semitones, round(_JITTER_S / hop_s)))
    return float(np.interp(np.median(moves[voiced]), _JITTERS, _CHANGE_COSTS))


def _syllables(voiced: Array, level_db: Array, hop_s: float) -> Array:
    """Find the start and stop of each voiced run, cut where the level dips, shaped (runs, 2).

    A dip is a consonant, a tongue or a bow between notes.
    """
    reach = max(1, round(_DIP_REACH_S / hop_s))
    # Window n ends at frame n, and window n + reach begins there.
    windows = sliding_window_view(np.pad(level_db, reach, "edge"), reach + 1)
    highest = windows.max(axis=1)
    lowest = windows.min(axis=1)
    is_deep = np.minimum(highest[:-reach], highest[reach:]) - level_db > _DIP_DB
    is_lowest = level_db <= np.minimum(lowest[:-reach], lowest[reach:])
    return dsp.true_runs(voiced & ~(is_deep & is_lowest))


def _staircase_edges(semitones: Array, hop_s: float, shortest: int, change_cost: float) -> Array:
    """Fit a staircase to a pitch curve by the Viterbi algorithm, and return its steps' edges.

    The edges are frames, from 0 to the curve's length. A slide joins the step that it leads to, or
    at the curve's end the step before it.
    """
    grid = np.arange(semitones.min(), semitones.max() + _GRID_SEMITONES, _GRID_SEMITONES)
    miss = np.abs(moving_mean(semitones, _SMOOTHING_S, hop_s)[:, None] - grid)
    cost = (miss - _FREE_MISS).clip(0, _COSTLIEST_MISS) * (hop_s / _COST_S) + _CENTRING_COST * miss
    path = dsp.best_path(-cost, step_cost=change_cost, jump_cost=change_cost)

    changes = np.flatnonzero(np.diff(path)) + 1
    shortest_step = _SLIDE * shortest
    edges = [0]
    for start, end in pairwise([0, *changes]):
        if end - start >= shortest_step and len(path) - end >= shortest_step:
            edges.append(end)
    return np.array([*edges, len(path)])


def _faint_frames(level_db: Array, hop_s: float) -> tuple[int, int]:
    """Count the frames of a step that come before its note's attack, and after its release."""
    attack_db = level_db[: round(_ATTACK_S / hop_s)].max()
    has_begun = level_db > attack_db - _ONSET_DB
    still_sounds = level_db > level_db.max() - _RELEASE_DB
    return int(np.argmax(has_begun)), int(np.argmax(still_sounds[::-1]))


def _central_pitch(semitones: Array) -> float:
    """Return the pitch that a step holds, without its scoop and its fall."""
    scoop = len(semitones) // 5
    fall = len(semitones) // 8
    middle = semitones[scoop : len(semitones) - fall]
    # A mean of three quantiles finds the centre of a lopsided vibrato too.
    return np.mean(np.quantile(middle, (0.3, 0.5, 0.7)))

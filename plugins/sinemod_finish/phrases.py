"""Divides a recording into phrases, and joins those into stretches that are alike in some measure.

Times are counted in the frames of `bands.Levels`, of which there are fifty in a second.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sinemod import dsp
from sinemod.dsp import Array
from sinemod_finish.bands import floor_of

_SYLLABLE_REACH = 8  # frames from a syllable's peak to its ends
_PEAK_REACH = 3  # a syllable's peak is the highest within this many frames
_PAUSE_FRAMES = 22  # peaks that lie further apart are in different phrases
_LONGEST_FRAMES = 100  # from the first peak of a phrase to its last
# A syllable's peak rises this far above the noise floor, and this far above the valley beside it.
_ABOVE_FLOOR_DB = 8.0
_PROMINENCE_DB = 4.0
_MUSIC_STEP_FRAMES = 12  # music is sampled at about the pace of syllables
_MUSIC_PAUSE_DB = 20  # a pause in music is at least this far below its louder moments
_FREE_MISFIT_DB = 3.0  # phrases differ by this much anyway
_MOST_MISFIT_DB = 12.0  # more costs no more, since a cough is no reason to end a stretch


class Phrase(NamedTuple):
    """A run of syllables, from the frame `start` up to the frame `stop`."""

    start: int
    stop: int
    peaks: Array
    """The frames of its syllables."""


def phrases_of(level_db: Array, *, speech: bool) -> list[Phrase]:
    """Find the phrases by their syllables. Music has none, and is sampled evenly as it sounds."""
    least_db = floor_of(level_db) + _ABOVE_FLOOR_DB
    smooth_db = dsp.smooth(level_db, 5)
    peaks = _syllable_peaks(smooth_db, least_db) if speech else _music_samples(smooth_db, least_db)
    if not len(peaks):
        return []
    phrases = []
    after_pauses = np.flatnonzero(np.diff(peaks) > _PAUSE_FRAMES) + 1
    for group in np.split(peaks, after_pauses):
        for part in _short_parts(group):
            start = max(part[0] - _SYLLABLE_REACH, 0)
            stop = min(part[-1] + _SYLLABLE_REACH, len(level_db))
            phrases.append(Phrase(start, stop, part))
    return phrases


def _syllable_peaks(level_db: Array, least_db: Array) -> Array:
    """Return the frames at which the level has a prominent peak above `least_db`."""
    reach = 2 * _SYLLABLE_REACH
    around_db = sliding_window_view(np.pad(level_db, reach, "edge"), 2 * reach + 1)
    beside_db = around_db[:, reach - _PEAK_REACH : reach + _PEAK_REACH + 1]
    is_highest = level_db >= beside_db.max(axis=1)
    is_prominent = level_db > around_db.min(axis=1) + _PROMINENCE_DB
    return np.flatnonzero(is_highest & is_prominent & (level_db > least_db))


def _music_samples(level_db: Array, least_db: Array) -> Array:
    """Return evenly spaced frames of music, to stand in for syllables. Its pauses have none."""
    is_faint = level_db < np.quantile(level_db, 0.75) - _MUSIC_PAUSE_DB
    is_pause = is_faint & (level_db < least_db)
    return np.flatnonzero(~is_pause)[::_MUSIC_STEP_FRAMES]


def _short_parts(peaks: Array) -> Iterator[Array]:
    """Cut a run of peaks into parts that are short enough for phrases, at its widest spaces."""
    while peaks[-1] - peaks[0] > _LONGEST_FRAMES:
        most = int(np.searchsorted(peaks, peaks[0] + _LONGEST_FRAMES))
        # A part keeps at least a third of the peaks that would fit. Of equal spaces, the last wins.
        spaces = np.diff(peaks[most // 3 : most + 1])
        cut = most - int(spaces[::-1].argmax())
        yield peaks[:cut]
        peaks = peaks[cut:]
    yield peaks


def stretches(
    values_db: Array, phrases: list[Phrase], change_cost: float
) -> tuple[list[slice], Array]:
    """Fit a few constant steps to a value of each phrase, by the Viterbi algorithm.

    A change of step costs as much as `change_cost` dB of misfit in one syllable.

    Returns:
        The phrases in each step, and for each phrase the median value of its step.
    """
    grid_db = np.arange(values_db.min(), values_db.max() + 1)
    distance_db = np.abs(values_db[:, None] - grid_db)
    misfit_db = distance_db.clip(_FREE_MISFIT_DB, _MOST_MISFIT_DB) - _FREE_MISFIT_DB
    costs = misfit_db * _syllable_counts(phrases)[:, None]
    path = dsp.best_path(-costs, step_cost=change_cost, jump_cost=change_cost)

    changes = np.flatnonzero(np.diff(path)) + 1
    edges = [0, *changes.tolist(), len(path)]
    parts = [slice(start, stop) for start, stop in pairwise(edges)]
    medians_db = [syllable_quantile(values_db[part], phrases[part], 0.5) for part in parts]
    return parts, np.repeat(medians_db, np.diff(edges))


def syllable_quantile(values: Array, phrases: list[Phrase], share: float) -> float:
    """Take a quantile of one value for each phrase, counting it once for each of its syllables."""
    return float(np.quantile(np.repeat(values, _syllable_counts(phrases)), share))


def _syllable_counts(phrases: list[Phrase]) -> Array:
    return np.array([len(phrase.peaks) for phrase in phrases])

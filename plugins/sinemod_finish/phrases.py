"""Divides a recording into phrases, and joins those into stretches that are alike in some measure."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array
from sinemod_finish.bands import floor_of

_REACH = 8  # frames from a syllable's peak to its ends
# Frames between the peaks of two phrases, and in one phrase.
_PAUSE = 22
_LONGEST = 100
# Of a syllable.
_ABOVE_FLOOR_DB = 8.0
_PROMINENCE_DB = 4.0
# Phrases differ by the first anyway, and a cough is no reason to end a stretch.
_FREE_DB = 3.0
_MOST_MISFIT_DB = 12.0


class Phrase(NamedTuple):
    start: int
    stop: int
    peaks: Array
    """The frames of its syllables."""


def phrases_of(level_db: Array, *, speech: bool) -> list[Phrase]:
    """Find the phrases by their syllables. Music has none, and is sampled evenly wherever it sounds."""
    floor_db = floor_of(level_db)
    smooth_db = dsp.smooth(level_db, 5)
    if speech:
        around = np.lib.stride_tricks.sliding_window_view(
            np.pad(smooth_db, 2 * _REACH, "edge"), 4 * _REACH + 1
        )
        highest = smooth_db >= around[:, 2 * _REACH - 3 : 2 * _REACH + 4].max(axis=1)
        prominent = smooth_db > around.min(axis=1) + _PROMINENCE_DB
        peaks = np.flatnonzero(highest & prominent & (smooth_db > floor_db + _ABOVE_FLOOR_DB))
    else:
        pause = (smooth_db < floor_db + _ABOVE_FLOOR_DB) & (
            smooth_db < np.quantile(smooth_db, 0.75) - 20
        )
        peaks = np.flatnonzero(~pause)[::12]
    groups = np.split(peaks, np.flatnonzero(np.diff(peaks) > _PAUSE) + 1) if len(peaks) else []
    size = len(level_db)
    parts = (part for group in groups for part in _shortened(group))
    return [Phrase(max(own[0] - _REACH, 0), min(own[-1] + _REACH, size), own) for own in parts]


def _shortened(peaks: Array) -> Iterator[Array]:
    """Cut at the widest space between syllables, again and again."""
    while peaks[-1] - peaks[0] > _LONGEST:
        count = int(np.searchsorted(peaks, peaks[0] + _LONGEST))
        cut = count - int(np.diff(peaks[count // 3 : count + 1])[::-1].argmax())
        yield peaks[:cut]
        peaks = peaks[cut:]
    yield peaks


def stretches(
    values_db: Array, phrases: list[Phrase], change_cost: float
) -> tuple[list[slice], Array]:
    """Fit a few constant steps to a value of each phrase. Return the phrases in each step, and each phrase's fit.

    A change costs as much as `change_cost` dB of misfit in one syllable.
    """
    grid_db = np.arange(values_db.min(), values_db.max() + 1)
    weights = [len(phrase.peaks) for phrase in phrases]
    misfit = (
        np.abs(values_db[:, None] - grid_db).clip(_FREE_DB, _MOST_MISFIT_DB) - _FREE_DB
    ) * np.c_[weights]
    path = dsp.best_path(-misfit, step_cost=change_cost, jump_cost=change_cost)
    edges = [0, *(np.flatnonzero(np.diff(path)) + 1).tolist(), len(path)]
    parts = [slice(*pair) for pair in pairwise(edges)]
    return parts, np.repeat(
        [quantile(values_db[part], phrases[part], 0.5) for part in parts], np.diff(edges)
    )


def quantile(values: Array, phrases: list[Phrase], share: float) -> float:
    """Take a quantile of one value for each phrase, over all syllables."""
    return float(np.quantile(np.repeat(values, [len(phrase.peaks) for phrase in phrases]), share))

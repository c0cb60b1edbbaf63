"""Finds the seams that a skipped or a repeated buffer leaves.

Up to one sample the sound follows from its past, and from the next it follows from its future. A
click is foreseen from neither side, and a new note does not hold the partials of the old one.

The limits on ratios were set by trial.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array
from sinemod_tape.mode import SUSPECTED
from sinemod_tape.ripple import likeness

BLEND_S = 0.002
"""The time on either side of a seam over which its two sides are blended."""

# Steps in the waveform are sought by the fourth difference, whose peak is three times their size.
_FOURTH_DIFFERENCE = np.array([1, -4, 6, -4, 1], np.float32)
_STEP_GAIN = 3
_CELL = 64  # samples that give one peak
_QUIETEST = 1e-5  # a floor under the usual peak, for digital silence
_LEAST_HEIGHT = 2.5  # of a peak over the usual one
_MOST_SEAMS = 30  # that are examined in a block, the highest first
# Unless a buffer is repeated there, a peak must be this many times all but one of those within so
# many cells.
_OVER_RIVALS = 2
_RIVAL_CELLS = 16

_LONGEST_BUFFER = 4096  # samples
_MOST_LAGS = 8  # that are tried as a repeated buffer's length
_SLACK = 2  # samples by which a repeat's length, or a seam's place, may be off

# The predictors that place a seam: their order, and the samples that they learn from.
_ORDER = 32
_LEARNED = 1024
SIDE_SAMPLES = _LEARNED + _ORDER
"""The samples that a seam needs on either side, at least."""
# In multiples of its usual RMS: what their error must reach, and where it is taken to leap.
_LEAST_SURPRISE = 12
_LEAP = 4.5

# The likeness of the partials on both sides, from which a seam is sure, or suspected.
_SURE_LIKENESS = 0.5
_LEAST_LIKENESS = 0.2


class Seam(NamedTuple):
    at: int
    """The first sample after it."""
    size_db: float
    """The size of the step there, in dBFS."""
    confidence: float


def find_seams(mono: Array, rate: int, side: int) -> Iterator[Seam]:
    """Find the seams in one channel that are more than `side` samples from its ends."""
    bends = np.abs(np.convolve(mono, _FOURTH_DIFFERENCE, "valid"))
    cell_count = len(mono) // _CELL - 1
    peaks = bends[: cell_count * _CELL].reshape(-1, _CELL).max(axis=1)
    for cell in _highest_cells(peaks, len(mono), side):
        centre = cell * _CELL + _CELL // 2
        size_db = float(20 * np.log10(peaks[cell] / _STEP_GAIN))
        if at := _repeat_near(mono, centre):
            yield Seam(at, size_db, confidence=1.0)
        elif _stands_alone(peaks, cell) and (at := _seam_near(mono, centre)):
            confidence = _confidence(mono, at, rate)
            if confidence > 0:
                yield Seam(at, size_db, confidence)


def _highest_cells(peaks: Array, length: int, side: int) -> list[int]:
    """Return the cells whose peaks stand out most, the highest first, of `length` samples."""
    heights = peaks / (dsp.running_median(peaks, 9, stride=4) + np.float32(_QUIETEST))
    is_local_maximum = (peaks >= np.roll(peaks, 1)) & (peaks > np.roll(peaks, -1))
    cells = np.flatnonzero((heights > _LEAST_HEIGHT) & is_local_maximum)
    has_sides = (cells * _CELL > side + _CELL) & ((cells + 2) * _CELL < length - side)
    cells = cells[has_sides]
    return cells[np.argsort(-heights[cells])][:_MOST_SEAMS].tolist()


def _stands_alone(peaks: Array, cell: int) -> bool:
    """Tell whether a cell's peak is far above all but one of those nearby but not next to it."""
    rivals = np.r_[peaks[cell - _RIVAL_CELLS : cell - 1], peaks[cell + 2 : cell + _RIVAL_CELLS + 1]]
    return bool(peaks[cell] > _OVER_RIVALS * np.sort(rivals)[-2])


def _repeat_near(mono: Array, centre: int) -> int | None:
    """Return where, within a cell of `centre`, a buffer begins to be played again exactly.

    The repeat must last just as long as its lag: a loop would go on repeating.
    """
    first = centre - _CELL
    probe = centre + _CELL
    longest = min(_LONGEST_BUFFER, first // 2, (len(mono) - probe) // 2)
    lags = np.arange(2 * _CELL, longest + 1)
    # Two samples are enough to rule out nearly every lag.
    lags = lags[mono[probe - lags] == mono[probe]]
    lags = lags[mono[probe + 1 - lags] == mono[probe + 1]]
    for lag in lags[:_MOST_LAGS].tolist():
        is_repeated = mono[first : probe + 2 * lag] == mono[first - lag : probe + lag]
        starts, stops = dsp.true_runs(is_repeated).T
        begins_near = (starts > 0) & (starts <= 2 * _CELL)
        lasts_one_lag = np.abs(stops - starts - lag) <= _SLACK
        repeats = starts[begins_near & lasts_one_lag]
        if len(repeats):
            return int(first + repeats[0])
    return None


def _seam_near(mono: Array, centre: int) -> int | None:
    """Return the first sample after a seam within a cell of `centre`, or None if there is none."""
    excerpt = mono[centre - _LEARNED : centre + _LEARNED].astype(float)
    foreseen_forward = _samples_foreseen(excerpt)
    if foreseen_forward is None:
        return None
    foreseen_backward = _samples_foreseen(excerpt[::-1])
    if foreseen_backward is None:
        return None
    # At a seam the two predictions meet. A click leaves samples between them.
    overlap = foreseen_forward + foreseen_backward - 2 * _CELL
    if not 0 <= overlap <= _SLACK:
        return None
    return centre - _CELL + foreseen_forward


def _samples_foreseen(excerpt: Array) -> int | None:
    """Count how many samples of an excerpt's two middle cells follow from the sound before them.

    Returns:
        None if the prediction error does not leap there.
    """
    taps = dsp.burg(excerpt[: _LEARNED - _CELL], _ORDER)
    error = np.abs(np.convolve(excerpt, taps)[: _LEARNED + _CELL])
    usual = np.sqrt(np.mean(error[_ORDER : -2 * _CELL] ** 2))
    in_middle = error[-2 * _CELL :]
    if in_middle.max() <= _LEAST_SURPRISE * usual:
        return None
    return int(np.argmax(in_middle > _LEAP * usual))


def _confidence(mono: Array, at: int, rate: int) -> float:
    """Return the confidence that a buffer was lost before the sample `at`, or 0 if none was.

    Across a lost buffer the same sound goes on, but not where it left off, as it does after a tick.
    """
    length = round(2 * BLEND_S * rate)
    before = mono[at - _LEARNED : at]
    after = mono[at : at + _LEARNED]
    predicted = dsp.predict(before, length, order=_LEARNED // 4)
    # The first half is left out, in which a tick may still ring.
    miss = np.std(np.diff(after[:length] - predicted)[length // 2 :])
    slope = np.std(np.diff(before))
    is_as_loud = 0.5 < after.std() / (before.std() + dsp.TINY) < 2
    is_out_of_step = slope / 3 < miss < 3 * slope  # the miss is about as large as the sound
    if not (is_as_loud and is_out_of_step):
        return 0.0
    alike = likeness(mono, at, at, rate)
    if alike > _SURE_LIKENESS:
        return 1.0
    return SUSPECTED if alike > _LEAST_LIKENESS else 0.0

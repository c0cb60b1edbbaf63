"""Finds clicks: short bursts of unpredictability that stand alone and leave no trace behind."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from sinemod import Audio, Span, dsp, survey
from sinemod.dsp import Array
from sinemod_tape.clicks.whitening import ORDER, prediction_errors
from sinemod_tape.mode import Mode
from sinemod_tape.runs import Runs

_CELL_S = 0.001
_AROUND_CELLS = 25  # on either side: two periods of the lowest voice
_TRAIN = 3  # this many other pulses nearby are a voice or a trumpet
_WAKE_CELLS = 8
_TRACE = 2.5  # a drum or a pluck leaves this much more unpredictability after it than there was before
_EDGE = 3.5  # in standard deviations: the level at which a click is taken to begin and end
_DEPTH = 0.003  # of its peak: or this level, if that is higher
_QUIETEST = 1e-4  # errors below this are rounding, or too faint to matter
_WORN_PER_S = 1.0  # with this many sure clicks, fainter ones are believed too
_WORN_DB = 7.0


class Clicks(Runs):
    noun = "click"


def _combine(blocks: Sequence[Array], *, mode: Mode = "auto") -> Clicks:
    return Clicks.gathered(blocks, sought=mode != "off")


@survey(_combine, context_s=0.1)
def find_clicks(
    audio: Audio,
    span: Span,
    *,
    mode: Mode = "auto",
    threshold_db: Annotated[float, Field(ge=8, le=40)] = 14.0,
    max_ms: Annotated[float, Field(ge=0.2, le=10)] = 3.0,
) -> Array:
    """Find clicks and crackle. Drum hits and the pulses of a voice or a trumpet are passed over.

    Args:
        mode: `auto`, `off`, or `force` to hunt for faint clicks even where loud ones are rare.
        threshold_db: How far a click must stand above the peaks around it. Where such clicks are frequent, those
            7 dB fainter are taken too.
        max_ms: Longer bursts are taken for music.
    """
    found = [np.zeros((0, 3), np.int64)]
    for channel in range(audio.channels if mode != "off" else 0):
        start, stop, height_db = _candidates(audio.samples[:, channel], audio.rate, threshold_db - _WORN_DB, max_ms)
        worn = mode == "force" or np.sum(height_db > threshold_db) > max(
            2, _WORN_PER_S * len(audio.samples) / audio.rate
        )
        rows = np.c_[audio.start + start, audio.start + stop, np.full(len(start), channel)]
        found.append(rows[(worn | (height_db > threshold_db)) & (rows[:, 0] >= span.start) & (rows[:, 0] < span.stop)])
    return np.concatenate(found)


def _candidates(samples: Array, rate: int, least_db: float, max_ms: float) -> tuple[Array, Array, Array]:
    """The starts, stops and heights of one channel's possible clicks."""
    cell = max(8, round(_CELL_S * rate))
    cells = len(samples) // cell
    if cells < 2 * _WAKE_CELLS:
        return np.zeros(0, int), np.zeros(0, int), np.zeros(0)
    peaks, _ = _cell_levels(*prediction_errors(samples), cell)
    usual = dsp.running_median(np.maximum(peaks, _QUIETEST), 7, stride=4)
    tops = (peaks >= np.r_[peaks[1:], 0]) & (peaks > np.r_[0, peaks[:-1]]) & (peaks > 10 ** (least_db / 20) * usual)
    found: list[tuple[int, int, float]] = []
    for top in np.flatnonzero(tops).tolist():
        before = min(top, _AROUND_CELLS)
        offset = (top - before) * cell
        start, stop, height_db = _examine(samples[offset : (top + _AROUND_CELLS + 1) * cell], before, cell)
        fresh = not found or offset + stop > found[-1][1]
        if fresh and height_db > least_db and stop - start <= max_ms * rate / 1000:
            found.append((offset + start, offset + stop, height_db))
    table = np.array(found).reshape(-1, 3)
    return table[:, 0].astype(int), table[:, 1].astype(int), table[:, 2]


def _examine(excerpt: Array, top: int, cell: int) -> tuple[int, int, float]:
    """The extent and height of what peaks in cell `top`, seen by a predictor that has not learned from it."""
    excerpt = np.array(excerpt, np.float64)
    taps = dsp.burg(max(excerpt[: max(top - 2, 0) * cell], excerpt[(top + 10) * cell :], key=len), ORDER)
    errors = np.zeros((2, len(excerpt)), np.float32)
    errors[0, ORDER:], errors[1, :-ORDER] = np.convolve(excerpt, taps, "valid"), np.correlate(excerpt, taps, "valid")
    peaks, spreads = _cell_levels(errors[0], errors[1], cell)
    spread = max(_middle(spreads), _QUIETEST / 4)
    start, stop = _extent(errors[0], errors[1], top * cell, cell, max(_EDGE * spread, _DEPTH * float(peaks[top])))

    first, last = max(0, start - ORDER) // cell, (stop + ORDER) // cell + 1
    before, after = spreads[:first][-_WAKE_CELLS:], spreads[last:][:_WAKE_CELLS]
    if min(len(before), len(after)) < 2 or _middle(after) > _TRACE * _middle(before) + _QUIETEST:
        return start, stop, 0.0
    others = np.sort(np.concatenate((peaks[:first], peaks[last:])))
    rival = others[-_TRAIN if len(peaks) > 2 * _AROUND_CELLS else -1]  # at an end, a train shows only one side
    return start, stop, 20 * np.log10((peaks[top] + 1e-12) / max(rival, _QUIETEST))


def _middle(values: Array) -> float:
    return float(np.sort(values)[len(values) // 2])


@dsp.kernel
def _cell_levels(forward: Array, backward: Array, cell: int) -> tuple[Array, Array]:
    """For each cell, the highest error that both directions share, and the standard deviation of the forward one."""
    peaks, spreads = np.empty(len(forward) // cell, np.float32), np.empty(len(forward) // cell, np.float32)
    for index in range(len(peaks)):
        ahead, behind = forward[index * cell :], backward[index * cell :]
        highest = total = np.float32(0)
        for n in range(cell):
            highest = max(highest, abs(ahead[n] * behind[n]))
        for n in range(cell):
            total += ahead[n] * ahead[n]
        peaks[index], spreads[index] = np.sqrt(highest), np.sqrt(total / cell)
    return peaks, spreads


@dsp.kernel
def _extent(forward: Array, backward: Array, first: int, cell: int, edge: float) -> tuple[int, int]:
    """From where the forward error first passes `edge` to where the backward one last does, around a cell's peak."""
    peak = first
    for n in range(first, first + cell):
        if abs(forward[n] * backward[n]) > abs(forward[peak] * backward[peak]):
            peak = n
    patience = max(3, cell // 8)
    start = stop = n = peak
    while n > 0 and start - n <= patience:
        n -= 1
        if abs(forward[n]) > edge:
            start = n
    n = peak
    while n < len(backward) - 1 and n - stop <= patience:
        n += 1
        if abs(backward[n]) > edge:
            stop = n
    return max(start - 1, 0), min(stop + 2 + (stop - start) // 4, len(forward))  # a click's tail sinks below the edge

"""Bursts that linear prediction cannot foresee, and the evidence on whether each is a click.

A click is added to the sound and leaves it as it was: cut it out, and the predictor fits again. The
music's own transients begin something, ring on, come in trains or on the beat, and resemble each
other.
"""

from typing import NamedTuple

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array
from sinemod_tape.clicks.interpolation import bridge, interpolated
from sinemod_tape.clicks.whitening import ORDER, cell_samples, prediction_errors
from sinemod_tape.rhythm import beat_miss

_AROUND_CELLS = 25  # on either side: two periods of the lowest voice
_TRAIN = 3  # this many other pulses nearby are a voice or a trumpet
_WAKE_CELLS = 8  # in which a drum or a pluck is still unpredictable
_PHRASE_CELLS = 300  # on either side, in which the programme's own transients are looked at
_QUIETEST = 1e-4  # errors below this are rounding, or too faint to matter
_SOON_CELLS = 3  # that count as just before or just after
_TAIL = 0.25  # of a click's length: about this much more lies below the edge


class Burst(NamedTuple):
    start: int
    stop: int
    evidence: list[float]
    shape: Array


def find_bursts(samples: Array, rate: int, least_db: float, max_ms: float) -> tuple[Array, Array]:
    """Return the start, stop and channel of each burst in (samples, channels) audio, and a row of features for each."""
    cell = cell_samples(rate)
    if len(samples) < 2 * _WAKE_CELLS * cell:
        return np.zeros((0, 3), np.int64), np.zeros(0)
    rows = []
    evidence = []
    peaks = np.array(
        [np.maximum(_cell_levels(*prediction_errors(x), cell)[0], _QUIETEST) for x in samples.T]
    )
    heights = peaks / dsp.running_median(peaks, 7, stride=4, axis=1)
    for channel, (own, peak, height) in enumerate(zip(samples.T, peaks, heights, strict=True)):
        is_top = (
            (peak >= np.r_[peak[1:], 0])
            & (peak > np.r_[0, peak[:-1]])
            & (height > 10 ** (least_db / 20))
        )
        tops = np.flatnonzero(is_top)
        bursts = {}
        stop = 0
        for top in tops.tolist():
            burst = _examine(own, top, cell, least_db, max_ms * rate / 1000)
            if burst and burst.stop > stop:
                bursts[top] = burst
                stop = burst.stop
        if bursts:
            partner = heights[min(channel ^ 1, len(heights) - 1)]
            among = _among_transients(bursts, tops, peak, partner / height, cell / rate)
            rows += [(burst.start, burst.stop, channel) for burst in bursts.values()]
            evidence += [
                [*burst.evidence, *more] for burst, more in zip(bursts.values(), among, strict=True)
            ]
    return np.array(rows, np.int64).reshape(-1, 3), np.array(evidence, np.float32)


def _examine(samples: Array, top: int, cell: int, least_db: float, longest: float) -> Burst | None:
    """Examine what peaks in cell `top`, with a predictor that has not learned from it. None means no candidate."""
    offset = max(top - _AROUND_CELLS, 0) * cell
    excerpt = np.array(samples[offset : (top + _AROUND_CELLS + 1) * cell], np.float64)
    top = top - offset // cell
    # Without the burst and its wake.
    sides = excerpt[: max(top - 2, 0) * cell], excerpt[(top + 10) * cell :]
    taps = dsp.burg(max(sides, key=len), ORDER)
    forward, backward = np.zeros((2, len(excerpt)), np.float32)
    forward[ORDER:] = np.convolve(excerpt, taps, "valid")
    backward[:-ORDER] = np.correlate(excerpt, taps, "valid")
    peaks, spreads = _cell_levels(forward, backward, cell)
    spread = max(_middle(spreads), _QUIETEST / 4)  # 4 is the error's crest factor
    # The level at which a click begins and ends.
    edge = max(3.5 * spread, 0.003 * float(peaks[top]))
    start, stop = _extent(forward, backward, top * cell, cell, edge)

    first = max(0, start - ORDER) // cell
    last = (stop + ORDER) // cell + 1
    before = spreads[:first][::-1]
    after = spreads[last:]
    if min(len(before), len(after)) < 2 or stop - start > longest:
        return None
    others = np.sort(np.concatenate((peaks[:first], peaks[last:])))
    # At an end, a train shows only one side.
    rival = others[-_TRAIN if len(peaks) > 2 * _AROUND_CELLS else -1]
    if peaks[top] < 10 ** (least_db / 20) * max(rival, _QUIETEST):
        return None

    over_spread = {
        "peak": peaks[top],
        "rival": rival,
        "highest rival": others[-1],
        "just before": before[0],
        "before": _middle(before[:_WAKE_CELLS]),
        "just after": after[0],
        "soon after": _middle(after[:_SOON_CELLS]),
        "after": _middle(after[:_WAKE_CELLS]),
        "long after": _middle(after),
        **_trial_repair(excerpt, start, stop, taps, cell),
    }
    # The classifier was trained so.
    levels = np.log(np.array(list(over_spread.values())) / spread + 0.1).tolist()
    peak = top * cell + int(np.abs(forward[top * cell : (top + 1) * cell]).argmax())
    shape = np.resize(forward[max(peak - 16, 0) :], 48)  # by which bursts are compared
    return Burst(offset + start, offset + stop, [*levels, np.log((stop - start) / cell)], shape)


def _trial_repair(
    excerpt: Array, start: int, stop: int, taps: Array, cell: int
) -> dict[str, float]:
    """Return RMS levels that show how well the sound fits its surroundings with the burst, and without it."""
    mended = excerpt.copy()
    bridge(mended, start, stop)
    mended[start:stop] = interpolated(mended, start, stop)
    removed = (excerpt - mended)[start:stop]
    reach = slice(max(start - ORDER, 0), stop + ORDER)
    before = mended[:start]
    after = mended[stop:]
    error = np.convolve(mended[reach], taps, "valid")
    return {
        "error with it": _rms(np.convolve(excerpt[reach], taps, "valid")),
        "error without it": _rms(error),
        "error where the repair ends": _rms(error[-ORDER:]),
        "what is removed": _rms(removed),
        "its mean": abs(removed.mean()),
        "its slope": _rms(np.diff(removed)),
        "its last quarter": _rms(removed[int((1 - _TAIL) * len(removed)) :]),
        "what is put in": mended[start:stop].std(),
        "sound before": before.std(),
        "sound after": after.std(),
        "slope just before": _rms(np.diff(before[-_SOON_CELLS * cell :])),
        "slope just after": _rms(np.diff(after[: _SOON_CELLS * cell])),
        "slope before": _rms(np.diff(before)),
        "slope after": _rms(np.diff(after)),
        "error after, by its own predictor": _rms(
            np.convolve(after, dsp.burg(after, ORDER), "valid")
        ),
    }


def _among_transients(
    bursts: dict[int, Burst], tops: Array, peak: Array, in_partner: Array, cell_s: float
) -> Array:
    """Compare each burst, given by its cell, with the programme's other transients."""
    cells = np.array(list(bursts))
    shapes = np.array([burst.shape for burst in bursts.values()])
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True) + dsp.SILENT
    likeness = (shapes @ shapes.T - np.eye(len(cells))).max(axis=1)
    # 4 a second show the beat.
    strongest = np.sort(tops[np.argsort(-peak[tops])][: round(4 * len(peak) * cell_s)])
    around = [
        np.r_[peak[max(c - _PHRASE_CELLS, 0) : max(c - 4, 0)], peak[c + 5 : c + _PHRASE_CELLS]]
        for c in cells
    ]
    columns = {
        "likeness to another": -np.log(1 + 0.01 - likeness),
        "miss of the beat": beat_miss(cells * cell_s, strongest * cell_s),
        "height in the other channel": np.log(in_partner[cells]),
        "over the highest nearby": np.log(peak[cells] / [values.max() for values in around]),
        "over the usual nearby": np.log(peak[cells] / [values.mean() for values in around]),
        "over the programme's transients": np.log(peak[cells] / np.quantile(peak, 0.99)),
    }
    return np.stack(list(columns.values()), axis=1)


def _middle(values: Array) -> float:
    return float(np.sort(values)[len(values) // 2])


def _rms(values: Array) -> float:
    return float(np.sqrt(values @ values / max(len(values), 1)))


def _cell_levels(forward: Array, backward: Array, cell: int) -> tuple[Array, Array]:
    """Return each cell's highest error that both directions share, and the standard deviation of the forward one."""
    ahead, behind = (
        errors[: len(errors) // cell * cell].reshape(-1, cell) for errors in (forward, backward)
    )
    return np.sqrt(np.abs(ahead * behind).max(axis=1)), np.sqrt(np.vecdot(ahead, ahead) / cell)


@dsp.loop
def _extent(forward: Array, backward: Array, first: int, cell: int, edge: float) -> tuple[int, int]:
    """Find where the forward error first passes `edge` and where the backward one last does, around a cell's peak."""
    peak = first
    for n in range(first, first + cell):
        if abs(forward[n] * backward[n]) > abs(forward[peak] * backward[peak]):
            peak = n
    patience = max(3, cell // 8)  # samples below the edge, after which a click has ended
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
    return max(start - 1, 0), min(stop + 2 + int(_TAIL * (stop - start)), len(forward))

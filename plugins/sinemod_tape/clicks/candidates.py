"""Bursts that linear prediction cannot foresee, and the evidence on whether each is a click.

A click is added to the sound and leaves it as it was: cut it out, and the predictor fits again. The
music's own transients begin something, ring on, come in trains or on the beat, and resemble each
other.

The evidence is the input of the `clicks` classifier, so any change to it, or to its order, needs
new weights. Time is counted in cells of about 1 ms (`cell_samples`).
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
_BURST_CELLS = 2  # on either side of its peak, which a burst itself may take up
_WAKE_CELLS = 8  # after a burst, in which a drum or a pluck is still unpredictable
_SOON_CELLS = 3  # that count as just before or just after
_QUIETEST = 1e-4  # errors below this are rounding, or too faint to matter
_CREST_FACTOR = 4  # of the prediction error

# A click begins and ends where the error passes this many standard deviations, or this share of
# its peak if that is more.
_EDGE_DEVIATIONS = 3.5
_EDGE_SHARE = 0.003
_TAIL = 0.25  # of a click's length: about this much more lies below the edge

# Bursts are compared by this many samples of their forward error, of which some precede its peak.
_SHAPE_SAMPLES = 48
_SHAPE_LEAD = 16
# The programme's own transients are looked at between these distances on either side of a burst.
_NEAREST_CELLS = 5
_PHRASE_CELLS = 300
_BEATS_PER_S = 4  # this many of the strongest transients show the beat

# Floors under the logarithms in the evidence.
_LEVEL_FLOOR = 0.1
_UNLIKENESS_FLOOR = 0.01


class Burst(NamedTuple):
    start: int
    stop: int
    evidence: list[float]
    """The features that need only the burst's own surroundings."""
    shape: Array
    """The forward error around its peak."""


class _CellLevels(NamedTuple):
    peaks: Array
    """Each cell's highest error that both directions share, as their geometric mean."""
    spreads: Array
    """The RMS of each cell's forward error."""


def find_bursts(samples: Array, rate: int, least_db: float, max_ms: float) -> tuple[Array, Array]:
    """Find the bursts in (samples, channels) audio that stand `least_db` above the peaks nearby.

    Returns:
        The start, stop and column of each, shaped (bursts, 3), and the evidence on each, shaped
        (bursts, features).
    """
    cell = cell_samples(rate)
    if len(samples) < 2 * _WAKE_CELLS * cell:
        return np.zeros((0, 3), np.int64), np.zeros(0)
    longest = max_ms * rate / 1000
    # Both are shaped (channels, cells). A height is a peak over a median that spans 25 cells.
    peaks = np.array([_error_peaks(sound, cell) for sound in samples.T])
    heights = peaks / dsp.running_median(peaks, 7, stride=4, axis=1)

    places = []
    evidence = []
    for column, sound in enumerate(samples.T):
        is_high = heights[column] > 10 ** (least_db / 20)
        tops = np.flatnonzero(_is_local_maximum(peaks[column]) & is_high)
        bursts = _bursts_at(sound, tops, cell, least_db, longest)
        if not bursts:
            continue
        # Channels are paired in order, and one that is left over is its own partner.
        partner = min(column ^ 1, len(heights) - 1)
        in_partner = heights[partner] / heights[column]
        comparisons = _among_transients(bursts, tops, peaks[column], in_partner, cell / rate)
        for burst, comparison in zip(bursts.values(), comparisons, strict=True):
            places.append((burst.start, burst.stop, column))
            evidence.append([*burst.evidence, *comparison])
    return np.array(places, np.int64).reshape(-1, 3), np.array(evidence, np.float32)


def _error_peaks(samples: Array, cell: int) -> Array:
    """Return the peak of the prediction error in each cell of one channel."""
    forward, backward = prediction_errors(samples)
    return np.maximum(_cell_levels(forward, backward, cell).peaks, _QUIETEST)


def _is_local_maximum(values: Array) -> Array:
    """Tell which positive values are above the one before, and not below the one after."""
    return (values >= np.r_[values[1:], 0]) & (values > np.r_[0, values[:-1]])


def _bursts_at(
    samples: Array, tops: Array, cell: int, least_db: float, longest: float
) -> dict[int, Burst]:
    """Return the bursts that peak in the cells `tops`, by cell. Each ends later than the last."""
    bursts = {}
    latest_stop = 0
    for top in tops.tolist():
        burst = _examine(samples, top, cell, least_db, longest)
        if burst and burst.stop > latest_stop:
            bursts[top] = burst
            latest_stop = burst.stop
    return bursts


def _examine(samples: Array, top: int, cell: int, least_db: float, longest: float) -> Burst | None:
    """Examine what peaks in the cell `top`, with a predictor that has not learned from it.

    Returns:
        None if it lasts more than `longest` samples, lies at an end of the audio, or does not stand
        `least_db` above its rivals.
    """
    offset = max(top - _AROUND_CELLS, 0) * cell
    excerpt = np.array(samples[offset : (top + _AROUND_CELLS + 1) * cell], np.float64)
    top -= offset // cell
    taps = _predictor_beside(excerpt, top, cell)
    forward, backward = np.zeros((2, len(excerpt)), np.float32)
    forward[ORDER:] = np.convolve(excerpt, taps, "valid")
    backward[:-ORDER] = np.correlate(excerpt, taps, "valid")
    peaks, spreads = _cell_levels(forward, backward, cell)
    usual_spread = max(_middle(spreads), _QUIETEST / _CREST_FACTOR)
    edge = max(_EDGE_DEVIATIONS * usual_spread, _EDGE_SHARE * float(peaks[top]))
    start, stop = _extent(forward, backward, top * cell, cell, edge)

    # The burst spoils the errors for the predictor's length on either side.
    first_spoilt = max(0, start - ORDER) // cell
    first_clean = (stop + ORDER) // cell + 1
    spreads_before = spreads[:first_spoilt][::-1]
    spreads_after = spreads[first_clean:]
    if min(len(spreads_before), len(spreads_after)) < 2 or stop - start > longest:
        return None
    other_peaks = np.sort(np.concatenate((peaks[:first_spoilt], peaks[first_clean:])))
    # At an end of the audio, a train shows only one side, so a single pulse must count as one.
    has_both_sides = len(peaks) > 2 * _AROUND_CELLS
    rival = other_peaks[-_TRAIN] if has_both_sides else other_peaks[-1]
    if peaks[top] < 10 ** (least_db / 20) * max(rival, _QUIETEST):
        return None

    levels = {
        "peak": peaks[top],
        "rival": rival,
        "highest rival": other_peaks[-1],
        **_levels_beside(spreads_before, spreads_after),
        **_trial_repair(excerpt, start, stop, taps, cell),
    }
    log_levels = np.log(np.array(list(levels.values())) / usual_spread + _LEVEL_FLOOR)
    evidence = [*log_levels.tolist(), np.log((stop - start) / cell)]
    return Burst(offset + start, offset + stop, evidence, _shape(forward, top, cell))


def _predictor_beside(excerpt: Array, top: int, cell: int) -> Array:
    """Fit a prediction-error filter to the longer side of a burst, leaving out its wake."""
    before = excerpt[: max(top - _BURST_CELLS, 0) * cell]
    after = excerpt[(top + _BURST_CELLS + _WAKE_CELLS) * cell :]
    return dsp.burg(max(before, after, key=len), ORDER)


def _shape(forward: Array, top: int, cell: int) -> Array:
    """Cut out the forward error around its largest sample in the cell `top`."""
    largest = top * cell + int(np.abs(forward[top * cell : (top + 1) * cell]).argmax())
    return np.resize(forward[max(largest - _SHAPE_LEAD, 0) :], _SHAPE_SAMPLES)


def _levels_beside(before: Array, after: Array) -> dict[str, float]:
    """Sum up the error's RMS in the cells on either side of a burst, given nearest first."""
    return {
        "just before": before[0],
        "before": _middle(before[:_WAKE_CELLS]),
        "just after": after[0],
        "soon after": _middle(after[:_SOON_CELLS]),
        "after": _middle(after[:_WAKE_CELLS]),
        "long after": _middle(after),
    }


def _trial_repair(
    excerpt: Array, start: int, stop: int, taps: Array, cell: int
) -> dict[str, float]:
    """Return RMS levels that show how well the sound fits together with a burst, and without it."""
    mended = excerpt.copy()
    bridge(mended, start, stop)
    mended[start:stop] = interpolated(mended, start, stop)
    removed = (excerpt - mended)[start:stop]
    before = mended[:start]
    after = mended[stop:]

    reach = slice(max(start - ORDER, 0), stop + ORDER)
    error_with_burst = np.convolve(excerpt[reach], taps, "valid")
    error_without_burst = np.convolve(mended[reach], taps, "valid")
    error_after = np.convolve(after, dsp.burg(after, ORDER), "valid")
    return {
        "error with it": _rms(error_with_burst),
        "error without it": _rms(error_without_burst),
        "error where the repair ends": _rms(error_without_burst[-ORDER:]),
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
        "error after, by its own predictor": _rms(error_after),
    }


def _among_transients(
    bursts: dict[int, Burst], tops: Array, peaks: Array, in_partner: Array, cell_s: float
) -> Array:
    """Compare each burst with the channel's other transients, and return (bursts, features).

    Args:
        bursts: By the cell in which each peaks.
        tops: The cells of all transients, whether or not they are bursts.
        peaks: The error's peak in each cell.
        in_partner: Each cell's height in the pair's other channel, over its height in this one.
    """
    cells = np.array(list(bursts))
    shapes = np.array([burst.shape for burst in bursts.values()])
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True) + dsp.SILENT
    # The correlation with the most similar burst, not counting itself.
    likeness = (shapes @ shapes.T - np.eye(len(cells))).max(axis=1)

    strongest_first = tops[np.argsort(-peaks[tops])]
    beats = np.sort(strongest_first[: round(_BEATS_PER_S * len(peaks) * cell_s)])
    nearby = [_peaks_nearby(peaks, cell) for cell in cells]
    features = {
        "likeness to another": -np.log(1 + _UNLIKENESS_FLOOR - likeness),
        "miss of the beat": beat_miss(cells * cell_s, beats * cell_s),
        "height in the other channel": np.log(in_partner[cells]),
        "over the highest nearby": np.log(peaks[cells] / [values.max() for values in nearby]),
        "over the usual nearby": np.log(peaks[cells] / [values.mean() for values in nearby]),
        "over the programme's transients": np.log(peaks[cells] / np.quantile(peaks, 0.99)),
    }
    return np.stack(list(features.values()), axis=1)


def _peaks_nearby(peaks: Array, top: int) -> Array:
    """Return the peaks of the phrase around the cell `top`, without those of the burst itself."""
    before = peaks[max(top - _PHRASE_CELLS, 0) : max(top - _NEAREST_CELLS + 1, 0)]
    after = peaks[top + _NEAREST_CELLS : top + _PHRASE_CELLS]
    return np.r_[before, after]


def _middle(values: Array) -> float:
    """Return the upper median, which for a few values is much faster than `np.median`."""
    return float(np.sort(values)[len(values) // 2])


def _rms(values: Array) -> float:
    return float(np.sqrt(values @ values / max(len(values), 1)))


def _cell_levels(forward: Array, backward: Array, cell: int) -> _CellLevels:
    """Measure the forward and backward errors in each whole cell of `cell` samples."""
    length = len(forward) // cell * cell
    forward_cells = forward[:length].reshape(-1, cell)
    backward_cells = backward[:length].reshape(-1, cell)
    return _CellLevels(
        peaks=np.sqrt(np.abs(forward_cells * backward_cells).max(axis=1)),
        spreads=np.sqrt(np.vecdot(forward_cells, forward_cells) / cell),
    )


@dsp.loop
def _extent(forward: Array, backward: Array, first: int, cell: int, edge: float) -> tuple[int, int]:
    """Return the start and stop of the burst that peaks in the cell from the sample `first` on.

    It lasts from where the forward error first passes `edge` to where the backward one last does.
    A sample is added on either side, and the tail.
    """
    peak = first
    for n in range(first, first + cell):
        if abs(forward[n] * backward[n]) > abs(forward[peak] * backward[peak]):
            peak = n
    patience = max(3, cell // 8)  # samples below the edge, after which a click has ended

    first_above = peak
    n = peak
    while n > 0 and first_above - n <= patience:
        n -= 1
        if abs(forward[n]) > edge:
            first_above = n

    last_above = peak
    n = peak
    while n < len(backward) - 1 and n - last_above <= patience:
        n += 1
        if abs(backward[n]) > edge:
            last_above = n

    tail = int(_TAIL * (last_above - first_above))
    return max(first_above - 1, 0), min(last_above + 2 + tail, len(forward))

"""Cuts the note model's probabilities into strokes: the stretches in which one key is played."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array

# The least probabilities: that a pitch sounds; of an onset that begins a note; of one that begins
# it again while it sounds; and, on average, that it sounds through a note that has no onset.
_SOUNDING = 0.25
_ONSET = 0.3
_REPEATED_ONSET = 0.45
_SOUNDING_UNSTRUCK = 0.7
# The shortest note with an onset, and the shortest without one.
_SHORTEST_FRAMES = 2
_SHORTEST_UNSTRUCK_FRAMES = 8
_LONGEST_GAP_FRAMES = 3  # that is bridged within a note
_OPENING_FRAMES = 3  # an onset this near to where a pitch begins to sound belongs to that note
_ONSET_REACH_FRAMES = 5  # on either side, over which the width of an onset's peak is measured
_SHARP_FRAMES = 2.26  # that width for a sharp attack, as in the training's targets
_MOST_BLUR_FRAMES = 1.5


class Stroke(NamedTuple):
    """One note, with its times in fractional frames."""

    key: int
    """The index of its pitch among the model's."""
    start: float
    end: float
    blur: float
    """By how many frames the start may be off."""


class _Onsets(NamedTuple):
    """The onset probability and its peaks, shaped (frames, keys), or (frames,) for one key."""

    probability: Array
    is_peak: Array
    centroid: Array
    """The fractional frame at which a peak in this frame lies."""
    blur: Array
    """By how many frames such a peak is wider than that of a sharp attack."""

    def of_key(self, key: int) -> "_Onsets":
        return _Onsets._make(table[:, key] for table in self)


def find_strokes(sounding: Array, beginning: Array) -> Iterator[Stroke]:
    """Yield the strokes in order of key, and then of time.

    The arguments are the probabilities that each key sounds and begins, shaped (frames, keys).
    """
    onsets = _find_onsets(beginning)
    for key in np.flatnonzero(sounding.max(axis=0) > _SOUNDING).tolist():
        yield from _strokes_of_key(key, sounding[:, key], onsets.of_key(key))


def _find_onsets(probability: Array) -> _Onsets:
    """Find where the onset probability peaks, and measure each peak's exact place and width."""
    reach = _ONSET_REACH_FRAMES
    padded = np.pad(probability, ((reach, reach), (0, 0)))

    def later(frames: int) -> Array:
        start = reach + frames
        return padded[start : start + len(probability)]

    # A peak is the likeliest of five frames, and of equals the first. One that is too weak to begin
    # a note can still give the time of a note that lasts.
    is_peak = probability > _ONSET / 2
    for distance in (1, 2):
        is_peak &= (probability > later(-distance)) & (probability > later(distance) - 1e-9)

    lean = (later(1) - later(-1)) / (later(-1) + probability + later(1))
    centroid = np.arange(len(probability))[:, None] + lean
    width = sum(later(frames) for frames in range(-reach, reach + 1)) / probability
    blur = np.clip(width - _SHARP_FRAMES, 0, _MOST_BLUR_FRAMES)
    return _Onsets(probability, is_peak, centroid, blur)


def _strokes_of_key(key: int, sounding: Array, onsets: _Onsets) -> Iterator[Stroke]:
    """Find the runs of frames in which one key sounds, and cut each at its onsets."""
    all_peaks = np.flatnonzero(onsets.is_peak).tolist()
    for first, stop in _sounding_runs(sounding):
        earliest = first - _OPENING_FRAMES
        latest = stop - _SHORTEST_FRAMES
        peaks = [peak for peak in all_peaks if earliest <= peak <= latest]
        opening_peaks = [peak for peak in peaks if peak <= first + _OPENING_FRAMES]
        later_peaks = peaks[len(opening_peaks) :]
        repeats = [peak for peak in later_peaks if onsets.probability[peak] > _REPEATED_ONSET]
        # Each stroke ends where the next begins. A run's edges lie halfway between two frames.
        ends = [*onsets.centroid[repeats], stop - 0.5]

        if opening_peaks:
            onset = max(opening_peaks, key=lambda peak: onsets.probability[peak])
            opening = Stroke(key, onsets.centroid[onset], ends[0], onsets.blur[onset])
            is_struck = onsets.probability[onset] > _ONSET
        else:
            opening = Stroke(key, first - 0.5, ends[0], blur=0.0)
            is_struck = False
        if opening.start < opening.end and (is_struck or _is_sustained(opening, sounding, first)):
            yield opening

        for onset, end in zip(repeats, ends[1:], strict=True):
            if onsets.centroid[onset] < end:
                yield Stroke(key, onsets.centroid[onset], end, onsets.blur[onset])


def _sounding_runs(sounding: Array) -> list[tuple[int, int]]:
    """Find the first frame and the stop of each run in which a key sounds, bridging short gaps."""
    runs: list[tuple[int, int]] = []
    previous_stop = -np.inf
    for first, stop in dsp.true_runs(sounding > _SOUNDING).tolist():
        if first - previous_stop <= _LONGEST_GAP_FRAMES:
            first, _ = runs.pop()
        runs.append((first, stop))
        previous_stop = stop
    return runs


def _is_sustained(stroke: Stroke, sounding: Array, first: int) -> bool:
    """Tell whether a stroke, which sounds from frame `first`, is a note even without an onset."""
    if stroke.end - stroke.start < _SHORTEST_UNSTRUCK_FRAMES:
        return False
    return sounding[first : round(stroke.end)].mean() > _SOUNDING_UNSTRUCK

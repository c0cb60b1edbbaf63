"""Choosing points of tracks by their time, frequency, length, level or harmonic number."""

from collections.abc import Callable

import numpy as np

from sinemod.dsp import SILENT, Array, nearest_harmonic
from sinemod.errors import InputError
from sinemod.model.peaks import Peaks
from sinemod.model.pitch import Pitch

Range = tuple[float | None, float | None]
"""The lowest and the highest value. None leaves that side open."""

_MEAN_REACH_S = 0.1  # a mean over this much on either side evens out a vibrato


def in_ranges(
    peaks: Peaks, track: Array, ranges: dict[str, Range | None], pitch: Pitch | float | None
) -> Array:
    """Return the mask of the points that lie in all of the ranges.

    `track` holds the id of each point's track. The ranges are named as in `Partials.where`.
    """
    if ranges["harmonic"] and pitch is None:
        raise InputError("to select by harmonic, give the pitch: a Pitch, or a frequency in Hz")
    tracks = _TrackAxis(peaks, track)
    measures: dict[str, Callable[[], Array]] = {
        "time_s": lambda: peaks.time_s,
        "frequency_hz": lambda: tracks.local_mean(peaks.frequency_hz),
        "length_s": tracks.length_s,
        "level_db": lambda: 20 * np.log10(tracks.local_mean(peaks.amplitude).clip(SILENT)),
        "harmonic": lambda: _harmonic_numbers(peaks, tracks, pitch),
    }
    chosen = np.ones(len(peaks), bool)
    for name, ends in ranges.items():
        if ends is not None:
            low, high = _limits(name, ends)
            values = measures[name]()
            chosen &= (values >= low) & (values <= high)
    return chosen


class _TrackAxis:
    """All tracks, laid one after another on one axis of frames.

    Each track has a stretch of the axis to itself. So one binary search finds the points that are
    near each point and in the same track.
    """

    def __init__(self, peaks: Peaks, track: Array) -> None:
        frames = peaks.grid.frames
        _, track_index = np.unique(track, return_inverse=True)
        self._hop_s = peaks.grid.hop_s
        self._reach = round(_MEAN_REACH_S / self._hop_s)
        self._stretch_length = len(frames) + 2 * self._reach
        self._stretch_starts = track_index * self._stretch_length
        self._places = self._stretch_starts + peaks.frame - frames.start
        self._order = np.lexsort((peaks.frame, track))
        self._sorted_places = self._places[self._order]

    def local_mean(self, values: Array) -> Array:
        """Average a value of each point over its track, within `_MEAN_REACH_S` on either side."""
        first = np.searchsorted(self._sorted_places, self._places - self._reach)
        stop = np.searchsorted(self._sorted_places, self._places + self._reach, "right")
        sums = np.r_[0, np.cumsum(values[self._order], dtype=float)]
        return (sums[stop] - sums[first]) / (stop - first)

    def length_s(self) -> Array:
        """Return for each point the length of its whole track."""
        first = np.searchsorted(self._sorted_places, self._stretch_starts)
        stop = np.searchsorted(self._sorted_places, self._stretch_starts + self._stretch_length)
        frames = self._sorted_places[stop - 1] - self._sorted_places[first] + 1
        return frames * self._hop_s


def _harmonic_numbers(peaks: Peaks, tracks: _TrackAxis, pitch: Pitch | float | None) -> Array:
    """Return each point's harmonic number, or NaN where its track is mostly off the harmonics."""
    if isinstance(pitch, Pitch):
        fundamental_hz = pitch.at(peaks.time_s).frequency_hz
    else:
        fundamental_hz = np.full(len(peaks), pitch)
    number, miss = nearest_harmonic(peaks.frequency_hz, fundamental_hz)
    is_harmonic = (np.abs(miss) < 1) & (fundamental_hz > 0)
    return np.where(tracks.local_mean(is_harmonic) > 0.5, number, np.nan)


def _limits(name: str, ends: Range) -> tuple[float, float]:
    """Check a user's range, and make its open ends infinite."""
    if np.shape(np.array(ends, object)) != (2,):
        raise InputError(
            f"{name} is a pair (lowest, highest), with None for no limit, and not {ends!r}"
        )
    low, high = ends
    if low is None:
        low = -np.inf
    if high is None:
        high = np.inf
    if not low <= high:
        raise InputError(f"{name}: the range from {low:g} to {high:g} does not rise")
    return low, high

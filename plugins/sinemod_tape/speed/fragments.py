"""Short fragments of tracks, and the least-squares fit of one speed curve to them all.

Each fragment `j` has a constant pitch `c_j`, and all share the log speed `s(t)`. The fit minimises

    sum of w_j(t) * (log f_j(t) - c_j - s(t)) ** 2  +  a penalty on s and on its changes

Each `c_j` is a weighted mean, and eliminating it leaves a banded system for `s`.
"""

from typing import NamedTuple, Self

import numpy as np

from sinemod import Partials, dsp
from sinemod.dsp import Array

TYPICAL_WOW = 0.005
"""As a share of the speed. It is the scale of the priors."""
# Where partials tell nothing, speed is taken to be normal and steady. These weigh the two beliefs.
_LEVEL_PRIOR = 0.5
_CHANGE_PRIOR = 3.0
_LEAST_ERROR = 5e-4  # in log frequency: no partial is trusted to be steadier than this
_LEAP = 0.012  # in log frequency, from frame to frame: more is a new note
_LONGEST_S = 0.8  # over longer times, pitch does change
_FEWEST_FRAMES = 4  # fewer show no movement
# A fragment clearly follows a curve, or clearly does not, if undoing that changes its variance by
# this factor.
_CLEAR_FACTOR = 3


class Fragments(NamedTuple):
    """The points of the fragments, in order of fragment and then of frame."""

    row: Array
    """Each point's row in the partials."""
    fragment: Array
    """Each point's fragment, counted from 0."""
    frame: Array
    """Each point's frame, counted from the first of the grid."""
    log_hz: Array
    frame_count: int
    longest: int
    """The most frames that a fragment may have."""

    @classmethod
    def of(cls, partials: Partials) -> Self:
        """Cut the tracks into fragments, and keep those that are long enough to show movement."""
        log_hz = np.log(partials.frequency_hz)
        longest = round(_LONGEST_S / partials.grid.hop_s)
        first_row = np.arange(len(partials))
        _label_fragments(partials.successors(), partials.frame, log_hz, longest, first_row)

        length = np.bincount(first_row)[first_row]
        rows = np.flatnonzero(length >= _FEWEST_FRAMES)
        rows = rows[np.argsort(first_row[rows], kind="stable")]
        begins_fragment = np.diff(first_row[rows], prepend=-1) != 0
        frames = partials.grid.frames
        return cls(
            row=rows,
            fragment=np.cumsum(begins_fragment) - 1,
            frame=partials.frame[rows] - frames.start,
            log_hz=log_hz[rows],
            frame_count=len(frames),
            longest=longest,
        )

    def without(self, log_speed: Array) -> Self:
        """Return the fragments as they are once a log speed, given at each frame, is undone."""
        return self._replace(log_hz=self.log_hz - log_speed[self.frame])

    def solve(self, weight: Array) -> Array:
        """Return the log speed at each frame that fits best, given a weight for each point."""
        # Each row has a frame's coupling with itself, and then with the frames after it.
        bands = np.zeros((self.frame_count, self.longest + 1))
        bounds = np.flatnonzero(np.diff(self.fragment, prepend=-1, append=-1))
        _add_couplings(bounds, self.frame, weight, bands)
        bands[:, 0] += (_LEVEL_PRIOR + 2 * _CHANGE_PRIOR) / TYPICAL_WOW**2
        bands[:, 1] -= _CHANGE_PRIOR / TYPICAL_WOW**2
        values = np.bincount(self.frame, weight * self._deviations(weight), self.frame_count)
        _solve_banded(bands, values)
        return values

    def reweighted(self, log_speed: Array, weight: Array) -> Array:
        """Weigh each point by the inverse of how far it, and its fragment, stray from a curve."""
        squared_error = np.square(self.without(log_speed)._deviations(weight))
        length = np.bincount(self.fragment)
        variance = np.bincount(self.fragment, squared_error) / (length - 2)
        return 1 / (variance[self.fragment] + squared_error + _LEAST_ERROR**2)

    def dissent(self, log_speed: Array) -> float:
        """Return the share of points that do not follow a curve. True wow spares no partial.

        Only the fragments that clearly do or clearly do not follow it are counted.
        """
        before = self._unsteadiness()
        after = self.without(log_speed)._unsteadiness()
        length = np.bincount(self.fragment)
        dissenting = length @ (after > _CLEAR_FACTOR * before)
        following = length @ (before > _CLEAR_FACTOR * after)
        return float(dissenting / (dissenting + following + dsp.TINY))

    def _unsteadiness(self) -> Array:
        """Return each fragment's sum of squared deviations from its plain mean."""
        deviations = self._deviations(np.ones(len(self.fragment)))
        return np.bincount(self.fragment, deviations**2 + _LEAST_ERROR**2)

    def _deviations(self, weight: Array) -> Array:
        """Return each point's log frequency less the weighted mean of its fragment."""
        sums = np.bincount(self.fragment, weight * self.log_hz)
        means = sums / (np.bincount(self.fragment, weight) + dsp.TINY)
        return self.log_hz - means[self.fragment]


@dsp.loop
def _label_fragments(
    successor: Array, frame: Array, log_hz: Array, longest: int, first_row: Array
) -> None:
    """Set each point's `first_row`, which starts as its own row, to the first of its fragment.

    A track is cut at gaps, at leaps, and where a fragment would pass the longest length.
    """
    for row in range(len(frame)):
        after = successor[row]
        if after < 0 or frame[after] != frame[row] + 1:
            continue
        is_same_note = abs(log_hz[after] - log_hz[row]) < _LEAP
        if is_same_note and frame[after] - frame[first_row[row]] < longest:
            first_row[after] = first_row[row]


@dsp.loop
def _add_couplings(bounds: Array, frame: Array, weight: Array, bands: Array) -> None:
    """Add each fragment's part of the normal equations, `diag(w) - outer(w, w) / sum(w)`.

    A fragment's points lie between two of the `bounds`, and their frames follow one another.
    """
    for fragment in range(len(bounds) - 1):
        weights = weight[bounds[fragment] : bounds[fragment + 1]]
        first_frame = frame[bounds[fragment]]
        total = dsp.TINY
        for i in range(len(weights)):
            total += weights[i]
        for i in range(len(weights)):
            later = weights[i:]
            row = bands[first_frame + i]
            share = weights[i] / total
            row[0] += weights[i]
            for lag in range(len(later)):
                row[lag] -= share * later[lag]


@dsp.loop
def _solve_banded(bands: Array, values: Array) -> None:
    """Solve a banded positive definite system by Gaussian elimination, into `values`.

    `bands[i, lag]` is the matrix's element (i, i + lag), and is overwritten. `scipy.linalg` can do
    the same, but is slow to import.
    """
    for frame in range(len(values)):
        pivot = bands[frame]
        for lag in range(1, min(len(pivot), len(values) - frame)):
            share = pivot[lag] / pivot[0]
            row = bands[frame + lag]
            later = pivot[lag:]
            values[frame + lag] -= share * values[frame]
            for k in range(len(later)):
                row[k] -= share * later[k]
    # Back substitution.
    for frame in range(len(values) - 1, -1, -1):
        for lag in range(1, min(bands.shape[1], len(values) - frame)):
            values[frame] -= bands[frame, lag] * values[frame + lag]
        values[frame] /= bands[frame, 0]

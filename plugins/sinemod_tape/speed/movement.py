"""Speed from the frequency movement that partials share.

Each partial's log frequency is its own constant plus the tape's log speed. Both are found by
weighted least squares, and partials that go their own way lose their weight. All partials of one
voice move together too, so the movement is believed only as far as the leading voice and all the
others show the same.
"""

from typing import NamedTuple

import numpy as np

from sinemod import Partials, dsp
from sinemod.dsp import Array
from sinemod_tape.speed.rotations import rotations

_TYPICAL_WOW = 0.005  # of the speed: the scale of the priors
_LOWEST_VOICE_HZ = 75.0  # what is lower is hum
_WITNESS_BELOW_HZ = 2500.0  # higher partials are too dense to tell whose they are
# Where partials tell nothing, speed is taken to be normal and steady.
_LEVEL_PRIOR = 0.5
_CHANGE_PRIOR = 3.0
_FINEST = 5e-4  # no partial is trusted to be steadier than this
_ALIKE = (0.6, 0.85)  # correlation: players in an ensemble reach the first by themselves
# The same for what a mean over this time takes out: no two vibratos agree.
_ALIKE_FAST = (0.4, 0.6)
_FAST_S = 0.2
# Between these shares of periodic movement, the rest goes from believed to doubted.
_MOSTLY_PERIODIC = (0.1, 0.4)
_LEAP = 0.012  # in log frequency, from frame to frame: more is a new note


class Movement(NamedTuple):
    """How far the partials agree on a speed curve."""

    shared: float = 0.0
    lead: float = 0.0
    others: float = 0.0
    """The covariance of the curves that the leading voice and the others give, and the variance of each."""
    periodic: float = 0.0
    """The share of the movement that is periodic."""
    dissent: float = 0.0
    """The share of the clear partials that are steadier as they are than with the curve undone."""


def shared_movement(partials: Partials) -> tuple[Array, Movement]:
    """Return the log speed at each frame of the partials' grid, and how far they agree on it."""
    frames = len(partials.grid.frames)
    used, fit = _in_pieces(partials)
    if not len(used):
        return np.zeros(frames), Movement()
    piece = fit.piece
    frame = fit.frame
    hz = partials.frequency_hz[used]

    weight = 1 / (_TYPICAL_WOW**2 + (1 / hz) ** 2)  # a peak's frequency errs by about 1 Hz
    for _ in range(3):
        curve = fit.solve(weight)
        weight = fit.weights(curve, weight)
    curve = fit.solve(weight)

    leading = (np.bincount(piece, _in_leading_voice(partials)[used]) > 0.5 * np.bincount(piece))[
        piece
    ]
    audible = weight * (hz < _WITNESS_BELOW_HZ)
    first, second = (fit.solve(audible * side) for side in (leading, ~leading))
    agreement = (
        float(first @ second / frames),
        float(first @ first / frames),
        float(second @ second / frames),
    )

    # The prior draws the curve towards what is known so far, and not towards 0, which would shrink
    # it.
    information = np.bincount(frame, weight, frames)
    periodic = rotations(curve, information, partials.grid.hop_s)
    if not periodic.any():
        return _sharpened(curve, partials), Movement(*agreement, 0.0, fit.dissent(curve))
    curve = periodic + fit._replace(log_hz=fit.log_hz - periodic[frame]).solve(weight)
    periodic = rotations(curve, information, partials.grid.hop_s)
    irregular = fit._replace(log_hz=fit.log_hz - periodic[frame])
    rest, first, second = (
        irregular.solve(part) for part in (weight, audible * leading, audible * ~leading)
    )
    regular = periodic.var() / (periodic.var() + rest.var() + dsp.TINY)
    slow = np.array(
        [dsp.smooth(part, int(_FAST_S / partials.grid.hop_s) | 1) for part in (rest, first, second)]
    )
    curve = periodic.copy()
    for (part, one, other), doubt in ((slow, _ALIKE), ([rest, first, second] - slow, _ALIKE_FAST)):
        alike = one @ other / (np.linalg.norm(one) * np.linalg.norm(other) + dsp.TINY)
        curve += part * max(
            np.interp(alike, doubt, (0, 1)), np.interp(regular, _MOSTLY_PERIODIC, (1, 0))
        )
    return _sharpened(curve, partials), Movement(*agreement, regular, fit.dissent(curve))


def _sharpened(curve: Array, partials: Partials) -> Array:
    """Undo the mean that the analysis window takes over time: half the second difference over a quarter of it."""
    step = max(1, round(partials.grid.window / partials.grid.hop / 4))
    padded = np.pad(curve, step, "edge")
    return curve - 0.5 * (padded[: -2 * step] - 2 * curve + padded[2 * step :])


def dissent_from(partials: Partials, curve: Array) -> float:
    """Return the share of the clear partials that do not follow a log speed, given at each frame of their grid."""
    return _in_pieces(partials)[1].dissent(curve)


def _in_pieces(partials: Partials) -> tuple[Array, "_Fit"]:
    """Return the rows that lie in pieces of track long enough to tell, and those pieces."""
    log_hz = np.log(partials.frequency_hz)
    longest = round(0.8 / partials.grid.hop_s)  # over longer times, pitch does change
    piece = np.arange(len(partials))
    _label_pieces(partials.successors(), partials.frame, log_hz, longest, piece)
    used = np.flatnonzero(np.bincount(piece)[piece] >= 4)  # fewer frames show no movement
    used = used[np.argsort(piece[used], kind="stable")]
    piece = np.cumsum(np.diff(piece[used], prepend=-1) != 0) - 1
    frames = partials.grid.frames
    return used, _Fit(
        piece, partials.frame[used] - frames.start, log_hz[used], len(frames), longest
    )


class _Fit(NamedTuple):
    """Points in order of piece, and then of frame."""

    piece: Array
    frame: Array
    log_hz: Array
    frames: int
    longest: int

    def solve(self, weight: Array) -> Array:
        """Solve for the curve. Each piece's constant is eliminated, which leaves a banded system."""
        # Each frame's coupling with itself and with later ones.
        bands = np.zeros((self.frames, self.longest + 1))
        _couple(
            np.flatnonzero(np.diff(self.piece, prepend=-1, append=-1)), self.frame, weight, bands
        )
        bands[:, 0] += (_LEVEL_PRIOR + 2 * _CHANGE_PRIOR) / _TYPICAL_WOW**2
        bands[:, 1] -= _CHANGE_PRIOR / _TYPICAL_WOW**2
        target = np.bincount(self.frame, weight * self._centred(self.log_hz, weight), self.frames)
        _solve_banded(bands, target)
        return target

    def weights(self, curve: Array, weight: Array) -> Array:
        """Weigh each point by the inverse of how far it, and its piece as a whole, strays from the curve."""
        squared_error = np.square(self._centred(self.log_hz - curve[self.frame], weight))
        count = np.bincount(self.piece)
        usual = (np.bincount(self.piece, squared_error) / (count - 2))[self.piece]
        return 1 / (usual + squared_error + _FINEST**2)

    def dissent(self, curve: Array) -> float:
        """Return the share that do not follow the curve, of the pieces that clearly do or do not. Wow spares none."""
        even = np.ones(len(self.piece))
        before = np.bincount(self.piece, self._centred(self.log_hz, even) ** 2 + _FINEST**2)
        after = np.bincount(
            self.piece, self._centred(self.log_hz - curve[self.frame], even) ** 2 + _FINEST**2
        )
        length = np.bincount(self.piece)
        against = length @ (after > 3 * before)
        along = length @ (before > 3 * after)
        return float(against / (against + along + dsp.TINY))

    def _centred(self, values: Array, weight: Array) -> Array:
        means = np.bincount(self.piece, weight * values) / (
            np.bincount(self.piece, weight) + dsp.TINY
        )
        return values - means[self.piece]


@dsp.loop
def _couple(bounds: Array, frame: Array, weight: Array, bands: Array) -> None:
    """Add each piece's part of the normal equations. A piece's frames follow one another."""
    for piece in range(len(bounds) - 1):
        own = weight[bounds[piece] : bounds[piece + 1]]
        first = frame[bounds[piece]]
        total = dsp.TINY
        for i in range(len(own)):
            total += own[i]
        for i in range(len(own)):
            later = own[i:]
            row = bands[first + i]
            share = own[i] / total
            row[0] += own[i]
            for lag in range(len(later)):
                row[lag] -= share * later[lag]


@dsp.loop
def _solve_banded(bands: Array, values: Array) -> None:
    """Solve a banded positive definite system in place, by Gaussian elimination. `scipy.linalg` is slow to import."""
    for frame in range(len(values)):
        pivot = bands[frame]
        for lag in range(1, min(len(pivot), len(values) - frame)):
            share = pivot[lag] / pivot[0]
            row = bands[frame + lag]
            later = pivot[lag:]
            values[frame + lag] -= share * values[frame]
            for k in range(len(later)):
                row[k] -= share * later[k]
    for frame in range(len(values) - 1, -1, -1):
        for lag in range(1, min(bands.shape[1], len(values) - frame)):
            values[frame] -= bands[frame, lag] * values[frame + lag]
        values[frame] /= bands[frame, 0]


@dsp.loop
def _label_pieces(
    following: Array, frame: Array, log_hz: Array, longest: int, piece: Array
) -> None:
    """Label each point with the first of its piece. Tracks are cut at gaps, at leaps, and at the longest length."""
    for row in range(len(frame)):
        after = following[row]
        adjacent = after >= 0 and frame[after] == frame[row] + 1
        if (
            adjacent
            and abs(log_hz[after] - log_hz[row]) < _LEAP
            and frame[after] - frame[piece[row]] < longest
        ):
            piece[after] = piece[row]


def _in_leading_voice(partials: Partials) -> Array:
    """Tell whether each point is a harmonic of the fundamental that, with its frame's strongest peak, explains most."""
    lead = np.zeros(len(partials), bool)
    _mark_harmonics(
        partials.frame_bounds(), np.array(partials.frequency_hz), np.array(partials.amplitude), lead
    )
    return lead


@dsp.loop
def _mark_harmonics(bounds: Array, hz: Array, amplitude: Array, lead: Array) -> None:
    for frame in range(len(bounds) - 1):
        rows = range(bounds[frame], bounds[frame + 1])
        if not len(rows):
            continue
        strongest = bounds[frame]
        best = 0.0
        best_score = 0.0
        for row in rows:
            if amplitude[row] > amplitude[strongest]:
                strongest = row
        for divisor in range(1, 13):  # the strongest peak is tried as each of these harmonics
            # The odd and even harmonics of hum, which is lower than any voice, count as two
            # witnesses.
            fundamental = hz[strongest] * (2 if hz[strongest] < _LOWEST_VOICE_HZ else 1) / divisor
            score = 0.0
            if fundamental < _LOWEST_VOICE_HZ and divisor > 1:
                break
            for row in rows:
                if _is_harmonic(hz[row], fundamental):
                    score += np.sqrt(amplitude[row])
            if score > 1.1 * best_score:  # a lower fundamental must explain clearly more
                best = fundamental
                best_score = score
        for row in rows:
            lead[row] = _is_harmonic(hz[row], best)


@dsp.subroutine
def _is_harmonic(hz: float, fundamental: float) -> bool:
    ratio = hz / fundamental
    tolerance = min(0.02 + 0.006 * ratio, 0.1)  # of the fundamental
    return hz < _WITNESS_BELOW_HZ and ratio > 0.5 and abs(ratio - np.rint(ratio)) < tolerance

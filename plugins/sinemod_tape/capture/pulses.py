"""Measures the pulse of a phone's buzz in one channel, by synchronous averaging.

A note at the buzz's pitch is a train of pulses too. But the radio is silent in frames that recur
with a period of their own: every 26th in a call, and all but a few of every 51 or 102 while it
signals.

A *frame* here is one of the radio's, of 4.6 ms. Frames are compared by their first differences, or
*slopes*, in which a brief pulse stands out from the programme. The limits were set by trial.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array
from sinemod_tape.repetition import train_evidence

_PATTERNS = (26, 51, 102)  # frames after which the radio's silences recur
_SPREAD = (-1, 0, 1)  # the frames, from its own, into which filters spread a pulse
_OVERSAMPLING = 32  # at which the pulse is aligned and read

# Aligning the frames.
_GROUP = 13  # frames that are aligned together
_FEWEST_GROUPS = 4  # that must show the pulse
_LEAST_CORRELATION = 0.6  # of such a group with the pulse
# The share of a frame by which the pulse may move from one group to the next, for up to so many.
_MOST_DRIFT = 0.03
_MOST_DRIFT_GROUPS = 4
_BRIEF_SHARE = 0.7  # of its energy, that a pulse has in the middle third of its frame

# Deciding which frames have the pulse.
_CORRELATED_SAMPLES = 10  # the programme's slopes are correlated, so these tell as much as one
_MOST_LENT_PRECISION = 5  # the most that one frame counts towards another's verdict
_LEVEL_FRAMES = 101  # over which the pulse's gain is averaged
_CLEAR_GAIN = 0.35  # a gain this near to 0 or to 1 is clearly off or on
# This many onsets must each have this log-likelihood ratio of being in one of the patterns.
_FEWEST_ONSETS = 3
_LEAST_EVIDENCE = 4
_QUIETENED_SHARE = 2 / 3  # of the frames with the pulse, which subtracting it must make quieter


class Pulses(NamedTuple):
    """The buzz in one channel."""

    starts: Array
    """Where each frame begins, in fractional samples."""
    gains: Array
    """The pulse's gain in each frame: about 1, or 0 where the radio is silent."""
    shape: Array
    """The pulse's waveform, over the frames of `_SPREAD` one after the other."""

    def sounds_at(self, positions: Array) -> Iterator[Array]:
        """Yield, for each frame of `_SPREAD`, what that part of the pulses adds at positions."""
        edges = np.r_[self.starts, 2 * self.starts[-1] - self.starts[-2]]
        frame, phase = np.divmod(np.interp(positions, edges, np.arange(len(edges))), 1)
        fine_positions = np.arange(_OVERSAMPLING * len(self.shape)) / _OVERSAMPLING
        fine_shape = dsp.resample(self.shape[:, None], fine_positions).reshape(len(_SPREAD), -1)
        padding = 2  # silent frames beyond either end
        gains = np.pad(self.gains, padding)
        for step, waveform in zip(_SPREAD, fine_shape, strict=True):
            values = waveform[(phase * len(waveform)).astype(int)]
            yield values * gains[frame.astype(int) + padding - step]


class _Presence(NamedTuple):
    """How much of the pulse each frame has."""

    gains: Array
    """By least squares, from the frame alone."""
    precision: Array
    """The inverse of each gain's variance."""
    is_on: Array


def fit_pulses(samples: Array, period: float) -> Pulses | None:
    """Measure the buzz in (samples, 1) audio whose frames last about `period` samples.

    Returns:
        None if there is no pulse, or if it is not a radio's.
    """
    starts = _aligned_starts(samples, period)
    if starts is None:
        return None
    frames = _cut_frames(samples, starts, period)
    presence = _presence(np.diff(frames))
    if presence is None or not _is_radio(presence.gains):
        return None
    gains = _steady_gains(presence)
    # Shaped (frames, spread): the gains of the pulses that reach into each frame.
    design = np.array([np.roll(gains, step) for step in _SPREAD]).T
    frames = frames - frames.mean()
    shape = _fit_shape(frames, design, presence.precision)

    # A fit that leans on a few quiet frames may be no part of the others, and subtracting it would
    # add a buzz.
    residual = frames - design @ shape
    power_before = np.diff(frames[presence.is_on]).var(axis=1)
    power_after = np.diff(residual[presence.is_on]).var(axis=1)
    if np.mean(power_after < power_before) > _QUIETENED_SHARE:
        return Pulses(starts, gains, shape.ravel())
    return None


def _cut_frames(samples: Array, starts: Array, period: float) -> Array:
    """Resample the frame that begins at each start, and return them shaped (frames, points)."""
    points = dsp.fast_size(period)
    positions = starts[:, None] + np.arange(points) * period / points
    # Shifted frames may overlap, and the positions must not go back.
    return dsp.resample(samples, np.maximum.accumulate(positions.ravel())).reshape(-1, points)


def _aligned_starts(samples: Array, period: float) -> Array | None:
    """Return the starts of frames that have the pulse in their middle, or None without a pulse."""
    # Whole groups, with a frame or two to spare at either end.
    frame_count = (int(len(samples) / period) - 3) // _GROUP * _GROUP
    starts = np.arange(1, 1 + frame_count) * period
    for _ in range(3):
        shifts = _shifts(_cut_frames(samples, starts, period))
        if shifts is None:
            return None
        starts = starts + shifts * period
    return starts


def _shifts(frames: Array) -> Array | None:
    """Return the share of a frame by which each must move to have the pulse in its middle.

    Returns:
        None if too few groups of frames share a brief pulse.
    """
    points = frames.shape[1]
    groups = _group_averages(frames)
    spectra = np.fft.rfft(groups)
    # The model is that one of about five of the sharpest groups with which most others are in step.
    sharpest_first = np.argsort(-np.sum(groups**4, axis=1))
    tried = sharpest_first[: len(groups) // 3 : len(groups) // 15 + 1]
    if not len(tried):
        return None
    model = max(spectra[tried], key=lambda trial: len(_in_step(spectra, trial, points).groups))
    in_step = _in_step(spectra, model, _OVERSAMPLING * points)
    if len(in_step.groups) < _FEWEST_GROUPS:
        return None

    advances = np.exp(2j * np.pi * np.outer(in_step.shifts, range(spectra.shape[1])))
    pulse = np.fft.irfft(np.sum(spectra[in_step.groups] * advances, axis=0))
    centre = _centre_of_energy(pulse)
    centred = np.roll(pulse, -round(centre * len(pulse)))
    middle_third = centred[len(pulse) // 3 : -len(pulse) // 3]
    if middle_third @ middle_third < _BRIEF_SHARE * (pulse @ pulse):
        return None
    whole_frames = np.rint(np.mean(in_step.shifts) + centre)
    return _smooth_shifts(in_step, len(frames)) + centre - whole_frames


def _group_averages(frames: Array) -> Array:
    """Average the slopes in each group, quiet frames counting most, and scale each to unit norm."""
    slopes = frames - np.roll(frames, 1, axis=1)
    slopes[:, 0] = 0
    weighted = slopes / _programme_power(slopes)[:, None]
    groups = weighted.reshape(-1, _GROUP, frames.shape[1]).sum(axis=1)
    groups /= np.linalg.norm(groups, axis=1, keepdims=True) + dsp.TINY
    return groups


class _InStep(NamedTuple):
    groups: Array
    """The indices of the groups that have the pulse."""
    shifts: Array
    """How much later each has it than the model, in frames, unwrapped."""


def _in_step(spectra: Array, model: Array, size: int) -> _InStep:
    """Find the groups that have the model's pulse at nearly the place where a neighbour has it.

    `spectra` are the groups' and `model` is one of them. Each frame is searched at `size` places.
    """
    correlation = np.fft.irfft(spectra * model.conj(), size) * size / (2 * (len(model) - 1))
    groups = np.flatnonzero(correlation.max(axis=1) > _LEAST_CORRELATION)
    shifts = correlation[groups].argmax(axis=1) / size
    drift = np.abs((np.diff(shifts) + 0.5) % 1 - 0.5)  # the shorter way round the frame
    is_steady = drift < _MOST_DRIFT * np.minimum(np.diff(groups), _MOST_DRIFT_GROUPS)
    has_neighbour = np.zeros(len(groups), bool)
    has_neighbour[:-1] |= is_steady
    has_neighbour[1:] |= is_steady
    return _InStep(groups[has_neighbour], np.unwrap(shifts[has_neighbour], period=1))


def _centre_of_energy(pulse: Array) -> float:
    """Return the circular mean of a frame's energy, in frames from its middle."""
    from_middle = np.arange(len(pulse)) / len(pulse) - 0.5
    return np.angle(pulse**2 @ np.exp(2j * np.pi * from_middle)) / (2 * np.pi)


def _smooth_shifts(in_step: _InStep, frame_count: int) -> Array:
    """Give each frame a shift: a line for the error in the period, plus the speed's slow wander."""
    middles = (in_step.groups + 0.5) * _GROUP - 0.5  # of the groups, in frames
    line = np.polyfit(middles, in_step.shifts, 1)
    off_line = in_step.shifts - np.polyval(line, middles)
    wander = dsp.smooth(dsp.running_median(off_line, 7), 5)
    frames = np.arange(frame_count)
    return np.polyval(line, frames) + np.interp(frames, middles, wander)


def _programme_power(slopes: Array) -> Array:
    """Return the programme's power in each frame. The pulse is too brief to move a median."""
    return np.median(slopes**2, axis=1) + dsp.SILENT


def _presence(slopes: Array) -> _Presence | None:
    """Estimate in turn the pulse, and which of the aligned frames have it. None means none has."""
    # The first guess is the quieter frames that have at least half as much of the average as the
    # best of them.
    programme_power = _programme_power(slopes)
    match = slopes @ np.average(slopes, axis=0, weights=1 / programme_power)
    is_quiet = programme_power <= np.median(programme_power)
    is_on = is_quiet & (match >= np.quantile(match[is_quiet], 0.98) / 2)

    residual_power = slopes.var(axis=1)
    for _ in range(3):
        if not is_on.any():
            return None
        weights = np.where(is_on, 1 / (residual_power + dsp.SILENT), 0)
        pulse = np.average(slopes, axis=0, weights=weights)
        energy = pulse @ pulse
        gains = slopes @ pulse / (energy + dsp.TINY)
        residual_power = (slopes - np.outer(gains, pulse)).var(axis=1)
        precision = energy / (_CORRELATED_SAMPLES * residual_power + dsp.SILENT) + dsp.TINY
        is_on = _has_pulse(gains, precision)
    return _Presence(gains, precision, is_on) if is_on.any() else None


def _has_pulse(gains: Array, precision: Array) -> Array:
    """Tell which frames have the pulse.

    Where the programme hides it, the frames one or two of the radio's patterns away decide.
    """
    lent_precision = np.minimum(precision, _MOST_LENT_PRECISION)
    votes = (gains.clip(0, 1) - 0.5) * lent_precision
    pattern = max(_PATTERNS, key=lambda lag: votes[lag:] @ votes[:-lag])
    totals = gains * precision
    weights = precision
    for repeats in (-2, -1, 1, 2):
        lenders = (np.arange(len(gains)) + repeats * pattern).clip(0, len(gains) - 1)
        totals = totals + gains[lenders].clip(0, 1) * lent_precision[lenders]
        weights = weights + lent_precision[lenders]
    return totals / weights > 0.5


def _is_radio(gains: Array) -> bool:
    """Tell whether clear onsets of the pulse recur as the radio's do.

    Each frame speaks for itself here, since `_has_pulse` assumes such a pattern.
    """
    is_off = np.abs(gains) < _CLEAR_GAIN
    is_on = np.abs(gains - 1) < _CLEAR_GAIN
    onsets = np.flatnonzero(is_off[:-1] & is_on[1:]).astype(float)
    for pattern in _PATTERNS:
        evidence = train_evidence(onsets, (pattern - 0.5, pattern + 0.5), 0.5)  # all in frames
        if np.count_nonzero(evidence > _LEAST_EVIDENCE) >= _FEWEST_ONSETS:
            return True
    return False


def _steady_gains(presence: _Presence) -> Array:
    """Give each frame that has the pulse the weighted mean gain of such frames near it, or 0."""
    gains, precision, is_on = presence
    weighted_gains = dsp.smooth(is_on * gains * precision, _LEVEL_FRAMES)
    weights = dsp.smooth(is_on * precision, _LEVEL_FRAMES)
    return is_on * weighted_gains / (weights + dsp.TINY)


def _fit_shape(frames: Array, design: Array, weights: Array) -> Array:
    """Solve `design @ shape = frames` for the (spread, points) shape, by weighted least squares.

    It is solved with the `weights` given, and again with the inverse power of what that leaves.
    """

    def solve(weights: Array) -> Array:
        weighted = design.T * weights
        return np.linalg.lstsq(weighted @ design, weighted @ frames, rcond=None)[0]

    residual_power = np.mean((frames - design @ solve(weights)) ** 2, axis=1) + dsp.SILENT
    return solve(1 / dsp.smooth(residual_power, 5))

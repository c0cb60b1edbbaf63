"""The strongest smooth pitch contour in a block, and the signs that it is the lead."""

from typing import NamedTuple

import numpy as np

from sinemod import Peaks, Pitch, dsp
from sinemod.dsp import Array
from sinemod_music.harmonics import MOST_FITTED, fitted_fundamental
from sinemod_music.pitch.salience import STEP_CENTS, Salience, audible_amplitude

# The costs of moving between candidates. Their unit is the salience of a loud frame that lasts
# `_COST_S`, and a frame is loud if its best candidate reaches this quantile of all frames' best.
_COSTS = {"step_cost": 0.06, "first_step_cost": 0.018, "jump_cost": 4.0}
_COST_S = 0.01
_LOUD_QUANTILE = 0.8
# A register's standard deviation, and the share of its salience that a pitch far outside it loses.
_REGISTER_SEMITONES = 7.0
_OFF_REGISTER = 0.3
# The pitch may stray this far from a guide for free. From twice as far the cost is prohibitive.
_GUIDE_CENTS = 100.0
_PROHIBITIVE_COST = 100
_TIE_COST = 1e-5  # for each cent: of equal candidates, the one nearest to the guide wins
_LEAST_POWER = 1e-14  # so that the shares of a silent frame are about 0, and not 1


class Contour(NamedTuple):
    """A pitch contour, with one value for each frame."""

    time_s: Array
    hz: Array
    strength: Array
    """The contour's salience."""
    contrast: Array
    """The contour's salience over the mean of all candidates'."""
    purity: Array
    """The power of the contour's harmonics, as a share of all the peaks'."""
    dominance: Array
    """The power of the contour's harmonics, as a share of the mix's."""


def trace_lead(
    salience: Salience, peaks: Peaks, mix: Peaks, guide: Pitch, *, solo: bool
) -> Contour:
    """Find the best path through the salience, fit it to the peaks, and measure how it stands out.

    `peaks` are those that the salience was made from, and `mix` those of the whole recording.
    """
    time_s = _frame_times_s(peaks)
    path = _best_path(salience, peaks.grid.hop_s, guide.at(time_s).frequency_hz, solo=solo)
    frame = peaks.frame - peaks.grid.frames.start
    amplitude = audible_amplitude(peaks)
    hz = fitted_fundamental(salience.hz[path], frame, peaks.frequency_hz, amplitude)

    strength = salience.strength[np.arange(len(path)), path]
    contrast = strength / (salience.strength.mean(axis=1) + dsp.SILENT)

    power = amplitude**2
    number, miss = dsp.nearest_harmonic(peaks.frequency_hz, hz[frame])
    is_harmonic = (np.abs(miss) < 1) & (number <= MOST_FITTED)
    harmonic_power = _sum_by_frame(peaks, np.where(is_harmonic, power, 0))
    purity = harmonic_power / (_sum_by_frame(peaks, power) + _LEAST_POWER)

    mix_power = _sum_by_frame(mix, audible_amplitude(mix) ** 2)
    mix_power = np.interp(time_s, _frame_times_s(mix), mix_power)
    dominance = harmonic_power / (mix_power + _LEAST_POWER)
    return Contour(time_s, hz, strength, contrast, purity, dominance)


def _best_path(salience: Salience, hop_s: float, guide_hz: Array, *, solo: bool) -> Array:
    """Choose a candidate for each frame by the Viterbi algorithm, near the guide if it sounds."""
    loud = np.quantile(salience.strength.max(axis=1), _LOUD_QUANTILE) + dsp.SILENT
    scores = salience.strength * (hop_s / _COST_S / loud)

    guided = guide_hz > 0
    off_cents = 1200 * np.abs(np.log2(salience.hz / guide_hz[guided, None]))
    excess = np.clip(off_cents / _GUIDE_CENTS - 1, 0, 1)
    scores[guided] -= excess * _PROHIBITIVE_COST + _TIE_COST * off_cents

    path = dsp.best_path(scores, **_COSTS)
    if solo or guided.any():
        return path
    # A second pass that prefers the first one's register mends leaps to the accompaniment and to
    # other octaves.
    scores *= _register_weights(scores, path)
    return dsp.best_path(scores, **_COSTS)


def _register_weights(scores: Array, path: Array) -> Array:
    """Return a weight for each candidate, which falls with its distance from the path's median.

    In that median, each frame counts by the square of its score.
    """
    candidates = scores.shape[1]
    path_scores = scores[np.arange(len(path)), path]
    cumulative = np.bincount(path, path_scores**2, candidates).cumsum()
    median = np.searchsorted(cumulative, cumulative[-1] / 2)
    semitones = (np.arange(candidates) - median) * STEP_CENTS / 100
    nearness = np.exp(-0.5 * (semitones / _REGISTER_SEMITONES) ** 2)
    return 1 - _OFF_REGISTER * (1 - nearness)


def _frame_times_s(peaks: Peaks) -> Array:
    return np.array(peaks.grid.frames) * peaks.grid.hop_s


def _sum_by_frame(peaks: Peaks, values: Array) -> Array:
    """Sum a value of each peak over each frame. No sum is quite 0."""
    frames = peaks.grid.frames
    return np.bincount(peaks.frame - frames.start, values, len(frames)) + dsp.SILENT

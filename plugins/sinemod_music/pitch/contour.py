"""The strongest smooth pitch contour in a block, and the signs that it is the lead."""

from typing import NamedTuple

import numpy as np

from sinemod import Peaks, Pitch, dsp
from sinemod.dsp import Array
from sinemod_music.harmonics import MOST_FITTED, fitted_fundamental
from sinemod_music.pitch.salience import STEP_CENTS, Salience, audible

# In the salience of a loud 10 ms frame.
_COSTS = {"step_cost": 0.06, "first_step_cost": 0.018, "jump_cost": 4.0}
# A register's standard deviation, and the salience lost outside it.
_REGISTER_SEMITONES = 7.0
_OFF_REGISTER = 0.3
_GUIDE_CENTS = 100.0  # within which the pitch is free of a guide


class Contour(NamedTuple):
    """A pitch contour, with one value for each frame."""

    time_s: Array
    hz: Array
    strength: Array
    contrast: Array
    """The contour's salience over the mean of all candidates'."""
    purity: Array
    """The power of its harmonics, as a share of all the peaks'."""
    dominance: Array
    """The power of its harmonics, as a share of the mix's."""


def trace(salience: Salience, peaks: Peaks, mix: Peaks, guide: Pitch, *, solo: bool) -> Contour:
    time_s = np.array(peaks.grid.frames) * peaks.grid.hop_s
    path = _path(salience, peaks.grid.hop_s, guide.at(time_s).frequency_hz, solo)
    frame = peaks.frame - peaks.grid.frames.start
    amplitude = audible(peaks)
    hz = fitted_fundamental(salience.hz[path], frame, peaks.frequency_hz, amplitude)

    strength = salience.strength[np.arange(len(path)), path]
    contrast = strength / (salience.strength.mean(axis=1) + dsp.SILENT)
    whole = np.interp(
        time_s, np.array(mix.grid.frames) * mix.grid.hop_s, _per_frame(mix, audible(mix) ** 2)
    )
    number, miss = dsp.nearest_harmonic(peaks.frequency_hz, hz[frame])
    power = _per_frame(peaks, amplitude**2 * ((np.abs(miss) < 1) & (number <= MOST_FITTED)))
    purity = power / (_per_frame(peaks, amplitude**2) + 1e-14)
    return Contour(time_s, hz, strength, contrast, purity, dominance=power / (whole + 1e-14))


def _path(salience: Salience, hop_s: float, guide_hz: Array, solo: bool) -> Array:
    scores = salience.strength * (
        hop_s / 0.01 / (np.quantile(salience.strength.max(axis=1), 0.8) + dsp.SILENT)
    )
    guided = guide_hz > 0
    off_cents = 1200 * np.abs(np.log2(salience.hz / guide_hz[guided, None]))
    # The cost is prohibitive from twice the free distance on. Its slight slope breaks ties.
    scores[guided] -= np.clip(off_cents / _GUIDE_CENTS - 1, 0, 1) * 100 + 1e-5 * off_cents
    path = dsp.best_path(scores, **_COSTS)
    if solo or guided.any():
        return path
    # A second pass that prefers the first one's register mends leaps to the accompaniment and to
    # other octaves.
    weights = np.bincount(path, scores[np.arange(len(path)), path] ** 2, len(salience.hz)).cumsum()
    semitones = (
        (np.arange(len(salience.hz)) - np.searchsorted(weights, weights[-1] / 2)) * STEP_CENTS / 100
    )
    scores *= 1 - _OFF_REGISTER * (1 - np.exp(-0.5 * (semitones / _REGISTER_SEMITONES) ** 2))
    return dsp.best_path(scores, **_COSTS)


def _per_frame(peaks: Peaks, values: Array) -> Array:
    return (
        np.bincount(peaks.frame - peaks.grid.frames.start, values, len(peaks.grid.frames))
        + dsp.SILENT
    )

"""The fundamental and the inharmonicity that explain a set of partials."""

from typing import NamedTuple

import numpy as np

from sinemod.dsp.fitting import Sinusoids
from sinemod.dsp.jit import Array

_FEWEST_FOR_B = 3  # partials: two fit any inharmonicity
# Each of the strongest sinusoids is tried as each of the lowest partials.
_STRONGEST_TRIED = 3
_LOWEST_TRIED = 8
_HIGHEST_PARTIAL = 100
# A series must hold most of the power, and must not be nearly all gaps.
_LEAST_POWER_SHARE = 0.8
_LEAST_SHARE_PRESENT = 0.25


class _Series(NamedTuple):
    """Sinusoids, matched to the partials of one string."""

    numbers: Array
    """For each sinusoid, the number of its partial, from 1; or 0 if it matches none."""
    f0_hz: float
    inharmonicity: float


def fit_string(sinusoids: Sinusoids) -> tuple[float | None, float | None]:
    """Fit the partials of a stiff string, whose k-th partial lies at `k * f0 * sqrt(1 + B * k**2)`.

    Returns:
        `f0` in Hz, and the inharmonicity coefficient `B`. Both are None if the sinusoids form no
        such series of at least two, and `B` is None with fewer than three.
    """
    hz = sinusoids.frequency_hz
    amplitude = sinusoids.amplitude
    if len(hz) < 2:
        return None, None
    strongest_hz = hz[np.argsort(-amplitude)[:_STRONGEST_TRIED]]
    guesses_hz = (strongest_hz[:, None] / np.arange(1, _LOWEST_TRIED + 1)).ravel()

    best = None
    best_score = 0.0
    for guess_hz in guesses_hz:
        series = _match_series(hz, amplitude, guess_hz)
        score = _score(series, amplitude)
        if score > best_score:
            best = series
            best_score = score
    if best is None:
        return None, None
    if len(_partials_present(best)) < _FEWEST_FOR_B:
        return best.f0_hz, None
    return best.f0_hz, best.inharmonicity


def _partials_present(series: _Series) -> Array:
    """Return the numbers of the partials that some sinusoid matches, in order."""
    return np.unique(series.numbers[series.numbers > 0])


def _score(series: _Series, amplitude: Array) -> float:
    """Rate how well a series explains the sinusoids. An implausible one scores 0."""
    present = _partials_present(series)
    if len(present) < 2 or len(present) <= _LEAST_SHARE_PRESENT * present[-1]:
        return 0.0
    matched = amplitude[series.numbers > 0]
    if matched @ matched < _LEAST_POWER_SHARE * amplitude @ amplitude:
        return 0.0
    # A subharmonic explains as much, but leaves gaps in its series.
    return matched.sum() * np.sqrt(len(present) / present[-1])


def _match_series(hz: Array, amplitude: Array, f0_hz: float) -> _Series:
    """Climb the series from a guess of its fundamental, predicting each partial from lower ones."""
    numbers = np.zeros(len(hz), int)
    loudest = []  # the strongest sinusoid of each partial so far
    inharmonicity = 0.0
    for k in range(1, _HIGHEST_PARTIAL + 1):
        predicted_hz = k * f0_hz * np.sqrt(1 + max(inharmonicity, 0) * k * k)
        if predicted_hz > hz[-1] + f0_hz:
            break
        # Higher partials are predicted less well, but the tolerance stays far below their spacing.
        tolerance_hz = min(0.03 * (1 + k / 4), 0.2) * f0_hz
        near = np.flatnonzero(np.abs(hz - predicted_hz) < tolerance_hz)
        if len(near):
            numbers[near] = k
            loudest.append(near[amplitude[near].argmax()])
            f0_hz, inharmonicity = _fit_partials(numbers[loudest], hz[loudest], amplitude[loudest])
    return _Series(numbers, f0_hz, inharmonicity)


def _fit_partials(numbers: Array, hz: Array, amplitude: Array) -> tuple[float, float]:
    """Fit `f0` in Hz and `B` to numbered partials. `B` is 0 if they are too few to tell it."""
    weights = np.sqrt(amplitude) * numbers
    if len(numbers) < _FEWEST_FOR_B:
        return float(np.average(hz / numbers, weights=weights)), 0.0
    # (f / k)^2 is a straight line over k^2, with intercept f0^2 and slope B f0^2.
    slope, intercept = np.polyfit(numbers**2, np.square(hz / numbers), 1, w=weights)
    intercept = max(intercept, 1e-12)  # so that it has a root
    return float(np.sqrt(intercept)), float(slope / intercept)

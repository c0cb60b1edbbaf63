"""The fundamental and the stiffness that explain a set of partials."""

import numpy as np

from sinemod.dsp.fitting import Sinusoids
from sinemod.dsp.jit import Array

_TOLERANCE = 0.03  # of the fundamental
_EXPLAINED = 0.8  # of the power
_HIGHEST = 100


def fit_string(sinusoids: Sinusoids) -> tuple[float | None, float | None]:
    """`f0` and `B` of a stiff string, whose k-th partial lies at `k * f0 * sqrt(1 + B * k**2)`.

    Both are None if the sinusoids form no such series of at least two, and `B` is None with fewer than three.
    """
    hz, amplitude = sinusoids.frequency_hz, sinusoids.amplitude
    if len(hz) < 2:
        return None, None
    best: tuple[float, float | None, float | None] = (0.0, None, None)
    strongest = hz[np.argsort(-amplitude)[:3]]
    for guess in (strongest[:, None] / np.arange(1, 9)).ravel():
        numbers, f0, stiffness = _series(hz, amplitude, guess)
        matched = numbers > 0
        present = np.unique(numbers[matched])
        if len(present) < 2 or amplitude[matched] @ amplitude[matched] < _EXPLAINED * amplitude @ amplitude:
            continue
        # A subharmonic explains as much, but leaves gaps in its series.
        score = amplitude[matched].sum() * np.sqrt(len(present) / present[-1])
        if score > best[0] and len(present) > present[-1] / 4:
            best = score, f0, stiffness if len(present) > 2 else None
    return best[1:]


def _series(hz: Array, amplitude: Array, f0: float) -> tuple[Array, float, float]:
    """Climb the series, predicting each partial from those below it. Returns each sinusoid's number, or 0."""
    numbers, leaders, stiffness = np.zeros(len(hz), int), [], 0.0
    for k in range(1, _HIGHEST + 1):
        predicted = k * f0 * np.sqrt(1 + max(stiffness, 0) * k * k)
        if predicted > hz[-1] + f0:
            break
        near = np.flatnonzero(np.abs(hz - predicted) < min(_TOLERANCE * (1 + k / 4), 0.2) * f0)
        if len(near):
            numbers[near] = k
            leaders.append(near[amplitude[near].argmax()])
            ks, weights = numbers[leaders], np.sqrt(amplitude[leaders]) * numbers[leaders]
            if len(leaders) < 3:
                f0 = float(np.average(hz[leaders] / ks, weights=weights))
            else:  # (f / k)^2 is a straight line over k^2
                slope, intercept = np.polyfit(ks**2, np.square(hz[leaders] / ks), 1, w=weights)
                f0, stiffness = float(np.sqrt(max(intercept, 1e-12))), float(slope / max(intercept, 1e-12))
    return numbers, f0, stiffness

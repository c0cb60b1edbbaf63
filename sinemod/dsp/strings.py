"""The fundamental and the inharmonicity that explain a set of partials."""

import numpy as np

from sinemod.dsp.fitting import Sinusoids
from sinemod.dsp.jit import Array

_FEWEST_FOR_B = 3  # partials: two fit any inharmonicity


def fit_string(sinusoids: Sinusoids) -> tuple[float | None, float | None]:
    """Fit the partials of a stiff string, whose k-th partial lies at `k * f0 * sqrt(1 + B * k**2)`.

    Returns:
        `f0` in Hz, and the inharmonicity coefficient `B`. Both are None if the sinusoids form no such series of at
        least two, and `B` is None with fewer than three.
    """
    hz = sinusoids.frequency_hz
    amplitude = sinusoids.amplitude
    if len(hz) < 2:
        return None, None
    best: tuple[float, float | None, float | None] = (0.0, None, None)
    strongest = hz[np.argsort(-amplitude)[:3]]
    # Each is tried as each of the lowest partials.
    for guess in (strongest[:, None] / np.arange(1, 9)).ravel():
        numbers, f0, inharmonicity = _series(hz, amplitude, guess)
        matched = numbers > 0
        present = np.unique(numbers[matched])
        if (
            len(present) < 2
            or amplitude[matched] @ amplitude[matched] < 0.8 * amplitude @ amplitude
        ):
            continue  # the series must hold most of the power
        # A subharmonic explains as much, but leaves gaps in its series.
        score = amplitude[matched].sum() * np.sqrt(len(present) / present[-1])
        if score > best[0] and len(present) > present[-1] / 4:
            best = score, f0, inharmonicity if len(present) >= _FEWEST_FOR_B else None
    return best[1:]


def _series(hz: Array, amplitude: Array, f0: float) -> tuple[Array, float, float]:
    """Climb the series, predicting each partial from those below it. Return each sinusoid's number, or 0."""
    numbers = np.zeros(len(hz), int)
    leaders = []
    inharmonicity = 0.0
    for k in range(1, 101):
        predicted = k * f0 * np.sqrt(1 + max(inharmonicity, 0) * k * k)
        if predicted > hz[-1] + f0:
            break
        tolerance_hz = min(0.03 * (1 + k / 4), 0.2) * f0  # higher partials are predicted less well
        near = np.flatnonzero(np.abs(hz - predicted) < tolerance_hz)
        if len(near):
            numbers[near] = k
            leaders.append(near[amplitude[near].argmax()])
            ks = numbers[leaders]
            weights = np.sqrt(amplitude[leaders]) * numbers[leaders]
            if len(leaders) < _FEWEST_FOR_B:
                f0 = float(np.average(hz[leaders] / ks, weights=weights))
            else:  # (f / k)^2 is a straight line over k^2
                slope, intercept = np.polyfit(ks**2, np.square(hz[leaders] / ks), 1, w=weights)
                intercept = max(intercept, 1e-12)
                f0 = float(np.sqrt(intercept))
                inharmonicity = float(slope / intercept)
    return numbers, f0, inharmonicity

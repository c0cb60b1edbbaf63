"""Short gaps in one channel, filled from the sound around them."""

import math

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array

# The predictor's order grows with the gap, which it must span several times.
_POLES_PER_MISSING_SAMPLE = 3
_FEWEST_POLES = 24
_SAMPLES_PER_POLE = 4  # of the excerpt, at least, for the fit to be sound
_ROUNDS = 2  # of fitting the predictor, and then the samples
_RIDGE = 1e-10  # relative to the diagonal: keeps the equations of a pure tone solvable
_LEAST_PEAK = 1e-10  # keeps the logarithm finite


def bridge(samples: Array, start: int, stop: int) -> None:
    """Replace `samples[start:stop]` with a straight line, in place.

    A click that is bridged cannot spoil the predictor that fills it or its neighbours.
    """
    before, after = _neighbours(samples, start, stop)
    samples[start:stop] = np.linspace(before, after, stop - start)


def peak_db(samples: Array, start: int, stop: int) -> float:
    """Measure how far a burst strays from the mean of the samples on its two sides, in dBFS."""
    before, after = _neighbours(samples, start, stop)
    deviation = np.abs(samples[start:stop] - (before + after) / 2)
    return 20 * math.log10(deviation.max(initial=_LEAST_PEAK))


def interpolated(excerpt: Array, start: int, stop: int, most_poles: int = 256) -> Array:
    """Return the samples for `excerpt[start:stop]` that leave the least error of linear prediction.

    This is least-squares autoregressive interpolation (Janssen et al., 1986). The float64 `excerpt`
    should have a first guess in the gap, which may be overwritten.
    """
    length = stop - start
    order = min(
        _POLES_PER_MISSING_SAMPLE * length + _FEWEST_POLES,
        most_poles,
        len(excerpt) // _SAMPLES_PER_POLE,
    )
    # At an end of the recording, only the longer side can tell.
    samples_after = len(excerpt) - stop
    if min(start, samples_after) < order:
        if start > samples_after:
            return dsp.predict(excerpt[:start], length, order=order)
        return dsp.predict(excerpt[stop:][::-1], length, order=order)[::-1]

    # The squared error is quadratic in the missing samples, so one Newton step reaches its minimum.
    # Its Hessian holds the filter's autocorrelation at each lag, which is 0 beyond the order.
    index = np.arange(length)
    lag = np.minimum(np.abs(index[:, None] - index), order + 1)
    for _ in range(_ROUNDS):
        taps = dsp.burg(excerpt, order)
        autocorrelation = np.convolve(taps, taps[::-1])  # lag 0 is at `order`
        hessian = np.r_[autocorrelation[order:], 0][lag]
        ridge = _RIDGE * autocorrelation[order] * np.eye(length)
        gradient = np.convolve(excerpt[start - order : stop + order], autocorrelation, "valid")
        excerpt[start:stop] -= np.linalg.solve(hessian + ridge, gradient)
    return excerpt[start:stop]


def _neighbours(samples: Array, start: int, stop: int) -> tuple[float, float]:
    """Return the samples just before and just after a gap, or the array's ends if it has none."""
    return samples[max(start - 1, 0)], samples[min(stop, len(samples) - 1)]

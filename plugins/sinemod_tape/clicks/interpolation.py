"""Short gaps, filled from the sound around them."""

import math

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array


def bridge(samples: Array, start: int, stop: int) -> None:
    """Put a straight line over a click, so that it cannot spoil the model that fills it or its neighbours."""
    samples[start:stop] = np.linspace(
        samples[max(start - 1, 0)], samples[min(stop, len(samples) - 1)], stop - start
    )


def peak_db(samples: Array, start: int, stop: int) -> float:
    """Measure how far a burst strays from the middle of its two ends, in dBFS."""
    middle = (samples[max(start - 1, 0)] + samples[min(stop, len(samples) - 1)]) / 2
    return 20 * math.log10(np.abs(samples[start:stop] - middle).max(initial=1e-10))


def interpolated(excerpt: Array, start: int, stop: int, most_poles: int = 256) -> Array:
    """Return the gap's least-squares autoregressive interpolation (Janssen et al., 1986). It may change `excerpt`."""
    length = stop - start
    order = min(3 * length + 24, most_poles, len(excerpt) // 4)
    # At an end of the recording, only one side can tell.
    if min(start, len(excerpt) - stop) < order:
        if start > len(excerpt) - stop:
            return dsp.predict(excerpt[:start], length, order=order)
        return dsp.predict(excerpt[stop:][::-1], length, order=order)[::-1]
    distance = np.minimum(np.abs(np.arange(length)[:, None] - np.arange(length)), order + 1)
    for _ in range(2):
        taps = dsp.burg(excerpt, order)
        autocorrelation = np.convolve(taps, taps[::-1])
        # Keeps the equations of a pure tone solvable.
        ridge = 1e-10 * autocorrelation[order] * np.eye(length)
        gradient = np.convolve(excerpt[start - order : stop + order], autocorrelation, "valid")
        excerpt[start:stop] -= np.linalg.solve(
            np.r_[autocorrelation[order:], 0][distance] + ridge, gradient
        )
    return excerpt[start:stop]

"""The spectrum of coloured noise under sinusoids, and its removal."""

import numpy as np

from sinemod.dsp.jit import Array

_CLOSEST_KNOTS = 24  # bins: a narrower bump is a sinusoid
_CLIP = 5.0  # a bin counts up to this many times the noise


def noise_spectrum(samples: Array) -> Array:
    """Estimate the spectrum of the noise under any sinusoids.

    Its logarithm is made of straight pieces over log frequency, fitted by Whittle's likelihood with
    outliers clipped. Their number follows the Bayesian information criterion, so white and pink
    noise get one or two parameters.

    Returns:
        For each bin of `rfft(samples)`, the variance of the white noise that has the same power there.
    """
    power = np.square(np.abs(np.fft.rfft(samples - np.mean(samples)))) / max(len(samples), 1)
    # Below that is only float64's rounding.
    power = np.maximum(power, 1e-26 * power.max(initial=0) + 1e-300)
    if len(power) < 8:
        return np.full(len(power), power.mean())
    observed = power[1:]
    place = np.log(np.arange(1, len(power)))
    candidates = []
    for count in (1, 2, 3, 5, 9, 17, 33):  # of knots: each halves the pieces of the one before
        bins = np.maximum(
            np.geomspace(1, len(observed), count), 1 + _CLOSEST_KNOTS * np.arange(count)
        )
        if count <= 2 or bins[-2] < len(observed) - _CLOSEST_KNOTS:
            level = _fit(observed, place, np.log(bins))
            ratio = observed * np.exp(-level)
            misfit = np.sum(
                level + np.minimum(ratio, _CLIP) + _CLIP * np.log(np.maximum(ratio / _CLIP, 1))
            )
            candidates.append((2 * misfit + count * np.log(len(observed)), level))
    level = min(candidates, key=lambda candidate: candidate[0])[1]
    return np.exp(np.r_[level[0], level])


def whiten(samples: Array) -> Array:
    """Filter samples so that their noise is white with variance 1. Sinusoids keep their frequencies and phases.

    Returns:
        As many samples, without their mean.
    """
    return np.fft.irfft(
        np.fft.rfft(samples - np.mean(samples)) / np.sqrt(noise_spectrum(samples)), len(samples)
    )


def _fit(observed: Array, place: Array, knots: Array) -> Array:
    basis = np.array([np.interp(place, knots, row) for row in np.eye(len(knots))])
    solver = np.linalg.solve(basis @ basis.T, basis)
    level = solver @ (np.log(observed) + np.euler_gamma) @ basis
    for _ in range(4):
        level += (
            solver
            @ (np.minimum(observed * np.exp(-level), _CLIP) / (1 - np.exp(-_CLIP)) - 1)
            @ basis
        )
    return level

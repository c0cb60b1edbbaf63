"""The spectrum of coloured noise under sinusoids, and its removal."""

import numpy as np

from sinemod.dsp.jit import Array

_KNOT_COUNTS = (1, 2, 3, 5, 9, 17, 33)  # each halves the pieces of the one before
_CLOSEST_KNOTS = 24  # bins: a narrower bump is a sinusoid
_CLIP = 5.0  # a bin counts up to this many times the noise
_FEWEST_BINS = 8  # with fewer, the noise is taken to be white
_ROUNDING_SHARE = 1e-26  # of the highest power: what is below that is float64's rounding
_LEAST_POWER = 1e-300  # keeps the logarithm of silence finite
_SCORING_STEPS = 4


def noise_spectrum(samples: Array) -> Array:
    """Estimate the spectrum of the noise under any sinusoids.

    Its logarithm is made of straight pieces over log frequency, fitted by Whittle's likelihood with
    outliers clipped. Their number follows the Bayesian information criterion, so white and pink
    noise get one or two parameters.

    Returns:
        For each bin of `rfft(samples)`, the variance of the white noise that has the same power
        there.
    """
    power = np.square(np.abs(np.fft.rfft(samples - np.mean(samples)))) / max(len(samples), 1)
    power = np.maximum(power, _ROUNDING_SHARE * power.max(initial=0) + _LEAST_POWER)
    if len(power) < _FEWEST_BINS:
        return np.full(len(power), power.mean())

    periodogram = power[1:]  # without the mean, the bin at 0 Hz is empty
    bins = len(periodogram)
    log_bins = np.log(np.arange(1, bins + 1))
    fits = []
    criteria = []
    for count in _KNOT_COUNTS:
        knots = np.maximum(np.geomspace(1, bins, count), 1 + _CLOSEST_KNOTS * np.arange(count))
        if count > 2 and knots[-2] >= bins - _CLOSEST_KNOTS:
            continue  # the last piece would be too narrow
        log_noise = _fit_log_spectrum(periodogram, log_bins, np.log(knots))
        fits.append(log_noise)
        criteria.append(2 * _whittle_misfit(periodogram, log_noise) + count * np.log(bins))
    log_noise = fits[np.argmin(criteria)]
    return np.exp(np.r_[log_noise[0], log_noise])


def whiten(samples: Array) -> Array:
    """Filter samples so that their noise is white with variance 1.

    Sinusoids keep their frequencies and phases.

    Returns:
        As many samples, without their mean.
    """
    spectrum = np.fft.rfft(samples - np.mean(samples))
    return np.fft.irfft(spectrum / np.sqrt(noise_spectrum(samples)), len(samples))


def _fit_log_spectrum(periodogram: Array, log_bins: Array, log_knots: Array) -> Array:
    """Fit the logarithm of the noise's power at each bin, as straight lines between the knots.

    A least-squares fit to the log periodogram is the start, and Fisher scoring improves it.
    """
    basis = np.array([np.interp(log_bins, log_knots, row) for row in np.eye(len(log_knots))])
    pseudoinverse = np.linalg.solve(basis @ basis.T, basis)
    # Over its mean, the power of noise is exponentially distributed. So its logarithm is too low by
    # Euler's constant, and clipping lowers its mean to this.
    clipped_mean = 1 - np.exp(-_CLIP)
    log_noise = pseudoinverse @ (np.log(periodogram) + np.euler_gamma) @ basis
    for _ in range(_SCORING_STEPS):
        excess = np.minimum(periodogram * np.exp(-log_noise), _CLIP) / clipped_mean - 1
        log_noise += pseudoinverse @ excess @ basis
    return log_noise


def _whittle_misfit(periodogram: Array, log_noise: Array) -> float:
    """Return Whittle's negative log-likelihood, in which outliers count only logarithmically."""
    ratio = periodogram * np.exp(-log_noise)
    beyond_clip = _CLIP * np.log(np.maximum(ratio / _CLIP, 1))
    return np.sum(log_noise + np.minimum(ratio, _CLIP) + beyond_clip)

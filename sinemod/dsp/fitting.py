"""Least-squares fits of real sinusoids: in Gaussian noise, the maximum-likelihood estimates.

A sinusoid is `amplitude * cos(2 * pi * frequency_hz * n / rate + phase_rad)`, with n = 0 at the
first sample. Cosine and sine are fitted as real columns, so results hold near 0 Hz and the Nyquist
frequency, and where lobes overlap.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sinemod.dsp.jit import Array
from sinemod.dsp.least_squares import Fit, Problem
from sinemod.dsp.units import TINY

_FEWEST_SAMPLES = 4  # one more than a sinusoid has parameters


@dataclass(frozen=True, eq=False)
class Sinusoids:
    """Estimates in order of frequency, each with its standard error.

    Each field is shaped (sinusoids,). A value that was known beforehand has an error of 0.
    """

    frequency_hz: Array
    amplitude: Array
    phase_rad: Array
    frequency_std_hz: Array
    amplitude_std: Array
    phase_std_rad: Array

    def __len__(self) -> int:
        return len(self.frequency_hz)


def cramer_rao(
    length: int, rate: float, amplitude: float, noise_std: float
) -> tuple[float, float, float]:
    """Return the Cramér-Rao lower bounds on the standard errors of a sinusoid's parameters.

    They hold for any unbiased estimate of one real sinusoid in white noise, away from 0 Hz and the
    Nyquist frequency.

    Args:
        length: In samples.
        rate: In Hz.
        amplitude: Of the sinusoid.
        noise_std: The noise's standard deviation.

    Returns:
        The bounds for the frequency in Hz, the amplitude, and the phase at the first sample in
        radians.

    >>> f"{cramer_rao(1024, 48000, amplitude=1, noise_std=0.01)[0]:.4f} Hz"
    '0.0114 Hz'
    """
    snr = amplitude**2 / (2 * noise_std**2)
    radians_per_sample = np.sqrt(12 / (snr * length * (length**2 - 1)))
    frequency_std_hz = radians_per_sample * rate / (2 * np.pi)
    amplitude_std = noise_std * np.sqrt(2 / length)
    phase_std_rad = np.sqrt(2 * (2 * length - 1) / (snr * length * (length + 1)))
    return float(frequency_std_hz), float(amplitude_std), float(phase_std_rad)


def fit_amplitudes(
    samples: ArrayLike, rate: float, frequency_hz: ArrayLike, phase_rad: ArrayLike
) -> Sinusoids:
    """Fit the amplitudes of sinusoids whose frequencies and phases are known.

    Returns:
        The sinusoids in order of frequency. Only their amplitudes have standard errors, and these
        amplitudes may be negative.
    """
    samples = checked_samples(samples)
    hz = np.atleast_1d(np.asarray(frequency_hz, float))
    order = np.argsort(hz)
    phase = np.broadcast_to(phase_rad, hz.shape)[order].astype(float)
    hz = hz[order]

    columns = np.cos(2 * np.pi * np.outer(np.arange(len(samples)), hz / rate) + phase)
    inverse = np.linalg.pinv(columns)
    amplitude = inverse @ samples
    degrees_of_freedom = max(len(samples) - len(hz), 1)
    noise_variance = np.sum(np.square(samples - columns @ amplitude)) / degrees_of_freedom
    return Sinusoids(
        frequency_hz=hz,
        amplitude=amplitude,
        phase_rad=phase,
        frequency_std_hz=np.zeros_like(hz),
        amplitude_std=np.sqrt(noise_variance * np.square(inverse).sum(axis=1)),
        phase_std_rad=np.zeros_like(hz),
    )


def fit_sinusoids(
    samples: ArrayLike, rate: float, frequency_hz: ArrayLike, *, noise: Array | None = None
) -> Sinusoids:
    """Fit the amplitudes and phases of sinusoids whose frequencies are known, jointly.

    `noise` is a `noise_spectrum`, by which the fit is pre-whitened. Without it, the noise is taken
    to be white.

    Returns:
        The sinusoids in order of frequency, with standard errors of amplitude and phase.

    >>> fitted = fit_sinusoids(0.5 * np.cos(2 * np.pi * 3 * np.arange(100) / 1000 + 1), 1000, [3])
    >>> fitted.amplitude.round(6).tolist(), fitted.phase_rad.round(6).tolist()
    ([0.5], [1.0])
    """
    problem = Problem(checked_samples(samples), noise)
    fit = problem.linear(_cycles_per_sample(frequency_hz, rate))
    return as_sinusoids(problem, fit, rate, free_frequency=False)


def refine_sinusoids(
    samples: ArrayLike, rate: float, frequency_hz: ArrayLike, *, noise: Array | None = None
) -> Sinusoids:
    """Fit frequencies, amplitudes and phases jointly, from rough frequencies.

    This is nonlinear least squares by variable projection, which resolves main lobes that overlap.
    `noise` is a `noise_spectrum`; without it, the noise is taken to be white.

    Returns:
        One sinusoid for each rough frequency, in order of frequency, with standard errors.
    """
    problem = Problem(checked_samples(samples), noise)
    fit = problem.refined(_cycles_per_sample(frequency_hz, rate))
    return as_sinusoids(problem, fit, rate, free_frequency=True)


def ml_frequency(samples: ArrayLike, rate: float, *, noise: Array | None = None) -> Sinusoids:
    """Find the maximum-likelihood estimate of one sinusoid: the spectrum's highest peak, refined.

    Returns:
        That one sinusoid, with standard errors.

    >>> tone = np.cos(2 * np.pi * 440.123 * np.arange(500) / 8000)
    >>> float(ml_frequency(tone, 8000).frequency_hz[0].round(6))
    440.123
    """
    problem = Problem(checked_samples(samples), noise)
    periodogram = problem.periodogram(problem.samples)
    highest = np.argmax(periodogram.power / periodogram.noise)
    fit = problem.refined(periodogram.frequency[[highest]])
    return as_sinusoids(problem, fit, rate, free_frequency=True)


def checked_samples(samples: ArrayLike) -> Array:
    """Return the samples as float64, or raise a ValueError if no sinusoid can be fitted to them."""
    array = np.asarray(samples, float)
    if array.ndim != 1 or len(array) < _FEWEST_SAMPLES or not np.isfinite(array).all():
        raise ValueError(f"expected one channel of at least {_FEWEST_SAMPLES} finite samples")
    return array


def as_sinusoids(problem: Problem, fit: Fit, rate: float, *, free_frequency: bool) -> Sinusoids:
    """Turn a fit's weights into amplitudes and phases, and propagate its covariance to them."""
    first_time = problem.time[0]
    cosine, sine = fit.weights.reshape(2, -1)
    amplitude = np.hypot(cosine, sine)
    phase = np.angle((cosine - 1j * sine) * np.exp(2j * np.pi * fit.frequency * first_time))
    covariance = problem.covariance(fit, free_frequency=free_frequency)

    def standard_error(by_cosine: Array | float, by_sine: Array | float, by_cycles: float) -> Array:
        """Find a quantity's errors from its derivatives by the two weights and by the frequency."""
        identity = np.eye(len(fit.frequency))
        gradient = np.hstack([identity * by_cosine, identity * by_sine, identity * by_cycles])
        gradient = gradient[:, : len(covariance)]  # a fixed frequency has no variance
        return np.sqrt(np.abs(np.sum(gradient @ covariance * gradient, axis=1)))

    radius = amplitude + TINY
    frequency_std_hz = standard_error(0, 0, rate)
    amplitude_std = standard_error(cosine / radius, sine / radius, 0)
    phase_std_rad = standard_error(sine / radius**2, -cosine / radius**2, 2 * np.pi * first_time)
    order = np.argsort(fit.frequency)
    return Sinusoids(
        frequency_hz=fit.frequency[order] * rate,
        amplitude=amplitude[order],
        phase_rad=phase[order],
        frequency_std_hz=frequency_std_hz[order],
        amplitude_std=amplitude_std[order],
        phase_std_rad=phase_std_rad[order],
    )


def _cycles_per_sample(frequency_hz: ArrayLike, rate: float) -> Array:
    """Convert frequencies from Hz, and raise a ValueError for any that the rate cannot hold."""
    frequency = np.atleast_1d(np.asarray(frequency_hz, float)) / rate
    if not ((frequency >= 0) & (frequency <= 0.5)).all():
        raise ValueError("frequencies must lie from 0 to half the rate")
    return frequency

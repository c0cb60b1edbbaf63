"""Least-squares fits of real sinusoids, which in Gaussian noise are the maximum-likelihood estimates.

A sinusoid is `amplitude * cos(2 * pi * frequency_hz * n / rate + phase_rad)`, with n = 0 at the
first sample. Cosine and sine are fitted as real columns, so results hold near 0 Hz and the Nyquist
frequency, and where lobes overlap.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sinemod.dsp.jit import Array
from sinemod.dsp.units import TINY

_NEAR_BINS = 64  # of a sinusoid's information, all but a percent lies this close to it
_PADDING = 4  # of the periodogram, which then starts a fit within an eighth of a bin


@dataclass(frozen=True, eq=False)
class Sinusoids:
    """Estimates in order of frequency, each with its standard error. A frequency that was given has an error of 0."""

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
        The bounds for the frequency in Hz, the amplitude, and the phase at the first sample in radians.

    >>> f"{cramer_rao(1024, 48000, amplitude=1, noise_std=0.01)[0]:.4f} Hz"
    '0.0114 Hz'
    """
    ratio = amplitude**2 / (2 * noise_std**2)
    radians = np.sqrt(12 / (ratio * length * (length**2 - 1)))
    phase = np.sqrt(2 * (2 * length - 1) / (ratio * length * (length + 1)))
    return float(radians * rate / (2 * np.pi)), float(noise_std * np.sqrt(2 / length)), float(phase)


def fit_amplitudes(
    samples: ArrayLike, rate: float, frequency_hz: ArrayLike, phase_rad: ArrayLike
) -> Sinusoids:
    """Fit the amplitudes of sinusoids whose frequencies and phases are known. They may come out negative.

    Returns:
        The sinusoids in order of frequency. Only their amplitudes have standard errors.
    """
    samples = checked(samples)
    hz = np.atleast_1d(np.asarray(frequency_hz, float))
    order = np.argsort(hz)
    hz, phase = hz[order], np.broadcast_to(phase_rad, hz.shape)[order].astype(float)
    columns = np.cos(2 * np.pi * np.outer(np.arange(len(samples)), hz / rate) + phase)
    inverse = np.linalg.pinv(columns)
    amplitude = inverse @ samples
    variance = np.sum(np.square(samples - columns @ amplitude)) / max(len(samples) - len(hz), 1)
    return Sinusoids(
        hz, amplitude, phase, 0 * hz, np.sqrt(variance * np.square(inverse).sum(axis=1)), 0 * hz
    )


def fit_sinusoids(
    samples: ArrayLike, rate: float, frequency_hz: ArrayLike, *, noise: Array | None = None
) -> Sinusoids:
    """Fit the amplitudes and phases of sinusoids whose frequencies are known, jointly.

    `noise` is a `noise_spectrum`, by which the fit is pre-whitened. Without it, the noise is taken
    to be white.

    Returns:
        The sinusoids in order of frequency, with standard errors of amplitude and phase.

    >>> found = fit_sinusoids(0.5 * np.cos(2 * np.pi * 3 * np.arange(100) / 1000 + 1), 1000, [3])
    >>> found.amplitude.round(6).tolist(), found.phase_rad.round(6).tolist()
    ([0.5], [1.0])
    """
    problem = Problem(checked(samples), noise)
    return problem.report(problem.linear(_cycles(frequency_hz, rate)), rate, free=False)


def refine_sinusoids(
    samples: ArrayLike, rate: float, frequency_hz: ArrayLike, *, noise: Array | None = None
) -> Sinusoids:
    """Fit frequencies, amplitudes and phases jointly, from rough frequencies. It resolves main lobes that overlap.

    This is nonlinear least squares by variable projection. `noise` is as for `fit_sinusoids`.

    Returns:
        One sinusoid for each frequency given, in order of frequency, with standard errors.
    """
    problem = Problem(checked(samples), noise)
    return problem.report(problem.refined(_cycles(frequency_hz, rate)), rate, free=True)


def ml_frequency(samples: ArrayLike, rate: float, *, noise: Array | None = None) -> Sinusoids:
    """Find the maximum-likelihood estimate of one sinusoid: the highest peak of the spectrum, refined.

    Returns:
        That one sinusoid, with standard errors.

    >>> float(ml_frequency(np.cos(2 * np.pi * 440.123 * np.arange(500) / 8000), 8000).frequency_hz[0].round(6))
    440.123
    """
    problem = Problem(checked(samples), noise)
    cycles, power, floor = problem.periodogram(problem.samples)
    return problem.report(problem.refined(cycles[[np.argmax(power / floor)]]), rate, free=True)


def checked(samples: ArrayLike) -> Array:
    """Return the samples as float64, or raise a ValueError if no sinusoid can be fitted to them."""
    array = np.asarray(samples, float)
    # A sinusoid has three parameters.
    if array.ndim != 1 or len(array) < 4 or not np.isfinite(array).all():
        raise ValueError("expected one channel of at least 4 finite samples")
    return array


def _cycles(frequency_hz: ArrayLike, rate: float) -> Array:
    cycles = np.atleast_1d(np.asarray(frequency_hz, float)) / rate
    if not ((cycles >= 0) & (cycles <= 0.5)).all():
        raise ValueError("frequencies must lie from 0 to half the rate")
    return cycles


class Fit(NamedTuple):
    cycles: Array
    """Per sample."""
    weights: Array
    """Of the cosines and then the sines, with time counted from the middle."""
    residual: Array
    misfit: float


class Problem:
    """Samples, and how much each of their DFT bins counts.

    The DFT is orthogonal, so least squares over its bins is least squares over time, and whitening
    is a weight. Steps use only the bins near the sinusoids, whose spectra have a closed form;
    misfits use them all.
    """

    def __init__(self, samples: Array, noise: Array | None, *, ignore_dc: bool = False) -> None:
        self.samples = samples
        self._white = noise is None
        self._time = np.arange(len(samples)) - (len(samples) - 1) / 2
        bins = np.arange(len(samples) // 2 + 1)
        if noise is not None and len(noise) != len(bins):
            raise ValueError("the noise spectrum must have one value for each bin of rfft(samples)")
        self._noise = np.ones(len(bins)) if noise is None else noise
        counted = np.where((bins == 0) | (2 * bins == len(samples)), 1.0, 2.0) * (
            (bins > 0) | (not ignore_dc)
        )
        self._scale = np.sqrt(counted / len(samples) / self._noise)
        self._centring = np.exp(-2j * np.pi * bins * self._time[0] / len(samples))
        self._spectrum = self._transform(samples)

    def periodogram(self, samples: Array) -> tuple[Array, Array, Array]:
        """Return frequencies in cycles per sample, the power at each, and the noise's."""
        power = np.square(np.abs(np.fft.rfft(samples, _PADDING * len(samples))))[1:-1] / len(
            samples
        )
        bins = np.arange(1, len(power) + 1) / _PADDING
        return bins / len(samples), power, np.interp(bins, np.arange(len(self._noise)), self._noise)

    def linear(self, cycles: Array) -> Fit:
        near, columns = self._columns(cycles)
        target = self._spectrum[near]
        weights = _solve(columns[:, : 2 * len(cycles)], np.r_[target.real, target.imag], 0.0)
        residual = self.samples.copy()
        for frequency, cosine, sine in zip(cycles, *weights.reshape(2, -1), strict=True):
            residual -= np.hypot(cosine, sine) * np.cos(
                2 * np.pi * frequency * self._time - np.arctan2(sine, cosine)
            )
        return Fit(
            cycles, weights, residual, float(np.sum(np.square(np.abs(self._transform(residual)))))
        )

    def refined(self, cycles: Array, steps: int = 60) -> Fit:
        """Run Levenberg-Marquardt on the frequencies, with amplitudes and phases solved exactly at each step."""
        fit = self.linear(cycles)
        damping = 1e-9
        edge = 0.02 / len(self.samples)  # at 0 Hz and the Nyquist frequency, the sine vanishes
        for _ in range(steps if len(cycles) else 0):
            near, jacobian = self._jacobian(fit)
            left = self._transform(fit.residual)[near]
            step = _solve(jacobian, np.r_[left.real, left.imag], damping)[2 * len(cycles) :]
            step /= max(1, 2 * len(self.samples) * np.abs(step).max())  # half a bin at most
            trial = self.linear(np.clip(fit.cycles + step, edge, 0.5 - edge))
            gain = fit.misfit - trial.misfit
            fit, damping = (trial, damping / 10) if gain > 0 else (fit, max(30 * damping, 1e-6))
            if abs(gain) < 0.01 * fit.misfit / len(self.samples) or damping > 10:
                break  # a change that is so far below the noise's variance means nothing
        return fit

    def covariance(self, fit: Fit, *, free: bool) -> Array:
        """Return the covariance of the weights, and then of the frequencies if they are free."""
        affordable = len(fit.cycles) * len(self.samples) < 1 << 20
        jacobian = self._jacobian(fit, every_bin=affordable)[1][
            :, : None if free else 2 * len(fit.cycles)
        ]
        sizes = np.linalg.norm(jacobian, axis=0) + 1e-150
        variance = (
            fit.misfit / max(len(self.samples) - jacobian.shape[1], 1) if self._white else 1.0
        )
        unit = jacobian / sizes
        ridge = 1e-15 * np.eye(len(sizes))  # so that equal frequencies leave the matrix invertible
        return variance * np.linalg.inv(unit.T @ unit + ridge) / sizes / sizes[:, None]

    def report(self, fit: Fit, rate: float, *, free: bool) -> Sinusoids:
        count = len(fit.cycles)
        (cosine, sine) = fit.weights.reshape(2, -1)
        amplitude = np.hypot(cosine, sine)
        phase = np.angle((cosine - 1j * sine) * np.exp(2j * np.pi * fit.cycles * self._time[0]))
        covariance = self.covariance(fit, free=free)
        size = amplitude + TINY
        slopes: list[tuple[Array | float, ...]] = [
            (0, 0, rate),
            (cosine / size, sine / size, 0),
            (sine / size**2, -cosine / size**2, 2 * np.pi * self._time[0]),
        ]
        errors = []
        for slope in slopes:
            gradient = np.hstack([np.eye(count) * part for part in slope])[:, : len(covariance)]
            errors.append(np.sqrt(np.abs(np.sum(gradient @ covariance * gradient, axis=1))))
        return Sinusoids(
            *(
                column[np.argsort(fit.cycles)]
                for column in (fit.cycles * rate, amplitude, phase, *errors)
            )
        )

    def _transform(self, samples: Array) -> Array:
        return np.fft.rfft(samples) * self._centring * self._scale

    def _jacobian(self, fit: Fit, *, every_bin: bool = False) -> tuple[Array, Array]:
        near, columns = self._columns(fit.cycles, every_bin)
        cosines, sines, cosine_slopes, sine_slopes = np.hsplit(columns, 4)
        cosine, sine = fit.weights.reshape(2, -1)
        return near, np.hstack([cosines, sines, cosine_slopes * cosine + sine_slopes * sine])

    def _columns(self, cycles: Array, every_bin: bool = False) -> tuple[Array, Array]:
        """Return the bins used, and the spectra of cosines, sines and their slopes, real parts above imaginary."""
        length = len(self.samples)
        near = np.rint(cycles * length).astype(int)[:, None] + np.arange(
            -_NEAR_BINS, _NEAR_BINS + 1
        )
        near = (
            np.arange(len(self._scale))
            if every_bin
            else np.unique(near.clip(0, len(self._scale) - 1))
        )
        below, below_slope = _dirichlet(near[:, None] / length - cycles, length)
        above, above_slope = _dirichlet(near[:, None] / length + cycles, length)
        zero = np.zeros_like(below)
        real = np.hstack([below + above, zero, above_slope - below_slope, zero])
        imaginary = np.hstack([zero, above - below, zero, above_slope + below_slope])
        return near, np.vstack([real, imaginary]) * np.tile(self._scale[near], 2)[:, None] / 2


def _dirichlet(cycles: Array, length: int) -> tuple[Array, Array]:
    """Return the Dirichlet kernel, which is the transform of a centred rectangular window, and its derivative."""
    whole = np.rint(cycles)
    angle = np.pi * (cycles - whole)
    sign = 1 - 2 * (whole * (length - 1) % 2)
    close = np.abs(length * angle) < 1e-4  # so near to its peak, it is taken from its Taylor series
    sine = np.where(close, 1, np.sin(angle))
    value = np.where(
        close, length * (1 - (length**2 - 1) * angle**2 / 6), np.sin(length * angle) / sine
    )
    slope = (length * np.cos(length * angle) - value * np.cos(angle)) / sine
    slope = np.where(close, -length * (length**2 - 1) * angle / 3, slope)
    return sign * value, sign * np.pi * slope


def _solve(columns: Array, target: Array, damping: float) -> Array:
    sizes = np.linalg.norm(columns, axis=0)
    # The sine of 0 Hz is no column at all.
    sizes = np.where(sizes > 1e-13 * sizes.max(initial=0), sizes, np.inf)
    unit = columns / sizes
    ridge = (damping + 1e-14) * np.eye(len(sizes))  # never 0, since frequencies may be equal
    return np.linalg.solve(unit.T @ unit + ridge, unit.T @ target) / sizes

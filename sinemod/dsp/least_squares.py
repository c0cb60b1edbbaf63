"""Weighted least squares for a sum of real sinusoids, solved over the bins of the DFT.

Frequencies are in cycles per sample, and time is counted from the middle of the samples.
"""

from typing import NamedTuple

import numpy as np

from sinemod.dsp.jit import Array

_NEAR_BINS = 64  # of a sinusoid's information, all but a percent lies this close to it
_PADDING = 4  # of the periodogram, which then starts a fit within an eighth of a bin
_EDGE_BINS = 0.02  # a fit keeps this far from 0 Hz and Nyquist, where the sine vanishes
# Sinusoids times samples. Up to this size, a Jacobian over every bin is affordable.
_FULL_JACOBIAN_SIZE = 1 << 20

# Levenberg-Marquardt begins almost undamped, as Gauss-Newton, since its start is already close.
FULL_STEPS = 60
"""The most steps of a fit that is to run until it converges."""
_FIRST_DAMPING = 1e-9
_DAMPING_FALL = 10  # after a step that lowers the misfit
_DAMPING_RISE = 30  # after a step that does not
_LEAST_RAISED_DAMPING = 1e-6
_MOST_DAMPING = 10  # if such short steps fail too, the fit is at its minimum
_NEGLIGIBLE_GAIN = 0.01  # of the noise's variance


class Fit(NamedTuple):
    """Sinusoids that have been fitted to the samples of a `Problem`."""

    frequency: Array
    """Shaped (sinusoids,), in cycles per sample."""
    weights: Array
    """Shaped (2 * sinusoids,): the amplitudes of the cosines, and then those of the sines."""
    residual: Array
    """The samples less the sinusoids."""
    misfit: float
    """The energy of the whitened residual."""


class Periodogram(NamedTuple):
    """A zero-padded power spectrum, without 0 Hz and the Nyquist frequency."""

    frequency: Array
    """In cycles per sample."""
    power: Array
    noise: Array
    """The power that the noise alone has at each frequency."""


class Problem:
    """Samples, and how much each of their DFT bins counts.

    The DFT is orthogonal, so least squares over its bins is least squares over time, and whitening
    is a weight. Steps use only the bins near the sinusoids, whose spectra have a closed form;
    misfits use them all.

    Args:
        samples: One channel, as float64.
        noise: A `noise_spectrum`, or None for white noise of unknown variance.
        ignore_dc: Whether to give the bin at 0 Hz no weight.
    """

    def __init__(self, samples: Array, noise: Array | None, *, ignore_dc: bool = False) -> None:
        length = len(samples)
        bins = np.arange(length // 2 + 1)
        if noise is not None and len(noise) != len(bins):
            raise ValueError("the noise spectrum must have one value for each bin of rfft(samples)")
        # Most bins stand for their negative frequency too.
        multiplicity = np.where((bins == 0) | (2 * bins == length), 1.0, 2.0)
        if ignore_dc:
            multiplicity[0] = 0.0

        self.samples = samples
        self.time = np.arange(length) - (length - 1) / 2
        self._is_white = noise is None
        self._noise = np.ones(len(bins)) if noise is None else noise
        self._bin_weights = np.sqrt(multiplicity / length / self._noise)
        self._centring = np.exp(-2j * np.pi * bins * self.time[0] / length)
        self._spectrum = self._whitened_spectrum(samples)

    def periodogram(self, samples: Array) -> Periodogram:
        """Return the power spectrum of the problem's samples or of a residual, and the noise's."""
        length = len(samples)
        spectrum = np.fft.rfft(samples, _PADDING * length)
        power = np.square(np.abs(spectrum))[1:-1] / length
        bins = np.arange(1, len(power) + 1) / _PADDING
        noise = np.interp(bins, np.arange(len(self._noise)), self._noise)
        return Periodogram(bins / length, power, noise)

    def linear(self, frequency: Array) -> Fit:
        """Fit the amplitudes and phases of sinusoids at fixed frequencies."""
        bins = self._bins_near(frequency)
        cosines_and_sines = self._basis(frequency, bins)[:, : 2 * len(frequency)]
        weights = _solve(cosines_and_sines, _stacked(self._spectrum[bins]), damping=0.0)
        residual = self.samples.copy()
        for cycles_per_sample, cosine, sine in zip(frequency, *weights.reshape(2, -1), strict=True):
            phase = 2 * np.pi * cycles_per_sample * self.time - np.arctan2(sine, cosine)
            residual -= np.hypot(cosine, sine) * np.cos(phase)
        misfit = np.sum(np.square(np.abs(self._whitened_spectrum(residual))))
        return Fit(frequency, weights, residual, float(misfit))

    def refined(self, frequency: Array, steps: int = FULL_STEPS) -> Fit:
        """Fit the frequencies too, by Levenberg-Marquardt from these rough ones.

        Amplitudes and phases are solved exactly at each step, which is variable projection.
        """
        fit = self.linear(frequency)
        if not len(frequency):
            return fit
        length = len(self.samples)
        edge = _EDGE_BINS / length
        damping = _FIRST_DAMPING
        for _ in range(steps):
            step = self._frequency_step(fit, damping)
            trial = self.linear(np.clip(fit.frequency + step, edge, 0.5 - edge))
            gain = fit.misfit - trial.misfit
            if gain > 0:
                fit = trial
                damping /= _DAMPING_FALL
            else:
                damping = max(_DAMPING_RISE * damping, _LEAST_RAISED_DAMPING)
            if abs(gain) < _NEGLIGIBLE_GAIN * fit.misfit / length or damping > _MOST_DAMPING:
                break
        return fit

    def covariance(self, fit: Fit, *, free_frequency: bool) -> Array:
        """Return the covariance of the weights, and then of the frequencies if they were fitted."""
        count = len(fit.frequency)
        if count * len(self.samples) < _FULL_JACOBIAN_SIZE:
            bins = np.arange(len(self._bin_weights))
        else:
            bins = self._bins_near(fit.frequency)
        jacobian = self._jacobian(fit, bins)
        if not free_frequency:
            jacobian = jacobian[:, : 2 * count]

        variance = 1.0  # of noise that has been whitened
        if self._is_white:
            degrees_of_freedom = max(len(self.samples) - jacobian.shape[1], 1)
            variance = fit.misfit / degrees_of_freedom
        norms = np.linalg.norm(jacobian, axis=0) + 1e-150  # not 0, even when squared
        unit = jacobian / norms
        ridge = 1e-15 * np.eye(len(norms))  # so that equal frequencies leave the matrix invertible
        return variance * np.linalg.inv(unit.T @ unit + ridge) / norms / norms[:, None]

    def _frequency_step(self, fit: Fit, damping: float) -> Array:
        """Return the damped Gauss-Newton step of each frequency, limited to half a bin."""
        bins = self._bins_near(fit.frequency)
        residual = _stacked(self._whitened_spectrum(fit.residual)[bins])
        step = _solve(self._jacobian(fit, bins), residual, damping)[2 * len(fit.frequency) :]
        half_bins = 2 * len(self.samples) * np.abs(step).max()
        return step / max(1, half_bins)

    def _whitened_spectrum(self, samples: Array) -> Array:
        """Return the weighted DFT, with phases that refer to the middle sample."""
        return np.fft.rfft(samples) * self._centring * self._bin_weights

    def _bins_near(self, frequency: Array) -> Array:
        """Return the DFT bins within `_NEAR_BINS` of any of the frequencies, in order."""
        centres = np.rint(frequency * len(self.samples)).astype(int)
        bins = centres[:, None] + np.arange(-_NEAR_BINS, _NEAR_BINS + 1)
        return np.unique(bins.clip(0, len(self._bin_weights) - 1))

    def _jacobian(self, fit: Fit, bins: Array) -> Array:
        """Return the derivatives of the fitted spectrum by each weight, and then each frequency."""
        cosines, sines, cosine_slopes, sine_slopes = np.hsplit(self._basis(fit.frequency, bins), 4)
        cosine, sine = fit.weights.reshape(2, -1)
        return np.hstack([cosines, sines, cosine_slopes * cosine + sine_slopes * sine])

    def _basis(self, frequency: Array, bins: Array) -> Array:
        """Return the whitened spectra of unit sinusoids, shaped (2 * bins, 4 * sinusoids).

        The columns are the cosines, the sines, and the derivatives of both by frequency. The rows
        are the real parts and then the imaginary parts.
        """
        length = len(self.samples)
        # A real sinusoid has a lobe at its positive frequency and another at its negative one.
        positive, positive_slope = _dirichlet(bins[:, None] / length - frequency, length)
        negative, negative_slope = _dirichlet(bins[:, None] / length + frequency, length)
        zero = np.zeros_like(positive)
        real = np.hstack([positive + negative, zero, negative_slope - positive_slope, zero])
        imaginary = np.hstack([zero, negative - positive, zero, negative_slope + positive_slope])
        return np.vstack([real, imaginary]) * np.tile(self._bin_weights[bins], 2)[:, None] / 2


def _stacked(spectrum: Array) -> Array:
    """Return the real parts followed by the imaginary parts."""
    return np.r_[spectrum.real, spectrum.imag]


def _dirichlet(frequency: Array, length: int) -> tuple[Array, Array]:
    """Return the transform of a centred rectangular window, and its derivative by frequency."""
    whole_cycles = np.rint(frequency)
    angle = np.pi * (frequency - whole_cycles)
    # With an even length, the kernel changes its sign from each period to the next.
    sign = 1 - 2 * (whole_cycles * (length - 1) % 2)

    # At its peak the quotient is 0 / 0, so there it is taken from its Taylor series.
    at_peak = np.abs(length * angle) < 1e-4
    series_value = length * (1 - (length**2 - 1) * angle**2 / 6)
    series_slope = -length * (length**2 - 1) * angle / 3

    sine = np.where(at_peak, 1, np.sin(angle))
    value = np.where(at_peak, series_value, np.sin(length * angle) / sine)
    slope = (length * np.cos(length * angle) - value * np.cos(angle)) / sine
    slope = np.where(at_peak, series_slope, slope)
    return sign * value, sign * np.pi * slope


def _solve(columns: Array, target: Array, damping: float) -> Array:
    """Find the weights of the columns that best give the target, by damped normal equations."""
    norms = np.linalg.norm(columns, axis=0)
    # A column that is only rounding, as the sine of 0 Hz is, gets a weight of 0.
    norms = np.where(norms > 1e-13 * norms.max(initial=0), norms, np.inf)
    unit = columns / norms
    ridge = (damping + 1e-14) * np.eye(len(norms))  # never 0, since frequencies may be equal
    return np.linalg.solve(unit.T @ unit + ridge, unit.T @ target) / norms

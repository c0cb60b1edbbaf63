"""The low, decaying ring of a tone arm or a microphone stand after a blow.

The bass `y` after the blow is taken as the sum of two Gaussian processes: the thump, which starts
at the blow and decays, with covariance `K`; and the programme, which is stationary, with the
covariance `B` that its bass has before and after. The thump's posterior mean is `K (K + B)⁻¹ y`.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
import scipy

from sinemod import dsp
from sinemod.dsp import Array

LENGTH_S = 0.25
"""The length of a thump: three of its slowest decays."""
SIDE_S = 0.3
"""The time before and after a thump in which the programme's bass is measured."""
_RATE_HZ = 800.0  # at which the bass is sampled
_FEWEST_SIDE_VALUES = 21  # at that rate: a shorter side is left out
# The decay times and bandwidths that a thump may have. The likeliest pair is taken.
_DECAYS_S = (0.015, 0.04, 0.08)
_CORNERS_HZ = (30.0, 60.0, 120.0)
_OVER_BASS = 10.0  # in power, at the thump's own frequencies: a weaker thump could be a note


class Thump(NamedTuple):
    """The waveform of a thump, at a low sample rate. It begins where its pop ends."""

    values: Array
    step: int
    """Samples of the recording from one value to the next."""

    @property
    def peak_db(self) -> float:
        return float(20 * np.log10(np.abs(self.values).max() + 1e-10))

    def sound(self) -> Array:
        """Return the waveform at the recording's sample rate."""
        positions = np.arange((len(self.values) - 1) * self.step) / self.step
        return dsp.resample(self.values[:, None], positions)[:, 0]


def find_thump(
    samples: Array, start: int, stop: int, rate: int, *, vouched: bool = False
) -> Thump | None:
    """Estimate the thump after a blow in `samples[start:stop]` of one channel.

    Returns:
        None if the blow is too near an end of the samples, or if the thump does not stand out from
        the programme's bass. A thump that the user has `vouched` for need not stand out.
    """
    step = max(1, round(rate / _RATE_HZ))
    length = round(LENGTH_S * rate)
    side = round(SIDE_S * rate)
    if start < side // 2 or stop + length > len(samples):
        return None
    before = _bass(samples[max(start - side, 0) : start], step)
    after = _bass(samples[stop + length : stop + length + side], step)
    offset = before.mean()
    bass = _bass(samples[stop : stop + length], step) - offset
    sides = [part - offset for part in (before, after) if len(part) >= _FEWEST_SIDE_VALUES]

    # The thump's first fifth gives its size, and in the last fifth it is faded out.
    early_power = np.mean(bass[: len(bass) // 5] ** 2)
    autocorrelation = np.mean([_autocorrelation(part, len(bass)) for part in sides], axis=0)
    if not vouched and early_power <= autocorrelation[0]:
        return None
    time_s = np.arange(len(bass)) * step / rate
    thump = _posterior_mean(bass, time_s, early_power, autocorrelation)
    if not vouched and not _stands_out(thump, sides):
        return None
    fade = np.minimum((time_s[-1] - time_s) / (LENGTH_S / 5), 1)
    return Thump((thump * fade).astype(np.float32), step)


def _posterior_mean(
    bass: Array, time_s: Array, early_power: float, autocorrelation: Array
) -> Array:
    """Return the thump in `bass`, under the decay and bandwidth that explain the bass best.

    `early_power` is the power of the bass just after the blow, and `autocorrelation` is the
    programme's, at each of the lags `time_s`.
    """
    # A little white noise keeps the covariance invertible.
    white = 1e-3 * autocorrelation[0] + 1e-6 * early_power + 1e-14
    programme_covariance = scipy.linalg.toeplitz(autocorrelation) + white * np.eye(len(bass))

    best_log_likelihood = -np.inf
    best_mean = bass
    for decay_s, corner_hz in product(_DECAYS_S, _CORNERS_HZ):
        envelope = np.exp(-time_s / decay_s)
        correlation = scipy.linalg.toeplitz(np.exp(-((np.pi * corner_hz * time_s) ** 2)))
        # The thump decays while `early_power` is measured, so it starts with more.
        thump_covariance = 2 * early_power * correlation * np.outer(envelope, envelope)
        cholesky, is_lower = scipy.linalg.cho_factor(
            programme_covariance + thump_covariance, check_finite=False
        )
        weights = scipy.linalg.cho_solve((cholesky, is_lower), bass, check_finite=False)
        log_likelihood = -bass @ weights / 2 - np.log(np.diag(cholesky)).sum()
        if log_likelihood > best_log_likelihood:
            best_log_likelihood = log_likelihood
            best_mean = thump_covariance @ weights
    return best_mean


def _stands_out(thump: Array, sides: list[Array]) -> bool:
    """Tell whether a thump is far above the bass on either side, at the thump's own frequencies."""
    size = 2 * len(thump)
    thump_power = dsp.power(np.fft.rfft(thump, size))
    side_powers = [dsp.power(np.fft.rfft(part * np.hanning(len(part)), size)) for part in sides]
    programme_power = np.max(side_powers, axis=0)
    return bool(thump_power @ thump_power > _OVER_BASS * thump_power @ programme_power)


def _bass(samples: Array, step: int) -> Array:
    """Low-pass one channel and keep every `step`-th sample, as float64."""
    positions = np.arange(0, len(samples), step, dtype=float)
    return dsp.resample(samples[:, None], positions, bandwidth=1 / step)[:, 0].astype(float)


def _autocorrelation(samples: Array, count: int) -> Array:
    """Estimate the first `count` lags of the autocorrelation. Lag 0 is the power."""
    window = np.hanning(len(samples))
    # Padded, so that the lags do not wrap.
    spectrum = np.fft.rfft(samples * window, 4 * count + 2 * len(samples))
    return np.fft.irfft(np.abs(spectrum) ** 2)[:count] / (window @ window)

"""The low, decaying ring of a tone arm or a microphone stand after a blow.

It is the posterior mean of a Gaussian process that starts at the blow and decays, under a
stationary one with the spectrum that the programme's bass has before and after.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
import scipy

from sinemod import dsp
from sinemod.dsp import Array

LENGTH_S = 0.25
"""Of a thump: three of its slowest decays."""
SIDE_S = 0.3
"""Before and after it, in which the programme's bass is measured."""
_RATE_HZ = 800.0  # at which the bass is looked at
# The likeliest pair is taken.
_DECAYS_S = (0.015, 0.04, 0.08)
_CORNERS_HZ = (30.0, 60.0, 120.0)
_OVER_BASS = 10.0  # in power, in its first 50 ms: a weaker thump could be a note


class Thump(NamedTuple):
    """A thump begins where its pop ends."""

    values: Array
    step: int
    """Samples from value to value."""

    @property
    def peak_db(self) -> float:
        return float(20 * np.log10(np.abs(self.values).max() + 1e-10))

    def sound(self) -> Array:
        positions = np.arange((len(self.values) - 1) * self.step) / self.step
        return dsp.resample(self.values[:, None], positions)[:, 0]


def find_thump(
    samples: Array, start: int, stop: int, rate: int, *, vouched: bool = False
) -> Thump | None:
    """Find the thump after a blow that lasts from `start` to `stop`. One that is `vouched` for need not stand out."""
    step = max(1, round(rate / _RATE_HZ))
    length = round(LENGTH_S * rate)
    side = round(SIDE_S * rate)
    if start < side // 2 or stop + length > len(samples):
        return None
    before = _bass(samples[max(start - side, 0) : start], step)
    heard = _bass(samples[stop : stop + length], step) - before.mean()
    after = _bass(samples[stop + length :][:side], step)
    sides = [part - before.mean() for part in (before, after) if len(part) > 20]
    # Its first fifth gives its size, and in the last it is faded out.
    early = np.mean(heard[: len(heard) // 5] ** 2)
    lags = np.mean([_autocorrelation(part, len(heard)) for part in sides], axis=0)
    if not vouched and early <= lags[0]:
        return None
    time_s = np.arange(len(heard)) * step / rate
    white = 1e-3 * lags[0] + 1e-6 * early + 1e-14  # keeps the covariance invertible
    programme = scipy.linalg.toeplitz(lags) + white * np.eye(len(heard))

    best = -np.inf
    mean = heard
    for decay_s, corner_hz in product(_DECAYS_S, _CORNERS_HZ):
        envelope = np.exp(-time_s / decay_s)
        correlation = scipy.linalg.toeplitz(np.exp(-((np.pi * corner_hz * time_s) ** 2)))
        prior = 2 * early * correlation * np.outer(envelope, envelope)
        factor = scipy.linalg.cho_factor(programme + prior, check_finite=False)
        weights = scipy.linalg.cho_solve(factor, heard, check_finite=False)
        if (evidence := -heard @ weights / 2 - np.log(np.diag(factor[0])).sum()) > best:
            best = evidence
            mean = prior @ weights
    fade = np.minimum((time_s[-1] - time_s) / (LENGTH_S / 5), 1)
    return (
        Thump((mean * fade).astype(np.float32), step)
        if vouched or _stands_out(mean, sides)
        else None
    )


def _stands_out(thump: Array, sides: list[Array]) -> bool:
    """Tell whether a thump is far above what the programme has at its own frequencies."""
    size = 2 * len(thump)
    own = dsp.power(np.fft.rfft(thump, size))
    usual = np.max(
        [dsp.power(np.fft.rfft(part * np.hanning(len(part)), size)) for part in sides], axis=0
    )
    return bool(own @ own > _OVER_BASS * own @ usual)


def _bass(samples: Array, step: int) -> Array:
    positions = np.arange(0, len(samples), step, dtype=float)
    return dsp.resample(samples[:, None], positions, bandwidth=1 / step)[:, 0].astype(float)


def _autocorrelation(samples: Array, count: int) -> Array:
    window = np.hanning(len(samples))
    # Padded, so that the lags do not wrap.
    spectrum = np.fft.rfft(samples * window, 4 * count + 2 * len(samples))
    return np.fft.irfft(np.abs(spectrum) ** 2)[:count] / (window @ window)

"""The periodic part of a speed curve.

Reels, capstans and rollers turn at steady rates, and players do not.
"""

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array
from sinemod_tape.repetition import DISC_RPM

_SLOWEST_HZ = 0.3  # a full reel
_FASTEST_HZ = 12.0  # a capstan
_MOST_RATES = 8
# A peak's power over that of the neighbouring rates. Chance passes this in one block of a hundred.
_LEAST_HEIGHT = 10.0
_DISC_TOLERANCE = 0.03  # as a share of a disc's rate
_PADDING = 32  # of the spectrum, so that a rate needs no refining
_ERROR_CORRELATION = 0.85  # so much of one frame's error is still in the next
_REWEIGHTINGS = 3
_OUTLIER = 8.0  # a squared error of this many times the median halves a frame's weight
_RCOND = 1e-2  # with this cut-off, two rates that are very close are fitted as one


def rotations(curve: Array, certainty: Array, hop_s: float) -> Array:
    """Return the sum of the sinusoids that stand out in a curve, fitted robustly.

    The fit is to the curve's changes, because its errors are steps and slow drifts, which that
    turns into spikes. One rate is added at a time, and then all are fitted again.

    Args:
        curve: The log speed at each frame.
        certainty: How much evidence each frame has, in any unit.
        hop_s: The time between frames.
    """
    time_s = np.arange(len(curve)) * hop_s
    observed = _whitened(curve)
    trust = np.minimum(certainty[1:], certainty[:-1])
    trust = trust / (trust + np.median(trust) + 1e-12)

    fft_size = dsp.fast_size(_PADDING * len(curve))
    hz = np.fft.rfftfreq(fft_size, hop_s)
    slowest_hz = max(_SLOWEST_HZ, 2 / time_s[-1])  # under two cycles may be drift
    is_possible = (hz > slowest_hz) & (hz < _FASTEST_HZ)
    # A pressing that is off centre wows once a turn. With only three rates to try, a lower peak is
    # as sure.
    is_disc_rate = np.abs(hz[:, None] * 60 / DISC_RPM - 1).min(axis=1) < _DISC_TOLERANCE
    least_height = np.where(is_disc_rate, _LEAST_HEIGHT / 2, _LEAST_HEIGHT)

    rates_hz: list[float] = []
    fitted = np.zeros(len(curve))
    weight = trust
    while len(rates_hz) < _MOST_RATES:
        residual = observed - _whitened(fitted)
        power = dsp.power(np.fft.rfft(weight * residual, fft_size)) + dsp.TINY
        stands_out = is_possible & (power > least_height * _background(power, hz))
        if not stands_out.any():
            break
        rates_hz.append(hz[np.argmax(power * stands_out)])
        angles = 2 * np.pi * np.outer(time_s, rates_hz)
        basis = np.hstack([np.cos(angles), np.sin(angles)])
        for _ in range(_REWEIGHTINGS):
            fitted = _weighted_fit(basis, observed, weight)
            squared_error = np.square(observed - _whitened(fitted))
            weight = trust / (1 + squared_error / (_OUTLIER * np.median(squared_error) + dsp.TINY))
    return fitted


def _whitened(values: Array) -> Array:
    """Take from each frame what the one before it predicts. The result is one frame shorter."""
    return values[1:] - _ERROR_CORRELATION * values[:-1]


def _background(power: Array, hz: Array) -> Array:
    """Estimate the mean power of the noise around each bin of a padded spectrum."""
    # The running median works in single precision, so the power is scaled into its range.
    median = dsp.running_median(power[::_PADDING] / power.max(), 41) * power.max()
    mean = median / np.log(2)  # the power of noise is exponentially distributed
    return np.interp(hz, hz[::_PADDING], mean)


def _weighted_fit(basis: Array, observed: Array, weight: Array) -> Array:
    """Return the mix of the (frames, functions) basis that, once whitened, best fits `observed`."""
    root = np.sqrt(weight)
    design = _whitened(basis) * root[:, None]
    coefficients, *_ = np.linalg.lstsq(design, observed * root, rcond=_RCOND)
    return basis @ coefficients

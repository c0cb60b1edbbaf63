"""Speed from the stretching of the whole spectrum between nearby frames, by the Lucas-Kanade method of optical flow.

It needs no tracks, so it has something to go by in massed strings, drums and distortion, where
those break up.
"""

from typing import NamedTuple

import numpy as np
import scipy

from sinemod import Audio, dsp
from sinemod.dsp import Array

_LAGS = (2, 3, 5, 8)  # frames between those that are compared
_PRIOR = 0.05  # the weight of a steady speed, and of a smooth one, beside that of a usual frame


class Flow(NamedTuple):
    time_s: Array
    curve: Array
    """Log speed. It is too small where the programme tells little."""
    shared: float
    agreement: float
    """The covariance and the correlation of the curves that the odd and the even octaves give."""


def spectral_flow(audio: Audio) -> Flow:
    size = dsp.fast_size(0.08 * audio.rate)
    hop = dsp.fast_size(0.02 * audio.rate)
    centres = range(0, len(audio.samples), hop)
    padded = 8 * hop
    bins = min(round(5200 * padded / audio.rate), padded // 2)  # up to 5.2 kHz
    batches = dsp.spectra(
        audio.samples, dsp.hann(size), centres, padded, bandwidth=2 * bins / padded
    )
    magnitudes = np.concatenate([np.abs(batch[:, :, :bins]) for batch in batches])
    shifts, weights = np.sum(
        [_evidence(np.ascontiguousarray(own)) for own in magnitudes.swapaxes(0, 1)], axis=0
    )
    odd, even = (_solved(shifts[..., half], weights[..., half]) for half in (0, 1))
    agreement = odd @ even / (np.linalg.norm(odd) * np.linalg.norm(even) + dsp.TINY)
    time_s = (audio.start + np.array(centres)) / audio.rate
    curve = _solved(shifts.sum(axis=2), weights.sum(axis=2))
    return Flow(time_s, curve, float(odd @ even / len(odd)), float(agreement))


def refined(audio: Audio, time_s: Array, curve: Array) -> Array:
    """Add to a log speed the flow that is left when it has been undone."""
    at = np.arange(len(audio.samples))
    speed = np.exp(np.interp((audio.start + at) / audio.rate, time_s, curve))
    positions = np.interp(at, np.cumsum(speed) - speed[0], at)
    left = spectral_flow(Audio(dsp.resample(audio.samples, positions), audio.rate))
    in_input_s = (audio.start + np.interp(left.time_s * audio.rate, at, positions)) / audio.rate
    return curve + np.interp(time_s, in_input_s, left.curve)


def _evidence(magnitude: Array) -> Array:
    """Return both sides of the normal equation for the stretch from each frame, shaped (2, lags, frames, halves)."""
    envelope = dsp.smooth(magnitude, 3, 49)
    bins = np.arange(magnitude.shape[1], dtype=np.float32)
    fine = magnitude / (envelope + 1e-3 * envelope.mean() + np.float32(dsp.TINY))
    slope = np.gradient(fine, axis=1) * bins
    halves = np.eye(2, dtype=np.float32)[np.log2(bins + 1).astype(int) % 2]
    evidence = np.zeros((2, len(_LAGS), len(fine), 2))
    for index, lag in enumerate(_LAGS):
        change = fine[lag:] - fine[:-lag]
        mean = (slope[lag:] + slope[:-lag]) / 2
        # Less where much else changes.
        trust = 1 / (dsp.smooth(change * change, 3, 17) + np.float32(0.02))
        evidence[0, index, :-lag] = -(change * mean * trust) @ halves
        # The product of the two frames' slopes holds only what lasts, and their square the noise
        # too.
        lasting = (slope[lag:] * slope[:-lag] * trust) @ halves
        all_of_it = (mean * mean * trust) @ halves
        evidence[1, index, :-lag] = np.maximum(lasting, 0.3 * all_of_it)
    return evidence


def _solved(shifts: Array, weights: Array) -> Array:
    """Find the curve whose differences fit the stretches best, by least squares."""
    bands = np.zeros((max(_LAGS) + 1, shifts.shape[1]))
    target = np.zeros(shifts.shape[1])
    usual = weights.mean() * len(_LAGS) + dsp.TINY
    for lag, shift, weight in zip(_LAGS, shifts / usual, weights / usual, strict=True):
        bands[0] += weight + np.roll(weight, lag)
        bands[lag] -= weight
        target += np.roll(shift, lag) - shift
    bands[0] += 3 * _PRIOR
    bands[1] -= _PRIOR
    return scipy.linalg.solveh_banded(bands, target, lower=True)

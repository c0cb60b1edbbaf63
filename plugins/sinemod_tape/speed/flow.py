"""Speed from the stretching of the whole spectrum between nearby frames.

This is the Lucas-Kanade method of optical flow. If a spectrum `S(f)` is stretched by a small factor
`1 + d`, it changes by `-d * f * S'(f)`, so least squares over all bins gives `d`. That needs no
tracks, so it has something to go by in massed strings, drums and distortion, where those break up.
"""

from typing import NamedTuple

import numpy as np
import scipy

from sinemod import Audio, dsp
from sinemod.dsp import Array

_WINDOW_S = 0.08
_HOP_S = 0.02
_TOP_HZ = 5200
_LAGS = (2, 3, 5, 8)  # frames from one spectrum to another that it is compared with
_PRIOR = 0.05  # the weight of a steady speed, and of a smooth one, beside that of a usual frame
# These two are set by trial. The first bounds the weight of a bin that hardly changes, and the
# second the correction for noise in the slopes.
_LEAST_CHANGE_POWER = np.float32(0.02)
_LEAST_LASTING_SHARE = 0.3


class Flow(NamedTuple):
    """The speed by the spectrum's flow, and how far its odd and its even octaves agree on it."""

    time_s: Array
    log_speed: Array
    """It comes out too small where the programme tells little."""
    covariance: float
    """Between the curves that the odd and the even octaves give."""
    correlation: float
    """Between the same two curves."""


def spectral_flow(audio: Audio) -> Flow:
    """Measure the speed of some audio from the way that its spectrum stretches."""
    window = dsp.hann(dsp.fast_size(_WINDOW_S * audio.rate))
    hop = dsp.fast_size(_HOP_S * audio.rate)
    centres = range(0, len(audio.samples), hop)
    fft_size = 8 * hop  # about twice the window
    bins = min(round(_TOP_HZ * fft_size / audio.rate), fft_size // 2)
    batches = dsp.spectra(audio.samples, window, centres, fft_size, bandwidth=2 * bins / fft_size)
    magnitudes = np.concatenate([np.abs(batch[:, :, :bins]) for batch in batches])

    channels = magnitudes.swapaxes(0, 1)
    equations = [_normal_equations(np.ascontiguousarray(channel)) for channel in channels]
    shifts, weights = np.sum(equations, axis=0)
    log_speed = _fit_curve(shifts.sum(axis=2), weights.sum(axis=2))
    even = _fit_curve(shifts[..., 0], weights[..., 0])
    odd = _fit_curve(shifts[..., 1], weights[..., 1])
    return Flow(
        time_s=(audio.start + np.array(centres)) / audio.rate,
        log_speed=log_speed,
        covariance=float(even @ odd / len(even)),
        correlation=float(even @ odd / (np.linalg.norm(even) * np.linalg.norm(odd) + dsp.TINY)),
    )


def refined(audio: Audio, time_s: Array, log_speed: Array) -> Array:
    """Undo a log speed in the audio, measure the flow that is left, and return their sum."""
    index = np.arange(len(audio.samples))
    speed = np.exp(np.interp((audio.start + index) / audio.rate, time_s, log_speed))
    positions = np.interp(index, np.cumsum(speed) - speed[0], index)
    remainder = spectral_flow(Audio(dsp.resample(audio.samples, positions), audio.rate))
    # The remainder's times are those of the corrected audio.
    input_positions = np.interp(remainder.time_s * audio.rate, index, positions)
    input_s = (audio.start + input_positions) / audio.rate
    return log_speed + np.interp(time_s, input_s, remainder.log_speed)


def _normal_equations(magnitude: Array) -> Array:
    """Set up `weight * stretch = shift` for the stretch from each frame to some later ones.

    Args:
        magnitude: One channel's spectra, shaped (frames, bins).

    Returns:
        The shifts and the weights, shaped (2, lags, frames, 2). The last axis has the sums over the
        even octaves and over the odd.
    """
    bins = np.arange(magnitude.shape[1], dtype=np.float32)
    # Only the fine structure counts, since the envelope changes with every note. The envelope is a
    # mean over 300 Hz, and has a floor 60 dB below its usual level.
    envelope = dsp.smooth(magnitude, 3, 49)
    fine = magnitude / (envelope + 1e-3 * envelope.mean() + np.float32(dsp.TINY))
    slope = np.gradient(fine, axis=1) * bins  # by log frequency
    octave = np.log2(bins + 1).astype(int)
    by_parity = np.column_stack([octave % 2 == 0, octave % 2 == 1]).astype(np.float32)

    equations = np.zeros((2, len(_LAGS), len(fine), 2))
    shifts, weights = equations
    for index, lag in enumerate(_LAGS):
        change = fine[lag:] - fine[:-lag]
        mean_slope = (slope[lag:] + slope[:-lag]) / 2
        # A bin counts for less where much else changes around it.
        trust = 1 / (dsp.smooth(change * change, 3, 17) + _LEAST_CHANGE_POWER)
        shifts[index, :-lag] = -(change * mean_slope * trust) @ by_parity
        # The product of the two frames' slopes holds only what lasts from one to the other. The
        # square of their mean holds the noise too, which would shrink the stretch.
        lasting = (slope[lag:] * slope[:-lag] * trust) @ by_parity
        with_noise = (mean_slope * mean_slope * trust) @ by_parity
        weights[index, :-lag] = np.maximum(lasting, _LEAST_LASTING_SHARE * with_noise)
    return equations


def _fit_curve(shifts: Array, weights: Array) -> Array:
    """Find the log speed whose differences best fit the stretches, by least squares.

    Both arguments are shaped (lags, frames).
    """
    frames = shifts.shape[1]
    diagonals = np.zeros((max(_LAGS) + 1, frames))
    target = np.zeros(frames)
    usual_weight = weights.mean() * len(_LAGS) + dsp.TINY
    for lag, shift, weight in zip(
        _LAGS, shifts / usual_weight, weights / usual_weight, strict=True
    ):
        # The last frames of each lag have no weight, so the rolls wrap only zeros round.
        diagonals[0] += weight + np.roll(weight, lag)
        diagonals[lag] -= weight
        target += np.roll(shift, lag) - shift
    # The prior is on each frame's speed, and on its differences from both of its neighbours.
    diagonals[0] += 3 * _PRIOR
    diagonals[1] -= _PRIOR
    return scipy.linalg.solveh_banded(diagonals, target, lower=True)

"""What linear prediction cannot foresee, which is where a click stands out."""

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array

ORDER = 12
"""The predictor's order: enough for the spectrum's envelope, and too short to smear a click."""
_CELL_S = 0.001  # about a click's length
_FEWEST_CELL_SAMPLES = 8  # enough for a variance
_FRAME = 1024  # samples that share a predictor
# Each predictor learns from its frame, and from half a frame on either side.
_WINDOW = np.hanning(2 * _FRAME).astype(np.float32)
# White noise, relative to the frame's power, so that an empty top octave is not lifted without
# bound.
_NOISE_FLOOR = 1e-7


def cell_samples(rate: int) -> int:
    """Return the length of a *cell*, the block of about 1 ms in which clicks are sought."""
    return max(_FEWEST_CELL_SAMPLES, round(_CELL_S * rate))


def prediction_errors(samples: Array) -> tuple[Array, Array]:
    """Return the errors of predicting each sample from those before it, and from those after it.

    A click spoils the forward error from its start onwards and the backward error from its end
    backwards, so together they bracket it. Both are float32, and as long as the channel `samples`.
    """
    count = len(samples)
    padded = np.zeros(count + 2 * _FRAME + ORDER, np.float32)
    padded[_FRAME // 2 : _FRAME // 2 + count] = samples
    forward, backward = np.empty((2, count + _FRAME), np.float32)
    work = np.zeros((3, len(_WINDOW) + ORDER + 1))
    filters = np.empty((2, ORDER + 1), np.float32)
    _whiten(padded, _WINDOW, work, filters, forward, backward)
    # Near the ends, the padding itself is what cannot be foreseen.
    forward[:ORDER] = 0
    backward[max(0, count - ORDER) :] = 0
    return forward[:count], backward[:count]


@dsp.loop
def _whiten(
    padded: Array, window: Array, work: Array, filters: Array, forward: Array, backward: Array
) -> None:
    """Fill `forward` and `backward` with each frame's errors, by the autocorrelation method.

    The predictor is solved for in float64, in the three rows of `work`, and is run in float32, from
    the two rows of `filters`.
    """
    frame = work[0]
    lags = work[1]
    taps = work[2]
    backward_taps = filters[0]
    forward_taps = filters[1]
    for start in range(0, len(forward) - _FRAME, _FRAME):
        source = padded[start:]
        for n in range(len(window)):
            frame[n] = source[n] * window[n]
        for lag in range(0, ORDER + 1, 2):  # two sums share the loading of the frame
            later = frame[lag:]
            even = 0.0
            odd = 0.0
            for n in range(len(window)):
                even += frame[n] * later[n]
                odd += frame[n] * later[n + 1]
            lags[lag] = even
            lags[lag + 1] = odd
        _levinson(lags[: ORDER + 1], taps)
        for lag in range(ORDER + 1):
            forward_taps[ORDER - lag] = taps[lag]
            backward_taps[lag] = taps[lag]
        first = start + _FRAME // 2  # the frame's first sample in `padded`
        _correlate(padded[first - ORDER :], forward_taps, forward[start : start + _FRAME])
        _correlate(padded[first:], backward_taps, backward[start : start + _FRAME])


@dsp.subroutine
def _correlate(samples: Array, taps: Array, out: Array) -> None:
    """Set each `out[n]` to the dot product of the taps with the samples from `n` on."""
    for n in range(len(out)):
        total = np.float32(0)
        # A constant count, so that this loop is unrolled and the outer one vectorised.
        for k in range(ORDER + 1):
            total += taps[k] * samples[n + k]
        out[n] = total


@dsp.subroutine
def _levinson(lags: Array, taps: Array) -> None:
    """Fill `taps` with the prediction-error filter of an autocorrelation (Levinson-Durbin)."""
    error = lags[0] * (1 + _NOISE_FLOOR) + dsp.TINY
    taps[0] = 1.0
    for order in range(1, len(lags)):
        taps[order] = 0.0
        total = 0.0
        for k in range(order):
            total += taps[k] * lags[order - k]
        reflection = -total / error
        for low in range(order // 2 + 1):
            high = order - low
            new_low = taps[low] + reflection * taps[high]
            new_high = taps[high] + reflection * taps[low]
            taps[low] = new_low
            taps[high] = new_high
        error *= 1 - reflection * reflection

"""What linear prediction cannot foresee, which is where a click stands out."""

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array

ORDER = 12
"""Of the predictor: enough for the spectrum's envelope, and short enough not to smear a click."""
_FRAME = 1024  # samples that share a predictor
_WINDOW = np.hanning(2 * _FRAME).astype(np.float32)


def cell_samples(rate: int) -> int:
    """Return the length of the cells in which clicks are sought: about a click's, and enough for a variance."""
    return max(8, round(0.001 * rate))


def prediction_errors(samples: Array) -> tuple[Array, Array]:
    """Return the errors of predicting each sample from those before it, and from those after it.

    A click spoils the first from its start onwards and the second from its end backwards, so
    together they bracket it.
    """
    padded = np.zeros(len(samples) + 2 * _FRAME + ORDER, np.float32)
    padded[_FRAME // 2 :][: len(samples)] = samples
    forward, backward = np.empty((2, len(samples) + _FRAME), np.float32)
    work = np.zeros((3, len(_WINDOW) + ORDER + 1))
    filters = np.empty((2, ORDER + 1), np.float32)
    _whiten(padded, _WINDOW, work, filters, forward, backward)
    # Near the ends, the padding itself is what cannot be foreseen.
    forward[:ORDER] = backward[max(0, len(samples) - ORDER) :] = 0
    return forward[: len(samples)], backward[: len(samples)]


@dsp.loop
def _whiten(
    padded: Array, window: Array, work: Array, filters: Array, forward: Array, backward: Array
) -> None:
    """Predict each frame by the autocorrelation method, which is solved in float64 and run in float32."""
    frame = work[0]
    lags = work[1]
    taps = work[2]
    single_taps = filters[0]
    reversed_taps = filters[1]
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
            reversed_taps[ORDER - lag] = taps[lag]
            single_taps[lag] = taps[lag]
        centre = start + _FRAME // 2
        _correlate(padded[centre - ORDER :], reversed_taps, forward[start : start + _FRAME])
        _correlate(padded[centre:], single_taps, backward[start : start + _FRAME])


@dsp.subroutine
def _correlate(samples: Array, taps: Array, out: Array) -> None:
    for n in range(len(out)):
        total = np.float32(0)
        # A constant count, so that this loop is unrolled and the outer one vectorised.
        for k in range(ORDER + 1):
            total += taps[k] * samples[n + k]
        out[n] = total


@dsp.subroutine
def _levinson(lags: Array, taps: Array) -> None:
    """Find the prediction-error filter from an autocorrelation, by the Levinson-Durbin recursion."""
    # A noise floor, so that an empty top octave is not lifted without bound.
    error = lags[0] * (1 + 1e-7) + dsp.TINY
    taps[0] = 1.0
    for stage in range(1, len(lags)):
        taps[stage] = 0.0
        total = 0.0
        for k in range(stage):
            total += taps[k] * lags[stage - k]
        reflection = -total / error
        for low in range(stage // 2 + 1):
            high = stage - low
            taps[low], taps[high] = (
                taps[low] + reflection * taps[high],
                taps[high] + reflection * taps[low],
            )
        error *= 1 - reflection * reflection

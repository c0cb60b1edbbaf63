"""Linear prediction, for continuing a sound past its ends."""

import numpy as np
from numba.extending import register_jitable

from sinemod.dsp.jit import Array, loop
from sinemod.dsp.layout import copy_to_rows

# Two for each partial that is continued.
_FEWEST_POLES = 32
_MOST_POLES = 256
_HISTORY_SAMPLES = 16 * _MOST_POLES  # the predictor at an end is fitted to these
_SAMPLES_PER_POLE = 3  # at the least, or the predictor would fit the noise
_UNSTABLE_GROWTH = 2  # a prediction so many times the history's peak comes of an unstable filter
_ROUNDING_SHARE = 1e-12  # of the samples' energy: further poles would fit rounding errors


def extended(samples: Array, start: int, stop: int) -> Array:
    """Return samples `start` up to `stop` of (samples, channels) audio, which may pass its ends.

    What lies outside is predicted: silence or a mirror image there would put a click into every
    frame at the edge. The result is float32, shaped (channels, samples).
    """
    length = stop - start
    before = max(0, -start)
    after = max(0, stop - len(samples))
    rows = np.empty((samples.shape[1], length), np.float32)
    copy_to_rows(samples[start + before : stop - after], rows[:, before : length - after])
    for channel, row in zip(samples.T, rows, strict=True):
        if before:
            reversed_history = channel[:_HISTORY_SAMPLES][::-1]
            row[:before] = predict(reversed_history, before, order=_order(before))[::-1]
        if after:
            history = channel[-_HISTORY_SAMPLES:]
            row[length - after :] = predict(history, after, order=_order(after))
    return rows


def _order(count: int) -> int:
    """Choose the number of poles for predicting `count` samples.

    A short way ahead needs few, and finding them is most of the cost.
    """
    return min(max(count // _SAMPLES_PER_POLE, _FEWEST_POLES), _MOST_POLES)


def predict(history: Array, count: int, *, order: int = _MOST_POLES) -> Array:
    """Predict the next `count` samples of one channel, by Burg's method.

    There are at most `order` poles. Each pair of them continues a partial's phase and decay.

    Returns:
        The samples as float64. They fall silent if rounding makes the predictor unstable.
    """
    history = np.array(history, np.float64)
    order = min(order, len(history) // _SAMPLES_PER_POLE)
    error_filter = burg(history, order)
    weights = -error_filter[1:][::-1]  # of the last `order` samples, the oldest first
    limit = _UNSTABLE_GROWTH * np.abs(history).max(initial=0)
    samples = np.zeros(order + count)
    samples[:order] = history[len(history) - order :]
    _extrapolate(weights, limit, samples)
    return samples[order:]


@register_jitable  # type: ignore[untyped-decorator]
def burg(samples: Array, order: int) -> Array:
    """Find the prediction-error filter `[1, a1, ...]` of float64 samples, by Burg's method.

    The method always gives a stable predictor.

    Returns:
        The `order + 1` taps. Convolving the samples with them gives the prediction error.
    """
    taps = np.zeros(order + 1)
    _burg(samples.copy(), samples.copy(), taps)
    return taps


@loop
def _burg(forward: Array, backward: Array, taps: Array) -> None:
    """Fill `taps`, adding for each order the reflection coefficient that leaves the least error.

    The `forward` and `backward` prediction errors begin as the samples, and are overwritten.
    """
    taps[0] = 1.0
    correlation = 0.0
    energy = 0.0
    for n in range(len(forward) - 1):
        correlation += forward[n + 1] * backward[n]
        energy += forward[n + 1] * forward[n + 1] + backward[n] * backward[n]
    least_energy = _ROUNDING_SHARE * energy / 2
    ahead = forward[1:]  # so that `ahead[n]` pairs with `backward[n]`
    for order in range(1, len(taps)):
        if energy <= least_energy:
            break
        reflection = -2 * correlation / energy
        correlation = 0.0
        energy = 0.0
        # The errors of this order, and the sums for the next.
        for n in range(len(backward) - order - 1):
            forward_error = ahead[n + 1] + reflection * backward[n + 1]
            backward_error = backward[n] + reflection * ahead[n]
            ahead[n] = forward_error
            backward[n] = backward_error
            correlation += forward_error * backward_error
            energy += forward_error * forward_error + backward_error * backward_error
        # Levinson's recursion, in place from both ends.
        for low in range(order // 2 + 1):
            high = order - low
            low_tap = taps[low]
            high_tap = taps[high]
            taps[low] = low_tap + reflection * high_tap
            taps[high] = high_tap + reflection * low_tap


@loop
def _extrapolate(weights: Array, limit: float, samples: Array) -> None:
    """Predict the rest of `samples`, which begin with one known sample for each weight."""
    for n in range(len(samples) - len(weights)):
        recent = samples[n:]
        prediction = 0.0
        for k in range(len(weights)):
            prediction += weights[k] * recent[k]
        # Rounding has made the filter unstable, and silence is the better guess.
        if abs(prediction) > limit:
            break
        recent[len(weights)] = prediction

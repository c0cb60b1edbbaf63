"""Linear prediction, for continuing a sound past its ends."""

import numpy as np
from numba.extending import register_jitable

from sinemod.dsp.jit import Array, loop
from sinemod.dsp.layout import copy_to_rows

# Two for each partial that is continued.
_FEWEST_POLES = 32
_MOST_POLES = 256
_LEARN_FROM = 16 * _MOST_POLES  # samples
_SAMPLES_PER_POLE = 3  # at the least, or the predictor would fit the noise


def extended(samples: Array, start: int, stop: int) -> Array:
    """Return samples `start` up to `stop` of a (samples, channels) array, as float32 shaped (channels, samples).

    What lies outside is predicted: silence or a mirror image there would put a click into every
    frame at the edge.
    """
    before = max(0, -start)
    after = max(0, stop - len(samples))
    rows = np.empty((samples.shape[1], stop - start), np.float32)
    copy_to_rows(samples[start + before : stop - after], rows[:, before : stop - start - after])
    for channel, row in zip(samples.T, rows, strict=True):
        if before:
            row[:before] = predict(channel[:_LEARN_FROM][::-1], before, order=_order(before))[::-1]
        if after:
            row[len(row) - after :] = predict(channel[-_LEARN_FROM:], after, order=_order(after))
    return rows


def _order(count: int) -> int:
    """Choose the number of poles. A short way ahead needs few, and finding them is most of the cost."""
    return min(max(count // _SAMPLES_PER_POLE, _FEWEST_POLES), _MOST_POLES)


def predict(history: Array, count: int, *, order: int = _MOST_POLES) -> Array:
    """Predict the next `count` samples of one channel. Each pair of poles continues a partial's phase and decay.

    This is linear prediction by Burg's method, with at most `order` poles.

    Returns:
        The samples as float64. They fall silent if rounding makes the predictor unstable.
    """
    history = np.array(history, np.float64)
    order = min(order, len(history) // _SAMPLES_PER_POLE)
    line = np.zeros(order + count)
    line[:order] = history[len(history) - order :]
    _continue(-burg(history, order)[:0:-1], 2 * np.abs(history).max(initial=0), line)
    return line[order:]


@register_jitable  # type: ignore[untyped-decorator]
def burg(samples: Array, order: int) -> Array:
    """Find the prediction-error filter `[1, a1, ...]` of float64 samples by Burg's method, which is always stable.

    Returns:
        The `order + 1` taps. Convolving the samples with them gives the prediction error.
    """
    taps = np.zeros(order + 1)
    _burg(samples.copy(), samples.copy(), taps)
    return taps


@loop
def _burg(forward: Array, backward: Array, taps: Array) -> None:
    """Add for each order the reflection coefficient that leaves least of both errors, which begin as the samples."""
    taps[0] = 1.0
    cross = 0.0
    energy = 0.0
    for n in range(len(forward) - 1):
        cross += forward[n + 1] * backward[n]
        energy += forward[n + 1] * forward[n + 1] + backward[n] * backward[n]
    least_energy = 1e-12 * energy / 2
    ahead = forward[1:]
    behind = backward
    for order in range(1, len(taps)):
        if energy <= least_energy:  # further poles would fit rounding errors
            break
        reflection = -2 * cross / energy
        cross = 0.0
        energy = 0.0
        # The errors of this order, and the sums for the next.
        for n in range(len(backward) - order - 1):
            later = ahead[n + 1] + reflection * behind[n + 1]
            earlier = behind[n] + reflection * ahead[n]
            ahead[n] = later
            behind[n] = earlier
            cross += later * earlier
            energy += later * later + earlier * earlier
        for low in range(order // 2 + 1):  # Levinson's recursion
            high = order - low
            taps[low], taps[high] = (
                taps[low] + reflection * taps[high],
                taps[high] + reflection * taps[low],
            )


@loop
def _continue(weights: Array, limit: float, line: Array) -> None:
    """Fill a line that begins with one known sample for each weight."""
    for n in range(len(line) - len(weights)):
        recent = line[n:]
        total = 0.0
        for k in range(len(weights)):
            total += weights[k] * recent[k]
        # Rounding has made the filter unstable, and silence is the better guess.
        if abs(total) > limit:
            break
        recent[len(weights)] = total

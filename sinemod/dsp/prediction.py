"""Linear prediction, for continuing a sound past its ends."""

import numpy as np

from sinemod.dsp.jit import Array, kernel
from sinemod.dsp.layout import copy_to_rows

_LEARN_FROM = 4096  # samples


def extended(samples: Array, start: int, stop: int) -> Array:
    """Samples `start` up to `stop` of a (samples, channels) array, as float32 shaped (channels, samples).

    What lies outside is predicted: silence or a mirror image there would put a click into every frame at the edge.
    """
    before, after = max(0, -start), max(0, stop - len(samples))
    rows = np.empty((samples.shape[1], stop - start), np.float32)
    copy_to_rows(samples[start + before : stop - after], rows[:, before : stop - start - after])
    for channel, row in zip(samples.T, rows, strict=True):
        if before:
            row[:before] = predict(channel[:_LEARN_FROM][::-1], before)[::-1]
        if after:
            row[len(row) - after :] = predict(channel[-_LEARN_FROM:], after)
    return rows


def predict(history: Array, count: int, *, order: int = 256) -> Array:
    """The next `count` samples of one channel. Each pair of poles continues a partial with its phase and decay."""
    history = np.array(history, np.float64)
    return _predict(history, burg(history, min(order, len(history) // 3)), count)


@kernel
def burg(samples: Array, order: int) -> Array:
    """The prediction-error filter `[1, a1, ...]` of float64 samples by Burg's method, which is always stable."""
    forward, backward = samples.copy(), samples.copy()
    taps = np.zeros(order + 1)
    taps[0] = 1.0
    enough = 1e-12 * np.sum(samples * samples)  # beyond this, further poles would fit rounding errors
    for stage in range(1, order + 1):
        ahead, behind = forward[stage:], backward[: len(samples) - stage]
        cross = energy = 0.0
        for n in range(len(ahead)):
            cross += ahead[n] * behind[n]
            energy += ahead[n] * ahead[n] + behind[n] * behind[n]
        if energy <= enough:
            break
        reflection = -2 * cross / energy
        for n in range(len(ahead)):
            ahead[n], behind[n] = ahead[n] + reflection * behind[n], behind[n] + reflection * ahead[n]
        for low in range(stage // 2 + 1):
            high = stage - low
            taps[low], taps[high] = taps[low] + reflection * taps[high], taps[high] + reflection * taps[low]
    return taps


@kernel
def _predict(history: Array, taps: Array, count: int) -> Array:
    order = len(taps) - 1
    weights, line = np.empty(order), np.zeros(order + count)
    limit = 0.0
    for n in range(len(history)):
        limit = max(limit, 2 * abs(history[n]))
    for k in range(order):
        weights[k], line[k] = -taps[order - k], history[len(history) - order + k]
    for n in range(count):
        recent, total = line[n : n + order], 0.0
        for k in range(order):
            total += weights[k] * recent[k]
        if abs(total) > limit:  # rounding has made the filter unstable, and silence is the better guess
            break
        line[order + n] = total
    return line[order:]

"""Whether events come with a fixed period, as faults do with the turns of a reel or a disc, or a radio's frames."""

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array

DISC_RPM = (100 / 3, 45.0, 78.0)
_MOST_RIVALS = 32  # neighbours on either side whose distance is tried as the period


def train_evidence(time_s: Array, periods_s: tuple[float, float], tolerance_s: float) -> Array:
    """Return for each sorted time the log-likelihood ratio of its best train to chance, or 0 if it is in none.

    A period need only hold four turns either way, so it may change as a reel fills. Each one tried
    costs evidence.
    """
    best = np.zeros(len(time_s))
    for index, own_s in enumerate(time_s):
        apart_s = np.abs(time_s[max(index - _MOST_RIVALS, 0) : index + _MOST_RIVALS + 1] - own_s)
        tried_s = np.r_[apart_s, apart_s / 2, apart_s / 3]
        if not len(tried_s := tried_s[(periods_s[0] <= tried_s) & (tried_s <= periods_s[1])]):
            continue
        # The turns at which the event is sought again.
        due_s = own_s + np.outer(tried_s, np.r_[-4:0, 1:5])
        inside = (time_s[0] - tolerance_s < due_s) & (due_s < time_s[-1] + tolerance_s)
        met = np.searchsorted(time_s, due_s + tolerance_s) > np.searchsorted(
            time_s, due_s - tolerance_s
        )
        around = np.diff(np.searchsorted(time_s, due_s[:, [0, -1]]))[:, 0]
        chance = 1 - np.exp(
            -2 * tolerance_s * (around + 1) / np.ptp(due_s.clip(time_s[0], time_s[-1]), axis=1)
        )
        # Four in five of a train's events are found. One of those that were met gave the period,
        # and proves nothing.
        hits = met.sum(axis=1) - 1
        misses = (inside & ~met).sum(axis=1)
        evidence = (
            hits * np.log(0.8 / chance)
            + misses * np.log(0.2 / (1 - chance + 1e-9))
            - np.log(len(tried_s))
        )
        best[index] = evidence.max(initial=0)
    return best


def deepest_period(values: Array, shortest: float, longest: float) -> tuple[float, float]:
    """Find a dip that is too faint to be an event by epoch folding. Return its period and first place, in samples.

    The values are smoothed over about the dip's length, and have a mean of 0.
    """
    periods = np.exp(np.arange(np.log(shortest), np.log(longest), 1 / len(values)))
    scores, places = np.empty((2, len(periods)), np.float32)
    _fold(
        np.ascontiguousarray(values, np.float32),
        periods,
        np.empty(int(longest) + 1, np.float32),
        scores,
        places,
    )
    return float(periods[scores.argmin()]), float(places[scores.argmin()])


@dsp.loop
def _fold(values: Array, periods: Array, sums: Array, scores: Array, places: Array) -> None:
    for index in range(len(periods)):
        length = int(periods[index]) + 1
        turns = int((len(values) - 2) / periods[index])
        sums[:length] = 0
        for turn in range(turns):
            own = values[int(turn * periods[index] + 0.5) :]
            for k in range(length):
                sums[k] += own[k]
        lowest = 0
        for k in range(length):
            lowest = k if sums[k] < sums[lowest] else lowest
        scores[index] = sums[lowest] / np.sqrt(turns)
        places[index] = lowest

"""Whether events come with a fixed period, as faults do with a reel, a disc or a radio's frames."""

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array

DISC_RPM = (100 / 3, 45.0, 78.0)
_NEIGHBOURS = 32  # the events on either side whose distance is tried as the period
_TURNS = np.array([-4, -3, -2, -1, 1, 2, 3, 4])  # the periods after which an event is sought again
# Four in five of a train's events are detected.
_HIT_CHANCE = 0.8
_MISS_CHANCE = 0.2


def train_evidence(time_s: Array, periods_s: tuple[float, float], tolerance_s: float) -> Array:
    """Return for each event the log-likelihood ratio of its best periodic train to chance.

    A period need only hold for four turns either way, so it may change as a reel fills. Each period
    that is tried costs evidence, and an event that is in no train gets 0.

    Args:
        time_s: The times of the events, sorted.
        periods_s: The shortest and the longest period.
        tolerance_s: How far from its due time an event may come.
    """
    shortest_s, longest_s = periods_s
    best = np.zeros(len(time_s))
    for index, event_s in enumerate(time_s):
        neighbours_s = time_s[max(index - _NEIGHBOURS, 0) : index + _NEIGHBOURS + 1]
        apart_s = np.abs(neighbours_s - event_s)
        # A neighbour may be one, two or three turns away.
        tried_s = np.r_[apart_s, apart_s / 2, apart_s / 3]
        tried_s = tried_s[(shortest_s <= tried_s) & (tried_s <= longest_s)]
        if len(tried_s):
            due_s = event_s + np.outer(tried_s, _TURNS)
            evidence = _log_likelihood_ratios(time_s, due_s, tolerance_s) - np.log(len(tried_s))
            best[index] = evidence.max(initial=0)
    return best


def _log_likelihood_ratios(time_s: Array, due_s: Array, tolerance_s: float) -> Array:
    """Weigh each train against chance. `due_s` has its times, shaped (trains, turns)."""
    is_inside = (time_s[0] - tolerance_s < due_s) & (due_s < time_s[-1] + tolerance_s)
    events_too_early = np.searchsorted(time_s, due_s - tolerance_s)
    is_met = np.searchsorted(time_s, due_s + tolerance_s) > events_too_early
    hits = is_met.sum(axis=1) - 1  # one of the events gave the period, and proves nothing
    misses = (is_inside & ~is_met).sum(axis=1)

    # By chance, events come as a Poisson process, at the rate that they have along the train.
    events = np.searchsorted(time_s, due_s[:, -1]) - np.searchsorted(time_s, due_s[:, 0])
    extent_s = np.ptp(due_s.clip(time_s[0], time_s[-1]), axis=1)
    chance = 1 - np.exp(-2 * tolerance_s * (events + 1) / extent_s)
    return hits * np.log(_HIT_CHANCE / chance) + misses * np.log(_MISS_CHANCE / (1 - chance + 1e-9))


def deepest_period(values: Array, shortest: float, longest: float) -> tuple[float, float]:
    """Find a periodic dip that is too faint to be an event, by epoch folding.

    The values must be smoothed over about the dip's length, and have a mean of 0. The period is
    sought between `shortest` and `longest`.

    Returns:
        The dip's period and its first place. Like the arguments, they are in samples.
    """
    # From one period to the next, the last dip moves by one sample.
    periods = np.exp(np.arange(np.log(shortest), np.log(longest), 1 / len(values)))
    sums = np.empty(int(longest) + 1, np.float32)
    scores = np.empty(len(periods), np.float32)
    places = np.empty(len(periods), np.float32)
    _fold(np.ascontiguousarray(values, np.float32), periods, sums, scores, places)
    deepest = scores.argmin()
    return float(periods[deepest]), float(places[deepest])


@dsp.loop
def _fold(values: Array, periods: Array, sums: Array, scores: Array, places: Array) -> None:
    """Add up the turns of each period, and fill in the score and the place of the lowest sum.

    A score is that sum over the root of the number of turns, so that noise scores alike at every
    period. `sums` is room to work in.
    """
    for index in range(len(periods)):
        length = int(periods[index]) + 1
        turns = int((len(values) - 2) / periods[index])
        sums[:length] = 0
        for turn in range(turns):
            from_turn = values[int(turn * periods[index] + 0.5) :]
            for k in range(length):
                sums[k] += from_turn[k]
        lowest = 0
        for k in range(length):
            if sums[k] < sums[lowest]:
                lowest = k
        scores[index] = sums[lowest] / np.sqrt(turns)
        places[index] = lowest

"""How well an event fits the beat. Music's own transients and gaps do, and damage seldom."""

import numpy as np

from sinemod.dsp import Array

# The steps between events that count as a beat. A scratch on an LP returns more slowly.
_SHORTEST_BEAT_S = 0.06
_LONGEST_BEAT_S = 1.2
# Misses are told apart within this range.
_LEAST_MISS_S = 0.0005
_MOST_MISS_S = 0.2


def beat_miss(time_s: Array, events_s: Array) -> Array:
    """Measure how far each time is from making an evenly spaced three with two of some events.

    `events_s` must be sorted.

    Returns:
        The natural logarithm of each time's least miss in seconds.
    """
    miss_s = np.full(len(time_s), _MOST_MISS_S)
    if len(events_s) > 1:
        step_s = events_s - time_s[:, None]
        is_beat = (np.abs(step_s) > _SHORTEST_BEAT_S) & (np.abs(step_s) < _LONGEST_BEAT_S)
        # The third is due one step beyond the time, or one step beyond the event.
        for due_s in (time_s[:, None] - step_s, events_s + step_s):
            distance_s = _distance_to_nearest(due_s, events_s)
            miss_s = np.minimum(miss_s, distance_s.min(axis=1, where=is_beat, initial=np.inf))
    return np.log(miss_s + _LEAST_MISS_S)


def _distance_to_nearest(time_s: Array, events_s: Array) -> Array:
    """Return how far each time lies from the nearest of two or more sorted events."""
    after = np.searchsorted(events_s, time_s).clip(1, len(events_s) - 1)
    return np.minimum(np.abs(events_s[after] - time_s), np.abs(events_s[after - 1] - time_s))

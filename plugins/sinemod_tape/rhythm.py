"""How well an event fits the beat. Music's own transients and gaps do, and damage seldom."""

import numpy as np

from sinemod.dsp import Array

_BEAT_S = (0.06, 1.2)  # the steps that count; a scratch on an LP returns more slowly
_FIT_S = (0.0005, 0.2)  # misses are told apart within this range


def beat_miss(time_s: Array, events_s: Array) -> Array:
    """Return the log of how far each time is from making three evenly spaced events with two of the sorted others."""
    miss_s = np.full(len(time_s), _FIT_S[1])
    if len(events_s) > 1:
        step_s = events_s - time_s[:, None]
        allowed = (np.abs(step_s) > _BEAT_S[0]) & (np.abs(step_s) < _BEAT_S[1])
        for third_s in (time_s[:, None] - step_s, events_s + step_s):
            after = np.searchsorted(events_s, third_s).clip(1, len(events_s) - 1)
            off_s = np.minimum(
                np.abs(events_s[after] - third_s), np.abs(events_s[after - 1] - third_s)
            )
            miss_s = np.minimum(miss_s, off_s.min(axis=1, where=allowed, initial=np.inf))
    return np.log(miss_s + _FIT_S[0])

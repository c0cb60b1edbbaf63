"""Finds the clicks of a scratch across a disc's grooves.

A scratch clicks once at each turn, so its doubtful clicks vouch for each other. A drum at a disc's
tempo makes such a train too, but of candidates that the classifier finds unlikely.
"""

import numpy as np

from sinemod.dsp import Array
from sinemod_tape.confidence import Candidates
from sinemod_tape.repetition import DISC_RPM, train_evidence

_SPEED_ERROR = 0.03  # of a turntable, and of the speed at which shellacs were cut
_TOLERANCE_S = 0.003  # a scratch runs askew, and the platter wavers
# The log-likelihood ratio of a train to chance, from which an event belongs to the train.
_LEAST_EVIDENCE = 3.0
# The median log odds that a train's events need by themselves, and the time on either side of an
# event over which that median is taken.
_LEAST_MEDIAN_LOG_ODDS = 3.0
_MEDIAN_REACH_S = 10
# This many events within so many seconds on either side are crackle. There, a train could be told
# from chance only with far more turns; and among so much company, likely is enough anyway.
_CRACKLE_EVENTS = 60
_CRACKLE_REACH_S = 5


def in_scratch(candidates: Candidates, rate: int) -> Array:
    """Tell which candidates, given in order of their starts, lie in a scratch."""
    events = candidates.events()
    time_s = events.starts / rate
    sparse = np.flatnonzero(~_in_crackle(time_s))

    is_scratch = np.zeros(len(time_s), bool)
    for rpm in DISC_RPM:
        turn_s = 60 / rpm
        periods_s = (turn_s * (1 - _SPEED_ERROR), turn_s * (1 + _SPEED_ERROR))
        evidence = train_evidence(time_s[sparse], periods_s, _TOLERANCE_S)
        train = sparse[evidence > _LEAST_EVIDENCE]
        for event in train:
            neighbours = train[np.abs(time_s[train] - time_s[event]) < _MEDIAN_REACH_S]
            if np.median(events.log_odds[neighbours]) > _LEAST_MEDIAN_LOG_ODDS:
                is_scratch[event] = True
    return is_scratch[events.of_candidate]


def _in_crackle(time_s: Array) -> Array:
    """Tell which of the sorted times have too many others around them for a train to show."""
    first_near = np.searchsorted(time_s, time_s - _CRACKLE_REACH_S)
    first_beyond = np.searchsorted(time_s, time_s + _CRACKLE_REACH_S)
    return first_beyond - first_near >= _CRACKLE_EVENTS

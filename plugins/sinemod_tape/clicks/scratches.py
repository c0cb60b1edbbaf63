"""A scratch across the grooves clicks at each turn of the disc, so its doubtful clicks vouch for each other."""

import numpy as np

from sinemod.dsp import Array
from sinemod_tape.repetition import DISC_RPM, train_evidence
from sinemod_tape.runs import Candidates, begins_event

_SPEED_ERROR = 0.03  # of a turntable, and of the speed at which shellacs were cut
_TOLERANCE_S = 0.003  # a scratch runs askew, and the platter wavers
# In log odds: of a train, and the median of its clicks by themselves.
_LEAST_EVIDENCE = 3.0
_LIKELY = 3.0


def in_scratch(found: Candidates, rate: int) -> Array:
    """Tell which candidates lie in a scratch. A drum at a disc's tempo makes a train too, but of unlikely clicks."""
    begins = begins_event(found.rows)
    if not len(firsts := np.flatnonzero(begins)):
        return begins
    odds = np.maximum.reduceat(found.log_odds, firsts)
    scratched = np.zeros(len(firsts), bool)
    time_s = found.rows[firsts, 0] / rate
    # Among crackle, a train could be told from chance only with far more turns; and there likely is
    # enough.
    sparse = np.flatnonzero(
        np.diff(np.searchsorted(time_s, [time_s - 5, time_s + 5]), axis=0)[0] < 60
    )
    for rpm in DISC_RPM:
        periods_s = 60 / rpm * (1 - _SPEED_ERROR), 60 / rpm * (1 + _SPEED_ERROR)
        members = sparse[train_evidence(time_s[sparse], periods_s, _TOLERANCE_S) > _LEAST_EVIDENCE]
        for member in members:
            scratched[member] |= (
                np.median(odds[members[np.abs(time_s[members] - time_s[member]) < 10]]) > _LIKELY
            )
    return scratched[np.cumsum(begins) - 1]

"""Where a surface is worn enough for crackle to be subtracted.

Crackle comes in all sizes, so for each sure click there are doubtful ones, and many more too faint
to be candidates. Music has doubtful ones without the sure, and a few sparks or digital faults have
sure ones without the doubtful.
"""

import numpy as np

from sinemod import Span, dsp
from sinemod.dsp import Array
from sinemod_tape.mode import Mode
from sinemod_tape.runs import Candidates, begins_event

TICK_S = 0.0058
"""The most that a tick lasts."""
_NEAR_S = 10  # on either side, in which candidates are counted
# Undamaged music has a third of the first two, at most.
_SURE_PER_S = 0.3
_LIKELY_PER_S = 1.0
_DOUBTFUL_PER_S = 0.8
# The share of the likely clicks, in both channels at once, from which ticks are sought there too.
_IN_BOTH = 0.4


def worn_stretches(found: Candidates, span: Span, mode: Mode) -> tuple[Array, bool]:
    """Return the start and stop of each worn stretch in samples, and whether ticks are in both channels at once."""
    firsts = np.flatnonzero(begins_event(found.rows))
    second = np.arange(span.length // span.rate + 1)
    if mode == "off" or not len(firsts):
        return dsp.true_runs(np.full(len(second), mode == "force")) * span.rate, False
    time_s = found.rows[firsts, 0] / span.rate
    log_odds = np.maximum.reduceat(found.log_odds, firsts)
    low_s = np.maximum(second - _NEAR_S, 0)
    high_s = np.minimum(second + _NEAR_S + 1, span.length / span.rate)
    sure, likely, every = (
        np.diff(np.searchsorted(time_s[log_odds > least], (low_s, high_s)), axis=0)[0]
        / (high_s - low_s)
        for least in (3.0, 0, -np.inf)  # log odds of 3 are 95 %
    )
    # Six, however short it is.
    worn = (sure > _SURE_PER_S) & (likely > np.maximum(_LIKELY_PER_S, 6 / (high_s - low_s)))
    worn &= every - sure > np.maximum(_DOUBTFUL_PER_S, 0.3 * every)
    channels = np.add.reduceat(np.ones(len(found.rows)), firsts)[log_odds > 0]
    return dsp.true_runs(worn | (mode == "force")) * span.rate, bool(
        np.sum(channels > 1) > _IN_BOTH * len(channels)
    )

"""Where a surface is worn enough for crackle to be subtracted.

Crackle comes in all sizes, so for each sure click there are doubtful ones, and many more too faint
to be candidates. Music has doubtful ones without the sure, and a few sparks or digital faults have
sure ones without the doubtful.
"""

from typing import NamedTuple

import numpy as np

from sinemod import Span, dsp
from sinemod.dsp import Array
from sinemod_tape.confidence import CandidateEvents, Candidates
from sinemod_tape.mode import Mode

TICK_S = 0.0058
"""The most that a tick of crackle lasts."""
_NEAR_S = 10  # on either side of each second, in which candidates are counted
_SURE_LOG_ODDS = 3.0  # 95 %
# The rates that a worn surface exceeds. Undamaged music has a third of the first two, at most.
_SURE_PER_S = 0.3
_LIKELY_PER_S = 1.0
_DOUBTFUL_PER_S = 0.8
_FEWEST_LIKELY = 6  # clicks, however short the recording is
_DOUBTFUL_SHARE = 0.3  # of all candidates, at least
# If this share of the likely clicks is in both channels at once, ticks are sought there too.
_IN_BOTH_SHARE = 0.4


class Wear(NamedTuple):
    stretches: Array
    """Shaped (stretches, 2): the start and stop of each worn stretch, in samples."""
    in_both_channels: bool
    """Whether this record's ticks come in both channels at once."""


def find_wear(candidates: Candidates, span: Span, mode: Mode) -> Wear:
    """Find the worn stretches of a recording, to the second, from its candidates for clicks."""
    seconds = np.arange(span.length // span.rate + 1)
    is_worn = np.full(len(seconds), mode == "force")
    in_both_channels = False
    if mode != "off" and len(candidates.places):
        events = candidates.events()
        is_worn |= _has_crackle(events, seconds, span)
        in_both_channels = _often_in_both_channels(events)
    return Wear(dsp.true_runs(is_worn) * span.rate, in_both_channels)


def _has_crackle(events: CandidateEvents, seconds: Array, span: Span) -> Array:
    """Tell for each second whether sure, likely and doubtful clicks are all frequent around it."""
    time_s = events.starts / span.rate
    from_s = np.maximum(seconds - _NEAR_S, 0)
    to_s = np.minimum(seconds + _NEAR_S + 1, span.length / span.rate)
    length_s = to_s - from_s

    def per_second(least_log_odds: float) -> Array:
        counted_s = time_s[events.log_odds > least_log_odds]
        return (np.searchsorted(counted_s, to_s) - np.searchsorted(counted_s, from_s)) / length_s

    sure_per_s = per_second(_SURE_LOG_ODDS)
    likely_per_s = per_second(0)
    all_per_s = per_second(-np.inf)
    doubtful_per_s = all_per_s - sure_per_s
    return (
        (sure_per_s > _SURE_PER_S)
        & (likely_per_s > np.maximum(_LIKELY_PER_S, _FEWEST_LIKELY / length_s))
        & (doubtful_per_s > np.maximum(_DOUBTFUL_PER_S, _DOUBTFUL_SHARE * all_per_s))
    )


def _often_in_both_channels(events: CandidateEvents) -> bool:
    """Tell whether many of the likely events have more than one candidate, as one per channel."""
    candidate_counts = np.bincount(events.of_candidate)[events.log_odds > 0]
    return bool(np.count_nonzero(candidate_counts > 1) > _IN_BOTH_SHARE * len(candidate_counts))

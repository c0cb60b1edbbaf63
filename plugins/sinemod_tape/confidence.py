"""How sure a candidate for a click or a dropout must be before it is mended.

Music has thousands of transients and gaps an hour, so a test that errs once in a hundred spoils
every side. A lone candidate must therefore be almost certain. Damage comes in company, though:
among certain candidates, likely is enough. And where the programme is full of look-alikes, the best
of those will look certain, so more is asked.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from sinemod import Fault, Span, dsp
from sinemod.dsp import Array
from sinemod_tape.events import SURE, begins_event, fault_at

_NEAR_S = 10.0  # on either side of a candidate, in which others count as its company


class CandidateEvents(NamedTuple):
    """Candidates grouped into events: those that overlap, in whichever channels, count as one."""

    firsts: Array
    """The index of each event's first candidate."""
    starts: Array
    """Each event's first sample."""
    log_odds: Array
    """The highest among each event's candidates."""
    of_candidate: Array
    """The index of each candidate's event."""


class Candidates(NamedTuple):
    """Stretches of single channels that may be damaged. Each array has a row for each."""

    places: Array
    """Shaped (candidates, 3): start and stop in samples of the recording, and column."""
    log_odds: Array
    """The log odds that each is damage, and not part of the programme."""
    size_db: Array

    @classmethod
    def none(cls) -> Self:
        return cls(np.zeros((0, 3), np.int64), np.zeros(0), np.zeros(0))

    @classmethod
    def joined(cls, blocks: Sequence[Self]) -> Self:
        """Join the blocks' candidates, in order of their starts."""
        whole = cls(
            places=np.concatenate([block.places for block in blocks]),
            log_odds=np.concatenate([block.log_odds for block in blocks]),
            size_db=np.concatenate([block.size_db for block in blocks]),
        )
        return whole.take(np.argsort(whole.starts, kind="stable"))

    @property
    def starts(self) -> Array:
        return self.places[:, 0]

    @property
    def stops(self) -> Array:
        return self.places[:, 1]

    def take(self, selection: Array) -> Self:
        """Return the candidates that an array of indices or of booleans selects."""
        return type(self)(self.places[selection], self.log_odds[selection], self.size_db[selection])

    def within(self, span: Span, least_log_odds: float = -np.inf) -> Self:
        """Return the candidates that begin in the span and whose log odds pass a limit."""
        begins_inside = (self.starts >= span.start) & (self.starts < span.stop)
        return self.take(begins_inside & (self.log_odds > least_log_odds))

    def events(self) -> CandidateEvents:
        """Group the candidates, which must be in order of their starts, into events."""
        begins = begins_event(self.starts, self.stops)
        firsts = np.flatnonzero(begins)
        return CandidateEvents(
            firsts=firsts,
            starts=self.starts[firsts],
            log_odds=np.maximum.reduceat(self.log_odds, firsts),
            of_candidate=np.cumsum(begins) - 1,
        )


class Standard(NamedTuple):
    """The log odds that a candidate needs, given the other candidates near it."""

    alone: float
    """The log odds needed without company."""
    worn: float
    """The log odds needed on a worn stretch."""
    worn_count: float
    """The number of certain candidates nearby from which a stretch counts as worn."""
    caution: float
    """The further log odds needed for each factor of e by which look-alikes outnumber company."""
    forced: float
    """The log odds needed without company if the user says that the recording is damaged."""

    def confidence(self, candidates: Candidates, rate: int, *, force: bool = False) -> Array:
        """Return each candidate's confidence, which is 0.5 if it just meets the standard."""
        events = candidates.events()
        # A candidate that would pass alone counts as 1, and a doubtful one as much less.
        certainty = np.clip(candidates.log_odds / self.alone, 0, 1) ** 2
        company = _sum_nearby(events, certainty, rate)
        look_alikes = _sum_nearby(events, candidates.log_odds < 0, rate)

        needed_alone = self.forced if force else self.alone
        needed = np.interp(company, (0, self.worn_count), (needed_alone, self.worn))
        penalty = self.caution * np.log1p(look_alikes / (1 + company))
        return dsp.sigmoid(candidates.log_odds - needed - penalty)


def likely_faults(
    kind: str, candidates: Candidates, standard: Standard, rate: int, *, force: bool = False
) -> list[Fault]:
    """Make a fault of each candidate that meets the standard, or is likelier than not.

    `force` lowers the standard, and so already shows in each fault's confidence. The `Search` for
    such faults must therefore stay `auto`, or the doubtful ones would all be mended too.
    """
    confidence = standard.confidence(candidates, rate, force=force)
    is_likely = (confidence >= SURE) | (candidates.log_odds > 0)
    places = candidates.places[is_likely].tolist()
    sizes_db = candidates.size_db[is_likely].tolist()
    confidences = confidence[is_likely].tolist()
    faults = []
    for (start, stop, column), size_db, how_sure in zip(places, sizes_db, confidences, strict=True):
        faults.append(fault_at(kind, start, stop, column, rate, size_db, how_sure))
    return faults


def _sum_nearby(events: CandidateEvents, weights: Array, rate: int) -> Array:
    """Sum, for each candidate, the weights of the other events that begin within 10 s of its own.

    `weights` has a value for each candidate. An event weighs as much as its heaviest candidate.
    """
    event_weights = np.maximum.reduceat(weights.astype(float), events.firsts)
    total_before = np.r_[0, np.cumsum(event_weights)]
    first_near = np.searchsorted(events.starts, events.starts - _NEAR_S * rate)
    first_beyond = np.searchsorted(events.starts, events.starts + _NEAR_S * rate)
    nearby = total_before[first_beyond] - total_before[first_near] - event_weights
    return nearby[events.of_candidate]

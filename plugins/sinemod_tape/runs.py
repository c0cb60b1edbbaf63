"""Damaged runs of samples, and the verdict on those that may be.

Music has thousands of transients and gaps an hour, so a test that errs once in a hundred spoils every side. A lone
candidate must therefore be almost certain. Damage comes in company, though: among certain ones, likely is enough.
And where the programme is full of look-alikes, the best of those will look certain, so more is asked.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from sinemod import Audio, Span
from sinemod.dsp import Array
from sinemod_tape.mode import Mode

_NEAR_S = 10.0  # on either side, in which a candidate's company is counted


class Candidates(NamedTuple):
    rows: Array
    """Start, stop and channel of each."""
    log_odds: Array
    """That it is damage, and not part of the programme."""

    @classmethod
    def none(cls) -> Self:
        return cls(np.zeros((0, 3), np.int64), np.zeros(0))

    def within(self, span: Span, least_log_odds: float = -np.inf) -> Self:
        """Those that begin in the span."""
        kept = (self.rows[:, 0] >= span.start) & (self.rows[:, 0] < span.stop) & (self.log_odds > least_log_odds)
        return self._replace(rows=self.rows[kept], log_odds=self.log_odds[kept])


@dataclass(frozen=True, eq=False)
class Runs:
    noun: ClassVar[str]
    switch: ClassVar[str]
    """In `restore`."""
    needed_log_odds: ClassVar[tuple[float, float]]
    """For a candidate alone, and for one on a worn stretch."""
    worn_count: ClassVar[float]
    """The weight of other candidates nearby at which a stretch counts as worn."""
    caution: ClassVar[float]
    """The further log odds needed for each factor of e by which the programme's own look-alikes outnumber those."""

    rows: Array
    """Start, stop and channel of each run, in order of their starts."""
    sought: bool
    suspected: int = 0
    """How many more were likelier damage than not, but not likely enough."""

    @classmethod
    def judged(cls, blocks: Sequence[Candidates], rate: int, mode: Mode) -> Self:
        rows, log_odds = (np.concatenate(column) for column in zip(*blocks, strict=True))
        order = np.argsort(rows[:, 0], kind="stable")
        rows, log_odds = rows[order], log_odds[order]
        alone, worn = cls.needed_log_odds
        company = _nearby(rows, np.clip(log_odds / alone, 0, 1) ** 2, rate)
        own = _nearby(rows, log_odds < 0, rate)
        needed = np.interp(company, (0, cls.worn_count), (alone, worn)) + cls.caution * np.log1p(own / (1 + company))
        taken = (log_odds > needed) | (mode == "force")
        suspected = _events(rows[taken | (log_odds > 0)]) - _events(rows[taken])
        return cls(rows[taken], mode != "off", max(suspected, 0))  # a doubtful run can join two sure ones

    def within(self, audio: Audio) -> Array:
        """The rows that begin in this audio, counted from its start."""
        rows = self.rows[slice(*np.searchsorted(self.rows[:, 0], (audio.start, audio.stop)))]
        return np.c_[np.minimum(rows[:, :2], audio.stop) - audio.start, rows[:, 2]]

    def describe(self) -> str:
        doubt = f"; {self.suspected} suspected, and left ({self.switch}=force in restore)" if self.suspected else ""
        return counted(self.rows, self.noun) + doubt if self.sought else ""


def counted(rows: Array, noun: str) -> str:
    """How many events these runs make, in words."""
    count = _events(rows)
    return f"{count or 'no'} {noun}{'s' * (count != 1)}"


def begins_event(rows: Array) -> Array:
    """Runs that overlap, in whichever channel, are one event."""
    return rows[:, 0] > np.maximum.accumulate(np.r_[-1, rows[:, 1]])[:-1]


def _events(rows: Array) -> int:
    return int(begins_event(rows).sum())


def _nearby(rows: Array, weight: Array, rate: int) -> Array:
    """For each run, the summed weight of the other events near it."""
    weight = weight.astype(float)
    if not len(rows):
        return weight
    firsts = np.flatnonzero(begins := begins_event(rows))
    start, weight = rows[firsts, 0], np.maximum.reduceat(weight, firsts)
    total = np.r_[0, np.cumsum(weight)]
    low, high = (np.searchsorted(start, start + side * _NEAR_S * rate) for side in (-1, 1))
    return (total[high] - total[low] - weight)[np.cumsum(begins) - 1]


def true_runs(mask: Array) -> Array:
    """The start and stop of each run of true values, shaped (runs, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)

"""Damaged runs of samples, and the verdict on those that may be.

Music has thousands of transients and gaps an hour, so a test that errs once in a hundred spoils
every side. A lone candidate must therefore be almost certain. Damage comes in company, though:
among certain ones, likely is enough. And where the programme is full of look-alikes, the best of
those will look certain, so more is asked.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from sinemod import Audio, Fault, Faults, Span, dsp
from sinemod.dsp import Array
from sinemod_tape.mode import Mode


class Candidates(NamedTuple):
    rows: Array
    """Start, stop and channel of each."""
    log_odds: Array
    """That it is damage, and not part of the programme."""
    size_db: Array

    @property
    def starts(self) -> Array:
        return self.rows[:, 0]

    @classmethod
    def none(cls) -> Self:
        return cls(np.zeros((0, 3), np.int64), np.zeros(0), np.zeros(0))

    def within(self, span: Span, least_log_odds: float = -np.inf) -> Self:
        """Keep those that begin in the span."""
        return self.take(
            (self.starts >= span.start)
            & (self.starts < span.stop)
            & (self.log_odds > least_log_odds)
        )

    def take(self, rows: Array) -> Self:
        return type(self)(*(column[rows] for column in self))

    @classmethod
    def joined(cls, blocks: Sequence[Self]) -> Self:
        """Join the blocks' candidates, in order of their starts."""
        whole = cls._make(np.concatenate(column) for column in zip(*blocks, strict=True))
        return whole.take(np.argsort(whole.starts, kind="stable"))


class Standard(NamedTuple):
    """How sure a candidate must be."""

    alone: float
    """The log odds needed for one without company."""
    worn: float
    """Those needed on a worn stretch."""
    worn_count: float
    """The weight of other candidates nearby at which a stretch counts as worn."""
    caution: float
    """The further log odds needed for each factor of e by which the programme's own look-alikes outnumber those."""
    forced: float
    """Those that one without company needs if the user says that the recording is damaged."""

    def confidence(self, found: Candidates, rate: int, *, force: bool = False) -> Array:
        """Return each candidate's confidence, which is 0.5 if it just meets the standard."""
        company = _nearby(found, np.clip(found.log_odds / self.alone, 0, 1) ** 2, rate)
        own = _nearby(found, found.log_odds < 0, rate)
        needed = np.interp(
            company, (0, self.worn_count), (self.forced if force else self.alone, self.worn)
        )
        return dsp.sigmoid(found.log_odds - needed - self.caution * np.log1p(own / (1 + company)))


class Run(NamedTuple):
    start: int
    stop: int
    channel: int
    size_db: float = np.nan
    confidence: float = 1.0
    margin: int = 0
    """How many samples beyond it its repair reaches."""
    detail: Any = None


def likely_runs(found: Candidates, standard: Standard, rate: int, mode: Mode) -> list[Run]:
    """Return the runs that are sure or likelier than not. `force` lowers the standard, so their search stays `auto`."""
    confidence = standard.confidence(found, rate, force=mode == "force")
    kept = (confidence >= 0.5) | (found.log_odds > 0)
    columns = *found.rows[kept].T, found.size_db[kept], confidence[kept]
    return [Run(*values) for values in zip(*(column.tolist() for column in columns), strict=True)]


def as_faults(kind: str, runs: Iterable[Run], rate: int, mode: Mode = "auto") -> list[Fault]:
    """Make a fault of each event, whose `detail` is its runs. Where some are sure, the doubtful ones are dropped."""
    faults = []
    for event in _events(sorted(runs, key=lambda run: run.start)):
        sure = [run for run in event if run.confidence >= 0.5 or mode == "force"]
        for own in _events(sure) if sure else [event]:
            start = min(run.start - run.margin for run in own)
            stop = max(run.stop + run.margin for run in own)
            channel = own[0].channel + 1 if all(run.channel == own[0].channel for run in own) else 0
            size_db = max(run.size_db for run in own)
            confidence = max(run.confidence for run in own)
            faults.append(
                Fault(kind, start / rate, stop / rate, channel, size_db, confidence, detail=own)
            )
    return faults


def runs_of(faults: Faults, *kinds: str) -> list[Run]:
    """Return the runs of the faults of these kinds that were found, and not marked by the user."""
    return [
        run
        for fault in faults.rows
        if fault.kind in kinds and not fault.marked
        for run in fault.detail
    ]


def channels_of(fault: Fault, audio: Audio) -> range:
    """Return the fault's channels, counted from 0."""
    return range(fault.channel - 1, fault.channel) if fault.channel else range(audio.channels)


def _events(runs: Sequence[Run]) -> list[Sequence[Run]]:
    firsts = np.flatnonzero(
        begins_event(np.reshape([(run.start, run.stop) for run in runs], (-1, 2)))
    )
    return [runs[first:stop] for first, stop in pairwise([*firsts, len(runs)])]


def begins_event(rows: Array) -> Array:
    """Tell whether each run begins an event. Runs that overlap, in whichever channel, are one event."""
    starts, stops, *_ = rows.T
    return starts > np.maximum.accumulate(np.r_[-1, stops])[:-1]


def _nearby(found: Candidates, weight: Array, rate: int) -> Array:
    """Sum the weight of the other events within 10 s of each run."""
    weight = weight.astype(float)
    if not len(weight):
        return weight
    firsts = np.flatnonzero(begins := begins_event(found.rows))
    start = found.starts[firsts]
    weight = np.maximum.reduceat(weight, firsts)
    total = np.r_[0, np.cumsum(weight)]
    low, high = (np.searchsorted(start, start + away_s * rate) for away_s in (-10.0, 10.0))
    return (total[high] - total[low] - weight)[np.cumsum(begins) - 1]

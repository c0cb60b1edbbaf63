"""Brief faults: where they lie in the samples, and how those that overlap become one event.

A finder first makes a `Fault` for each damaged stretch of each channel. Those that overlap in time
are the *parts* of one *event*, which is the row that the user sees. An event is a `Fault` too, and
its `detail` lists its parts. A part spans only the damage; its event also spans the margins that
the repair changes.

A *channel* is counted from 1, with 0 for all, as in `Fault`. A *column* is an index into the second
axis of `Audio.samples`, and so is counted from 0.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from sinemod import Audio, Fault, Faults
from sinemod.dsp import Array

SURE = 0.5
"""The confidence from which a fault is mended without being asked for."""


def fault_at(
    kind: str,
    start: int,
    stop: int,
    column: int,
    rate: int,
    size_db: float = math.nan,
    confidence: float = 1.0,
    detail: Any = None,
) -> Fault:
    """Make the fault that spans `samples[start:stop, column]` of the whole recording."""
    return Fault(kind, start / rate, stop / rate, column + 1, size_db, confidence, detail=detail)


def sample_range(fault: Fault, rate: int) -> tuple[int, int]:
    """Return a fault's start and stop in samples, counted from the start of the recording.

    These are exactly the numbers that `fault_at` was given.
    """
    return round(fault.start_s * rate), round(fault.end_s * rate)


def column_of(fault: Fault) -> int:
    """Return the column of a fault that is in a single channel."""
    return fault.channel - 1


def columns_of(fault: Fault, audio: Audio) -> Iterable[int]:
    """Return the columns of a fault that is in one channel of the audio, or in all."""
    return [column_of(fault)] if fault.channel else range(audio.channels)


def parts_of(faults: Faults, *kinds: str) -> list[Fault]:
    """Return the parts of all events of these kinds. A row that the user marked has no parts."""
    parts = []
    for event in faults.rows:
        if event.kind in kinds and not event.marked:
            parts += event.detail
    return parts


def merge_into_events(
    kind: str,
    parts: Iterable[Fault],
    rate: int,
    *,
    force: bool = False,
    margin: Callable[[Fault], int] = lambda part: 0,
) -> list[Fault]:
    """Merge parts that overlap in time, in whichever channels, into events.

    Where sure and doubtful parts overlap, the doubtful ones are dropped.

    Args:
        force: Whether to treat every part as sure, and so drop none.
        margin: Gives the samples on either side of a part that its repair changes too.
    """
    events = []
    for group in _overlapping(sorted(parts, key=lambda part: part.start_s)):
        sure_parts = [part for part in group if force or part.confidence >= SURE]
        # The sure parts may have been linked only by doubtful ones, so they are grouped again.
        subgroups = _overlapping(sure_parts) if sure_parts else [group]
        events += [_event(kind, subgroup, rate, margin) for subgroup in subgroups]
    return events


def begins_event(starts: Array, stops: Array) -> Array:
    """Tell which stretches, sorted by their starts, neither overlap nor touch an earlier one."""
    latest_earlier_stop = np.maximum.accumulate(np.r_[-1, stops])[:-1]
    return starts > latest_earlier_stop


def _overlapping(parts: list[Fault]) -> list[list[Fault]]:
    """Split parts, sorted by their starts, into groups that overlap or touch."""
    groups: list[list[Fault]] = []
    latest_end_s = -math.inf
    for part in parts:
        if part.start_s > latest_end_s:
            groups.append([])
        groups[-1].append(part)
        latest_end_s = max(latest_end_s, part.end_s)
    return groups


def _event(kind: str, parts: list[Fault], rate: int, margin: Callable[[Fault], int]) -> Fault:
    """Make the fault that spans these parts and their margins, as large and as sure as any."""
    starts = []
    stops = []
    for part in parts:
        start, stop = sample_range(part, rate)
        starts.append(start - margin(part))
        stops.append(stop + margin(part))
    in_one_channel = all(part.channel == parts[0].channel for part in parts)
    return Fault(
        kind,
        start_s=min(starts) / rate,
        end_s=max(stops) / rate,
        channel=parts[0].channel if in_one_channel else 0,
        size_db=max(part.size_db for part in parts),
        confidence=max(part.confidence for part in parts),
        detail=parts,
    )

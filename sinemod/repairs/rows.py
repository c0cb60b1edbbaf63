"""Rows as stretches of time on a channel: which of them overlap, and how they cut each other."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Generic, TypeVar

import numpy as np

from sinemod.dsp import Array
from sinemod.model.repairs import Repair

Item = TypeVar("Item")


class Index(Generic[Item]):
    """Finds the items whose rows overlap another row, quickly even among tens of thousands.

    Rows of up to a second are filed by the second in which they start. The few longer ones are all
    looked at each time.
    """

    def __init__(self, items: Iterable[tuple[Repair, Item]]) -> None:
        self._long: list[tuple[Repair, Item]] = []
        self._by_second: dict[int, list[tuple[Repair, Item]]] = defaultdict(list)
        for row, item in items:
            if row.duration_s > 1:
                self._long.append((row, item))
            else:
                self._by_second[int(row.start_s)].append((row, item))

    def __bool__(self) -> bool:
        return bool(self._long or self._by_second)

    def touching(self, row: Repair, margin_s: float = 0.0) -> list[Item]:
        """Find the items that touch a row on one of its channels, in the order of their starts."""
        start_s = row.start_s - margin_s
        end_s = row.end_s + margin_s
        candidates = list(self._long)
        if self._by_second:
            for second in range(int(start_s) - 1, int(end_s) + 1):
                candidates += self._by_second.get(second, ())
        touching = []
        for other, item in candidates:
            shares_a_channel = other.channel == row.channel or 0 in (other.channel, row.channel)
            if shares_a_channel and other.start_s <= end_s and start_s <= other.end_s:
                touching.append((other, item))
        touching.sort(key=lambda pair: pair[0].start_s)
        return [item for _, item in touching]


def index_of(rows: Iterable[Repair]) -> Index[Repair]:
    return Index((row, row) for row in rows)


def stretch_row(start_s: float, end_s: float) -> Repair:
    """Make a row that is only a stretch of time: of no kind, and on all channels."""
    return Repair(start_s, end_s, channel=0, kind="", done=False)


def is_within(row: Repair, other: Repair, margin_s: float = 0.0) -> bool:
    inside = other.start_s - margin_s <= row.start_s and row.end_s <= other.end_s + margin_s
    return inside and other.channel in (0, row.channel)


def cut(
    row: Repair, others: Sequence[Repair], channels: int
) -> Iterator[tuple[Repair, Repair | None]]:
    """Cut a row where others begin and end, and yield each piece with the first that covers it.

    The `others` must touch the row, and be in order. If some lie on one channel only, a row for all
    of the recording's `channels` is cut for each of them.
    """
    if not row.channel and channels > 1 and any(other.channel for other in others):
        for channel in range(1, channels + 1):
            on_channel = [other for other in others if other.channel in (0, channel)]
            yield from cut(row._replace(channel=channel), on_channel, channels)
        return
    if not others or row.start_s == row.end_s:
        yield row, others[0] if others else None
        return
    reached_s = row.start_s
    for other in others:
        start_s = max(other.start_s, reached_s)
        end_s = min(other.end_s, row.end_s)
        if start_s < end_s:
            if reached_s < start_s:
                yield row._replace(start_s=reached_s, end_s=start_s), None
            yield row._replace(start_s=start_s, end_s=end_s), other
            reached_s = end_s
    if reached_s < row.end_s:
        yield row._replace(start_s=reached_s), None


def uncovered(row: Repair, others: Sequence[Repair], channels: int) -> list[Repair]:
    """Return the pieces of a row that none of the others covers. They are as for `cut`."""
    return [piece for piece, cover in cut(row, others, channels) if cover is None]


def with_times_mapped(rows: Sequence[Repair], move: Callable[[Array], Array]) -> list[Repair]:
    """Move the starts and ends of rows, by one call of a function on an array of times."""
    ends_s = np.array([(row.start_s, row.end_s) for row in rows], float).reshape(-1, 2)
    return [
        row._replace(start_s=start_s, end_s=end_s)
        for row, (start_s, end_s) in zip(rows, move(ends_s).tolist(), strict=True)
    ]


def warning_of(rows: Sequence[Repair], text: str) -> list[str]:
    """Make a warning that names the first few of these rows, or none if there are no rows."""
    most_named = 8
    if not rows:
        return []
    named = ", ".join(f"{row.kind} at {row.start_s:.2f} s" for row in rows[:most_named])
    if len(rows) > most_named:
        named += f" and {len(rows) - most_named} more"
    return [f"{text}: {named}"]

"""Spans of time, and rows that also have a channel: which overlap, and how they merge or cut each other."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Generic, TypeVar

from sinemod.model.repairs import Repair

T = TypeVar("T")
Range = tuple[float, float]


def merged(spans_s: Iterable[Range], gap_s: float = 0.0) -> list[Range]:
    """Sort spans, and join those that overlap or lie no more than `gap_s` apart."""
    result: list[Range] = []
    for start_s, end_s in sorted(spans_s):
        if result and start_s <= result[-1][1] + gap_s:
            result[-1] = result[-1][0], max(result[-1][1], end_s)
        else:
            result.append((start_s, end_s))
    return result


class Index(Generic[T]):
    """An index finds the items whose rows overlap another row, among tens of thousands."""

    def __init__(self, items: Iterable[tuple[Repair, T]]) -> None:
        self._long: list[tuple[Repair, T]] = []
        self._by_second: dict[int, list[tuple[Repair, T]]] = defaultdict(list)
        for row, item in items:
            (
                self._long if row.end_s - row.start_s > 1 else self._by_second[int(row.start_s)]
            ).append((row, item))

    def touching(self, row: Repair, margin_s: float = 0.0) -> list[T]:
        """Find the items that touch a row, in order of their starts."""
        start_s = row.start_s - margin_s
        end_s = row.end_s + margin_s
        seconds = range(int(start_s) - 1, int(end_s) + 1) if self._by_second else ()
        near = [
            (other, item)
            for other, item in (
                *self._long,
                *(pair for second in seconds for pair in self._by_second.get(second, ())),
            )
            if other.start_s <= end_s and start_s <= other.end_s
            if other.channel == row.channel or 0 in (other.channel, row.channel)
        ]
        return [item for _, item in sorted(near, key=lambda pair: pair[0].start_s)]


def index_of(rows: Iterable[Repair]) -> Index[Repair]:
    return Index((row, row) for row in rows)


def is_within(row: Repair, other: Repair, margin_s: float = 0.0) -> bool:
    inside = other.start_s - margin_s <= row.start_s and row.end_s <= other.end_s + margin_s
    return inside and other.channel in (0, row.channel)


def cut(
    row: Repair, others: Sequence[Repair], channels: int
) -> Iterator[tuple[Repair, Repair | None]]:
    """Yield a row's pieces, each with the first of `others` that covers it. They must touch it, and be in order."""
    if not row.channel and channels > 1 and any(other.channel for other in others):
        for channel in range(1, channels + 1):
            on_channel = [other for other in others if other.channel in (0, channel)]
            yield from cut(row._replace(channel=channel), on_channel, channels)
    elif not others or row.start_s == row.end_s:
        yield row, next(iter(others), None)
    else:
        at_s = row.start_s
        for other in others:
            start_s = max(other.start_s, at_s)
            end_s = min(other.end_s, row.end_s)
            if start_s < end_s:
                if at_s < start_s:
                    yield row._replace(start_s=at_s, end_s=start_s), None
                yield row._replace(start_s=start_s, end_s=(at_s := end_s)), other
        if at_s < row.end_s:
            yield row._replace(start_s=at_s), None

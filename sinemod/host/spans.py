"""Stretches of time."""

from collections.abc import Iterable

Range = tuple[float, float]
"""A start and an end, in seconds."""


def merged(ranges_s: Iterable[Range], gap_s: float = 0.0) -> list[Range]:
    """Sort ranges, and join those that overlap or lie no more than `gap_s` apart."""
    result: list[Range] = []
    for start_s, end_s in sorted(ranges_s):
        if result and start_s <= result[-1][1] + gap_s:
            last_start_s, last_end_s = result.pop()
            result.append((last_start_s, max(last_end_s, end_s)))
        else:
            result.append((start_s, end_s))
    return result

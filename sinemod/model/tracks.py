"""Where the pieces of a recording lie."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tracks:
    """Where the pieces of a recording lie. `--tracks auto` cuts by the step that gives this."""

    spans_s: tuple[tuple[float, float], ...] = ()
    """The start and end of each, in order."""
    rests_s: tuple[float, ...] = ()
    """Where a silence was taken for a rest, though it may be a gap."""
    strays: tuple[int, ...] = ()
    """Which spans, from 0, are only a brief sound far from any piece. They get no title."""

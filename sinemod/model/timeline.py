"""Places in a recording."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Self

_CLOCK = r"\d+(?::\d+){0,2}(?:\.\d*)?|\.\d+"
_SECONDS = r"\d+(?:\.\d*)?(?:e[-+]?\d+)?|\.\d+"


class Segmented:
    """What the runner asks of a value that differs from segment to segment.

    A type overrides what applies to it.
    """

    IS_FRAMED: ClassVar[bool] = False
    """Whether it lies on frames, which reach beyond the samples that they stand for."""
    IS_CUTTABLE: ClassVar[bool] = False
    """Whether a step that needs less context can be given a `part` of it."""

    def part(self, start: int, stop: int) -> Self:
        """Return the part between two samples, and the value itself if that is all of it."""
        return self

    @classmethod
    def of_parts(cls, parts: Sequence[Self]) -> object:
        """Join the parts for a caller who keeps them. What cannot be joined comes as a list."""
        return list(parts)

    def settled(self) -> Self:
        """Return a stage's result as the steps after it are to get it."""
        return self

    @property
    def reach_s(self) -> float:
        """How much further than it declares a step must see this value."""
        return 0.0


class Supplied:
    """The base of the types that a stage is given beside its ports, by whoever wraps the steps.

    A stage's parameter of such a type is no port. Without a wrapper it gets the type's default.
    """


@dataclass(frozen=True)
class Span:
    """The samples that one call of a stage answers for.

    The stage's inputs reach further, by the context that it has declared.
    """

    start: int
    stop: int
    length: int
    """Of the whole recording, in samples."""
    rate: int


@dataclass(frozen=True)
class TimeRange:
    """A stretch of the recording, in seconds.

    Users give times in the input. If an earlier step has moved the sound, a stage's option of this
    type moves with it.
    """

    start_s: float = 0.0
    stop_s: float = math.inf
    given: "TimeRange | None" = field(default=None, repr=False, compare=False)
    """The same stretch in the input's time, if this one was moved."""

    @classmethod
    def parse(cls, text: str) -> Self | None:
        """Read `0:1.5` (seconds) or `1:30-1:32.5` (clock times); None if the text has neither form.

        With a dash, either end may be left out.

        >>> TimeRange.parse("1:30-1:32.5")
        TimeRange(start_s=90.0, stop_s=92.5)
        """
        text = text.replace(" ", "")
        as_seconds = re.fullmatch(f"({_SECONDS}):({_SECONDS})", text)
        match = as_seconds or re.fullmatch(f"({_CLOCK})?-({_CLOCK})?", text)
        if not match:
            return None
        start_s = clock_seconds(match[1] or "0")
        stop_s = clock_seconds(match[2] or "inf")
        if stop_s <= start_s:
            raise ValueError(
                f"the range ends at {stop_s:g} s, which is not after its start at {start_s:g} s"
            )
        return cls(start_s, stop_s)

    def describe(self) -> str:
        """Return the range as the user gave it, in words that cannot be taken for a clock time.

        >>> TimeRange.parse("1:30").describe()
        '1 s to 30 s'
        """
        given = self.given or self
        end = f"{given.stop_s:g} s" if given.stop_s < math.inf else "the end"
        return f"{given.start_s:g} s to {end}"

    def __str__(self) -> str:
        return f"{self.start_s:g}-" + (f"{self.stop_s:g}" if self.stop_s < math.inf else "")


def clock_seconds(text: str) -> float:
    """Read `90`, `1:30` or `0:01:30` as seconds."""
    return sum(float(part) * 60**place for place, part in enumerate(reversed(text.split(":"))))

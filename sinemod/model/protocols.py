"""What a stage's result may have, so that the host can do more with it.

A type takes part by having the members. It need not inherit from these classes.
"""

from collections.abc import Sequence
from typing import Protocol, Self, runtime_checkable


@runtime_checkable
class Timed(Protocol):
    """A value that can be cut and joined along the recording.

    Only such values are stored between passes, and only they can be written piece by piece.
    """

    def crop(self, start: int, stop: int) -> Self:
        """Return the part from sample `start` up to `stop`, counted from the recording's start."""

    @classmethod
    def join(cls, pieces: Sequence[Self]) -> Self:
        """Make one value from adjacent pieces, of which there is at least one."""


@runtime_checkable
class Tracked(Protocol):
    """A value with tracks, whose ids and phases must carry on from one segment to the next."""

    def continuing(self, previous: Self, at: int) -> Self:
        """Return this segment's value as it goes on from the previous one's, at sample `at`."""


@runtime_checkable
class Excerptable(Protocol):
    """A value for the whole recording that can be cut to the stretch that the user asks for."""

    def during(self, start_s: float, end_s: float) -> Self:
        """Return the part between these times."""


@runtime_checkable
class Described(Protocol):
    """A survey's result that has something to tell the user."""

    def describe(self) -> str:
        """Return whole sentences for the run's findings, or an empty text."""


@runtime_checkable
class MayNeedListen(Described, Protocol):
    """A survey's result whose description may be a reason to listen to the output."""

    @property
    def needs_listen(self) -> bool:
        """Whether the description is such a reason."""

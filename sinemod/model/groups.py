"""A recording divided among its sources."""

from collections.abc import Iterator
from dataclasses import dataclass

from sinemod.dsp import Array
from sinemod.model.audio import Audio
from sinemod.model.pitch import Pitch


@dataclass(frozen=True, eq=False)
class Group:
    """The partials of one source, and the share of the residual that goes with them, as sound."""

    id: int
    """The same from start to end of the recording. 1 is the lead, and 0 is the rest, which no source claims."""
    audio: Audio
    pitch: Pitch
    coverage: Array | None = None
    """For each sample, about how much of the true source the audio holds, from 0 to 1. None means all of it."""


@dataclass(frozen=True, eq=False)
class Groups:
    """Groups that add up to the sound that they were made from. The rest comes first."""

    members: tuple[Group, ...]

    def __iter__(self) -> Iterator[Group]:
        return iter(self.members)

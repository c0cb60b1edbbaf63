"""What a finder gives, and a mender gets."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

from sinemod.dsp import Array
from sinemod.model.audio import Audio
from sinemod.model.repairs import Repair


@dataclass(frozen=True, eq=False)
class Fault:
    """One fault. Edits know it again by its kind, its place and its frequency."""

    kind: str
    """Such as `click`, in lower case: one of those that a mender names in `repairs`."""
    start_s: float
    """Where its repair begins to change the sound."""
    end_s: float
    """Where its repair ends."""
    channel: int = 0
    """Counted from 1, or 0 for all."""
    size_db: float = math.nan
    """The level of an added sound in dBFS, or the depth of a loss."""
    confidence: float = 1.0
    """From 0 to 1. Below 0.5 it is only suspected, and is left unless it is forced or asked for."""
    frequency_hz: float = 0.0
    """Tells faults that sound together apart."""
    detail: Any = None
    """Whatever else the mender needs."""
    marked: bool = False
    """Whether the user added it. It then has no `detail`, and its place may be rough."""
    spared: tuple[Repair, ...] = ()
    """The parts to be left. sinemod sees to that, except among faults that sound together."""

    def weight(self, audio: Audio) -> Array:
        """Return an array shaped as the samples: 1 where to mend, 0 elsewhere, and brief fades."""
        whole = Repair(self.start_s, self.end_s, self.channel, self.kind)
        return Repair.weight([whole], audio) * (1 - Repair.weight(self.spared, audio))


@dataclass(frozen=True)
class Search:
    """The search for one kind of fault: its switch, its figures, and the words for its finding."""

    kind: str
    """The kind of its faults."""
    mode: str = "auto"
    """`auto` mends the confident faults, `force` all, and `off` none."""
    what: str = ""
    """Such as `hum at 50 Hz`. Without it, the faults are counted."""
    mended: str = "Removed {}"
    """How the finding begins if any fault was mended."""
    doubt: str = "may be part of the music"
    """Why the suspected ones were left."""
    remark: str = ""
    """More sentences for the finding."""
    figures: Mapping[str, float] = field(default_factory=dict)
    """Numbers for programs, with their units in their names."""
    noun: str = ""
    """The kind's plural if irregular, or its name if it is not counted: `Not found: hum`."""
    moves: bool = False
    """Whether the repair moves or inverts sound, so that edits cannot overrule it.

    Later finders measure its result.
    """
    in_part: str = ""
    """What to add if a repair that the user asked for changed only part of the marked stretch."""
    meanwhile: str = ""
    """From an audit: what a later step did to the faults that this repair left."""


@dataclass(frozen=True, eq=False)
class Faults:
    """A finder's result. A stage that takes it gets only the rows that it is to mend."""

    rows: Sequence[Fault] = ()
    """The faults, in any order."""
    searches: Sequence[Search] = ()
    """By default, one for the kind that its mender names first."""

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self.rows)} rows>"


@runtime_checkable
class HasFaults(Protocol):
    """A finder's result of another type than `Faults`, such as a noise profile."""

    @property
    def faults(self) -> Faults:
        """The faults that the result stands for."""


@runtime_checkable
class Mendable(Protocol):
    """A finder's result that can be narrowed to the faults that are to be mended."""

    def mending(self, rows: Sequence[Fault]) -> Any:
        """Return what a stage is to get in its place, when only these faults are to be mended."""

"""The settings `edits` and `protect`, which every recipe with a repair takes."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any, Self

from sinemod.errors import InputError, unknown
from sinemod.host.plugins.registry import Registry
from sinemod.host.recipes.graph import Graph
from sinemod.host.recipes.settings import Given
from sinemod.host.spans import merged
from sinemod.io.names import Recording
from sinemod.io.repairs import read_repairs
from sinemod.model.repairs import PROTECTED, Edits, Repair
from sinemod.model.timeline import TimeRange
from sinemod.repairs.declaring import all_kinds, is_mender
from sinemod.repairs.rows import stretch_row

SETTINGS = ("edits", "protect")


@dataclass(frozen=True)
class UserEdits:
    """The edits as the user gave them, and where they come from."""

    edits: Edits = field(default_factory=Edits)
    file: Path | None = None
    """The file that they were read from."""
    recording: Recording = field(default_factory=Recording)
    """The recording that the file names, if it names one."""
    folder: Path | None = None
    """A folder in which each recording has its own file, which is read when its turn comes."""

    def with_rows(self, rows: Sequence[Repair]) -> Self:
        """Add rows. A `protected` row that is not done becomes a protected stretch."""
        stretches = [row for row in rows if row.kind == PROTECTED and not row.done]
        ranges_s = merged((row.start_s, row.end_s) for row in (*self.edits.protected, *stretches))
        protected = tuple(stretch_row(*range_s) for range_s in ranges_s)
        others = [row for row in rows if row.kind != PROTECTED]
        return replace(self, edits=Edits((*self.edits.rows, *others), protected))

    def with_file(self, path: Path, registry: Registry, protected: Sequence[Repair] = ()) -> Self:
        """Add a file's edits. What was `protected` stays so, unless the file has such rows."""
        rows, recording = read_repairs(path, _known_kinds(registry))
        if all(row.kind != PROTECTED for row in rows):
            rows += [row._replace(kind=PROTECTED) for row in protected]
        return replace(self.with_rows(rows), file=path, recording=recording, folder=None)


def edits_from(settings: Mapping[str, Given], graph: Graph, registry: Registry) -> UserEdits:
    """Read the settings `edits` and `protect`, if they are among these."""
    edits = UserEdits()
    for name, given in settings.items():
        if name not in SETTINGS or given.value is None:
            continue
        if not any(is_mender(step.stage) for step in graph.steps.values()):
            raise given.error(f"recipe '{graph.name}' makes no repairs that could be overruled")
        try:
            edits = _with_setting(edits, name, given.value, registry)
        except (ValueError, InputError) as error:
            raise given.error(str(error)) from None
    return edits


def check_inside(edits: Edits, name: str, duration_s: float, channels: int) -> None:
    """Refuse edits that lie outside a recording: they were made for another, or were garbled."""
    for row in (*edits.rows, *edits.protected):
        if row.start_s > duration_s:
            what = f"the edit of a {row.kind}" if row.kind else "the protected stretch"
            where = f"at {row.start_s:g} s lies after the end, at {duration_s:.2f} s"
            raise InputError(f"{name}: {what} {where}")
        if row.channel > channels:
            where = f"the edit at {row.start_s:g} s is for channel {row.channel}, of {channels}"
            raise InputError(f"{name}: {where}; are the edits for another recording?")


def _with_setting(edits: UserEdits, name: str, value: Any, registry: Registry) -> UserEdits:
    if name == "protect":
        return edits.with_rows(_stretches(value))
    if not isinstance(value, str | PathLike):
        return edits.with_rows(_checked_rows(value, _known_kinds(registry)))
    path = Path(value).expanduser()
    return replace(edits, folder=path) if path.is_dir() else edits.with_file(path, registry)


def _known_kinds(registry: Registry) -> set[str]:
    return all_kinds(registry.stages.values()) | {PROTECTED}


def _stretches(value: Any) -> list[Repair]:
    """Read a text of stretches that are parted by commas, or a list of such texts."""
    parts = value if isinstance(value, list | tuple) else [value]
    return [_stretch(text) for part in parts for text in str(part).split(",")]


def _stretch(text: str) -> Repair:
    """Read a stretch. It needs a dash, since `1:30` could be a moment, or from 1 s to 30 s."""
    text = text.replace("\N{EN DASH}", "-")
    stretch = TimeRange.parse(text) if "-" in text else None
    if stretch is None:
        raise ValueError(f"'{text}' is no stretch such as 1:30-1:45 or 90-105")
    return Repair(stretch.start_s, stretch.stop_s, 0, PROTECTED, done=False)


def _checked_rows(value: Any, kinds: Collection[str]) -> list[Repair]:
    """Check rows that were given in Python, and drop what an earlier run has noted in them."""
    rows = list(value) if isinstance(value, Iterable) else [value]
    if not all(isinstance(row, Repair) for row in rows):
        raise ValueError("expected one file or folder, or in Python a list of Repair")
    for row in rows:
        if row.kind not in kinds:
            raise ValueError(unknown("kind", row.kind, kinds))
        if not (0 <= row.start_s <= row.end_s < math.inf and row.channel >= 0):
            raise ValueError(f"{row} lies nowhere")
    return [row._replace(reason="", step="", fault=None) for row in rows]

"""The settings `edits` and `protect`, which every recipe with a repair takes."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from sinemod.errors import InputError, RecipeError, unknown
from sinemod.host.plugins.registry import Registry
from sinemod.host.recipes.graph import Graph
from sinemod.host.recipes.settings import Given
from sinemod.host.spans import merged
from sinemod.io.repairs import read_repairs
from sinemod.model.audio import Audio
from sinemod.model.repairs import Edits, Repair
from sinemod.model.timeline import TimeRange

SETTINGS = ("edits", "protect")
PROTECTED = "protected"
"""The kind of a protected stretch in the list of repairs."""


def with_edits(graph: Graph, settings: Mapping[str, Given], registry: Registry) -> Graph:
    for name, given in settings.items():
        try:
            if given.value is None:
                continue
            if all(step.stage.repairs is None for step in graph.steps.values()):
                raise ValueError(f"recipe '{graph.name}' makes no repairs that could be overruled")
            if name == "protect":
                graph = _with_rows(graph, _stretches(given.value))
            elif not isinstance(given.value, str | PathLike):
                graph = _with_rows(graph, _checked(given.value, _kinds(registry)))
            elif (path := Path(given.value).expanduser()).is_dir():
                graph = replace(graph, edits_file=path)
            else:
                graph = with_file(graph, path, registry)
        except (ValueError, InputError) as error:
            raise RecipeError(f"{given.place}: {error}") from None
    return graph


def with_file(
    graph: Graph, path: Path, registry: Registry, protected: Sequence[Repair] = ()
) -> Graph:
    """Add a file's edits to a graph. What was `protected` before stays so, unless the file speaks of protection."""
    rows, recording = read_repairs(path, _kinds(registry))
    if all(row.kind != PROTECTED for row in rows):
        rows += [row._replace(kind=PROTECTED) for row in protected]
    return replace(_with_rows(graph, rows), edits_file=path, edits_for=recording)


def file_for(folder: Path | None, recording: Path) -> Path | None:
    """Find a recording's file in a folder of edits: the newest, or the first of those that were written together."""
    endings = ("edits.csv", "edits.txt", "repairs.csv", "repairs.txt", "csv", "txt")
    paths = (
        [folder / recording.parent / f"{recording.stem}.{ending}" for ending in endings]
        if folder
        else []
    )
    times_s = {path: path.stat().st_mtime for path in paths if path.is_file()}
    return next(
        (path for path, time_s in times_s.items() if time_s > max(times_s.values()) - 2), None
    )


def files_for(folder: Path, recordings: Sequence[Path]) -> list[Path | None]:
    """Find each recording's edits in the subfolder that its path names or, if no other has its name, at the top."""
    places = defaultdict(set)
    files = []
    for path in recordings:
        places[path.stem].add(path.parent)
    for path in recordings:
        file = file_for(folder, path)
        if not file and Path() not in places[path.stem]:
            file = file_for(folder, Path(path.name))
            if file and len(places[path.stem]) > 1:
                raise RecipeError(
                    f"{file} may be for several recordings; "
                    "put it in the subfolder of the right one"
                )
        files.append(file)
    if recordings and not any(files):
        raise RecipeError(
            f"{folder} holds no edits for these recordings, such as {recordings[0].stem}.edits.csv"
        )
    return files


def _kinds(registry: Registry) -> set[str]:
    return {kind for stage in registry.stages.values() for kind in stage.repairs or ()} | {
        PROTECTED
    }


def _with_rows(graph: Graph, rows: Sequence[Repair]) -> Graph:
    stretches = [
        *graph.edits.protected,
        *(row for row in rows if row.kind == PROTECTED and not row.done),
    ]
    spans_s = merged((row.start_s, row.end_s) for row in stretches)
    protected = tuple(Repair(start_s, end_s, 0, "", done=False) for start_s, end_s in spans_s)
    others = (row for row in rows if row.kind != PROTECTED)
    return replace(graph, edits=Edits((*graph.edits.rows, *others), protected))


def check_inside(edits: Edits, name: str, duration_s: float, channels: int) -> None:
    """Refuse edits that lie outside a recording: they were made for another, or were garbled."""
    for row in (*edits.rows, *edits.protected):
        if row.start_s > duration_s:
            what = f"the edit of a {row.kind}" if row.kind else "the protected stretch"
            raise InputError(
                f"{name}: {what} at {row.start_s:g} s lies after the end, at {duration_s:.2f} s"
            )
        if row.channel > channels:
            where = f"the edit at {row.start_s:g} s is for channel {row.channel}, of {channels}"
            raise InputError(f"{name}: {where}; are the edits for another recording?")


def unheeded(graph: Graph, registry: Registry) -> list[str]:
    """Warn of other people's stages that may change the sound, and that the host cannot hold off."""
    return [
        f"protect does not hold off step '{step.name}': "
        f"its stage '{step.stage.name}' is not declared as a repair"
        for step in graph.steps.values()
        if graph.edits.protected
        and step.stage.repairs is None
        and issubclass(step.stage.output, Audio)
        if not registry.versions.get(step.stage.plugin, "").startswith("sinemod ")
    ]


def _stretches(value: Any) -> list[Repair]:
    parts = value if isinstance(value, list | tuple) else [value]
    return [_stretch(text) for part in parts for text in str(part).split(",")]


def _stretch(text: str) -> Repair:
    """Read a stretch. It needs a dash, since `1:30` could be a moment, or from 1 s to 30 s."""
    text = text.replace("\u2013", "-")
    if "-" not in text or not (stretch := TimeRange.parse(text)):
        raise ValueError(f"'{text}' is no stretch such as 1:30-1:45 or 90-105")
    return Repair(stretch.start_s, stretch.stop_s, 0, PROTECTED, done=False)


def _checked(rows: Any, kinds: Collection[str]) -> tuple[Repair, ...]:
    rows = tuple(rows) if isinstance(rows, Iterable) else (rows,)
    if not all(isinstance(row, Repair) for row in rows):
        raise ValueError("expected one file or folder, or in Python a list of Repair")
    for row in rows:
        if row.kind not in kinds:
            raise ValueError(unknown("kind", row.kind, kinds))
        if not (0 <= row.start_s <= row.end_s < math.inf and row.channel >= 0):
            raise ValueError(f"{row} lies nowhere")
    return rows

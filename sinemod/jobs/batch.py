"""Many inputs: finding them, and seeing that their outputs keep apart."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path

from sinemod.errors import InputError, RecipeError
from sinemod.host.plugins.registry import Registry
from sinemod.io.formats import CONTAINERS, AudioFormat
from sinemod.io.source import probe_format
from sinemod.jobs.delivery import carry_out
from sinemod.jobs.job import Job
from sinemod.jobs.results.clearing import KEPT
from sinemod.jobs.results.earlier import folded
from sinemod.jobs.results.outputs import Place, check_writable, plan_targets
from sinemod.jobs.results.record import records_in
from sinemod.jobs.workers import CAN_FORK, in_workers
from sinemod.model.audio import Audio
from sinemod.model.result import Result
from sinemod.repairs.edit_folders import files_for

_AUDIO = {
    *CONTAINERS,
    "bwf",
    "rf64",
    "au",
    "ogg",
    "oga",
    "opus",
    "mp2",
    "mp3",
    "m4a",
    "m4b",
    "aac",
    "ac3",
    "amr",
}
_AUDIO |= {"wma", "wv", "ape", "mka", "mp4", "m4v", "mov", "mkv", "webm", "avi", "mpg", "wmv"}
_AUDIO |= {
    "ts",
    "mts",
    "m2ts",
    "vob",
    "mpeg",
    "tta",
    "tak",
    "shn",
    "mpc",
    "spx",
    "eac3",
    "dts",
    "thd",
    "dsf",
    "dff",
}
_AUDIO |= {"flv", "3gp", "mxf", "dv", "asf", "ogv", "ra", "rm", "mpa", "weba", "amb"}
_PARTIALS = {"sdif", "txt"}
_SHORT_BYTES = 8 << 20  # 45 s of CD audio, or two segments

Outcome = tuple[Path, Result | Exception]


@dataclass(frozen=True)
class Batch:
    tasks: list[tuple[Path, Place]]
    refused: list[Outcome]
    passed_over: list[Path] = field(default_factory=list)
    """The files in the folders that are no recordings, nor hidden, nor of earlier runs."""


def plan_batch(job: Job, inputs: Sequence[Path], out: Path) -> Batch:
    """Plan a task for each input. A folder stands for the recordings in and below it, mirrored under `out`."""
    check_writable(job.graph, job.registry, whole := Place.of(out, "", job.registry), job.writing)
    if whole.file and (len(inputs) > 1 or inputs[0].is_dir()):
        raise RecipeError(f"-o {out} names one file, but there are several inputs; give a folder")
    batch = Batch([], [])
    for given in inputs:
        if not given.is_dir():
            batch.tasks.append((given, Place(whole.folder, given.name, whole.file)))
        elif found := list(recordings_in(given, out, job.graph.input, job.registry, batch)):
            batch.tasks.extend(
                (path, Place(out / path.parent.relative_to(given), path.name)) for path in found
            )
        else:
            error = InputError(f"{given}: the folder holds no {job.graph.input.__name__.lower()}")
            batch.refused.append((given, error))
    if job.setup.edits.edits.rows and len(batch.tasks) > 1:
        raise RecipeError(f"edits are for one recording, but there are {len(batch.tasks)}")
    if job.writing.tracks and job.writing.tracks.tracks and len(batch.tasks) > 1:
        raise RecipeError(
            f"a list of tracks is for one recording, but there are {len(batch.tasks)}"
        )
    if edits_folder := job.setup.edits.folder:
        names = [place.folder.relative_to(whole.folder) / path.name for path, place in batch.tasks]
        files = files_for(edits_folder, names)
        batch.tasks[:] = [
            (path, replace(place, edits=f))
            for (path, place), f in zip(batch.tasks, files, strict=True)
        ]
    if not job.inspecting:
        _check_apart(job, batch.tasks)
    return batch


def run_locally(job: Job, batch: Batch, listener: str = "") -> Iterator[Outcome]:
    """Run a batch in its order. Short files run side by side, and send no events, if `listener` is the only guest.

    Another plugin may not survive a fork: it may have threads, as PyTorch has, or open files.
    """
    guests = job.registry.third_parties(step.stage for step in job.graph.steps.values())
    side_by_side = CAN_FORK and job.threads > 1 and guests == {listener}
    for short, run in groupby(batch.tasks, lambda task: side_by_side and _is_short(task[0])):
        # The first loads or compiles the inner loops for all.
        first, *others = run
        yield _attempt(job, *first)
        results = in_workers(job, others) if short and len(others) > 1 else [None] * len(others)
        for (path, place), result in zip(others, results, strict=True):
            # What failed in a worker is tried again here, where its error keeps its traceback.
            yield _attempt(job, path, place) if result is None else (path, result)


def _attempt(job: Job, path: Path, place: Place) -> Outcome:
    try:
        return path, carry_out(job, path, place)
    except Exception as error:
        return path, error


def _is_short(path: Path) -> bool:
    return os.path.isfile(path) and path.stat().st_size < _SHORT_BYTES  # noqa: PTH113


def recordings_in(
    root: Path, out: Path, kind: type, registry: Registry, batch: Batch
) -> Iterator[Path]:
    """Find the recordings, passing over hidden files, the output folder, what was kept, and a record's outputs."""

    def unreadable(error: OSError) -> None:
        batch.refused.append(
            (Path(error.filename), InputError(f"{error.filename}: {error.strerror}"))
        )

    made: set[Path] = set()
    for name, folders, files in os.walk(root, onerror=unreadable):
        folder = Path(name)
        plain = (own for own in folders if own[0] != "." and own != KEPT)
        folders[:] = sorted(own for own in plain if (folder / own).resolve() != out.resolve())
        made |= {
            folder / name
            for path, record in records_in(folder)
            for name in (path.name, *record["outputs"])
        }
        for path in (
            folder / file for file in sorted(files) if file[0] != "." and folder / file not in made
        ):
            if _is_input(path, kind, registry):
                yield path
            elif ".summary." not in path.name:
                batch.passed_over.append(path)


def _is_input(path: Path, kind: type, registry: Registry) -> bool:
    """Tell by its name, or for audio also by its header, whether a file holds this kind of input."""
    extension = path.suffix[1:].lower()
    if registry.reader_for(path, kind):
        return True
    if kind is Audio:
        return extension in _AUDIO or probe_format(path) is not None
    return extension in _PARTIALS


def _check_apart(job: Job, tasks: Sequence[tuple[Path, Place]]) -> None:
    """Refuse outputs that collide. Names that differ only in case or Unicode form are one, as on many disks."""

    def key(path: Path) -> str:
        return folded(os.path.realpath(path))

    inputs = {key(path): path for path, _ in tasks}
    holders = {key(path.parent): path for path, _ in tasks}
    writers: dict[str, Path] = {}
    for path, place in tasks:
        targets = plan_targets(
            job.graph, job.registry, place, probe_format(path) or AudioFormat(), job.writing
        )
        others = [
            place.beside(job.graph.name, "json"),
            *(place.lists() if job.writing.repairs else []),
        ]
        if job.writing.tracks:
            targets = targets[1:]
            others = [*others, place.tracks, *place.track_lists()]
            if holders.get(key(place.tracks), path) != path:
                inside = holders[key(place.tracks)]
                raise RecipeError(
                    f"{inside} is an input, and the tracks of {path} would go into its folder"
                )
        for output in [*(target.path for target in targets), *others]:
            if key(output) in writers:
                raise RecipeError(
                    f"{writers[key(output)]} and {path} would both write {output}; run them apart"
                )
            if inputs.get(key(output), path) != path:
                raise RecipeError(f"{output} is an input, and {path} would write over it")
            writers[key(output)] = path

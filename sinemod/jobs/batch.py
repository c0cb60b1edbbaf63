"""Many inputs: finding them, seeing that their outputs keep apart, and running them here."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path

from sinemod.errors import InputError, RecipeError
from sinemod.host.plugins.registry import Registry
from sinemod.io.formats import CONTAINERS, AudioFormat
from sinemod.io.source import probe_format
from sinemod.jobs.delivery import Task, carry_out
from sinemod.jobs.job import Job
from sinemod.jobs.results.clearing import KEPT
from sinemod.jobs.results.earlier import folded
from sinemod.jobs.results.outputs import Place, check_writable, plan_targets
from sinemod.jobs.results.record import records_in
from sinemod.jobs.workers import CAN_FORK, in_workers
from sinemod.model.audio import Audio
from sinemod.model.result import Result
from sinemod.repairs.edit_folders import files_for

_AUDIO_EXTENSIONS = set(CONTAINERS).union(
    # Lossless audio.
    ("amb", "ape", "au", "bwf", "dff", "dsf", "rf64", "shn", "tak", "thd", "tta", "wv"),
    # Audio that is usually lossy.
    ("aac", "ac3", "amr", "dts", "eac3", "m4a", "m4b", "mka", "mp2", "mp3", "mpa", "mpc"),
    ("oga", "ogg", "opus", "ra", "spx", "weba", "wma"),
    # Video, whose sound is read.
    ("3gp", "asf", "avi", "dv", "flv", "m2ts", "m4v", "mkv", "mov", "mp4", "mpeg", "mpg"),
    ("mts", "mxf", "ogv", "rm", "ts", "vob", "webm", "wmv"),
)
_PARTIALS_EXTENSIONS = {"sdif", "txt"}
_SHORT_BYTES = 8 << 20  # about 45 s of CD audio, or two segments

Outcome = tuple[Path, Result | Exception]
"""An input, and its result or the error that it ended with."""


@dataclass(frozen=True)
class Batch:
    """The work that a list of files and folders stands for."""

    tasks: list[Task]
    refused: list[Outcome]
    """The folders that cannot be read or that hold no input, each with its error."""
    passed_over: list[Path] = field(default_factory=list)
    """The files in the folders that are no recordings, nor hidden, nor of earlier runs."""


def plan_batch(job: Job, inputs: Sequence[Path], out: Path) -> Batch:
    """Plan a task for each input, and refuse a batch that cannot work as a whole.

    A folder stands for the recordings in and below it. Its subfolders are mirrored under `out`.
    """
    destination = Place.of(out, "", job.registry)
    check_writable(job.graph, job.registry, destination, job.writing)
    if destination.file and (len(inputs) > 1 or inputs[0].is_dir()):
        raise RecipeError(f"-o {out} names one file, but there are several inputs; give a folder")

    batch = Batch([], [])
    for path in inputs:
        if path.is_dir():
            _add_folder(job, path, out, batch)
        else:
            batch.tasks.append((path, Place(destination.folder, path.name, destination.file)))
    _check_lists_fit(job, len(batch.tasks))
    if edits_folder := job.setup.edits.folder:
        batch = replace(batch, tasks=_with_edits(batch.tasks, edits_folder, destination.folder))
    if not job.inspecting:
        _check_outputs_apart(job, batch.tasks)
    return batch


def run_locally(job: Job, batch: Batch, listener: str = "") -> Iterator[Outcome]:
    """Run a batch on this computer, and yield the outcomes in its order.

    Short files run side by side in forked workers, and send no events, if the plugin named
    `listener` is the only one that is not built in. Another plugin may not survive a fork: it may
    have threads, as PyTorch has, or open files.
    """
    third_parties = job.registry.third_parties(step.stage for step in job.graph.steps.values())
    may_fork = CAN_FORK and job.threads > 1 and third_parties == {listener}

    def suits_a_worker(task: Task) -> bool:
        path, _ = task
        return may_fork and _is_short(path)

    for suit_workers, tasks in groupby(batch.tasks, suits_a_worker):
        # The first task runs here, and so loads or compiles the inner loops for all workers.
        first, *rest = tasks
        yield _attempt(job, *first)
        results: Iterable[Result | None] = [None] * len(rest)
        if suit_workers and len(rest) > 1:
            results = in_workers(job, rest)
        for (path, place), result in zip(rest, results, strict=True):
            if result is None:
                # What failed in a worker is tried again here, where its error keeps its traceback.
                yield _attempt(job, path, place)
            else:
                yield path, result


def recordings_in(
    root: Path, out: Path, kind: type, registry: Registry, batch: Batch
) -> Iterator[Path]:
    """Yield the files in and below `root` that hold this kind of input, `Audio` or `Partials`.

    Left out are hidden files and folders, the output folder, the files that a run has moved aside,
    and those that a record names. The `batch` is told of unreadable folders and of other files.
    """

    def refuse(error: OSError) -> None:
        refusal = InputError(f"{error.filename}: {error.strerror}")
        batch.refused.append((Path(error.filename), refusal))

    earlier_outputs: set[Path] = set()
    for folder_name, subfolders, file_names in os.walk(root, onerror=refuse):
        folder = Path(folder_name)
        # `os.walk` enters only the subfolders that stay in this list.
        subfolders[:] = sorted(name for name in subfolders if _is_searched(folder / name, out))
        for record_path, record in records_in(folder):
            earlier_outputs.add(folder / record_path.name)
            earlier_outputs.update(folder / name for name in record["outputs"])
        for name in sorted(file_names):
            path = folder / name
            if name.startswith(".") or path in earlier_outputs:
                continue
            if _is_input(path, kind, registry):
                yield path
            elif ".summary." not in name:
                batch.passed_over.append(path)


def _add_folder(job: Job, folder: Path, out: Path, batch: Batch) -> None:
    """Add a task for each recording in and below a folder, or refuse a folder that has none."""
    kind = job.graph.input
    recordings = list(recordings_in(folder, out, kind, job.registry, batch))
    if not recordings:
        error = InputError(f"{folder}: the folder holds no {kind.__name__.lower()}")
        batch.refused.append((folder, error))
    for path in recordings:
        subfolder = path.parent.relative_to(folder)
        batch.tasks.append((path, Place(out / subfolder, path.name)))


def _is_searched(subfolder: Path, out: Path) -> bool:
    """Tell whether the search for recordings goes into a subfolder."""
    if subfolder.name.startswith(".") or subfolder.name == KEPT:
        return False
    return subfolder.resolve() != out.resolve()


def _is_input(path: Path, kind: type, registry: Registry) -> bool:
    """Tell whether a file holds this kind of input, by its name, or for audio by its header too."""
    extension = path.suffix[1:].lower()
    if registry.reader_for(path, kind):
        return True
    if kind is Audio:
        return extension in _AUDIO_EXTENSIONS or probe_format(path) is not None
    return extension in _PARTIALS_EXTENSIONS


def _check_lists_fit(job: Job, task_count: int) -> None:
    """Refuse to use one recording's edits, or its list of tracks, for several."""
    if task_count <= 1:
        return
    if job.setup.edits.edits.rows:
        raise RecipeError(f"edits are for one recording, but there are {task_count}")
    if job.writing.tracks and job.writing.tracks.tracks:
        raise RecipeError(f"a list of tracks is for one recording, but there are {task_count}")


def _with_edits(tasks: Sequence[Task], edits_folder: Path, out: Path) -> list[Task]:
    """Give each task its recording's file from a folder of edits, if it has one there."""
    names = [place.folder.relative_to(out) / path.name for path, place in tasks]
    edit_files = files_for(edits_folder, names)
    return [
        (path, replace(place, edits=file))
        for (path, place), file in zip(tasks, edit_files, strict=True)
    ]


def _check_outputs_apart(job: Job, tasks: Sequence[Task]) -> None:
    """Refuse tasks that would write the same file, or write over or among another's input."""
    inputs = {_identity(path): path for path, _ in tasks}
    inputs_by_folder = {_identity(path.parent): path for path, _ in tasks}
    inputs_by_output: dict[str, Path] = {}
    for path, place in tasks:
        outputs = _paths_to_write(job, path, place)
        if job.writing.tracks:
            inside = inputs_by_folder.get(_identity(place.tracks))
            if inside not in (None, path):
                problem = f"the tracks of {path} would go into its folder"
                raise RecipeError(f"{inside} is an input, and {problem}")
        for output in outputs:
            identity = _identity(output)
            if rival := inputs_by_output.get(identity):
                raise RecipeError(f"{rival} and {path} would both write {output}; run them apart")
            if inputs.get(identity) not in (None, path):
                raise RecipeError(f"{output} is an input, and {path} would write over it")
            inputs_by_output[identity] = path


def _paths_to_write(job: Job, path: Path, place: Place) -> list[Path]:
    """List a task's outputs, record and lists. The tracks' folder stands for the tracks."""
    input_format = probe_format(path) or AudioFormat()
    targets = plan_targets(job.graph, job.registry, place, input_format, job.writing)
    if job.writing.tracks:
        targets = targets[1:]  # the first is written only as tracks
    paths = [target.path for target in targets]
    paths.append(place.beside(job.graph.name, "json"))
    if job.writing.repairs:
        paths += place.lists()
    if job.writing.tracks:
        paths += [place.tracks, *place.track_lists()]
    return paths


def _identity(path: Path) -> str:
    """Make one text of the paths that may be one file.

    Links are followed. Names that differ only in case or Unicode form are one, as on many disks.
    """
    return folded(os.path.realpath(path))


def _attempt(job: Job, path: Path, place: Place) -> Outcome:
    """Carry out a task. Its error becomes its outcome, so that the batch goes on."""
    try:
        return path, carry_out(job, path, place)
    except Exception as error:
        return path, error


def _is_short(path: Path) -> bool:
    # Unlike `Path.is_file`, this never raises. A bad path fails later, in its own task.
    return os.path.isfile(path) and path.stat().st_size < _SHORT_BYTES  # noqa: PTH113

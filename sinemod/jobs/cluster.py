"""Spreads a batch over a dask.distributed cluster whose workers see the same files."""

import copy
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Self

from sinemod.errors import RecipeError, SinemodError
from sinemod.host.plugins.registry import Registry
from sinemod.jobs.batch import Batch, Outcome
from sinemod.jobs.delivery import carry_out
from sinemod.jobs.job import Job
from sinemod.jobs.results.outputs import Place
from sinemod.jobs.setup import Setup
from sinemod.model.result import Result
from sinemod.repairs.edits import UserEdits

_PATIENCE_S = 15  # for a scheduler or a worker to appear
_START_S = 120  # for a fresh worker to import sinemod and its plugins
_POLL_S = 0.5  # between two looks for a worker that can run the job


@dataclass(frozen=True)
class _PortableJob:
    """A job as plain data, from which a worker builds it again with the plugins that it has."""

    recipe: dict[str, Any]
    recipe_name: str
    settings: dict[str, str]
    edits: UserEdits
    choices: dict[str, Any]
    """The job's fields, other than its setup and its registry."""
    plugins_by_stage: dict[str, str]
    """The name of the plugin of each stage that the recipe uses."""
    plugin_files: tuple[Path, ...]

    @classmethod
    def of(cls, job: Job, plugin_files: Sequence[Path]) -> Self:
        """Pack a job, and the files of the plugins that the user has named.

        Paths are made absolute, because a worker has another working folder.
        """
        graph = job.graph
        edits = job.setup.edits
        if edits.file:
            edits = replace(edits, file=edits.file.absolute())
        names = [field.name for field in fields(job) if field.name not in ("setup", "registry")]
        choices = {name: getattr(job, name) for name in names}
        choices["jobs"] = job.jobs or 1  # the cluster has its own threads
        tracks = job.writing.tracks
        if tracks and tracks.file:
            tracks = replace(tracks, file=tracks.file.absolute())
            choices["writing"] = replace(job.writing, tracks=tracks)
        return cls(
            recipe=job.setup.resolved(),
            recipe_name=graph.name,
            settings=graph.settings,
            edits=edits,
            choices=choices,
            plugins_by_stage={step.stage.name: step.stage.plugin for step in graph.steps.values()},
            plugin_files=tuple(path.absolute() for path in plugin_files),
        )

    def missing_plugins(self) -> list[str]:
        """On a worker, list the plugins that the job needs and the worker does not have."""
        return self._missing_from(self._load_plugins())

    def carry_out(self, path: Path, place: Place) -> Result | SinemodError | None:
        """On a worker, carry out one task. Return None if the worker lacks a plugin."""
        registry = self._load_plugins()
        if self._missing_from(registry):
            return None
        try:
            setup = Setup.of_resolved(self.recipe, self.recipe_name, registry)
            setup.graph.settings.update(self.settings)
            job = Job(replace(setup, edits=self.edits), registry, **self.choices)
            return carry_out(job, path, place)
        except SinemodError as error:
            return copy.copy(error)  # without its causes, which the client may fail to unpickle

    def _load_plugins(self) -> Registry:
        files = [path for path in self.plugin_files if path.is_file()]
        return Registry(files, warn=lambda _: None)

    def _missing_from(self, registry: Registry) -> list[str]:
        needs = self.plugins_by_stage.items()
        return sorted({plugin for stage, plugin in needs if stage not in registry.stages})


def run_on_cluster(
    job: Job, batch: Batch, address: str, plugins: Sequence[Path], warn: Callable[[str], None]
) -> Iterator[Outcome]:
    """Run a batch on the cluster whose scheduler has this address, and yield outcomes as they come.

    A file whose worker dies goes to another. A worker that lacks a plugin is named to `warn`, and
    gets no work.
    """
    try:
        from distributed import Client, as_completed
    except ImportError:
        advice = "install sinemod with its `cluster` extra"
        raise RecipeError(f"--scheduler needs dask.distributed: {advice}") from None
    portable_job = _PortableJob.of(job, plugins)
    try:
        client = Client(address, timeout=_PATIENCE_S, set_as_default=False)
        client.wait_for_workers(1, timeout=_PATIENCE_S)
    except (OSError, ValueError) as error:
        raise RecipeError(f"no scheduler with workers at {address}: {error}") from None

    with client:
        dispatcher = _Dispatcher(client, portable_job, warn)
        waiting = dict(batch.tasks)
        # A task that lands on an unfit worker has no outcome, and waits for the next round.
        while waiting:
            paths_by_future = dispatcher.submit(waiting)
            for future in as_completed(list(paths_by_future), loop=client.loop):
                path = paths_by_future.pop(future)
                try:
                    outcome = future.result()
                except Exception as error:
                    outcome = error
                future.release()  # or Dask would compute it again when its worker goes
                if outcome is not None:
                    del waiting[path]
                    yield path, outcome


class _Dispatcher:
    """Sends tasks to the workers that can run a job, and warns once of each that cannot."""

    def __init__(self, client: Any, job: _PortableJob, warn: Callable[[str], None]) -> None:
        self._client = client
        self._job = job
        self._warn = warn
        self._unfit_workers: set[str] = set()

    def submit(self, tasks: dict[Path, Place]) -> dict[Any, Path]:
        """Submit tasks, and return the input of each of Dask's futures."""
        workers = self._choose_workers()
        paths_by_future = {}
        for path, place in tasks.items():
            future = self._client.submit(
                self._job.carry_out,
                path.absolute(),
                _with_absolute_paths(place),
                pure=False,
                workers=workers,
                # Workers that restart have new addresses, so the choice of them must not bind.
                allow_other_workers=bool(workers),
            )
            paths_by_future[future] = path
        return paths_by_future

    def _choose_workers(self) -> list[str] | None:
        """List the workers to use, or return None for any, even those that join later.

        If none is fit, this waits a while, since one may be restarting.
        """
        deadline = time.monotonic() + _PATIENCE_S
        while True:
            workers = list(self._client.nthreads())
            self._examine(self._without_unfit(workers))
            if fit_workers := self._without_unfit(workers):
                return fit_workers if self._unfit_workers else None
            if time.monotonic() > deadline:
                raise RecipeError("no worker can run this recipe")
            time.sleep(_POLL_S)

    def _without_unfit(self, workers: list[str]) -> list[str]:
        return [worker for worker in workers if worker not in self._unfit_workers]

    def _examine(self, workers: list[str]) -> None:
        """Ask each of these workers whether it can run the job, and note those that cannot."""
        checks = {
            worker: self._client.submit(self._job.missing_plugins, pure=False, workers=[worker])
            for worker in workers
        }
        for worker, check in checks.items():
            try:
                missing = check.result(timeout=_START_S)
                problem = ", ".join(f"lacks the plugin '{plugin}'" for plugin in missing)
            except Exception as error:
                problem = f"cannot run sinemod ({type(error).__name__}: {error})"
            if problem:
                self._warn(f"worker {worker} {problem}, and gets no work")
                self._unfit_workers.add(worker)
            check.release()


def _with_absolute_paths(place: Place) -> Place:
    """Make a place that means the same in a worker's working directory."""
    return replace(
        place,
        folder=place.folder.absolute(),
        file=place.file.absolute() if place.file else None,
        edits=place.edits.absolute() if place.edits else None,
    )

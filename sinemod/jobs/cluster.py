"""Spreads a batch over a dask.distributed cluster whose workers see the same files."""

import copy
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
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


@dataclass(frozen=True)
class _Order:
    """A job, in a form that travels."""

    recipe: dict[str, Any]
    recipe_name: str
    settings: dict[str, str]
    edits: UserEdits
    choices: dict[str, Any]
    """The job's fields, other than its setup and its registry."""
    stages: dict[str, str]
    """The plugin of each stage that the recipe uses."""
    plugins: tuple[Path, ...]

    @classmethod
    def of(cls, job: Job, plugins: Sequence[Path]) -> Self:
        graph = job.graph
        edits = job.setup.edits
        if edits.file:
            edits = replace(edits, file=edits.file.absolute())
        names = [field.name for field in fields(job) if field.name not in ("setup", "registry")]
        choices = {name: getattr(job, name) for name in names}
        choices["jobs"] = job.jobs or 1  # the cluster has its own threads
        stages = {step.stage.name: step.stage.plugin for step in graph.steps.values()}
        files = tuple(path.absolute() for path in plugins)
        return cls(job.setup.resolved(), graph.name, graph.settings, edits, choices, stages, files)

    def lacking(self, registry: Registry | None = None) -> list[str]:
        """List the plugins that this worker needs and does not have."""
        known = (registry or self._registry()).stages
        return sorted({plugin for stage, plugin in self.stages.items() if stage not in known})

    def carry_out(self, path: Path, place: Place) -> Result | SinemodError | None:
        """Carry out one task, or return None if this worker cannot."""
        if self.lacking(registry := self._registry()):
            return None
        try:
            setup = Setup.of_resolved(self.recipe, self.recipe_name, registry)
            setup.graph.settings.update(self.settings)
            job = Job(replace(setup, edits=self.edits), registry, **self.choices)
            return carry_out(job, path, place)
        except SinemodError as error:
            return copy.copy(error)  # without its causes, which may not unpickle at home

    def _registry(self) -> Registry:
        return Registry([path for path in self.plugins if path.is_file()], warn=lambda _: None)


def run_on_cluster(
    job: Job, batch: Batch, address: str, plugins: Sequence[Path], warn: Callable[[str], None]
) -> Iterator[Outcome]:
    """Run a batch. A file whose worker dies goes to another. Workers that lack a plugin are named, and get no work."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise RecipeError(
            "--scheduler needs dask.distributed: install sinemod with its `cluster` extra"
        ) from None
    order = _Order.of(job, plugins)
    try:
        client = Client(address, timeout=_PATIENCE_S, set_as_default=False)
        client.wait_for_workers(1, timeout=_PATIENCE_S)
    except (OSError, ValueError) as error:
        raise RecipeError(f"no scheduler with workers at {address}: {error}") from None
    with client:
        waiting = dict(batch.tasks)
        warned = set[str]()
        while waiting:
            able = _able_workers(client, order, warn, warned)
            # Workers that restart have new addresses, so the choice of them must not bind.
            submit = partial(
                client.submit,
                order.carry_out,
                pure=False,
                workers=able,
                allow_other_workers=bool(able),
            )
            futures = {
                submit(path.absolute(), _absolute(place)): path for path, place in waiting.items()
            }
            for future in as_completed(list(futures), loop=client.loop):
                path = futures.pop(future)
                try:
                    outcome = future.result()
                except Exception as error:
                    outcome = error
                future.release()  # or Dask would compute it again when its worker goes
                if outcome is not None:
                    del waiting[path]
                    yield path, outcome


def _absolute(place: Place) -> Place:
    file, edits = (path and path.absolute() for path in (place.file, place.edits))
    return replace(place, folder=place.folder.absolute(), file=file, edits=edits)


def _able_workers(
    client: Any, order: _Order, warn: Callable[[str], None], warned: set[str]
) -> list[str] | None:
    """List the workers to use, or return None for any, even those that join later. Wait a while for restarts."""
    deadline = time.monotonic() + _PATIENCE_S
    while True:
        workers = list(client.nthreads())
        checks = {
            w: client.submit(order.lacking, pure=False, workers=[w])
            for w in workers
            if w not in warned
        }
        for worker, check in checks.items():
            try:
                problem = ", ".join(
                    f"lacks the plugin '{plugin}'" for plugin in check.result(timeout=_START_S)
                )
            except Exception as error:
                problem = f"cannot run sinemod ({type(error).__name__}: {error})"
            if problem:
                warn(f"worker {worker} {problem}, and gets no work")
                warned.add(worker)
            check.release()
        if able := [worker for worker in workers if worker not in warned]:
            return able if warned else None
        if time.monotonic() > deadline:
            raise RecipeError("no worker can run this recipe")
        time.sleep(0.5)

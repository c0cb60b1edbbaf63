"""One input through one checked graph."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from sinemod.errors import RecipeError
from sinemod.host.jobs.belonging import check_belongs
from sinemod.host.jobs.delivery import Delivery, Origin
from sinemod.host.plugins.registry import Registry
from sinemod.host.recipes.edits import unheeded, with_file
from sinemod.host.recipes.graph import Graph
from sinemod.host.results import record
from sinemod.host.results.drafts import writing_in
from sinemod.host.results.outputs import Place, Writing
from sinemod.host.results.tracks import with_finder
from sinemod.host.running.cache import SurveyCache
from sinemod.host.running.findings import Finding, by_step
from sinemod.host.running.holdings import Holdings
from sinemod.host.running.passes import Outlet
from sinemod.host.running.runner import Runner
from sinemod.io.checksum import checksum, sound_checksum
from sinemod.io.formats import LOSSY
from sinemod.io.partials import partials_source
from sinemod.io.source import Source, backwards, check_readable, file_source
from sinemod.model.audio import Audio
from sinemod.model.result import Result
from sinemod.model.timeline import TimeRange


@dataclass(frozen=True)
class Job:
    """A graph and how to run it, for any number of inputs."""

    graph: Graph
    registry: Registry
    jobs: int | None = None
    segment_s: float | None = None
    force: bool = False
    writing: Writing = field(default_factory=Writing)
    stretch: TimeRange | None = None
    stream: int | None = None
    """Which of a file's audio streams, counted from 1."""
    silent: bool = False
    """Whether listeners are told nothing."""
    inspecting: bool = False
    """Whether a file is only to be looked at, and nothing written."""
    watcher: Callable[[float], None] | None = None
    """Is told the share that is done, the writing included. Unlike a listener, it may raise, and so end the job."""

    def with_edits(self, file: Path | None) -> "Job":
        return replace(self, graph=with_file(self.graph, file, self.registry)) if file else self

    def __post_init__(self) -> None:
        if self.writing.tracks and self.stretch:
            raise RecipeError(
                "tracks are cut from the whole recording, so they cannot go with a start or an end"
            )
        object.__setattr__(
            self, "graph", with_finder(self.graph, self.writing.tracks, self.registry)
        )

    @contextmanager
    def open(self, path: Path, scratch: Path | None = None) -> Iterator[Source]:
        if self.graph.input is not Audio:
            yield partials_source(path)
            return
        with file_source(path, scratch, self.stream) as source:
            yield oriented(source, self.graph)

    def to_memory(self, source: Source, *, flat: bool, path: Path | None = None) -> Result:
        """Run and return the values. With `flat`, mono audio is shaped (samples,). `path` is the source's file."""
        digest = checksum(path) if path and (self.stretch or self.graph.edits_file) else None
        steps = {name: output.step for name, output in self.graph.outputs.items()} | self.graph.kept
        with self.running(source, None, digest) as runner:
            result = self.result(runner.values(steps, flat=flat), runner)
        return self.finished(source, result)

    def carry_out(self, path: Path, place: Place) -> Result:
        """Carry out one task of a batch."""
        job = self.with_edits(place.edits)
        if not job.inspecting:
            return job.file_to_files(path, place)
        check_readable(path)
        digest = checksum(path) if job.graph.edits_file else None
        with job.open(path) as source, job.running(source, None, digest) as runner:
            return job.finished(source, job.result({}, runner))

    def file_to_files(self, path: Path, place: Place) -> Result:
        """Run, unless the record shows that this was done before. Files that went missing since are made again."""
        check_readable(path)
        digest = checksum(path)
        begun = record.begin_record(
            path, digest, self.graph, self.registry.files, self.writing, self.stretch, self.stream
        )
        # Scratch goes beside the outputs, because the system's temporary folder is often small, or
        # is memory.
        with writing_in(place.folder), self.open(path, place.folder) as source:
            origin = Origin(digest, path, begun if place.recorded else None)
            return Delivery(self, source, place, origin).deliver(flat=True)

    def array_to_files(
        self, source: Source, place: Place, *, flat: bool, digest: str = ""
    ) -> Result:
        """Run on sound in memory. `digest` is that of the file that it was taken from, if there is one."""
        with writing_in(place.folder):
            return Delivery(self, source, place, Origin(digest or sound_checksum(source))).deliver(
                flat=flat
            )

    def result(
        self,
        values: dict[str, Any],
        runner: Runner,
        written: Sequence[str] = (),
        said: Sequence[Finding] = (),
    ) -> Result:
        """Make the result. `written` and `said` are the warnings and the findings that come from writing files."""
        source = runner.source
        of_settings = (*unheeded(self.graph, self.registry), *self.graph.idle_settings())
        account = runner.account(mending=not self.inspecting)
        warnings = (*source.warnings(), *runner.doubts, *of_settings, *account.warnings, *written)
        concerns = tuple(dict.fromkeys([*warnings, *account.concerns]))
        findings = (*account.findings, *said)
        return Result(
            values,
            source.rate,
            by_step(findings),
            warnings,
            (),
            tuple(account.repairs),
            concerns,
            findings,
        )

    @property
    def files(self) -> list[Path]:
        """The files that the run reads, besides the recording."""
        tracks = self.writing.tracks and self.writing.tracks.file
        return [*self.graph.files, *(path for path in (self.graph.edits_file, tracks) if path)]

    @property
    def unrecorded(self) -> bool:
        """Whether a stage was given as an object, so that no record can tell if its code has changed."""
        loose = {stage.name for stage in self.registry.loose}
        return any(step.stage.name in loose for step in self.graph.steps.values())

    @property
    def threads(self) -> int:
        usable = (
            len(os.sched_getaffinity(0))
            if hasattr(os, "sched_getaffinity")
            else os.cpu_count() or 1
        )
        return self.jobs or min(usable, 8)  # each holds a segment, so this keeps memory in bounds

    @contextmanager
    def running(
        self, source: Source, scratch: Path | None, digest: str | None, outlet: Outlet | None = None
    ) -> Iterator[Runner]:
        """Run the graph, and yield the finished run. `digest` is that of the source's file, if it has one."""
        doubts = self._check_lists(source, digest) if digest else []
        self._notify("sinemod_started", name=source.name)
        cache = None
        is_long = source.length > 60 * source.rate  # less is surveyed again in a second
        if (self.stretch or (digest and is_long)) and any(
            step.stage.surveys for step in self.graph.steps.values()
        ):
            cache = SurveyCache(
                self.graph, self.registry, self.cache_name(digest or sound_checksum(source))
            )
        with Runner(
            Holdings(self.graph, source, scratch), self.stretch, self.threads, self.segment_s
        ) as runner:
            runner.doubts += doubts
            runner.run(partial(self._progress, source), cache, outlet)
            yield runner

    def _check_lists(self, source: Source, digest: str) -> list[str]:
        """Refuse another recording's edits or tracks, and return warnings."""
        doubts = []
        edits_file = self.graph.edits_file
        if edits_file and not edits_file.is_dir():
            doubts += check_belongs(edits_file, self.graph.edits_for, source, digest)
        if (tracks := self.writing.tracks) and tracks.file:
            doubts += check_belongs(
                tracks.file, tracks.recording, source, digest, is_ours=tracks.is_ours
            )
        return doubts

    def cache_name(self, digest: str) -> str:
        return f"{digest} {self.stream or 1} {self.graph.reverse}"

    def _progress(self, source: Source, fraction: float) -> None:
        self._notify("sinemod_progress", name=source.name, fraction=fraction)
        if self.watcher:
            self.watcher(self._run_share * fraction)

    def written(self, fraction: float) -> None:
        """Tell the watcher that this share of the sound is in its files."""
        if self.watcher:
            self.watcher(self._run_share + (1 - self._run_share) * fraction)

    @property
    def _run_share(self) -> float:
        return 0.6 if self.writing.format in LOSSY else 0.95

    def _notify(self, hook: str, **arguments: Any) -> None:
        if not self.silent:
            self.registry.notify(hook, **arguments)

    def finished(self, source: Source, result: Result) -> Result:
        self._notify("sinemod_finished", name=source.name, result=result)
        return result


def oriented(source: Source, graph: Graph) -> Source:
    return backwards(source) if graph.reverse else source

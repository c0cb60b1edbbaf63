"""A setup and the choices for running it, which serve any number of inputs."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

from sinemod.errors import RecipeError
from sinemod.host.plugins.registry import Registry
from sinemod.host.recipes.graph import Graph
from sinemod.host.running.cache import SurveyCache
from sinemod.host.running.passes import Outlet
from sinemod.io.checksum import checksum, sound_checksum
from sinemod.io.formats import LOSSY
from sinemod.io.source import Source, check_readable
from sinemod.jobs.belonging import check_belongs
from sinemod.jobs.results.outputs import Writing
from sinemod.jobs.results.tracks import with_finder
from sinemod.jobs.run import Run
from sinemod.jobs.setup import Setup
from sinemod.jobs.sources import open_source
from sinemod.model.result import Result
from sinemod.model.timeline import TimeRange
from sinemod.repairs.edit_folders import file_for

_MOST_THREADS = 8  # each holds a segment, so this keeps memory in bounds
_CACHED_FROM_S = 60  # a shorter recording is surveyed again in a second
# The share of a job's time that running the graph takes; the rest is writing. Encoders are slow.
_RUN_SHARE = 0.95
_LOSSY_RUN_SHARE = 0.6


@dataclass(frozen=True)
class Job:
    """A setup and how to run it. `delivery` puts a job's results into files."""

    setup: Setup
    registry: Registry
    jobs: int | None = None
    """How many threads the user asks for."""
    segment_s: float | None = None
    force: bool = False
    writing: Writing = field(default_factory=Writing)
    stretch: TimeRange | None = None
    stream: int | None = None
    """Which of a file's audio streams, counted from 1."""
    silent: bool = False
    """Whether the plugins that listen for events are told nothing."""
    inspecting: bool = False
    """Whether a file is only to be looked at, and nothing written."""
    watcher: Callable[[float], None] | None = None
    """Is told the share that is done, with the writing. It may raise, and so end the job."""

    def __post_init__(self) -> None:
        if self.writing.tracks and self.stretch:
            reason = "tracks are cut from the whole recording"
            raise RecipeError(f"{reason}, so they cannot go with a start or an end")
        graph = with_finder(self.graph, self.writing.tracks, self.registry)
        object.__setattr__(self, "setup", replace(self.setup, graph=graph))

    @property
    def graph(self) -> Graph:
        return self.setup.graph

    @property
    def files(self) -> list[Path]:
        """The files that a run reads, besides the recording."""
        edits = self.setup.edits
        track_list = self.writing.tracks.file if self.writing.tracks else None
        return [*self.graph.files, *filter(None, [edits.file, edits.folder, track_list])]

    @property
    def has_loose_stage(self) -> bool:
        """Whether a stage was given as an object, so that no record can tell if it has changed."""
        loose = {stage.name for stage in self.registry.loose}
        return any(step.stage.name in loose for step in self.graph.steps.values())

    @property
    def threads(self) -> int:
        if self.jobs:
            return self.jobs
        if hasattr(os, "sched_getaffinity"):  # which heeds a container's limit
            return min(len(os.sched_getaffinity(0)), _MOST_THREADS)
        return min(os.cpu_count() or 1, _MOST_THREADS)

    def with_edits(self, file: Path | None) -> Self:
        """Return the job with a file's edits added, if there is a file."""
        if file is None:
            return self
        edits = self.setup.edits.with_file(file, self.registry)
        return replace(self, setup=replace(self.setup, edits=edits))

    def for_recording(self, name: str) -> Self:
        """Return the job with this recording's own edits, if it was given a folder of them."""
        folder = self.setup.edits.folder
        return self.with_edits(file_for(folder, Path(name))) if folder else self

    @contextmanager
    def open(self, path: Path, scratch: Path | None = None) -> Iterator[Source]:
        with open_source(path, self.registry, self.graph.input, scratch, self.stream) as source:
            yield self.setup.oriented(source)

    def to_memory(self, source: Source, *, flat: bool, path: Path | None = None) -> Result:
        """Run, and return the values. `path` is the source's file, if it has one.

        With `flat`, mono audio is shaped (samples,).
        """
        needs_digest = self.stretch or self.setup.edits.file
        digest = checksum(path) if path and needs_digest else None
        steps = {name: output.step for name, output in self.graph.outputs.items()} | self.graph.kept
        with self.running(source, None, digest) as run:
            result = run.result(run.runner.values(steps, flat=flat))
        return self.finished(source, result)

    def inspect(self, path: Path) -> Result:
        """Say what is wrong with a recording, and write nothing."""
        check_readable(path)
        digest = checksum(path) if self.setup.edits.file else None
        with self.open(path) as source, self.running(source, None, digest) as run:
            return self.finished(source, run.result({}, inspecting=True))

    @contextmanager
    def running(
        self, source: Source, scratch: Path | None, digest: str | None, outlet: Outlet | None = None
    ) -> Iterator[Run]:
        """Run the graph, and yield the finished run. `digest` is the source's file's, if any."""
        list_warnings = self._check_lists(source, digest) if digest else []
        self._notify("sinemod_started", name=source.name)
        run = Run(self.setup, source, scratch, self.stretch, self.threads, self.segment_s)
        run.list_warnings += list_warnings
        with run.runner:
            run.runner.run(partial(self._ran, source), self._cache(run, digest), outlet)
            yield run

    def disk_cache(self, run: Run, digest: str | None) -> SurveyCache:
        """Open the cache of surveys for a run. `digest` is that of its source's file, if any."""
        source = run.runner.source
        # What a plugin's reader makes of a file may change with the plugin.
        if digest is None or self.registry.reader_for(Path(source.name), self.graph.input):
            digest = sound_checksum(source)
        recording = f"{digest} {self.stream or 1} {self.setup.reverse}"
        return SurveyCache(self.graph, self.registry, recording, run.mending.circumstances)

    def written(self, fraction: float) -> None:
        """Tell the watcher that this share of the sound is in its files."""
        if self.watcher:
            self.watcher(self._run_share + (1 - self._run_share) * fraction)

    def finished(self, source: Source, result: Result) -> Result:
        """Tell the listeners of a result, and return it."""
        self._notify("sinemod_finished", name=source.name, result=result)
        return result

    def _cache(self, run: Run, digest: str | None) -> SurveyCache | None:
        """Open the cache, for a stretch or for a file that is long enough to be worth it."""
        source = run.runner.source
        is_long_file = digest is not None and source.length > _CACHED_FROM_S * source.rate
        has_surveys = any(step.stage.surveys for step in self.graph.steps.values())
        if not has_surveys or not (self.stretch or is_long_file):
            return None
        return self.disk_cache(run, digest)

    def _check_lists(self, source: Source, digest: str) -> list[str]:
        """Refuse another recording's edits or tracks, and warn of those that may be."""
        warnings = []
        edits = self.setup.edits
        if edits.file:
            warnings += check_belongs(edits.file, edits.recording, source, digest)
        tracks = self.writing.tracks
        if tracks and tracks.file:
            warnings += check_belongs(
                tracks.file, tracks.recording, source, digest, is_ours=tracks.is_ours
            )
        return warnings

    def _ran(self, source: Source, fraction: float) -> None:
        self._notify("sinemod_progress", name=source.name, fraction=fraction)
        if self.watcher:
            self.watcher(self._run_share * fraction)

    @property
    def _run_share(self) -> float:
        return _LOSSY_RUN_SHARE if self.writing.format in LOSSY else _RUN_SHARE

    def _notify(self, hook: str, **arguments: Any) -> None:
        if not self.silent:
            self.registry.notify(hook, **arguments)

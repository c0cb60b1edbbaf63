"""One input through one checked graph."""

import hashlib
import json
import os
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from sinemod.errors import OutputError, RecipeError
from sinemod.host.plugins.registry import Registry
from sinemod.host.recipes.edits import check_recording, unheeded, with_file
from sinemod.host.recipes.graph import Graph
from sinemod.host.results import record
from sinemod.host.results.drafts import Drafts
from sinemod.host.results.locks import holding
from sinemod.host.results.outputs import Place, Target, Writing, check_free, plan_targets
from sinemod.host.results.streaming import Streams
from sinemod.host.results.viewing import positions, view_of
from sinemod.host.results.writing import draft_targets
from sinemod.host.running.cache import SurveyCache
from sinemod.host.running.findings import by_step
from sinemod.host.running.passes import Outlet, Passes
from sinemod.host.running.runner import Runner
from sinemod.host.running.threads import in_order
from sinemod.io.checksum import checksum
from sinemod.io.formats import AudioFormat
from sinemod.io.partials import partials_source
from sinemod.io.repairs import as_labels, as_table
from sinemod.io.sink import check_rate
from sinemod.io.source import Source, check_readable, file_source
from sinemod.model.audio import Audio
from sinemod.model.result import Result
from sinemod.model.timeline import TimeRange

_WORTH_CACHING_S = 60.0  # a shorter recording is surveyed again in a second
_MOST_THREADS = 8  # by default: each holds a segment, so this keeps memory in bounds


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

    def with_edits(self, file: Path | None) -> "Job":
        return replace(self, graph=with_file(self.graph, file, self.registry)) if file else self

    def open(self, path: Path, scratch: Path | None = None) -> AbstractContextManager[Source]:
        return (
            file_source(path, scratch, self.stream) if self.graph.input is Audio else nullcontext(partials_source(path))
        )

    def to_memory(self, source: Source, *, flat: bool, path: Path | None = None) -> Result:
        """Run and return the values. With `flat`, mono audio is shaped (samples,). `path` is the source's file."""
        with self.running(
            source, None, checksum(path) if path and (self.stretch or self.graph.edits_for) else None
        ) as runner:
            values = _values(
                runner, {name: out.step for name, out in self.graph.outputs.items()} | self.graph.kept, flat
            )
            result = self._result(values, source, runner)
        return self._finish(source, result)

    def carry_out(self, path: Path, place: Place) -> Result:
        """One task of a batch."""
        job = self.with_edits(place.edits)
        if not job.inspecting:
            return job.file_to_files(path, place)
        check_readable(path)
        with (
            job.open(path) as source,
            job.running(source, None, checksum(path) if job.graph.edits_for else None) as run,
        ):
            return job._finish(source, job._result({}, source, run))

    def file_to_files(self, path: Path, place: Place) -> Result:
        """Run, unless the record shows that this was done before. Files that went missing since are made again."""
        check_readable(path)
        begun = record.begin_record(
            path, self.graph, self.registry.files, asdict(self.writing), self.stretch, self.stream
        )
        # Scratch goes beside the outputs, because the system's temporary folder is often small, or is memory.
        with writing_in(place.folder), self.open(path, place.folder) as source:
            return self._to_files(source, place, begun, [path, *self.files], flat=True)

    def array_to_files(self, source: Source, place: Place, *, flat: bool) -> Result:
        with writing_in(place.folder):
            return self._to_files(source, place, None, self.files, flat=flat)

    def _to_files(
        self, source: Source, place: Place, begun: record.Record | None, inputs: list[Path], *, flat: bool
    ) -> Result:
        targets = plan_targets(self.graph, self.registry, place, source.format, self.writing)
        for kind in (target.how for target in targets if isinstance(target.how, AudioFormat)):
            check_rate(kind, source.rate)
        paths = [target.path for target in targets] + [place.beside(self.graph.name, "html")] * self.writing.report
        paths += place.lists() * self.writing.repairs
        with holding([*paths, place.beside(self.graph.name, "json")]):
            return self._write(source, place, begun, inputs, targets, paths, flat=flat)

    def _write(
        self,
        source: Source,
        place: Place,
        begun: record.Record | None,
        inputs: list[Path],
        targets: list[Target],
        paths: list[Path],
        *,
        flat: bool,
    ) -> Result:
        record_path, earlier = self._record_of(place, begun)
        check_free([*paths, record_path], inputs, force=True)
        done = {p: digest for p in paths if (digest := earlier.get("outputs", {}).get(p.name)) and _holds(p, digest)}
        missing = [path for path in paths if path not in done]
        check_free(missing, inputs, force=self.force)
        if not missing and not self.graph.kept:
            return record.result_of(earlier, _first_paths(targets), source.rate)

        digest, read_again = begun["input"]["sha256"] if begun else None, self.writing.report or self.graph.kept
        with (
            Drafts() as drafts,
            Streams(drafts, targets, source) as streams,
            self.running(source, place.folder, digest, None if read_again else streams) as runner,
        ):
            written = draft_targets(drafts, streams, targets, self.graph, source, runner, self.threads)
            values = _first_paths(targets) | _values(runner, self.graph.kept, flat)
            result = replace(self._result(values, source, runner, written), files=tuple(missing))
            if self.writing.report:
                view = view_of(self.graph, source, runner, result)
                command = record.command_with_edits(record_path, Path(view.name), self.registry.files) if begun else ""
                page = self.registry.report(replace(view, sha256=digest or "", command=command))
                drafts.write_text(place.beside(self.graph.name, "html"), page)
            for path, form in zip(place.lists() * self.writing.repairs, (as_table, as_labels), strict=False):
                drafts.write_text(path, form(result.repairs))
            if begun:
                digests = in_order(lambda path: done.get(path) or checksum(drafts.paths[path]), paths, self.threads)
                outputs = dict(zip((path.name for path in paths), digests, strict=True))
                ended = record.ended(result, self.registry.versions, outputs, positions(targets, source, runner))
                drafts.write_text(record_path, json.dumps(begun | ended, indent=1) + "\n")
            # The record goes first: a run that is killed after it can be finished without --force.
            drafts.publish([record_path] * bool(begun) + missing)
        return self._finish(source, result)

    def _result(self, values: dict[str, Any], source: Source, runner: Runner, written: Sequence[str] = ()) -> Result:
        of_settings = (*unheeded(self.graph, self.registry), *self.graph.idle_settings())
        account = runner.account(mending=not self.inspecting)
        warnings = (*source.warnings(), *of_settings, *account.warnings, *written)
        concerns, findings = tuple(dict.fromkeys([*warnings, *account.concerns])), tuple(account.findings)
        return Result(values, source.rate, by_step(findings), warnings, (), tuple(account.repairs), concerns, findings)

    def _record_of(self, place: Place, begun: record.Record | None) -> tuple[Path, record.Record]:
        """Where this work's record goes, and what it says so far. Records of other work stay, unless by force."""
        path, number = place.beside(self.graph.name, "json"), 1
        while begun and not self.force and path.exists():
            with suppress(RecipeError):
                if record.same_work(earlier := record.read_record(path), begun) and not self._unrecorded:
                    return path, earlier
            number += 1
            path = place.beside(self.graph.name, f"{number}.json")
        return path, {}

    @property
    def files(self) -> list[Path]:
        """Those that the run reads, besides the recording."""
        return [*self.graph.files, *filter(None, [self.graph.edits_file])]

    @property
    def _unrecorded(self) -> bool:
        """Whether a stage was given as an object, so that no record can tell if its code has changed."""
        loose = {stage.name for stage in self.registry.loose}
        return any(step.stage.name in loose for step in self.graph.steps.values())

    @property
    def threads(self) -> int:
        usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return self.jobs or min(usable, _MOST_THREADS)

    @contextmanager
    def running(
        self, source: Source, scratch: Path | None, digest: str | None, outlet: Outlet | None = None
    ) -> Iterator[Runner]:
        """A finished run. `digest` is that of the source's file, if it has one."""
        check_recording(self.graph, source.name, digest)
        self._notify("sinemod_started", name=source.name)
        passes = Passes(self.graph, source, jobs=self.threads, segment_s=self.segment_s, scratch=scratch)
        cache = None
        if self.stretch or (digest and source.length > _WORTH_CACHING_S * source.rate):
            cache = SurveyCache(self.graph, self.registry, f"{digest or _digest(source)} {self.stream or 1}")
        with Runner(self.graph, source, passes, self.stretch) as runner:
            runner.run(lambda done: self._notify("sinemod_progress", name=source.name, fraction=done), cache, outlet)
            yield runner

    def _notify(self, hook: str, **arguments: Any) -> None:
        if not self.silent:
            self.registry.notify(hook, **arguments)

    def _finish(self, source: Source, result: Result) -> Result:
        self._notify("sinemod_finished", name=source.name, result=result)
        return result


@contextmanager
def writing_in(folder: Path) -> Iterator[None]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except FileExistsError:
        raise OutputError(f"{folder} is a file, not a folder") from None
    except OSError as error:
        raise OutputError(f"cannot write in {folder}: {error.strerror}") from error


def _digest(source: Source) -> str:
    """Of an array's samples."""
    digest, step = hashlib.sha256(f"{source.rate} {source.channels} {source.format.dtype}".encode()), 1 << 20
    for start in range(0, source.length, step):
        digest.update(np.ascontiguousarray(source.read(start, min(start + step, source.length)).samples).data)
    return digest.hexdigest()


def _holds(path: Path, digest: str) -> bool:
    return path.is_file() and checksum(path) == digest


def _first_paths(targets: list[Target]) -> dict[str, Path]:
    paths: dict[str, Path] = {}
    for target in targets:
        paths.setdefault(target.output, target.path)
    return paths


def _values(runner: Runner, steps: dict[str, str], flat: bool) -> dict[str, Any]:
    """Each name's value in memory, with audio as an array. With `flat`, mono audio is shaped (samples,)."""
    values = {name: runner.joined(step) for name, step in steps.items()}
    sounds = {name: value for name, value in values.items() if isinstance(value, Audio)}
    return values | {name: a.samples[:, 0] if flat and a.channels == 1 else a.samples for name, a in sounds.items()}

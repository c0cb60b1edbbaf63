"""One input through one checked graph."""

import json
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from sinemod.errors import OutputError, RecipeError
from sinemod.host import record
from sinemod.host.drafts import Drafts, draft_targets
from sinemod.host.graph import INPUT, Graph
from sinemod.host.outputs import Place, Target, Writing, check_free, plan_targets
from sinemod.host.registry import Registry
from sinemod.host.result import Result
from sinemod.host.runner import Runner
from sinemod.host.view import RunView
from sinemod.io.partials import partials_source
from sinemod.io.source import Source, check_readable, file_source
from sinemod.model.audio import Audio


@dataclass(frozen=True)
class Job:
    """A graph and how to run it, for any number of inputs."""

    graph: Graph
    registry: Registry
    jobs: int | None = None
    segment_s: float | None = None
    force: bool = False
    writing: Writing = field(default_factory=Writing)

    def open(self, path: Path, scratch: Path | None = None) -> AbstractContextManager[Source]:
        return file_source(path, scratch) if self.graph.input is Audio else nullcontext(partials_source(path))

    def to_memory(self, source: Source, *, flat: bool) -> Result:
        """Run and return the values. With `flat`, mono audio is shaped (samples,)."""
        with self._running(source, scratch=None) as runner:
            values = _values(
                runner, {name: out.step for name, out in self.graph.outputs.items()} | self.graph.kept, flat
            )
        return self._finish(source, Result(values, source.rate, runner.findings(), tuple(source.warnings())))

    def file_to_files(self, path: Path, place: Place) -> Result:
        """Run, unless the record shows that this was done before. Files that went missing since are made again."""
        check_readable(path)
        begun = record.begin_record(path, self.graph, self.registry.files, asdict(self.writing))
        # Scratch goes beside the outputs, because the system's temporary folder is often small, or is memory.
        with _writing_in(place.folder), self.open(path, place.folder) as source:
            return self._to_files(source, place, begun, [path, *self.graph.files], flat=True)

    def array_to_files(self, source: Source, place: Place, *, flat: bool) -> Result:
        with _writing_in(place.folder):
            return self._to_files(source, place, None, self.graph.files, flat=flat)

    def _to_files(
        self, source: Source, place: Place, begun: record.Record | None, inputs: list[Path], *, flat: bool
    ) -> Result:
        targets = plan_targets(self.graph, self.registry, place, source.format, self.writing)
        record_path, earlier = self._record_of(place, begun)
        report_path = place.beside(self.graph.name, "html")
        paths = [target.path for target in targets] + [report_path] * self.writing.report
        check_free([*paths, record_path], inputs, force=True)
        done = {p: digest for p in paths if (digest := earlier.get("outputs", {}).get(p.name)) and _holds(p, digest)}
        missing = [path for path in paths if path not in done]
        check_free(missing, inputs, force=self.force)
        if not missing and not self.graph.kept:
            return Result(_first_paths(targets), source.rate, earlier.get("findings", {}))

        with self._running(source, place.folder) as runner, Drafts() as drafts:
            written = draft_targets(drafts, targets, self.graph, source, runner, self._threads)
            findings, warnings = runner.findings(), (*source.warnings(), *written)
            if self.writing.report:
                page = self.registry.report(self._view(source, runner, warnings))
                drafts.write(report_path, lambda draft: draft.write_text(page, "utf-8", "replace"))
            if begun:
                outputs = {path.name: done.get(path) or record.checksum(drafts.paths[path]) for path in paths}
                ended = {
                    "versions": record.versions(self.registry.versions),
                    "findings": findings,
                    "warnings": warnings,
                }
                text = json.dumps(begun | ended | {"outputs": outputs}, indent=1) + "\n"
                drafts.write(record_path, lambda draft: draft.write_text(text))
            # The record goes first: a run that is killed after it can be finished without --force.
            drafts.publish([record_path] * bool(begun) + missing)
            values = _first_paths(targets) | _values(runner, self.graph.kept, flat)
        return self._finish(source, Result(values, source.rate, findings, warnings, tuple(missing)))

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

    def _view(self, source: Source, runner: Runner, warnings: tuple[str, ...]) -> RunView:
        steps = {INPUT: INPUT} | {name: output.step for name, output in self.graph.outputs.items()}
        readers = {
            n: runner.reader(s)
            for n, s in steps.items()
            if self.graph.type_of(s) is Audio and not self.graph.is_whole(s)
        }
        return RunView(
            Path(source.name).name,
            self.graph.name,
            source.rate,
            {name: reader.length for name, reader in readers.items()},
            lambda name, start, stop: readers[name].read(start, stop),
            runner.wholes(),
            runner.findings(),
            warnings,
            source.metadata.tags,
        )

    @property
    def _unrecorded(self) -> bool:
        """Whether a stage was given as an object, so that no record can tell if its code has changed."""
        loose = {stage.name for stage in self.registry.loose}
        return any(step.stage.name in loose for step in self.graph.steps.values())

    @property
    def _threads(self) -> int:
        usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return self.jobs or min(usable, 8)  # each thread holds a segment, so the default keeps memory in bounds

    @contextmanager
    def _running(self, source: Source, scratch: Path | None) -> Iterator[Runner]:
        self.registry.notify("sinemod_started", name=source.name)
        with Runner(self.graph, source, jobs=self._threads, segment_s=self.segment_s, scratch=scratch) as runner:
            runner.run(lambda fraction: self.registry.notify("sinemod_progress", name=source.name, fraction=fraction))
            yield runner

    def _finish(self, source: Source, result: Result) -> Result:
        self.registry.notify("sinemod_finished", name=source.name, result=result)
        return result


@contextmanager
def _writing_in(folder: Path) -> Iterator[None]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except FileExistsError:
        raise OutputError(f"{folder} is a file, not a folder") from None
    except OSError as error:
        raise OutputError(f"cannot write in {folder}: {error.strerror}") from error


def _holds(path: Path, digest: str) -> bool:
    return path.is_file() and record.checksum(path) == digest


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

"""One input through one checked graph."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sinemod.errors import OutputError
from sinemod.host.graph import Graph
from sinemod.host.outputs import check_free, names_a_file, plan_targets, write_targets
from sinemod.host.registry import Registry
from sinemod.host.result import Result
from sinemod.host.runner import Runner
from sinemod.io.partials import partials_source
from sinemod.io.source import Source, file_source
from sinemod.model.audio import Audio


@dataclass(frozen=True)
class Job:
    """A graph and how to run it, for any number of inputs."""

    graph: Graph
    registry: Registry
    jobs: int | None = None
    segment_s: float | None = None
    force: bool = False
    protected: tuple[Path, ...] = ()
    """Files that must not be written over, besides the input and those that options name."""

    def open(self, path: Path, scratch: Path | None = None) -> AbstractContextManager[Source]:
        return file_source(path, scratch) if self.graph.input is Audio else nullcontext(partials_source(path))

    def to_memory(self, source: Source, *, flat: bool) -> Result:
        """Run and return the values. With `flat`, mono audio is shaped (samples,)."""
        with self._running(source, scratch=None) as runner:
            values = {name: _joined(runner.pieces(out.step), flat) for name, out in self.graph.outputs.items()}
        return self._finish(source, Result(values, source.rate, runner.findings(), tuple(source.warnings())))

    def file_to_files(self, path: Path, out: Path) -> Result:
        with self._folder(out) as folder, self.open(path, folder) as source:
            return self.to_files(source, out, path)

    def to_files(self, source: Source, out: Path, path: Path | None = None) -> Result:
        targets = plan_targets(self.graph, self.registry, out, path.stem if path else source.name, source.format)
        named = [v for step in self.graph.steps.values() for v in step.options.values() if isinstance(v, Path)]
        check_free(targets, [*self.protected, *named, *([path] if path else [])], force=self.force)
        # Scratch goes beside the outputs, because the system's temporary folder is often small, or is memory.
        with self._folder(out) as folder, self._running(source, folder) as runner:
            warnings = write_targets(targets, runner.pieces, self._threads)
        paths = {target.output: target.path for target in reversed(targets)}
        files = tuple(target.path for target in targets)
        ordered = {name: paths[name] for name in self.graph.outputs if name in paths}
        return self._finish(
            source, Result(ordered, source.rate, runner.findings(), (*source.warnings(), *warnings), files)
        )

    @property
    def _threads(self) -> int:
        usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return self.jobs or min(usable, 8)  # each thread holds a segment, so the default keeps memory in bounds

    @contextmanager
    def _folder(self, out: Path) -> Iterator[Path]:
        folder = out.parent if names_a_file(out, self.registry) else out
        try:
            folder.mkdir(parents=True, exist_ok=True)
            yield folder
        except FileExistsError:
            raise OutputError(f"{folder} is a file, not a folder") from None
        except OSError as error:
            raise OutputError(f"cannot write in {folder}: {error.strerror}") from error

    @contextmanager
    def _running(self, source: Source, scratch: Path | None) -> Iterator[Runner]:
        self.registry.notify("sinemod_started", name=source.name)
        with Runner(self.graph, source, jobs=self._threads, segment_s=self.segment_s, scratch=scratch) as runner:
            runner.run(lambda fraction: self.registry.notify("sinemod_progress", name=source.name, fraction=fraction))
            yield runner

    def _finish(self, source: Source, result: Result) -> Result:
        self.registry.notify("sinemod_finished", name=source.name, result=result)
        return result


def _joined(pieces: Any, flat: bool) -> Any:
    value = type(pieces[0]).join(list(pieces)) if hasattr(pieces[0], "join") else pieces[0]
    if not isinstance(value, Audio):
        return value
    return value.samples[:, 0] if flat and value.channels == 1 else value.samples

"""`-` as standard input or output. Surveys read a recording several times, so both pass through temporary files."""

import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from sinemod.errors import InputError, RecipeError, SinemodError
from sinemod.io.formats import AudioFormat
from sinemod.io.source import probe_format
from sinemod.jobs.batch import Batch, Outcome, plan_batch
from sinemod.jobs.job import Job
from sinemod.jobs.results.outputs import Place, check_writable, plan_targets

PIPE = Path("-")


class Pipes(ExitStack):
    """Files stand in for the pipes. Leaving this as a context removes them."""

    def __init__(self, inputs: Sequence[Path], out: Path) -> None:
        super().__init__()
        self._inputs = inputs
        self._out = out
        self.to_stdout = out == PIPE
        self._spool: Path | None = None
        if (PIPE in inputs or self.to_stdout) and (
            len(inputs) > 1 or (inputs[0] != PIPE and inputs[0].is_dir())
        ):
            raise RecipeError(
                "a pipe takes one recording, so - cannot go with several inputs or with a folder"
            )
        if PIPE in inputs and sys.stdin.isatty():
            raise RecipeError("- reads a recording from a pipe, but standard input is the terminal")
        if self.to_stdout and sys.stdout.isatty():
            raise RecipeError("-o - writes the file to a pipe, but standard output is the terminal")

    def planned(self, job: Job) -> Batch:
        """Plan the batch. A run through a pipe leaves no record, since nothing could be repeated from it."""
        if PIPE not in self._inputs and not self.to_stdout:
            return plan_batch(job, self._inputs, self._out)
        if self.to_stdout and (job.writing.report or job.writing.repairs or job.writing.tracks):
            raise RecipeError(
                "-o - writes one file, so it cannot go with --report, --repairs or --tracks"
            )
        folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        path = self._inputs[0]
        out = self._out
        check_writable(job.graph, job.registry, Place.of(out, "", job.registry), job.writing)
        if path == PIPE:
            path = self._spool = folder / "stdin"
            try:
                with path.open("wb") as file:
                    shutil.copyfileobj(sys.stdin.buffer, file)
            except OSError as error:
                raise InputError(
                    f"cannot keep standard input in {folder.parent}: {error.strerror}"
                ) from None
        if self.to_stdout:
            place = Place(folder, "stdout")
            kind = probe_format(path) or AudioFormat()
            out = plan_targets(job.graph, job.registry, place, kind, job.writing)[0].path
        batch = plan_batch(job, [path], out)
        return replace(
            batch, tasks=[(path, replace(place, recorded=False)) for path, place in batch.tasks]
        )

    def passed_on(self, outcomes: Iterable[Outcome]) -> Iterator[Outcome]:
        """Send the file on, and put `-` in the place of the temporary names."""
        for path, result in outcomes:
            if isinstance(result, SinemodError) and self._spool:
                result.args = (str(result).replace(str(self._spool), "standard input"),)
            elif self.to_stdout and not isinstance(result, Exception):
                with result.files[0].open("rb") as file:
                    shutil.copyfileobj(file, sys.stdout.buffer)
                sys.stdout.buffer.flush()
                result = replace(result, files=(PIPE,))
            yield Path("standard input") if path == self._spool else path, result

"""`-` as standard input or output.

Surveys read a recording several times, so both pipes pass through temporary files.
"""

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
    """The temporary files that stand in for a command's pipes, if it has any.

    They are removed when this is left as a context.
    """

    def __init__(self, inputs: Sequence[Path], out: Path) -> None:
        super().__init__()
        self._inputs = inputs
        self._out = out
        self._from_stdin = PIPE in inputs
        self.to_stdout = out == PIPE
        self.in_use = self._from_stdin or self.to_stdout
        self._stdin_copy: Path | None = None
        if self.in_use and (len(inputs) > 1 or has_folder(inputs)):
            raise RecipeError(
                "a pipe takes one recording, so - cannot go with several inputs or with a folder"
            )
        if self._from_stdin and sys.stdin.isatty():
            raise RecipeError("- reads a recording from a pipe, but standard input is the terminal")
        if self.to_stdout and sys.stdout.isatty():
            raise RecipeError("-o - writes the file to a pipe, but standard output is the terminal")

    def planned(self, job: Job) -> Batch:
        """Plan a job's batch, with files in the place of the pipes.

        A run through a pipe leaves no record, since nothing could be repeated from it.
        """
        if not self.in_use:
            return plan_batch(job, self._inputs, self._out)
        if self.to_stdout and (job.writing.report or job.writing.repairs or job.writing.tracks):
            raise RecipeError(
                "-o - writes one file, so it cannot go with --report, --repairs or --tracks"
            )
        folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        # Checked now, before all of standard input is read.
        check_writable(job.graph, job.registry, Place.of(self._out, "", job.registry), job.writing)
        path = self._copy_stdin(folder) if self._from_stdin else self._inputs[0]
        out = _file_for_stdout(job, path, folder) if self.to_stdout else self._out
        batch = plan_batch(job, [path], out)
        tasks = [(path, replace(place, recorded=False)) for path, place in batch.tasks]
        return replace(batch, tasks=tasks)

    def passed_on(self, outcomes: Iterable[Outcome]) -> Iterator[Outcome]:
        """Send the output file down its pipe, and take the temporary names out of the outcomes."""
        for path, result in outcomes:
            if isinstance(result, SinemodError) and self._stdin_copy:
                result.args = (str(result).replace(str(self._stdin_copy), "standard input"),)
            elif self.to_stdout and not isinstance(result, Exception):
                with result.files[0].open("rb") as file:
                    shutil.copyfileobj(file, sys.stdout.buffer)
                sys.stdout.buffer.flush()
                result = replace(result, files=(PIPE,))
            if path == self._stdin_copy:
                path = Path("standard input")
            yield path, result

    def _copy_stdin(self, folder: Path) -> Path:
        """Copy all of standard input to a file in `folder`, and return the file's path."""
        self._stdin_copy = folder / "stdin"
        try:
            with self._stdin_copy.open("wb") as file:
                shutil.copyfileobj(sys.stdin.buffer, file)
        except OSError as error:
            raise InputError(
                f"cannot keep standard input in {folder.parent}: {error.strerror}"
            ) from None
        return self._stdin_copy


def has_folder(inputs: Iterable[Path]) -> bool:
    """Tell whether any input is a folder. `-` is the pipe, even if a folder has that name."""
    return any(path != PIPE and path.is_dir() for path in inputs)


def _file_for_stdout(job: Job, recording: Path, folder: Path) -> Path:
    """Name a file in `folder` for the job's first output, with the extension of its format."""
    input_format = probe_format(recording) or AudioFormat()
    place = Place(folder, "stdout")
    targets = plan_targets(job.graph, job.registry, place, input_format, job.writing)
    return targets[0].path

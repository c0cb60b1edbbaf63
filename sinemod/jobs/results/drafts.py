"""Writes files under temporary names, so that a final name never holds half of one."""

import glob
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TypeVar

import soundfile

from sinemod.errors import OutputError, PluginError, SinemodError
from sinemod.jobs.results.locks import hidden_name

T = TypeVar("T")

_PROBE_BYTES = 1 << 20  # more than the last block of a full disk has room for


class Drafts(ExitStack):
    """A run's unfinished files. Leaving the context removes all that have not been published."""

    def __init__(self) -> None:
        super().__init__()
        self.paths: dict[Path, Path] = {}
        """The path of each draft, by its final path."""

    def begin(self, path: Path) -> Path:
        """Return the temporary name under which to write a file."""
        check_closed(path)
        prefix = hidden_name(path)
        # A run that was killed has left its drafts behind.
        for stale in path.parent.glob(f"{glob.escape(prefix)}.*.part"):
            stale.unlink(missing_ok=True)
        draft = path.with_name(f"{prefix}.{os.getpid()}.part")
        self.paths[path] = draft
        self.callback(draft.unlink, missing_ok=True)
        return draft

    @contextmanager
    def blaming(self, path: Path) -> Iterator[None]:
        """Turn an exception from writing a file into an error that names the file."""
        try:
            yield
        except SinemodError:
            raise
        # Soundfile asserts on a short write.
        except (OSError, soundfile.LibsndfileError, AssertionError) as error:
            raise OutputError(f"{path}: {_cause(error, self.paths.get(path))}") from error
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise PluginError(f"the writer of {path} failed: {cause}") from error

    def write(self, path: Path, write: Callable[[Path], T]) -> T:
        """Draft a file by calling `write` with the draft's path, and return what that returns."""
        with self.blaming(path):
            return write(self.begin(path))

    def write_text(self, path: Path, text: str) -> None:
        """Draft a text file in UTF-8."""
        with self.blaming(path), self.begin(path).open("wb") as file:
            file.write(text.encode("utf-8", "replace"))
            file.flush()
            os.fsync(file.fileno())  # or a power cut could leave an empty file under the final name

    def publish(self, paths: Sequence[Path]) -> None:
        """Give drafts their final names, in order, once it is known that no old file is open."""
        for path in paths:
            check_closed(path)
        for path in paths:
            self.paths[path].replace(path)


def check_closed(path: Path) -> None:
    """Refuse a file that is open on Windows.

    Windows lets an open file be neither replaced nor renamed. Renaming a file to its own name tests
    for that, and changes nothing.
    """
    try:
        if path.is_file():
            path.rename(path)
    except PermissionError:
        advice = "if a player or another program has it open, close that"
        raise OutputError(f"{path} cannot be replaced; {advice}") from None


@contextmanager
def writing_in(folder: Path) -> Iterator[None]:
    """Make a folder if need be, and turn the system's errors into ones that name the folder."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except FileExistsError:
        raise OutputError(f"{folder} is a file, not a folder") from None
    except OSError as error:
        raise OutputError(f"cannot write in {folder}: {error.strerror}") from error


def _cause(error: Exception, draft: Path | None) -> str:
    """Say why a write failed.

    libsndfile only says "System error", so the system is asked by writing a little more.
    """
    if draft and not isinstance(error, OSError):
        try:
            with draft.open("ab") as file:
                file.write(bytes(_PROBE_BYTES))
        except OSError as system_error:
            error = system_error
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    if isinstance(error, soundfile.LibsndfileError):
        return str(error.error_string)
    return repr(error)

"""Writes files under temporary names, so that a final name never holds half of one."""

import glob
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeVar

import soundfile

from sinemod.errors import OutputError, PluginError, SinemodError
from sinemod.jobs.results.locks import hidden_name

T = TypeVar("T")


class Drafts(ExitStack):
    """This holds a run's unfinished files. Leaving it as a context removes whatever has not been published."""

    def __init__(self) -> None:
        super().__init__()
        self.paths: dict[Path, Path] = {}
        """The draft of each final path."""

    def begin(self, path: Path) -> Path:
        """Return the name under which to write this file."""
        check_closed(path)
        prefix = hidden_name(path)
        # Left by a run that was killed.
        for stale in path.parent.glob(f"{glob.escape(prefix)}.*.part"):
            stale.unlink(missing_ok=True)
        draft = self.paths[path] = path.with_name(f"{prefix}.{os.getpid()}.part")
        self.callback(draft.unlink, missing_ok=True)
        return draft

    @contextmanager
    def blaming(self, path: Path) -> Iterator[None]:
        """Name this file in whatever goes wrong."""
        try:
            yield
        except SinemodError:
            raise
        # Soundfile asserts on a short write.
        except (OSError, soundfile.LibsndfileError, AssertionError) as error:
            raise OutputError(f"{path}: {_cause(error, self.paths.get(path))}") from error
        except Exception as error:
            raise PluginError(
                f"the writer of {path} failed: {type(error).__name__}: {error}"
            ) from error

    def write(self, path: Path, write: Callable[[Path], T]) -> T:
        with self.blaming(path):
            return write(self.begin(path))

    def write_text(self, path: Path, text: str) -> None:
        with self.blaming(path), self.begin(path).open("wb") as file:
            file.write(text.encode("utf-8", "replace"))
            file.flush()
            os.fsync(file.fileno())  # or a power cut could leave an empty file under the final name

    def publish(self, paths: Sequence[Path]) -> None:
        for path in paths:
            check_closed(path)
        for path in paths:
            self.paths[path].replace(path)


def check_closed(path: Path) -> None:
    """Refuse a file that is open on Windows, which then lets it be neither replaced nor renamed, even to itself."""
    try:
        if path.is_file():
            path.rename(path)
    except PermissionError:
        advice = "if a player or another program has it open, close that"
        raise OutputError(f"{path} cannot be replaced; {advice}") from None


@contextmanager
def writing_in(folder: Path) -> Iterator[None]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except FileExistsError:
        raise OutputError(f"{folder} is a file, not a folder") from None
    except OSError as error:
        raise OutputError(f"cannot write in {folder}: {error.strerror}") from error


def _cause(error: Any, draft: Path | None) -> str:
    """Say why a write failed. libsndfile only says "System error", so the system is asked by writing a little more."""
    try:
        if draft and not isinstance(error, OSError):
            with draft.open("ab") as file:
                file.write(bytes(1 << 20))  # more than the last block of a full disk has room for
    except OSError as reason:
        error = reason
    return str(getattr(error, "strerror", None) or getattr(error, "error_string", repr(error)))

"""Keeps two runs from writing the same files at once."""

import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

_NAME_BYTES = 200  # of the 255 that file systems allow


def hidden_name(path: Path) -> str:
    """Name a file that stands beside this one for a while, briefly enough to take a suffix."""
    name = path.name[-_NAME_BYTES:]
    while len(os.fsencode(name)) > _NAME_BYTES:
        name = name[1:]
    return f".{name}"


@contextmanager
def holding(paths: Iterable[Path]) -> Iterator[None]:
    """Wait until no other run holds any of these files. A process that dies frees its locks."""
    # Names that differ in case are one file on many disks.
    locks = {path.with_name(f"{hidden_name(path).lower()}.lock") for path in paths}
    with ExitStack() as stack:
        for lock in sorted(locks):  # in one order, so that no two runs wait for each other
            with suppress(OSError):  # a folder that cannot be written in, or a drive without locks
                # A soft lock would outlive a run that is killed, and block the next one.
                stack.enter_context(FileLock(lock, fallback_to_soft=False))
            # It is removed while it is still held, which filelock notices in those who wait.
            stack.callback(_remove, lock)
        yield


def _remove(lock: Path) -> None:
    with suppress(OSError):  # Windows removes no file that is open, and filelock does it there
        lock.unlink()

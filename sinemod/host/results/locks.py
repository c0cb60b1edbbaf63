"""Keeps two runs from writing the same files at once."""

import os
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_NAME_BYTES = 200  # of the 255 that file systems allow


def hidden_name(path: Path) -> str:
    """Name a file that stands beside this one for a while. The name is short enough to take a suffix."""
    name = path.name[-_NAME_BYTES:]
    while len(os.fsencode(name)) > _NAME_BYTES:
        name = name[1:]
    return f".{name}"


@contextmanager
def holding(paths: Iterable[Path]) -> Iterator[None]:
    """Wait until no other run holds any of these files. The system frees the locks of a process that dies."""
    with ExitStack() as stack:
        # Names that differ in case are one file on many disks, and all runs take their locks in one
        # order.
        for lock in sorted({path.with_name(f"{hidden_name(path).lower()}.lock") for path in paths}):
            # A folder that cannot be written in, or a drive that has no locks.
            with suppress(OSError):
                stack.callback(_release, lock, _acquired(lock))
        yield


def _acquired(lock: Path) -> int:
    while True:
        descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            # Its last holder removes the file, so the one that was waited for may no longer be the
            # lock.
            if _locked(descriptor) and os.path.samestat(os.fstat(descriptor), lock.stat()):
                return descriptor
        except FileNotFoundError:
            pass
        except OSError:
            _release(lock, descriptor)
            raise
        os.close(descriptor)
        time.sleep(0.1)


def _locked(descriptor: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True


def _release(lock: Path, descriptor: int) -> None:
    if sys.platform == "win32":  # which removes no file that is open
        os.close(descriptor)
    with suppress(OSError):
        lock.unlink()
    if sys.platform != "win32":
        os.close(descriptor)

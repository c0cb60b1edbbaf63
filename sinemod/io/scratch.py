"""Keeps values on disk, so that memory does not grow with the recording."""

import bisect
import errno
import io
import mmap
import os
import pickle
import secrets
import tempfile
import threading
import weakref
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

_LOCAL = {"ext2", "ext3", "ext4", "xfs", "btrfs", "f2fs", "zfs", "tmpfs", "overlay"}  # file systems


class _Borrowed(NamedTuple):
    read: Callable[[int, int], Any]
    start: int
    stop: int


class Store(Sequence[Any]):
    """A list of values in a nameless scratch file, which vanishes even if the process is killed.

    Arrays come back read-only: on a local disk as views of the file, so that only the parts in use
    take memory.
    """

    def __init__(self, folder: Path | None) -> None:
        self._file = _nameless(folder)
        self.close = weakref.finalize(self, self._file.close)
        """Frees the file at once; dropping the store does so too."""
        self._entries: list[list[tuple[int, int]] | _Borrowed] = []
        self._stops: list[int] = []
        self._lock = threading.Lock()
        self._mappable = _is_local(os.fstat(self._file.fileno()).st_dev)

    def append(self, value: Any, stop: int = 0) -> None:
        """Add a value. For a piece of a timed value, `stop` is the sample at which it ends, and gives its place."""
        buffers: list[pickle.PickleBuffer] = []
        outline = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
        extents = []
        with self._lock:
            for content in [*(buffer.raw() for buffer in buffers), memoryview(outline)]:
                self._file.write(bytes(-self._file.seek(0, io.SEEK_END) % 64))
                extents.append((self._file.tell(), self._file.write(content)))
            self._file.flush()
        self._enter(extents, stop)

    def borrow(self, read: Callable[[int, int], Any], start: int, stop: int) -> None:
        """Add a piece that is already stored elsewhere, without copying it."""
        self._enter(_Borrowed(read, start, stop), stop)

    def _enter(self, entry: list[tuple[int, int]] | _Borrowed, stop: int) -> None:
        place = bisect.bisect_right(self._stops, stop)
        self._entries.insert(place, entry)
        self._stops.insert(place, stop)

    def __len__(self) -> int:
        return len(self._entries)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        return self._load(self._entries[index], self._mappable)

    def _load(self, entry: list[tuple[int, int]] | _Borrowed, mapped: bool) -> Any:
        if isinstance(entry, _Borrowed):
            return entry.read(entry.start, entry.stop)
        *buffers, outline = (self._view(*extent, mapped) for extent in entry)
        return pickle.loads(outline, buffers=buffers)

    @property
    def length(self) -> int:
        """The length of a timed value, in samples."""
        return self._stops[-1]

    def read(self, start: int, stop: int) -> Any:
        """Return the part of a timed value between two samples."""
        first = min(bisect.bisect_right(self._stops, start), len(self) - 1)
        last = max(bisect.bisect_left(self._stops, stop), first)
        entries = self._entries[first : last + 1]
        if isinstance(lent := entries[0], _Borrowed) and all(
            getattr(e, "read", None) == lent.read for e in entries
        ):
            return lent.read(start, stop)
        # A mapping holds a file descriptor for as long as its array lives, so only a few are made
        # at once.
        pieces = [
            self._load(entry, self._mappable and len(entries) < 8).crop(start, stop)
            for entry in entries
        ]
        return type(pieces[0]).join(pieces)

    def _view(self, offset: int, size: int, mapped: bool) -> memoryview:
        if size < 1 << 20 or not mapped:
            with self._lock:
                self._file.seek(offset)
                if len(content := self._file.read(size)) < size:
                    raise OSError(
                        errno.EIO,
                        "the scratch file has lost some of what was written; is the disk full?",
                    )
            return memoryview(content)
        lead = offset % mmap.ALLOCATIONGRANULARITY
        mapping = mmap.mmap(
            self._file.fileno(), lead + size, offset=offset - lead, access=mmap.ACCESS_READ
        )
        return memoryview(mapping)[lead:]


def _nameless(folder: Path | None) -> IO[bytes]:
    """Open a scratch file. On Windows, `tempfile` would try names for hours in a folder that it may not write in."""
    if not hasattr(os, "O_TEMPORARY"):
        return tempfile.TemporaryFile(dir=folder)
    flags = os.O_RDWR | os.O_CREAT | os.O_EXCL | os.O_TEMPORARY | getattr(os, "O_BINARY", 0)
    return os.fdopen(
        os.open(Path(folder or tempfile.gettempdir(), f".{secrets.token_hex(8)}"), flags, 0o600),
        "w+b",
    )


def _is_local(device: int) -> bool:
    """Tell a local disk. A network or FUSE drive may prove full after a write, and a mapping then kills the process."""
    try:
        mounts = [
            line.split()
            for line in Path("/proc/self/mountinfo").read_text(errors="replace").splitlines()
        ]
        number = f"{os.major(device)}:{os.minor(device)}"
    except (OSError, AttributeError):  # other systems lack one or both
        return False
    return any(mount[2] == number and mount[mount.index("-") + 1] in _LOCAL for mount in mounts)

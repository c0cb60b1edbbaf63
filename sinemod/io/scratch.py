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

_LOCAL_FILE_SYSTEMS = {"ext2", "ext3", "ext4", "xfs", "btrfs", "f2fs", "zfs", "tmpfs", "overlay"}
_ALIGNMENT = 64  # bytes, so that an array that is mapped from the file is aligned for any dtype
_LEAST_MAPPED_BYTES = 1 << 20  # a smaller array is simply read
# A mapping holds a file descriptor for as long as its array lives, so only a few are made at once.
_MOST_MAPPED_PIECES = 7


class _Extent(NamedTuple):
    """A run of bytes in the scratch file."""

    offset: int
    size: int


class _Pickled(NamedTuple):
    """A value in the scratch file: the data of its arrays, and a pickle of all the rest."""

    arrays: list[_Extent]
    outline: _Extent


class _Borrowed(NamedTuple):
    """A piece that is stored elsewhere, and is fetched with `read(start, stop)`."""

    read: Callable[[int, int], Any]
    start: int
    stop: int


class Store(Sequence[Any]):
    """A list of values in a nameless scratch file, which vanishes even if the process is killed.

    The values may be the pieces of one that runs in time, such as `Audio`; `read` then returns any
    stretch of that. Arrays come back read-only: on a local disk as views of the file, so that only
    the parts in use take memory.
    """

    def __init__(self, folder: Path | None) -> None:
        self._file = _open_nameless(folder)
        self.close = weakref.finalize(self, self._file.close)
        """Frees the file at once; dropping the store does so too."""
        self._entries: list[_Pickled | _Borrowed] = []
        self._stops: list[int] = []
        self._lock = threading.Lock()
        self._mappable = _is_local(os.fstat(self._file.fileno()).st_dev)

    def append(self, value: Any, stop: int = 0) -> None:
        """Add a value. Pieces are kept in the order of `stop`, the sample at which each ends."""
        buffers: list[pickle.PickleBuffer] = []
        outline = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
        with self._lock:
            arrays = [self._write(buffer.raw()) for buffer in buffers]
            entry = _Pickled(arrays, self._write(outline))
            self._file.flush()
        self._insert(entry, stop)

    def borrow(self, read: Callable[[int, int], Any], start: int, stop: int) -> None:
        """Add a piece that is already stored elsewhere, without copying it."""
        self._insert(_Borrowed(read, start, stop), stop)

    def __len__(self) -> int:
        return len(self._entries)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self._load(entry, self._mappable) for entry in self._entries[index]]
        return self._load(self._entries[index], self._mappable)

    @property
    def length(self) -> int:
        """The length of all the pieces together, in samples."""
        return self._stops[-1]

    def read(self, start: int, stop: int) -> Any:
        """Return what the pieces hold between two samples, as one value."""
        first = min(bisect.bisect_right(self._stops, start), len(self) - 1)
        last = max(bisect.bisect_left(self._stops, stop), first)
        entries = self._entries[first : last + 1]
        if read_elsewhere := _common_reader(entries):
            return read_elsewhere(start, stop)
        may_map = self._mappable and len(entries) <= _MOST_MAPPED_PIECES
        pieces = [self._load(entry, may_map).crop(start, stop) for entry in entries]
        return type(pieces[0]).join(pieces)

    def _write(self, content: bytes | memoryview) -> _Extent:
        """Write bytes at the end of the file. The caller holds the lock."""
        end = self._file.seek(0, io.SEEK_END)
        self._file.write(bytes(-end % _ALIGNMENT))
        offset = self._file.tell()
        return _Extent(offset, self._file.write(content))

    def _insert(self, entry: _Pickled | _Borrowed, stop: int) -> None:
        index = bisect.bisect_right(self._stops, stop)
        self._entries.insert(index, entry)
        self._stops.insert(index, stop)

    def _load(self, entry: _Pickled | _Borrowed, may_map: bool) -> Any:
        """Return an entry's value, whose large arrays may be mapped from the file."""
        if isinstance(entry, _Borrowed):
            return entry.read(entry.start, entry.stop)
        buffers = [self._view(extent, may_map) for extent in entry.arrays]
        return pickle.loads(self._view(entry.outline, may_map), buffers=buffers)

    def _view(self, extent: _Extent, may_map: bool) -> memoryview:
        """Return some bytes of the file, read-only: as a mapping, or else as a copy."""
        offset, size = extent
        if may_map and size >= _LEAST_MAPPED_BYTES:
            lead = offset % mmap.ALLOCATIONGRANULARITY  # a mapping must start at a multiple of that
            mapping = mmap.mmap(
                self._file.fileno(), lead + size, offset=offset - lead, access=mmap.ACCESS_READ
            )
            return memoryview(mapping)[lead:]
        with self._lock:
            self._file.seek(offset)
            content = self._file.read(size)
        if len(content) < size:
            message = "the scratch file has lost some of what was written; is the disk full?"
            raise OSError(errno.EIO, message)
        return memoryview(content)


def _common_reader(entries: Sequence[_Pickled | _Borrowed]) -> Callable[[int, int], Any] | None:
    """Return the function from which all of these entries are borrowed, if there is one."""
    readers = [entry.read if isinstance(entry, _Borrowed) else None for entry in entries]
    return readers[0] if all(reader == readers[0] for reader in readers) else None


def _open_nameless(folder: Path | None) -> IO[bytes]:
    """Open a scratch file, which the system deletes when it is closed."""
    if not hasattr(os, "O_TEMPORARY"):
        return tempfile.TemporaryFile(dir=folder)
    # On Windows, `tempfile` would try names for hours in a folder that it may not write in.
    path = Path(folder or tempfile.gettempdir(), f".{secrets.token_hex(8)}")
    flags = os.O_RDWR | os.O_CREAT | os.O_EXCL | os.O_TEMPORARY | getattr(os, "O_BINARY", 0)
    return os.fdopen(os.open(path, flags, 0o600), "w+b")


def _is_local(device: int) -> bool:
    """Tell whether a device is a local disk, whose files are safe to map.

    A network or FUSE drive may prove full after a write, and a mapping then kills the process.
    """
    try:
        mounts = Path("/proc/self/mountinfo").read_text(errors="replace").splitlines()
        device_number = f"{os.major(device)}:{os.minor(device)}"
    except (OSError, AttributeError):  # other systems than Linux lack one or both
        return False
    for mount in mounts:
        # The third field is the device's number, and the file system follows a lone dash.
        fields = mount.split()
        if fields[2] == device_number and fields[fields.index("-") + 1] in _LOCAL_FILE_SYSTEMS:
            return True
    return False

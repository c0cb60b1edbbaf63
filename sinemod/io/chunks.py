"""The chunks of WAV, W64, AIFF and CAF files, and the metadata blocks of FLAC.

Each of these files is a series of named chunks, and they differ only in how a chunk's header is
laid out. A file's "family" is one of these five names; RF64 and BW64 count as WAV. All positions
and sizes here are in bytes.
"""

import io
import shutil
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, Literal, NamedTuple

Chunk = tuple[bytes, bytes]
"""A name and its content. A FLAC block's name is its type, as one byte."""
SOUND = (b"data", b"SSND")
"""The names of the chunks that hold the samples."""
NAME_BYTES = 4
"""The length of a chunk's name."""
COUNT_BYTES = 4
"""The length of most fields that hold a size or a count."""
SSND_HEADER = struct.Struct(">II")
"""What stands before AIFF's samples: an offset to them, and a block size."""

_FORM_TYPE = slice(8, 12)  # in the first bytes of a WAV or an AIFF
_AIFF_FRAMES_AT = 2  # in the COMM chunk
_DS64_SIZE_BYTES = 8  # RF64's ds64 chunk holds the size of the file and then that of the sound
_UNKNOWN_SIZE = 2**32 - 1
_UNKNOWN_CAF_SIZE = 2**64 - 1
# The sizes that SoX, arecord and GStreamer state when they write to a pipe.
_PLACEHOLDER_SIZES = {
    b"data": range(0x7FFF_0000, 0x8000_0001),
    b"SSND": range(0x7EFF_F000, 0x7F00_1000),
}
_LAST_BLOCK = 0x80  # the flag in the type of FLAC's last metadata block
_GUID_TAIL = bytes.fromhex("f3acd3118cd100c04f8edb8a")  # makes a WAV chunk's name a W64 chunk's
_TRAILERS = (b"ID3", b"TAG", b"APETAGEX")  # the tags that taggers put after any kind of file
_TRAILER_BYTES = 1 + max(map(len, _TRAILERS))  # with a pad byte before the tag
_LATE_WAV_CHUNKS = {b"LIST", b"id3 ", b"cue ", b"bext", b"iXML", b"cart", b"smpl"}
_LATE_AIFF_CHUNKS = {b"ID3 ", b"MARK", b"ANNO", b"NAME", b"COMM"}
_LATE_CHUNKS = _LATE_WAV_CHUNKS | _LATE_AIFF_CHUNKS  # the chunks that often follow the sound
_SEARCH_BYTES = 1 << 20  # searched at a time
_MOST_CHUNKS = 100_000  # so that a damaged file cannot keep a run busy
# Fewer bytes than this after the sound may be anything, and as sound would only add a click.
_LEAST_OVERRUN = 1024


class Extent(NamedTuple):
    """Where a chunk's content lies in its file."""

    name: bytes
    start: int
    size: int
    stated_size: int
    """The size that the file states, which for the sound may be too small."""

    @property
    def end(self) -> int:
        return self.start + self.size


class _Layout(NamedTuple):
    """How a family of files lays its chunks out."""

    first_chunk_at: int
    name_bytes: int
    size_bytes: int
    byte_order: Literal["little", "big"]
    alignment: int

    @property
    def header_bytes(self) -> int:
        return self.name_bytes + self.size_bytes

    def padding(self, size: int) -> int:
        """Return the number of pad bytes that bring a size up to the alignment."""
        return -size % self.alignment


_LAYOUTS = {
    "WAV": _Layout(12, 4, 4, "little", 2),
    "W64": _Layout(40, 16, 8, "little", 8),
    "AIFF": _Layout(12, 4, 4, "big", 2),
    "CAF": _Layout(8, 4, 8, "big", 1),
    "FLAC": _Layout(4, 1, 3, "big", 1),
}


def family(file: BinaryIO) -> str | None:
    """Name a file's family by its first bytes, or return None if it is of none of the five."""
    file.seek(0)
    head = file.read(_FORM_TYPE.stop)
    name = head[:NAME_BYTES]
    form = head[_FORM_TYPE]
    if name in (b"RIFF", b"RF64", b"BW64") and form == b"WAVE":
        return "WAV"
    if name == b"FORM" and form.startswith(b"AIF"):
        return "AIFF"
    return {b"fLaC": "FLAC", b"riff": "W64", b"caff": "CAF"}.get(name)


def extents(file: BinaryIO) -> Iterator[Extent]:
    """Find where each chunk's content lies. The last may reach past the end of a cut-off file.

    Two common faults are made good: a pad byte that is missing, and a size of the sound that was
    not kept up to date.
    """
    if file_family := family(file):
        yield from _Walker(file, file_family).extents()


class _Walker:
    """Walks the chunks of an open file, whose headers may be wrong."""

    def __init__(self, file: BinaryIO, family: str) -> None:
        self._file = file
        self._family = family
        self._layout = _LAYOUTS[family]
        self._file_size = file.seek(0, io.SEEK_END)

    def extents(self) -> Iterator[Extent]:
        """Yield each chunk's extent, in the file's order."""
        ds64_sound_size = None
        at = self._layout.first_chunk_at
        for _ in range(_MOST_CHUNKS):
            extent = self._extent_at(at)
            if extent is None:
                return
            if extent.name == b"ds64":
                sizes = self._file.read(2 * _DS64_SIZE_BYTES)
                ds64_sound_size = int.from_bytes(sizes[_DS64_SIZE_BYTES:], "little")
            elif extent.name in SOUND:
                extent = self._true_sound_extent(extent, ds64_sound_size)
            yield extent
            if self._is_last_flac_block(at):
                return
            padded_end = extent.end + self._layout.padding(extent.size)
            at = self._next_chunk_at(extent.end) or padded_end

    def _extent_at(self, at: int) -> Extent | None:
        """Read the chunk header that begins here, or return None if there is no sensible one."""
        layout = self._layout
        if at + layout.header_bytes > self._file_size:
            return None
        self._file.seek(at)
        name = self._file.read(layout.name_bytes)
        size = int.from_bytes(self._file.read(layout.size_bytes), layout.byte_order)
        if self._family == "FLAC":
            name = bytes([name[0] & ~_LAST_BLOCK])
        elif self._family == "W64":
            name = name.removesuffix(_GUID_TAIL)
            size -= layout.header_bytes
        is_printable = name.isascii() and name.decode().isprintable()
        if size < 0 or (len(name) == NAME_BYTES and not is_printable):
            return None
        return Extent(name, at + layout.header_bytes, size, size)

    def _is_last_flac_block(self, at: int) -> bool:
        if self._family != "FLAC":
            return False
        self._file.seek(at)
        return bool(self._file.read(1)[0] & _LAST_BLOCK)

    def _next_chunk_at(self, end: int) -> int | None:
        """Find the chunk after one that ends here, with or without padding between them.

        A chunk counts only if it is whole, or has a usual name.
        """
        for at in (end + self._layout.padding(end), end):
            extent = self._extent_at(at)
            if extent is None:
                continue
            if extent.end <= self._file_size or extent.name in (*SOUND, *_LATE_CHUNKS):
                return at
        return None

    def _true_sound_extent(self, sound: Extent, ds64_size: int | None) -> Extent:
        """Correct the sound's extent, whose size may be unknown, a placeholder or too small."""
        start = sound.start
        unknown = _UNKNOWN_CAF_SIZE if self._family == "CAF" else _UNKNOWN_SIZE
        is_unknown = sound.name == b"data" and sound.size == unknown  # in RF64, or in a stream
        may_be_placeholder = sound.size in _PLACEHOLDER_SIZES[sound.name]
        if is_unknown and ds64_size is not None:
            stated_size = ds64_size
        elif is_unknown or (may_be_placeholder and self._next_chunk_at(sound.end) is None):
            stated_size = self._late_chunks_at(start) - start
        else:
            stated_size = sound.size

        size = stated_size
        if self._next_chunk_at(start + stated_size) is None:
            size = max(stated_size, self._end_of_sound(start + stated_size) - start)
        return Extent(sound.name, start, size, stated_size)

    def _end_of_sound(self, stated_end: int) -> int:
        """Find where sound that overruns its stated end stops: at the last chunks, or at the end.

        Neither a tag nor a run of zeros, which is only reserved room, counts as sound.
        """
        if self._file_size - stated_end < _LEAST_OVERRUN:
            return stated_end
        self._file.seek(stated_end)
        if self._file.read(_TRAILER_BYTES).lstrip(b"\0").startswith(_TRAILERS):
            return stated_end
        self._file.seek(stated_end)
        while block := self._file.read(_SEARCH_BYTES):
            if block.strip(b"\0"):
                return self._late_chunks_at(stated_end)
        return stated_end

    def _late_chunks_at(self, earliest: int) -> int:
        """Find where the chunks that end the file begin, or else return the file's size."""
        tail_at = max(earliest, self._file_size - _SEARCH_BYTES)
        self._file.seek(tail_at)
        tail = self._file.read()
        candidates = [tail_at + tail.rfind(name) for name in _LATE_CHUNKS if name in tail]
        return min(filter(self._leads_to_the_end, candidates), default=self._file_size)

    def _leads_to_the_end(self, at: int | None) -> bool:
        """Tell whether an unbroken chain of chunks runs from here to the end of the file."""
        while at:
            extent = self._extent_at(at)
            if extent is None:
                break
            if 0 <= self._file_size - extent.end < self._layout.alignment:
                return True
            at = self._next_chunk_at(extent.end)
        return False


def is_list(chunk: Chunk, list_type: bytes) -> bool:
    """Tell whether a chunk is a WAV's LIST of this type: INFO for tags, or adtl for labels."""
    name, content = chunk
    return name == b"LIST" and content.startswith(list_type)


def subchunks(content: bytes) -> Iterator[tuple[bytes, int, int]]:
    """Yield the name of each chunk in a WAV's LIST, with the start and the end of its content."""
    at = NAME_BYTES  # after the list's type
    while at + _LAYOUTS["WAV"].header_bytes <= len(content):
        size_at = at + NAME_BYTES
        start = size_at + COUNT_BYTES
        size = int.from_bytes(content[size_at:start], "little")
        yield content[at:size_at], start, min(start + size, len(content))
        at = start + size
        if not content[at : at + 1].isupper():  # the pad byte may be missing
            at += size % 2


def packed(chunk: Chunk, family: str) -> bytes:
    """Return a chunk as a file of this family stores it: its name, size, content and padding."""
    name, content = chunk
    layout = _LAYOUTS[family]
    size = len(content)
    if family == "W64":  # only W64 counts a chunk's header in its size
        size += layout.header_bytes
    name_field = (name + _GUID_TAIL)[: layout.name_bytes]
    size_field = size.to_bytes(layout.size_bytes, layout.byte_order)
    return name_field + size_field + content + bytes(layout.padding(len(content)))


def add_chunks(path: Path, chunks: Sequence[Chunk]) -> None:
    """Add chunks to a finished file: at its end, or in FLAC before its audio."""
    with path.open("r+b") as file:
        file_family = family(file)
        if file_family and file_family != "FLAC":
            _append_chunks(file, file_family, chunks)
            return
    _insert_flac_blocks(path, chunks)


def _append_chunks(file: BinaryIO, family: str, chunks: Sequence[Chunk]) -> None:
    """Write chunks at the end of a WAV, W64, AIFF or CAF file."""
    sound = next(extent for extent in extents(file) if extent.name in SOUND)
    if family == "CAF":  # libsndfile pads the sound, which CAF does not allow for
        file.truncate(sound.end)
    end = file.seek(0, io.SEEK_END)
    file.write(bytes(_LAYOUTS[family].padding(end)))
    file.writelines(packed(chunk, family) for chunk in chunks)
    if family != "CAF":
        _write_file_size(file, family, file.tell())


def _write_file_size(file: BinaryIO, family: str, file_size: int) -> None:
    """Write the size of the outer chunk, which is the whole file. RF64 has it in its ds64 chunk."""
    layout = _LAYOUTS[family]
    ds64 = next((extent for extent in extents(file) if extent.name == b"ds64"), None)
    size = file_size if family == "W64" else file_size - layout.header_bytes
    size_bytes = _DS64_SIZE_BYTES if ds64 else layout.size_bytes
    file.seek(ds64.start if ds64 and family != "W64" else layout.name_bytes)
    file.write(size.to_bytes(size_bytes, layout.byte_order))


def _insert_flac_blocks(path: Path, new_blocks: Sequence[Chunk]) -> None:
    """Copy a FLAC file with new blocks before its audio. They replace any of the same types."""
    original = path.replace(path.with_suffix(".bare.part"))
    try:
        with original.open("rb") as source, path.open("wb") as target:
            new_types = {name for name, _ in new_blocks}
            blocks = []
            for extent in list(extents(source)):
                source.seek(extent.start)
                content = source.read(extent.size)  # the last read ends where the audio begins
                if extent.name not in new_types:
                    blocks.append((extent.name, content))
            blocks += new_blocks
            last_type, last_content = blocks[-1]
            blocks[-1] = (bytes([last_type[0] | _LAST_BLOCK]), last_content)

            target.write(b"fLaC")
            target.writelines(packed(block, "FLAC") for block in blocks)
            shutil.copyfileobj(source, target)
    finally:
        original.unlink()


def set_aiff_length(path: Path, frames: int, sound_bytes: int) -> None:
    """Correct the length that an AIFF file states.

    libsndfile counts the byte that pads sound of an odd size, which can add a sample.
    """
    with path.open("r+b") as file:
        starts = {extent.name: extent.start for extent in extents(file)}
        file.seek(starts[b"COMM"] + _AIFF_FRAMES_AT)
        file.write(struct.pack(">I", frames))
        file.seek(starts[b"SSND"] - COUNT_BYTES)
        file.write(struct.pack(">I", SSND_HEADER.size + sound_bytes))

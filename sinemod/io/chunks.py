"""The chunks of WAV, W64, AIFF and CAF files, and the metadata blocks of FLAC."""

import io
import shutil
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, Literal, NamedTuple

Chunk = tuple[bytes, bytes]
"""A name and its content. A FLAC block's name is its type, as one byte."""
SOUND = (b"data", b"SSND")
NAME_BYTES = COUNT_BYTES = 4
"""Of a chunk's name, and of most sizes and counts."""
SSND_HEADER = struct.Struct(">II")
"""Before AIFF's samples: an offset to them, and a block size."""
_FORM_TYPE = slice(8, 12)  # in the first bytes of a WAV or an AIFF
_AIFF_FRAMES_AT = 2  # in its COMM chunk
_WIDE_BYTES = 8  # of a size in RF64's ds64 chunk, which holds the file's and then the sound's
_UNKNOWN_SIZE = 2**32 - 1
_UNKNOWN_CAF_SIZE = 2**64 - 1
# The sizes that SoX, arecord and GStreamer state when they write to a pipe.
_STAND_INS = {b"data": range(0x7FFF_0000, 0x8000_0001), b"SSND": range(0x7EFF_F000, 0x7F00_1000)}
_LAST_BLOCK = 0x80  # the flag in the type of FLAC's last metadata block
_GUID_TAIL = bytes.fromhex("f3acd3118cd100c04f8edb8a")  # makes a WAV chunk's name a W64 chunk's
_TRAILERS = (b"ID3", b"TAG", b"APETAGEX")  # which taggers put after any file
_TRAILER_BYTES = 1 + max(map(len, _TRAILERS))  # with a pad byte before it
# Usual after a WAV's sound.
_LATE_CHUNKS = {b"LIST", b"id3 ", b"cue ", b"bext", b"iXML", b"cart", b"smpl"}
_LATE_CHUNKS |= {b"ID3 ", b"MARK", b"ANNO", b"NAME", b"COMM"}  # and after an AIFF's
_BLOCK = 1 << 20  # bytes that are searched at a time


class Extent(NamedTuple):
    name: bytes
    start: int
    size: int
    stated: int
    """The size in the file, which for the sound may be too small."""


class _Layout(NamedTuple):
    first: int
    """The byte at which the first chunk begins."""
    name_bytes: int
    size_bytes: int
    order: Literal["little", "big"]
    alignment: int

    @property
    def header(self) -> int:
        return self.name_bytes + self.size_bytes


_LAYOUTS = {
    "WAV": _Layout(12, 4, 4, "little", 2),
    "W64": _Layout(40, 16, 8, "little", 8),
    "AIFF": _Layout(12, 4, 4, "big", 2),
    "CAF": _Layout(8, 4, 8, "big", 1),
    "FLAC": _Layout(4, 1, 3, "big", 1),
}


def family(file: BinaryIO) -> str | None:
    """Name the file's container, as `_LAYOUTS` does, by its first bytes."""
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
    """Find where each chunk's content lies. The last may reach past the end of a file that is cut off.

    Two common faults are made good: a pad byte that is missing, and a size of the sound that was
    not kept up.
    """
    if not (kind := family(file)):
        return
    layout = _LAYOUTS[kind]
    length = file.seek(0, io.SEEK_END)
    wide_size = None
    at = layout.first
    for _ in range(100_000):  # so that a damaged file cannot keep a run busy
        if not (extent := _extent_at(file, kind, at, length)):
            return
        name, start, size, _ = extent
        if name == b"ds64":
            wide_size = int.from_bytes(file.read(2 * _WIDE_BYTES)[_WIDE_BYTES:], "little")
        # RF64, or a stream.
        if name == b"data" and size == (_UNKNOWN_CAF_SIZE if kind == "CAF" else _UNKNOWN_SIZE):
            size = (
                _late_chunks_at(file, kind, start, length) - start
                if wide_size is None
                else wide_size
            )
        elif (
            name in SOUND
            and size in _STAND_INS[name]
            and _next_at(file, kind, start + size, length) is None
        ):
            size = _late_chunks_at(file, kind, start, length) - start
        stated = size
        if name in SOUND and _next_at(file, kind, start + size, length) is None:
            size = max(size, _end_of_sound(file, kind, start + size, length) - start)
        yield Extent(name, start, size, stated)
        if kind == "FLAC" and file.seek(at) and file.read(1)[0] & _LAST_BLOCK:
            return
        at = _next_at(file, kind, start + size, length) or start + size + -size % layout.alignment


def _extent_at(file: BinaryIO, kind: str, at: int, length: int) -> Extent | None:
    layout = _LAYOUTS[kind]
    if at + layout.header > length:
        return None
    file.seek(at)
    name = file.read(layout.name_bytes)
    size = int.from_bytes(file.read(layout.size_bytes), layout.order)
    if kind == "FLAC":
        name = bytes([name[0] & ~_LAST_BLOCK])
    elif kind == "W64":
        name = name.removesuffix(_GUID_TAIL)
        size = size - layout.header
    if size < 0 or (
        len(name) == NAME_BYTES and not (name.isascii() and name.decode().isprintable())
    ):
        return None
    return Extent(name, at + layout.header, size, size)


def _next_at(file: BinaryIO, kind: str, end: int, length: int) -> int | None:
    """Find where a chunk that is whole, or has a usual name, follows one that ends here."""
    for at in (end + -end % _LAYOUTS[kind].alignment, end):
        extent = _extent_at(file, kind, at, length)
        if extent and (
            extent.start + extent.size <= length or extent.name in (*SOUND, *_LATE_CHUNKS)
        ):
            return at
    return None


def _end_of_sound(file: BinaryIO, kind: str, stated: int, length: int) -> int:
    """Find the end of sound that overruns its stated one: at the last chunks, or the file's. Zeros are only room."""
    if length - stated < 1024:  # so few bytes may be anything, and would only add a click
        return stated
    file.seek(stated)
    if file.read(_TRAILER_BYTES).lstrip(b"\0").startswith(_TRAILERS):
        return stated
    file.seek(stated)
    if not any(block.strip(b"\0") for block in iter(lambda: file.read(_BLOCK), b"")):
        return stated
    return _late_chunks_at(file, kind, stated, length)


def _late_chunks_at(file: BinaryIO, kind: str, earliest: int, length: int) -> int:
    """Find where the chunks begin with which the file ends, or its length."""
    file.seek(first := max(earliest, length - _BLOCK))
    tail = file.read()
    places = (first + tail.rfind(name) for name in _LATE_CHUNKS if name in tail)
    return min((at for at in places if _leads_to_the_end(file, kind, at, length)), default=length)


def _leads_to_the_end(file: BinaryIO, kind: str, at: int | None, length: int) -> bool:
    while at and (extent := _extent_at(file, kind, at, length)):
        if 0 <= length - (end := extent.start + extent.size) < _LAYOUTS[kind].alignment:
            return True
        at = _next_at(file, kind, end, length)
    return False


def add_chunks(path: Path, chunks: Sequence[Chunk]) -> None:
    """Add chunks to a finished file."""
    with path.open("r+b") as file:
        if (kind := family(file)) and kind != "FLAC":
            sound = next(extent for extent in extents(file) if extent.name in SOUND)
            if kind == "CAF":  # libsndfile pads its sound, which CAF does not allow for
                file.truncate(sound.start + sound.size)
            file.write(bytes(-file.seek(0, io.SEEK_END) % _LAYOUTS[kind].alignment))
            file.writelines(packed(chunk, kind) for chunk in chunks)
            if kind != "CAF":
                _state_length(file, kind, file.tell())
            return
    _insert_blocks(path, chunks)


def _state_length(file: BinaryIO, kind: str, length: int) -> None:
    """Write the size of the whole file, which is one chunk. Only W64 counts a chunk's header in its size."""
    layout = _LAYOUTS[kind]
    wide = next((extent for extent in extents(file) if extent.name == b"ds64"), None)
    size = length if kind == "W64" else length - layout.header
    file.seek(wide.start if wide and kind != "W64" else layout.name_bytes)
    file.write(size.to_bytes(_WIDE_BYTES if wide else layout.size_bytes, layout.order))


def set_aiff_length(path: Path, frames: int, size: int) -> None:
    """Correct the length: libsndfile counts the byte that pads sound of an odd size, which can add a sample."""
    with path.open("r+b") as file:
        starts = {extent.name: extent.start for extent in extents(file)}
        frames_at = starts[b"COMM"] + _AIFF_FRAMES_AT
        size_at = starts[b"SSND"] - COUNT_BYTES
        for at, value in ((frames_at, frames), (size_at, SSND_HEADER.size + size)):
            file.seek(at)
            file.write(struct.pack(">I", value))


def packed(chunk: Chunk, kind: str) -> bytes:
    (name, content) = chunk
    layout = _LAYOUTS[kind]
    size = (len(content) + (layout.header if kind == "W64" else 0)).to_bytes(
        layout.size_bytes, layout.order
    )
    return (
        (name + _GUID_TAIL)[: layout.name_bytes]
        + size
        + content
        + bytes(-len(content) % layout.alignment)
    )


def is_list(chunk: Chunk, kind: bytes) -> bool:
    """Tell whether it is a WAV's LIST of this kind: INFO for tags, or adtl for the labels of markers."""
    return chunk[0] == b"LIST" and chunk[1].startswith(kind)


def subchunks(content: bytes) -> Iterator[tuple[bytes, int, int]]:
    """Yield the name, start and end of each chunk in a WAV's LIST."""
    at = NAME_BYTES
    while (start := at + _LAYOUTS["WAV"].header) <= len(content):
        size = int.from_bytes(content[at + NAME_BYTES : start], "little")
        yield content[at : at + NAME_BYTES], start, min(start + size, len(content))
        at = start + size
        if not content[at : at + 1].isupper():  # the pad byte may be missing
            at += size % 2


def _insert_blocks(path: Path, blocks: Sequence[Chunk]) -> None:
    """Copy a FLAC file with these blocks before its audio. They replace any of their types."""
    bare = path.replace(path.with_suffix(".bare.part"))
    try:
        with bare.open("rb") as source, path.open("wb") as target:
            kept = []
            for extent in list(extents(source)):
                source.seek(extent.start)
                kept.append((extent.name, source.read(extent.size)))
            *others, (last, content) = [
                block for block in kept if block[0] not in dict(blocks)
            ] + list(blocks)
            target.write(b"fLaC")
            target.writelines(
                packed(block, "FLAC")
                for block in [*others, (bytes([last[0] | _LAST_BLOCK]), content)]
            )
            shutil.copyfileobj(source, target)
    finally:
        bare.unlink()

"""The chunks of WAV and AIFF files, and the metadata blocks of FLAC."""

import shutil
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

Chunk = tuple[bytes, bytes]
"""A name and its content. A FLAC block's name is its type, as one byte."""
_UNKNOWN_SIZE = 0xFFFFFFFF


class Extent(NamedTuple):
    name: bytes
    start: int
    size: int


def family(file: BinaryIO) -> str | None:
    """WAV, AIFF or FLAC, by the file's first bytes."""
    file.seek(0)
    head = file.read(12)
    if head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:] == b"WAVE":
        return "WAV"
    return "AIFF" if head[:4] + head[8:11] == b"FORMAIF" else "FLAC" if head[:4] == b"fLaC" else None


def extents(file: BinaryIO) -> Iterator[Extent]:
    """Where each chunk says that its content lies. The last may reach past the end of a file that is cut off."""
    kind, wide_size = family(file), None
    at, header = (4, 4) if kind == "FLAC" else (12, 8)
    while kind and file.seek(at) and len(head := file.read(header)) == header:
        if kind == "FLAC":
            name, size = bytes([head[0] & 0x7F]), int.from_bytes(head[1:])
        else:
            name, size = head[:4], int.from_bytes(head[4:], "little" if kind == "WAV" else "big")
            if not (name.isascii() and name.decode().isprintable()):
                return
            if name == b"ds64":
                wide_size = int.from_bytes(file.read(16)[8:], "little")
            if name == b"data" and size == _UNKNOWN_SIZE:  # RF64, or a stream whose length was never written
                size = file.seek(0, 2) - at - header if wide_size is None else wide_size
        yield Extent(name, at + header, size)
        if kind == "FLAC" and head[0] & 0x80:
            return
        at += header + size + (size % 2 if kind != "FLAC" else 0)


def add_chunks(path: Path, chunks: Sequence[Chunk]) -> None:
    """Add chunks to a finished file."""
    with path.open("r+b") as file:
        kind = family(file)
        if kind != "FLAC":
            order = "<" if kind == "WAV" else ">"
            file.write(bytes(file.seek(0, 2) % 2))
            file.writelines(packed(chunk, order) for chunk in chunks)
            size = file.tell() - 8
            wide = next((extent for extent in extents(file) if extent.name == b"ds64"), None)
            file.seek(wide.start if wide else 4)
            file.write(struct.pack(order + ("Q" if wide else "I"), size))
            return
    _insert_blocks(path, chunks)


def set_aiff_length(path: Path, frames: int, size: int) -> None:
    """libsndfile counts the byte that pads sound of an odd size as sound, which can add a sample."""
    with path.open("r+b") as file:
        starts = {extent.name: extent.start for extent in extents(file)}
        for at, value in ((starts[b"COMM"] + 2, frames), (starts[b"SSND"] - 4, size + 8)):
            file.seek(at)
            file.write(struct.pack(">I", value))


def packed(chunk: Chunk, order: str) -> bytes:
    name, content = chunk
    return name + struct.pack(order + "I", len(content)) + content + bytes(len(content) % 2)


def _insert_blocks(path: Path, blocks: Sequence[Chunk]) -> None:
    """FLAC's metadata comes before its audio, so the file is copied. The blocks replace any of their types."""
    bare = path.replace(path.with_suffix(".bare.part"))
    try:
        with bare.open("rb") as source, path.open("wb") as target:
            kept = []
            for extent in list(extents(source)):
                source.seek(extent.start)
                kept.append((extent.name, source.read(extent.size)))
            every = [block for block in kept if block[0] not in dict(blocks)] + list(blocks)
            target.write(b"fLaC")
            for number, (name, content) in enumerate(every, 1):
                target.write(bytes([name[0] | 0x80 * (number == len(every))]) + len(content).to_bytes(3) + content)
            shutil.copyfileobj(source, target)
    finally:
        bare.unlink()

"""Markers in WAV and AIFF chunks: moving them, and carrying them from one format to the other."""

import struct
from collections.abc import Callable, Iterator, Sequence

from sinemod.io.chunks import Chunk, packed

Marker = tuple[int, bytes]
"""A sample, and its label."""
Move = Callable[[int], int]
_LATEST = 2**32 - 1


def read_markers(chunks: Sequence[Chunk]) -> list[Marker]:
    markers = []
    labels: dict[bytes, bytes] = {}
    for name, content in chunks:
        if name == b"LIST" and content[:4] == b"adtl":
            notes = ((kind, content[at:stop]) for kind, at, stop in _notes(content))
            labels |= {note[:4]: note[4:].rstrip(b"\0") for kind, note in notes if kind == b"labl"}
    for name, content in chunks:
        if name == b"cue ":
            for at in range(4, len(content) - 23, 24):
                markers.append(
                    (int.from_bytes(content[at + 20 : at + 24], "little"), labels.get(content[at : at + 4], b""))
                )
        if name == b"MARK":
            markers += [(int.from_bytes(content[at : at + 4]), label) for at, label in _marks(content)]
    return markers


def marker_chunks(markers: Sequence[Marker], family: str) -> list[Chunk]:
    if family == "AIFF":
        names = [bytes([len(label[:255])]) + label[:255] for _, label in markers[:32_000]]
        marks = (
            struct.pack(">HI", i, m[0]) + name + bytes(len(name) % 2)
            for i, (m, name) in enumerate(zip(markers, names, strict=False), 1)
        )
        return [(b"MARK", struct.pack(">H", len(names)) + b"".join(marks))]
    cues = (struct.pack("<II4sIII", i, sample, b"data", 0, 0, sample) for i, (sample, _) in enumerate(markers, 1))
    labels = (packed((b"labl", struct.pack("<I", i) + label + b"\0"), "<") for i, (_, label) in enumerate(markers, 1))
    return [(b"cue ", struct.pack("<I", len(markers)) + b"".join(cues)), (b"LIST", b"adtl" + b"".join(labels))]


def moved(chunks: Sequence[Chunk], move: Move) -> list[Chunk]:
    """The chunks with every cue point, region, loop and mark at its new place, and all else as it was."""
    cues = dict(chunks).get(b"cue ", b"")
    starts = {
        cues[at : at + 4]: int.from_bytes(cues[at + 20 : at + 24], "little") for at in range(4, len(cues) - 23, 24)
    }
    result = []
    for name, original in chunks:
        content, layout = bytearray(original), ">I" if name == b"MARK" else "<I"
        for at in _positions(name, original):
            struct.pack_into(layout, content, at, min(move(struct.unpack_from(layout, content, at)[0]), _LATEST))
        for kind, at, stop in _notes(original) if name == b"LIST" and original[:4] == b"adtl" else ():
            if kind == b"ltxt" and stop - at >= 8:
                start, length = starts.get(original[at : at + 4], 0), struct.unpack_from("<I", content, at + 4)[0]
                struct.pack_into("<I", content, at + 4, min(move(start + length) - move(start), _LATEST))
        result.append((name, bytes(content)))
    return result


def _positions(name: bytes, content: bytes) -> list[int]:
    """Where in a chunk the sample numbers stand."""
    if name == b"MARK":
        return [at for at, _ in _marks(content)]
    if name == b"cue ":
        return [at + field for at in range(4, len(content) - 23, 24) for field in (4, 20)]
    if name == b"smpl":
        loops = range(36, len(content) - 23, 24)[: int.from_bytes(content[28:32], "little")]
        return [at + field for at in loops for field in (8, 12)]
    return []


def _marks(content: bytes) -> Iterator[tuple[int, bytes]]:
    at = 2
    while at + 7 <= len(content):
        length = content[at + 6]
        yield at + 2, content[at + 7 : at + 7 + length]
        at += 7 + length + (length + 1) % 2


def _notes(content: bytes) -> Iterator[tuple[bytes, int, int]]:
    at = 4
    while at + 8 <= len(content):
        size = int.from_bytes(content[at + 4 : at + 8], "little")
        yield content[at : at + 4], at + 8, min(at + 8 + size, len(content))
        at += 8 + size + size % 2

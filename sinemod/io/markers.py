"""Markers in WAV and AIFF chunks: moving them, and carrying them from one format to the other."""

import struct
from collections.abc import Callable, Iterator, Sequence

from sinemod.io.chunks import Chunk, packed, subchunks

Marker = tuple[int, bytes]
"""A sample, and its label."""
Move = Callable[[int], int]
FAMILIES = ("WAV", "AIFF")
"""Between which markers are carried."""
_LATEST = 2**32 - 1
_WIDE_ENTRY, _WIDE_LABEL = 320, slice(28, 284)  # of RF64's marker chunk: flags, a sample, two offsets, the label
_TIMERS = range(684, 748, 8)  # of a cart chunk: a usage and a sample each


def read_markers(chunks: Sequence[Chunk]) -> list[Marker]:
    markers = []
    labels: dict[bytes, bytes] = {}
    for name, content in chunks:
        if name == b"LIST" and content[:4] == b"adtl":
            notes = ((kind, content[at:stop]) for kind, at, stop in subchunks(content))
            labels |= {note[:4]: note[4:].rstrip(b"\0") for kind, note in notes if kind == b"labl"}
    for name, content in chunks:
        if name == b"cue ":
            for at in range(4, len(content) - 23, 24):
                markers.append(
                    (int.from_bytes(content[at + 20 : at + 24], "little"), labels.get(content[at : at + 4], b""))
                )
        if name == b"MARK":
            markers += [(int.from_bytes(content[at : at + 4]), label) for at, label in _marks(content)]
        if name == b"r64m":
            for entry in (content[at - 4 :][:_WIDE_ENTRY] for at in _positions(name, content)):
                markers.append(
                    (min(int.from_bytes(entry[4:12], "little"), _LATEST), entry[_WIDE_LABEL].partition(b"\0")[0])
                )
    return markers


def has_more_than_labels(chunk: Chunk) -> bool:
    name, content = chunk
    return (name, content[:4]) == (b"LIST", b"adtl") and any(kind != b"labl" for kind, _, _ in subchunks(content))


def marker_chunks(markers: Sequence[Marker], family: str) -> list[Chunk]:
    if not markers or family not in FAMILIES:
        return []
    if family == "AIFF":
        texts = (t if len(t) < 256 else t[:255].decode(errors="ignore").encode() for _, t in markers[:32_000])
        names = [bytes([len(text)]) + text for text in texts]
        marks = (
            struct.pack(">HI", i, m[0]) + name + bytes(len(name) % 2)
            for i, (m, name) in enumerate(zip(markers, names, strict=False), 1)
        )
        return [(b"MARK", struct.pack(">H", len(names)) + b"".join(marks))]
    cues = (struct.pack("<II4sIII", i, sample, b"data", 0, 0, sample) for i, (sample, _) in enumerate(markers, 1))
    labels = (packed((b"labl", struct.pack("<I", i) + label + b"\0"), "WAV") for i, (_, label) in enumerate(markers, 1))
    return [(b"cue ", struct.pack("<I", len(markers)) + b"".join(cues)), (b"LIST", b"adtl" + b"".join(labels))]


def moved(chunks: Sequence[Chunk], move: Move) -> list[Chunk]:
    """The chunks with every cue point, region, loop and mark at its new place, and all else as it was."""
    cues = dict(chunks).get(b"cue ", b"")
    starts = {
        cues[at : at + 4]: int.from_bytes(cues[at + 20 : at + 24], "little") for at in range(4, len(cues) - 23, 24)
    }
    result = []
    for name, original in chunks:
        content, layout = bytearray(original), {b"MARK": ">I", b"r64m": "<Q"}.get(name, "<I")
        for at in _positions(name, original):
            latest = 2**62 if name == b"r64m" else _LATEST
            struct.pack_into(
                layout, content, at, min(move(min(struct.unpack_from(layout, content, at)[0], latest)), latest)
            )
        for kind, at, stop in subchunks(original) if name == b"LIST" and original[:4] == b"adtl" else ():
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
    if name == b"r64m":
        return [at + 4 for at in range(0, len(content) - _WIDE_ENTRY + 1, _WIDE_ENTRY) if content[at] & 1]
    if name == b"cart" and len(content) >= _TIMERS.stop:
        return [at + 4 for at in _TIMERS if any(content[at : at + 4]) and content[at + 4 : at + 8] != b"\xff" * 4]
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

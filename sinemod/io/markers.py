"""Markers in WAV and AIFF chunks: moving them, and carrying them from one format to the other."""

import struct
from collections.abc import Callable, Iterator, Sequence

from sinemod.io.chunks import COUNT_BYTES, Chunk, is_list, packed, subchunks

Marker = tuple[int, bytes]
"""A sample, and its label."""
Move = Callable[[int], int]
FAMILIES = ("WAV", "AIFF")
"""Between which markers are carried."""
# The last samples that a field of 32 bits, and one of 64, may name.
_LATEST = 2**32 - 1
_LATEST_WIDE = 2**62
_ID_BYTES = 4  # by which a label or a region names its cue point

# WAV's cue chunk is a count and then these: an id, a place in the playlist, the sound's chunk, two
# offsets, a sample.
_CUE = struct.Struct("<4sI4sIII")
_CUE_PLACE_AT = 4
_CUE_SAMPLE_AT = 20
_REGION = struct.Struct("<4sI")  # how an ltxt chunk begins: a cue point's id, and a length
# AIFF's MARK chunk is a count and then these: an id, a sample and a label's length, each followed
# by that label.
_MARK_COUNT = struct.Struct(">H")
_MARK = struct.Struct(">HIB")
_MARK_SAMPLE_AT = 2
# Their ids are signed 16-bit numbers, and a label's length is one byte.
_MOST_MARKS = 32_000
_LONGEST_LABEL = 255
# RF64's r64m chunk: flags, a sample, two offsets, a label, and a reference to a longer one.
_WIDE = struct.Struct("<IQ16x256s36x")
_WIDE_SAMPLE_AT = 4
_VALID = 1
# The timers of a cart chunk: a usage and a sample.
_TIMER = struct.Struct("<II")
_TIMER_SAMPLE_AT = 4
_TIMERS = range(684, 748, _TIMER.size)
# A sampler's smpl chunk: where its number of loops stands, where they begin, and the two ends in
# each.
_LOOP_COUNT = slice(28, 32)
_LOOPS_AT = 36
_LOOP_BYTES = 24
_LOOP_ENDS_AT = (8, 12)


def read_markers(chunks: Sequence[Chunk]) -> list[Marker]:
    markers: list[Marker] = []
    labels: dict[bytes, bytes] = {}
    for _, content in (chunk for chunk in chunks if is_list(chunk, b"adtl")):
        texts = (content[at:stop] for kind, at, stop in subchunks(content) if kind == b"labl")
        labels |= {text[:_ID_BYTES]: text[_ID_BYTES:].rstrip(b"\0") for text in texts}
    for name, content in chunks:
        if name == b"cue ":
            markers += [(sample, labels.get(key, b"")) for key, sample in _cues(content)]
        if name == b"MARK":
            markers += [marker for _, marker in _marks(content)]
        if name == b"r64m":
            entries = (
                _WIDE.unpack_from(content, at - _WIDE_SAMPLE_AT) for at in _positions(name, content)
            )
            markers += [
                (min(sample, _LATEST), label.partition(b"\0")[0]) for _, sample, label in entries
            ]
    return markers


def has_more_than_labels(chunk: Chunk) -> bool:
    return is_list(chunk, b"adtl") and any(kind != b"labl" for kind, _, _ in subchunks(chunk[1]))


def marker_chunks(markers: Sequence[Marker], family: str) -> list[Chunk]:
    if not markers or family not in FAMILIES:
        return []
    if family == "AIFF":
        marks = [_mark(number, *marker) for number, marker in enumerate(markers[:_MOST_MARKS], 1)]
        return [(b"MARK", _MARK_COUNT.pack(len(marks)) + b"".join(marks))]
    cues = [len(markers).to_bytes(COUNT_BYTES, "little")]
    labels = [b"adtl"]
    for number, (sample, label) in enumerate(markers, 1):
        key = number.to_bytes(_ID_BYTES, "little")
        cues.append(_CUE.pack(key, sample, b"data", 0, 0, sample))
        labels.append(packed((b"labl", key + label + b"\0"), "WAV"))
    return [(b"cue ", b"".join(cues)), (b"LIST", b"".join(labels))]


def moved(chunks: Sequence[Chunk], move: Move) -> list[Chunk]:
    """Return the chunks with every cue point, region, loop and mark at its new place, and all else as it was."""
    starts = dict(_cues(dict(chunks).get(b"cue ", b"")))
    result = []
    for name, original in chunks:
        content = bytearray(original)
        layout, latest = {b"MARK": (">I", _LATEST), b"r64m": ("<Q", _LATEST_WIDE)}.get(
            name, ("<I", _LATEST)
        )
        for at in _positions(name, original):
            (sample,) = struct.unpack_from(layout, content, at)
            struct.pack_into(layout, content, at, min(move(min(sample, latest)), latest))
        if is_list((name, original), b"adtl"):
            for kind, at, stop in subchunks(original):
                if kind == b"ltxt" and stop - at >= _REGION.size:
                    key, length = _REGION.unpack_from(original, at)
                    start = starts.get(key, 0)
                    _REGION.pack_into(
                        content, at, key, min(move(start + length) - move(start), _LATEST)
                    )
        result.append((name, bytes(content)))
    return result


def _positions(name: bytes, content: bytes) -> list[int]:
    """Find where in a chunk the sample numbers stand."""
    if name == b"MARK":
        return [at + _MARK_SAMPLE_AT for at, _ in _marks(content)]
    if name == b"cue ":
        cues = _entries(content, COUNT_BYTES, _CUE.size)
        return [at + field for at in cues for field in (_CUE_PLACE_AT, _CUE_SAMPLE_AT)]
    if name == b"r64m":
        return [
            at + _WIDE_SAMPLE_AT for at in _entries(content, 0, _WIDE.size) if content[at] & _VALID
        ]
    if name == b"cart" and len(content) >= _TIMERS.stop:
        timers = ((at, *_TIMER.unpack_from(content, at)) for at in _TIMERS)
        # Those set.
        return [
            at + _TIMER_SAMPLE_AT for at, usage, sample in timers if usage and sample != _LATEST
        ]
    if name == b"smpl":
        loops = _entries(content, _LOOPS_AT, _LOOP_BYTES)[
            : int.from_bytes(content[_LOOP_COUNT], "little")
        ]
        return [at + field for at in loops for field in _LOOP_ENDS_AT]
    return []


def _entries(content: bytes, first: int, size: int) -> range:
    """Return where each whole entry of a table begins."""
    return range(first, len(content) - size + 1, size)


def _cues(content: bytes) -> Iterator[tuple[bytes, int]]:
    """Yield the id and the sample of each cue point."""
    for at in _entries(content, COUNT_BYTES, _CUE.size):
        key, *_, sample = _CUE.unpack_from(content, at)
        yield key, sample


def _marks(content: bytes) -> Iterator[tuple[int, Marker]]:
    """Yield each of AIFF's markers, after the byte at which it begins. That is always even."""
    at = _MARK_COUNT.size
    while (label_at := at + _MARK.size) <= len(content):
        _, sample, length = _MARK.unpack_from(content, at)
        yield at, (sample, content[label_at : label_at + length])
        at = label_at + length + (label_at + length) % 2


def _mark(number: int, sample: int, label: bytes) -> bytes:
    if len(label) > _LONGEST_LABEL:
        label = label[:_LONGEST_LABEL].decode(errors="ignore").encode()
    mark = _MARK.pack(number, sample, len(label)) + label
    return mark + bytes(len(mark) % 2)

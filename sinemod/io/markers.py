"""Markers in WAV and AIFF chunks: moving them, and carrying them from one format to the other."""

import struct
from collections.abc import Callable, Iterator, Mapping, Sequence

from sinemod.io.chunks import COUNT_BYTES, Chunk, is_list, packed, subchunks

Marker = tuple[int, bytes]
"""A sample, and its label."""
Move = Callable[[int], int]
"""Maps a sample of the input to its place in the output."""
FAMILIES = ("WAV", "AIFF")
"""The families of files between which markers are carried."""

# The last sample that a field of 32 bits may name, and the last for one of 64.
_LAST_SAMPLE = 2**32 - 1
_LAST_WIDE_SAMPLE = 2**62
_ID_BYTES = 4  # of the id by which a label or a region names its cue point

# WAV's cue chunk is a count and then the cue points. Each has an id, a place in the playlist, the
# name of the sound's chunk, two offsets and a sample.
_CUE = struct.Struct("<4sI4sIII")
_CUE_PLACE_AT = 4
_CUE_SAMPLE_AT = 20
_REGION = struct.Struct("<4sI")  # how an ltxt chunk begins: a cue point's id, and a length

# AIFF's MARK chunk is a count and then the marks. Each has an id, a sample, the length of its
# label, and that label.
_MARK_COUNT = struct.Struct(">H")
_MARK = struct.Struct(">HIB")
_MARK_SAMPLE_AT = 2
_MOST_MARKS = 32_000  # their ids are signed 16-bit numbers
_LONGEST_LABEL = 255  # its length is one byte

# An entry of RF64's r64m chunk: flags, a sample, two offsets, a label, and a reference to a longer
# label.
_WIDE_MARKER = struct.Struct("<IQ16x256s36x")
_WIDE_SAMPLE_AT = 4
_VALID_FLAG = 1

# A timer of a cart chunk: a usage and a sample.
_TIMER = struct.Struct("<II")
_TIMER_SAMPLE_AT = 4
_TIMERS_AT = range(684, 748, _TIMER.size)

# A sampler's smpl chunk has a table of loops, each with a first and a last sample.
_LOOP_COUNT = slice(28, 32)
_LOOPS_AT = 36
_LOOP_BYTES = 24
_LOOP_START_AT = 8
_LOOP_END_AT = 12


def read_markers(chunks: Sequence[Chunk]) -> list[Marker]:
    """Return the cue points of a WAV, the markers of an RF64, or the marks of an AIFF."""
    labels = _cue_labels(chunks)
    markers: list[Marker] = []
    for name, content in chunks:
        if name == b"cue ":
            markers += [(sample, labels.get(cue_id, b"")) for cue_id, sample in _cues(content)]
        elif name == b"MARK":
            markers += [marker for _, marker in _marks(content)]
        elif name == b"r64m":
            for at in _valid_wide_markers(content):
                _, sample, label = _WIDE_MARKER.unpack_from(content, at)
                markers.append((min(sample, _LAST_SAMPLE), label.partition(b"\0")[0]))
    return markers


def has_more_than_labels(chunk: Chunk) -> bool:
    """Tell whether a chunk holds regions or notes, which only a WAV can keep."""
    if not is_list(chunk, b"adtl"):
        return False
    _, content = chunk
    return any(name != b"labl" for name, _, _ in subchunks(content))


def marker_chunks(markers: Sequence[Marker], family: str) -> list[Chunk]:
    """Make the chunks that hold markers in a WAV or an AIFF. Other families get none."""
    if not markers or family not in FAMILIES:
        return []
    if family == "AIFF":
        numbered = enumerate(markers[:_MOST_MARKS], 1)
        marks = [_packed_mark(number, sample, label) for number, (sample, label) in numbered]
        return [(b"MARK", _MARK_COUNT.pack(len(marks)) + b"".join(marks))]
    cues = [len(markers).to_bytes(COUNT_BYTES, "little")]
    labels = [b"adtl"]
    for number, (sample, label) in enumerate(markers, 1):
        cue_id = number.to_bytes(_ID_BYTES, "little")
        cues.append(_CUE.pack(cue_id, sample, b"data", 0, 0, sample))
        labels.append(packed((b"labl", cue_id + label + b"\0"), "WAV"))
    return [(b"cue ", b"".join(cues)), (b"LIST", b"".join(labels))]


def moved(chunks: Sequence[Chunk], move: Move) -> list[Chunk]:
    """Move every cue point, region, loop and mark in the chunks, and leave all else unchanged."""
    cue_samples = dict(_cues(dict(chunks).get(b"cue ", b"")))
    result = []
    for name, content in chunks:
        if is_list((name, content), b"adtl"):
            result.append((name, _with_regions_moved(content, cue_samples, move)))
        else:
            result.append((name, _with_samples_moved(name, content, move)))
    return result


def _with_samples_moved(name: bytes, content: bytes, move: Move) -> bytes:
    """Move each sample that a chunk names, as far as its field allows."""
    if name == b"r64m":
        field_format = "<Q"
        last_sample = _LAST_WIDE_SAMPLE
    else:
        field_format = ">I" if name == b"MARK" else "<I"
        last_sample = _LAST_SAMPLE
    result = bytearray(content)
    for at in _sample_fields(name, content):
        (sample,) = struct.unpack_from(field_format, content, at)
        new_sample = move(min(sample, last_sample))
        struct.pack_into(field_format, result, at, min(new_sample, last_sample))
    return bytes(result)


def _with_regions_moved(content: bytes, cue_samples: Mapping[bytes, int], move: Move) -> bytes:
    """Give each region in an adtl list its new length. Its start is a cue point, found by id."""
    result = bytearray(content)
    for name, at, stop in subchunks(content):
        if name == b"ltxt" and stop - at >= _REGION.size:
            cue_id, length = _REGION.unpack_from(content, at)
            start = cue_samples.get(cue_id, 0)
            new_length = move(start + length) - move(start)
            _REGION.pack_into(result, at, cue_id, min(new_length, _LAST_SAMPLE))
    return bytes(result)


def _sample_fields(name: bytes, content: bytes) -> Iterator[int]:
    """Yield the byte offset of each field in a chunk that names a sample."""
    if name == b"MARK":
        for at, _ in _marks(content):
            yield at + _MARK_SAMPLE_AT
    elif name == b"cue ":
        for at in _entries(content, COUNT_BYTES, _CUE.size):
            yield at + _CUE_PLACE_AT
            yield at + _CUE_SAMPLE_AT
    elif name == b"r64m":
        for at in _valid_wide_markers(content):
            yield at + _WIDE_SAMPLE_AT
    elif name == b"cart" and len(content) >= _TIMERS_AT.stop:
        for at in _TIMERS_AT:
            usage, sample = _TIMER.unpack_from(content, at)
            if usage and sample != _LAST_SAMPLE:  # or else the timer is not set
                yield at + _TIMER_SAMPLE_AT
    elif name == b"smpl":
        loop_count = int.from_bytes(content[_LOOP_COUNT], "little")
        for at in _entries(content, _LOOPS_AT, _LOOP_BYTES)[:loop_count]:
            yield at + _LOOP_START_AT
            yield at + _LOOP_END_AT


def _entries(content: bytes, first_at: int, entry_bytes: int) -> range:
    """Return the byte offset of each whole entry of a table."""
    return range(first_at, len(content) - entry_bytes + 1, entry_bytes)


def _valid_wide_markers(content: bytes) -> list[int]:
    """Return the byte offset of each entry of an r64m chunk that is in use."""
    return [at for at in _entries(content, 0, _WIDE_MARKER.size) if content[at] & _VALID_FLAG]


def _cues(content: bytes) -> Iterator[tuple[bytes, int]]:
    """Yield the id and the sample of each cue point in a cue chunk."""
    for at in _entries(content, COUNT_BYTES, _CUE.size):
        cue_id, *_, sample = _CUE.unpack_from(content, at)
        yield cue_id, sample


def _cue_labels(chunks: Sequence[Chunk]) -> dict[bytes, bytes]:
    """Return the labels of a WAV's cue points, by id."""
    labels = {}
    for name, content in chunks:
        if not is_list((name, content), b"adtl"):
            continue
        for entry_name, start, stop in subchunks(content):
            if entry_name == b"labl":
                entry = content[start:stop]
                labels[entry[:_ID_BYTES]] = entry[_ID_BYTES:].rstrip(b"\0")
    return labels


def _marks(content: bytes) -> Iterator[tuple[int, Marker]]:
    """Yield the byte offset and the marker of each entry in AIFF's MARK chunk."""
    at = _MARK_COUNT.size
    while at + _MARK.size <= len(content):
        _, sample, label_bytes = _MARK.unpack_from(content, at)
        label_at = at + _MARK.size
        end = label_at + label_bytes
        yield at, (sample, content[label_at:end])
        at = end + end % 2  # each entry begins at an even byte


def _packed_mark(number: int, sample: int, label: bytes) -> bytes:
    """Make an entry of AIFF's MARK chunk. A long label is cut between two characters."""
    if len(label) > _LONGEST_LABEL:
        label = label[:_LONGEST_LABEL].decode(errors="ignore").encode()
    mark = _MARK.pack(number, sample, len(label)) + label
    return mark + bytes(len(mark) % 2)

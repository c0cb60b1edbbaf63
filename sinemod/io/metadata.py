"""What a file says besides its samples. In the same container all of it is kept; in another, what translates."""

import struct
from dataclasses import dataclass, field, replace
from pathlib import Path

from sinemod.io import chunks, markers
from sinemod.io.chunks import Chunk

TAGS = ("title", "artist", "album", "date", "genre", "tracknumber", "comment", "copyright")
"""The text tags that libsndfile carries between containers."""

# Chunks that describe the samples or pad the file, and so belong to the writer.
_STRUCTURE = {b"fmt ", b"data", b"ds64", b"fact", b"PEAK", b"JUNK", b"junk", b"PAD ", b"FLLR", b"levl", b"MD5 "}
_STRUCTURE |= {b"COMM", b"SSND", b"FVER", b"\x00", b"\x01", b"\x03"}
_TRANSLATED = {b"LIST", b"NAME", b"AUTH", b"(c) ", b"ANNO", b"\x04"}
_PLACES = {b"cue ", b"plst", b"smpl", b"MARK", b"INST", b"\x05"}  # which point into the whole recording
_TIME_REFERENCE = slice(338, 346)  # in a bext chunk, in samples since midnight
_LARGEST = 64 << 20
_BEXT_FIXED = 602  # bytes before the coding history
_MASK_AT = 20  # in an extensible format chunk


@dataclass(frozen=True)
class Metadata:
    family: str | None = None
    chunks: tuple[Chunk, ...] = ()
    tags: dict[str, str] = field(default_factory=dict)
    channel_mask: int | None = None
    """Which loudspeakers the channels are for, as WAV numbers them."""

    def moved(self, move: markers.Move) -> "Metadata":
        return replace(self, chunks=tuple(markers.moved(self.chunks, move)))

    def cropped(self, start: int, stop: int) -> "Metadata":
        """For a stretch: the markers in it, and a broadcast WAV's time reference moved to its start."""

        def later(bext: bytes) -> bytes:
            reference = int.from_bytes(bext[_TIME_REFERENCE], "little") + start
            return (
                bext[: _TIME_REFERENCE.start] + (reference % 2**64).to_bytes(8, "little") + bext[_TIME_REFERENCE.stop :]
            )

        marks = [(at - start, label) for at, label in markers.read_markers(self.chunks) if start <= at < stop]
        kept = [
            (name, later(content) if name == b"bext" and len(content) >= _TIME_REFERENCE.stop else content)
            for name, content in self.chunks
            if name not in _PLACES and (name, content[:4]) != (b"LIST", b"adtl")
        ]
        return replace(self, chunks=(*kept, *(markers.marker_chunks(marks, self.family or "") if marks else ())))

    def with_history(self, line: str) -> "Metadata":
        """Add a line to the coding history of a broadcast WAV."""

        def extended(content: bytes) -> bytes:
            history = content[_BEXT_FIXED:].rstrip(b"\0\r\n")
            lines = [*([history] if history else []), line.encode("ascii", "replace"), b""]
            return content[:_BEXT_FIXED].ljust(_BEXT_FIXED, b"\0") + b"\r\n".join(lines)

        return replace(self, chunks=tuple((name, extended(c) if name == b"bext" else c) for name, c in self.chunks))

    def lost_in(self, family: str) -> list[str]:
        """The names of the chunks that a file of another family cannot hold."""
        carried = _TRANSLATED | ({b"cue ", b"MARK"} if family in ("WAV", "AIFF") else set())
        names = {name for name, _ in self.chunks if name not in carried and family != self.family}
        return sorted(name.decode().strip() if len(name) > 1 else f"block {name[0]}" for name in names)

    def add_to(self, path: Path, family: str) -> None:
        """Finish a file that libsndfile has written, with the tags if the family is another."""
        added = list(self.chunks) if family == self.family else []
        if not added and family in ("WAV", "AIFF") and (marks := markers.read_markers(self.chunks)):
            added = markers.marker_chunks(marks, family)
        if added:
            chunks.add_chunks(path, added)
        if self.channel_mask is not None and family == "WAV":
            with path.open("r+b") as file:
                layout = next(extent for extent in chunks.extents(file) if extent.name == b"fmt ")
                if layout.size >= 40:
                    file.seek(layout.start + _MASK_AT)
                    file.write(struct.pack("<I", self.channel_mask))


def read_metadata(path: Path) -> tuple[Metadata, list[str]]:
    """The metadata of a WAV, AIFF or FLAC file, less the tags, and warnings about it."""
    kept, mask, notes, length = [], None, [], path.stat().st_size
    with path.open("rb") as file:
        for name, start, size in list(chunks.extents(file)):
            file.seek(start)
            if name in (b"data", b"SSND"):
                missing = start + size - length
                notes += [f"the file is cut off: {missing} bytes of sound are missing; the rest was used"] * (
                    missing > 1
                )
            elif name == b"fmt " and (content := file.read(40))[:2] == b"\xfe\xff":
                mask = int.from_bytes(content[_MASK_AT : _MASK_AT + 4], "little")
            elif name not in _STRUCTURE and size <= min(_LARGEST, length - start):
                kept.append((name, file.read(size)))
            elif name not in _STRUCTURE:
                notes.append(f"the metadata chunk {name!r} is cut off or too large, and was left out")
        return Metadata(chunks.family(file), tuple(kept), channel_mask=mask), notes

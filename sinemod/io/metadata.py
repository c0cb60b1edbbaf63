"""What a file says besides its samples. In the same container all of it is kept; in another, what translates."""

import struct
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from sinemod.errors import InputError
from sinemod.io import chunks, id3, markers, outdated, tags
from sinemod.io.chunks import Chunk

# Chunks that describe the samples or pad the file, and so belong to the writer.
_STRUCTURE = {
    b"fmt ",
    b"data",
    b"ds64",
    b"fact",
    b"PEAK",
    b"JUNK",
    b"junk",
    b"PAD ",
    b"FLLR",
    b"levl",
    b"MD5 ",
}
_STRUCTURE |= {
    b"COMM",
    b"SSND",
    b"FVER",
    b"\x00",
    b"\x01",
    b"\x03",
    b"desc",
    b"free",
    b"pakt",
    b"kuki",
    b"peak",
}
_MARKERS = {b"cue ", b"MARK", b"r64m"}
# Which point into the whole recording.
_PLACES = _MARKERS | {b"plst", b"smpl", b"INST", b"\x05", b"mark", b"regn"}
LAYOUTS = (b"chan", b"CHAN")
"""The chunks in which CAF and AIFF name their channels."""
_FLAC_PICTURE = b"\x06"
_ID3_PICTURE = b"APIC"
_TIME_REFERENCE = slice(338, 346)  # in a bext chunk, in samples since midnight
_LARGEST = 64 << 20  # of all chunks together
# Bytes: a program that cannot go back writes its header again at the end.
_LONGEST_BARE_HEADER = 1024
JOINING = (
    "Only the first could be read, so give them as files of their own, "
    "or join them in an audio editor"
)
_BEXT_FIXED = 602  # bytes before the coding history
# In an extensible format chunk; the second without its tag.
_MASK = slice(20, 24)
_SUBFORMAT = slice(26, 40)
_EXTENSIBLE = b"\xfe\xff"  # that chunk's tag
_AMBISONIC = bytes.fromhex("00002107d3118644c8c1ca000000")
_BY_BITMAP = 1 << 16  # Core Audio's layout tag for a mask like WAV's


@dataclass(frozen=True)
class Metadata:
    family: str | None = None
    chunks: tuple[Chunk, ...] = ()
    tags: dict[str, str] = field(default_factory=dict)
    channel_mask: int | None = None
    """Which loudspeakers the channels are for, as WAV numbers them."""
    order: tuple[int, ...] = ()
    """The channels in the mask's order, if the file has another."""
    ambisonic: bool = False

    def moved(self, move: markers.Move) -> "Metadata":
        return replace(self, chunks=tuple(markers.moved(self.chunks, move)))

    def with_tags(self, changes: Mapping[str, str]) -> "Metadata":
        """Change some of the tags. An empty text removes one."""
        if not changes:
            return self
        own = {name: text for name, text in {**self.tags, **changes}.items() if text}
        retagged = tags.retagged(self.chunks, own, self.family) if self.family else ()
        return replace(self, chunks=tuple(retagged), tags=own)

    def for_listening(self) -> "Metadata":
        """Keep only what describes the music: its tags, cover and markers, and the layout of the channels."""
        own = {name: text for name, text in self.tags.items() if name in tags.OF_THE_MUSIC}
        kept = []
        for name, content in self.chunks:
            if name in tags.ID3_CHUNKS:
                kept.append(
                    (
                        name,
                        id3.tag_of(
                            frame for frame in id3.frames(content) or () if frame[0] == _ID3_PICTURE
                        ),
                    )
                )
            elif name in (*_MARKERS, *LAYOUTS, _FLAC_PICTURE, tags.COMMENTS) or chunks.is_list(
                (name, content), b"adtl"
            ):
                kept.append((name, content))
        return replace(
            self,
            chunks=tuple(tags.retagged(kept, own, self.family) if self.family else ()),
            tags=own,
        )

    def for_a_track(self) -> "Metadata":
        return self.with_tags({name: "" for name in self.tags if tags.is_of_the_whole(name)})

    def names(self) -> set[str]:
        """Name the tags, and the chunks that hold anything else."""
        others = (
            name
            for name, content in self.chunks
            if not tags.only_tags(name, content) and name not in tags.ID3_CHUNKS
        )
        return {*self.tags, *map(_shown, others)}

    def backwards(self, length: int) -> "Metadata":
        """Adapt it to the sound played from its end. Regions and loops become points, or go."""
        return self.cropped(0, length).moved(lambda at: max(length - 1 - at, 0))

    def of_other_sound(self) -> "Metadata":
        """Leave out what only holds for the file's own samples."""
        return replace(
            self,
            chunks=tuple(outdated.current_chunks(self.chunks)),
            tags=outdated.current_tags(self.tags),
        )

    def for_channels(self, channels: int, own: int) -> "Metadata":
        """Adapt it to a sound with so many channels. The layout holds only for the file's `own` number."""
        if channels == own:
            return self
        kept = tuple(chunk for chunk in self.chunks if chunk[0] not in LAYOUTS)
        return Metadata(
            None if self.family == "FLAC" and self.channel_mask else self.family, kept, self.tags
        )

    def cropped(self, start: int, stop: int) -> "Metadata":
        """Keep the markers in a stretch, and move a broadcast WAV's time reference to its start."""

        def later(bext: bytes) -> bytes:
            reference = (int.from_bytes(bext[_TIME_REFERENCE], "little") + start) % 2**64
            return (
                bext[: _TIME_REFERENCE.start]
                + reference.to_bytes(8, "little")
                + bext[_TIME_REFERENCE.stop :]
            )

        marks = [
            (at - start, label)
            for at, label in markers.read_markers(self.chunks)
            if start <= at < stop
        ]
        kept = [
            (
                name,
                later(content)
                if name == b"bext" and len(content) >= _TIME_REFERENCE.stop
                else content,
            )
            for name, content in markers.moved(
                self.chunks, lambda at: min(max(at, start), stop) - start
            )
            if name not in _PLACES and not chunks.is_list((name, content), b"adtl")
        ]
        return replace(self, chunks=(*kept, *markers.marker_chunks(marks, self.family or "")))

    def with_history(self, line: str) -> "Metadata":
        """Add a line to the coding history of a broadcast WAV."""

        def extended(content: bytes) -> bytes:
            history = content[_BEXT_FIXED:].rstrip(b"\0\r\n")
            lines = [*([history] if history else []), line.encode("ascii", "replace"), b""]
            return content[:_BEXT_FIXED].ljust(_BEXT_FIXED, b"\0") + b"\r\n".join(lines)

        return replace(
            self,
            chunks=tuple((name, extended(c) if name == b"bext" else c) for name, c in self.chunks),
        )

    def lost_in(self, family: str, channels: int) -> list[str]:
        """Return the names of what a file of this family will lack."""
        carried = (_MARKERS if family in markers.FAMILIES else set()) | {b"LIST"}
        carried |= set(LAYOUTS if self.channel_mask is not None or channels <= 2 else ())
        others = () if family == self.family else self.chunks
        names = {
            name
            for name, content in others
            if name not in carried and not tags.only_tags(name, content)
        }
        lost = sorted(map(_shown, names))
        if any(map(markers.has_more_than_labels, others)):
            lost.append("regions and notes")
        if family == "W64" != self.family and self.tags:
            lost.append("the tags")
        if family == "W64" and (self.channel_mask or 0).bit_count() > 2:
            lost.append("the channel layout")
        return lost + (["that it is ambisonic"] if self.ambisonic and family != "WAV" else [])

    def add_to(self, path: Path, family: str) -> None:
        """Finish a file that libsndfile has written."""
        if added := list(self.chunks) if family == self.family else self._translated(family):
            chunks.add_chunks(path, added)
        if family == "WAV":  # libsndfile makes a layout up, and 0 says that there is none
            with path.open("r+b") as file:
                layout = next(extent for extent in chunks.extents(file) if extent.name == b"fmt ")
                if layout.size >= _SUBFORMAT.stop:
                    file.seek(layout.start + _MASK.start)
                    file.write(struct.pack("<I", self.channel_mask or 0))
                    if self.ambisonic:
                        file.seek(layout.start + _SUBFORMAT.start)
                        file.write(_AMBISONIC)

    def _translated(self, family: str) -> list[Chunk]:
        own = dict(self.tags)
        mask = self.channel_mask
        added = markers.marker_chunks(markers.read_markers(self.chunks), family)
        if mask and mask.bit_count() > 2 and family == "FLAC":
            own[tags.CHANNEL_MASK] = f"0x{mask:04X}"
        if mask and mask.bit_count() > 2 and family in ("CAF", "AIFF"):
            added.append((LAYOUTS[family == "AIFF"], struct.pack(">III", _BY_BITMAP, mask, 0)))
        return tags.tag_chunks(own, family) + added


def _shown(name: bytes) -> str:
    return tags.decoded(name[: chunks.NAME_BYTES]).strip() if len(name) > 1 else f"block {name[0]}"


def read_metadata(path: Path) -> tuple[Metadata, list[str]]:
    """Return the metadata of a WAV, W64, AIFF, CAF or FLAC file, and warnings about it."""
    kept = []
    layout = b""
    notes = []
    length = path.stat().st_size
    room = _LARGEST
    with path.open("rb") as file:
        for name, start, size, stated in list(chunks.extents(file)):
            file.seek(start)
            missing = start + size - length
            unstated = size - stated
            if name in chunks.SOUND and missing > 1:
                notes.append(
                    f"the file is cut off: {missing} bytes of sound are missing; the rest was used"
                )
            elif name in chunks.SOUND and unstated > 0:
                fault = f"the header leaves out {unstated} bytes of sound"
                notes.append(f"{fault}, as if recording broke off; all was used")
            elif name in (b"RIFF", b"FORM"):
                if length - start > _LONGEST_BARE_HEADER:
                    joined_at = start - chunks.NAME_BYTES - chunks.COUNT_BYTES
                    raise InputError(
                        f"{path}: another recording is joined on at byte {joined_at}. {JOINING}"
                    )
            elif name == b"fmt " and (content := file.read(_SUBFORMAT.stop)).startswith(
                _EXTENSIBLE
            ):
                layout = content
            elif name not in _STRUCTURE and size <= min(room, length - start):
                kept.append((name, file.read(size)))
                room -= size
            elif name not in _STRUCTURE:
                shown = name[: chunks.NAME_BYTES]
                notes.append(
                    f"the metadata chunk {shown!r} is cut off or too large, and was left out"
                )
        mask = int.from_bytes(layout[_MASK], "little") if layout else None
        ambisonic = layout[_SUBFORMAT] == _AMBISONIC
        return Metadata(
            chunks.family(file), tuple(kept), tags.read_tags(kept), mask, (), ambisonic
        ), notes

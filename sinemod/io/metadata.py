"""What a file says besides its samples.

An output in the same container keeps all of that, and one in another keeps what can be translated.
"""

import struct
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from sinemod.errors import InputError
from sinemod.io import chunks, id3, markers, outdated, tag_scopes, tags
from sinemod.io.chunks import Chunk

_CAF_LAYOUT = b"chan"
_AIFF_LAYOUT = b"CHAN"
LAYOUTS = (_CAF_LAYOUT, _AIFF_LAYOUT)
"""The chunks in which CAF and AIFF name their channels."""
JOINING_ADVICE = (
    "Only the first could be read, so give them as files of their own, "
    "or join them in an audio editor"
)
"""Ends the error about two recordings that were joined as files."""

# The chunks that describe the samples or pad the file, and so are the writer's to make.
_WAV_FORMAT = {b"fmt ", b"data", b"ds64", b"fact"}
_WAV_SUMMARIES = {b"PEAK", b"levl", b"MD5 "}
_WAV_PADDING = {b"JUNK", b"junk", b"PAD ", b"FLLR"}
_AIFF_STRUCTURE = {b"COMM", b"SSND", b"FVER"}
_FLAC_STRUCTURE = {b"\x00", b"\x01", b"\x03"}  # STREAMINFO, PADDING and SEEKTABLE
_CAF_STRUCTURE = {b"desc", b"free", b"pakt", b"kuki", b"peak"}
_STRUCTURE = (
    _WAV_FORMAT | _WAV_SUMMARIES | _WAV_PADDING | _AIFF_STRUCTURE | _FLAC_STRUCTURE | _CAF_STRUCTURE
)

_FLAC_CUE_SHEET = b"\x05"
_FLAC_PICTURE = b"\x06"
_ID3_PICTURE = b"APIC"
_MARKERS = {b"cue ", b"MARK", b"r64m"}
# The chunks that name places in the whole recording, and so do not hold for a stretch of it.
_PLACES = _MARKERS | {b"plst", b"smpl", b"INST", _FLAC_CUE_SHEET, b"mark", b"regn"}
_FOR_LISTENING = {*_MARKERS, *LAYOUTS, _FLAC_PICTURE, tags.COMMENTS}

_MOST_BYTES = 64 << 20  # of all chunks together
# A program that cannot seek back writes its header again at the end. More bytes than this after
# such a header are another recording.
_LONGEST_BARE_HEADER = 1024

# In a broadcast WAV's bext chunk.
_TIME_REFERENCE = slice(338, 346)  # in samples since midnight
_HISTORY_AT = 602

# In a WAV's extensible format chunk.
_EXTENSIBLE_TAG = b"\xfe\xff"
_MASK = slice(20, 24)
_SUBFORMAT = slice(26, 40)  # without the format tag with which it begins
_AMBISONIC = bytes.fromhex("00002107d3118644c8c1ca000000")

_LAYOUT_BY_BITMAP = 1 << 16  # Core Audio's layout tag for a mask like WAV's


@dataclass(frozen=True)
class Metadata:
    """A file's chunks, tags and channel layout. Each method that adapts them returns a copy."""

    family: str | None = None
    """The family of files that the chunks belong to, as `chunks.family` names it."""
    chunks: tuple[Chunk, ...] = ()
    tags: dict[str, str] = field(default_factory=dict)
    channel_mask: int | None = None
    """Which loudspeakers the channels are for, as WAV numbers them."""
    order: tuple[int, ...] = ()
    """The channels in the mask's order, if the file has another."""
    ambisonic: bool = False

    def moved(self, move: markers.Move) -> "Metadata":
        """Move the markers, regions and loops with the sound."""
        return replace(self, chunks=tuple(markers.moved(self.chunks, move)))

    def with_tags(self, changes: Mapping[str, str]) -> "Metadata":
        """Change some of the tags. An empty text removes its tag."""
        if not changes:
            return self
        merged = {**self.tags, **changes}
        return self._retagged({name: text for name, text in merged.items() if text})

    def _retagged(self, new_tags: dict[str, str]) -> "Metadata":
        """Replace all the tags, in the chunks too."""
        new_chunks = tags.retagged(self.chunks, new_tags, self.family) if self.family else []
        return replace(self, chunks=tuple(new_chunks), tags=new_tags)

    def for_listening(self) -> "Metadata":
        """Keep only what describes the music: its tags, cover, markers and channel layout."""
        music_chunks = []
        for name, content in self.chunks:
            if name in tags.ID3_CHUNKS:
                frames = id3.frames(content) or []
                pictures = [frame for frame in frames if frame.name == _ID3_PICTURE]
                music_chunks.append((name, id3.tag_of(pictures)))
            elif name in _FOR_LISTENING or chunks.is_list((name, content), b"adtl"):
                music_chunks.append((name, content))
        music_tags = {
            name: text for name, text in self.tags.items() if name in tag_scopes.OF_THE_MUSIC
        }
        return replace(self, chunks=tuple(music_chunks))._retagged(music_tags)

    def for_a_track(self) -> "Metadata":
        """Remove the tags that are true only of the whole recording."""
        return self.with_tags({name: "" for name in self.tags if tag_scopes.is_of_the_whole(name)})

    def names(self) -> set[str]:
        """Name the tags, and the chunks that hold anything else."""
        names = set(self.tags)
        for name, content in self.chunks:
            if not tags.only_tags(name, content) and name not in tags.ID3_CHUNKS:
                names.add(_display_name(name))
        return names

    def backwards(self, length: int) -> "Metadata":
        """Adapt to the sound played from its end. Regions and loops become points, or go."""
        return self.cropped(0, length).moved(lambda sample: max(length - 1 - sample, 0))

    def of_other_sound(self) -> "Metadata":
        """Leave out what holds only for the file's original samples, such as their loudness."""
        current_chunks = tuple(outdated.current_chunks(self.chunks))
        return replace(self, chunks=current_chunks, tags=outdated.current_tags(self.tags))

    def for_channels(self, channels: int, file_channels: int) -> "Metadata":
        """Adapt to a sound with so many channels. The layout holds only for the file's number."""
        if channels == file_channels:
            return self
        # FLAC has its mask among the comments. Without a family, these are made anew from the tags.
        family = None if self.family == "FLAC" and self.channel_mask else self.family
        other_chunks = [(name, content) for name, content in self.chunks if name not in LAYOUTS]
        return Metadata(family, tuple(other_chunks), self.tags)

    def cropped(self, start: int, stop: int) -> "Metadata":
        """Keep the markers between two samples, and start a broadcast WAV's clock at the first."""

        def into_stretch(sample: int) -> int:
            return min(max(sample, start), stop) - start

        new_chunks = []
        for name, content in markers.moved(self.chunks, into_stretch):
            if name == b"bext":
                new_chunks.append((name, _with_later_time_reference(content, start)))
            elif name not in _PLACES and not chunks.is_list((name, content), b"adtl"):
                new_chunks.append((name, content))
        markers_inside = [
            (sample - start, label)
            for sample, label in markers.read_markers(self.chunks)
            if start <= sample < stop
        ]
        new_chunks += markers.marker_chunks(markers_inside, self.family or "")
        return replace(self, chunks=tuple(new_chunks))

    def with_history(self, line: str) -> "Metadata":
        """Add a line to the coding history of a broadcast WAV."""
        new_chunks = []
        for name, content in self.chunks:
            if name == b"bext":
                content = _with_history_line(content, line)
            new_chunks.append((name, content))
        return replace(self, chunks=tuple(new_chunks))

    def lost_in(self, family: str, channels: int) -> list[str]:
        """Name what a file of this family, with so many channels, will lack."""
        lost = [] if family == self.family else self._lost_in_translation(family, channels)
        if family == "W64" and self.family != "W64" and self.tags:
            lost.append("the tags")
        if family == "W64" and self._is_surround:
            lost.append("the channel layout")
        if family != "WAV" and self.ambisonic:
            lost.append("that it is ambisonic")
        return lost

    def _lost_in_translation(self, family: str, channels: int) -> list[str]:
        """Name the chunks for which another family of files has no equivalent."""
        carried = {b"LIST"}
        if family in markers.FAMILIES:
            carried.update(_MARKERS)
        if self.channel_mask is not None or channels <= 2:
            carried.update(LAYOUTS)
        names = set()
        for name, content in self.chunks:
            if name not in carried and not tags.only_tags(name, content):
                names.add(name)
        lost = sorted(_display_name(name) for name in names)
        if any(markers.has_more_than_labels(chunk) for chunk in self.chunks):
            lost.append("regions and notes")
        return lost

    @property
    def _is_surround(self) -> bool:
        """Whether the mask names more than two loudspeakers."""
        return (self.channel_mask or 0).bit_count() > 2

    def add_to(self, path: Path, family: str) -> None:
        """Add the metadata to a file of this family that libsndfile has written."""
        new_chunks = list(self.chunks) if family == self.family else self._translated(family)
        if new_chunks:
            chunks.add_chunks(path, new_chunks)
        if family == "WAV":
            self._write_wav_layout(path)

    def _translated(self, family: str) -> list[Chunk]:
        """Make another family's chunks of the tags, the markers and the channel layout."""
        new_tags = dict(self.tags)
        new_chunks = markers.marker_chunks(markers.read_markers(self.chunks), family)
        if self._is_surround and family == "FLAC":
            new_tags[tag_scopes.CHANNEL_MASK] = f"0x{self.channel_mask:04X}"
        if self._is_surround and family in ("CAF", "AIFF"):
            name = _CAF_LAYOUT if family == "CAF" else _AIFF_LAYOUT
            new_chunks.append((name, struct.pack(">III", _LAYOUT_BY_BITMAP, self.channel_mask, 0)))
        return tags.tag_chunks(new_tags, family) + new_chunks

    def _write_wav_layout(self, path: Path) -> None:
        """Replace the layout that libsndfile makes up. A mask of 0 says that there is none."""
        with path.open("r+b") as file:
            format_chunk = next(extent for extent in chunks.extents(file) if extent.name == b"fmt ")
            if format_chunk.size < _SUBFORMAT.stop:  # it is not extensible
                return
            file.seek(format_chunk.start + _MASK.start)
            file.write(struct.pack("<I", self.channel_mask or 0))
            if self.ambisonic:
                file.seek(format_chunk.start + _SUBFORMAT.start)
                file.write(_AMBISONIC)


def _with_later_time_reference(bext: bytes, samples: int) -> bytes:
    """Advance the time reference of a bext chunk by so many samples."""
    if len(bext) < _TIME_REFERENCE.stop:
        return bext
    reference = int.from_bytes(bext[_TIME_REFERENCE], "little")
    new_field = struct.pack("<Q", (reference + samples) % 2**64)
    return bext[: _TIME_REFERENCE.start] + new_field + bext[_TIME_REFERENCE.stop :]


def _with_history_line(bext: bytes, line: str) -> bytes:
    """Append a line to the coding history of a bext chunk."""
    fixed_fields = bext[:_HISTORY_AT].ljust(_HISTORY_AT, b"\0")
    history = bext[_HISTORY_AT:].rstrip(b"\0\r\n")
    if history:
        history += b"\r\n"
    return fixed_fields + history + line.encode("ascii", "replace") + b"\r\n"


def _display_name(name: bytes) -> str:
    """Return a chunk's name for a message. A FLAC block has only a number."""
    if len(name) == 1:
        return f"block {name[0]}"
    return tags.decoded(name[: chunks.NAME_BYTES]).strip()


def read_metadata(path: Path) -> tuple[Metadata, list[str]]:
    """Return the metadata of a WAV, W64, AIFF, CAF or FLAC file, and warnings about the file."""
    file_size = path.stat().st_size
    metadata_chunks = []
    extensible_format = b""
    warnings = []
    bytes_left = _MOST_BYTES
    with path.open("rb") as file:
        family = chunks.family(file)
        for extent in list(chunks.extents(file)):
            file.seek(extent.start)
            if extent.name in chunks.SOUND:
                warnings += _sound_warnings(extent, file_size)
            elif extent.name in (b"RIFF", b"FORM"):
                _check_is_bare_header(extent, file_size, path)
            elif extent.name == b"fmt ":
                content = file.read(_SUBFORMAT.stop)
                if content.startswith(_EXTENSIBLE_TAG):
                    extensible_format = content
            elif extent.name in _STRUCTURE:
                continue
            elif extent.size <= bytes_left and extent.end <= file_size:
                metadata_chunks.append((extent.name, file.read(extent.size)))
                bytes_left -= extent.size
            else:
                name = extent.name[: chunks.NAME_BYTES]
                warnings.append(
                    f"the metadata chunk {name!r} is cut off or too large, and was left out"
                )
    mask = int.from_bytes(extensible_format[_MASK], "little") if extensible_format else None
    metadata = Metadata(
        family,
        tuple(metadata_chunks),
        tags.read_tags(metadata_chunks),
        channel_mask=mask,
        ambisonic=extensible_format[_SUBFORMAT] == _AMBISONIC,
    )
    return metadata, warnings


def _sound_warnings(sound: chunks.Extent, file_size: int) -> list[str]:
    """Warn if a file has less sound than its header states, or more."""
    missing = sound.end - file_size
    unstated = sound.size - sound.stated_size
    if missing > 1:  # a single byte may be only padding
        return [f"the file is cut off: {missing} bytes of sound are missing; the rest was used"]
    if unstated > 0:
        fault = f"the header leaves out {unstated} bytes of sound"
        return [f"{fault}, as if recording broke off; all was used"]
    return []


def _check_is_bare_header(inner_file: chunks.Extent, file_size: int, path: Path) -> None:
    """Refuse a file in which a second file's header is followed by another recording."""
    if file_size - inner_file.start > _LONGEST_BARE_HEADER:
        joined_at = inner_file.start - chunks.NAME_BYTES - chunks.COUNT_BYTES
        raise InputError(
            f"{path}: another recording is joined on at byte {joined_at}. {JOINING_ADVICE}"
        )

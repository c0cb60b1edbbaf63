"""Takes out the metadata that a change of the sound makes untrue: loudness, gains and overviews."""

import re
from collections.abc import Iterator, Mapping, Sequence

from sinemod.io import id3
from sinemod.io.chunks import Chunk
from sinemod.io.tags import (
    CAF_INFO,
    COMMENTS,
    ID3_CHUNKS,
    comment_block,
    comments,
    decoded,
    read_tags,
    tag_chunks,
)

# ReplayGain's chunk, a broadcast WAV's quality report, and the waveform overviews of editors.
_OUTDATED_CHUNKS = {b"rgad", b"qlty", b"ovwf", b"ovvw", b"LGWV", b"DGDA", b"AFAn", b"AFmd", b"SMED"}
_GAIN_TAG = re.compile(r"replaygain_|r128_|mp3gain_|itunnorm", re.IGNORECASE)
_GAIN_FRAMES = (b"RVAD", b"RVA2", b"RGAD")  # of ID3
_IXML_LOUDNESS = re.compile(rb"<(LOUDNESS|BWF_(?:LOUDNESS|MAX)_\w+)>[^\0]{0,2000}?</\1>")

# From version 2 on, a bext chunk has five fields for the loudness (EBU Tech 3285).
_BEXT_VERSION = slice(346, 348)
_BEXT_LOUDNESS = slice(412, 422)
_LOUDNESS_UNUSED = b"\xff\x7f" * 5


def current_tags(tags: Mapping[str, str]) -> dict[str, str]:
    """Return the tags that still hold when the sound has changed."""
    return {name: text for name, text in tags.items() if not _GAIN_TAG.match(name)}


def current_chunks(chunks: Sequence[Chunk]) -> Iterator[Chunk]:
    """Yield the chunks, with only the content that still holds when the sound has changed."""
    for name, content in chunks:
        if name == b"bext":
            yield name, _current_bext(content)
        elif name == b"iXML":
            yield name, _IXML_LOUDNESS.sub(b"", content)
        elif name == COMMENTS:
            yield name, _current_comments(content)
        elif name in ID3_CHUNKS:
            yield name, _current_id3(content)
        elif name == CAF_INFO:
            yield from _current_caf_info(content)
        elif name not in _OUTDATED_CHUNKS:
            yield name, content


def _current_bext(bext: bytes) -> bytes:
    """Mark the loudness fields of a bext chunk as unused, if it has them."""
    version = int.from_bytes(bext[_BEXT_VERSION], "little")
    if version < 2 or len(bext) < _BEXT_LOUDNESS.stop:
        return bext
    return bext[: _BEXT_LOUDNESS.start] + _LOUDNESS_UNUSED + bext[_BEXT_LOUDNESS.stop :]


def _current_comments(block: bytes) -> bytes:
    """Take the gains out of a block of Vorbis comments."""
    if not _GAIN_TAG.search(decoded(block.replace(b"\0", b" "))):
        return block
    vendor, *entries = comments(block)
    current = [entry for entry in entries if not _GAIN_TAG.match(decoded(entry))]
    return comment_block(vendor, current)


def _current_id3(tag: bytes) -> bytes:
    """Take the gains out of an ID3 tag. A tag that cannot be read stays as it is."""
    frames = id3.frames(tag) or []
    current = [frame for frame in frames if not _is_gain_frame(frame)]
    if current == frames:
        return tag
    return id3.tag_of(current, id3.version_of(tag))


def _is_gain_frame(frame: id3.Frame) -> bool:
    """Tell whether an ID3 frame holds a gain, by the frame's name or by its description."""
    if frame.name in _GAIN_FRAMES:
        return True
    texts = id3.texts(frame)
    return bool(texts and _GAIN_TAG.match(texts[0]))


def _current_caf_info(content: bytes) -> list[Chunk]:
    """Return CAF's chunk of tags without the gains, or no chunk if it held nothing else."""
    chunks = [(CAF_INFO, content)]
    tags = read_tags(chunks)
    current = current_tags(tags)
    return chunks if current == tags else tag_chunks(current, "CAF")

"""Takes out the metadata that describes the sound itself, once that has changed: loudness, gains and overviews."""

import re
from collections.abc import Iterator, Mapping, Sequence

from sinemod.io import id3, tags
from sinemod.io.chunks import Chunk

# ReplayGain's own chunk, a broadcast WAV's quality report, and the waveform overviews of editors.
_CHUNKS = {b"rgad", b"qlty", b"ovwf", b"ovvw", b"LGWV", b"DGDA", b"AFAn", b"AFmd", b"SMED"}
_TAG = re.compile(r"replaygain_|r128_|mp3gain_|itunnorm", re.IGNORECASE)
_ID3_FRAMES = (b"RVAD", b"RVA2", b"RGAD")
_BEXT_VERSION = slice(346, 348)
_BEXT_LOUDNESS = slice(412, 422)
_UNUSED = b"\xff\x7f" * 5  # in each of the five loudness fields (EBU Tech 3285)
_XML = re.compile(rb"<(LOUDNESS|BWF_(?:LOUDNESS|MAX)_\w+)>[^\0]{0,2000}?</\1>")


def current_tags(own: Mapping[str, str]) -> dict[str, str]:
    return {name: text for name, text in own.items() if not _TAG.match(name)}


def current_chunks(chunks: Sequence[Chunk]) -> Iterator[Chunk]:
    for name, content in chunks:
        if name == b"bext" and len(content) >= _BEXT_LOUDNESS.stop:
            if int.from_bytes(content[_BEXT_VERSION], "little") > 1:
                content = content[: _BEXT_LOUDNESS.start] + _UNUSED + content[_BEXT_LOUDNESS.stop :]
        elif name == b"iXML":
            content = _XML.sub(b"", content)
        elif name == tags.COMMENTS and _TAG.search(tags.decoded(content.replace(b"\0", b" "))):
            vendor, *comments = tags.comments(content)
            content = tags.comment_block(
                vendor, [own for own in comments if not _TAG.match(tags.decoded(own))]
            )
        elif name in tags.ID3_CHUNKS and (frames := id3.frames(content)):
            kept = [
                f
                for f in frames
                if f[0] not in _ID3_FRAMES and not _TAG.match("".join(id3.texts(f)[:1]))
            ]
            content = content if kept == frames else id3.tag_of(kept, id3.version_of(content))
        elif name == b"info" and (own := tags.read_tags([(name, content)])) != current_tags(own):
            yield from tags.tag_chunks(current_tags(own), "CAF")
            continue
        if name not in _CHUNKS:
            yield name, content

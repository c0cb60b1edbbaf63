"""Text tags in each container's own chunks.

Whatever the container calls a tag, its name here is the one that Vorbis comments give it, in lower
case.
"""

import re
import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence

from sinemod.io import id3
from sinemod.io.chunks import COUNT_BYTES, Chunk, is_list, packed, subchunks
from sinemod.io.tag_scopes import CHANNEL_MASK, OF_THE_FILE
from sinemod.io.text import encoding_of

COMMENTS = b"\x04"
"""FLAC's block of Vorbis comments."""
CAF_INFO = b"info"
"""CAF's chunk of tags."""
_WAV_ID3_CHUNK = b"id3 "
_AIFF_ID3_CHUNK = b"ID3 "
ID3_CHUNKS = (_WAV_ID3_CHUNK, _AIFF_ID3_CHUNK)

_INFO_CODES = {
    "title": b"INAM",
    "artist": b"IART",
    "album": b"IPRD",
    "date": b"ICRD",
    "genre": b"IGNR",
    "comment": b"ICMT",
    "tracknumber": b"ITRK",
    "copyright": b"ICOP",
    "engineer": b"IENG",
    "subject": b"ISBJ",
    "source": b"ISRC",
    "keywords": b"IKEY",
    "technician": b"ITCH",
    "medium": b"IMED",
    "location": b"IARL",
    "encoder": b"ISFT",
}
_AIFF_CODES = {"title": b"NAME", "artist": b"AUTH", "copyright": b"(c) ", "comment": b"ANNO"}
_ID3_CODES = {
    "title": b"TIT2",
    "artist": b"TPE1",
    "album": b"TALB",
    "date": b"TDRC",
    "genre": b"TCON",
    "comment": b"COMM",
    "tracknumber": b"TRCK",
    "copyright": b"TCOP",
    "composer": b"TCOM",
    "albumartist": b"TPE2",
    "isrc": b"TSRC",
    "discnumber": b"TPOS",
    "encoder": b"TSSE",
}
_CAF_NAMES = {"tracknumber": "track number", "comment": "comments"}
_NAME_OF_CODE = {
    **{code: name for name, code in _INFO_CODES.items()},
    **{code: name for name, code in _AIFF_CODES.items()},
    **{code: name for name, code in _ID3_CODES.items()},
    b"IPRT": "tracknumber",
    b"TYER": "date",
}
_SYNONYMS = {
    "track": "tracknumber",
    "track number": "tracknumber",
    "description": "comment",
    "comments": "comment",
    "album_artist": "albumartist",
    "disc": "discnumber",
    "year": "date",
    "recorded date": "date",
}

# Western, Cyrillic and Japanese: a tag is too short to tell more apart.
_WESTERN = "cp1252"
_CODE_PAGES = (_WESTERN, "cp1251", "cp932")
# libsndfile fails on a file with a very long text chunk, so a tag of this many bytes or more is
# written in ID3 alone.
_TEXT_CHUNK_LIMIT = 1000


def tag_name(name: str) -> str:
    """Return the usual name of a tag, such as `date` for `YEAR`."""
    name = name.lower()
    return _SYNONYMS.get(name, name)


def normalised(pairs: Iterable[tuple[str, str]]) -> dict[str, str]:
    """Gather pairs of a name and a text under their usual names, without the tags of the file.

    Several texts of one name are joined, unless one contains the other.
    """
    tags: dict[str, str] = {}
    for raw_name, text in pairs:
        name = tag_name(raw_name)
        if not name or not text or name in OF_THE_FILE:
            continue
        earlier = tags.get(name, "")
        if earlier in text:
            tags[name] = text
        elif text not in earlier:
            tags[name] = f"{earlier}; {text}"
    return tags


def decoded(text: bytes) -> str:
    """Decode a text, up to its first NUL byte.

    Older files name no encoding, and what is not UTF-8 is in a code page of Windows.
    """
    text = text.partition(b"\0")[0]
    try:
        return text.decode()
    except UnicodeDecodeError:
        # Only Western text has nothing but lone letters beyond ASCII.
        may_be_other_script = re.search(rb"[\x80-\xff]{2}", text)
        encoding = encoding_of(text, _CODE_PAGES) if may_be_other_script else None
        return text.decode(encoding or _WESTERN, "replace")


def read_tags(chunks: Sequence[Chunk]) -> dict[str, str]:
    """Read a file's tags. ID3 states its encoding, so it overrides the container's native tags."""
    native_pairs: list[tuple[str, str]] = []
    id3_pairs: list[tuple[str, str]] = []
    for name, content in chunks:
        pairs = id3_pairs if name in ID3_CHUNKS else native_pairs
        pairs.extend(_pairs(name, content))
    return normalised(native_pairs) | normalised(id3_pairs)


def only_tags(name: bytes, content: bytes) -> bool:
    """Tell whether `read_tags` gets all that a chunk holds."""
    if name in ID3_CHUNKS:
        frames = id3.frames(content)
        return frames is not None and all(id3.texts(frame) for frame in frames)
    return name in (COMMENTS, CAF_INFO, *_AIFF_CODES.values()) or is_list((name, content), b"INFO")


def _pairs(name: bytes, content: bytes) -> Iterator[tuple[str, str]]:
    """Yield the name and the text of each tag in a chunk, which may be of any kind."""
    if is_list((name, content), b"INFO"):
        for code, start, stop in subchunks(content):
            yield _NAME_OF_CODE.get(code, decoded(code)), decoded(content[start:stop])
    elif name in _AIFF_CODES.values():
        yield _NAME_OF_CODE[name], decoded(content)
    elif name == COMMENTS:
        for comment in comments(content)[1:]:
            key, _, text = decoded(comment).partition("=")
            yield key, text
    elif name == CAF_INFO:  # a count, and then names and texts in turn
        strings = [decoded(string) for string in content[COUNT_BYTES:].split(b"\0")]
        yield from zip(strings[::2], strings[1::2], strict=False)
    elif name in ID3_CHUNKS:
        yield from _id3_pairs(content)


def _id3_pairs(tag: bytes) -> Iterator[tuple[str, str]]:
    """Yield the name and the text of each entry in an ID3 tag. A description serves as a name."""
    for frame in id3.frames(tag) or []:
        texts = id3.texts(frame)
        name = _NAME_OF_CODE.get(frame.name, frame.name.decode())
        if texts and frame.name in (b"TXXX", b"COMM"):
            description, *texts = texts
            name = description or name
        for text in texts:
            yield name, text


def comments(content: bytes) -> list[bytes]:
    """Split a block of Vorbis comments into the vendor's name, and then each `NAME=text`."""
    strings: list[bytes] = []
    at = 0
    while at + COUNT_BYTES <= len(content):
        start = at + COUNT_BYTES
        at = start + int.from_bytes(content[at:start], "little")
        strings.append(content[start:at])
        if len(strings) == 1:  # the number of comments follows the vendor
            at += COUNT_BYTES
    return strings


def comment_block(vendor: bytes, comments: Sequence[bytes]) -> bytes:
    """Make a block of Vorbis comments from the vendor's name and each `NAME=text`."""
    parts = [struct.pack("<I", len(vendor)), vendor, struct.pack("<I", len(comments))]
    for comment in comments:
        parts += [struct.pack("<I", len(comment)), comment]
    return b"".join(parts)


def retagged(chunks: Sequence[Chunk], tags: Mapping[str, str], family: str) -> list[Chunk]:
    """Replace the tags in a file's chunks.

    FLAC's channel mask stays, and so does whatever else an ID3 tag holds, such as a picture.
    """
    new_tags = dict(tags)
    other_frames = []
    other_chunks = []
    for name, content in chunks:
        for key, text in _pairs(name, content):
            if key.lower() == CHANNEL_MASK:
                new_tags[key] = text
        if name in ID3_CHUNKS:
            for frame in id3.frames(content) or []:
                if not id3.texts(frame) and not frame.has_format_flags:
                    other_frames.append(frame)
        elif not only_tags(name, content):
            other_chunks.append((name, content))
    return tag_chunks(new_tags, family, other_frames) + other_chunks


def id3_frames(tags: Mapping[str, str], version: int = 4) -> Iterator[id3.Frame]:
    """Make an ID3 frame of each tag."""
    for name, text in tags.items():
        if name == "date" and version == 3:
            yield from _version_3_date_frames(text)
        elif name == "comment":  # with an empty description
            yield id3.text_frame(_ID3_CODES[name], "", text, version=version)
        elif name in _ID3_CODES:
            yield id3.text_frame(_ID3_CODES[name], text, version=version)
        else:
            yield id3.text_frame(b"TXXX", name, text, version=version)


def _version_3_date_frames(date: str) -> Iterator[id3.Frame]:
    """Make the frames of a date in ID3v2.3, which has one for the year but none for a date."""
    year = date[:4] if date[:4].isdecimal() else date
    yield id3.text_frame(b"TYER", year, version=3)
    if year != date:
        yield id3.text_frame(b"TXXX", "date", date, version=3)


def tag_chunks(
    tags: Mapping[str, str], family: str, other_frames: Sequence[id3.Frame] = ()
) -> list[Chunk]:
    """Make the chunks in which a family of files holds tags. W64 has no place for any.

    WAV and AIFF get an ID3 tag as well, if their native chunks cannot hold all the tags, or if
    there are `other_frames` for it.
    """
    if family == "W64" or not (tags or other_frames):
        return []
    if family == "FLAC":
        return [_flac_chunk(tags)]
    if family == "CAF":
        return [_caf_chunk(tags)]

    codes = _INFO_CODES if family == "WAV" else _AIFF_CODES
    native = []
    for name, text in tags.items():
        content = text.encode()
        if name in codes and len(content) < _TEXT_CHUNK_LIMIT:
            native.append((codes[name], content))
    chunks = [_info_list(native)] if family == "WAV" and native else list(native)
    if other_frames or len(native) < len(tags):
        chunk_name = _AIFF_ID3_CHUNK if family == "AIFF" else _WAV_ID3_CHUNK
        chunks.append((chunk_name, id3.tag_of([*id3_frames(tags), *other_frames])))
    return chunks


def _flac_chunk(tags: Mapping[str, str]) -> Chunk:
    entries = [f"{name.upper().replace('=', '_')}={text}".encode() for name, text in tags.items()]
    return COMMENTS, comment_block(b"sinemod", entries)


def _caf_chunk(tags: Mapping[str, str]) -> Chunk:
    entries = [f"{_CAF_NAMES.get(name, name)}\0{text}\0".encode() for name, text in tags.items()]
    return CAF_INFO, struct.pack(">I", len(entries)) + b"".join(entries)


def _info_list(texts: Sequence[Chunk]) -> Chunk:
    entries = [packed((code, text + b"\0"), "WAV") for code, text in texts]
    return b"LIST", b"INFO" + b"".join(entries)

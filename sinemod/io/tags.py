"""Text tags in each container's own chunks. Their names here are Vorbis comments', in lower case."""

import re
import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence

from sinemod.io import id3
from sinemod.io.chunks import COUNT_BYTES, Chunk, is_list, packed, subchunks
from sinemod.io.text import encoding_of

COMMENTS = b"\x04"
"""FLAC's block of Vorbis comments."""
ID3_CHUNKS = (b"id3 ", b"ID3 ")
CHANNEL_MASK = "waveformatextensible_channel_mask"
_INFO = {
    "title": b"INAM",
    "artist": b"IART",
    "album": b"IPRD",
    "date": b"ICRD",
    "genre": b"IGNR",
    "comment": b"ICMT",
}
_INFO |= {
    "tracknumber": b"ITRK",
    "copyright": b"ICOP",
    "engineer": b"IENG",
    "subject": b"ISBJ",
    "source": b"ISRC",
}
_INFO |= {
    "keywords": b"IKEY",
    "technician": b"ITCH",
    "medium": b"IMED",
    "location": b"IARL",
    "encoder": b"ISFT",
}
_AIFF = {"title": b"NAME", "artist": b"AUTH", "copyright": b"(c) ", "comment": b"ANNO"}
_ID3 = {
    "title": b"TIT2",
    "artist": b"TPE1",
    "album": b"TALB",
    "date": b"TDRC",
    "genre": b"TCON",
    "comment": b"COMM",
}
_ID3 |= {
    "tracknumber": b"TRCK",
    "copyright": b"TCOP",
    "composer": b"TCOM",
    "albumartist": b"TPE2",
    "isrc": b"TSRC",
}
_ID3 |= {"discnumber": b"TPOS", "encoder": b"TSSE"}
_NAMES = {code: name for table in (_INFO, _AIFF, _ID3) for name, code in table.items()}
_NAMES |= {b"IPRT": "tracknumber", b"TYER": "date"}
_SYNONYMS = {
    "track": "tracknumber",
    "track number": "tracknumber",
    "description": "comment",
    "comments": "comment",
}
_SYNONYMS |= {
    "album_artist": "albumartist",
    "disc": "discnumber",
    "year": "date",
    "recorded date": "date",
}
# These describe the file that they are in, and not the recording.
_OF_THE_FILE = {
    "encoder",
    "major_brand",
    "minor_version",
    "compatible_brands",
    "handler_name",
    "vendor_id",
    "duration",
}
_OF_THE_FILE |= {"itunsmpb", "language", "metadata_block_picture", "software", CHANNEL_MASK}

OF_ONE_PIECE = {
    "isrc",
    "lyrics",
    "unsyncedlyrics",
    "bpm",
    "tracktotal",
    "totaltracks",
    "subtitle",
    "titlesort",
}
"""These describe a recording as one piece of its album, and none of the tracks that are cut from it."""
OF_THE_MUSIC = {
    "title",
    "artist",
    "album",
    "albumartist",
    "album artist",
    "date",
    "originaldate",
    "genre",
    "comment",
}
"""These may be handed on. Others can tell where, by whom or with what a file was made."""
OF_THE_MUSIC |= {
    "composer",
    "lyricist",
    "arranger",
    "conductor",
    "performer",
    "ensemble",
    "work",
    "grouping",
    "subject",
}
OF_THE_MUSIC |= {
    "tracknumber",
    "discnumber",
    "disctotal",
    "totaldiscs",
    "compilation",
    "label",
    "publisher",
}
OF_THE_MUSIC |= {
    "copyright",
    "license",
    "catalognumber",
    "artistsort",
    "albumsort",
    "albumartistsort",
    *OF_ONE_PIECE,
}
# Western, Cyrillic and Japanese: a tag is too short to tell more apart.
_CODE_PAGES = ("cp1252", "cp1251", "cp932")


def is_of_the_whole(name: str) -> bool:
    """Tell whether a tag would be untrue of a track that is cut from the recording."""
    return name in (*OF_ONE_PIECE, "cuesheet", "tlen", "log") or name.startswith(
        ("musicbrainz", "acoustid", "cue_")
    )


def tag_name(given: str) -> str:
    return _SYNONYMS.get(given.lower(), given.lower())


def normalised(pairs: Iterable[tuple[str, str]]) -> dict[str, str]:
    """Give tags their usual names. Several values of one name are joined, unless one holds the other."""
    tags: dict[str, str] = {}
    for given, text in pairs:
        name = tag_name(given)
        if name and text and name not in _OF_THE_FILE and text not in (known := tags.get(name, "")):
            tags[name] = text if known in text else f"{known}; {text}"
    return tags


def decoded(text: bytes) -> str:
    """Decode a text. Older files name no encoding, and what is not UTF-8 is in a code page of Windows."""
    text = text.partition(b"\0")[0]
    try:
        return text.decode()
    except UnicodeDecodeError:
        # Other scripts have no lone letters beyond ASCII.
        is_western = not re.search(rb"[\x80-\xff]{2}", text)
        return text.decode(
            (None if is_western else encoding_of(text, _CODE_PAGES)) or _CODE_PAGES[0], "replace"
        )


def read_tags(chunks: Sequence[Chunk]) -> dict[str, str]:
    """Read the tags. An ID3 tag knows its encoding, so it goes before the container's own."""
    own = normalised(
        pair for chunk in chunks if chunk[0] not in ID3_CHUNKS for pair in _pairs(*chunk)
    )
    return own | normalised(
        pair for chunk in chunks if chunk[0] in ID3_CHUNKS for pair in _pairs(*chunk)
    )


def only_tags(name: bytes, content: bytes) -> bool:
    """Tell whether `read_tags` gets all that a chunk holds."""
    if name in ID3_CHUNKS:
        return (frames := id3.frames(content)) is not None and all(map(id3.texts, frames))
    return name in (COMMENTS, b"info", *_AIFF.values()) or is_list((name, content), b"INFO")


def _pairs(name: bytes, content: bytes) -> Iterator[tuple[str, str]]:
    if is_list((name, content), b"INFO"):
        yield from (
            (_NAMES.get(key, decoded(key)), decoded(content[at:stop]))
            for key, at, stop in subchunks(content)
        )
    elif name in _AIFF.values():
        yield _NAMES[name], decoded(content)
    elif name == COMMENTS:
        yield from (
            (key, text)
            for key, _, text in (decoded(own).partition("=") for own in comments(content)[1:])
        )
    elif name == b"info":
        words = list(map(decoded, content[COUNT_BYTES:].split(b"\0")))
        yield from zip(words[::2], words[1::2], strict=False)
    elif name in ID3_CHUNKS:
        for frame in id3.frames(content) or []:
            texts = id3.texts(frame)
            described = texts.pop(0) if texts and frame[0] in (b"TXXX", b"COMM") else ""
            yield from (
                (described or _NAMES.get(frame[0], frame[0].decode()), text) for text in texts
            )


def comments(content: bytes) -> list[bytes]:
    """Return the vendor, and then each `NAME=text`."""
    found: list[bytes] = []
    at = 0
    while (start := at + COUNT_BYTES) <= len(content):
        at = start + int.from_bytes(content[at:start], "little")
        found.append(content[start:at])
        if len(found) == 1:  # their number follows the vendor
            at += COUNT_BYTES
    return found


def comment_block(vendor: bytes, own: Sequence[bytes]) -> bytes:
    first, *others = (struct.pack("<I", len(text)) + text for text in (vendor, *own))
    return first + struct.pack("<I", len(others)) + b"".join(others)


def retagged(chunks: Sequence[Chunk], tags: Mapping[str, str], family: str) -> list[Chunk]:
    """Put these tags in the place of the chunks' own. What else an ID3 tag holds, such as a picture, stays."""
    others = [
        frame for name, tag in chunks if name in ID3_CHUNKS for frame in id3.frames(tag) or ()
    ]
    others = [frame for frame in others if not id3.texts(frame) and not frame[1][1]]
    masks = [pair for chunk in chunks for pair in _pairs(*chunk) if pair[0].lower() == CHANNEL_MASK]
    kept = [chunk for chunk in chunks if chunk[0] not in ID3_CHUNKS and not only_tags(*chunk)]
    return tag_chunks({**tags, **dict(masks)}, family, others) + kept


def id3_frames(tags: Mapping[str, str], version: int = 4) -> Iterator[id3.Frame]:
    """Make a frame of each tag. Version 3 has a frame for the year, and none for a whole date."""
    for name, text in tags.items():
        if name == "date" and version == 3:
            yield id3.text_frame(
                b"TYER", text[:4] if text[:4].isdecimal() else text, version=version
            )
            if text[:4].isdecimal() and text[4:]:
                yield id3.text_frame(b"TXXX", name, text, version=version)
        elif name in _ID3:
            yield id3.text_frame(
                _ID3[name], *([""] if name == "comment" else []), text, version=version
            )
        else:
            yield id3.text_frame(b"TXXX", name, text, version=version)


def tag_chunks(
    tags: Mapping[str, str], family: str, others: Sequence[id3.Frame] = ()
) -> list[Chunk]:
    """Make chunks of tags. WAV and AIFF get ID3 as well if their own cannot hold all. W64 has no place for tags."""
    texts = {name: text.encode() for name, text in tags.items()}
    if not (tags or others) or family == "W64":
        return []
    if family == "FLAC":
        pairs = [f"{name.upper().replace('=', '_')}={text}".encode() for name, text in tags.items()]
        return [(COMMENTS, comment_block(b"sinemod", pairs))]
    if family == "CAF":
        names = {"tracknumber": "track number", "comment": "comments"}
        words = (
            names.get(name, name).encode() + b"\0" + text + b"\0" for name, text in texts.items()
        )
        return [(b"info", struct.pack(">I", len(tags)) + b"".join(words))]
    table = _INFO if family == "WAV" else _AIFF
    # libsndfile fails on a file with a very long text chunk, so such a tag is in ID3 alone.
    plain = [
        (table[name], text) for name, text in texts.items() if name in table and len(text) < 1000
    ]
    frames = id3_frames(tags)
    more = (
        [(ID3_CHUNKS[family == "AIFF"], id3.tag_of([*frames, *others]))]
        if others or len(plain) < len(tags)
        else []
    )
    if family == "WAV" and plain:
        plain = [
            (
                b"LIST",
                b"INFO" + b"".join(packed((code, text + b"\0"), "WAV") for code, text in plain),
            )
        ]
    return plain + more

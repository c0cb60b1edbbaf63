"""The frames of ID3v2.3 and 2.4 tags, with which an MP3 begins, and which WAV and AIFF files hold in a chunk."""

import struct
from collections.abc import Iterable

Frame = tuple[bytes, bytes, bytes]
"""A name, two bytes of flags, and the content."""
_ENCODINGS = ("latin-1", "utf-16", "utf-16-be", "utf-8")
# Its header: a mark, the version and its revision, flags and a size.
_TAG = struct.Struct(">3sBxB4s")
HEADER_BYTES = _TAG.size
_FRAME = struct.Struct(">4s4s2s")  # a name, a size and flags
_VERSIONS = {3: 8, 4: 7}  # and the bits that count in each byte of a frame's size
# Of the tag's own size, in any version.
_SYNCHSAFE_BITS = 7
_SIZE_BYTES = 4
# Flags of the tag.
_UNSYNCHRONISED = 0x80
_EXTENDED = 0x40
_LANGUAGE = {b"COMM": b"XXX"}  # only a comment names one before its text, and this stands for none


def frames(tag: bytes) -> list[Frame] | None:
    """Return a tag's frames, or None if it has another version or an extended header, or is unsynchronised."""
    if len(tag) < _TAG.size:
        return None
    mark, version, tag_flags, _ = _TAG.unpack_from(tag)
    if mark != b"ID3" or version not in _VERSIONS or tag_flags & (_UNSYNCHRONISED | _EXTENDED):
        return None
    found = []
    at = _TAG.size
    while (start := at + _FRAME.size) <= len(tag):
        name, size, flags = _FRAME.unpack_from(tag, at)
        if not name.isalnum():  # padding
            break
        at = start + _read_size(size, _VERSIONS[version])
        found.append((name, flags, tag[start:at]))
    return found


def version_of(tag: bytes) -> int:
    """Return the version of a tag that has `frames`."""
    return int(_TAG.unpack_from(tag)[1])


def size_of(header: bytes) -> int:
    """Return the size that a tag states, which is without its header."""
    return _read_size(_TAG.unpack_from(header)[3], _SYNCHSAFE_BITS)


def tag_of(own: Iterable[Frame], version: int = 4, size: int = 0) -> bytes:
    """Make a tag, which is padded to this size without its header."""
    bits = _VERSIONS[version]
    body = b"".join(
        _FRAME.pack(name, _size(len(content), bits), flags) + content
        for name, flags, content in own
    )
    body = body.ljust(size, b"\0")
    return _TAG.pack(b"ID3", version, 0, _size(len(body), _SYNCHSAFE_BITS)) + body


def texts(frame: Frame) -> list[str]:
    """Return the texts of a text frame or a comment. In `TXXX` and `COMM` the first is a description."""
    name, flags, content = frame
    if (
        not (name.startswith(b"T") or name == b"COMM")
        or flags[1]
        or not content
        or content[0] >= len(_ENCODINGS)
    ):
        return []
    text = content[1 + len(_LANGUAGE.get(name, b"")) :].decode(_ENCODINGS[content[0]], "replace")
    return text.replace("\ufeff", "").rstrip("\0").split("\0")


def text_frame(name: bytes, *own: str, version: int = 4) -> Frame:
    """Make a frame of one text, or of a description and a text. Version 3 knows no UTF-8."""
    encoding = "utf-16" if version == 3 else "utf-8"
    if version == 3:  # each text has its own byte-order mark
        content = b"\0\0".join(f"\ufeff{text}".encode("utf-16-le") for text in own)
    else:
        content = "\0".join(own).encode()
    return name, b"\0\0", bytes([_ENCODINGS.index(encoding)]) + _LANGUAGE.get(name, b"") + content


def _read_size(field: bytes, bits: int) -> int:
    return sum(byte << bits * place for place, byte in enumerate(field[::-1]))


def _size(size: int, bits: int) -> bytes:
    return bytes(size >> bits * place & (1 << bits) - 1 for place in reversed(range(_SIZE_BYTES)))

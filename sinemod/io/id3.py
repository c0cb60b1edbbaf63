"""ID3v2.3 and 2.4 tags. An MP3 begins with one, and a WAV or an AIFF may hold one in a chunk."""

import struct
from collections.abc import Iterable
from typing import NamedTuple

_TAG_HEADER = struct.Struct(">3sBxB4s")  # a mark, the version, its revision, flags and a size
_FRAME_HEADER = struct.Struct(">4s4s2s")  # a name, a size and flags
HEADER_BYTES = _TAG_HEADER.size

# Flags of the tag.
_UNSYNCHRONISED = 0x80
_EXTENDED_HEADER = 0x40

_SIZE_BYTES = 4
# In a synchsafe size, only the low bits of each byte count. The tag's size is always synchsafe, and
# a frame's is from version 4 on.
_SYNCHSAFE_BITS = 7
_FRAME_SIZE_BITS = {3: 8, 4: _SYNCHSAFE_BITS}

_ENCODINGS = ("latin-1", "utf-16", "utf-16-be", "utf-8")  # by the first byte of a text frame
_NO_LANGUAGE = b"XXX"  # a comment names its language before its text


class Frame(NamedTuple):
    """One item of a tag, such as the title or a picture."""

    name: bytes
    flags: bytes
    """Two bytes: the frame's status, and then the format of its content."""
    content: bytes

    @property
    def has_format_flags(self) -> bool:
        """Whether the content is stored in a special way, such as compressed or encrypted."""
        return bool(self.flags[1])


def frames(tag: bytes) -> list[Frame] | None:
    """Return a tag's frames.

    The result is None for a tag that has another version or an extended header, or that is
    unsynchronised.
    """
    if len(tag) < HEADER_BYTES:
        return None
    mark, version, tag_flags, _ = _TAG_HEADER.unpack_from(tag)
    if mark != b"ID3" or version not in _FRAME_SIZE_BITS:
        return None
    if tag_flags & (_UNSYNCHRONISED | _EXTENDED_HEADER):
        return None
    result = []
    at = HEADER_BYTES
    while at + _FRAME_HEADER.size <= len(tag):
        name, size_field, flags = _FRAME_HEADER.unpack_from(tag, at)
        if not name.isalnum():  # the padding after the last frame
            break
        start = at + _FRAME_HEADER.size
        at = start + _decode_size(size_field, _FRAME_SIZE_BITS[version])
        result.append(Frame(name, flags, tag[start:at]))
    return result


def version_of(tag: bytes) -> int:
    """Return the version of a tag that `frames` can read: 3 or 4."""
    _, version, _, _ = _TAG_HEADER.unpack_from(tag)
    return int(version)


def size_of(header: bytes) -> int:
    """Return the size in bytes that a tag's header states, which does not count the header."""
    _, _, _, size_field = _TAG_HEADER.unpack_from(header)
    return _decode_size(size_field, _SYNCHSAFE_BITS)


def tag_of(frames: Iterable[Frame], version: int = 4, size: int = 0) -> bytes:
    """Make a tag of frames. It is padded to `size` bytes, not counting its header."""
    parts = []
    for name, flags, content in frames:
        size_field = _encode_size(len(content), _FRAME_SIZE_BITS[version])
        parts += [_FRAME_HEADER.pack(name, size_field, flags), content]
    body = b"".join(parts).ljust(size, b"\0")
    return _TAG_HEADER.pack(b"ID3", version, 0, _encode_size(len(body), _SYNCHSAFE_BITS)) + body


def texts(frame: Frame) -> list[str]:
    """Return the texts of a text frame or a comment, or none for any other frame.

    In `TXXX` and `COMM` frames the first text is a description.
    """
    is_comment = frame.name == b"COMM"
    if not (is_comment or frame.name.startswith(b"T")):
        return []
    if frame.has_format_flags or not frame.content or frame.content[0] >= len(_ENCODINGS):
        return []
    encoding = _ENCODINGS[frame.content[0]]
    text_at = 1 + len(_NO_LANGUAGE) if is_comment else 1
    text = frame.content[text_at:].decode(encoding, "replace")
    return text.replace("\ufeff", "").rstrip("\0").split("\0")


def text_frame(name: bytes, *texts: str, version: int = 4) -> Frame:
    """Make a frame of one text, or of a description and a text."""
    if version == 3:  # which knows no UTF-8; each text has its own byte-order mark
        encoding = "utf-16"
        encoded = b"\0\0".join(f"\ufeff{text}".encode("utf-16-le") for text in texts)
    else:
        encoding = "utf-8"
        encoded = "\0".join(texts).encode()
    language = _NO_LANGUAGE if name == b"COMM" else b""
    return Frame(name, b"\0\0", bytes([_ENCODINGS.index(encoding)]) + language + encoded)


def _decode_size(field: bytes, bits: int) -> int:
    """Read a big-endian size of which each byte holds so many bits."""
    size = 0
    for byte in field:
        size = (size << bits) + byte
    return size


def _encode_size(size: int, bits: int) -> bytes:
    """Write a big-endian size of which each byte holds so many bits."""
    mask = (1 << bits) - 1
    return bytes((size >> (bits * place)) & mask for place in reversed(range(_SIZE_BYTES)))

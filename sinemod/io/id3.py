"""The frames of ID3v2.3 and 2.4 tags, as WAV and AIFF files hold them in a chunk."""

from collections.abc import Iterable

Frame = tuple[bytes, bytes, bytes]
"""A name, two bytes of flags, and the content."""
_ENCODINGS = ("latin-1", "utf-16", "utf-16-be", "utf-8")
_HEADER = 10


def frames(tag: bytes) -> list[Frame] | None:
    """None for another version, or a tag that is unsynchronised or has an extended header."""
    if len(tag) < _HEADER or tag[:4] not in (b"ID3\3", b"ID3\4") or tag[5] & 0xC0:
        return None
    found, at = [], _HEADER
    while at + _HEADER <= len(tag) and tag[at : at + 4].isalnum():
        size = sum(byte << (7 if tag[3] == 4 else 8) * place for place, byte in enumerate(tag[at + 4 : at + 8][::-1]))
        found.append((tag[at : at + 4], tag[at + 8 : at + _HEADER], tag[at + _HEADER : at + _HEADER + size]))
        at += _HEADER + size
    return found


def tag_of(own: Iterable[Frame], version: int = 4) -> bytes:
    body = b"".join(
        name + _size(len(content), 7 if version == 4 else 8) + flags + content for name, flags, content in own
    )
    return b"ID3" + bytes([version, 0, 0]) + _size(len(body), 7) + body


def texts(frame: Frame) -> list[str]:
    """Those of a text frame or a comment. In `TXXX` and `COMM` the first is a description."""
    name, flags, content = frame
    if not (name.startswith(b"T") or name == b"COMM") or flags[1] or not content or content[0] >= len(_ENCODINGS):
        return []
    text = content[4 if name == b"COMM" else 1 :].decode(_ENCODINGS[content[0]], "replace")
    return text.replace("\ufeff", "").rstrip("\0").split("\0")


def text_frame(name: bytes, *own: str) -> Frame:
    return name, b"\0\0", b"\3" + b"XXX" * (name == b"COMM") + "\0".join(own).encode()  # UTF-8; XXX is no language


def _size(size: int, bits: int) -> bytes:
    return bytes(size >> bits * place & (1 << bits) - 1 for place in (3, 2, 1, 0))

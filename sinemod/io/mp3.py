"""Gives an MP3 that FFmpeg has written the tags and the header that players look for."""

from collections.abc import Mapping
from pathlib import Path

from sinemod.io import id3, tags

_VERSION = 3  # of ID3: Windows reads no later one
_ENCODER = b"LAME3.100"
# Where the first frame has its fields, in bytes from the mark `Info`.
_FRAMES_AT = 8
_ENCODER_AT = 120
_GAPS_AT = 141
_CRC_AT = 154
_PADDING_BITS = 12  # after as many for the delay
_LONGEST_HEADER = 192  # of that frame, up to the end of the CRC


def tag_of(own: Mapping[str, str], size: int = 0) -> bytes:
    return id3.tag_of(tags.id3_frames(own, _VERSION), _VERSION, size)


def finish(path: Path, own: Mapping[str, str], length: int, rate: int) -> None:
    """Finish a file of `length` samples, whose ID3 tag has room for `tag_of` these tags.

    FFmpeg would put a comment into a frame that no player shows. And it names itself as the
    encoder, though that is LAME, whereupon Firefox and MPD ignore the delay and the padding that
    follow the name. That padding it states too short if it reaches into a second frame.
    """
    with path.open("r+b") as file:
        size = id3.size_of(file.read(id3.HEADER_BYTES))
        file.seek(0)
        file.write(tag_of(own, size))
        frame = bytearray(file.read(_LONGEST_HEADER))
        mark = max(frame.find(b"Info"), frame.find(b"Xing"))
        frame[mark + _ENCODER_AT : mark + _ENCODER_AT + len(_ENCODER)] = _ENCODER
        coded = int.from_bytes(frame[mark + _FRAMES_AT :][:4]) * (1152 if rate >= 32_000 else 576)
        delay = int.from_bytes(frame[mark + _GAPS_AT :][:3]) >> _PADDING_BITS
        frame[mark + _GAPS_AT : mark + _GAPS_AT + 3] = (
            delay << _PADDING_BITS | coded - delay - length
        ).to_bytes(3)
        file.seek(id3.HEADER_BYTES + size)
        file.write(frame[: mark + _CRC_AT] + _crc(frame[: mark + _CRC_AT]).to_bytes(2, "big"))


def _crc(content: bytearray) -> int:
    """Return the CRC-16 with which LAME's header ends."""
    crc = 0
    for byte in content:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 if crc & 1 else crc >> 1
    return crc

"""Gives an MP3 that FFmpeg has written the tags and the header that players look for."""

from collections.abc import Mapping
from pathlib import Path

from sinemod.io import id3
from sinemod.io.tags import id3_frames

_ID3_VERSION = 3  # Windows reads no later one
_ENCODER_NAME = b"LAME3.100"
_ENCODER_DELAY = 576  # samples, which LAME puts before the sound at any rate

# The first frame holds no sound, but LAME's header. These are its fields, in bytes from the mark
# `Info` or `Xing`.
_FRAME_COUNT = slice(8, 12)
_ENCODER = slice(120, 120 + len(_ENCODER_NAME))
_DELAY_AND_PADDING = slice(141, 144)
_CRC_AT = 154
_PADDING_BITS = 12  # the low half of their field
_LONGEST_HEADER = 192  # bytes from the start of the frame to the end of the CRC

# MPEG-1 has the rates from 32 kHz up, and MPEG-2 the lower ones, with frames half as long.
LOWEST_MPEG1_RATE = 32_000
_MPEG1_FRAME_SAMPLES = 1152
_MPEG2_FRAME_SAMPLES = 576
_CRC_POLYNOMIAL = 0xA001  # of CRC-16/ARC, with its bits reversed


def tag_of(tags: Mapping[str, str], size: int = 0) -> bytes:
    """Make an MP3's ID3 tag. It is padded to `size` bytes, not counting its header."""
    return id3.tag_of(id3_frames(tags, _ID3_VERSION), _ID3_VERSION, size)


def finish(path: Path, tags: Mapping[str, str], length: int, rate: int) -> None:
    """Rewrite the ID3 tag and LAME's header in a file of `length` samples.

    The file's ID3 tag must have room for `tag_of(tags)`. FFmpeg cannot be left to fill it, since it
    would put a comment into a frame that no player shows.
    """
    with path.open("r+b") as file:
        tag_size = id3.size_of(file.read(id3.HEADER_BYTES))
        file.seek(0)
        file.write(tag_of(tags, tag_size))
        header = _corrected_header(file.read(_LONGEST_HEADER), length, rate)
        file.seek(id3.HEADER_BYTES + tag_size)
        file.write(header)


def _corrected_header(frame: bytes, length: int, rate: int) -> bytes:
    """Return the first frame up to the end of its CRC, with the encoder, delay and padding right.

    FFmpeg names itself as the encoder, though that is LAME, whereupon Firefox and MPD ignore the
    delay and the padding that follow the name. It also states too short a padding if that reaches
    into a second frame, and some versions too short a delay at the rates of MPEG-2.
    """
    mark_at = max(frame.find(b"Info"), frame.find(b"Xing"))
    fields = bytearray(frame[mark_at : mark_at + _CRC_AT])
    fields[_ENCODER] = _ENCODER_NAME

    frame_samples = _MPEG1_FRAME_SAMPLES if rate >= LOWEST_MPEG1_RATE else _MPEG2_FRAME_SAMPLES
    coded_length = int.from_bytes(fields[_FRAME_COUNT]) * frame_samples
    padding = coded_length - _ENCODER_DELAY - length
    fields[_DELAY_AND_PADDING] = ((_ENCODER_DELAY << _PADDING_BITS) | padding).to_bytes(3)

    header = frame[:mark_at] + fields
    return header + _crc(header).to_bytes(2, "big")


def _crc(content: bytes) -> int:
    """Return the CRC-16 with which LAME's header ends."""
    crc = 0
    for byte in content:
        crc ^= byte
        for _ in range(8):
            low_bit = crc & 1
            crc >>= 1
            if low_bit:
                crc ^= _CRC_POLYNOMIAL
    return crc

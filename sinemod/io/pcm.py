"""Uncompressed sound where the chunks show it to be, for files that libsndfile misjudges or refuses."""

import io
import math
import struct
from pathlib import Path
from typing import NamedTuple

import soundfile

from sinemod.dsp import Array
from sinemod.errors import InputError
from sinemod.io import chunks
from sinemod.io.formats import SAMPLE_BITS

_INTEGER, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE  # WAV's format tags
_SUBFORMAT_AT = 24
_PADDING = 1024  # bytes by which an AIFF's sound may be filled up beyond its frames
_SUBTYPES = {(False, 1): "PCM_S8", (False, 2): "PCM_16", (False, 3): "PCM_24", (False, 4): "PCM_32"}
_SUBTYPES |= {(True, 4): "FLOAT", (True, 8): "DOUBLE"}
_AIFC_INTEGERS, _AIFC_FLOATS = (b"", b"NONE", b"twos", b"sowt"), (b"fl32", b"fl64", b"FL32", b"FL64")


class Pcm(NamedTuple):
    path: Path
    container: str
    rate: int
    channels: int
    subtype: str
    endian: str
    start: int
    length: int
    """In samples."""

    def read(self, start: int, stop: int, dtype: str) -> Array:
        width = self.channels * SAMPLE_BITS[self.subtype] // 8
        try:
            with self.path.open("rb") as file:
                file.seek(self.start + start * width)
                raw = io.BytesIO(file.read((stop - start) * width))
        except OSError as error:
            raise InputError(f"{self.path}: reading failed at {start / self.rate:.1f} s: {error.strerror}") from None
        with soundfile.SoundFile(raw, "r", self.rate, self.channels, self.subtype, self.endian, "RAW") as sound:
            return sound.read(dtype=dtype, always_2d=True)


def locate(path: Path) -> Pcm | None:
    """None unless it is plain PCM in WAV, W64, AIFF or CAF."""
    with path.open("rb") as file:
        kind, found = chunks.family(file), {extent.name: extent for extent in reversed(list(chunks.extents(file)))}
        described = found.get({"AIFF": b"COMM", "CAF": b"desc"}.get(kind or "", b"fmt "))
        if not (kind and described and (sound := found.get(b"SSND" if kind == "AIFF" else b"data"))):
            return None
        file.seek(described.start)
        content = file.read(min(described.size, 40))
        file.seek(sound.start)
        start = sound.start + {"AIFF": 8 + int.from_bytes(file.read(4)), "CAF": 4}.get(kind, 0)
        end = min(sound.start + sound.size, file.seek(0, 2))
    rate, channels, width, floats = {"AIFF": _of_aiff, "CAF": _of_caf}.get(kind, _of_wav)(content)
    if not (subtype := _SUBTYPES.get((floats, width))) or not channels:
        return None
    length = max(end - start, 0) // (channels * width)
    if kind in ("WAV", "W64"):
        return Pcm(path, kind, rate, channels, subtype.replace("S8", "U8"), "LITTLE", start, length)
    if kind == "AIFF" and 0 < (length - (stated := int.from_bytes(content[2:6]))) * channels * width < _PADDING:
        length = stated
    little = content[18:22] == b"sowt" if kind == "AIFF" else content[15] & 2
    return Pcm(path, kind, rate, channels, subtype, "LITTLE" if little else "BIG", start, length)


def _of_wav(content: bytes) -> tuple[int, int, int, bool]:
    """The rate, the channels, the bytes of a sample or 0 if it is no plain PCM, and whether that is a float."""
    tag, channels, rate, _, block, bits = struct.unpack_from("<HHIIHH", content.ljust(16, b"\0"))
    tag = int.from_bytes(content[_SUBFORMAT_AT : _SUBFORMAT_AT + 2], "little") if tag == _EXTENSIBLE else tag
    plain = tag in (_INTEGER, _FLOAT) and block == channels * -(-bits // 8)
    return rate, channels, -(-bits // 8) * plain, tag == _FLOAT


def _of_aiff(content: bytes) -> tuple[int, int, int, bool]:
    channels, _, bits, exponent, mantissa = struct.unpack_from(">HIHHQ", content.ljust(18, b"\0"))
    rate = math.ldexp(mantissa, min(exponent - 16383, 63) - 63)  # an 80-bit float
    return (
        int(rate),
        channels,
        -(-bits // 8) * (content[18:22] in _AIFC_INTEGERS + _AIFC_FLOATS),
        content[18:22] in _AIFC_FLOATS,
    )


def _of_caf(content: bytes) -> tuple[int, int, int, bool]:
    rate, codec, flags, block, _, channels, bits = struct.unpack_from(">d4sIIIII", content.ljust(32, b"\0"))
    plain = codec == b"lpcm" and 8 * block == channels * bits and 0 < rate < 1e9
    return round(rate) if plain else 0, channels, bits // 8 * plain, bool(flags & 1)

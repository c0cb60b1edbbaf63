"""Uncompressed sound where the chunks show it to be, for files that libsndfile misjudges or refuses."""

import io
import math
import struct
from pathlib import Path
from typing import Any, NamedTuple

import soundfile

from sinemod.dsp import Array
from sinemod.errors import InputError
from sinemod.io import chunks
from sinemod.io.formats import SAMPLE_BITS

# The chunk that describes the sound, as each container lays it out.
# Tag, channels, rate, bytes a second and a frame, bits; if extensible, the true tag.
_WAV = struct.Struct("<HHIIHH8xH")
# Channels, frames, bits, and the rate's exponent and mantissa; AIFC's codec follows.
_AIFF = struct.Struct(">HIHHQ")
_CAF = struct.Struct(">d4sIIIII")  # rate, codec, flags, bytes and frames a packet, channels, bits
_LONGEST_DESCRIPTION = max(_WAV.size, _AIFF.size + chunks.NAME_BYTES, _CAF.size)
# WAV's format tags.
_INTEGER = 1
_FLOAT = 3
_EXTENSIBLE = 0xFFFE
# Flags.
_CAF_FLOAT = 1
_CAF_LITTLE_ENDIAN = 2
# Of the 80-bit float that holds AIFF's rate.
_EXPONENT_BIAS = 16383
_FRACTION_BITS = 63
_CAF_EDIT_COUNT_BYTES = 4  # before its samples
_SUBTYPES = {(False, 1): "PCM_S8", (False, 2): "PCM_16", (False, 3): "PCM_24", (False, 4): "PCM_32"}
_SUBTYPES |= {(True, 4): "FLOAT", (True, 8): "DOUBLE"}
_AIFC_INTEGERS = (b"", b"NONE", b"twos", b"sowt")
_AIFC_FLOATS = (b"fl32", b"fl64", b"FL32", b"FL64")
_PADDED_BYTES = 4  # that a 24-bit sample takes in ALSA's S24_LE, whose top byte is 0 or the sign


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
    padded: bool = False
    """Whether each sample has a byte after it."""

    def read(self, start: int, stop: int, dtype: str) -> Array:
        width = self.channels * (_PADDED_BYTES if self.padded else SAMPLE_BITS[self.subtype] // 8)
        try:
            with self.path.open("rb") as file:
                file.seek(self.start + start * width)
                content = bytearray(file.read((stop - start) * width))
        except OSError as error:
            raise InputError(
                f"{self.path}: reading failed at {start / self.rate:.1f} s: {error.strerror}"
            ) from None
        if self.padded:
            if not _has_idle_top_bytes(content):
                raise InputError(
                    f"{self.path}: its 24-bit samples take 4 bytes each, "
                    "in a layout that is not known"
                )
            del content[_PADDED_BYTES - 1 :: _PADDED_BYTES]
        raw = io.BytesIO(content)
        with soundfile.SoundFile(
            raw, "r", self.rate, self.channels, self.subtype, self.endian, "RAW"
        ) as sound:
            return sound.read(dtype=dtype, always_2d=True)


class _Description(NamedTuple):
    rate: int
    channels: int
    width: int
    """The bytes of a sample, or 0 if it is no plain PCM."""
    floats: bool
    endian: str
    frames: int = 0
    """As stated, which only AIFF does."""
    may_be_padded: bool = False
    """Whether 24-bit samples take four bytes each."""


def locate(path: Path) -> Pcm | None:
    """Find the sound, if it is plain PCM in WAV, W64, AIFF or CAF."""
    with path.open("rb") as file:
        kind = chunks.family(file)
        found = {extent.name: extent for extent in reversed(list(chunks.extents(file)))}
        described = found.get({"AIFF": b"COMM", "CAF": b"desc"}.get(kind or "", b"fmt "))
        if not (
            kind and described and (sound := found.get(b"SSND" if kind == "AIFF" else b"data"))
        ):
            return None
        file.seek(described.start)
        content = file.read(min(described.size, _LONGEST_DESCRIPTION))
        start = file.seek(sound.start) + (_CAF_EDIT_COUNT_BYTES if kind == "CAF" else 0)
        if kind == "AIFF":  # which states an offset to its samples
            start += chunks.SSND_HEADER.size + int.from_bytes(file.read(chunks.COUNT_BYTES))
        size = max(min(sound.start + sound.size, file.seek(0, io.SEEK_END)) - start, 0)
    own = {"AIFF": _of_aiff, "CAF": _of_caf}.get(kind, _of_wav)(content)
    if not own.channels:
        return None
    if (
        kind == "WAV"
        and own.may_be_padded
        and _is_padded(path, start, size, own.channels * _PADDED_BYTES)
    ):
        length = size // (own.channels * _PADDED_BYTES)
        return Pcm(
            path, kind, own.rate, own.channels, "PCM_24", own.endian, start, length, padded=True
        )
    if not (subtype := _SUBTYPES.get((own.floats, own.width))):
        return None
    length = size // (own.channels * own.width)
    if kind in ("WAV", "W64"):
        subtype = subtype.replace("S8", "U8")
    # Which is only padding.
    if kind == "AIFF" and 0 < (length - own.frames) * own.channels * own.width < 1024:
        length = own.frames
    return Pcm(path, kind, own.rate, own.channels, subtype, own.endian, start, length)


def _of_wav(content: bytes) -> _Description:
    tag, channels, rate, _, block, bits, true_tag = _fields(_WAV, content)
    may_be_padded = (tag, bits, block) == (
        _INTEGER,
        SAMPLE_BITS["PCM_24"],
        channels * _PADDED_BYTES,
    )
    tag = true_tag if tag == _EXTENSIBLE else tag
    width = math.ceil(bits / 8)
    plain = tag in (_INTEGER, _FLOAT) and block == channels * width
    return _Description(
        rate, channels, width if plain else 0, tag == _FLOAT, "LITTLE", may_be_padded=may_be_padded
    )


def _of_aiff(content: bytes) -> _Description:
    channels, frames, bits, exponent, mantissa = _fields(_AIFF, content)
    rate = math.ldexp(mantissa, min(exponent - _EXPONENT_BIAS - _FRACTION_BITS, 0))
    codec = content[_AIFF.size :][: chunks.NAME_BYTES]
    width = math.ceil(bits / 8) if codec in _AIFC_INTEGERS + _AIFC_FLOATS else 0
    endian = "LITTLE" if codec == b"sowt" else "BIG"
    return _Description(int(rate), channels, width, codec in _AIFC_FLOATS, endian, frames)


def _of_caf(content: bytes) -> _Description:
    rate, codec, flags, block, _, channels, bits = _fields(_CAF, content)
    # Or the header is damaged.
    plain = codec == b"lpcm" and 8 * block == channels * bits and 0 < rate < 1e9
    endian = "LITTLE" if flags & _CAF_LITTLE_ENDIAN else "BIG"
    rate, width = (round(rate), bits // 8) if plain else (0, 0)
    return _Description(rate, channels, width, bool(flags & _CAF_FLOAT), endian)


def _fields(layout: struct.Struct, content: bytes) -> tuple[Any, ...]:
    """Unpack the fields, with 0 for those that a short chunk lacks."""
    return layout.unpack_from(content.ljust(layout.size, b"\0"))


def _is_padded(path: Path, start: int, size: int, frame_bytes: int) -> bool:
    """Tell from the sound, since the same header may stand before floats, or before samples in the high bytes."""
    sniffed = min(size, 1 << 22)  # ten seconds or so
    with path.open("rb") as file:
        file.seek(start + (size - sniffed) // 2 // frame_bytes * frame_bytes)
        middle = file.read(sniffed)
    return _has_idle_top_bytes(middle) and any(middle[::_PADDED_BYTES])


def _has_idle_top_bytes(samples: bytes | bytearray) -> bool:
    return not samples[_PADDED_BYTES - 1 :: _PADDED_BYTES].translate(None, b"\0\xff")

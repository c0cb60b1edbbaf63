"""Finds uncompressed sound by a file's chunks, for files that libsndfile misjudges or refuses."""

import io
import math
import struct
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import soundfile

from sinemod.dsp import Array
from sinemod.errors import InputError
from sinemod.io import chunks
from sinemod.io.formats import SAMPLE_BITS

# WAV's fmt chunk: a format tag, channels, the rate, bytes a second, bytes a frame, bits, and in an
# extensible chunk the true format tag.
_WAV_FORMAT = struct.Struct("<HHIIHH8xH")
_WAV_INTEGER = 1
_WAV_FLOAT = 3
_WAV_EXTENSIBLE = 0xFFFE

# AIFF's COMM chunk: channels, frames, bits, and the exponent and the mantissa of the rate, which is
# an 80-bit float. In AIFC the codec follows.
_AIFF_FORMAT = struct.Struct(">HIHHQ")
_EXPONENT_BIAS = 16383
_FRACTION_BITS = 63
_AIFC_INTEGERS = (b"", b"NONE", b"twos", b"sowt")
_AIFC_FLOATS = (b"fl32", b"fl64", b"FL32", b"FL64")
# Fewer bytes than this after the frames that an AIFF states are padding, and no sound.
_AIFF_PADDING_LIMIT = 1024

# CAF's desc chunk: the rate, a codec, flags, bytes a packet, frames a packet, channels and bits.
_CAF_FORMAT = struct.Struct(">d4sIIIII")
_CAF_FLOAT_FLAG = 1
_CAF_LITTLE_ENDIAN_FLAG = 2
_CAF_EDIT_COUNT_BYTES = 4  # before the samples
_ABSURD_RATE = 1e9

_LONGEST_FORMAT = max(_WAV_FORMAT.size, _AIFF_FORMAT.size + chunks.NAME_BYTES, _CAF_FORMAT.size)
_FORMAT_CHUNKS = {"WAV": b"fmt ", "W64": b"fmt ", "AIFF": b"COMM", "CAF": b"desc"}

# libsndfile's names, by the bytes of a sample.
_INTEGER_SUBTYPES = {1: "PCM_S8", 2: "PCM_16", 3: "PCM_24", 4: "PCM_32"}
_FLOAT_SUBTYPES = {4: "FLOAT", 8: "DOUBLE"}

# ALSA's S24_LE pads a 24-bit sample to four bytes, with a top byte that is 0 or the sign.
_PADDED_BYTES = 4
_TOP_BYTES = slice(_PADDED_BYTES - 1, None, _PADDED_BYTES)
_SNIFFED_BYTES = 1 << 22  # looked at to recognise such samples: ten seconds or so


class Pcm(NamedTuple):
    """Where a file's uncompressed samples lie, and their format in libsndfile's names."""

    path: Path
    container: str
    rate: int
    channels: int
    subtype: str
    endian: str
    offset: int
    """The byte at which the samples begin."""
    length: int
    """In samples."""
    padded: bool = False
    """Whether each sample has a byte after it."""

    def read(self, start: int, stop: int, dtype: str) -> Array:
        """Return the sound between two samples, shaped (samples, channels)."""
        sample_bytes = _PADDED_BYTES if self.padded else SAMPLE_BITS[self.subtype] // 8
        frame_bytes = self.channels * sample_bytes
        try:
            with self.path.open("rb") as file:
                file.seek(self.offset + start * frame_bytes)
                content = bytearray(file.read((stop - start) * frame_bytes))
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
            del content[_TOP_BYTES]
        with soundfile.SoundFile(
            io.BytesIO(content), "r", self.rate, self.channels, self.subtype, self.endian, "RAW"
        ) as sound:
            return sound.read(dtype=dtype, always_2d=True)


class _Description(NamedTuple):
    """What a format chunk says of the sound."""

    rate: int
    channels: int
    sample_bytes: int
    """0 if the sound is not plain PCM."""
    is_float: bool
    endian: str
    stated_frames: int = 0
    """Only AIFF states them."""
    may_be_padded: bool = False
    """Whether 24-bit samples take four bytes each."""


def locate(path: Path) -> Pcm | None:
    """Find a file's sound, if it is plain PCM in WAV, W64, AIFF or CAF."""
    with path.open("rb") as file:
        family = chunks.family(file)
        if family is None or family not in _FORMAT_CHUNKS:
            return None
        first_extents: dict[bytes, chunks.Extent] = {}
        for extent in chunks.extents(file):
            first_extents.setdefault(extent.name, extent)
        format_chunk = first_extents.get(_FORMAT_CHUNKS[family])
        sound_chunk = first_extents.get(b"SSND" if family == "AIFF" else b"data")
        if format_chunk is None or sound_chunk is None:
            return None
        description = _read_description(file, family, format_chunk)
        offset, size = _span_of_samples(file, family, sound_chunk)
    if not description.channels:
        return None
    return _as_pcm(path, family, description, offset, size)


def _span_of_samples(file: BinaryIO, family: str, sound_chunk: chunks.Extent) -> tuple[int, int]:
    """Return the byte at which the samples begin, and how many of their bytes the file has."""
    offset = sound_chunk.start
    if family == "CAF":
        offset += _CAF_EDIT_COUNT_BYTES
    elif family == "AIFF":  # whose chunk states a further offset to the samples
        file.seek(sound_chunk.start)
        offset += chunks.SSND_HEADER.size + int.from_bytes(file.read(chunks.COUNT_BYTES))
    end = min(sound_chunk.end, file.seek(0, io.SEEK_END))
    return offset, max(end - offset, 0)


def _as_pcm(
    path: Path, family: str, description: _Description, offset: int, size: int
) -> Pcm | None:
    """Work out the format and the length of `size` bytes of samples, if they are plain PCM."""
    rate = description.rate
    channels = description.channels
    endian = description.endian
    if family == "WAV" and description.may_be_padded:
        frame_bytes = channels * _PADDED_BYTES
        if _is_padded(path, offset, size, frame_bytes):
            length = size // frame_bytes
            return Pcm(path, family, rate, channels, "PCM_24", endian, offset, length, padded=True)

    subtypes = _FLOAT_SUBTYPES if description.is_float else _INTEGER_SUBTYPES
    subtype = subtypes.get(description.sample_bytes)
    if subtype is None:
        return None
    if subtype == "PCM_S8" and family in ("WAV", "W64"):
        subtype = "PCM_U8"

    frame_bytes = channels * description.sample_bytes
    length = size // frame_bytes
    surplus_bytes = (length - description.stated_frames) * frame_bytes
    if family == "AIFF" and 0 < surplus_bytes < _AIFF_PADDING_LIMIT:
        length = description.stated_frames
    return Pcm(path, family, rate, channels, subtype, endian, offset, length)


def _read_description(file: BinaryIO, family: str, format_chunk: chunks.Extent) -> _Description:
    """Read a format chunk, as this family of files lays it out."""
    file.seek(format_chunk.start)
    content = file.read(min(format_chunk.size, _LONGEST_FORMAT))
    if family == "AIFF":
        return _aiff_description(content)
    if family == "CAF":
        return _caf_description(content)
    return _wav_description(content)


def _wav_description(content: bytes) -> _Description:
    """Read the fmt chunk of a WAV or a W64."""
    tag, channels, rate, _, frame_bytes, bits, true_tag = _fields(_WAV_FORMAT, content)
    may_be_padded = tag == _WAV_INTEGER and bits == 24 and frame_bytes == channels * _PADDED_BYTES
    if tag == _WAV_EXTENSIBLE:
        tag = true_tag
    sample_bytes = math.ceil(bits / 8)
    if tag not in (_WAV_INTEGER, _WAV_FLOAT) or frame_bytes != channels * sample_bytes:
        sample_bytes = 0
    is_float = tag == _WAV_FLOAT
    return _Description(
        rate, channels, sample_bytes, is_float, "LITTLE", may_be_padded=may_be_padded
    )


def _aiff_description(content: bytes) -> _Description:
    """Read the COMM chunk of an AIFF or an AIFC."""
    channels, frames, bits, exponent, mantissa = _fields(_AIFF_FORMAT, content)
    # A damaged exponent is capped, so that the rate cannot overflow.
    rate = math.ldexp(mantissa, min(exponent - _EXPONENT_BIAS - _FRACTION_BITS, 0))
    codec = content[_AIFF_FORMAT.size : _AIFF_FORMAT.size + chunks.NAME_BYTES]
    is_float = codec in _AIFC_FLOATS
    sample_bytes = math.ceil(bits / 8) if is_float or codec in _AIFC_INTEGERS else 0
    endian = "LITTLE" if codec == b"sowt" else "BIG"
    return _Description(int(rate), channels, sample_bytes, is_float, endian, frames)


def _caf_description(content: bytes) -> _Description:
    """Read the desc chunk of a CAF."""
    rate, codec, flags, packet_bytes, _, channels, bits = _fields(_CAF_FORMAT, content)
    is_float = bool(flags & _CAF_FLOAT_FLAG)
    endian = "LITTLE" if flags & _CAF_LITTLE_ENDIAN_FLAG else "BIG"
    if codec == b"lpcm" and 8 * packet_bytes == channels * bits and 0 < rate < _ABSURD_RATE:
        return _Description(round(rate), channels, bits // 8, is_float, endian)
    return _Description(0, channels, 0, is_float, endian)  # another codec, or a damaged header


def _fields(layout: struct.Struct, content: bytes) -> tuple[Any, ...]:
    """Unpack a chunk's fields, with 0 for any that a short chunk lacks."""
    return layout.unpack_from(content.ljust(layout.size, b"\0"))


def _is_padded(path: Path, offset: int, size: int, frame_bytes: int) -> bool:
    """Tell from the middle of the sound whether 24-bit samples have a pad byte on top.

    The header cannot tell: the same one may stand before floats, or before samples that fill the
    high bytes.
    """
    sniffed_bytes = min(size, _SNIFFED_BYTES)
    skipped_frames = (size - sniffed_bytes) // 2 // frame_bytes
    with path.open("rb") as file:
        file.seek(offset + skipped_frames * frame_bytes)
        middle = file.read(sniffed_bytes)
    low_bytes = middle[::_PADDED_BYTES]
    return _has_idle_top_bytes(middle) and any(low_bytes)


def _has_idle_top_bytes(samples: bytes | bytearray) -> bool:
    """Tell whether the top byte of every four-byte sample is 0 or 255."""
    return not samples[_TOP_BYTES].translate(None, delete=b"\0\xff")

"""Writes MP3, AAC, Opus and Vorbis.

Each file states the encoder's delay and padding, so that it is decoded to the right length.
"""

import io
import zlib
from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

import av
import numpy as np
import soundfile

from sinemod.dsp import Array
from sinemod.errors import OutputError
from sinemod.io import mp3
from sinemod.io.formats import LossyFormat
from sinemod.model.audio import Audio

_BLOCK = 1 << 14  # samples at a time: libsndfile's Vorbis encoder keeps a block on the stack

_MUXER_AND_ENCODER = {
    "mp3": ("mp3", "libmp3lame"),
    "m4a": ("ipod", "aac"),
    "opus": ("opus", "libopus"),
}
_USUAL_RATES = (16_000, 22_050, 24_000, 32_000, 44_100, 48_000)  # which every player knows
_MOST_MPEG2_KBPS = 160  # all that an MP3 holds below 32 kHz

_FFMPEG_TAG_NAMES = {"tracknumber": "track", "albumartist": "album_artist", "discnumber": "disc"}
_USUAL_TAGS = {"title", "artist", "album", "date", "genre", "comment", "copyright", "tracknumber"}
# The formats that are not listed here take any tag.
_WRITABLE_TAGS = {
    "ogg": _USUAL_TAGS,
    "m4a": {*_USUAL_TAGS, *_FFMPEG_TAG_NAMES, "composer", "lyrics"},
}

# The bit rate of stereo at each of libvorbis's qualities, from 0 to 1 in even steps.
_VORBIS_KBPS = (64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 500)
_MONO_SHARE = 0.65  # of the bit rate of stereo at the same quality
_HIGHEST_VORBIS_RATE = 200_000

# The header of an Ogg page, whose last byte counts the lacing values after it (RFC 3533).
_PAGE_HEADER_BYTES = 27
_SERIAL_NUMBER = slice(14, 18)
_CRC = slice(22, 26)
_BITS_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def write_lossy(
    pieces: Iterator[Audio],
    path: Path,
    lossy_format: LossyFormat,
    tags: Mapping[str, str],
    gain: float,
) -> float:
    """Write adjacent pieces as one file, and return its largest sample when it is decoded."""
    extension = lossy_format.extension
    first = next(pieces)
    if not len(first.samples):
        raise OutputError(f"a .{extension} file needs at least one sample; write WAV instead")
    lossy_format.check_channels(first.channels)
    blocks = _blocks(chain([first], pieces), gain)
    tags = {name: _as_valid_text(text) for name, text in tags.items()}
    write = _write_vorbis if extension == "ogg" else _write_with_ffmpeg
    write(path, blocks, first.rate, first.channels, lossy_format, tags)
    return _decoded_peak(path)


def lost_tags(lossy_format: LossyFormat, names: Iterable[str]) -> list[str]:
    """Name, for a warning, the tags that a format cannot hold."""
    writable = _WRITABLE_TAGS.get(lossy_format.extension)
    if writable is None:
        return []
    return [f"the tag {name}" for name in names if name not in writable]


def _blocks(pieces: Iterable[Audio], gain: float) -> Iterator[Array]:
    """Yield the sound times `gain`, as short float32 blocks shaped (samples, channels)."""
    for piece in pieces:
        for start in range(0, len(piece.samples), _BLOCK):
            block = piece.samples[start : start + _BLOCK]
            yield np.multiply(block, gain, dtype=np.float32, order="C")


def _as_valid_text(text: str) -> str:
    """Take out of a text what a C string in UTF-8 cannot hold: surrogates and NUL."""
    return text.encode("utf-8", "replace").decode().replace("\0", "")


def _decoded_peak(path: Path) -> float:
    """Decode a file, and return the magnitude of its largest sample."""
    with path.open("rb") as file, av.open(file, "r") as container:
        frames = container.decode(audio=0)
        peaks = (float(np.abs(frame.to_ndarray()).max(initial=0)) for frame in frames)
        return max(peaks, default=0.0)


def _coded_rate(extension: str, rate: int, kbps: int) -> int:
    """Keep a rate that every player knows, or choose the nearest that loses nothing audible."""
    if extension == "opus":
        return 48_000
    lowest = max(rate, mp3.LOWEST_MPEG1_RATE) if kbps > _MOST_MPEG2_KBPS else rate
    for usual_rate in _USUAL_RATES:
        if usual_rate >= lowest:
            return usual_rate
    return 44_100 if rate % 44_100 == 0 else 48_000


def _muxer_options(extension: str, tags: Mapping[str, str]) -> dict[str, str]:
    """Return the options with which FFmpeg opens the output."""
    options = {"fflags": "+bitexact"}  # or each Ogg stream would get a random number
    if extension == "mp3":  # room for the tags, which `mp3.finish` writes
        options["metadata_header_padding"] = str(len(mp3.tag_of(tags)))
    elif extension == "m4a":  # with its index at the end, it could not be read from a pipe
        options["movflags"] = "+faststart"
    return options


def _write_with_ffmpeg(
    path: Path,
    blocks: Iterator[Array],
    rate: int,
    channels: int,
    lossy_format: LossyFormat,
    tags: Mapping[str, str],
) -> None:
    """Write MP3, AAC or Opus. FFmpeg resamples the blocks if the format needs another rate."""
    extension = lossy_format.extension
    muxer, encoder = _MUXER_AND_ENCODER[extension]
    kbps = lossy_format.kbps_for(channels)
    coded_rate = _coded_rate(extension, rate, kbps)
    layout = "mono" if channels == 1 else "stereo"
    options = _muxer_options(extension, tags)
    length = 0
    # FFmpeg opens the file itself, since it cannot pass on the error of a Python file whose disk is
    # full.
    with av.open(f"file:{path.absolute()}", "w", muxer, container_options=options) as container:
        if extension != "mp3":
            for name, text in tags.items():
                container.metadata[_FFMPEG_TAG_NAMES.get(name, name)] = text
        stream: Any = container.add_stream(encoder, coded_rate, layout=layout)
        stream.bit_rate = 1000 * kbps
        stream.format = "flt" if extension == "opus" else "fltp"
        for block in blocks:
            frame = av.AudioFrame.from_ndarray(block.reshape(1, -1), "flt", layout)
            frame.sample_rate = rate
            frame.time_base = Fraction(1, rate)
            frame.pts = length
            container.mux(stream.encode(frame))
            length += len(block)
        container.mux(stream.encode(None))
    if extension == "mp3":
        mp3.finish(path, tags, round(length * coded_rate / rate), coded_rate)


def _write_vorbis(
    path: Path,
    blocks: Iterator[Array],
    rate: int,
    channels: int,
    lossy_format: LossyFormat,
    tags: Mapping[str, str],
) -> None:
    """Write Vorbis through libsndfile, since PyAV comes without libvorbis."""
    if rate > _HIGHEST_VORBIS_RATE:
        raise OutputError(f"a .ogg file cannot hold a rate of {rate} Hz; write Opus instead")
    kbps = lossy_format.kbps_for(channels)
    stereo_kbps = kbps / _MONO_SHARE if channels == 1 else kbps
    quality = float(np.interp(stereo_kbps, _VORBIS_KBPS, np.linspace(0, 1, len(_VORBIS_KBPS))))
    options = {"subtype": "VORBIS", "format": "OGG", "compression_level": 1 - quality}
    with path.open("w+b") as file:
        descriptor = file.fileno()
        with soundfile.SoundFile(descriptor, "w", rate, channels, closefd=False, **options) as ogg:
            for name in sorted(_WRITABLE_TAGS["ogg"] & set(tags)):
                setattr(ogg, name, tags[name])
            for block in blocks:
                ogg.write(block)
        _fix_serial_number(file)


def _fix_serial_number(file: BinaryIO) -> None:
    """Replace libsndfile's random number for an Ogg stream, so that equal runs give equal files."""
    file.seek(0)
    while header := file.read(_PAGE_HEADER_BYTES):
        lacing_values = file.read(header[-1])
        page = bytearray(header + lacing_values + file.read(sum(lacing_values)))
        page[_SERIAL_NUMBER] = (1).to_bytes(4, "little")
        page[_CRC] = bytes(4)  # which counts as 0 in its own sum
        page[_CRC] = _ogg_crc(page)
        file.seek(-len(page), io.SEEK_CUR)
        file.write(page)


def _ogg_crc(page: bytearray) -> bytes:
    """Return a page's CRC: zlib's, with the bits reversed and no inversion at either end."""
    crc = zlib.crc32(page.translate(_BITS_REVERSED), 0xFFFF_FFFF) ^ 0xFFFF_FFFF
    return crc.to_bytes(4, "big").translate(_BITS_REVERSED)

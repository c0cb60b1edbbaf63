"""Writes MP3, AAC, Opus and Vorbis. Each file states the encoder's delay and padding, so that its length is right."""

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

# Muxer and encoder.
_FFMPEG = {"mp3": ("mp3", "libmp3lame"), "m4a": ("ipod", "aac"), "opus": ("opus", "libopus")}
_RATES = (16_000, 22_050, 24_000, 32_000, 44_100, 48_000)
# Of stereo, at each of libvorbis's qualities.
_VORBIS_KBPS = (64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 500)
_BLOCK = 1 << 14  # samples: libsndfile's Vorbis encoder keeps a block on the stack
_TAG_NAMES = {"tracknumber": "track", "albumartist": "album_artist", "discnumber": "disc"}
_USUAL_TAGS = {"title", "artist", "album", "date", "genre", "comment", "copyright", "tracknumber"}
_ONLY_TAGS = {"ogg": _USUAL_TAGS, "m4a": {*_USUAL_TAGS, *_TAG_NAMES, "composer", "lyrics"}}
# Its last byte counts the lacing values (RFC 3533).
_PAGE_HEADER = 27
_SERIAL = slice(14, 18)
_CRC = slice(22, 26)
_BITS_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def write_lossy(
    pieces: Iterator[Audio], path: Path, kind: LossyFormat, tags: Mapping[str, str], gain: float
) -> float:
    """Write adjacent pieces as one file, and return its largest sample when it is decoded."""
    first = next(pieces)
    if not len(first.samples):
        raise OutputError(f"a .{kind.extension} file needs at least one sample; write WAV instead")
    kind.check_channels(first.channels)
    blocks = (
        np.multiply(piece.samples[start : start + _BLOCK], gain, dtype=np.float32, order="C")
        for piece in chain([first], pieces)
        for start in range(0, len(piece.samples), _BLOCK)
    )
    tags = {
        name: text.encode("utf-8", "replace").decode().replace("\0", "")
        for name, text in tags.items()
    }
    (_write_ogg if kind.extension == "ogg" else _encode)(path, blocks, first, kind, tags)
    with path.open("rb") as file, av.open(file, "r") as container:
        peaks = (
            float(np.abs(frame.to_ndarray()).max(initial=0)) for frame in container.decode(audio=0)
        )
        return max(peaks, default=0.0)


def lost_tags(kind: LossyFormat, tags: Iterable[str]) -> list[str]:
    return [
        f"the tag {name}" for name in tags if name not in _ONLY_TAGS.get(kind.extension, [name])
    ]


def _rate_for(kind: LossyFormat, rate: int, kbps: int) -> int:
    """Keep the audio's rate if every player knows it, or else choose the nearest that loses nothing audible."""
    if kind.extension == "opus":
        return 48_000
    # Below 32 kHz, an MP3 holds no more.
    rates = [own for own in _RATES if own >= 32_000 or kbps <= 160]
    return next((own for own in rates if own >= rate), 48_000 if rate % 44_100 else 44_100)


def _encode(
    path: Path, blocks: Iterator[Array], like: Audio, kind: LossyFormat, tags: dict[str, str]
) -> None:
    (muxer, encoder) = _FFMPEG[kind.extension]
    kbps = kind.kbps_for(like.channels)
    layout = "mono" if like.channels == 1 else "stereo"
    done = 0
    rate = _rate_for(kind, like.rate, kbps)
    options = {"fflags": "+bitexact"}  # or each Ogg stream would get a random number
    if kind.extension == "mp3":
        options["metadata_header_padding"] = str(len(mp3.tag_of(tags)))
    elif kind.extension == "m4a":
        # With its index at the end, it could not be read from a pipe.
        options["movflags"] = "+faststart"
    # FFmpeg opens the file itself, since it cannot pass on the error of a Python file whose disk is
    # full.
    with av.open(f"file:{path.absolute()}", "w", muxer, container_options=options) as container:
        if kind.extension != "mp3":
            container.metadata.update(
                {_TAG_NAMES.get(name, name): text for name, text in tags.items()}
            )
        stream: Any = container.add_stream(encoder, rate, layout=layout)
        stream.bit_rate = 1000 * kbps
        stream.format = "flt" if kind.extension == "opus" else "fltp"
        for block in blocks:
            frame = av.AudioFrame.from_ndarray(block.reshape(1, -1), "flt", layout)
            frame.sample_rate = like.rate
            frame.time_base = Fraction(1, like.rate)
            frame.pts = done
            container.mux(stream.encode(frame))
            done += len(block)
        container.mux(stream.encode(None))
    if kind.extension == "mp3":
        mp3.finish(path, tags, round(done * rate / like.rate), rate)


def _write_ogg(
    path: Path, blocks: Iterator[Array], like: Audio, kind: LossyFormat, tags: dict[str, str]
) -> None:
    """Write Vorbis through libsndfile, since PyAV comes without libvorbis."""
    if like.rate > 200_000:
        raise OutputError(f"a .ogg file cannot hold a rate of {like.rate} Hz; write Opus instead")
    # At the same quality.
    stereo_kbps = kind.kbps_for(like.channels) / (0.65 if like.channels == 1 else 1)
    level = 1 - float(np.interp(stereo_kbps, _VORBIS_KBPS, np.linspace(0, 1, len(_VORBIS_KBPS))))
    form = {"subtype": "VORBIS", "format": "OGG", "compression_level": level}
    with path.open("w+b") as file:
        with soundfile.SoundFile(
            file.fileno(), "w", like.rate, like.channels, closefd=False, **form
        ) as encoder:
            for name in sorted(_ONLY_TAGS["ogg"] & set(tags)):
                setattr(encoder, name, tags[name])
            for block in blocks:
                encoder.write(block)
        _renumber(file)


def _renumber(file: BinaryIO) -> None:
    """Replace the random number that libsndfile gives the stream, so that equal runs give equal files."""
    file.seek(0)
    while header := bytearray(file.read(_PAGE_HEADER)):
        lacing = file.read(header[-1])
        header[_SERIAL] = b"\1\0\0\0"
        header[_CRC] = bytes(4)
        rest = lacing + file.read(sum(lacing))
        # Ogg's CRC is zlib's with every bit in the other order, and with no inversion at either
        # end.
        crc = zlib.crc32((header + rest).translate(_BITS_REVERSED), 0xFFFF_FFFF) ^ 0xFFFF_FFFF
        header[_CRC] = crc.to_bytes(4, "big").translate(_BITS_REVERSED)
        file.seek(-len(header + rest), io.SEEK_CUR)
        file.write(header + rest)

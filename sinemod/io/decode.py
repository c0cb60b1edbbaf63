"""Decodes compressed audio and the sound of videos, with FFmpeg's libraries."""

import mmap
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import av
import numpy as np
from av.container import InputContainer

from sinemod.errors import InputError
from sinemod.io import tags
from sinemod.io.metadata import JOINING_ADVICE
from sinemod.io.pieces import Pieces
from sinemod.io.scratch import Store
from sinemod.io.text import listed_times
from sinemod.io.timing import Faults, timed_frames

_PYAV = int(av.__version__.split(".")[0])  # Apple silicon before macOS 14 gets 14 or 15
# Before version 19, PyAV refuses a file whose tags are not UTF-8, unless it has this option.
_LENIENT_TAGS: dict[str, Any] = {"metadata_errors": "surrogateescape"} if _PYAV < 19 else {}

# libsndfile's name for each of FFmpeg's sample formats. All others are written as FLOAT.
_SUBTYPES = {"u8": "PCM_U8", "s16": "PCM_16", "s32": "PCM_32", "dbl": "DOUBLE"}
# FFmpeg's names for the loudspeakers, in the order of the bits in WAV's mask.
_SPEAKERS = "FL FR FC LFE BL BR FLC FRC BC SL SR TC TFL TFC TFR TBL TBC TBR".split()  # noqa: SIM905
_LOCATION_TAG = re.compile(r"(?i)location|gps|xyz|latitude|longitude")
_WRONG_CHECKSUM = "the file is damaged: its sound does not match its MD5 checksum"

# Except in FLAC, the length that a file states may be a guess. The sound may fall short of it by
# this part of its length, and these seconds more, before the file counts as cut off.
_LENGTH_SLACK = 0.02
_LENGTH_SLACK_S = 0.2
_MP3_HEAD_BYTES = 1 << 20  # an MP3's count of frames follows its tags, which may hold a picture

# How an Ogg page begins: with the flag for the first page of a stream, and with no flag.
_OGG_FIRST_PAGE = b"OggS\0\2"
_OGG_LATER_PAGE = b"OggS\0\0"


class ChannelLayout(NamedTuple):
    """Which loudspeakers a stream's channels are for."""

    mask: int | None = None
    """As WAV numbers them. It is None for mono and stereo, or if any loudspeaker is unknown."""
    order: tuple[int, ...] = ()
    """The channels in the mask's order, if the stream has another."""


@dataclass(frozen=True)
class Decoded:
    """What decoding has found out about a stream."""

    rate: int
    channels: int
    subtype: str
    """The sample format that loses nothing of the decoder's output."""
    warnings: list[str]
    tags: dict[str, str]
    layout: ChannelLayout


def decode(path: Path, store: Store, stream: int | None = None) -> Decoded:
    """Decode an audio stream, counted from 1, into `store`, as pieces of `Audio`."""
    with _opened(path) as container:
        streams = container.streams.audio
        number = stream or 1
        if streams and number > len(streams):
            raise InputError(
                f"{path}: there is no audio stream {stream}; the file has {len(streams)}"
            )
        if not streams or streams[number - 1].codec_context is None:
            raise InputError(f"{path}: the file holds no audio that sinemod can decode")
        decoded = _decode_stream(path, streams[number - 1], container, store)
        if len(streams) > 1 and stream is None:
            decoded.warnings.append(
                f"only the first of {len(streams)} audio streams was used; --stream chooses another"
            )
        if _loses_chapters(container):
            decoded.warnings.append("its chapters are not kept")
        return decoded


def read_tags(path: Path) -> dict[str, str]:
    """Return a file's text tags, or none if FFmpeg finds no audio in it."""
    with suppress(InputError, OSError, IndexError), _opened(path) as container:
        return _tags(container.streams.audio[0], container)
    return {}


def read_layout(path: Path) -> ChannelLayout:
    """Return the layout of a file's first audio stream, as far as FFmpeg knows it."""
    with suppress(InputError, IndexError, AttributeError), _opened(path) as container:
        return _layout(container.streams.audio[0])
    return ChannelLayout()


@contextmanager
def _opened(path: Path) -> Iterator[InputContainer]:
    """Open a file with FFmpeg, which sees its content alone: neither its name nor other files."""
    with path.open("rb") as file:
        nameless = SimpleNamespace(read=file.read, seek=file.seek, tell=file.tell)
        # With any protocol, playlists and the like would make FFmpeg open other files and URLs.
        options = {"protocol_whitelist": "none"}
        try:
            container = av.open(nameless, "r", options=options, **_LENIENT_TAGS)
        except (av.FFmpegError, OSError, OverflowError, ValueError):
            raise InputError(f"{path}: not audio in any format that sinemod reads") from None
        with container:
            yield container


def _loses_chapters(container: InputContainer) -> bool:
    """Tell whether a file has chapters that are not carried along among its chunks."""
    if _PYAV <= 15:  # which cannot list chapters
        return False
    return bool(container.chapters()) and container.format.name not in ("wav", "aiff", "flac")


def _layout(stream: av.AudioStream) -> ChannelLayout:
    """Translate FFmpeg's names of the channels into WAV's mask."""
    names = [channel.name for channel in stream.codec_context.layout.channels]
    known_speakers = set(names) & set(_SPEAKERS)
    if len(names) <= 2 or len(known_speakers) < len(names):
        return ChannelLayout()
    bits = [_SPEAKERS.index(name) for name in names]
    mask = sum(1 << bit for bit in bits)
    if bits == sorted(bits):
        return ChannelLayout(mask)
    return ChannelLayout(mask, tuple(np.argsort(bits).tolist()))


def _tags(stream: av.AudioStream, container: InputContainer) -> dict[str, str]:
    """Return the tags, without the position that a phone or a camera notes.

    No file that is made from the recording should give that position away.
    """
    pairs = []
    for name, text in (stream.metadata | container.metadata).items():
        if not _LOCATION_TAG.search(name):
            pairs.append((_redecoded(name), _redecoded(text)))
    return tags.normalised(pairs)


def _redecoded(text: str) -> str:
    """Decode a text again, in case it is not UTF-8 and PyAV has kept its bytes as surrogates."""
    return tags.decoded(text.encode(errors="surrogateescape"))


def _decode_stream(
    path: Path, stream: av.AudioStream, container: InputContainer, store: Store
) -> Decoded:
    """Decode a stream into `store`, and say what is wrong with it."""
    codec = stream.codec_context
    # A lossless frame that fails its CRC could be full-scale noise, so it is dropped.
    has_crc = codec.name in ("flac", "tta", "wavpack")
    codec.options = {"err_detect": "crccheck+explode"} if has_crc else {}

    faults = Faults()
    frames = timed_frames(container, stream, faults)
    first = next(frames, None)
    if first is None and (faults.undecodable_s or not codec.sample_rate):
        raise InputError(f"{path}: the file is damaged, and none of its audio can be decoded")
    # The first frame tells the format. Only in a stream without frames is the codec asked.
    specimen: av.AudioFrame | av.AudioCodecContext = codec
    if first is not None:
        frames = chain([first], frames)
        _, specimen = first
    rate = specimen.sample_rate
    channels = specimen.layout.nb_channels
    if _PYAV <= 15 and channels >= 8 and specimen.format.is_planar:  # it would crash
        raise InputError(
            f"{path}: this system's decoder cannot read its {channels} channels; "
            "convert it to WAV first"
        )

    flac_header = codec.extradata if container.format.name == "flac" else None
    pieces = Pieces(store, rate, channels, flac_header)
    _gather(frames, pieces, rate, channels, path)
    _check_end(path, stream, container, pieces.length / rate, rate, faults)
    warnings = _warnings(faults)
    if not warnings and pieces.signature.differs:
        warnings.append(_WRONG_CHECKSUM)

    subtype = _SUBTYPES.get(specimen.format.packed.name, "FLOAT") if first else "FLOAT"
    if subtype == "PCM_32" and not pieces.uses_32_bits and "s32" not in codec.name:
        subtype = "PCM_24"
    return Decoded(rate, channels, subtype, warnings, _tags(stream, container), _layout(stream))


def _gather(
    frames: Iterator[tuple[int, av.AudioFrame]],
    pieces: Pieces,
    rate: int,
    channels: int,
    path: Path,
) -> None:
    """Pass all of `timed_frames` on to `pieces`. Each must have this rate and these channels."""
    for missing, frame in frames:
        if frame.sample_rate != rate or frame.layout.nb_channels != channels:
            raise InputError(
                f"{path}: the rate or channel count changes at {pieces.length / rate:.1f} s"
            )
        raw = frame.to_ndarray()
        pieces.add(raw.T if frame.format.is_planar else raw.reshape(-1, channels), missing)
    pieces.finish()


def _check_end(
    path: Path,
    stream: av.AudioStream,
    container: InputContainer,
    end_s: float,
    rate: int,
    faults: Faults,
) -> None:
    """Note in `faults` if the sound ends too early, or refuse it if another recording follows."""
    format_name = container.format.name
    if format_name == "ogg" and end_s in faults.undecodable_s and _is_chained(path):
        raise InputError(
            f"{path}: a recording in another format is joined on at {end_s:.1f} s. {JOINING_ADVICE}"
        )
    slack_s = 0.5 / rate if format_name == "flac" else _LENGTH_SLACK * end_s + _LENGTH_SLACK_S
    if _stated_length_s(path, stream, container) > end_s + slack_s and not faults.jumps_s:
        faults.undecodable_s.append(end_s)


def _is_chained(path: Path) -> bool:
    """Tell whether a new stream begins in an Ogg file after the first streams are under way."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        return 0 <= content.find(_OGG_LATER_PAGE) < content.rfind(_OGG_FIRST_PAGE)


def _stated_length_s(path: Path, stream: av.AudioStream, container: InputContainer) -> float:
    """Return a stream's stated length, or 0 where FFmpeg would only guess it from the bit rate."""
    format_name = container.format.name
    tick_s = float(stream.time_base or 0)
    if "matroska" in format_name:
        end = re.fullmatch(r"(\d+):(\d+):(\d+\.?\d*)", stream.metadata.get("DURATION", ""))
        if end:
            end_s = 3600 * int(end[1]) + 60 * int(end[2]) + float(end[3])
            return end_s - (stream.start_time or 0) * tick_s
    if format_name == "mp3":
        is_stated = _has_frame_count(path)
    else:
        is_stated = format_name == "flac" or "mp4" in format_name
    return (stream.duration or 0) * tick_s if is_stated else 0.0


def _has_frame_count(path: Path) -> bool:
    """Tell whether an MP3 has the header in which encoders count its frames."""
    with path.open("rb") as file:
        return bool(re.search(rb"\0(Xing|Info)\0\0\0", file.read(_MP3_HEAD_BYTES)))


def _warnings(faults: Faults) -> list[str]:
    """Put each kind of fault that decoding met into words."""
    warnings = []
    if faults.gaps_s:
        times = listed_times([f"{start_s:.2f} to {end_s:.2f}" for start_s, end_s in faults.gaps_s])
        warnings.append(
            f"the file is damaged: sound is missing from {times}; silence keeps the timing there"
        )
    gap_starts_s = {start_s for start_s, _ in faults.gaps_s}
    if unfilled_s := sorted(set(faults.undecodable_s) - gap_starts_s):
        times = listed_times([f"{time_s:.2f}" for time_s in unfilled_s])
        warnings.append(
            f"the file is damaged or cut off at {times}; what could be decoded was used"
        )
    if faults.jumps_s:
        times = listed_times([f"{time_s:.2f}" for time_s in faults.jumps_s])
        warnings.append(f"the file's clock jumps at {times}; the sound on both sides was joined")
    if faults.late_s:
        warnings.append(
            f"the sound begins {faults.late_s:.3f} s after the picture, "
            "so silence was put before it"
        )
    return warnings

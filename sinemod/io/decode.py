"""Decodes compressed audio and the sound of videos, with FFmpeg's libraries."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import av
import numpy as np

from sinemod.dsp import Array
from sinemod.errors import InputError
from sinemod.io.metadata import TAGS
from sinemod.io.scratch import Store
from sinemod.model.audio import Audio

_PIECE = 1 << 19  # samples
_SUBTYPES = {"u8": "PCM_U8", "s16": "PCM_16", "s32": "PCM_32", "dbl": "DOUBLE"}
_TAG_NAMES = {"track": "tracknumber", "description": "comment"}
_SPEAKERS = ("FL", "FR", "FC", "LFE", "BL", "BR", "FLC", "FRC", "BC", "SL", "SR")  # in the order of WAV's mask
# Before version 19, PyAV refuses a file whose tags are not UTF-8 unless told otherwise.
_LENIENT_TAGS: dict[str, Any] = {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
# Playlists and the like would make FFmpeg open other files and URLs.
_NO_OTHER_INPUTS = {"protocol_whitelist": "none"}


@dataclass(frozen=True)
class Decoded:
    rate: int
    channels: int
    subtype: str
    """The sample format that loses nothing of the decoder's output."""
    notes: list[str]
    tags: dict[str, str]
    channel_mask: int | None


def decode(path: Path, store: Store) -> Decoded:
    """Decode the first audio stream into `store`, as pieces of `Audio`."""
    with path.open("rb") as file:
        try:
            container = av.open(_Nameless(file), "r", options=_NO_OTHER_INPUTS, **_LENIENT_TAGS)
        except (av.FFmpegError, OSError):
            raise InputError(f"{path}: not audio in any format that sinemod reads") from None
        with container:
            if not container.streams.audio or container.streams.audio[0].codec_context is None:
                raise InputError(f"{path}: the file holds no audio that sinemod can decode")
            return _decode_stream(path, container.streams.audio[0], container, store)


def read_tags(path: Path) -> dict[str, str]:
    with (
        suppress(av.FFmpegError, OSError, IndexError),
        path.open("rb") as file,
        av.open(_Nameless(file), "r", options=_NO_OTHER_INPUTS, **_LENIENT_TAGS) as container,
    ):
        return _tags(container.streams.audio[0], container)
    return {}


def _tags(stream: av.AudioStream, container: "av.container.InputContainer") -> dict[str, str]:
    given = {
        _TAG_NAMES.get(name.lower(), name.lower()): text
        for name, text in (stream.metadata | container.metadata).items()
    }
    return {name: given[name].encode(errors="replace").decode() for name in TAGS if given.get(name)}


class _Nameless:
    """A file without its name, so that FFmpeg goes by the content alone."""

    def __init__(self, file: object) -> None:
        self.read, self.seek, self.tell = (getattr(file, name) for name in ("read", "seek", "tell"))


def _decode_stream(
    path: Path, stream: av.AudioStream, container: "av.container.InputContainer", store: Store
) -> Decoded:
    damaged: list[float] = []
    shape, done, waiting, count = None, 0, [], 0
    for frame in _frames(container, stream, damaged):
        shape = shape or (frame.sample_rate, frame.layout.nb_channels, _SUBTYPES.get(frame.format.packed.name, "FLOAT"))
        if (frame.sample_rate, frame.layout.nb_channels) != shape[:2]:
            raise InputError(f"{path}: the rate or channel count changes at {(done + count) / shape[0]:.1f} s")
        waiting.append(_samples(frame))
        count += frame.samples
        if count >= _PIECE:
            store.append(Audio(np.concatenate(waiting), shape[0], done), done + count)
            done, waiting, count = done + count, [], 0
    if shape is None:
        if damaged or not stream.codec_context.sample_rate:
            raise InputError(f"{path}: the file is damaged, and none of its audio can be decoded")
        shape = stream.codec_context.sample_rate, stream.codec_context.layout.nb_channels, "FLOAT"
        waiting = [np.zeros((0, shape[1]), np.float32)]
    if waiting:
        store.append(Audio(np.concatenate(waiting), shape[0], done), done + count)
    found_s = (done + count) / shape[0]
    promised_s = float(stream.duration * stream.time_base) if stream.duration and stream.time_base else 0.0
    if promised_s > 1.02 * found_s + 0.2 and _states_its_length(path, container.format.name):
        damaged.append(found_s)
    notes = [f"the file is damaged or cut off at {damaged[0]:.2f} s; what could be decoded was used"] if damaged else []
    names = [channel.name for channel in stream.codec_context.layout.channels]
    mask = (
        sum(1 << _SPEAKERS.index(name) for name in names) if len(names) > 2 and set(names) <= set(_SPEAKERS) else None
    )
    return Decoded(*shape, notes, _tags(stream, container), mask)


def _states_its_length(path: Path, container: str) -> bool:
    """For the others, FFmpeg guesses a duration from the bit rate."""
    if container == "mp3":
        with path.open("rb") as file:
            return bool(re.search(rb"\0(Xing|Info)\0\0\0", file.read(1 << 20)))
    return container == "flac" or "mp4" in container


def _frames(
    container: "av.container.InputContainer", stream: av.AudioStream, damaged: list[float]
) -> Iterator[av.AudioFrame]:
    """The frames that can be decoded. The times of those that cannot are added to `damaged`."""
    time_s = 0.0
    try:
        for packet in container.demux(stream):
            try:
                for frame in stream.codec_context.decode(packet):
                    time_s += frame.samples / frame.sample_rate
                    yield frame
            except av.FFmpegError:
                damaged.append(time_s)
    except av.FFmpegError:
        damaged.append(time_s)


def _samples(frame: av.AudioFrame) -> Array:
    raw = frame.to_ndarray()
    raw = raw.T if frame.format.is_planar else raw.reshape(-1, frame.layout.nb_channels)
    if raw.dtype.kind == "f":
        return raw
    scaled = raw * (np.float64 if raw.itemsize > 2 else np.float32)(2.0 ** (1 - 8 * raw.itemsize))
    return scaled - 1 if raw.dtype.kind == "u" else scaled

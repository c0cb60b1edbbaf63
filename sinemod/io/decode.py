"""Decodes compressed audio and the sound of videos, with FFmpeg's libraries."""

import mmap
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import av
import numpy as np
from av.container import InputContainer

from sinemod.errors import InputError
from sinemod.io import tags
from sinemod.io.metadata import JOINING
from sinemod.io.pieces import Pieces
from sinemod.io.scratch import Store
from sinemod.io.text import listed_times
from sinemod.io.timing import Faults, timed_frames

_SUBTYPES = {"u8": "PCM_U8", "s16": "PCM_16", "s32": "PCM_32", "dbl": "DOUBLE"}
_SPEAKERS = "FL FR FC LFE BL BR FLC FRC BC SL SR TC TFL TFC TFR TBL TBC TBR".split()  # noqa: SIM905
"""In the order of WAV's mask."""
_PYAV = int(av.__version__.split(".")[0])  # Apple silicon before macOS 14 gets 14 or 15
# Before version 19, PyAV refuses a file whose tags are not UTF-8 unless told otherwise.
_LENIENT_TAGS: dict[str, Any] = {"metadata_errors": "surrogateescape"} if _PYAV < 19 else {}
_POSITION = re.compile(r"(?i)location|gps|xyz|latitude|longitude")
_WRONG_CHECKSUM = "the file is damaged: its sound does not match its MD5 checksum"


@dataclass(frozen=True)
class Decoded:
    rate: int
    channels: int
    subtype: str
    """The sample format that loses nothing of the decoder's output."""
    notes: list[str]
    tags: dict[str, str]
    layout: tuple[int | None, tuple[int, ...]]
    """As `read_layout` gives it."""


def decode(path: Path, store: Store, stream: int | None = None) -> Decoded:
    """Decode an audio stream, counted from 1, into `store`, as pieces of `Audio`."""
    with _opened(path) as container:
        streams = container.streams.audio
        if streams and (stream or 1) > len(streams):
            raise InputError(
                f"{path}: there is no audio stream {stream}; the file has {len(streams)}"
            )
        if not streams or (chosen := streams[(stream or 1) - 1]).codec_context is None:
            raise InputError(f"{path}: the file holds no audio that sinemod can decode")
        decoded = _decode_stream(path, chosen, container, store)
        if len(streams) > 1 and stream is None:
            decoded.notes.append(
                f"only the first of {len(streams)} audio streams was used; --stream chooses another"
            )
        if (
            _PYAV > 15
            and container.chapters()
            and container.format.name not in ("wav", "aiff", "flac")
        ):
            decoded.notes.append("its chapters are not kept")
        return decoded


def read_tags(path: Path) -> dict[str, str]:
    with suppress(InputError, OSError, IndexError), _opened(path) as container:
        return _tags(container.streams.audio[0], container)
    return {}


def read_layout(path: Path) -> tuple[int | None, tuple[int, ...]]:
    """Return WAV's mask of the loudspeakers, if all are known, and the channels in its order, if theirs is another."""
    with suppress(InputError, IndexError, AttributeError), _opened(path) as container:
        return _layout(container.streams.audio[0])
    return None, ()


@contextmanager
def _opened(path: Path) -> Iterator[InputContainer]:
    with path.open("rb") as file:
        # So that the content alone decides.
        nameless = SimpleNamespace(read=file.read, seek=file.seek, tell=file.tell)
        try:
            # With any protocol, playlists and the like would make FFmpeg open other files and URLs.
            container = av.open(
                nameless, "r", options={"protocol_whitelist": "none"}, **_LENIENT_TAGS
            )
        except (av.FFmpegError, OSError, OverflowError, ValueError):
            raise InputError(f"{path}: not audio in any format that sinemod reads") from None
        with container:
            yield container


def _layout(stream: av.AudioStream) -> tuple[int | None, tuple[int, ...]]:
    names = [channel.name for channel in stream.codec_context.layout.channels]
    if len(names) <= 2 or len(set(names) & set(_SPEAKERS)) < len(names):
        return None, ()
    bits = list(map(_SPEAKERS.index, names))
    return sum(1 << bit for bit in bits), () if bits == sorted(bits) else tuple(
        np.argsort(bits).tolist()
    )


def _tags(stream: av.AudioStream, container: InputContainer) -> dict[str, str]:
    """Return the tags, without the position that a phone or a camera notes: no file made from it should tell that."""
    pairs = (
        pair
        for pair in (stream.metadata | container.metadata).items()
        if not _POSITION.search(pair[0])
    )
    return tags.normalised((_mended(name), _mended(text)) for name, text in pairs)


def _mended(text: str) -> str:
    return tags.decoded(text.encode(errors="surrogateescape"))


def _decode_stream(
    path: Path, stream: av.AudioStream, container: InputContainer, store: Store
) -> Decoded:
    codec = stream.codec_context
    faults = Faults()
    # A lossless frame that fails its CRC could be full-scale noise.
    codec.options = (
        {"err_detect": "crccheck+explode"} if codec.name in ("flac", "tta", "wavpack") else {}
    )
    frames = timed_frames(container, stream, faults)
    first = list(islice(frames, 1))
    if not first and (faults.undecodable_s or not codec.sample_rate):
        raise InputError(f"{path}: the file is damaged, and none of its audio can be decoded")
    like = first[0][1] if first else codec
    rate = like.sample_rate
    channels = like.layout.nb_channels
    if _PYAV <= 15 and channels >= 8 and like.format.is_planar:  # it would crash
        raise InputError(
            f"{path}: this system's decoder cannot read its {channels} channels; "
            "convert it to WAV first"
        )
    pieces = Pieces(
        store, rate, channels, codec.extradata if container.format.name == "flac" else None
    )
    for missing, frame in chain(first, frames):
        if (frame.sample_rate, frame.layout.nb_channels) != (rate, channels):
            raise InputError(
                f"{path}: the rate or channel count changes at {pieces.length / rate:.1f} s"
            )
        raw = frame.to_ndarray()
        pieces.add(raw.T if frame.format.is_planar else raw.reshape(-1, channels), missing)
    pieces.finish()

    found_s = pieces.length / rate
    if container.format.name == "ogg" and found_s in faults.undecodable_s and _is_chained(path):
        raise InputError(
            f"{path}: a recording in another format is joined on at {found_s:.1f} s. {JOINING}"
        )
    # Others may state a guess.
    slack_s = 0.5 / rate if container.format.name == "flac" else 0.02 * found_s + 0.2
    if _stated_s(path, stream, container) > found_s + slack_s and not faults.jumps_s:
        faults.undecodable_s.append(found_s)
    notes = _notes(faults) or ([_WRONG_CHECKSUM] if pieces.signature.differs else [])
    subtype = _SUBTYPES.get(like.format.packed.name, "FLOAT") if first else "FLOAT"
    if subtype == "PCM_32" and not pieces.uses_32_bits and "s32" not in codec.name:
        subtype = "PCM_24"
    return Decoded(rate, channels, subtype, notes, _tags(stream, container), _layout(stream))


def _is_chained(path: Path) -> bool:
    """Tell whether a stream begins in an Ogg file after the first page that begins none."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        return content.rfind(b"OggS\0\2") > content.find(b"OggS\0\0") >= 0


def _notes(faults: Faults) -> list[str]:
    gaps = [f"{start_s:.2f} to {end_s:.2f}" for start_s, end_s in faults.gaps_s]
    others = sorted(set(faults.undecodable_s) - {start_s for start_s, _ in faults.gaps_s})
    cut, jumps = ([f"{time_s:.2f}" for time_s in times_s] for times_s in (others, faults.jumps_s))
    notes = {
        f"the file is damaged: sound is missing from {listed_times(gaps)}; "
        "silence keeps the timing there": gaps,
        f"the file is damaged or cut off at {listed_times(cut)}; "
        "what could be decoded was used": cut,
        f"the file's clock jumps at {listed_times(jumps)}; "
        "the sound on both sides was joined": jumps,
        f"the sound begins {faults.late_s:.3f} s after the picture, "
        "so silence was put before it": faults.late_s,
    }
    return [text for text, holds in notes.items() if holds]


def _stated_s(path: Path, stream: av.AudioStream, container: InputContainer) -> float:
    """Return the stream's length, or 0 where FFmpeg would only guess it from the bit rate."""
    kind = container.format.name
    unit_s = float(stream.time_base or 0)
    if "matroska" in kind and (
        end := re.fullmatch(r"(\d+):(\d+):(\d+\.?\d*)", stream.metadata.get("DURATION", ""))
    ):
        return (
            3600 * int(end[1])
            + 60 * int(end[2])
            + float(end[3])
            - (stream.start_time or 0) * unit_s
        )
    # An MP3's count of frames follows its tags, which may hold a picture.
    with path.open("rb") as file:
        counted = kind == "mp3" and re.search(rb"\0(Xing|Info)\0\0\0", file.read(1 << 20))
    return (stream.duration or 0) * unit_s if counted or kind == "flac" or "mp4" in kind else 0.0

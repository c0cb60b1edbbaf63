"""Recordings that can be read in any order, from any thread."""

import os
import stat
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import soundfile

from sinemod.dsp import Array
from sinemod.errors import InputError
from sinemod.io import pcm
from sinemod.io.chunks import NAME_BYTES
from sinemod.io.formats import SAMPLE_BITS, AudioFormat
from sinemod.io.metadata import LAYOUTS, Metadata, read_metadata
from sinemod.io.scratch import Store
from sinemod.io.text import listed_times
from sinemod.model.audio import Audio

MAX_CHANNELS = 64
RATES = range(1000, 768_001)
_LIBSNDFILE_MARKS = (b"RIFF", b"RIFX", b"RF64", b"riff", b"FORM", b"fLaC", b"caff", b".snd")
# Far past any recording, even unscaled 32-bit integers; squares of it still fit float32.
_LARGEST_SAMPLE = 1e10
_TICKS_PER_S = 100  # to which the times of invalid samples are reported
_EMPTY = "the file holds no sound"


@dataclass
class Source:
    """A recording or a set of partials, for a recipe to run on."""

    name: str
    rate: int
    channels: int
    length: int
    format: AudioFormat
    """How to write audio made from it."""
    _read: Callable[[int, int], Any]
    metadata: Metadata = field(default_factory=Metadata)

    def read(self, start: int, stop: int) -> Any:
        return self._read(start, stop)

    def warnings(self) -> list[str]:
        return []


@dataclass
class AudioSource(Source):
    _notes: list[str] = field(default_factory=list)
    _invalid: set[int] = field(default_factory=set)
    bounded: bool = False
    """The samples come from integers, and need no checking."""

    def __post_init__(self) -> None:
        if self.rate not in RATES:
            raise InputError(
                f"{self.name}: a rate of {self.rate} Hz is outside {RATES[0]} to {RATES[-1]} Hz"
            )
        if not 1 <= self.channels <= MAX_CHANNELS:
            raise InputError(
                f"{self.name}: {self.channels} channels; the limit is 1 to {MAX_CHANNELS}"
            )

    def read(self, start: int, stop: int) -> Audio:
        """Read a stretch. Samples that are NaN or infinite come back as silence, so that they cannot spread."""
        samples = self._read(start, stop)
        if not (
            self.bounded
            or -_LARGEST_SAMPLE < samples.min(initial=0) <= samples.max(initial=0) < _LARGEST_SAMPLE
        ):
            valid = np.abs(samples) < _LARGEST_SAMPLE
            places = start + np.flatnonzero(~valid.all(axis=1))
            self._invalid.update(np.unique(places * _TICKS_PER_S // self.rate).tolist())
            samples = np.where(valid, samples, 0)
        samples.flags.writeable = False  # steps share it
        return Audio(samples, self.rate, start)

    def warnings(self) -> list[str]:
        """Say what was wrong with the part read so far."""
        starts = [
            f"{tick / _TICKS_PER_S:.2f}"
            for tick in sorted(self._invalid)
            if tick - 1 not in self._invalid
        ]
        times = listed_times(starts)
        return self._notes + (
            [f"NaN or infinite samples at {times} were read as silence"] if starts else []
        )


def backwards(source: Source) -> AudioSource:
    """Return the recording played from its end."""
    assert isinstance(source, AudioSource)

    def read(start: int, stop: int) -> Array:
        return source._read(source.length - stop, source.length - start)[::-1].copy()

    return replace(source, _read=read, metadata=source.metadata.backwards(source.length))


def array_source(array: Any, rate: float) -> AudioSource:
    """Wrap an array shaped (samples,) or (samples, channels). Integers are scaled as soundfile scales them."""
    samples = np.asarray(array)
    if samples.ndim not in (1, 2) or (
        samples.dtype.kind != "f" and samples.dtype not in (np.int16, np.int32)
    ):
        expected = "float, int16 or int32 samples shaped (samples,) or (samples, channels)"
        raise InputError(f"expected {expected}, not {samples.dtype} shaped {samples.shape}")
    # 16 channels are still usual.
    if samples.ndim == 2 and samples.shape[1] > max(len(samples), 16) and len(samples):
        raise InputError(
            f"the array's shape {samples.shape} looks like (channels, samples); "
            "pass its transpose, .T"
        )
    if rate != int(rate):
        raise InputError(f"sample_rate must be a whole number, not {rate}")
    samples = samples if samples.ndim == 2 else samples[:, None]
    kind = AudioFormat(subtype="DOUBLE" if samples.dtype in (np.float64, np.int32) else "FLOAT")

    def read(start: int, stop: int) -> Array:
        return _as_floats(samples[start:stop], kind)

    return AudioSource("array", int(rate), samples.shape[1], len(samples), kind, read)


@contextmanager
def file_source(
    path: Path, scratch: Path | None = None, stream: int | None = None
) -> Iterator[AudioSource]:
    """Open a file by its content. Uncompressed audio is read in place, and the rest is decoded once, to scratch."""
    check_readable(path)
    metadata, notes = read_metadata(path)
    header = _header(path)
    plain = pcm.locate(path)
    extension = path.suffix[1:].lower()
    if plain and (plain.padded or not (header and header.pcm and header.length == plain.length)):
        kind = AudioFormat.like(plain.container, extension, plain.subtype)
        header = _Header(plain.rate, plain.channels, plain.length, True, kind)
        reader = plain.read
    else:
        reader = partial(_read_by_libsndfile, path)
    if header and header.pcm and header.format.container != "FLAC":
        if (stream or 1) > 1:
            raise InputError(f"{path}: there is no audio stream {stream}; the file has 1")
        if header.channels > 2 and any(name in LAYOUTS for name, _ in metadata.chunks):
            from sinemod.io.decode import read_layout  # PyAV is slow to import

            mask, order = read_layout(path)
            metadata = replace(metadata, channel_mask=mask, order=order)
        if not header.length:
            notes.append(_EMPTY)
        rate, channels, length, _, kind = header
        read = _scaling(reader, path, kind)
        bounded = kind.subtype.startswith("PCM")
        yield AudioSource(
            str(path), rate, channels, length, kind, read, metadata, notes, bounded=bounded
        )
        return
    from sinemod.io.decode import decode

    with closing(Store(scratch)) as store:
        decoded = decode(path, store, stream)
        container = header.format.container if header else "WAV"
        kind = (
            header.format
            if header and header.pcm
            else AudioFormat.like(container, extension, decoded.subtype)
        )
        mask, order = (
            decoded.layout if metadata.channel_mask is None else (metadata.channel_mask, ())
        )
        metadata = replace(
            metadata, tags=metadata.tags or decoded.tags, channel_mask=mask, order=order
        )

        def stored(start: int, stop: int) -> Array:
            return store.read(start, stop).samples.astype(kind.dtype, copy=False)

        notes += decoded.notes + ([_EMPTY] if not store.length else [])
        yield AudioSource(
            str(path), decoded.rate, decoded.channels, store.length, kind, stored, metadata, notes
        )


def probe_format(path: Path) -> AudioFormat | None:
    """Return the container that a file's audio would be written in, if libsndfile knows the file."""
    header = _header(path) if path.is_file() else None
    return header.format if header else None


def probe_tags(path: Path) -> dict[str, str]:
    """Return a file's text tags, without decoding it. One that cannot be read has none."""
    with suppress(OSError, InputError):
        if path.is_file() and (metadata := read_metadata(path)[0]).family:
            return metadata.tags
        from sinemod.io.decode import read_tags  # PyAV is slow to import

        return read_tags(path) if path.is_file() else {}
    return {}


class _Header(NamedTuple):
    rate: int
    channels: int
    length: int
    pcm: bool
    format: AudioFormat


def _header(path: Path) -> _Header | None:
    try:
        # Through a descriptor, so that libsndfile cannot go by the name. Its MP3 decoder chatters,
        # so it gets none.
        with path.open("rb") as raw:
            if (
                raw.read(NAME_BYTES) not in _LIBSNDFILE_MARKS
                or raw.seek(0)
                or os.lseek(raw.fileno(), 0, 0)
            ):
                return None
            with soundfile.SoundFile(raw.fileno(), closefd=False) as file:
                plain = file.subtype in SAMPLE_BITS
                kind = AudioFormat.like(
                    file.format, path.suffix[1:].lower(), file.subtype if plain else "FLOAT"
                )
                return _Header(file.samplerate, file.channels, file.frames, plain, kind)
    except (OSError, soundfile.LibsndfileError):
        return None


def read_audio(path: str | Path, *, max_s: float | None = None) -> Audio:
    """Read a file's sound, or its first `max_s` seconds, at its own rate and with its own channels."""
    with file_source(Path(path)) as source:
        return source.read(
            0, source.length if max_s is None else min(source.length, round(max_s * source.rate))
        )


def check_readable(path: Path) -> None:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: not a regular file")
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if not status.st_size:
        raise InputError(f"{path}: the file is empty")


def _read_by_libsndfile(path: Path, start: int, stop: int, dtype: str) -> Array:
    try:
        # On Windows libsndfile would close the system's handle, and leave the descriptor.
        with (
            path.open("rb", buffering=0) as raw,
            soundfile.SoundFile(raw.fileno(), closefd=False) as file,
        ):
            file.seek(start)
            return file.read(stop - start, dtype, always_2d=True)
    except (OSError, soundfile.LibsndfileError) as error:
        raise InputError(f"{path}: reading failed at sample {start}: {error}") from None


def _scaling(
    reader: Callable[[int, int, str], Array], path: Path, kind: AudioFormat
) -> Callable[[int, int], Array]:
    # Libsndfile converts them slowly.
    stored = {16: "int16", 24: "int32"}.get(SAMPLE_BITS[kind.subtype], kind.dtype)

    def read(start: int, stop: int) -> Array:
        samples = reader(start, stop, stored)
        if len(samples) != stop - start:
            raise InputError(f"{path}: the file ends early; it may have changed while it was read")
        return samples if stored == kind.dtype else _as_floats(samples, kind)

    return read


def _as_floats(samples: Array, kind: AudioFormat) -> Array:
    scale = 2.0 ** (1 - 8 * samples.itemsize) if samples.dtype.kind == "i" else 1.0
    return np.multiply(samples, scale, dtype=kind.dtype, order="C")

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
# How the files begin that libsndfile is asked about. MP3 is not among them, since its decoder there
# prints messages.
_LIBSNDFILE_MARKS = (b"RIFF", b"RIFX", b"RF64", b"riff", b"FORM", b"fLaC", b"caff", b".snd")
# Far past any recording, even unscaled 32-bit integers; squares of it still fit float32.
_LARGEST_SAMPLE = 1e10
_TICKS_PER_S = 100  # to which the times of invalid samples are reported
_MOST_USUAL_CHANNELS = 16  # an array with more, and with fewer samples, looks transposed
# By the bits of a sample. These are read as integers, since libsndfile converts them slowly.
_INTEGER_DTYPES = {16: "int16", 24: "int32"}
_EMPTY = "the file holds no sound"

_RawReader = Callable[[int, int, str], Array]
"""Reads a file between two samples, as an array of this dtype shaped (samples, channels)."""


@dataclass
class Source:
    """A recording or a set of partials, for a recipe to run on."""

    name: str
    rate: int
    channels: int
    length: int
    """In samples."""
    format: AudioFormat
    """How to write the audio that is made from this source."""
    _read: Callable[[int, int], Any]
    metadata: Metadata = field(default_factory=Metadata)

    def read(self, start: int, stop: int) -> Any:
        """Return the part between two samples."""
        return self._read(start, stop)

    def warnings(self) -> list[str]:
        """Say what is wrong with the source."""
        return []


@dataclass
class AudioSource(Source):
    """A recording, whose samples are checked as they are read."""

    _file_warnings: list[str] = field(default_factory=list)
    _invalid_ticks: set[int] = field(default_factory=set)
    bounded: bool = False
    """Whether the samples come from integers, and so need no checking."""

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
        """Return the sound between two samples.

        Samples that are NaN or infinite come back as silence, so that they cannot spread.
        """
        samples = self._read(start, stop)
        if not self.bounded and not _are_all_valid(samples):
            is_valid = np.abs(samples) < _LARGEST_SAMPLE
            positions = start + np.flatnonzero(~is_valid.all(axis=1))
            self._invalid_ticks.update(np.unique(positions * _TICKS_PER_S // self.rate).tolist())
            samples = np.where(is_valid, samples, 0)
        samples.flags.writeable = False  # several steps share the array
        return Audio(samples, self.rate, start)

    def warnings(self) -> list[str]:
        """Say what is wrong with the file, and with the samples that have been read so far."""
        ticks = self._invalid_ticks
        warnings = list(self._file_warnings)
        if run_starts := [tick for tick in sorted(ticks) if tick - 1 not in ticks]:
            times = listed_times([f"{tick / _TICKS_PER_S:.2f}" for tick in run_starts])
            warnings.append(f"NaN or infinite samples at {times} were read as silence")
        return warnings


def _are_all_valid(samples: Array) -> bool:
    """Tell whether all samples are of a sensible size. A NaN fails any comparison."""
    return samples.min(initial=0) > -_LARGEST_SAMPLE and samples.max(initial=0) < _LARGEST_SAMPLE


def backwards(source: Source) -> AudioSource:
    """Return the recording played from its end."""
    assert isinstance(source, AudioSource)

    def read(start: int, stop: int) -> Array:
        return source._read(source.length - stop, source.length - start)[::-1].copy()

    return replace(source, _read=read, metadata=source.metadata.backwards(source.length))


def array_source(array: Any, rate: float) -> AudioSource:
    """Make a source of an array shaped (samples,) or (samples, channels).

    Integers are scaled as soundfile scales them.
    """
    samples = np.asarray(array)
    has_sample_type = samples.dtype.kind == "f" or samples.dtype in (np.int16, np.int32)
    if samples.ndim not in (1, 2) or not has_sample_type:
        expected = "float, int16 or int32 samples shaped (samples,) or (samples, channels)"
        raise InputError(f"expected {expected}, not {samples.dtype} shaped {samples.shape}")
    if samples.ndim == 1:
        samples = samples[:, None]
    length, channels = samples.shape
    if 0 < length < channels and channels > _MOST_USUAL_CHANNELS:
        raise InputError(
            f"the array's shape {samples.shape} looks like (channels, samples); "
            "pass its transpose, .T"
        )
    if rate != int(rate):
        raise InputError(f"sample_rate must be a whole number, not {rate}")
    needs_double = samples.dtype in (np.float64, np.int32)
    audio_format = AudioFormat(subtype="DOUBLE" if needs_double else "FLOAT")

    def read(start: int, stop: int) -> Array:
        return _as_floats(samples[start:stop], audio_format.dtype)

    return AudioSource("array", int(rate), channels, length, audio_format, read)


def _as_floats(samples: Array, dtype: str) -> Array:
    """Return a copy of the samples as interleaved floats, with full scale at 1."""
    scale = 2.0 ** (1 - 8 * samples.itemsize) if samples.dtype.kind == "i" else 1.0
    return np.multiply(samples, scale, dtype=dtype, order="C")


class _Header(NamedTuple):
    """What a file's header says of its sound."""

    rate: int
    channels: int
    length: int
    is_pcm: bool
    """Whether the samples are plain integers or floats, as FLAC's are too."""
    format: AudioFormat


@contextmanager
def file_source(
    path: Path, scratch: Path | None = None, stream: int | None = None
) -> Iterator[AudioSource]:
    """Open an audio file, whose format is recognised from its content.

    Uncompressed audio is read in place. All else is decoded once, to a file in the folder
    `scratch`. `stream` chooses among several audio streams, counted from 1.
    """
    check_readable(path)
    metadata, warnings = read_metadata(path)
    header, read_raw = _header_and_reader(path)
    if header and header.is_pcm and header.format.container != "FLAC":
        if (stream or 1) > 1:
            raise InputError(f"{path}: there is no audio stream {stream}; the file has 1")
        yield _uncompressed_source(path, header, read_raw, metadata, warnings)
    else:
        with closing(Store(scratch)) as store:
            yield _decoded_source(path, stream, store, header, metadata, warnings)


def _header_and_reader(path: Path) -> tuple[_Header | None, _RawReader]:
    """Leave a file to libsndfile, unless its chunks show plain PCM that libsndfile gets wrong."""
    header = _libsndfile_header(path)
    sound = pcm.locate(path)
    if sound:
        is_misjudged = header is None or not header.is_pcm or header.length != sound.length
        if is_misjudged or sound.padded:
            audio_format = AudioFormat.like(sound.container, _extension(path), sound.subtype)
            header = _Header(sound.rate, sound.channels, sound.length, True, audio_format)
            return header, sound.read
    return header, partial(_read_by_libsndfile, path)


def _uncompressed_source(
    path: Path, header: _Header, read_raw: _RawReader, metadata: Metadata, warnings: list[str]
) -> AudioSource:
    """Make a source that reads the samples from where they lie in the file."""
    if header.channels > 2 and any(name in LAYOUTS for name, _ in metadata.chunks):
        from sinemod.io.decode import read_layout  # PyAV is slow to import

        layout = read_layout(path)
        metadata = replace(metadata, channel_mask=layout.mask, order=layout.order)
    if not header.length:
        warnings = [*warnings, _EMPTY]
    dtype = header.format.dtype
    raw_dtype = _INTEGER_DTYPES.get(SAMPLE_BITS[header.format.subtype], dtype)

    def read(start: int, stop: int) -> Array:
        samples = read_raw(start, stop, raw_dtype)
        if len(samples) != stop - start:
            raise InputError(f"{path}: the file ends early; it may have changed while it was read")
        return samples if raw_dtype == dtype else _as_floats(samples, dtype)

    return AudioSource(
        str(path),
        header.rate,
        header.channels,
        header.length,
        header.format,
        read,
        metadata,
        warnings,
        bounded=header.format.subtype.startswith("PCM"),
    )


def _decoded_source(
    path: Path,
    stream: int | None,
    store: Store,
    header: _Header | None,
    metadata: Metadata,
    warnings: list[str],
) -> AudioSource:
    """Decode a file into `store`, and make a source that reads from there."""
    from sinemod.io.decode import decode  # PyAV is slow to import

    decoded = decode(path, store, stream)
    if header and header.is_pcm:
        audio_format = header.format
    else:
        container = header.format.container if header else "WAV"
        audio_format = AudioFormat.like(container, _extension(path), decoded.subtype)

    # What the file's chunks say goes before what FFmpeg makes of them.
    if not metadata.tags:
        metadata = replace(metadata, tags=decoded.tags)
    if metadata.channel_mask is None:
        metadata = replace(metadata, channel_mask=decoded.layout.mask, order=decoded.layout.order)
    warnings = warnings + decoded.warnings
    if not store.length:
        warnings.append(_EMPTY)

    def read(start: int, stop: int) -> Array:
        return store.read(start, stop).samples.astype(audio_format.dtype, copy=False)

    return AudioSource(
        str(path),
        decoded.rate,
        decoded.channels,
        store.length,
        audio_format,
        read,
        metadata,
        warnings,
    )


def _extension(path: Path) -> str:
    return path.suffix[1:].lower()


def _libsndfile_header(path: Path) -> _Header | None:
    """Return a file's header as libsndfile reads it, or None if the file is not one for it."""
    try:
        with path.open("rb") as raw:
            if raw.read(NAME_BYTES) not in _LIBSNDFILE_MARKS:
                return None
            # libsndfile gets a descriptor, so that it cannot go by the name. A seek within Python's
            # buffer does not move the descriptor, which must be rewound as well.
            raw.seek(0)
            os.lseek(raw.fileno(), 0, os.SEEK_SET)
            with soundfile.SoundFile(raw.fileno(), closefd=False) as file:
                is_pcm = file.subtype in SAMPLE_BITS
                subtype = file.subtype if is_pcm else "FLOAT"
                audio_format = AudioFormat.like(file.format, _extension(path), subtype)
                return _Header(file.samplerate, file.channels, file.frames, is_pcm, audio_format)
    except (OSError, soundfile.LibsndfileError):
        return None


def _read_by_libsndfile(path: Path, start: int, stop: int, dtype: str) -> Array:
    """Return a file's sound between two samples, shaped (samples, channels)."""
    try:
        # Python closes the file. On Windows libsndfile would close the system's handle, and leave
        # the descriptor.
        with (
            path.open("rb", buffering=0) as raw,
            soundfile.SoundFile(raw.fileno(), closefd=False) as file,
        ):
            file.seek(start)
            return file.read(stop - start, dtype, always_2d=True)
    except (OSError, soundfile.LibsndfileError) as error:
        raise InputError(f"{path}: reading failed at sample {start}: {error}") from None


def read_audio(path: str | Path, *, max_s: float | None = None) -> Audio:
    """Read a file's sound, or its first `max_s` seconds, at its own rate and with all channels."""
    with file_source(Path(path)) as source:
        length = source.length
        if max_s is not None:
            length = min(length, round(max_s * source.rate))
        return source.read(0, length)


def probe_format(path: Path) -> AudioFormat | None:
    """Return the format that a file's audio would be written in, if libsndfile knows the file."""
    header = _libsndfile_header(path) if path.is_file() else None
    return header.format if header else None


def probe_tags(path: Path) -> dict[str, str]:
    """Return a file's text tags, without decoding it. A file that cannot be read has none."""
    with suppress(OSError, InputError):
        if not path.is_file():
            return {}
        metadata, _ = read_metadata(path)
        if metadata.family:
            return metadata.tags
        from sinemod.io.decode import read_tags  # PyAV is slow to import

        return read_tags(path)
    return {}


def check_readable(path: Path) -> None:
    """Refuse a path unless it is a regular file that can be opened and is not empty."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: not a regular file")
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if not status.st_size:
        raise InputError(f"{path}: the file is empty")

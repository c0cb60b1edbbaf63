"""Recordings that can be read in any order, from any thread."""

import os
import stat
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import soundfile

from sinemod.dsp import Array
from sinemod.errors import InputError
from sinemod.io.formats import SAMPLE_BITS, AudioFormat
from sinemod.io.scratch import Store
from sinemod.model.audio import Audio

MAX_CHANNELS = 64
RATES = range(1000, 768_001)
_LARGEST_SAMPLE = 1e10  # far past any recording, even unscaled 32-bit integers; squares of it still fit float32


class Source(Protocol):
    """What a recipe runs on."""

    @property
    def name(self) -> str: ...
    @property
    def rate(self) -> int: ...
    @property
    def channels(self) -> int: ...
    @property
    def length(self) -> int: ...
    @property
    def format(self) -> AudioFormat:
        """How to write audio made from it."""

    def read(self, start: int, stop: int) -> Any: ...
    def warnings(self) -> list[str]: ...


@dataclass
class AudioSource:
    name: str
    rate: int
    channels: int
    length: int
    format: AudioFormat
    _read: Callable[[int, int], Array]
    _notes: list[str] = field(default_factory=list)
    _invalid: set[int] = field(default_factory=set)

    def __post_init__(self) -> None:
        if self.rate not in RATES:
            raise InputError(f"{self.name}: a rate of {self.rate} Hz is outside {RATES[0]} to {RATES[-1]} Hz")
        if not 1 <= self.channels <= MAX_CHANNELS:
            raise InputError(f"{self.name}: {self.channels} channels; the limit is 1 to {MAX_CHANNELS}")

    def read(self, start: int, stop: int) -> Audio:
        """Samples that are NaN or infinite come back as silence, so that they cannot spread."""
        samples = self._read(start, stop)
        if not -_LARGEST_SAMPLE < samples.min(initial=0) <= samples.max(initial=0) < _LARGEST_SAMPLE:
            valid = np.abs(samples) < _LARGEST_SAMPLE
            self._invalid.update(np.unique((start + np.flatnonzero(~valid.all(axis=1))) * 100 // self.rate).tolist())
            samples = np.where(valid, samples, 0)
        samples.flags.writeable = False  # steps share it
        return Audio(samples, self.rate, start)

    def warnings(self) -> list[str]:
        """What was wrong with the part read so far."""
        starts = [f"{tick / 100:.2f}" for tick in sorted(self._invalid) if tick - 1 not in self._invalid]
        times = ", ".join(starts[:8]) + " s" + (f" and {len(starts) - 8} more places" if len(starts) > 8 else "")
        return self._notes + ([f"NaN or infinite samples at {times} were read as silence"] if starts else [])


def array_source(array: Any, rate: float) -> AudioSource:
    """An array shaped (samples,) or (samples, channels). Integers are scaled as soundfile scales them."""
    samples = np.asarray(array)
    if samples.ndim not in (1, 2) or (samples.dtype.kind != "f" and samples.dtype not in (np.int16, np.int32)):
        raise InputError(
            f"expected float, int16 or int32 samples shaped (samples,) or (samples, channels), "
            f"not {samples.dtype} shaped {samples.shape}"
        )
    if samples.ndim == 2 and samples.shape[1] > max(len(samples), 16) and len(samples):
        raise InputError(f"the array's shape {samples.shape} looks like (channels, samples); pass its transpose, .T")
    if rate != int(rate):
        raise InputError(f"sample_rate must be a whole number, not {rate}")
    samples = samples if samples.ndim == 2 else samples[:, None]
    scale = 2.0 ** (1 - 8 * samples.itemsize) if samples.dtype.kind == "i" else 1.0
    kind = AudioFormat(subtype="DOUBLE" if samples.dtype in (np.float64, np.int32) else "FLOAT")

    def read(start: int, stop: int) -> Array:
        return np.multiply(samples[start:stop], scale, dtype=kind.dtype, order="C")

    return AudioSource("array", int(rate), samples.shape[1], len(samples), kind, read)


@contextmanager
def file_source(path: Path, scratch: Path | None = None) -> Iterator[AudioSource]:
    """A file, known by its content. Uncompressed audio is read in place, and the rest is decoded once, to scratch."""
    check_readable(path)
    with ExitStack() as stack:
        try:
            info = soundfile.info(os.fsencode(path))
        except soundfile.LibsndfileError:
            info = None
        extension = path.suffix[1:].lower()
        if info and info.subtype in SAMPLE_BITS and info.format != "FLAC":
            kind = AudioFormat.like(info.format, info.subtype, extension)
            yield AudioSource(str(path), info.samplerate, info.channels, info.frames, kind, _pcm_reader(path, kind))
            return
        from sinemod.io.decode import decode  # PyAV is slow to import

        store = Store(scratch)
        stack.callback(store.close)
        decoded = decode(path, store)
        kind = AudioFormat.like(info.format if info else "", decoded.subtype, extension)
        if info and info.subtype in SAMPLE_BITS:
            kind = AudioFormat.like(info.format, info.subtype, extension)

        def read(start: int, stop: int) -> Array:
            return store.read(start, stop).samples

        yield AudioSource(str(path), decoded.rate, decoded.channels, store.length, kind, read, decoded.notes)


def read_audio(path: str | Path, *, max_s: float | None = None) -> Audio:
    """A file's sound, or its first `max_s` seconds, at its own rate and with its own channels."""
    with file_source(Path(path)) as source:
        return source.read(0, source.length if max_s is None else min(source.length, round(max_s * source.rate)))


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


def _pcm_reader(path: Path, kind: AudioFormat) -> Callable[[int, int], Array]:
    def read(start: int, stop: int) -> Array:
        try:
            samples, _ = soundfile.read(os.fsencode(path), start=start, stop=stop, dtype=kind.dtype, always_2d=True)
        except soundfile.LibsndfileError as error:
            raise InputError(f"{path}: {error.error_string}") from None
        if len(samples) != stop - start:
            raise InputError(f"{path}: the file became shorter while it was being read")
        return samples

    return read

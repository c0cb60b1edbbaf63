"""Writes audio files."""

import io
import math
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path

import numpy as np
import soundfile

from sinemod.dsp import Array
from sinemod.errors import OutputError
from sinemod.io.chunks import set_aiff_length
from sinemod.io.formats import INTEGER_BITS, SAMPLE_BITS, AudioFormat
from sinemod.io.metadata import Metadata
from sinemod.model.audio import Audio

# The sizes in WAV and AIFF headers have 32 bits; this leaves room for metadata.
_RIFF_LIMIT = 2**32 - 2**27
_SET_ADD_PEAK_CHUNK = 0x1050  # from sndfile.h
_BLOCK = 1 << 16  # samples encoded at a time, so that they stay in the cache


class Sink(ExitStack):
    """An audio file of a known length, written piece by piece. `layout` says which channel is which."""

    def __init__(
        self, path: Path, kind: AudioFormat, rate: int, channels: int, length: int, layout: Metadata
    ) -> None:
        super().__init__()
        self.channels = channels
        self._path = path
        self._kind = kind
        self._length = length
        self._bytes = length * channels * SAMPLE_BITS[kind.subtype] // 8
        self._dither = np.random.default_rng(0) if kind.dithered else None
        container = _container(kind, channels, self._bytes, layout)
        # Other containers have the order of the mask, and a descriptor spares libsndfile the
        # encoding of the name.
        self._order = (
            list(layout.order) if layout.order and kind.family != layout.family else slice(None)
        )
        descriptor = self.enter_context(path.open("w+b", buffering=0)).fileno()
        file = soundfile.SoundFile(
            descriptor, "w", rate, channels, kind.subtype, format=container, closefd=False
        )
        self._file = self.enter_context(file)
        # libsndfile's PEAK chunk holds the time of writing, so that equal runs would give unequal
        # files. RF64 has none by default, and there the command that turns it off would turn it on.
        if container != "RF64":
            soundfile._snd.sf_command(file._file, _SET_ADD_PEAK_CHUNK, soundfile._ffi.NULL, 0)

    def write(self, samples: Array, gain: float = 1.0) -> None:
        """Add samples. The caller sees to it that `gain` keeps them within the format's range."""
        for start in range(0, len(samples), _BLOCK):
            self._file.write(
                _encoded(
                    samples[start : start + _BLOCK, self._order], self._kind, gain, self._dither
                )
            )
        self._file.flush()  # closing waits for the disk, and this way it has been at work meanwhile

    def finish(self, metadata: Metadata) -> None:
        self.close()
        if self._kind.container == "AIFF" and self._bytes % 2:
            set_aiff_length(self._path, self._length, self._bytes)
        metadata.add_to(self._path, self._kind.family)


def write_audio(
    pieces: Iterator[Audio],
    length: int,
    path: Path,
    kind: AudioFormat,
    metadata: Metadata,
    gain: float,
) -> None:
    """Write adjacent pieces, of this length together, as one file."""
    first = next(pieces)
    with Sink(path, kind, first.rate, first.channels, length, metadata) as sink:
        for piece in chain([first], pieces):
            sink.write(piece.samples, gain)
        sink.finish(metadata)


def excess(samples: Array, ceiling: float) -> float:
    """Return the factor by which samples pass a format's ceiling: 1 if they fit, and NaN if any is not finite."""
    low = float(samples.min(initial=0))
    high = float(samples.max(initial=0))
    half_step = (1 - ceiling) / 2
    if not math.isfinite(low + high):
        return math.nan
    # What rounds to full scale fits.
    fits = not math.isfinite(ceiling) or (high <= ceiling + half_step and low >= -1 - half_step)
    return 1.0 if fits else max(high / ceiling, -low)


def check_rate(kind: AudioFormat, rate: int) -> None:
    """Refuse, before any work is done, a rate that the container cannot hold."""
    try:
        soundfile.write(io.BytesIO(), np.zeros(1), rate, kind.subtype, format=kind.container)
    except soundfile.LibsndfileError:
        raise OutputError(
            f"a .{kind.extension} file cannot hold a rate of {rate} Hz; write WAV instead"
        ) from None


def _container(kind: AudioFormat, channels: int, size: int, metadata: Metadata) -> str:
    if kind.family == "FLAC" and channels > 8:
        raise OutputError(f"FLAC holds up to 8 channels, not {channels}; write WAV instead")
    if kind.family == "FLAC" and not size:
        raise OutputError("a FLAC file needs at least one sample; write WAV instead")
    large = size >= _RIFF_LIMIT
    if large and kind.family == "AIFF":
        raise OutputError("AIFF cannot hold more than 4 GiB; write WAV instead")
    if large and kind.family == "WAV":
        return "RF64"
    return (
        "WAVEX" if kind.container == "WAV" and metadata.channel_mask is not None else kind.container
    )


def _encoded(
    samples: Array, kind: AudioFormat, gain: float, dither: np.random.Generator | None
) -> Array:
    """Round to the format's integers, because libsndfile's own scaling does not give back the samples it read."""
    if kind.subtype not in INTEGER_BITS:
        return samples
    bits = INTEGER_BITS[kind.subtype]
    steps = np.multiply(samples, gain * 2.0 ** (bits - 1), dtype=np.float64 if bits > 16 else None)
    if dither:  # triangular; samples that fit exactly, such as digital silence, need none
        steps += (dither.random(steps.shape) - dither.random(steps.shape)) * (
            steps != np.rint(steps)
        )
    np.rint(steps, out=steps).clip(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1, out=steps)
    return (
        steps.astype(np.int16) << (16 - bits)
        if bits <= 16
        else steps.astype(np.int32) << (32 - bits)
    )

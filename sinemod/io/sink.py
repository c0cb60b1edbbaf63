"""Writes audio files without loss."""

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

# Bytes of sound. The sizes in WAV and AIFF headers have 32 bits; this leaves room for metadata.
_RIFF_LIMIT = 2**32 - 2**27
_SET_ADD_PEAK_CHUNK = 0x1050  # from sndfile.h
_BLOCK = 1 << 16  # samples encoded at a time, so that they stay in the cache


class Sink(ExitStack):
    """An audio file of a known length in samples, which is written piece by piece.

    `layout` is the metadata that says which channel is which.
    """

    def __init__(
        self,
        path: Path,
        audio_format: AudioFormat,
        rate: int,
        channels: int,
        length: int,
        layout: Metadata,
    ) -> None:
        super().__init__()
        self.channels = channels
        self._path = path
        self._format = audio_format
        self._length = length
        self._sound_bytes = length * channels * SAMPLE_BITS[audio_format.subtype] // 8
        self._dither = np.random.default_rng(0) if audio_format.dithered else None
        # The input's container keeps its order of the channels, and others get that of the mask.
        self._channel_order: list[int] | slice = slice(None)
        if layout.order and audio_format.family != layout.family:
            self._channel_order = list(layout.order)

        container = _container(audio_format, channels, self._sound_bytes, layout)
        # A descriptor spares libsndfile the encoding of the file's name.
        descriptor = self.enter_context(path.open("w+b", buffering=0)).fileno()
        file = soundfile.SoundFile(
            descriptor, "w", rate, channels, audio_format.subtype, format=container, closefd=False
        )
        self._file = self.enter_context(file)
        # libsndfile's PEAK chunk holds the time of writing, so that equal runs would give unequal
        # files. RF64 has none by default, and there the command that turns it off would turn it on.
        if container != "RF64":
            soundfile._snd.sf_command(file._file, _SET_ADD_PEAK_CHUNK, soundfile._ffi.NULL, 0)

    def write(self, samples: Array, gain: float = 1.0) -> None:
        """Add samples, shaped (samples, channels).

        The caller sees to it that `gain` keeps them within an integer format's range. Floats are
        written as they are.
        """
        bits = INTEGER_BITS.get(self._format.subtype)
        for start in range(0, len(samples), _BLOCK):
            block = samples[start : start + _BLOCK, self._channel_order]
            if bits:
                block = _quantised(block, bits, gain, self._dither)
            self._file.write(block)
        self._file.flush()  # closing waits for the disk, and this way it has been at work meanwhile

    def finish(self, metadata: Metadata) -> None:
        """Close the file, and add the metadata to it."""
        self.close()
        if self._format.container == "AIFF" and self._sound_bytes % 2:
            set_aiff_length(self._path, self._length, self._sound_bytes)
        metadata.add_to(self._path, self._format.family)


def write_audio(
    pieces: Iterator[Audio],
    length: int,
    path: Path,
    audio_format: AudioFormat,
    metadata: Metadata,
    gain: float,
) -> None:
    """Write adjacent pieces, which have `length` samples together, as one file."""
    first = next(pieces)
    with Sink(path, audio_format, first.rate, first.channels, length, metadata) as sink:
        for piece in chain([first], pieces):
            sink.write(piece.samples, gain)
        sink.finish(metadata)


def excess(samples: Array, ceiling: float) -> float:
    """Return the factor by which samples pass a format's ceiling.

    The factor is 1 if they fit, and NaN if any of them is not finite.
    """
    low = float(samples.min(initial=0))
    high = float(samples.max(initial=0))
    if not math.isfinite(low + high):
        return math.nan
    if not math.isfinite(ceiling):
        return 1.0
    # The ceiling is one step below 1, and a sample that rounds to the last step fits.
    half_step = (1 - ceiling) / 2
    if high <= ceiling + half_step and low >= -1 - half_step:
        return 1.0
    return max(high / ceiling, -low)


def check_rate(audio_format: AudioFormat, rate: int) -> None:
    """Refuse, before any work is done, a rate that the container cannot hold."""
    try:
        soundfile.write(
            io.BytesIO(), np.zeros(1), rate, audio_format.subtype, format=audio_format.container
        )
    except soundfile.LibsndfileError:
        raise OutputError(
            f"a .{audio_format.extension} file cannot hold a rate of {rate} Hz; write WAV instead"
        ) from None


def _container(audio_format: AudioFormat, channels: int, sound_bytes: int, layout: Metadata) -> str:
    """Choose the variant of the container that can hold the sound, or refuse it if none can."""
    family = audio_format.family
    is_large = sound_bytes >= _RIFF_LIMIT
    if family == "FLAC" and channels > 8:
        raise OutputError(f"FLAC holds up to 8 channels, not {channels}; write WAV instead")
    if family == "FLAC" and not sound_bytes:
        raise OutputError("a FLAC file needs at least one sample; write WAV instead")
    if family == "AIFF" and is_large:
        raise OutputError("AIFF cannot hold more than 4 GiB; write WAV instead")
    if family == "WAV" and is_large:
        return "RF64"
    if audio_format.container == "WAV" and layout.channel_mask is not None:
        return "WAVEX"
    return audio_format.container


def _quantised(samples: Array, bits: int, gain: float, dither: np.random.Generator | None) -> Array:
    """Round samples to integers of so many bits, which fill the high bits of int16 or int32.

    libsndfile could scale them itself, but it would not give back the samples that it has read.
    """
    full_scale = 2 ** (bits - 1)
    dtype = np.float64 if bits > 16 else None
    steps = np.multiply(samples, gain * float(full_scale), dtype=dtype)
    if dither:
        triangular_noise = dither.random(steps.shape) - dither.random(steps.shape)
        # Samples that fit exactly, such as digital silence, need no dither.
        triangular_noise *= steps != np.rint(steps)
        steps += triangular_noise
    np.rint(steps, out=steps)
    steps.clip(-full_scale, full_scale - 1, out=steps)
    if bits <= 16:
        return steps.astype(np.int16) << (16 - bits)
    return steps.astype(np.int32) << (32 - bits)

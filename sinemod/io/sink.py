"""Writes audio files."""

import io
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import soundfile

from sinemod.dsp import Array
from sinemod.errors import OutputError
from sinemod.io.chunks import set_aiff_length
from sinemod.io.formats import INTEGER_BITS, SAMPLE_BITS, AudioFormat
from sinemod.io.metadata import Metadata
from sinemod.model.audio import Audio

_RIFF_LIMIT = 2**32 - 2**27  # the sizes in WAV and AIFF headers have 32 bits; this leaves room for metadata
_SET_ADD_PEAK_CHUNK = 0x1050
_BLOCK = 1 << 16


def write_audio(pieces: Sequence[Audio], path: Path, kind: AudioFormat, metadata: Metadata, gain: float) -> None:
    """Write adjacent pieces as one file. The caller sees to it that `gain` keeps them within the format's range."""
    last, dither = pieces[-1], np.random.default_rng(0) if kind.dithered else None
    length = last.stop - pieces[0].start
    size = length * last.channels * SAMPLE_BITS[kind.subtype] // 8
    container = _container(kind, last, size, metadata)
    # Other containers have the order of the mask, and a descriptor spares libsndfile the encoding of the name.
    order = list(metadata.order) if metadata.order and kind.family != metadata.family else slice(None)
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_TRUNC | getattr(os, "O_BINARY", 0), 0o666)
    with soundfile.SoundFile(descriptor, "w", last.rate, last.channels, kind.subtype, format=container) as file:
        # libsndfile's PEAK chunk holds the time of writing, so that equal runs would give unequal files.
        soundfile._snd.sf_command(file._file, _SET_ADD_PEAK_CHUNK, soundfile._ffi.NULL, 0)
        for piece in pieces:
            for start in range(0, len(piece.samples), _BLOCK):
                file.write(_encoded(piece.samples[start : start + _BLOCK, order], kind, gain, dither))
    if container == "AIFF" and size % 2:
        set_aiff_length(path, length, size)
    metadata.add_to(path, kind.family)


def check_rate(kind: AudioFormat, rate: int) -> None:
    """Refuse, before any work is done, a rate that the container cannot hold."""
    try:
        soundfile.write(io.BytesIO(), np.zeros(1), rate, kind.subtype, format=kind.container)
    except soundfile.LibsndfileError:
        raise OutputError(f"a .{kind.extension} file cannot hold a rate of {rate} Hz; write WAV instead") from None


def _container(kind: AudioFormat, last: Audio, size: int, metadata: Metadata) -> str:
    if kind.family == "FLAC" and last.channels > 8:
        raise OutputError(f"FLAC holds up to 8 channels, not {last.channels}; write WAV instead")
    if kind.family == "FLAC" and not size:
        raise OutputError("a FLAC file needs at least one sample; write WAV instead")
    large = size >= _RIFF_LIMIT
    if large and kind.family == "AIFF":
        raise OutputError("AIFF cannot hold more than 4 GiB; write WAV instead")
    if large and kind.family == "WAV":
        return "RF64"
    return "WAVEX" if kind.container == "WAV" and metadata.channel_mask is not None else kind.container


def _encoded(samples: Array, kind: AudioFormat, gain: float, dither: np.random.Generator | None) -> Array:
    """Integers are rounded here, because libsndfile's own scaling does not give back the samples it read."""
    if kind.subtype not in INTEGER_BITS:
        return samples
    bits = INTEGER_BITS[kind.subtype]
    steps = np.multiply(samples, gain * 2.0 ** (bits - 1), dtype=np.float64 if bits > 16 else None)
    if dither:  # triangular; samples that fit exactly, such as digital silence, need none
        steps += (dither.random(steps.shape) - dither.random(steps.shape)) * (steps != np.rint(steps))
    np.rint(steps, out=steps).clip(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1, out=steps)
    return steps.astype(np.int16) << (16 - bits) if bits <= 16 else steps.astype(np.int32) << (32 - bits)

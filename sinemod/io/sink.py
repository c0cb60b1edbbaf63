"""Writes audio files."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import soundfile

from sinemod.dsp import Array
from sinemod.errors import OutputError
from sinemod.io.formats import INTEGER_BITS, SAMPLE_BITS, AudioFormat
from sinemod.model.audio import Audio

_RIFF_LIMIT = 2**32 - 2**24  # the sizes in WAV and AIFF headers have 32 bits; this leaves room for metadata
_BLOCK = 1 << 16


def write_audio(pieces: Sequence[Audio], path: Path, *, kind: AudioFormat, gain: float = 1.0) -> None:
    """Write adjacent pieces as one file. The caller sees to it that `gain` keeps them within the format's range."""
    last = pieces[-1]
    container = _roomy(kind, last.stop * last.channels * SAMPLE_BITS[kind.subtype] // 8)
    if container == "FLAC" and last.channels > 8:
        raise OutputError(f"FLAC holds up to 8 channels, not {last.channels}; write WAV instead")
    with soundfile.SoundFile(os.fsencode(path), "w", last.rate, last.channels, kind.subtype, format=container) as file:
        for piece in pieces:
            for start in range(0, len(piece.samples), _BLOCK):
                file.write(_encoded(piece.samples[start : start + _BLOCK], kind, gain))


def _roomy(kind: AudioFormat, size: int) -> str:
    if size < _RIFF_LIMIT or kind.container not in ("WAV", "WAVEX", "AIFF"):
        return kind.container
    if kind.container == "AIFF":
        raise OutputError("AIFF cannot hold more than 4 GiB; write WAV instead")
    return "RF64"


def _encoded(samples: Array, kind: AudioFormat, gain: float) -> Array:
    """Integers are rounded here, because libsndfile's own scaling does not give back the samples it read."""
    if kind.subtype not in INTEGER_BITS:
        return samples
    bits = INTEGER_BITS[kind.subtype]
    steps = np.multiply(samples, gain * 2.0 ** (bits - 1), dtype=np.float64 if bits > 16 else None)
    np.rint(steps, out=steps).clip(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1, out=steps)
    return steps.astype(np.int16) << (16 - bits) if bits <= 16 else steps.astype(np.int32) << (32 - bits)

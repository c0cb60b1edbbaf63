"""Gathers a decoder's short frames into long pieces of float audio, and checks their samples."""

import hashlib
import math

import numpy as np

from sinemod.dsp import Array, interleaved
from sinemod.io.scratch import Store
from sinemod.model.audio import Audio

# Samples that are converted at a time: a frame alone is too short to be worth NumPy's calls.
_PIECE = 1 << 19
_UNSIGNED_SILENCE = 0x80  # the middle of the range of 8 bits

# Fields of FLAC's STREAMINFO. Five bits of the first hold the bits of a sample, less one.
_FLAC_BITS = slice(12, 14)
_FLAC_BITS_SHIFT = 4
_FLAC_BITS_MASK = 0b11111
_FLAC_MD5 = slice(18, 34)


class Pieces:
    """Fills a store with `Audio`, from a decoder's frames.

    `flac_header` is the STREAMINFO of a FLAC file, if the frames come from one.
    """

    def __init__(self, store: Store, rate: int, channels: int, flac_header: bytes | None) -> None:
        self._store = store
        self._rate = rate
        self._channels = channels
        self._waiting: list[Array] = []
        self._stored_length = 0
        self.length = 0
        """The number of samples so far, stored or waiting."""
        self.signature = _Signature(flac_header)
        self.uses_32_bits = False
        """Whether any int32 sample has a low byte. FFmpeg gives 24-bit samples with 0 there."""

    def add(self, raw: Array, missing: int = 0) -> None:
        """Add `missing` samples of silence, and then a decoded frame shaped (samples, channels)."""
        if self._waiting and raw.dtype != self._waiting[0].dtype:
            self._flush()
        for start in range(0, missing, _PIECE):
            length = min(missing - start, _PIECE)
            silence = _UNSIGNED_SILENCE if raw.dtype.kind == "u" else 0
            self.add(np.full((length, self._channels), silence, raw.dtype))
        self._waiting.append(raw)
        self.length += len(raw)
        if self.length - self._stored_length >= _PIECE:
            self._flush()

    def finish(self) -> None:
        """Store the frames that still wait. A stream without frames leaves an empty piece."""
        self._flush()
        if not self._store:
            empty = np.zeros((0, self._channels), np.float32)
            self._store.append(Audio(empty, self._rate, 0), 0)

    def _flush(self) -> None:
        """Store the waiting frames as one piece."""
        if not self._waiting:
            return
        raw = np.concatenate(self._waiting)
        self.signature.update(raw)
        if raw.dtype == np.int32 and np.bitwise_or.reduce(raw, axis=None) & 0xFF:
            self.uses_32_bits = True
        samples = _interleaved(_as_floats(raw))
        self._store.append(Audio(samples, self._rate, self._stored_length), self.length)
        self._waiting = []
        self._stored_length = self.length


class _Signature:
    """Compares the MD5 of a FLAC file's samples with the one in its header."""

    def __init__(self, header: bytes | None) -> None:
        self._md5 = hashlib.md5(usedforsecurity=False)
        self._stated = b""
        self._bits = 0
        if header and len(header) >= _FLAC_MD5.stop:
            self._stated = header[_FLAC_MD5]
            field = int.from_bytes(header[_FLAC_BITS]) >> _FLAC_BITS_SHIFT
            self._bits = (field & _FLAC_BITS_MASK) + 1

    def update(self, raw: Array) -> None:
        """Add integer samples, shaped (samples, channels).

        FFmpeg has them in the high bits of its integers. FLAC's sum is of their true values,
        little-endian, each in as few bytes as hold it.
        """
        if not any(self._stated):  # zeros stand for no checksum
            return
        unused_bits = max(8 * raw.itemsize - self._bits, 0)
        values = np.ascontiguousarray(raw >> unused_bits, f"<i{raw.itemsize}")
        sample_bytes = math.ceil(self._bits / 8)
        if sample_bytes < raw.itemsize:
            byte_columns = values.view(np.uint8).reshape(-1, raw.itemsize).T
            values = np.stack(list(byte_columns[:sample_bytes]), axis=1)
        self._md5.update(values.data)

    @property
    def differs(self) -> bool:
        """Whether the header states an MD5, and the samples so far have another."""
        return any(self._stated) and self._stated != self._md5.digest()


def _as_floats(raw: Array) -> Array:
    """Scale integer samples to a full scale of 1, in a float type that loses none of their bits."""
    if raw.dtype.kind == "f":
        return raw
    float_type = np.float64 if raw.itemsize > 2 else np.float32
    scaled = raw * float_type(2.0 ** (1 - 8 * raw.itemsize))
    return scaled - 1 if raw.dtype.kind == "u" else scaled


def _interleaved(samples: Array) -> Array:
    """Interleave the channels. Most decoders keep them apart, which makes every stage slower."""
    if samples.dtype == np.float32 and not samples.flags.c_contiguous:
        return interleaved(samples.T)
    return np.ascontiguousarray(samples)

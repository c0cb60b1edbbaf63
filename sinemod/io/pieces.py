"""Gathers a decoder's short frames into long pieces of float audio, and checks their samples on the way."""

import hashlib
import math

import numpy as np

from sinemod.dsp import Array, interleaved
from sinemod.io.scratch import Store
from sinemod.model.audio import Audio

# Samples that are converted at a time: a frame alone is too short to be worth NumPy's calls.
_PIECE = 1 << 19
# Bytes of STREAMINFO.
_FLAC_BITS = slice(12, 14)
_FLAC_MD5 = slice(18, 34)
# Where in the first of those the bits of a sample, less one, stand.
_FLAC_BITS_SHIFT = 4
_FLAC_BITS_MASK = 0b11111


class Pieces:
    """This fills a store with `Audio`. `flac_header` is the STREAMINFO of a FLAC file, if the frames come from one."""

    def __init__(self, store: Store, rate: int, channels: int, flac_header: bytes | None) -> None:
        self._store = store
        self._rate = rate
        self._channels = channels
        self.signature = _Signature(flac_header)
        self._waiting: list[Array] = []
        self._stored = self.length = 0
        self.uses_32_bits = False
        """FFmpeg gives 24-bit samples as 32-bit ones, whose low byte is 0."""

    def add(self, raw: Array, missing: int = 0) -> None:
        """Take (samples, channels) as the decoder gives them, after `missing` samples of silence."""
        if self._waiting and raw.dtype != self._waiting[0].dtype:
            self._flush()
        for at in range(0, missing, _PIECE):
            shape = min(missing - at, _PIECE), self._channels
            self.add(np.full(shape, 0x80 if raw.dtype.kind == "u" else 0, raw.dtype))
        self._waiting.append(raw)
        self.length += len(raw)
        if self.length - self._stored >= _PIECE:
            self._flush()

    def finish(self) -> None:
        """Store the rest. A stream without frames leaves one empty piece."""
        self._flush()
        if not self._store:
            self._store.append(Audio(np.zeros((0, self._channels), np.float32), self._rate, 0), 0)

    def _flush(self) -> None:
        if self._waiting:
            raw = np.concatenate(self._waiting)
            self.signature.update(raw)
            self.uses_32_bits |= raw.dtype == np.int32 and bool(
                np.bitwise_or.reduce(raw, None) & 0xFF
            )
            self._store.append(
                Audio(_interleaved(_scaled(raw)), self._rate, self._stored), self.length
            )
            self._waiting = []
            self._stored = self.length


class _Signature:
    """The MD5 of a FLAC file's samples, against that in its header."""

    def __init__(self, header: bytes | None) -> None:
        self._stated = header[_FLAC_MD5] if header and len(header) >= _FLAC_MD5.stop else b""
        self._bits = (
            (int.from_bytes(header[_FLAC_BITS]) >> _FLAC_BITS_SHIFT & _FLAC_BITS_MASK) + 1
            if header
            else 0
        )
        self._found = hashlib.md5(usedforsecurity=False)

    def update(self, raw: Array) -> None:
        if not any(self._stated):  # zeros stand for no checksum
            return
        own = np.ascontiguousarray(
            raw >> max(8 * raw.itemsize - self._bits, 0), f"<i{raw.itemsize}"
        )
        octets = own.view(np.uint8).reshape(-1, raw.itemsize)
        width = math.ceil(self._bits / 8)
        self._found.update(
            np.stack(list(octets.T[:width]), axis=1).data if width < raw.itemsize else own.data
        )

    @property
    def differs(self) -> bool:
        return any(self._stated) and self._stated != self._found.digest()


def _scaled(raw: Array) -> Array:
    if raw.dtype.kind == "f":
        return raw
    scaled = raw * (np.float64 if raw.itemsize > 2 else np.float32)(2.0 ** (1 - 8 * raw.itemsize))
    return scaled - 1 if raw.dtype.kind == "u" else scaled


def _interleaved(samples: Array) -> Array:
    """Interleave the channels. Most decoders keep them apart, and every stage is slower on such arrays."""
    apart = samples.dtype == np.float32 and not samples.flags.c_contiguous
    return interleaved(samples.T) if apart else np.ascontiguousarray(samples)

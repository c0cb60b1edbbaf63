"""Narrow lines in the bass, frame by frame."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from scipy import fft

from sinemod import Audio, dsp
from sinemod.dsp import Array

WINDOW_S = 1.4
CHANCE_DB = 4.0
"""A line's height over its surroundings counts from this."""
_TOP_HZ = 1400.0


@dataclass(frozen=True, eq=False)
class Lines:
    time_s: Array
    hz: Array
    power: Array
    """Shaped (frames, frequencies), and summed over channels."""

    @classmethod
    def of(cls, audio: Audio) -> Self:
        size = dsp.fast_size(len(audio.samples))
        bins = min(size // 2 + 1, dsp.fast_size(_TOP_HZ * size / audio.rate) + 1)
        rate = audio.rate * 2 * (bins - 1) / size
        bass = fft.irfft(_lowest_bins(audio.samples, size, bins))[:, : int(len(audio.samples) * rate / audio.rate)]
        length = min(int(WINDOW_S * rate), 2 * bass.shape[1] // 3)
        centres, padded = range(length // 2, bass.shape[1] - (length - 1) // 2, length // 3), dsp.fast_size(3 * length)
        cells = np.concatenate([*dsp.spectra(bass.T, np.hanning(length), centres, padded)])
        time_s = audio.start / audio.rate + np.array(centres) / rate
        return cls(time_s, np.fft.rfftfreq(padded, 1 / rate), np.square(np.abs(cells)).sum(axis=1))

    def persistent_db(self) -> Array:
        """How far the spectrum, in the quieter half of the time, stands above its surroundings at each frequency."""
        return self._heights_db(np.sort(self.power, axis=0)[: (len(self.power) + 1) // 2].mean(axis=0))

    def heights_db(self) -> Array:
        """The same in each frame."""
        return self._heights_db(self.power)

    def _heights_db(self, power: Array) -> Array:
        level_db = 10 * np.log10(power + 1e-8 * self.power.max() + 1e-9)
        surroundings_db = dsp.running_median(level_db[..., ::4], 15, axis=level_db.ndim - 1)
        return level_db - surroundings_db.repeat(4, axis=-1)[..., : len(self.hz)]


def _lowest_bins(samples: Array, size: int, bins: int) -> Array:
    """The start of each channel's real FFT, by transform decomposition: short transforms side by side are faster."""
    phases = max(count for count in range(1, max(size // (2 * bins), 1) + 1) if size % count == 0)
    padded = np.zeros((size, samples.shape[1]), np.float32)
    padded[: len(samples)] = samples
    short = fft.rfft(padded.reshape(size // phases, phases, -1), axis=0)[:bins]
    return np.einsum("kpc,kp->ck", short, _twiddles(size, bins, phases))


@lru_cache(maxsize=2)
def _twiddles(size: int, bins: int, phases: int) -> Array:
    return np.exp(-2j * np.pi / size * np.outer(np.arange(bins), np.arange(phases))).astype(np.complex64)

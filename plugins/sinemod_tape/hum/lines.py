"""Narrow lines in the bass, frame by frame."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sinemod import Audio, dsp
from sinemod.dsp import Array

WINDOW_S = 1.4
"""Long enough to part 50 Hz from the note G1, at 49 Hz."""
CHANCE_DB = 4.0
"""A line's height over its surroundings counts from this."""
_TOP_HZ = 1400.0  # the twentieth harmonic of the highest mains frequency that is sought
# Frames a window, and FFT size over its length.
_OVERLAP = 3
_PADDING = 3


@dataclass(frozen=True, eq=False)
class Lines:
    time_s: Array
    hz: Array
    power: Array
    """Shaped (frames, frequencies), and summed over channels."""

    @classmethod
    def of(cls, audio: Audio) -> Self:
        bandwidth = min(2 * _TOP_HZ / audio.rate, 1)
        factor = dsp.decimation_factor(bandwidth, 720)
        # Short audio still has two frames.
        longest = min(int(WINDOW_S * audio.rate), int(2 / 3 * len(audio.samples)))
        hop = max(longest // (_OVERLAP * factor), 1) * factor
        length = _OVERLAP * hop
        size = factor * dsp.fast_size(_PADDING * _OVERLAP * hop / factor)
        centres = range(length // 2, len(audio.samples) - (length - 1) // 2, hop)
        bins = int(bandwidth * size / 2) + 1
        batches = dsp.spectra(audio.samples, dsp.hann(length), centres, size, bandwidth=bandwidth)
        power = np.concatenate([dsp.power(batch[:, :, :bins]).sum(axis=1) for batch in batches])
        return cls(
            (audio.start + np.array(centres)) / audio.rate,
            np.arange(bins) * audio.rate / size,
            power,
        )

    def persistent_db(self) -> Array:
        """Return how far the spectrum of the quieter half of the time stands above its surroundings."""
        return self._heights_db(
            np.sort(self.power, axis=0)[: (len(self.power) + 1) // 2].mean(axis=0)
        )

    def heights_db(self) -> Array:
        """Return how far each frame's spectrum stands above its surroundings."""
        return self._heights_db(self.power)

    def _heights_db(self, power: Array) -> Array:
        # Floors for leakage and for silence.
        level_db = 10 * np.log10(power + 1e-8 * self.power.max() + 1e-9)
        # Over 14 Hz.
        surroundings_db = dsp.running_median(level_db[..., ::4], 15, axis=level_db.ndim - 1)
        return level_db - surroundings_db.repeat(4, axis=-1)[..., : len(self.hz)]

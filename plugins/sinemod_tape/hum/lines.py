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
_OVERLAP = 3  # hops in a window
_PADDING = 3  # the size of the transform over the window's length
_DECIMATION_PERIOD = 720  # the factor of decimation is one of this number's many small divisors
# Floors of the power: for leakage, as a share of the peak, and for silence.
_LEAKAGE_SHARE = 1e-8
_LEAST_POWER = 1e-9
# A line's surroundings are the median of so many bins, so many apart. That spans 14 Hz.
_MEDIAN_BINS = 15
_MEDIAN_STEP = 4


@dataclass(frozen=True, eq=False)
class Lines:
    """A spectrogram of the bass, under a long window."""

    time_s: Array
    hz: Array
    power: Array
    """Shaped (frames, frequencies), and summed over channels."""

    @classmethod
    def of(cls, audio: Audio) -> Self:
        """Analyse audio. If it is short, the window shrinks, so that there are still two frames."""
        bandwidth = min(2 * _TOP_HZ / audio.rate, 1)
        factor = dsp.decimation_factor(bandwidth, _DECIMATION_PERIOD)
        longest = min(int(WINDOW_S * audio.rate), int(2 / 3 * len(audio.samples)))
        hop = max(longest // (_OVERLAP * factor), 1) * factor
        length = _OVERLAP * hop
        size = factor * dsp.fast_size(_PADDING * length / factor)
        centres = range(length // 2, len(audio.samples) - (length - 1) // 2, hop)
        bins = int(bandwidth * size / 2) + 1
        batches = dsp.spectra(audio.samples, dsp.hann(length), centres, size, bandwidth=bandwidth)
        return cls(
            time_s=(audio.start + np.array(centres)) / audio.rate,
            hz=np.arange(bins) * audio.rate / size,
            power=np.concatenate([dsp.power(batch[:, :, :bins]).sum(axis=1) for batch in batches]),
        )

    def persistent_db(self) -> Array:
        """Return each frequency's height over its surroundings, in its quieter half of the time."""
        half = (len(self.power) + 1) // 2
        quieter_half = np.sort(self.power, axis=0)[:half]
        return self._heights_db(quieter_half.mean(axis=0))

    def heights_db(self) -> Array:
        """Return each cell's height over its surroundings, shaped (frames, frequencies)."""
        return self._heights_db(self.power)

    def _heights_db(self, power: Array) -> Array:
        """Return how far spectra stand above their running median along the last axis."""
        level_db = 10 * np.log10(power + _LEAKAGE_SHARE * self.power.max() + _LEAST_POWER)
        sampled_db = level_db[..., ::_MEDIAN_STEP]
        median_db = dsp.running_median(sampled_db, _MEDIAN_BINS, axis=level_db.ndim - 1)
        return level_db - median_db.repeat(_MEDIAN_STEP, axis=-1)[..., : len(self.hz)]

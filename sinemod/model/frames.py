"""Audio as spectra that can be changed and turned back into audio."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from sinemod.dsp import Array, decimation_factor, fast_size, interleaved, overlap_add, spectra
from sinemod.dsp.decimation import synthesise_at_lower_rate
from sinemod.dsp.stft import batch_frames
from sinemod.model.audio import Audio
from sinemod.model.picture import MOST_COLUMNS, Axes, Pictured, draw_spectra, extent


@dataclass(frozen=True, eq=False, repr=False)
class Frames(Pictured):
    """Spectra on the recording's own grid that can be turned back into audio, for stages that filter."""

    audio: Audio
    """The sound that was analysed."""
    values: Array
    """Shaped (frames, channels, bins), and scaled so that a sinusoid's peak is its amplitude."""
    size: int
    """Of the window and of the FFT, in samples."""
    centres: range
    """In samples from the start of `audio`."""

    @classmethod
    def of(
        cls, audio: Audio, *, window_s: float, overlap: int = 4, max_hz: float | None = None
    ) -> Self:
        """Analyse with `overlap` frames a window, and leave out the bins above `max_hz`.

        The window is Hann's. With an overlap of 2, which is the least, it is the sine window, whose
        squares add up.
        """
        if overlap < 2:
            raise ValueError("frames must overlap by 2 or more")
        hop = fast_size(window_s * audio.rate / overlap)
        size = hop * overlap
        margin = (overlap - 1) // 2 * hop
        centres = range(-(audio.start % hop) - margin, len(audio.samples) + size // 2, hop)
        bins = (
            size // 2 + 1 if max_hz is None else min(size // 2, int(max_hz * size / audio.rate)) + 1
        )
        window = _window(size, overlap)
        values = np.empty((len(centres), audio.channels, bins), np.complex64)
        done = 0
        for batch in spectra(
            audio.samples, window * (2 / window.sum()), centres, size, bandwidth=2 * bins / size
        ):
            values[done : done + len(batch)] = batch[:, :, :bins]
            done += len(batch)
        return cls(audio, values, size, centres)

    @property
    def window(self) -> Array:
        """The weights that each frame was multiplied by."""
        return _window(self.size, self.size // self.centres.step).copy()

    @property
    def time_s(self) -> Array:
        """The time of each frame's centre in the recording."""
        return (self.audio.start + np.array(self.centres)) / self.audio.rate

    @property
    def hop_s(self) -> float:
        """The time from one frame to the next."""
        return self.centres.step / self.audio.rate

    @property
    def frequency_hz(self) -> Array:
        """The frequency of each bin."""
        return np.arange(self.values.shape[2], dtype=np.float32) * (self.audio.rate / self.size)

    def to_audio(self, values: Array) -> Audio:
        """Return the sound of other values on these frames. Bins that are missing at the top are silent."""
        # The window spreads a spectrum by two bins.
        bandwidth = 2 * (values.shape[2] + 2) / self.size
        # Samples are counted from the first frame's centre, so that the frames lie on the grid of
        # any lower rate.
        factor = decimation_factor(bandwidth, math.gcd(self.centres.step, self.size // 2))
        window = self.window
        size = self.size // factor
        hop = self.centres.step // factor
        # This undoes the scaling and the overlap.
        window = window[::factor] * (window.sum() / 2 * hop / np.sum(window**2))

        def make(start: int, stop: int) -> Array:
            out = np.zeros((values.shape[1], stop - start), np.float32)
            count = batch_frames(size, values.shape[1])
            batch = np.zeros(
                (min(count, len(values)), values.shape[1], size // 2 + 1), np.complex64
            )
            for first in range(0, len(values), count):
                own = values[first : first + count].astype(np.complex64, copy=False)
                if own.shape[2] < batch.shape[2]:
                    batch[: len(own), :, : own.shape[2]] = own
                    own = batch[: len(own)]
                overlap_add(own, window, range(first * hop - start, stop, hop), out)
            return out

        rows = synthesise_at_lower_rate(
            make, -self.centres.start, len(self.audio.samples) - self.centres.start, factor
        )
        return self.audio.with_samples(interleaved(rows))

    def __repr__(self) -> str:
        where = extent(self.audio.start, self.audio.stop, self.audio.rate, self.audio.channels)
        return f"<Frames: {len(self.values)} of {self.values.shape[2]} bins, {where}>"

    def _draw(self, axes: Axes) -> None:
        rows = slice(None, None, 1 + len(self.values) // MOST_COLUMNS)
        draw_spectra(axes, self.time_s[rows], self.frequency_hz, self.values[rows])


@lru_cache(maxsize=16)
def _window(size: int, overlap: int) -> Array:
    return (np.sin(np.pi * np.arange(size) / size) ** (1 if overlap == 2 else 2)).astype(np.float32)

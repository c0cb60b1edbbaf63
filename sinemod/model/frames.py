"""Audio as spectra that can be changed and turned back into audio."""

import math
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Self

import numpy as np

from sinemod.dsp import Array, decimation_factor, fast_size, interleaved, overlap_add, spectra
from sinemod.dsp.decimation import synthesise_at_lower_rate
from sinemod.dsp.stft import batch_frames
from sinemod.model.audio import Audio
from sinemod.model.picture import MOST_COLUMNS, Axes, Pictured, draw_spectra, extent

_WINDOW_SPREAD_BINS = 2  # how far the synthesis window widens a spectrum


@dataclass(frozen=True, eq=False, repr=False)
class Frames(Pictured):
    """Spectra on the recording's grid that can be turned back into audio, for stages to filter."""

    audio: Audio
    """The sound that was analysed."""
    values: Array
    """Shaped (frames, channels, bins), and scaled so that a sinusoid's peak is its amplitude."""
    size: int
    """The length of the window and of the FFT, in samples."""
    centres: range
    """Each frame's centre, in samples from the start of `audio`."""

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
        # Frames lie on multiples of the hop in the recording, and reach past both ends.
        margin = (overlap - 1) // 2 * hop
        centres = range(-(audio.start % hop) - margin, len(audio.samples) + size // 2, hop)
        top_bin = size // 2
        if max_hz is not None:
            top_bin = min(top_bin, int(max_hz * size / audio.rate))
        bins = top_bin + 1

        window = _window(size, overlap)
        window = window * (2 / window.sum())
        values = np.empty((len(centres), audio.channels, bins), np.complex64)
        first = 0
        for batch in spectra(audio.samples, window, centres, size, bandwidth=2 * bins / size):
            values[first : first + len(batch)] = batch[:, :, :bins]
            first += len(batch)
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
        """Return the sound of other values on these frames. Missing bins at the top are silent."""
        bandwidth = 2 * (values.shape[2] + _WINDOW_SPREAD_BINS) / self.size
        factor = decimation_factor(bandwidth, math.gcd(self.centres.step, self.size // 2))
        hop = self.centres.step // factor
        window = self.window
        # This undoes the scaling and the overlap.
        window = window[::factor] * (window.sum() / 2 * hop / np.sum(window**2))

        # Samples are counted from the first frame's centre, so that the frames lie on the grid of
        # any lower rate.
        start = -self.centres.start
        stop = start + len(self.audio.samples)
        synthesise = partial(_inverse_transform, values, window, hop)
        rows = synthesise_at_lower_rate(synthesise, start, stop, factor)
        return self.audio.with_samples(interleaved(rows))

    def __repr__(self) -> str:
        where = extent(self.audio.start, self.audio.stop, self.audio.rate, self.audio.channels)
        return f"<Frames: {len(self.values)} of {self.values.shape[2]} bins, {where}>"

    def _draw(self, axes: Axes) -> None:
        rows = slice(None, None, 1 + len(self.values) // MOST_COLUMNS)
        draw_spectra(axes, self.time_s[rows], self.frequency_hz, self.values[rows])


def _inverse_transform(values: Array, window: Array, hop: int, start: int, stop: int) -> Array:
    """Overlap-add (frames, channels, bins) spectra, whose FFT size is the window's length.

    Returns:
        Samples `start` up to `stop`, counted from the first frame's centre, and shaped
        (channels, samples).
    """
    frames, channels, bins = values.shape
    all_bins = len(window) // 2 + 1
    count = batch_frames(len(window), channels)
    padded = np.zeros((min(count, frames), channels, all_bins), np.complex64)
    out = np.zeros((channels, stop - start), np.float32)
    for first in range(0, frames, count):
        batch = values[first : first + count].astype(np.complex64, copy=False)
        if bins < all_bins:
            padded[: len(batch), :, :bins] = batch
            batch = padded[: len(batch)]
        overlap_add(batch, window, range(first * hop - start, stop, hop), out)
    return out


@lru_cache(maxsize=16)
def _window(size: int, overlap: int) -> Array:
    """Return the periodic sine window for an overlap of 2, and otherwise Hann's, its square."""
    sine = np.sin(np.pi * np.arange(size) / size)
    window = sine if overlap == 2 else sine**2
    return window.astype(np.float32)

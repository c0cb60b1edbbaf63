"""The short-time spectrum of a stretch of sound."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sinemod.dsp import Array, spectra
from sinemod.model.audio import Audio
from sinemod.model.peaks import FrameGrid


@dataclass(frozen=True, eq=False)
class Spectrogram:
    """Zero-phase spectra, scaled so that a sinusoid's peak is its amplitude.

    They take many times the room of the audio, so they are computed when asked for, a cache-sized batch at a time.
    """

    audio: Audio
    window: Array
    """Of odd length, so that it has a centre sample."""
    hop: int
    fft_size: int

    @property
    def grid(self) -> FrameGrid:
        return FrameGrid(self.audio.rate, self.hop, len(self.window), self.audio.start, self.audio.stop)

    @property
    def frequency_hz(self) -> Array:
        return np.fft.rfftfreq(self.fft_size, 1 / self.audio.rate)

    def batches(self) -> Iterator[tuple[int, Array]]:
        """Each batch's first frame number, and its values shaped (frames, channels, bins)."""
        frames = self.grid.frames
        centres = range(frames.start * self.hop - self.audio.start, frames.stop * self.hop - self.audio.start, self.hop)
        frame = frames.start
        for batch in spectra(self.audio.samples, self.window * (2 / self.window.sum()), centres, self.fft_size):
            yield frame, batch
            frame += len(batch)

    @cached_property
    def values(self) -> Array:
        """All of the grid's frames at once, shaped (frames, channels, bins)."""
        return np.concatenate([batch for _, batch in self.batches()])

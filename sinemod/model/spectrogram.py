"""The short-time spectrum of a stretch of sound."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from sinemod.dsp import Array, spectra
from sinemod.model.audio import Audio
from sinemod.model.peaks import FrameGrid
from sinemod.model.picture import MOST_COLUMNS, Axes, Pictured, draw_spectra, extent
from sinemod.model.timeline import Segmented


@dataclass(frozen=True, eq=False, repr=False)
class Spectrogram(Pictured, Segmented):
    """Zero-phase spectra, scaled so that a sinusoid's peak is its amplitude.

    They take many times the room of the audio, so they are computed when asked for, a cache-sized
    batch at a time.
    """

    audio: Audio
    """The sound that is analysed. Beyond its ends it is continued by linear prediction."""
    window: Array
    """Shaped (length,), real and of any scale.

    The length should be odd, so that the window has a centre sample.
    """
    hop: int
    """Samples from frame to frame; at least 1."""
    fft_size: int
    """At least the window's length. What is more is zero-padding."""

    @property
    def grid(self) -> FrameGrid:
        """The grid on which the frames lie."""
        audio = self.audio
        return FrameGrid(audio.rate, self.hop, len(self.window), audio.start, audio.stop)

    @property
    def frequency_hz(self) -> Array:
        """The frequency of each bin, shaped (fft_size // 2 + 1,)."""
        return np.fft.rfftfreq(self.fft_size, 1 / self.audio.rate)

    def batches(self, *, max_hz: float = np.inf) -> Iterator[tuple[int, Array]]:
        """Yield a few frames at a time: the first one's number, and their values.

        The values are shaped (frames, channels, bins). Bins above `max_hz` may be wrong or missing,
        which makes the others quicker to compute.
        """
        frames = self.grid.frames
        first_centre = frames.start * self.hop - self.audio.start
        centres = range(first_centre, first_centre + len(frames) * self.hop, self.hop)
        window = self.window * (2 / self.window.sum())
        bandwidth = 2 * max_hz / self.audio.rate
        batches = spectra(self.audio.samples, window, centres, self.fft_size, bandwidth=bandwidth)
        frame = frames.start
        for batch in batches:
            yield frame, batch
            frame += len(batch)

    @cached_property
    def values(self) -> Array:
        """All frames at once, as complex64 shaped (frames, channels, bins).

        Row 0 is frame `grid.frames.start`.
        """
        return np.concatenate([batch for _, batch in self.batches()])

    def part(self, start: int, stop: int) -> Self:
        return replace(self, audio=self.audio.crop(start, stop))

    @classmethod
    def of_parts(cls, parts: Sequence[Self]) -> Self:
        return replace(parts[0], audio=Audio.join([part.audio for part in parts]))

    def __repr__(self) -> str:
        where = extent(self.audio.start, self.audio.stop, self.audio.rate, self.audio.channels)
        bins = self.fft_size // 2 + 1
        return f"<Spectrogram: {len(self.grid.frames)} frames of {bins} bins, {where}>"

    def _draw(self, axes: Axes) -> None:
        thinned = replace(self, hop=self.hop * (1 + len(self.grid.frames) // MOST_COLUMNS))
        time_s = np.array(thinned.grid.frames) * thinned.grid.hop_s
        draw_spectra(axes, time_s, self.frequency_hz, thinned.values)

"""Audio as spectra that can be changed and turned back into audio."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from sinemod.dsp import Array, fast_size, interleaved, overlap_add, spectra
from sinemod.model.audio import Audio
from sinemod.model.picture import MOST_COLUMNS, Pictured, draw_spectra, extent

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BATCH_VALUES = 1 << 17  # samples transformed at a time, so that they stay in the cache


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
    def of(cls, audio: Audio, *, window_s: float, overlap: int = 4, max_hz: float | None = None) -> Self:
        """Analyse with `overlap` frames a window, and leave out the bins above `max_hz`.

        The window is Hann's. With an overlap of 2, which is the least, it is the sine window, whose squares add up.
        """
        if overlap < 2:
            raise ValueError("frames must overlap by 2 or more")
        hop = fast_size(window_s * audio.rate / overlap)
        size = hop * overlap
        margin = (overlap - 1) // 2 * hop
        centres = range(-(audio.start % hop) - margin, len(audio.samples) + size // 2, hop)
        bins = size // 2 + 1 if max_hz is None else min(size // 2, int(max_hz * size / audio.rate)) + 1
        window = _window(size, overlap)
        values, done = np.empty((len(centres), audio.channels, bins), np.complex64), 0
        for batch in spectra(audio.samples, window * (2 / window.sum()), centres, size):
            values[done : done + len(batch)] = batch[:, :, :bins]
            done += len(batch)
        return cls(audio, values, size, centres)

    @property
    def window(self) -> Array:
        return _window(self.size, self.size // self.centres.step)

    @property
    def time_s(self) -> Array:
        return (self.audio.start + np.array(self.centres)) / self.audio.rate

    @property
    def hop_s(self) -> float:
        return self.centres.step / self.audio.rate

    @property
    def frequency_hz(self) -> Array:
        return np.arange(self.values.shape[2], dtype=np.float32) * (self.audio.rate / self.size)

    def to_audio(self, values: Array) -> Audio:
        """The sound of other values on these frames. Bins that are missing at the top are silent."""
        out = np.zeros((values.shape[1], len(self.audio.samples)), np.float32)
        window = self.window
        window *= window.sum() / 2 * self.centres.step / np.sum(window**2)  # undoes the scaling and the overlap
        count, bins = max(1, _BATCH_VALUES // (self.size * values.shape[1])), self.size // 2 + 1
        for first in range(0, len(values), count):
            batch = values[first : first + count].astype(np.complex64, copy=False)
            if batch.shape[2] < bins:
                batch = np.concatenate(
                    [batch, np.zeros((*batch.shape[:2], bins - batch.shape[2]), batch.dtype)], axis=2
                )
            overlap_add(batch, window, self.centres[first:], out)
        return self.audio.with_samples(interleaved(out))

    def __repr__(self) -> str:
        where = extent(self.audio.start, self.audio.stop, self.audio.rate, self.audio.channels)
        return f"<Frames: {len(self.values)} of {self.values.shape[2]} bins, {where}>"

    def _draw(self, axes: "Axes") -> None:
        rows = slice(None, None, 1 + len(self.values) // MOST_COLUMNS)
        draw_spectra(axes, self.time_s[rows], self.frequency_hz, self.values[rows])


def _window(size: int, overlap: int) -> Array:
    return (np.sin(np.pi * np.arange(size) / size) ** (1 if overlap == 2 else 2)).astype(np.float32)

"""Audio as spectra that can be changed and turned back into audio."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from sinemod.dsp import Array, fast_size, interleaved, overlap_add, spectra
from sinemod.model.audio import Audio
from sinemod.model.picture import MOST_COLUMNS, Pictured, draw_spectra, extent

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Frames(Pictured):
    """Hann-windowed spectra on the recording's own grid, for stages that filter by time and frequency."""

    audio: Audio
    values: Array
    """Shaped (frames, channels, bins), and scaled so that a sinusoid's peak is its amplitude."""
    size: int
    centres: range
    """In samples from the start of `audio`."""

    @classmethod
    def of(cls, audio: Audio, *, window_s: float, overlap: int = 4, max_hz: float | None = None) -> Self:
        """Analyse with `overlap` frames a window, which must be at least 3. Bins above `max_hz` are left out."""
        hop = fast_size(window_s * audio.rate / overlap)
        size = hop * overlap
        margin = (overlap - 1) // 2 * hop
        centres = range(-(audio.start % hop) - margin, len(audio.samples) + size // 2, hop)
        bins = size // 2 + 1 if max_hz is None else min(size // 2, int(max_hz * size / audio.rate)) + 1
        values, done = np.empty((len(centres), audio.channels, bins), np.complex64), 0
        for batch in spectra(audio.samples, _hann(size) * (4 / size), centres, size):
            values[done : done + len(batch)] = batch[:, :, :bins]
            done += len(batch)
        return cls(audio, values, size, centres)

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
        window = _hann(self.size) * (self.centres.step * 2 / 3)  # squared Hann windows add up to 3/8 of the overlap
        batch = np.zeros((16, values.shape[1], self.size // 2 + 1), np.complex64)
        for first in range(0, len(values), len(batch)):
            part = values[first : first + len(batch)]
            batch[: len(part), :, : values.shape[2]] = part
            overlap_add(batch[: len(part)], window, self.centres[first:], out)
        return self.audio.with_samples(interleaved(out))

    def __repr__(self) -> str:
        where = extent(self.audio.start, self.audio.stop, self.audio.rate, self.audio.channels)
        return f"<Frames: {len(self.values)} of {self.values.shape[2]} bins, {where}>"

    def _draw(self, axes: "Axes") -> None:
        rows = slice(None, None, 1 + len(self.values) // MOST_COLUMNS)
        draw_spectra(axes, self.time_s[rows], self.frequency_hz, self.values[rows])


def _hann(size: int) -> Array:
    return (np.sin(np.pi * np.arange(size) / size) ** 2).astype(np.float32)

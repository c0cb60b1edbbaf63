"""A stretch of sound."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sinemod.dsp import Array
from sinemod.model.picture import Axes, Pictured, draw_waveform, extent
from sinemod.model.timeline import Segmented


@dataclass(frozen=True, eq=False, repr=False)
class Audio(Pictured, Segmented):
    """A stretch of sound."""

    IS_CUTTABLE = True

    samples: Array
    """Shaped (samples, channels) and finite, with full scale at 1.

    They are float32, or float64 if the input is that precise.
    """
    rate: int
    """In Hz."""
    start: int = 0
    """Where the first sample lies in the recording, in samples."""

    @property
    def stop(self) -> int:
        """The place just after the last sample."""
        return self.start + len(self.samples)

    @property
    def channels(self) -> int:
        return self.samples.shape[1]

    def with_samples(self, samples: Array) -> Self:
        """Return other samples at the same place and rate."""
        return replace(self, samples=samples)

    def crop(self, start: int, stop: int) -> Self:
        """Return the part between two samples of the recording, as far as this audio holds it."""
        start = min(max(start, self.start), self.stop)
        stop = min(max(stop, self.start), self.stop)
        samples = self.samples[start - self.start : stop - self.start]
        return replace(self, samples=samples, start=start)

    def part(self, start: int, stop: int) -> Self:
        if start <= self.start and self.stop <= stop:
            return self
        return self.crop(start, stop)

    @classmethod
    def join(cls, pieces: Sequence[Self]) -> Self:
        return pieces[0].with_samples(np.concatenate([piece.samples for piece in pieces]))

    def __repr__(self) -> str:
        return f"<Audio: {extent(self.start, self.stop, self.rate, self.channels)}>"

    def _draw(self, axes: Axes) -> None:
        draw_waveform(axes, self.samples, self.start / self.rate, self.rate)

"""A stretch of sound."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sinemod.dsp import Array


@dataclass(frozen=True, eq=False)
class Audio:
    """Samples shaped (samples, channels), with full scale at 1.

    They are float32, or float64 where the input has more precision than that.
    """

    samples: Array
    rate: int
    start: int = 0
    """Where the first sample lies in the recording."""

    @property
    def stop(self) -> int:
        return self.start + len(self.samples)

    @property
    def channels(self) -> int:
        return self.samples.shape[1]

    def with_samples(self, samples: Array) -> Self:
        """Other samples at the same place and rate."""
        return replace(self, samples=samples)

    def crop(self, start: int, stop: int) -> Self:
        start, stop = (min(max(edge, self.start), self.stop) for edge in (start, stop))
        return replace(self, samples=self.samples[start - self.start : stop - self.start], start=start)

    @classmethod
    def join(cls, pieces: Sequence[Self]) -> Self:
        return pieces[0].with_samples(np.concatenate([piece.samples for piece in pieces]))

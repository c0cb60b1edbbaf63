"""The page's one time axis, which is the input's, and where each sound lies on it."""

import math
from dataclasses import dataclass

import numpy as np

from sinemod import RunView
from sinemod.dsp import Array

CLIP_S = 3.0
"""Sound reaches the page in clips of this much of the input."""


@dataclass(frozen=True)
class Clock:
    run: RunView

    @property
    def names(self) -> list[str]:
        return list(self.run.lengths)[:9]  # one for each digit key

    @property
    def stretch_s(self) -> tuple[float, float]:
        return self.run.stretch_s or (0.0, next(iter(self.run.lengths.values()), 0) / self.run.rate)

    @property
    def duration_s(self) -> float:
        return self.stretch_s[1] - self.stretch_s[0]

    @property
    def clips(self) -> int:
        return math.ceil(self.duration_s / CLIP_S - 1e-9)

    def clip_at(self, time_s: float) -> int:
        return min(max(int((time_s - self.stretch_s[0]) // CLIP_S), 0), self.clips - 1)

    def clip_s(self, index: int) -> tuple[float, float]:
        start_s = self.stretch_s[0] + index * CLIP_S
        return start_s, min(start_s + CLIP_S, self.stretch_s[1])

    def position(self, name: str, time_s: Array) -> Array:
        """Convert the input's times to samples of that sound."""
        if self.run.position:
            return self.run.position(name, time_s).clip(0, self.run.lengths[name])
        return (time_s - self.stretch_s[0]) / self.duration_s * self.run.lengths[name]

    def samples(self, name: str, start: int, stop: int) -> Array:
        """Read a sound in one or two channels, with silence beyond its ends."""
        first, last = np.clip((start, stop), 0, self.run.lengths[name]).tolist()
        samples = self.run.read(name, first, last).samples
        samples = samples if samples.shape[1] <= 2 else samples.mean(axis=1, keepdims=True)
        before = min(max(first - start, 0), stop - start)
        after = stop - start - before - len(samples)
        return np.pad(samples, ((before, after), (0, 0))) if before or after else samples

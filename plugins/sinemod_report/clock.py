"""The page's one time axis, which is the input's, and where each sound lies on it."""

import math
from dataclasses import dataclass

import numpy as np

from sinemod import RunView
from sinemod.dsp import Array

CLIP_S = 3.0
"""Sound reaches the page in clips of this much of the input."""
_MOST_SOUNDS = 9  # one for each digit key


@dataclass(frozen=True)
class Clock:
    """A run's sounds, on the time axis of its input."""

    run: RunView

    @property
    def names(self) -> list[str]:
        """The sounds that the page offers. The input comes first."""
        return list(self.run.lengths)[:_MOST_SOUNDS]

    @property
    def stretch_s(self) -> tuple[float, float]:
        """The start and the end of the part of the input that the page shows."""
        if self.run.stretch_s:
            return self.run.stretch_s
        input_length = next(iter(self.run.lengths.values()), 0)
        return 0.0, input_length / self.run.rate

    @property
    def start_s(self) -> float:
        return self.stretch_s[0]

    @property
    def end_s(self) -> float:
        return self.stretch_s[1]

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s

    @property
    def clips(self) -> int:
        """How many clips there are. A rounding error in the duration starts no further one."""
        return math.ceil(self.duration_s / CLIP_S - 1e-9)

    def clip_at(self, time_s: float) -> int:
        """Return the index of the clip that holds a time, or else of the nearest clip."""
        index = int((time_s - self.start_s) // CLIP_S)
        return min(max(index, 0), self.clips - 1)

    def clip_s(self, index: int) -> tuple[float, float]:
        """Return the start and the end of a clip."""
        start_s = self.start_s + index * CLIP_S
        return start_s, min(start_s + CLIP_S, self.end_s)

    def position(self, name: str, time_s: Array) -> Array:
        """Convert the input's times to samples of the sound with this name."""
        if self.run.position:
            return self.run.position(name, time_s).clip(0, self.run.lengths[name])
        return (time_s - self.start_s) / self.duration_s * self.run.lengths[name]

    def samples(self, name: str, start: int, stop: int) -> Array:
        """Read a sound, with silence beyond its ends. More than two channels are mixed to one."""
        first, last = np.clip((start, stop), 0, self.run.lengths[name]).tolist()
        samples = self.run.read(name, first, last).samples
        if samples.shape[1] > 2:
            samples = samples.mean(axis=1, keepdims=True)
        silence_before = min(max(first - start, 0), stop - start)
        silence_after = stop - start - silence_before - len(samples)
        if silence_before or silence_after:
            return np.pad(samples, ((silence_before, silence_after), (0, 0)))
        return samples

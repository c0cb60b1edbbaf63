"""A second recording that a stage reads beside the input."""

import weakref
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from sinemod.io.source import file_source
from sinemod.model.audio import Audio


class AudioFile:
    """A file's sound, to be read a stretch at a time, from any thread.

    It has `rate`, `channels` and `length`. A compressed file is decoded once, to scratch. A pickle
    holds only the path.
    """

    def __init__(self, path: str | Path) -> None:
        stack = ExitStack()
        weakref.finalize(self, stack.close)
        self.path = Path(path)
        self._source = stack.enter_context(file_source(self.path))
        self.rate = self._source.rate
        self.channels = self._source.channels
        self.length = self._source.length

    def read(self, start: int, stop: int) -> Audio:
        """Return the sound between two samples, with silence where that lies outside the file."""
        samples = np.zeros((stop - start, self.channels), np.float32)
        inside_start = max(start, 0)
        inside_stop = min(stop, self.length)
        if inside_start < inside_stop:
            inside = self._source.read(inside_start, inside_stop)
            samples[inside_start - start : inside_stop - start] = inside.samples
        return Audio(samples, self.rate, start)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.path.absolute(),)

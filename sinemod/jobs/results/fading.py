"""Reads one track out of a run's output, with its ends faded."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sinemod.dsp import Array
from sinemod.host.running.runner import Runner
from sinemod.jobs.results.outputs import Cut
from sinemod.model.audio import Audio

_PIECE_LENGTH = 1 << 19  # samples that are read at a time


class Faded(Sequence[Audio]):
    """A track's sound, as pieces that are read when they are used. It cannot be sliced."""

    def __init__(self, runner: Runner, step: str, cut: Cut) -> None:
        self._runner = runner
        self._step = step
        self._cut = cut
        self._starts = range(cut.start, cut.stop, _PIECE_LENGTH)

    def __len__(self) -> int:
        return len(self._starts)

    def __getitem__(self, index: Any) -> Any:
        cut = self._cut
        start = self._starts[index]
        stop = min(start + _PIECE_LENGTH, cut.stop)
        audio = self._runner.read(self._step, start, stop)
        if cut.start + cut.fade_in <= audio.start and audio.stop <= cut.stop - cut.fade_out:
            return audio
        samples = audio.samples.copy()
        _fade(samples, cut.start - audio.start, cut.fade_in, direction=1)
        _fade(samples, cut.stop - 1 - audio.start, cut.fade_out, direction=-1)
        return audio.with_samples(samples)


def _fade(samples: Array, edge: int, length: int, direction: int) -> None:
    """Apply a raised-cosine fade, in place, to an array shaped (samples, channels).

    The gain is 0 at the index `edge`, and rises over `length` samples: forwards if `direction` is
    1, and backwards if it is -1. Any part of the fade may lie outside the array.
    """
    if length == 0:
        return
    distances = np.arange(length)
    indices = edge + direction * distances
    inside = (indices >= 0) & (indices < len(samples))
    gains = np.sin(np.pi / 2 * distances[inside] / length) ** 2
    samples[indices[inside]] *= gains[:, None]

"""What was repaired, and what the user wants otherwise."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sinemod.dsp import Array
from sinemod.model.audio import Audio
from sinemod.model.timeline import Supplied

LONGEST_FADE_S = 0.02  # a period of mains hum, which then comes and goes without a tick
PROTECTED = "protected"
"""The kind of a protected stretch in the list of repairs."""


class Repair(NamedTuple):
    """One row of the list of repairs: all or part of a fault, or an edit by the user."""

    start_s: float
    """Where the change begins. Users see the input's time, and a stage that of its own audio."""
    end_s: float
    """Where the change ends."""
    channel: int
    """Counted from 1, or 0 for all."""
    kind: str
    """Such as `click`: one of those that the stage names in `repairs`."""
    size_db: float = math.nan
    """The level of an added sound in dBFS, or the depth of a loss."""
    done: bool = True
    """False if the fault was only suspected, or its repair was rejected."""
    frequency_hz: float = 0.0
    """Tells apart tones that sound together. A stage that gives it must honour their rejection."""
    edited: bool = False
    """Whether the user decided the row."""
    reason: str = ""
    """Why a run left it: `suspected`, `rejected`, or `unchanged`. Files do not store this."""
    step: str = ""
    """The step that found the fault. Files do not store this."""
    fault: Any = None
    """While the run is under way, the `Fault` that the row is all or a part of."""

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s

    @property
    def fade_s(self) -> float:
        # A short row gets a short fade, which spares its neighbours.
        return min(self.duration_s / 4, LONGEST_FADE_S)

    @staticmethod
    def weight(rows: Iterable["Repair"], audio: Audio) -> Array:
        """Return an array shaped as the samples: 1 in the rows, 0 elsewhere, and brief fades."""
        weight = np.zeros_like(audio.samples)
        for row in rows:
            reach, row_weight = row._gate(audio)
            weight[reach] = np.maximum(weight[reach], row_weight)
        return weight

    def _gate(self, audio: Audio) -> tuple[slice, Array]:
        """Return the samples that the row and its raised-cosine fades reach, and their weights."""
        first = self.start_s * audio.rate
        last = self.end_s * audio.rate
        fade = self.fade_s * audio.rate + 1
        start = round(min(max(first - fade - 1, audio.start), audio.stop))
        stop = round(min(max(last + fade + 1, audio.start), audio.stop))
        sample = np.arange(start, stop)
        # Less half a sample, so that the sample nearest to each end still counts as inside.
        distance = np.maximum(first - sample, sample - last) - 0.5
        gain = (1 + np.cos(np.pi * np.clip(distance / fade, 0, 1))) / 2
        channels = np.arange(1, audio.channels + 1)
        is_meant = (channels == self.channel) | (self.channel == 0)
        return slice(start - audio.start, stop - audio.start), np.outer(gain, is_meant)


@dataclass(frozen=True)
class Edits(Supplied):
    """Where the user overrules the repairs. A stage gets them by a parameter of this type."""

    rows: tuple[Repair, ...] = ()
    """The rows that differ from what the run would do by itself."""
    protected: tuple[Repair, ...] = ()
    """The stretches that are to be left alone, in order and apart."""

    def __bool__(self) -> bool:
        return bool(self.rows or self.protected)

"""What was repaired, and what the user wants otherwise."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sinemod.dsp import Array
from sinemod.model.audio import Audio

LONGEST_FADE_S = 0.02  # a period of mains hum, which then comes and goes without a tick


class Repair(NamedTuple):
    """One row of the list of repairs."""

    start_s: float
    """Where the change begins. Users see the input's time, and a stage that of its own audio."""
    end_s: float
    """Where it ends."""
    channel: int
    """Counted from 1, or 0 for all."""
    kind: str
    """Such as `click`: one of those that the stage names in `repairs`."""
    size_db: float = math.nan
    """The level of an added sound in dBFS, or the depth of a loss."""
    done: bool = True
    """False if it was only suspected, or was rejected."""
    frequency_hz: float = 0.0
    """Tells tones that sound together apart. The host cannot, so a stage that gives it must honour their rejection."""
    edited: bool = False
    """Whether the user decided it."""

    @property
    def fade_s(self) -> float:
        # A short row's fade spares its neighbours.
        return min((self.end_s - self.start_s) / 4, LONGEST_FADE_S)

    @staticmethod
    def weight(rows: Iterable["Repair"], audio: Audio) -> Array:
        """Return an array shaped as the samples: 1 in the rows, with a brief fade outside them, and 0 elsewhere."""
        weight = np.zeros_like(audio.samples)
        for where, own in (row._gate(audio) for row in rows):
            weight[where] = np.maximum(weight[where], own)
        return weight

    def _gate(self, audio: Audio) -> tuple[slice, Array]:
        first = self.start_s * audio.rate
        last = self.end_s * audio.rate
        fade = self.fade_s * audio.rate + 1
        start, stop = (
            round(min(max(edge, audio.start), audio.stop))
            for edge in (first - fade - 1, last + fade + 1)
        )
        at = np.arange(start, stop)
        outside = np.clip((np.maximum(first - at, at - last) - 0.5) / fade, 0, 1)
        channels = np.isin(np.arange(1, audio.channels + 1), self.channel) | (self.channel == 0)
        weight = np.outer((1 + np.cos(np.pi * outside)) / 2, channels)
        return slice(start - audio.start, stop - audio.start), weight


@dataclass(frozen=True)
class Edits:
    """Where the user overrules the repairs. A stage gets it by having a parameter of this type, which is no port."""

    rows: tuple[Repair, ...] = ()
    """Those that differ from what the run would do by itself."""
    protected: tuple[Repair, ...] = ()
    """The stretches that are to be left alone, in order and apart."""

    def asked(self, audio: Audio, *kinds: str) -> list[Repair]:
        """Return the repairs of these kinds that the user asks for, and that reach into this audio."""
        return [row for row in _near(self.rows, audio) if row.done and row.kind in kinds]

    def rejected(self, audio: Audio, *kinds: str) -> list[Repair]:
        """Return likewise those that the user rejects, with the protected stretches."""
        rows = [row for row in _near(self.rows, audio) if not row.done and row.kind in kinds]
        return rows + _near(self.protected, audio)

    def __bool__(self) -> bool:
        return bool(self.rows or self.protected)


def _near(rows: tuple[Repair, ...], audio: Audio) -> list[Repair]:
    start_s = audio.start / audio.rate - LONGEST_FADE_S
    end_s = audio.stop / audio.rate + LONGEST_FADE_S
    return [row for row in rows if row.start_s < end_s and row.end_s > start_s]

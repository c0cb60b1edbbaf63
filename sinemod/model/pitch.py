"""The fundamental frequency of one source over time."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from sinemod.dsp import Array, nearest_harmonic
from sinemod.model.picture import Axes, Pictured

_HIGHEST_HARMONIC = 30  # higher up, almost any frequency is near one
_MOST_POINTS_DRAWN = 20_000


@dataclass(frozen=True, eq=False, repr=False)
class Pitch(Pictured):
    """A source's fundamental frequency at rising times, for the whole recording."""

    _SOURCE: ClassVar[str] = "melody"  # a subclass may know what plays it

    time_s: Array
    """Shaped (points,), as the other fields are."""
    frequency_hz: Array
    """0 where there is no voice, and negative for the best guess where there is probably none."""
    confidence: Array
    """How sure it is that the source is sounding, from 0 to 1."""

    def __len__(self) -> int:
        return len(self.time_s)

    def at(self, time_s: Array) -> "Pitch":
        """Take the nearest point to each of these times.

        Further than one step outside the points there is no voice.
        """
        if not len(self):
            return Pitch(time_s, np.zeros(len(time_s)), np.zeros(len(time_s)))
        later = np.searchsorted(self.time_s, time_s).clip(max=len(self) - 1)
        earlier = np.maximum(later - 1, 0)
        is_earlier_nearer = time_s - self.time_s[earlier] < self.time_s[later] - time_s
        nearest = np.where(is_earlier_nearer, earlier, later)
        step_s = (self.time_s[-1] - self.time_s[0]) / max(len(self) - 1, 1)
        inside = (time_s >= self.time_s[0] - step_s) & (time_s <= self.time_s[-1] + step_s)
        frequency_hz = np.where(inside, self.frequency_hz[nearest], 0)
        confidence = np.where(inside, self.confidence[nearest], 0)
        return Pitch(time_s, frequency_hz, confidence)

    def during(self, start_s: float, end_s: float) -> Self:
        """Return the points in a stretch, at their own times."""
        rows = slice(*np.searchsorted(self.time_s, (start_s, end_s)))
        time_s = self.time_s[rows]
        hz = self.frequency_hz[rows]
        confidence = self.confidence[rows]
        return replace(self, time_s=time_s, frequency_hz=hz, confidence=confidence)

    def explains(self, time_s: Array, frequency_hz: Array) -> Array:
        """Tell whether each of these points lies on a harmonic of the voice while it sounds."""
        fundamental = self.at(time_s).frequency_hz
        number, miss = nearest_harmonic(frequency_hz, fundamental)
        return (fundamental > 0) & (np.abs(miss) < 1) & (number <= _HIGHEST_HARMONIC)

    @property
    def needs_listen(self) -> bool:
        return not (self.frequency_hz > 0).any()

    def describe(self) -> str:
        if not len(self):
            return ""
        voiced = self.frequency_hz[self.frequency_hz > 0]
        if not len(voiced):
            return f"Found no {self._SOURCE}."
        low, high = np.quantile(voiced, (0.05, 0.95))
        share = len(voiced) / len(self)
        return (
            f"Found a {self._SOURCE} for {share:.0%} of the time, "
            f"mostly from {low:.0f} to {high:.0f} Hz."
        )

    def __repr__(self) -> str:
        summary = f". {self.describe()}" if len(self) else self.describe()
        return f"<Pitch: {len(self)} points{summary}>"

    def _draw(self, axes: Axes) -> None:
        rows = slice(None, None, 1 + len(self) // _MOST_POINTS_DRAWN)
        voiced_hz = np.where(self.frequency_hz > 0, self.frequency_hz, np.nan)
        axes.plot(self.time_s[rows], voiced_hz[rows], linewidth=1)
        axes.set_ylabel("Hz")

"""The speed curve, and its file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from sinemod import Fault, Faults, InputError, Search, read_table
from sinemod.dsp import Array

_FIGURE_WORDS = {
    "wow_percent": "wow of {:.2f} %",
    "drift_percent": "a drift in speed of {:+.1f} %",
}


@dataclass(frozen=True, eq=False)
class Speed:
    """How fast the recording plays at each time: 1.005 is 0.5 % fast."""

    time_s: Array
    speed: Array
    """Its mean over the curve's duration is 1, so that undoing it keeps the length."""
    stretch: float = 1.0
    """A constant factor on top of the curve, which does change the length."""
    remark: str = ""
    """Sentences on where the curve comes from."""
    figures: Mapping[str, float] = field(default_factory=dict)
    """`wow_percent` and `drift_percent`, where measured. With a flat curve, only suspected."""
    confidence: float = 1.0
    mode: str = "auto"

    @classmethod
    def levelled(cls, time_s: Array, speed: Array, remark: str, **figures: float) -> "Speed":
        """Make a curve from speeds in any unit, by scaling their mean over time to 1."""
        duration_s = time_s[-1] - time_s[0]
        mean = np.trapezoid(speed, time_s) / duration_s if duration_s else speed[0]
        return cls(time_s, speed / mean, remark=remark, figures=figures)

    @cached_property
    def _gained_at_points_s(self) -> Array:
        """The value of `gained_s` at each point of the curve, by the trapezoidal rule."""
        excess_speed = (self.speed[1:] + self.speed[:-1]) / 2 - 1
        return np.r_[0, np.cumsum(excess_speed * np.diff(self.time_s))]

    def gained_s(self, time_s: Array) -> Array:
        """Return how far the performance has run ahead of the recording's clock at some times.

        That is the integral of the speed less 1. The speed is linear between the curve's points,
        and 1 beyond its ends.
        """
        if len(self.time_s) < 2:
            return np.zeros(len(time_s))
        inside_s = time_s.clip(self.time_s[0], self.time_s[-1])
        point = np.searchsorted(self.time_s[1:-1], inside_s, side="right")
        since_s = inside_s - self.time_s[point]
        step_s = self.time_s[point + 1] - self.time_s[point]
        slope = (self.speed[point + 1] - self.speed[point]) / step_s
        excess_speed = self.speed[point] - 1 + slope * since_s / 2
        return self._gained_at_points_s[point] + since_s * excess_speed

    def during(self, start_s: float, end_s: float) -> "Speed":
        """Crop the curve to a stretch of time, keeping one point beyond each of its ends."""
        first, last = np.searchsorted(self.time_s, (start_s, end_s), side="right")
        points = slice(max(first - 1, 0), last + 1)
        return replace(self, time_s=self.time_s[points], speed=self.speed[points])

    @property
    def faults(self) -> Faults:
        """The wow as a fault of the whole recording, with the words for the findings."""
        phrases = [_FIGURE_WORDS[name].format(value) for name, value in self.figures.items()]
        wow = Search(
            "wow",
            self.mode,
            what=" and ".join(phrases),
            mended="Corrected {}",
            doubt="seems to be the players' own; wow=force corrects it",
            remark=self.remark,
            figures=self.figures,
            noun="wow",
            moves=True,
        )
        searches = [wow]
        if self.stretch != 1:
            remark = f"Changed the speed by {100 / self.stretch - 100:+.4f} %."
            searches.append(Search("speed", "off", remark=remark))
        rows = [Fault("wow", 0, np.inf, confidence=self.confidence)] if phrases else []
        return Faults(rows, searches)

    def chart(self) -> tuple[str, str, Array, Array]:
        """Return the title, the unit, the times and the values of the curve's chart in a report."""
        return "Tape speed", "% fast", self.time_s, 100 * (self.speed - 1)


def write_speed(pieces: Sequence[Speed], path: Path) -> None:
    """Write a speed curve as a CSV file with the columns `time_s` and `speed`."""
    (curve,) = pieces
    table = np.c_[curve.time_s, curve.speed]
    np.savetxt(path, table, "%.4f,%.8f", header="time_s,speed", comments="")


def read_speed(path: Path, duration_s: float) -> Speed:
    """Read a speed curve's CSV file, and check that it suits a recording of this duration."""
    time_s, speed = read_table(path, ("time_s", "speed")).T
    wrong = (speed < 0.5) | (speed > 2)  # such a speed is in percent or in Hz by mistake
    if wrong.any():
        first = f"a speed of {speed[wrong][0]:g} at {time_s[wrong][0]:g} s"
        raise InputError(f"{path}: {first} is outside 0.5 to 2; 1.005 means 0.5 % fast")
    extent = (
        f"runs from {time_s[0]:g} to {time_s[-1]:g} s, "
        f"and the recording from 0 to {duration_s:.1f} s"
    )
    if time_s[0] > duration_s or time_s[-1] < 0:
        raise InputError(f"{path}: the curve {extent}")

    remark = f"The speed is from {path.name}"
    # A curve that misses an end by over a second and over 5 % may be another recording's.
    mismatch_s = max(abs(time_s[0]), abs(time_s[-1] - duration_s))
    if mismatch_s > max(1, 0.05 * duration_s):
        remark += f", which {extent}"
    figures = {"wow_percent": 100 * speed.std()} if np.ptp(speed) else {}
    return Speed.levelled(time_s, speed, f"{remark}.", **figures)

"""The speed curve, and its file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from sinemod import Fault, Faults, InputError, Search, read_table
from sinemod.dsp import Array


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
    """`wow_percent` and `drift_percent`, of those that were found. If the curve is flat, they are only suspected."""
    confidence: float = 1.0
    mode: str = "auto"

    @classmethod
    def levelled(cls, time_s: Array, speed: Array, remark: str, **figures: float) -> "Speed":
        duration_s = time_s[-1] - time_s[0]
        mean = np.trapezoid(speed, time_s) / duration_s if duration_s else speed[0]
        return cls(time_s, speed / mean, remark=remark, figures=figures)

    @cached_property
    def _gained_s(self) -> Array:
        """How far the performance has run ahead of the recording's clock at each point."""
        return np.r_[
            0, np.cumsum(((self.speed[1:] + self.speed[:-1]) / 2 - 1) * np.diff(self.time_s))
        ]

    def gained_s(self, time_s: Array) -> Array:
        """Integrate the speed's straight pieces to get that lead at any time. Beyond the curve, speed is 1."""
        if len(self.time_s) < 2:
            return np.zeros(len(time_s))
        inside = time_s.clip(self.time_s[0], self.time_s[-1])
        piece = np.searchsorted(self.time_s[1:-1], inside, side="right")
        since_s = inside - self.time_s[piece]
        piece_s = self.time_s[piece + 1] - self.time_s[piece]
        rise = (self.speed[piece + 1] - self.speed[piece]) / piece_s
        return self._gained_s[piece] + since_s * (self.speed[piece] - 1 + rise * since_s / 2)

    def during(self, start_s: float, end_s: float) -> "Speed":
        first, last = np.searchsorted(self.time_s, (start_s, end_s), side="right")
        rows = slice(max(first - 1, 0), last + 1)
        return replace(self, time_s=self.time_s[rows], speed=self.speed[rows])

    @property
    def faults(self) -> Faults:
        words = {"wow_percent": "wow of {:.2f} %", "drift_percent": "a drift in speed of {:+.1f} %"}
        what = " and ".join(words[name].format(value) for name, value in self.figures.items())
        doubt = "seems to be the players' own; wow=force corrects it"
        searches = [
            Search(
                "wow",
                self.mode,
                what,
                "Corrected {}",
                doubt,
                self.remark,
                self.figures,
                "wow",
                moves=True,
            )
        ]
        if self.stretch != 1:
            searches.append(
                Search(
                    "speed",
                    "off",
                    remark=f"Changed the speed by {100 / self.stretch - 100:+.4f} %.",
                )
            )
        return Faults(
            [Fault("wow", 0, np.inf, confidence=self.confidence)] if what else [], searches
        )

    def chart(self) -> tuple[str, str, Array, Array]:
        return "Tape speed", "% fast", self.time_s, 100 * (self.speed - 1)


def write_speed(pieces: Sequence[Speed], path: Path) -> None:
    (curve,) = pieces
    np.savetxt(
        path, np.c_[curve.time_s, curve.speed], "%.4f,%.8f", header="time_s,speed", comments=""
    )


def read_speed(path: Path, duration_s: float) -> Speed:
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
    unlike = max(abs(time_s[0]), abs(time_s[-1] - duration_s)) > max(1, 0.05 * duration_s)
    remark = f"The speed is from {path.name}{f', which {extent}' if unlike else ''}."
    return Speed.levelled(
        time_s, speed, remark, **({"wow_percent": 100 * speed.std()} if np.ptp(speed) else {})
    )

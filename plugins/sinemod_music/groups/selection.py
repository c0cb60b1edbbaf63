"""Which groups a change applies to, and when."""

import math
import re
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from sinemod import Group, TimeRange, dsp
from sinemod.dsp import Array

_NAMED_GROUPS = {"all": None, "lead": (1,), "rest": (0,)}
_STEP_S = 0.001  # between the points at which a selection is decided


@dataclass(frozen=True)
class Choice:
    """A moment of a group is chosen if it meets every condition that is given."""

    groups: tuple[int, ...] | None = None
    pitch_hz: tuple[float, float] | None = None
    time: TimeRange | None = None

    def weights(self, group: Group, ramp_s: float) -> Array | float:
        """Return how far each sample of the group is chosen, from 0 to 1, shaped (samples, 1) unless all are alike."""
        if self.groups is not None and group.id not in self.groups:
            return 0.0
        if not (self.pitch_hz or self.time):
            return 1.0
        audio = group.audio
        ramp = int(ramp_s / _STEP_S) | 1
        first, last = (
            math.floor(edge / audio.rate / _STEP_S) for edge in (audio.start, audio.stop)
        )
        time_s = np.arange(first - ramp, last + ramp + 2) * _STEP_S
        chosen = np.ones(len(time_s), bool)
        if self.time:
            chosen &= (np.maximum(time_s, 0) >= self.time.start_s) & (time_s < self.time.stop_s)
        if self.pitch_hz:
            hz = np.abs(group.pitch.at(np.maximum(time_s, 0)).frequency_hz)
            chosen &= (hz > self.pitch_hz[0]) & (hz <= self.pitch_hz[1])
        sample_s = np.arange(audio.start, audio.stop) / audio.rate
        return np.interp(sample_s, time_s, dsp.smooth(chosen, ramp)).astype(np.float32)[:, None]

    def __str__(self) -> str:
        return next(
            (name for name, ids in _NAMED_GROUPS.items() if self == Choice(ids)), repr(self)
        )


def _parse(value: Any) -> Choice:
    if isinstance(value, Choice):
        return value
    given = value if isinstance(value, dict) else {"group": value}
    for key in given:
        _expect(key, ("group", "pitch", "time"))
    time = TimeRange.parse(str(given["time"])) if "time" in given else None
    if "time" in given and time is None:
        raise ValueError(
            f"'{given['time']}' is no time range such as 10:25.5 (seconds) or 1:30-1:45"
        )
    return Choice(
        _groups(given.get("group", "all")),
        _pitches(str(given["pitch"])) if "pitch" in given else None,
        time,
    )


def _groups(value: Any) -> tuple[int, ...] | None:
    if isinstance(value, list):
        parts = [_groups(item) for item in value]
        return None if None in parts else tuple(number for part in parts for number in part or ())
    if str(value).isdecimal():
        return (int(value),)
    _expect(str(value), tuple(_NAMED_GROUPS), " or a group's id")
    return _NAMED_GROUPS[value]


def _pitches(text: str) -> tuple[float, float]:
    """Parse `200-400` in Hz, or `C3-F#4`, which takes in both notes whole."""
    end = r"\d+\.?\d*|[a-g][#b]?\d"
    match = re.fullmatch(f"({end})?[-:]({end})?", text.lower().replace(" ", ""))
    if not match:
        raise ValueError(f"'{text}' is no pitch range such as 200-400 (Hz) or C3-G4")
    low = _hz(match[1] or "0", -0.5)
    high = _hz(match[2] or "9e9", 0.5)
    if high <= low:
        raise ValueError(f"the pitch range '{text}' must rise")
    return low, high


def _hz(text: str, margin: float) -> float:
    if text[0].isdigit():
        return float(text)
    import librosa  # slow to import, and only a note's name needs it

    return float(dsp.midi_to_hz(librosa.note_to_midi(text) + margin))


def _expect(name: str, known: tuple[str, ...], otherwise: str = "") -> None:
    if name not in known:
        close = get_close_matches(name, known, 1)
        hint = f"did you mean '{close[0]}'?" if close else f"use {', '.join(known)}{otherwise}"
        raise ValueError(f"'{name}' selects nothing; {hint}")


Selection = Annotated[
    Choice, PlainValidator(_parse, json_schema_input_type=str | int | list[Any] | dict[str, Any])
]
ALL = Choice()
LEAD = Choice((1,))

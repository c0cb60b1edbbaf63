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
_NO_LIMIT_HZ = 9e9  # the top of a pitch range that is left open


@dataclass(frozen=True)
class Choice:
    """A moment of a group is chosen if it meets every condition that is given."""

    groups: tuple[int, ...] | None = None
    pitch_hz: tuple[float, float] | None = None
    time: TimeRange | None = None

    def weights(self, group: Group, ramp_s: float) -> Array | float:
        """Return how far each sample of the group is chosen, from 0 to 1.

        The result is shaped (samples, 1), or is one number if no pitch or time decides.
        """
        if self.groups is not None and group.id not in self.groups:
            return 0.0
        if not (self.pitch_hz or self.time):
            return 1.0

        # The steps are counted from the recording's start, and reach a ramp beyond the group's
        # samples, so that all segments agree.
        audio = group.audio
        ramp_steps = int(ramp_s / _STEP_S) | 1
        first_step = math.floor(audio.start / audio.rate / _STEP_S)
        last_step = math.floor(audio.stop / audio.rate / _STEP_S)
        time_s = np.arange(first_step - ramp_steps, last_step + ramp_steps + 2) * _STEP_S
        ramped = dsp.smooth(self._is_chosen(group, time_s), ramp_steps)
        sample_s = np.arange(audio.start, audio.stop) / audio.rate
        return np.interp(sample_s, time_s, ramped).astype(np.float32)[:, None]

    def _is_chosen(self, group: Group, time_s: Array) -> Array:
        """Tell at each time whether the conditions on time and pitch are met."""
        # Times before the recording count as its start, so that a choice from 0 does not fade in.
        recorded_s = np.maximum(time_s, 0)
        chosen = np.ones(len(time_s), bool)
        if self.time:
            chosen &= (recorded_s >= self.time.start_s) & (time_s < self.time.stop_s)
        if self.pitch_hz:
            low_hz, high_hz = self.pitch_hz
            hz = np.abs(group.pitch.at(recorded_s).frequency_hz)
            chosen &= (hz > low_hz) & (hz <= high_hz)
        return chosen

    def __str__(self) -> str:
        for name, ids in _NAMED_GROUPS.items():
            if self == Choice(ids):
                return name
        return repr(self)


def _parse(value: Any) -> Choice:
    """Parse a `select` option: a mapping of conditions, or what its key `group` would hold."""
    if isinstance(value, Choice):
        return value
    conditions = value if isinstance(value, dict) else {"group": value}
    for key in conditions:
        _check_name(key, ("group", "pitch", "time"))
    time = _parse_time(str(conditions["time"])) if "time" in conditions else None
    groups = _parse_groups(conditions.get("group", "all"))
    pitch_hz = _parse_pitches(str(conditions["pitch"])) if "pitch" in conditions else None
    return Choice(groups, pitch_hz, time)


def _parse_time(text: str) -> TimeRange:
    time = TimeRange.parse(text)
    if time is None:
        raise ValueError(f"'{text}' is no time range such as 10:25.5 (seconds) or 1:30-1:45")
    return time


def _parse_groups(value: Any) -> tuple[int, ...] | None:
    """Parse a group's id or name, or a list of those, into ids. None means all groups."""
    if isinstance(value, list):
        # Every item is parsed first, so that a wrong one is refused even after `all`.
        parsed_items = [_parse_groups(item) for item in value]
        ids: list[int] = []
        for item_ids in parsed_items:
            if item_ids is None:
                return None
            ids.extend(item_ids)
        return tuple(ids)
    if str(value).isdecimal():
        return (int(value),)
    _check_name(str(value), tuple(_NAMED_GROUPS), " or a group's id")
    return _NAMED_GROUPS[value]


def _parse_pitches(text: str) -> tuple[float, float]:
    """Parse `200-400` in Hz, or `C3-F#4`, which takes in both notes whole. An end may be open."""
    number_or_note = r"\d+\.?\d*|[a-g][#b]?\d"
    pattern = f"({number_or_note})?[-:]({number_or_note})?"
    match = re.fullmatch(pattern, text.lower().replace(" ", ""))
    if not match:
        raise ValueError(f"'{text}' is no pitch range such as 200-400 (Hz) or C3-G4")
    low, high = match.groups()
    low_hz = _parse_hz(low, margin_semitones=-0.5) if low else 0.0
    high_hz = _parse_hz(high, margin_semitones=0.5) if high else _NO_LIMIT_HZ
    if high_hz <= low_hz:
        raise ValueError(f"the pitch range '{text}' must rise")
    return low_hz, high_hz


def _parse_hz(text: str, margin_semitones: float) -> float:
    """Parse a number in Hz, or a note's name. Only a note is moved by the margin."""
    if text[0].isdigit():
        return float(text)
    import librosa  # slow to import, and only a note's name needs it

    return float(dsp.midi_to_hz(librosa.note_to_midi(text) + margin_semitones))


def _check_name(name: str, known: tuple[str, ...], alternative: str = "") -> None:
    """Refuse an unknown name, and suggest a close one, or else all of them and the alternative."""
    if name in known:
        return
    if close := get_close_matches(name, known, 1):
        hint = f"did you mean '{close[0]}'?"
    else:
        hint = f"use {', '.join(known)}{alternative}"
    raise ValueError(f"'{name}' selects nothing; {hint}")


Selection = Annotated[
    Choice, PlainValidator(_parse, json_schema_input_type=str | int | list[Any] | dict[str, Any])
]
ALL = Choice()
LEAD = Choice((1,))

"""The edits of `Partials` as stages."""

import math
import re
from typing import Annotated, Any

from pydantic import Field, PlainValidator

from sinemod import Partials, Pitch, RecipeError, Span, TimeRange, stage
from sinemod.dsp import Array

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)"
_RANGE = re.compile(f"({_NUMBER})?[-:]({_NUMBER})?")
_LONGEST_S = 60  # that a track's length or a shift may be, since a segment must see that far
_MEANS_CONTEXT_S = 0.15  # a track's frequency and level are its means over 0.2 s around a point


def _parse_range(value: Any) -> tuple[float, float]:
    """Read a range from a pair, one number, or text such as `200-400`. An open end is infinite."""
    low_end, high_end = _range_ends(value)
    try:
        low = -math.inf if low_end is None else float(low_end)
        high = math.inf if high_end is None else float(high_end)
    except (TypeError, ValueError):
        raise ValueError(f"'{value}' is no range such as 200-400, 200- or [-60, -30]") from None
    if not low <= high:  # which refuses NaN too
        raise ValueError(f"the range '{value}' must rise")
    return low, high


def _range_ends(value: Any) -> tuple[Any, Any]:
    """Split a range into its two ends as they were written, with None for an open one."""
    if isinstance(value, list | tuple) and len(value) == 2:
        return value[0], value[1]
    text = str(value).replace(" ", "")
    if match := _RANGE.fullmatch(text):
        return match[1], match[2]
    return text, text


def _parse_time(value: Any) -> TimeRange:
    """Read a time range from a pair of seconds, or from text such as `1:30-1:45`."""
    if isinstance(value, list | tuple):
        start_s, stop_s = _parse_range(value)
        return TimeRange(max(start_s, 0), stop_s)
    if isinstance(value, TimeRange):
        return value
    time = TimeRange.parse(str(value))
    if time is None:
        raise ValueError(f"'{value}' is no time range such as 10:25.5 (seconds) or 1:30-1:45")
    return time


Range = Annotated[
    tuple[float, float],
    PlainValidator(_parse_range, json_schema_input_type=str | float | list[Any]),
]
Time = Annotated[TimeRange, PlainValidator(_parse_time, json_schema_input_type=str | list[Any])]


def _context_s(length_s: tuple[float, float] | None) -> float:
    """Return how far a selection must see: far enough to tell if a track's length is in range."""
    limits_s = [end for end in length_s or () if math.isfinite(end)]
    return _MEANS_CONTEXT_S + max(limits_s, default=0)


def _check(pitch: bool, harmonic: object, length_s: tuple[float, float] | None) -> None:
    """Refuse a selection by harmonic without a pitch, and a length that no segment can see."""
    if harmonic and not pitch:
        raise RecipeError("to select by harmonic, give 'pitch', a step that gives Pitch")
    if _context_s(length_s) > _LONGEST_S + 1:
        raise RecipeError(f"length_s may be up to {_LONGEST_S}")


@stage(context_s=_context_s, check=_check)
def select_partials(
    partials: Partials,
    pitch: Pitch | None = None,
    *,
    time: Time | None = None,
    frequency_hz: Range | None = None,
    length_s: Range | None = None,
    level_db: Range | None = None,
    harmonic: Range | None = None,
) -> Partials:
    """Keep only the partials that meet every condition that is given.

    Args:
        time: Such as `1:30-1:45`.
        frequency_hz: A range: `200-400`, `200-` or `[200, 400]`.
        length_s: The range of a whole track's duration.
        level_db: A range in dBFS, such as `[-60, -30]`.
        harmonic: A number, or a range of them, on the `pitch`.
    """
    return partials.take(_where(partials, pitch, time, frequency_hz, length_s, level_db, harmonic))


@stage(context_s=_context_s, check=_check)
def delete_partials(
    partials: Partials,
    pitch: Pitch | None = None,
    *,
    time: Time | None = None,
    frequency_hz: Range | None = None,
    length_s: Range | None = None,
    level_db: Range | None = None,
    harmonic: Range | None = None,
) -> Partials:
    """Keep all but what `select_partials` would keep.

    Args:
        time: Such as `1:30-1:45`.
        frequency_hz: A range: `200-400`, `200-` or `[200, 400]`.
        length_s: The range of a whole track's duration.
        level_db: A range in dBFS, such as `[-60, -30]`.
        harmonic: A number, or a range of them, on the `pitch`.
    """
    return partials.take(~_where(partials, pitch, time, frequency_hz, length_s, level_db, harmonic))


def _where(
    partials: Partials,
    pitch: Pitch | None,
    time: TimeRange | None,
    frequency_hz: Range | None,
    length_s: Range | None,
    level_db: Range | None,
    harmonic: Range | None,
) -> Array:
    """Return a mask of the points that meet the conditions of `select_partials`."""
    return partials.where(
        time_s=(time.start_s, time.stop_s) if time else None,
        frequency_hz=frequency_hz,
        length_s=length_s,
        level_db=level_db,
        harmonic=harmonic,
        pitch=pitch,
    )


@stage(context_s=0.1)
def transpose_partials(
    partials: Partials,
    *,
    semitones: Annotated[float, Field(ge=-48, le=48)] = 0.0,
    keep_formants: bool = False,
) -> Partials:
    """Multiply the partials' frequencies. What would pass half the sample rate is left out.

    Args:
        semitones: Up, or below 0 down.
        keep_formants: Leave the spectrum's envelope where it was, so that a voice keeps its vowels
            and its size.
    """
    return partials.transpose(semitones, keep_formants=keep_formants)


@stage(context_s=lambda time_s: abs(time_s) + 0.1)
def shift_partials(
    partials: Partials,
    *,
    time_s: Annotated[float, Field(ge=-_LONGEST_S, le=_LONGEST_S)] = 0.0,
    frequency_hz: Annotated[float, Field(allow_inf_nan=False)] = 0.0,
) -> Partials:
    """Add to the partials' times and frequencies. What leaves the recording is left out.

    Args:
        time_s: Later, or below 0 earlier.
        frequency_hz: The same for all, so harmonics become inharmonic.
    """
    shifted = partials.shift(time_s=time_s, frequency_hz=frequency_hz)
    return shifted.crop(partials.grid.start, partials.grid.stop)


@stage(context_s=0.25, retimes=lambda time_s, factor: time_s * factor)
def stretch_partials(
    partials: Partials, span: Span, *, factor: Annotated[float, Field(ge=0.1, le=20)] = 1.0
) -> Partials:
    """Multiply the partials' times, and keep their frequencies.

    Args:
        factor: The new duration over the old.
    """
    return partials.stretch(factor).crop(round(span.start * factor), round(span.stop * factor))


@stage
def scale_partials(
    partials: Partials, *, db: Annotated[float, Field(ge=-200, le=60)] = 0.0
) -> Partials:
    """Make the partials louder or softer.

    Args:
        db: The change in level.
    """
    return partials.scale(db)


@stage
def merge_partials(first: Partials, second: Partials) -> Partials:
    """Put two sets of partials together, on the frames of the first."""
    return first.merge(second)


STAGES = [
    select_partials,
    delete_partials,
    merge_partials,
    transpose_partials,
    shift_partials,
    stretch_partials,
    scale_partials,
]

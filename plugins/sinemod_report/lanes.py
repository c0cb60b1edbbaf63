"""What the page draws along the time axis besides the sounds: curves, notes and partials."""

import base64
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

import sinemod
from sinemod import Notes, Partials, Pitch, RunView
from sinemod.dsp import Array
from sinemod_report.clock import CLIP_S, Clock
from sinemod_report.images import LOW_HZ, top_hz

_MOST_POINTS = 270_000  # of a curve: every 10 ms of a tape's side
_CURVE_STEPS = 65_534  # from a curve's lowest value to its highest: 16 bits, less the 0 for a gap
_MOST_NOTES = 50_000  # which bounds the page's size
_MOST_PARTIAL_POINTS = 2500  # in a clip; the strongest tracks are kept
_PARTIALS_MARGIN_S = 0.2  # that is analysed on either side of a clip
_FULL_HEIGHT = 1000  # of the frequency axis, in the units of a track's heights


@runtime_checkable
class _Charted(Protocol):
    """A step's result that is to be drawn as a curve."""

    def chart(self) -> tuple[str, str, Array, Array]:
        """Return the curve's title, its unit, its times in seconds, and its values."""


class _Chart(NamedTuple):
    """A curve over time, as a `chart` method returns it."""

    title: str
    unit: str
    time_s: Array
    values: Array


class _Table(NamedTuple):
    """A curve from a CSV file."""

    column: str
    time_s: Array
    values: Array

    def chart(self) -> _Chart:
        if self.column == "speed":
            return _Chart("Tape speed", "% fast", self.time_s, 100 * (self.values - 1))
        return _Chart(self.column, "", self.time_s, self.values)


class Track(NamedTuple):
    """A partial in a clip. The page receives it as an array of these fields."""

    group: int
    """The id that `gain` would select the track by, from the recipe's last pitch or notes."""
    milliseconds: list[int]
    """Each point's time into the clip."""
    heights: list[int]
    """Each point's place on the frequency axis, from 0 to `_FULL_HEIGHT`."""


def values_of(run: RunView) -> list[Any]:
    """Return the run's results for the whole recording.

    Those of a run that was opened from its record are read from the tables that it wrote.
    """
    values = list(run.values.values())
    for path in run.tables:
        value = _read_table(path)
        if value is not None:
            values.append(value)
    return values


def _read_table(path: Path) -> Pitch | Notes | _Table | None:
    """Read a CSV file of notes, of a pitch or of another curve. Any other file gives None."""
    with path.open(errors="replace") as file:
        header = file.readline().strip().split(",")
        is_notes = header[0] == "onset_s" and len(header) == 4
        is_curve = header[0] == "time_s" and len(header) in (2, 3)
        if not (is_notes or is_curve):
            return None
        try:
            cells = np.array([line.split(",") for line in file], float)
            columns = cells.reshape(-1, len(header)).T
        except ValueError:  # a plugin's table may hold anything
            return None
    if is_notes:
        onset_s, offset_s, midi_pitch, velocity = columns
        source = np.ones(len(onset_s), int)
        cents = np.zeros(len(onset_s))
        return Notes(onset_s, offset_s, midi_pitch, velocity, source, cents)
    if header[1:] == ["frequency_hz", "confidence"]:
        return Pitch(*columns)
    return _Table(header[1], time_s=columns[0], values=columns[1])


def curves(values: Sequence[Any], clock: Clock) -> list[dict[str, Any]]:
    """List the curves to draw; of several with one title, the last.

    A plugin's type joins in with a `chart` method.
    """
    charts: dict[str, _Chart] = {}
    for value in values:
        if isinstance(value, Pitch) and len(value):
            voiced_hz = np.where(value.frequency_hz > 0, value.frequency_hz, np.nan)
            charts["Pitch"] = _Chart("Pitch", "Hz", value.time_s, voiced_hz)
        elif isinstance(value, _Charted):
            chart = _Chart(*value.chart())
            charts[chart.title] = chart
    encoded = (_encoded_curve(chart, clock) for chart in charts.values())
    return [curve for curve in encoded if curve is not None]


def _encoded_curve(chart: _Chart, clock: Clock) -> dict[str, Any] | None:
    """Sample a curve evenly over the page's time, in 16 bits. A flat or empty one gives None."""
    if not len(chart.time_s):
        return None
    first, last = np.searchsorted(chart.time_s, clock.stretch_s)
    points = min(last - first + 2, _MOST_POINTS)
    time_s = np.linspace(clock.start_s, clock.end_s, points)
    values = np.interp(time_s, chart.time_s, chart.values, left=np.nan, right=np.nan)
    is_known = np.isfinite(values)
    if not is_known.any():
        return None
    low = values[is_known].min()
    high = values[is_known].max()
    if high == low:
        return None
    steps = np.rint((values - low) / (high - low) * _CURVE_STEPS)
    codes = np.where(is_known, 1 + steps, 0).astype("<u2")
    data = base64.b64encode(codes.tobytes()).decode()
    return {"title": chart.title, "unit": chart.unit, "low": low, "high": high, "data": data}


def notes(values: Sequence[Any], clock: Clock) -> list[list[float]]:
    """List the last notes, as rows of onset, offset, pitch, cents, velocity and source."""
    candidates = [value for value in values if isinstance(value, Notes)]
    if not candidates:
        return []
    shown = candidates[-1].during(clock.start_s, clock.end_s)
    cents = np.rint(shown.cents)
    columns = (shown.onset_s, shown.offset_s, shown.midi_pitch, cents, shown.velocity, shown.source)
    return np.column_stack(columns)[:_MOST_NOTES].round(3).tolist()


def partials(values: Sequence[Any], clock: Clock, indices: Sequence[int]) -> dict[int, list[Track]]:
    """List the input's tracks in each of the clips with these indices.

    The clips are put end to end, with their margins, and analysed in one run.
    """
    if not indices:
        return {}
    rate = clock.run.rate
    length = round((CLIP_S + 2 * _PARTIALS_MARGIN_S) * rate)
    excerpts = []
    for index in indices:
        clip_start_s, _ = clock.clip_s(index)
        start = round((clip_start_s - _PARTIALS_MARGIN_S - clock.start_s) * rate)
        excerpts.append(clock.samples(clock.names[0], start, start + length))
    analysed = sinemod.run("plot", np.concatenate(excerpts), sample_rate=rate)["plot"].partials

    guides = [value for value in values if isinstance(value, Pitch | Notes) and len(value)]
    guide = guides[-1] if guides else None
    tracks = {}
    for place, index in enumerate(indices):
        origin_s = place * length / rate + _PARTIALS_MARGIN_S
        tracks[index] = _tracks(analysed, origin_s, clock.clip_s(index), guide)
    return tracks


def _tracks(
    analysed: Partials, origin_s: float, clip_s: tuple[float, float], guide: Pitch | Notes | None
) -> list[Track]:
    """List the strongest tracks of one clip.

    Args:
        analysed: The partials of several clips, end to end.
        origin_s: Where this clip begins among them.
        clip_s: The clip's start and end in the input.
        guide: What decides each track's group.
    """
    start_s, end_s = clip_s
    half_s = (end_s - start_s) / 2
    from_middle_s = np.abs(analysed.time_s - origin_s - half_s)
    points = analysed.take(from_middle_s < half_s + analysed.grid.hop_s)

    into_clip_s = points.time_s - origin_s
    milliseconds = np.rint(1000 * into_clip_s).astype(int)
    hz = points.frequency_hz
    log_range = np.log(top_hz(points.grid.rate) / LOW_HZ)
    height = np.rint(_FULL_HEIGHT * np.log(hz / LOW_HZ) / log_range).astype(int)
    if guide is None:
        group = np.zeros(len(hz), int)
    else:
        group = guide.explains(start_s + into_clip_s, hz).astype(int)

    _, track_of_point, lengths = np.unique(points.track, return_inverse=True, return_counts=True)
    by_strength = np.argsort(-np.bincount(track_of_point, points.amplitude))
    fits = np.cumsum(lengths[by_strength]) <= _MOST_PARTIAL_POINTS
    tracks = []
    for track in by_strength[fits]:
        rows = np.flatnonzero(track_of_point == track)
        commonest_group = int(np.bincount(group[rows]).argmax())
        tracks.append(Track(commonest_group, milliseconds[rows].tolist(), height[rows].tolist()))
    return tracks

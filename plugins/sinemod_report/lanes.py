"""What the page draws along the time axis besides the sounds: curves, notes and partials."""

import base64
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import sinemod
from sinemod import Notes, Partials, Pitch, RunView
from sinemod.dsp import Array
from sinemod_report.clock import CLIP_S, Clock
from sinemod_report.images import LOW_HZ, top_hz

_MOST_POINTS = 270_000  # of a curve: every 10 ms of a tape's side
_MOST_PARTIAL_POINTS = 2500  # in a clip; the strongest tracks are kept
_PARTIALS_MARGIN_S = 0.2


class _Table(NamedTuple):
    """A curve from a CSV file."""

    column: str
    time_s: Array
    values: Array

    def chart(self) -> tuple[str, str, Array, Array]:
        if self.column == "speed":
            return "Tape speed", "% fast", self.time_s, 100 * (self.values - 1)
        return self.column, "", self.time_s, self.values


def values_of(run: RunView) -> list[Any]:
    """Return the run's results for the whole recording, from its files if it was opened from its record."""
    return [
        *run.values.values(),
        *(value for path in run.tables if (value := _read(path)) is not None),
    ]


def _read(path: Path) -> Pitch | Notes | _Table | None:
    with path.open(errors="replace") as file:
        header = file.readline().strip().split(",")
        if (header[0], len(header)) not in (("time_s", 2), ("time_s", 3), ("onset_s", 4)):
            return None
        try:
            columns = np.array([line.split(",") for line in file], float).reshape(-1, len(header)).T
        except ValueError:  # a plugin's table may hold anything
            return None
    if header[0] == "onset_s":
        onset_s, offset_s, pitch, velocity = columns
        return Notes(
            onset_s, offset_s, pitch, velocity, np.ones(len(pitch), int), np.zeros(len(pitch))
        )
    return (
        Pitch(*columns)
        if header[1:] == ["frequency_hz", "confidence"]
        else _Table(header[1], *columns[:2])
    )


def curves(values: Sequence[Any], clock: Clock) -> list[dict[str, Any]]:
    """List the curves; of several with one title, the last. A plugin's type joins in with a `chart` method."""
    charts = {}
    for value in values:
        if isinstance(value, Pitch) and len(value):
            charts["Pitch"] = (
                "Hz",
                value.time_s,
                np.where(value.frequency_hz > 0, value.frequency_hz, np.nan),
            )
        elif hasattr(value, "chart"):
            title, *chart = value.chart()
            charts[title] = tuple(chart)
    drawn = [
        {"title": title, "unit": unit} | _evenly(xs, ys, clock)
        for title, (unit, xs, ys) in charts.items()
    ]
    return [curve for curve in drawn if "low" in curve]


def _evenly(time_s: Array, values: Array, clock: Clock) -> dict[str, Any]:
    """Sample a curve evenly, in 16 bits. One that is flat or empty gives nothing."""
    count = min(np.diff(np.searchsorted(time_s, clock.stretch_s))[0] + 2, _MOST_POINTS)
    even = (
        np.interp(np.linspace(*clock.stretch_s, count), time_s, values, np.nan, np.nan)
        if len(time_s)
        else values
    )
    known = even[np.isfinite(even)]
    if not len(known) or not np.ptp(known):
        return {}
    # 0 is a gap.
    levels = np.where(
        np.isfinite(even), 1 + np.rint((even - known.min()) / np.ptp(known) * 65_534), 0
    )
    return {
        "low": known.min(),
        "high": known.max(),
        "data": base64.b64encode(levels.astype("<u2").tobytes()).decode(),
    }


def notes(values: Sequence[Any], clock: Clock) -> list[list[float]]:
    """List the last notes, as rows of onset, offset, pitch, cents, velocity and source."""
    if (
        last := next((value for value in reversed(values) if isinstance(value, Notes)), None)
    ) is None:
        return []
    own = last.during(*clock.stretch_s)
    table = np.c_[
        own.onset_s, own.offset_s, own.midi_pitch, np.rint(own.cents), own.velocity, own.source
    ]
    return table[:50_000].round(3).tolist()


def partials(
    values: Sequence[Any], clock: Clock, indices: Sequence[int]
) -> dict[int, list[list[Any]]]:
    """List the input's tracks in some clips: each one's group, its milliseconds into the clip, and its heights.

    The group is the id that `gain` would select it by, from the last pitch or notes that the recipe
    made.
    """
    if not indices:
        return {}
    rate = clock.run.rate
    length = round((CLIP_S + 2 * _PARTIALS_MARGIN_S) * rate)
    starts = (
        round((clock.clip_s(index)[0] - _PARTIALS_MARGIN_S - clock.stretch_s[0]) * rate)
        for index in indices
    )
    joined = np.concatenate(
        [clock.samples(clock.names[0], start, start + length) for start in starts]
    )
    found = sinemod.run("plot", joined, sample_rate=rate)["plot"].partials
    return {
        index: _tracks(values, clock, index, found, place * length / rate + _PARTIALS_MARGIN_S)
        for place, index in enumerate(indices)
    }


def _tracks(
    values: Sequence[Any], clock: Clock, index: int, found: Partials, origin_s: float
) -> list[list[Any]]:
    (start_s, end_s) = clock.clip_s(index)
    rate = clock.run.rate
    half_s = (end_s - start_s) / 2
    found = found.take(np.abs(found.time_s - origin_s - half_s) < half_s + found.grid.hop_s)
    since_s = found.time_s - origin_s
    hz = found.frequency_hz
    guide = next((v for v in reversed(values) if isinstance(v, Pitch | Notes) and len(v)), None)
    group = (
        np.zeros(len(hz), int)
        if guide is None
        else guide.explains(start_s + since_s, hz).astype(int)
    )
    height = np.rint(1000 * np.log(hz / LOW_HZ) / np.log(top_hz(rate) / LOW_HZ)).astype(int)
    _, track, counts = np.unique(found.track, return_inverse=True, return_counts=True)
    strongest = np.argsort(-np.bincount(track, found.amplitude))
    tracks = (
        np.flatnonzero(track == one)
        for one in strongest[np.cumsum(counts[strongest]) <= _MOST_PARTIAL_POINTS]
    )
    milliseconds = np.rint(1000 * since_s).astype(int)
    return [
        [int(np.bincount(group[at]).argmax()), milliseconds[at].tolist(), height[at].tolist()]
        for at in tracks
    ]

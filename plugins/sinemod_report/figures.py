"""The figures. Text in them is the program's own, never the user's."""

import io
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from sinemod import NoiseProfile, Notes, Pitch
from sinemod.dsp import Array
from sinemod_report.images import LOW_HZ, spectrogram_db, top_hz
from sinemod_report.picture import Picture

RANGE_DB = 90
_TICKS_HZ = np.array([50, 100, 200, 500, 1000, 2000, 5000, 10_000, 20_000])
_MOST_POINTS = 20_000
_TITLES = {Notes: "Notes", Pitch: "Pitch", NoiseProfile: "Noise spectrum"}


def encoded(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=110)
    return buffer.getvalue()


def spectrogram(level_db: Array, start_s: float, stop_s: float, rate: int, top_db: float) -> Figure:
    figure, axes = _new("Hz")
    image = _show(axes, level_db, (start_s, stop_s), rate, top_db, "magma")
    figure.colorbar(image, label="dBFS", pad=0.01)
    return figure


def partials(picture: Picture, group: Array | None = None) -> Figure:
    """With `group`, each point is coloured by its group's id."""
    audio, found = picture.audio, picture.partials
    figure, axes = _new("Hz", height=4.4)
    level_db = spectrogram_db(audio.crop, 0, audio.stop, audio.rate)
    _show(
        axes,
        level_db,
        (picture.start_s, picture.start_s + audio.stop / audio.rate),
        audio.rate,
        level_db.max() + 15,
        "gray_r",
    )
    points, following = np.c_[picture.start_s + found.time_s, np.log(found.frequency_hz)], found.successors()
    for number in [0] if group is None else np.unique(group):
        rows = np.flatnonzero((following >= 0) & (True if group is None else group == number))
        lines = list(np.stack([points[rows], points[following[rows]]], axis=1))
        colour, name = f"C{number % 10}", f"{number} (rest)" if number == 0 else f"{number}"
        axes.add_collection(LineCollection(lines, colors=colour, linewidths=0.9, label=name), autolim=False)
    if group is not None and len(group):
        figure.legend(title="group", loc="outside right upper")
    return figure


def of_value(value: Any) -> tuple[str, Figure] | None:
    """A title and a figure for a whole recording's value. A plugin's type joins in with a `chart` method."""
    title = next((title for kind, title in _TITLES.items() if isinstance(value, kind)), None)
    if title and (value.density.any() if isinstance(value, NoiseProfile) else len(value)):
        figure, axes = _new("")
        value.plot(axes)
        return title, figure
    if hasattr(value, "chart"):
        title, unit, time_s, values = value.chart()
        return title, _curve(unit, time_s, values)
    return None


def _curve(unit: str, time_s: Array, values: Array) -> Figure:
    figure, axes = _new(unit, height=2.4)
    step = 1 + len(time_s) // _MOST_POINTS
    axes.plot(time_s[::step], values[::step], linewidth=1)
    return figure


def _new(unit: str, height: float = 3.0) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(10, height), layout="constrained")
    return figure, figure.add_subplot(xlabel="Seconds", ylabel=unit)


def _show(axes: Axes, level_db: Array, times_s: tuple[float, float], rate: int, top_db: float, colours: str) -> Any:
    extent = (times_s[0], max(times_s[1], times_s[0] + 1e-3), np.log(LOW_HZ), np.log(top_hz(rate)))
    ticks = _TICKS_HZ[top_hz(rate) > _TICKS_HZ]
    axes.set_yticks(np.log(ticks), [f"{hz // 1000}k" if hz >= 1000 else f"{hz}" for hz in ticks])
    return axes.imshow(
        level_db, colours, origin="lower", aspect="auto", extent=extent, vmin=top_db - RANGE_DB, vmax=top_db
    )

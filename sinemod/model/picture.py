"""How values are drawn, in a notebook and in reports.

matplotlib is slow to import, so that waits for the first use.
"""

import io
from typing import TYPE_CHECKING, Any

import numpy as np

from sinemod.dsp import SILENT, Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:
    Axes = Any

_SIZE_INCHES = (10, 3.5)
_RANGE_DB = 80.0  # shown below the highest level
_LOWEST_HZ = 30.0  # of a frequency axis, which spans at least an octave
_MOST_PEAKS = 200_000  # only the strongest are drawn, which bounds the time that it takes
_COLOURS = 10  # in matplotlib's default cycle
MOST_COLUMNS = 2000
"""More columns of pixels than a screen has, so that a long recording can be thinned to these."""


class Pictured:
    """A value that has a picture. Jupyter shows it by itself."""

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Draw the value on matplotlib axes, and return them.

        Without `axes`, a new pyplot figure is made.
        """
        if axes is None:
            from matplotlib import pyplot

            axes = pyplot.figure(figsize=_SIZE_INCHES, layout="constrained").add_subplot()
        axes.set_xlabel("Seconds")
        self._draw(axes)
        return axes

    def _draw(self, axes: Axes) -> None:
        raise NotImplementedError

    def _repr_png_(self) -> bytes:
        from matplotlib.figure import Figure

        figure = Figure(figsize=_SIZE_INCHES, layout="constrained")
        file = io.BytesIO()
        self.plot(figure.add_subplot())
        figure.savefig(file, format="png")
        return file.getvalue()


def extent(start: int, stop: int, rate: int, channels: int) -> str:
    """Say for a value's repr where it lies, given its first sample and the one after its last."""
    layout = "1 channel" if channels == 1 else f"{channels} channels"
    return f"{start / rate:.2f} to {stop / rate:.2f} s, {rate} Hz, {layout}"


def colour_of(source: int) -> str:
    """Return matplotlib's name for the colour of the group or voice with this number."""
    return f"C{source % _COLOURS}"


def draw_waveform(
    axes: Axes, samples: Array, start_s: float, rate: int, label: str | None = None
) -> None:
    """Draw (samples, channels) audio as the range of its samples in each column of pixels."""
    starts = np.arange(0, len(samples), 1 + len(samples) // MOST_COLUMNS)
    if len(starts):
        low = np.minimum.reduceat(samples.min(axis=1), starts)
        high = np.maximum.reduceat(samples.max(axis=1), starts)
        time_s = start_s + starts / rate
        axes.fill_between(time_s, low, high, label=label, alpha=0.7, edgecolor="face")
    axes.set_ylabel("Full scale")


def draw_spectra(axes: Axes, time_s: Array, frequency_hz: Array, values: Array) -> None:
    """Draw spectra shaped (frames, channels, bins), in which 1 is full scale, on a scale of dB."""
    # The bin at 0 Hz has no place on a logarithmic axis.
    power = np.square(np.abs(values[:, :, 1:])).mean(axis=1)
    level_db = 10 * np.log10(power.T + SILENT)
    top_db = level_db.max(initial=-120)  # so that silence is drawn dark
    mesh = axes.pcolormesh(
        time_s, frequency_hz[1:], level_db, cmap="magma", vmin=top_db - _RANGE_DB, vmax=top_db
    )
    axes.figure.colorbar(mesh, ax=axes, label="dBFS", pad=0.01)
    _frequency_axis(axes, frequency_hz[-1])


def draw_peaks(
    axes: Axes, peaks: Any, following: Array | None, top: float, colour: str = "C0", label: str = ""
) -> None:
    """Draw `Peaks`, which fade as their amplitude falls below the amplitude `top`.

    They are drawn as dots, unless `following` gives for each the index of the next in its track, or
    -1 at the end. Then they are drawn as lines, which get the `label` in the legend.
    """
    from matplotlib.collections import LineCollection
    from matplotlib.colors import to_rgb

    # The small numbers keep silence finite, and make it transparent.
    level_db = 20 * np.log10((peaks.amplitude + 1e-10) / (top + 1e-6))
    rows = np.argsort(level_db)[-_MOST_PEAKS:]
    if following is not None:
        rows = rows[following[rows] >= 0]
    opacity = np.square(np.clip(1 + level_db[rows] / _RANGE_DB, 0, 1))
    colours = np.c_[np.tile(to_rgb(colour), (len(rows), 1)), opacity]
    points = np.c_[peaks.time_s, peaks.frequency_hz]
    if following is None:
        axes.scatter(points[rows, 0], points[rows, 1], s=2, c=colours, linewidths=0)
    else:
        ends = np.stack([points[rows], points[following[rows]]], axis=1)
        lines = LineCollection(list(ends), colors=colours, linewidths=1)
        axes.add_collection(lines, autolim=False)
        axes.plot([], [], color=colour, label=label)  # an entry for the legend
    axes.set_xlim(peaks.grid.start / peaks.grid.rate, (peaks.grid.stop + 1) / peaks.grid.rate)
    _frequency_axis(axes, peaks.grid.rate / 2)


def _frequency_axis(axes: Axes, top_hz: float) -> None:
    axes.set(yscale="log", ylim=(_LOWEST_HZ, max(top_hz, 2 * _LOWEST_HZ)), ylabel="Hz")

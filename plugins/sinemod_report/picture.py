"""The stage behind `sinemod plot`."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sinemod import Audio, Partials, Span, survey
from sinemod_report.images import LOW_HZ, RANGE_DB, spectrogram_db, top_hz

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LONGEST_S = 120  # no block that begins later is drawn
_SHORTEST_S = 1e-3  # of the time axis, so that an empty recording has one too
_TICKS_HZ = (50, 100, 200, 500, 1000, 2000, 5000, 10_000, 20_000)
_HEADROOM_DB = 15  # keeps the spectrogram pale, so that the lines show


@dataclass(frozen=True, eq=False)
class Picture:
    """Audio and its partials, to be drawn."""

    audio: Audio
    partials: Partials
    start_s: float = 0.0
    """The time to write at the left edge."""


def _combine(blocks: Sequence[Picture | None], *, start_s: float = 0.0) -> Picture:
    """Join the blocks, with the tracks carried on from each block to the next."""
    pictures = [block for block in blocks if block is not None]
    pieces: list[Partials] = []
    for block in pictures:
        partials = block.partials
        if pieces:
            partials = partials.continuing(pieces[-1], partials.grid.start)
        pieces.append(partials)
    audio = Audio.join([block.audio for block in pictures])
    return Picture(audio, Partials.join(pieces), start_s)


@survey(_combine)
def picture(audio: Audio, partials: Partials, span: Span) -> Picture | None:
    """Collect the first two minutes of audio and partials, to be drawn.

    Args:
        start_s: The time to write at the left edge.
    """
    return Picture(audio, partials) if span.start < _LONGEST_S * span.rate else None


def write_picture(pieces: Sequence[Picture], path: Path) -> None:
    """Draw the partials over the spectrogram, as a PNG file.

    The text in the figure is the program's own, never the user's.
    """
    from matplotlib.figure import Figure  # matplotlib is slow to import

    (whole,) = pieces
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    axes = figure.add_subplot(xlabel="Seconds", ylabel="Hz")
    _draw_spectrogram(axes, whole.audio, whole.start_s)
    _draw_partials(axes, whole.partials, whole.start_s)
    figure.savefig(path, format="png", dpi=110)


def _draw_spectrogram(axes: "Axes", audio: Audio, start_s: float) -> None:
    """Draw a grey spectrogram, on axes whose y is the natural logarithm of the frequency."""
    highest_hz = top_hz(audio.rate)
    ticks_hz = [hz for hz in _TICKS_HZ if hz < highest_hz]
    labels = [f"{hz // 1000}k" if hz >= 1000 else f"{hz}" for hz in ticks_hz]
    axes.set_yticks(np.log(ticks_hz), labels)

    level_db = spectrogram_db(audio)
    top_db = level_db.max() + _HEADROOM_DB
    end_s = start_s + max(audio.stop / audio.rate, _SHORTEST_S)
    axes.imshow(
        level_db,
        "gray_r",
        origin="lower",
        aspect="auto",
        extent=(start_s, end_s, np.log(LOW_HZ), np.log(highest_hz)),
        vmin=top_db - RANGE_DB,
        vmax=top_db,
    )


def _draw_partials(axes: "Axes", partials: Partials, start_s: float) -> None:
    """Draw a line from each point to the next of its track, over the spectrogram."""
    from matplotlib.collections import LineCollection

    points = np.column_stack([start_s + partials.time_s, np.log(partials.frequency_hz)])
    successor = partials.successors()
    rows = np.flatnonzero(successor >= 0)
    lines = list(np.stack([points[rows], points[successor[rows]]], axis=1))
    axes.add_collection(LineCollection(lines, colors="C0", linewidths=0.9), autolim=False)

"""The stage behind `sinemod plot`."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path

import numpy as np

from sinemod import Audio, Partials, Span, survey
from sinemod_report.images import LOW_HZ, RANGE_DB, spectrogram_db, top_hz

_TICKS_HZ = np.array([50, 100, 200, 500, 1000, 2000, 5000, 10_000, 20_000])


@dataclass(frozen=True, eq=False)
class Picture:
    audio: Audio
    partials: Partials
    start_s: float = 0.0


def _combine(blocks: Sequence[Picture | None], *, start_s: float = 0.0) -> Picture:
    kept = [block for block in blocks if block]
    pieces = accumulate(
        (b.partials for b in kept),
        lambda earlier, later: later.continuing(earlier, later.grid.start),
    )
    return Picture(
        Audio.join([block.audio for block in kept]), Partials.join(list(pieces)), start_s
    )


@survey(_combine)
def picture(audio: Audio, partials: Partials, span: Span) -> Picture | None:
    """Collect the first two minutes of audio and partials, to be drawn.

    Args:
        start_s: The time to write at the left edge.
    """
    return Picture(audio, partials) if span.start < 120 * span.rate else None


def write_picture(pieces: Sequence[Picture], path: Path) -> None:
    """Draw the partials over the spectrogram. The text in the figure is the program's own, never the user's."""
    from matplotlib.collections import LineCollection  # matplotlib is slow to import
    from matplotlib.figure import Figure

    (drawn,) = pieces
    audio = drawn.audio
    found = drawn.partials
    start_s = drawn.start_s
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    axes = figure.add_subplot(xlabel="Seconds", ylabel="Hz")
    ticks = _TICKS_HZ[top_hz(audio.rate) > _TICKS_HZ]
    axes.set_yticks(np.log(ticks), [f"{hz // 1000}k" if hz >= 1000 else f"{hz}" for hz in ticks])
    level_db = spectrogram_db(audio)
    top_db = level_db.max() + 15  # keeps the spectrogram pale, so that the lines show
    extent = (
        start_s,
        start_s + max(audio.stop / audio.rate, 1e-3),
        np.log(LOW_HZ),
        np.log(top_hz(audio.rate)),
    )
    axes.imshow(
        level_db,
        "gray_r",
        origin="lower",
        aspect="auto",
        extent=extent,
        vmin=top_db - RANGE_DB,
        vmax=top_db,
    )
    points = np.c_[start_s + found.time_s, np.log(found.frequency_hz)]
    following = found.successors()
    rows = np.flatnonzero(following >= 0)
    lines = list(np.stack([points[rows], points[following[rows]]], axis=1))
    axes.add_collection(LineCollection(lines, colors="C0", linewidths=0.9), autolim=False)
    figure.savefig(path, format="png", dpi=110)

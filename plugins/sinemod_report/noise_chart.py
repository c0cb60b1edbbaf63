"""The noise's spectrum as SVG paths. matplotlib would take longer to draw it than a short run."""

from typing import Any

import numpy as np

from sinemod import NoiseProfile, dsp
from sinemod.dsp import Array

# In pixels, as in `web/page.html`.
_WIDTH = 560
_HEIGHT = 200
_RANGE_DB = 80
_LOW_HZ = 20.0
_MOST_SECTIONS = 8
_TICKS_HZ = {"100 Hz": 100, "1 kHz": 1000, "10 kHz": 10_000}
_TICK_STEP_DB = 20


def noise_chart(noise: NoiseProfile) -> dict[str, Any]:
    """Lay out the chart in pixels. Bands that were not measured are left out.

    Returns:
        `lines`, a path for each section of the recording; `hz`, the x of each tick by its label;
        and `db`, the y of each tick by its level.
    """
    shown = noise.frequency_hz >= _LOW_HZ
    hz = noise.frequency_hz[shown]
    density = noise.density.mean(axis=1)[:, shown]
    top_db = 10 * int(np.ceil(np.log10(density.max() + dsp.SILENT)))

    def x_of(frequency_hz: Array | float) -> Array:
        return np.round(_WIDTH * np.log(frequency_hz / _LOW_HZ) / np.log(hz[-1] / _LOW_HZ), 1)

    lines = []
    for section in np.flatnonzero(density.any(axis=1))[:_MOST_SECTIONS]:
        below_top_db = top_db - 10 * np.log10(density[section] + dsp.SILENT)
        lines.append(_path(x_of(hz), np.round(_HEIGHT * below_top_db / _RANGE_DB, 1)))

    hz_ticks = {label: x_of(tick_hz) for label, tick_hz in _TICKS_HZ.items() if tick_hz < hz[-1]}
    steps_db = range(0, _RANGE_DB + 1, _TICK_STEP_DB)
    db_ticks = {top_db - step_db: _HEIGHT * step_db / _RANGE_DB for step_db in steps_db}
    return {"lines": lines, "hz": hz_ticks, "db": db_ticks}


def _path(x: Array, y: Array) -> str:
    """Write an SVG path through these points, with gaps where they lie below the chart."""
    strokes = []
    for start, stop in dsp.true_runs(y <= _HEIGHT):
        points = " ".join(f"{x[index]},{y[index]}" for index in range(start, stop))
        strokes.append(f"M{points}")
    return " ".join(strokes)

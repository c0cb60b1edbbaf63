"""The noise's spectrum as lines for the page to draw. matplotlib would take longer than a short run does."""

from typing import Any

import numpy as np

from sinemod import NoiseProfile, dsp

_WIDTH = 560
_HEIGHT = 200
_RANGE_DB = 80
_LOW_HZ = 20.0
_MOST_SECTIONS = 8


def noise_chart(noise: NoiseProfile) -> dict[str, Any]:
    """Lay out a line for each section, and the ticks, in pixels. Bands that were not measured are left out."""
    shown = noise.frequency_hz >= _LOW_HZ
    hz = noise.frequency_hz[shown]
    density = noise.density.mean(axis=1)[:, shown]
    sections = np.flatnonzero(density.any(axis=1))[:_MOST_SECTIONS]
    top_db = 10 * int(np.ceil(np.log10(density.max() + dsp.SILENT)))

    def x(frequency_hz: Any) -> Any:
        return np.round(_WIDTH * np.log(frequency_hz / _LOW_HZ) / np.log(hz[-1] / _LOW_HZ), 1)

    lines = []
    for section in sections.tolist():
        y = np.round(
            _HEIGHT * (top_db - 10 * np.log10(density[section] + dsp.SILENT)) / _RANGE_DB, 1
        )
        runs = (zip(x(hz[a:b]), y[a:b], strict=True) for a, b in dsp.true_runs(y <= _HEIGHT))
        lines.append(
            " ".join("M" + " ".join(f"{across},{down}" for across, down in own) for own in runs)
        )
    return {
        "lines": lines,
        "hz": {
            text: x(own)
            for text, own in (("100 Hz", 100), ("1 kHz", 1000), ("10 kHz", 10_000))
            if own < hz[-1]
        },
        "db": {
            top_db - below: _HEIGHT * below / _RANGE_DB for below in range(0, _RANGE_DB + 1, 20)
        },
    }

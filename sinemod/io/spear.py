"""Reads partials from SPEAR's two text layouts."""

from pathlib import Path

import numpy as np

from sinemod.dsp import Array
from sinemod.errors import InputError
from sinemod.io.text import read_text


def read_spear(path: Path) -> Array:
    """Return rows of track, time, frequency, amplitude and phase. The text has no phases, so they are 0."""
    lines = [
        (number, line.split())
        for number, line in enumerate(read_text(path).split("\n"), 1)
        if line.strip()
    ]
    start = next(
        (
            i + 1
            for i, (_, words) in enumerate(lines[:8])
            if words[0] in ("frame-data", "partials-data")
        ),
        0,
    )
    if not start:
        raise InputError(f"{path}: the SPEAR header has no 'frame-data' or 'partials-data' line")
    header = {words[0]: words[1:] for _, words in lines[:start]}
    by_frame = "frame-data" in header
    records = lines[start:]
    points = [np.zeros((0, 4))]
    for at in range(0, len(records), 1 if by_frame else 2):
        try:
            head = np.array(records[at][1], float)
            values = (head[2:] if by_frame else np.array(records[at + 1][1], float)).reshape(-1, 3)
            if len(values) != head[1]:
                raise ValueError
        except (ValueError, IndexError):
            raise InputError(
                f"{path}:{records[at][0]}: cut off or damaged: not the points that it announces"
            ) from None
        points.append(np.insert(values, 1 if by_frame else 0, head[0], axis=1))
    announced = " ".join(header.get("frame-count" if by_frame else "partials-count", []))
    if announced != str(len(points) - 1):
        raise InputError(
            f"{path}: cut off or damaged: it announces {announced} records and has "
            f"{len(points) - 1}"
        )
    return np.pad(np.concatenate(points), ((0, 0), (0, 1)))

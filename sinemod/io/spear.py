"""Reads partials from SPEAR's two text layouts.

After the header, a file has a record for each frame or for each partial:

- A frame is one line: its time, its number of points, and each point's index, frequency and
  amplitude.
- A partial is two lines. The first begins with its index and its number of points, and the second
  has each point's time, frequency and amplitude.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sinemod.dsp import Array
from sinemod.errors import InputError
from sinemod.io.text import read_text

_MOST_HEADER_LINES = 8


class _Line(NamedTuple):
    number: int
    words: list[str]


def read_spear(path: Path) -> Array:
    """Return a file's points, shaped (points, 5): track, time, frequency, amplitude and phase.

    Times are in seconds and frequencies in Hz. The text has no phases, so they are 0.
    """
    texts = read_text(path).split("\n")
    lines = [_Line(number, text.split()) for number, text in enumerate(texts, 1) if text.strip()]
    header_length = _header_length(lines, path)
    header = {line.words[0]: line.words[1:] for line in lines[:header_length]}
    if "frame-data" in header:
        read_record = _frame_points
        lines_per_record = 1
        count_key = "frame-count"
    else:
        read_record = _partial_points
        lines_per_record = 2
        count_key = "partials-count"

    records = []
    for at in range(header_length, len(lines), lines_per_record):
        try:
            records.append(read_record(lines[at : at + lines_per_record]))
        except (ValueError, IndexError):
            raise InputError(
                f"{path}:{lines[at].number}: cut off or damaged: not the points that it announces"
            ) from None
    announced = " ".join(header.get(count_key, []))
    if announced != str(len(records)):
        raise InputError(
            f"{path}: cut off or damaged: it announces {announced} records and has {len(records)}"
        )
    points = np.concatenate([np.zeros((0, 4)), *records])
    return np.c_[points, np.zeros(len(points))]


def _header_length(lines: Sequence[_Line], path: Path) -> int:
    """Count the lines of the header, whose last says which layout follows."""
    for count, line in enumerate(lines[:_MOST_HEADER_LINES], 1):
        if line.words[0] in ("frame-data", "partials-data"):
            return count
    raise InputError(f"{path}: the SPEAR header has no 'frame-data' or 'partials-data' line")


def _frame_points(record: Sequence[_Line]) -> Array:
    """Read a frame's record as rows of track, time, frequency and amplitude."""
    numbers = np.array(record[0].words, float)
    time_s = numbers[0]
    triples = _triples(numbers[2:], count=numbers[1])
    return np.insert(triples, 1, time_s, axis=1)


def _partial_points(record: Sequence[_Line]) -> Array:
    """Read a partial's record as rows of track, time, frequency and amplitude."""
    head = np.array(record[0].words, float)
    index = head[0]
    triples = _triples(np.array(record[1].words, float), count=head[1])
    return np.insert(triples, 0, index, axis=1)


def _triples(numbers: Array, count: float) -> Array:
    """Shape numbers as (count, 3), or raise ValueError if there are more or fewer."""
    triples = numbers.reshape(-1, 3)
    if len(triples) != count:
        raise ValueError
    return triples

"""Reads partials from SDIF, the Sound Description Interchange Format."""

import re
import struct
from pathlib import Path
from typing import Any

import numpy as np

from sinemod.dsp import Array
from sinemod.errors import InputError

_FILE_HEADER_BYTES = 16
_ALIGNMENT = 8
_FRAME = struct.Struct(">4sIdII")  # a kind, a size, a time, a stream and the number of matrices
_MATRIX = struct.Struct(">4sIII")  # a kind, the code of its data type, rows and columns
# Such codes, and their part that is the bytes of a value.
_FLOATS = (0x0004, 0x0008)
_WIDTH_MASK = 0xFF
_TRACKS = {b"1TRC", b"RBEP"}
_HEADERS = {b"1NVT", b"1TYP", b"1IDS"}


def read_sdif(path: Path) -> tuple[Array, int | None, float]:
    """Return rows of track, time, frequency, amplitude and phase; any sample rate named; and the last frame's time.

    Frames are walked by the sizes of their matrices, because some programs understate the frames'
    own.
    """
    data = path.read_bytes()
    at = _FILE_HEADER_BYTES
    rate = None
    end_s = 0.0
    kinds: set[bytes] = set()
    streams: dict[int, int] = {}
    points = [np.zeros((0, 5))]
    if len(data) < at:
        raise InputError(f"{path}: the SDIF file is cut off in its header")
    while at < len(data):
        kind, _, time_s, stream, matrices = _unpack(_FRAME, data, at, path)
        at += _FRAME.size
        for _ in range(matrices):
            name, code, rows, columns = _unpack(_MATRIX, data, at, path)
            at = at + _MATRIX.size
            size = rows * columns * (code & _WIDTH_MASK)
            if size > len(data) - at:
                raise InputError(
                    f"{path}: cut off or damaged: a matrix at byte {at} claims {size} bytes"
                )
            if name == b"1NVT":
                rate = _named_rate(data[at : at + size]) or rate
            elif kind in _TRACKS and name == kind and rows:
                # Index, frequency and amplitude; phase is optional.
                if code not in _FLOATS or columns < 3:
                    where = f"{path}: the {kind.decode()} matrix at byte {at}"
                    raise InputError(f"{where} is not 3 or more columns of floats")
                matrix = np.frombuffer(data, f">f{code}", rows * columns, at).reshape(rows, columns)
                points.append(
                    _points(matrix, time_s, streams.setdefault(stream, len(streams)), kind)
                )
            at += size + -size % _ALIGNMENT
        if kind in _TRACKS:
            end_s = max(end_s, time_s)
        kinds.add(kind)
    if kinds - _HEADERS and not kinds & _TRACKS:
        others = sorted({kind.decode("ascii", "replace") for kind in kinds - _HEADERS})
        raise InputError(
            f"{path}: holds {', '.join(others)} frames; partials come in 1TRC or RBEP frames"
        )
    return np.concatenate(points), rate, end_s


def _unpack(layout: struct.Struct, data: bytes, at: int, path: Path) -> tuple[Any, ...]:
    if at + layout.size > len(data):
        raise InputError(f"{path}: the SDIF file is cut off at byte {len(data)}")
    return layout.unpack_from(data, at)


def _points(matrix: Array, time_s: float, stream: int, kind: bytes) -> Array:
    """Columns that the matrix lacks are 0. Only RBEP says how far a point lies from its frame."""
    columns = np.zeros((6, len(matrix)))
    given = matrix.T[: 6 if kind == b"RBEP" else 4]
    columns[: len(given)] = given
    index, hz, amplitude, phase, _, offset_s = columns
    track = index + stream * 2.0**32  # so that the indices of two streams stay apart
    return np.c_[track, time_s + offset_s, hz, amplitude, phase]


def _named_rate(table: bytes) -> int | None:
    # Nine digits show that a rate is absurd.
    named = re.search(rb"(?m)^SampleRate\t(\d{1,9})\d*(\.|$)", table)
    return int(named[1]) if named else None

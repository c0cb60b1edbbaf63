"""Reads partials from SDIF, the Sound Description Interchange Format.

A file is a series of frames. Each has a time, a stream and some matrices, and both frames and
matrices have a signature of four characters that says what they hold.
"""

import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sinemod.dsp import Array
from sinemod.errors import InputError

_FILE_HEADER_BYTES = 16
_FRAME = struct.Struct(">4sIdII")  # a signature, a size, a time, a stream and a count of matrices
_MATRIX = struct.Struct(">4sIII")  # a signature, a data type, rows and columns
_ALIGNMENT = 8  # bytes, to which a matrix is padded
_FLOAT_TYPES = (0x0004, 0x0008)
_VALUE_BYTES_MASK = 0xFF  # the part of a data type that gives the bytes of a value

_NAME_VALUE_TABLE = b"1NVT"
_HEADER_SIGNATURES = {_NAME_VALUE_TABLE, b"1TYP", b"1IDS"}
# The signatures of partials, and how many of their columns are read. Both begin with index,
# frequency, amplitude and phase. RBEP goes on with bandwidth and an offset from the frame's time.
_TRACK_COLUMNS = {b"1TRC": 4, b"RBEP": 6}
_FEWEST_COLUMNS = 3  # the phase is optional
_STREAM_STRIDE = 2.0**32  # added to the indices for each stream, so that streams stay apart
# Only nine digits of the rate are read, which are enough to show that it is absurd.
_SAMPLE_RATE = re.compile(rb"(?m)^SampleRate\t(\d{1,9})\d*(\.|$)")


class _Matrix(NamedTuple):
    """The header of a matrix, and where its values lie in the file."""

    signature: bytes
    data_type: int
    rows: int
    columns: int
    start: int

    @property
    def size(self) -> int:
        """The bytes of the values, without their padding."""
        return self.rows * self.columns * (self.data_type & _VALUE_BYTES_MASK)


class _Frame(NamedTuple):
    signature: bytes
    time_s: float
    stream: int
    matrices: list[_Matrix]


def read_sdif(path: Path) -> tuple[Array, int | None, float]:
    """Return a file's points, the sample rate if it names one, and the time of its last frame.

    The points are shaped (points, 5): track, time in seconds, frequency in Hz, amplitude and phase.
    """
    data = path.read_bytes()
    rate = None
    end_s = 0.0
    signatures = set()
    stream_numbers: dict[int, int] = {}
    points = [np.zeros((0, 5))]
    for frame in _frames(data, path):
        signatures.add(frame.signature)
        has_tracks = frame.signature in _TRACK_COLUMNS
        if has_tracks:
            end_s = max(end_s, frame.time_s)
        for matrix in frame.matrices:
            if matrix.signature == _NAME_VALUE_TABLE:
                rate = _named_rate(data[matrix.start : matrix.start + matrix.size]) or rate
            elif has_tracks and matrix.signature == frame.signature and matrix.rows:
                stream_number = stream_numbers.setdefault(frame.stream, len(stream_numbers))
                points.append(_points(data, matrix, frame.time_s, stream_number))

    contents = signatures - _HEADER_SIGNATURES
    if contents and contents.isdisjoint(_TRACK_COLUMNS):
        names = sorted({signature.decode("ascii", "replace") for signature in contents})
        raise InputError(
            f"{path}: holds {', '.join(names)} frames; partials come in 1TRC or RBEP frames"
        )
    return np.concatenate(points), rate, end_s


def _frames(data: bytes, path: Path) -> Iterator[_Frame]:
    """Walk a file's frames by the sizes of their matrices: some programs understate a frame's."""
    if len(data) < _FILE_HEADER_BYTES:
        raise InputError(f"{path}: the SDIF file is cut off in its header")
    at = _FILE_HEADER_BYTES
    while at < len(data):
        frame_signature, _, time_s, stream, matrix_count = _unpack(_FRAME, data, at, path)
        at += _FRAME.size
        matrices = []
        for _ in range(matrix_count):
            signature, data_type, rows, columns = _unpack(_MATRIX, data, at, path)
            at += _MATRIX.size
            matrix = _Matrix(signature, data_type, rows, columns, at)
            size = matrix.size
            if size > len(data) - at:
                raise InputError(
                    f"{path}: cut off or damaged: a matrix at byte {at} claims {size} bytes"
                )
            if signature == frame_signature and signature in _TRACK_COLUMNS and rows:
                _check_track_matrix(matrix, path)
            matrices.append(matrix)
            padding = -size % _ALIGNMENT
            at += size + padding
        yield _Frame(frame_signature, time_s, stream, matrices)


def _unpack(layout: struct.Struct, data: bytes, at: int, path: Path) -> tuple[Any, ...]:
    if at + layout.size > len(data):
        raise InputError(f"{path}: the SDIF file is cut off at byte {len(data)}")
    return layout.unpack_from(data, at)


def _check_track_matrix(matrix: _Matrix, path: Path) -> None:
    if matrix.data_type not in _FLOAT_TYPES or matrix.columns < _FEWEST_COLUMNS:
        where = f"{path}: the {matrix.signature.decode()} matrix at byte {matrix.start}"
        raise InputError(f"{where} is not {_FEWEST_COLUMNS} or more columns of floats")


def _points(data: bytes, matrix: _Matrix, time_s: float, stream_number: int) -> Array:
    """Read a matrix of partials as `read_sdif` returns them. The columns that it lacks are 0."""
    values = np.frombuffer(
        data, f">f{matrix.data_type}", matrix.rows * matrix.columns, matrix.start
    )
    stored_columns = values.reshape(matrix.rows, matrix.columns).T
    count = min(matrix.columns, _TRACK_COLUMNS[matrix.signature])
    columns = np.zeros((6, matrix.rows))
    columns[:count] = stored_columns[:count]
    index, frequency_hz, amplitude, phase, _, offset_s = columns
    track = index + stream_number * _STREAM_STRIDE
    return np.c_[track, time_s + offset_s, frequency_hz, amplitude, phase]


def _named_rate(table: bytes) -> int | None:
    """Return the sample rate in a table of names and values, if it has one."""
    match = _SAMPLE_RATE.search(table)
    return int(match[1]) if match else None

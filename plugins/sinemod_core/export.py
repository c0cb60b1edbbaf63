"""Writes partials for other programs: SDIF 1TRC, SPEAR text and CSV."""

import itertools
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from sinemod import Partials
from sinemod.dsp import Array

# SDIF's codes for two types of data, and for the stream of a table of names and values.
_FLOAT64 = 0x0008
_TEXT = 0x0301
_NAMES_STREAM = 0xFFFFFFFD
# The signature, the size of the rest of the header, and the versions of the format and its types.
_FILE_HEADER = struct.pack(">4sIII", b"SDIF", 8, 3, 1)
# A frame's signature, size, time, stream and count of matrices.
_FRAME_HEADER = struct.Struct(">4sIdII")
_UNCOUNTED_BYTES = 8  # a frame's size leaves out its signature and itself
# A matrix's signature, type of data, rows and columns.
_MATRIX_HEADER = struct.Struct(">4sIII")
_ALIGNMENT = 8  # bytes, to which a matrix's data is padded

_TRACK_FIELDS = ["index", "hz", "amplitude", "phase"]  # the columns of a 1TRC matrix
_POINT = np.dtype([(name, float) for name in [*_TRACK_FIELDS, "group"]])
# A partial cancels in the mean of the channels if less than this share of its amplitude is left.
_CANCELLED = 0.1


def write_sdif(pieces: Sequence[Partials], path: Path) -> None:
    """Write SDIF: a table that gives the sample rate, and then a 1TRC matrix for each frame."""
    names = f"Creator\tsinemod\nSampleRate\t{pieces[0].grid.rate}\n\0".encode()
    names_matrix = _sdif_matrix(b"1NVT", _TEXT, len(names), 1, names)
    before_all_s = -np.finfo(float).max
    with path.open("wb") as file:
        file.write(_FILE_HEADER)
        file.write(_sdif_frame(b"1NVT", before_all_s, _NAMES_STREAM, names_matrix))
        for time_s, points in _frames(pieces):
            table = np.stack([points[name] for name in _TRACK_FIELDS], axis=1).astype(">f8")
            rows, columns = table.shape
            matrix = _sdif_matrix(b"1TRC", _FLOAT64, rows, columns, table.tobytes())
            file.write(_sdif_frame(b"1TRC", time_s, stream=0, matrix=matrix))


def write_spear(pieces: Sequence[Partials], path: Path) -> None:
    """Write SPEAR's text format by frames, which has no phases."""
    highest_indices = [points["index"].max(initial=-1) for _, points in _frames(pieces)]
    with path.open("w") as file:
        file.write("par-text-frame-format\n")
        file.write("point-type index frequency amplitude\n")
        file.write(f"partials-count {max(highest_indices, default=-1) + 1:.0f}\n")
        file.write(f"frame-count {len(highest_indices)}\n")
        file.write("frame-data\n")
        for time_s, points in _frames(pieces):
            triples = [
                f" {index:.0f} {hz:.6f} {amplitude:.8f}"
                for index, hz, amplitude, _, _ in points.tolist()
            ]
            file.write(f"{time_s:.6f} {len(points)}{''.join(triples)}\n")


def write_csv(pieces: Sequence[Partials], path: Path) -> None:
    """Write CSV, with a row for each point."""
    with path.open("w") as file:
        file.write("time_s,index,frequency_hz,amplitude,phase_rad,group\n")
        for time_s, points in _frames(pieces):
            file.writelines(
                f"{time_s:.6f},{index:.0f},{hz:.4f},{amplitude:.6g},{phase:.4f},{group:.0f}\n"
                for index, hz, amplitude, phase, group in points.tolist()
            )


def _sdif_matrix(signature: bytes, data_type: int, rows: int, columns: int, data: bytes) -> bytes:
    """Pack a matrix, with its header and its padding."""
    padding = bytes(-len(data) % _ALIGNMENT)
    return _MATRIX_HEADER.pack(signature, data_type, rows, columns) + data + padding


def _sdif_frame(signature: bytes, time_s: float, stream: int, matrix: bytes) -> bytes:
    """Pack a frame that holds one matrix."""
    size = _FRAME_HEADER.size - _UNCOUNTED_BYTES + len(matrix)
    return _FRAME_HEADER.pack(signature, size, time_s, stream, 1) + matrix


def _frames(pieces: Sequence[Partials]) -> Iterator[tuple[float, Array]]:
    """Yield each frame's time, and its points as `_POINT` records in order of index.

    To other programs an index that skips a frame has been reused, so a track gets a new one after a
    gap.
    """
    new_indices = itertools.count()
    index_of: dict[int, int] = {}  # for the tracks of the latest frame
    for number, piece in enumerate(pieces, 1):
        table = _unindexed_points(piece)
        bounds = piece.frame_bounds()
        # A piece's closing frame is also the first of the next piece.
        frames = piece.grid.frames if number == len(pieces) else piece.grid.frames[:-1]
        for frame, first, stop in zip(frames, bounds, bounds[1:], strict=False):
            index_of = {
                track: index_of[track] if track in index_of else next(new_indices)
                for track in piece.track[first:stop].tolist()
            }
            points = table[first:stop]
            points["index"] = list(index_of.values())
            yield frame * piece.grid.hop_s, points[np.argsort(points["index"])]


def _unindexed_points(partials: Partials) -> Array:
    """Return the partials in mono, as `_POINT` records whose indices are yet to be filled in."""
    phasor = _mono(partials)
    points = np.zeros(len(partials), _POINT)
    points["hz"] = partials.frequency_hz
    points["amplitude"] = np.abs(phasor)
    points["phase"] = np.angle(phasor)
    if partials.group is not None:
        points["group"] = partials.group
    return points


def _mono(partials: Partials) -> Array:
    """Return each point's mean phasor over the channels, or its first channel's if that cancels."""
    mean = partials.phasor.mean(axis=1)
    return np.where(np.abs(mean) > _CANCELLED * partials.amplitude, mean, partials.phasor[:, 0])

"""Writes partials for other programs: SDIF 1TRC, SPEAR text and CSV."""

import struct
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from sinemod import Partials
from sinemod.dsp import Array

# SDIF's codes.
_FLOAT64 = 0x0008
_TEXT = 0x0301
_NAMES_STREAM = 0xFFFFFFFD
# The size of the rest, and the versions of format and types.
_FILE_HEADER = struct.pack(">4sIII", b"SDIF", 8, 3, 1)
_FRAME_HEADER = struct.Struct(">4sIdII4sIII")  # with that of its one matrix
# A frame's size leaves out its name and itself, and its data is padded.
_UNCOUNTED_BYTES = 8
_ALIGNMENT = 8
_TRACK_FIELDS = ["index", "hz", "amplitude", "phase"]  # those of 1TRC
_POINT = np.dtype([(name, float) for name in [*_TRACK_FIELDS, "group"]])


def write_sdif(pieces: Sequence[Partials], path: Path) -> None:
    names = f"Creator\tsinemod\nSampleRate\t{pieces[0].grid.rate}\n\0".encode()
    with path.open("wb") as file:
        file.write(_FILE_HEADER)
        file.write(
            _sdif_frame(b"1NVT", -np.finfo(float).max, _NAMES_STREAM, (_TEXT, len(names), 1), names)
        )
        for time_s, rows in _frames(pieces):
            matrix = np.stack([rows[name] for name in _TRACK_FIELDS], axis=1).astype(">f8")
            file.write(
                _sdif_frame(
                    b"1TRC", time_s, 0, (_FLOAT64, len(rows), len(_TRACK_FIELDS)), matrix.tobytes()
                )
            )


def write_spear(pieces: Sequence[Partials], path: Path) -> None:
    highest = [rows["index"].max(initial=-1) for _, rows in _frames(pieces)]
    with path.open("w") as file:
        file.write("par-text-frame-format\npoint-type index frequency amplitude\n")
        file.write(
            f"partials-count {max(highest, default=-1) + 1:.0f}\nframe-count {len(highest)}\n"
            "frame-data\n"
        )
        for time_s, rows in _frames(pieces):
            points = "".join(
                f" {index:.0f} {hz:.6f} {level:.8f}" for index, hz, level, *_ in rows.tolist()
            )
            file.write(f"{time_s:.6f} {len(rows)}{points}\n")


def write_csv(pieces: Sequence[Partials], path: Path) -> None:
    with path.open("w") as file:
        file.write("time_s,index,frequency_hz,amplitude,phase_rad,group\n")
        for time_s, rows in _frames(pieces):
            file.writelines(
                "{:.6f},{:.0f},{:.4f},{:.6g},{:.4f},{:.0f}\n".format(time_s, *row)
                for row in rows.tolist()
            )


def _sdif_frame(
    kind: bytes, time_s: float, stream: int, shape: tuple[int, int, int], data: bytes
) -> bytes:
    data += bytes(-len(data) % _ALIGNMENT)
    size = _FRAME_HEADER.size - _UNCOUNTED_BYTES + len(data)
    return _FRAME_HEADER.pack(kind, size, time_s, stream, 1, kind, *shape) + data


def _frames(pieces: Sequence[Partials]) -> Iterator[tuple[float, Array]]:
    """Yield each frame's time, and its points in order of index.

    To other programs an index that skips a frame has been reused, so a track gets a new one after a
    gap.
    """
    indices: dict[int, int] = {}
    used = 0
    for number, piece in enumerate(pieces, 1):
        phasor = _mono(piece)
        bounds = piece.frame_bounds()
        group = np.zeros(len(piece)) if piece.group is None else piece.group
        columns = np.zeros(len(piece)), piece.frequency_hz, np.abs(phasor), np.angle(phasor), group
        table = np.asarray(np.rec.fromarrays(columns, _POINT))
        # A piece's closing frame is also the first of the next piece.
        frames = piece.grid.frames if number == len(pieces) else piece.grid.frames[:-1]
        for frame, first, stop in zip(frames, bounds, bounds[1:], strict=False):
            tracks = piece.track[first:stop].tolist()
            born = [track for track in tracks if track not in indices]
            indices |= zip(born, range(used, used + len(born)), strict=True)
            indices = {track: indices[track] for track in tracks}
            used = used + len(born)
            rows = table[first:stop]
            rows["index"] = list(indices.values())
            yield frame * piece.grid.hop_s, rows[np.argsort(rows["index"])]


def _mono(partials: Partials) -> Array:
    """Return the mean of the channels, or the first channel of a partial that would cancel in it."""
    mean = partials.phasor.mean(axis=1)
    return np.where(np.abs(mean) > 0.1 * partials.amplitude, mean, partials.phasor[:, 0])

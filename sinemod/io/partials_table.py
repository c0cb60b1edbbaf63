"""Reads partials back from the table that sinemod writes, also after a spreadsheet has saved it."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from sinemod.dsp import Array
from sinemod.errors import InputError
from sinemod.io.table import read_table

COLUMNS = ("time_s", "index", "frequency_hz", "amplitude", "phase_rad", "group")
_USUAL_RATES = (44_100, 48_000, 88_200, 96_000, 176_400, 192_000)
_ROUNDING_S = 0.51e-6  # times are written to the microsecond, and so err by up to half of one


def read_partials_table(path: Path) -> tuple[Array, int | None]:
    """Return a table's points, and the sample rate if their times show it.

    The points are shaped (points, 6): index, time in seconds, frequency in Hz, amplitude, phase and
    group. The table names no rate, so it is the first usual one on whose samples the times lie.
    """
    time_s, index, frequency_hz, amplitude, phase, group = _read_cells(path).T
    _check_one_row_each(time_s, index, path)
    for rate in _USUAL_RATES:
        sample_time_s = np.rint(time_s * rate) / rate
        lies_on_samples = (np.abs(sample_time_s - time_s) < _ROUNDING_S).all()
        if lies_on_samples and (frequency_hz < rate / 2).all():
            return np.c_[index, sample_time_s, frequency_hz, amplitude, phase, group], rate
    return np.c_[index, time_s, frequency_hz, amplitude, phase, group], None


def _read_cells(path: Path) -> Array:
    """Read the table, shaped (rows, columns).

    A table that is still as it was written can have millions of cells, and NumPy reads it far
    faster than the general reader does.
    """
    with path.open("rb") as file, suppress(ValueError):
        if file.readline().strip() == ",".join(COLUMNS).encode():
            if not file.peek(1):
                return np.zeros((0, len(COLUMNS)))
            columns = range(len(COLUMNS))
            return np.loadtxt(file, delimiter=",", comments=None, usecols=columns, ndmin=2)
    return read_table(path, COLUMNS, missing=0, rising=False)


def _check_one_row_each(time_s: Array, index: Array, path: Path) -> None:
    """Refuse a table in which a partial has two rows at one time."""
    # As one complex number, a pair is sorted and compared in a single call.
    pairs, counts = np.unique(time_s + 1j * index, return_counts=True)
    repeated = pairs[counts > 1]
    if len(repeated):
        raise InputError(
            f"{path}: index {repeated[0].imag:g} has two rows at {repeated[0].real:g} s; "
            "give one a new index"
        )

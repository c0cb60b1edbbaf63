"""Reads partials back from the table that sinemod writes, also after a spreadsheet has had it."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from sinemod.dsp import Array
from sinemod.errors import InputError
from sinemod.io.table import read_table

COLUMNS = ("time_s", "index", "frequency_hz", "amplitude", "phase_rad", "group")
_USUAL_RATES = (44_100, 48_000, 88_200, 96_000, 176_400, 192_000)


def read_partials_table(path: Path) -> tuple[Array, int | None, float]:
    """Return the points as rows of index, time, frequency, amplitude, phase and group; the sample rate; and the end.

    The table names no rate. It is the first usual one whose samples the times lie on, to the
    microsecond.
    """
    time_s, index, hz, *others = _table(path).T
    pairs, counts = np.unique(time_s + 1j * index, return_counts=True)
    if len(twice := pairs[counts > 1]):
        raise InputError(
            f"{path}: index {twice[0].imag:g} has two rows at {twice[0].real:g} s; "
            "give one a new index"
        )
    for rate in _USUAL_RATES:
        if (np.abs(np.rint(time_s * rate) / rate - time_s) < 0.51e-6).all() and (
            hz < rate / 2
        ).all():
            return np.c_[index, np.rint(time_s * rate) / rate, hz, *others], rate, 0.0
    return np.c_[index, time_s, hz, *others], None, 0.0


def _table(path: Path) -> Array:
    """Read the cells. A table as it was written has millions, and NumPy reads those far faster."""
    with path.open("rb") as file, suppress(ValueError):
        if file.readline().strip() == ",".join(COLUMNS).encode():
            if not file.peek(1):
                return np.zeros((0, 6))
            return np.loadtxt(file, delimiter=",", comments=None, usecols=range(6), ndmin=2)
    return read_table(path, COLUMNS, missing=0, rising=False)

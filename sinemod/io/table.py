"""Reads tables of numbers."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from sinemod.dsp import Array
from sinemod.errors import InputError, unknown
from sinemod.io.sheet import Row, Sheet, is_number, plain
from sinemod.io.text import read_text

_MISSING = re.compile(r"|-*undefined-*|-?nan|#?n/?a|<na>|null|none|\?", re.IGNORECASE)
_SWITCHES = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


def read_table(
    path: str | Path,
    columns: Sequence[str],
    *,
    missing: float | None = None,
    rising: bool = True,
    optional: Mapping[str, float] | None = None,
) -> Array:
    """Read the named columns of a CSV file, shaped (rows, columns). The first is a time.

    Columns are found by a header that names them, or else taken from the left. Commas, semicolons,
    tabs, bars and spaces all separate; decimal commas, title rows and `#` comments are understood,
    and so is the index column that pandas writes. A column whose name ends in `_s` may hold clock
    times such as `1:30`.

    Args:
        missing: What a cell that is empty, `nan`, `NA` or `--undefined--` stands for, in all
            columns but the first. By default it is an error.
        rising: Whether the time must rise from row to row.
        optional: Those of the columns that may be left out or left empty, each with the value that
            it then has. They also take `yes` and `no`, for 1 and 0. A table with such columns may
            be a header alone.
    """
    optional = optional or {}
    sheet = Sheet(path, plain(read_text(path)).split("\n"), columns)
    required = [column for column in columns if column not in optional]
    if not sheet.rows and not (optional and sheet.places):
        raise InputError(f"{path}: no rows of numbers; expected the columns {', '.join(columns)}")
    is_full = sheet.width >= len(columns)
    sheet.take_from_the_left(columns if is_full and not sheet.places else required)
    if absent := [column for column in optional if column not in sheet.places]:
        if unread := sheet.unread(lambda cell: is_number(cell) or cell.lower() in _SWITCHES):
            raise sheet.error(sheet.header, unknown("column", unread[0], absent))
        if not sheet.header.cells and sheet.width > len(required):
            raise InputError(
                f"{path}: add a header that names its {sheet.width} columns, "
                f"from {', '.join(columns)}"
            )

    def value(row: Row, column: str) -> float:
        cell = sheet.text(row, column)
        if column in optional and cell.lower() in ("", *_SWITCHES):
            return _SWITCHES.get(cell.lower(), optional[column])
        if missing is not None and column != columns[0] and _MISSING.fullmatch(cell):
            return missing
        return sheet.number(row, column)

    table = np.array([[value(row, column) for column in columns] for row in sheet.rows]).reshape(
        -1, len(columns)
    )
    too_large = np.isinf(table).any(axis=1)
    if too_large.any():
        raise sheet.error(sheet.rows[too_large.argmax()], "a number is too large")
    not_rising = np.diff(table[:, 0], prepend=-np.inf) <= 0
    if rising and not_rising.any():
        raise sheet.error(
            sheet.rows[not_rising.argmax()], f"{columns[0]} must rise from row to row"
        )
    return table

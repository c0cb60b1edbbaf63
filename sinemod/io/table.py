"""Reads tables of numbers."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from sinemod.dsp import Array
from sinemod.errors import InputError, unknown
from sinemod.io.sheet import Row, Sheet, is_number, plain
from sinemod.io.text import read_text

# How programs write that a value is missing. The first alternative is the empty cell.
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
        optional: The columns that may be left out or left empty, each with the value that it then
            has. They also take `yes` and `no`, for 1 and 0. A table with such columns may be a
            header alone.
    """
    optional = optional or {}
    sheet = Sheet(path, plain(read_text(path)).split("\n"), columns)
    may_be_header_alone = bool(optional and sheet.places)
    if not sheet.rows and not may_be_header_alone:
        raise InputError(f"{path}: no rows of numbers; expected the columns {', '.join(columns)}")
    _place_columns(sheet, columns, optional, path)

    def value(row: Row, column: str) -> float:
        cell = sheet.text(row, column)
        if column in optional and not cell:
            return optional[column]
        if column in optional and cell.lower() in _SWITCHES:
            return _SWITCHES[cell.lower()]
        if missing is not None and column != columns[0] and _MISSING.fullmatch(cell):
            return missing
        return sheet.number(row, column)

    values = []
    for row in sheet.rows:
        values.append([value(row, column) for column in columns])
    table = np.array(values).reshape(-1, len(columns))

    too_large = np.isinf(table).any(axis=1)
    if too_large.any():
        raise sheet.error(sheet.rows[too_large.argmax()], "a number is too large")
    not_rising = np.diff(table[:, 0], prepend=-np.inf) <= 0
    if rising and not_rising.any():
        row = sheet.rows[not_rising.argmax()]
        raise sheet.error(row, f"{columns[0]} must rise from row to row")
    return table


def _place_columns(
    sheet: Sheet, columns: Sequence[str], optional: Mapping[str, float], path: str | Path
) -> None:
    """Take the columns that the header does not name from the left.

    If an optional column is then absent, values that no column reads may have been meant for it, so
    a table with such values is refused.
    """
    required = [column for column in columns if column not in optional]
    has_all_unnamed = not sheet.places and sheet.width >= len(columns)
    sheet.take_from_the_left(columns if has_all_unnamed else required)

    absent = [column for column in optional if column not in sheet.places]
    if not absent:
        return
    if unread := sheet.unread(lambda cell: is_number(cell) or cell.lower() in _SWITCHES):
        raise sheet.error(sheet.header, unknown("column", unread[0], absent))
    if not sheet.header.cells and sheet.width > len(required):
        raise InputError(
            f"{path}: add a header that names its {sheet.width} columns, from {', '.join(columns)}"
        )

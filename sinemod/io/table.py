"""Reads tables of numbers as people and spreadsheets save them."""

import csv
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sinemod.dsp import Array
from sinemod.errors import InputError
from sinemod.io.text import read_text
from sinemod.model.timeline import clock_seconds

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_CLOCK = re.compile(r"\d+(:\d\d?){1,2}([.,]\d*)?")
_OTHER_QUANTITIES = re.compile(r"midi|note|onset|offset|index|freq|speed|confid")
_OTHER_UNITS = re.compile(
    r"%|(?<![a-z])(ms|msec|millis\w*|min|minutes|samples?|frames?|ticks|percent\w*|hz|pct|cents?|ppm|khz|semitones?|midi|db)(?![a-z])"
)
_MISSING = re.compile(r"|-*undefined-*|-?nan|#?n/?a|<na>|null|none|\?", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#([A-Z][A-Z/0]+[!?]|N/A|#{3,}(?=[,;\t|]))")
_ALSO = {"frequency_hz": ("f0", "hz", "pitch")}


def read_table(path: str | Path, columns: Sequence[str], *, missing: float | None = None, rising: bool = True) -> Array:
    """Read the named columns of a CSV file, shaped (rows, columns). The first is a time.

    Columns are found by a header that names them, or else taken from the left. Commas, semicolons, tabs, bars and
    spaces all separate; decimal commas, clock times such as `1:30`, title rows and `#` comments are understood, and
    so is the index column that pandas writes.

    Args:
        missing: What a cell that is empty, `nan`, `NA` or `--undefined--` stands for, in all columns but the first.
            By default it is an error.
        rising: Whether the time must rise from row to row.
    """
    lines = unicodedata.normalize("NFKC", read_text(path)).replace("\u2212", "-").split("\n")
    rows = _split([(n, line) for n, line in enumerate(lines, 1) if line.strip(' \t,;|"') and not _is_comment(line)])
    if rows and rows[0][1] == ["", *map(str, range(len(rows[0][1]) - 1))]:  # pandas, for columns without names
        rows = [(line, cells[1:]) for line, cells in rows[1:]]
    elif len(rows) > 1 and rows[0][1] == ["0", "1", "2"][: max(len(rows[0][1]), 2)] and not rows[1][1][0].strip("0."):
        rows = rows[1:]  # the same, without the index
    first = next((i for i, (_, cells) in enumerate(rows) if len(cells) > 1 and any(map(_is_number, cells))), None)
    if first is None:
        raise InputError(f"{path}: no rows of numbers; expected the columns {', '.join(columns)}")
    header = next((cells for _, cells in reversed(rows[:first]) if sum(map(bool, cells)) >= len(columns)), [])
    rows = rows[first:]
    fullest = max((cells for _, cells in rows), key=lambda cells: sum(map(bool, cells)))
    if len(fullest) == len(header) + 1 and [cells[0] for _, cells in rows[:2]] == ["1", "2"]:  # R's names of the rows
        header = ["", *header]
    places = _places(header, fullest, columns, f"{path}:{rows[0][0]}")
    cells = [[row[place] if place < len(row) else "" for place in places] for _, row in rows]
    if missing is not None:
        cells = [[row[0], *(f"{missing:g}" if _MISSING.fullmatch(c) else c for c in row[1:])] for row in cells]
    _check(cells, [f"{path}:{line}" for line, _ in rows], columns)
    table = np.array([[clock_seconds(cell.replace(",", ".")) for cell in row] for row in cells])
    too_large, not_rising = ~np.isfinite(table).all(axis=1), np.diff(table[:, 0], prepend=-np.inf) <= 0
    if too_large.any():
        raise InputError(f"{path}:{rows[too_large.argmax()][0]}: a number is too large")
    if rising and not_rising.any():
        raise InputError(f"{path}:{rows[not_rising.argmax()][0]}: {columns[0]} must rise from row to row")
    return table


def _is_comment(line: str) -> bool:
    """Tell a comment from a row, which may begin with a spreadsheet's error such as `#DIV/0!`."""
    return line.strip()[0] == "#" and not _SPREADSHEET_ERROR.match(line.strip())


def _split(lines: list[tuple[int, str]]) -> list[tuple[int, list[str]]]:
    sample = lines[len(lines) // 2][1].strip(" \r") if lines else ""  # a row of data, and no title
    unquoted = re.sub(r'"[^"]*"', "", sample)
    delimiter = next((mark for mark in ";\t|," if mark in unquoted), " ")
    if delimiter == "," and re.fullmatch(r"([-+\d:]+(,\d+)? +)+[-+\d]+(,\d+)?", sample):
        delimiter = " "
    texts = (line.strip() if delimiter == " " else line for _, line in lines)
    rows = (next(csv.reader([text[:10_000]], delimiter=delimiter, skipinitialspace=True)) for text in texts)
    return [(number, [cell.strip() for cell in row]) for (number, _), row in zip(lines, rows, strict=True)]


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _CLOCK.fullmatch(cell))


def _places(header: list[str], row: list[str], columns: Sequence[str], place: str) -> list[int]:
    """Find each column's place. A header cell names a column if it begins like it: `Time (s)` is `time_s`."""
    if header and sum(map(bool, row)) > len(header) + 1 - (header[0] == ""):
        raise InputError(f"{place}: more cells than the header has; with decimal commas, separate with semicolons")
    names = [cell.lower() for cell in header]
    beginnings = [(column[:4], *_ALSO.get(column, ())) for column in columns]
    found = [next((i for i, name in enumerate(names) if name.startswith(own)), None) for own in beginnings]
    for column, index in zip(columns, found, strict=True):
        if index is not None:
            _check_unit(header[index], column, place)
    indexed = bool(names) and names[0] in ("", "unnamed: 0", "index") and len(names) > len(columns)
    spare = (i for i in range(indexed, len(row) + len(columns)) if i not in found and (i >= len(row) or row[i]))
    places = [next(spare) if index is None else index for index in found]
    for column, index, at in zip(columns, found, places, strict=True):
        if index is None and at < len(names) and _OTHER_QUANTITIES.search(names[at]):
            raise InputError(f"{place}: the header has '{header[at]}' where {column} is expected")
        if index is None and at < len(names):
            _check_unit(header[at], column, place)
    return places


def _check_unit(name: str, column: str, place: str) -> None:
    if (unit := _OTHER_UNITS.search(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name).lower())) and unit[0] not in column:
        wanted = {"s": "in seconds", "hz": "in Hz", "speed": "a ratio, such as 1.005 for 0.5 % fast"}
        raise InputError(f"{place}: '{name}' must be {wanted.get(column.rpartition('_')[2], f'given as {column}')}")


def _check(cells: list[list[str]], places: list[str], columns: Sequence[str]) -> None:
    has_points = any("." in cell for row in cells for cell in row)
    for row, place in zip(cells, places, strict=True):
        for column, cell in zip(columns, row, strict=True):
            if not _is_number(cell) or (":" in cell and column != columns[0]):
                raise InputError(f"{place}: {column} must be a number, not '{cell}'")
            if has_points and "," in cell:
                raise InputError(f"{place}: '{cell}' has a comma, but others have a decimal point; use only one")

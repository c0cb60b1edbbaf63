"""The list of repairs as a table and as Audacity's labels, and the table read back from a spreadsheet."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from sinemod.errors import InputError, unknown
from sinemod.io.text import read_text
from sinemod.model.repairs import Repair
from sinemod.model.timeline import clock_seconds

COLUMNS = ("start_s", "end_s", "channel", "kind", "size_db", "done")
_NEEDED = ("start_s", "end_s", "kind", "done")
_DELIMITERS = ",;\t|"
_TIME = re.compile(r"\+?(\d+(:[0-5]?\d){0,2}([.,]\d*)?|[.,]\d+|\d+([.,]\d*)?e[-+]?\d\d?)")
_GROUPED = re.compile(r"\d{1,3}([., '])\d{3}(?!\1)[.,]\d+")  # 1,203.25: with both marks, it is not ambiguous
_TONE = re.compile(r"(.*?) ?(\d+(?:[.,]\d+)?) ?(?:hz)?")
_DONE = dict.fromkeys(("yes", "y", "true", "1", ""), True) | dict.fromkeys(("no", "n", "false", "0"), False)
_CHANNELS = {"": 0, "all": 0, "both": 0, "left": 1, "l": 1, "right": 2, "r": 2}


def as_table(rows: Iterable[Repair]) -> str:
    """Times have five decimals: a spreadsheet that groups thousands with points would swallow three or six."""
    lines = (
        f"{row.start_s:.5f},{row.end_s:.5f},{row.channel or 'all'},{_kind(row)},"
        f"{'' if math.isnan(row.size_db) else format(row.size_db, 'z.1f')},{'yes' if row.done else 'no'}"
        for row in rows
    )
    return "\n".join([",".join(COLUMNS), *lines, ""])


def _kind(row: Repair) -> str:
    """A tone that was found is known again by its size. One that the user added has only its frequency."""
    return f"{row.kind} {row.frequency_hz:g} Hz" if row.frequency_hz and math.isnan(row.size_db) else row.kind


def as_labels(rows: Iterable[Repair]) -> str:
    def label(row: Repair) -> str:
        details = [f"{row.frequency_hz:.0f} Hz"] * bool(row.frequency_hz) + [f"ch {row.channel}"] * bool(row.channel)
        details += [f"{row.size_db:z.1f} dB"] * math.isfinite(row.size_db)
        return ", ".join([row.kind + " (left)" * (not row.done), *details])

    return "".join(f"{row.start_s:.6f}\t{row.end_s:.6f}\t{label(row)}\n" for row in rows)


def read_repairs(path: Path, kinds: Collection[str]) -> list[Repair]:
    """Columns are found by their names, and others, such as a column of notes, are passed over."""
    rows = []
    for line, cells in _records(unicodedata.normalize("NFKC", read_text(path, any_code_page=True)), path):
        try:
            rows.append(_row(cells, kinds))
        except ValueError as error:
            raise InputError(f"{path}:{line}: {error}") from None
    return rows


def _records(text: str, path: Path) -> Iterator[tuple[int, dict[str, str]]]:
    lines = text.lower().replace("\u2212", "-").split("\n")
    headers = ((at, mark) for at, line in enumerate(lines) if "start" in line for mark in _DELIMITERS)
    try:
        first, delimiter = next(((at, m) for at, m in headers if set(_NEEDED) <= set(_names(lines[at], m))), (0, ""))
        if not delimiter:
            raise InputError(f"{path}: not a list of repairs; its header must be {','.join(COLUMNS)}")
        names = _names(lines[first], delimiter)
        if twice := [name for name in COLUMNS if names.count(name) > 1]:
            raise InputError(f"{path}:{first + 1}: two columns are named {twice[0]}")
        body = io.StringIO("\n".join(lines[first + 1 :]))
        reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True)
        for record in reader:
            cells, line = [cell.strip().removeprefix("'") for cell in record], first + 1 + reader.line_num
            known = dict(zip(names, cells, strict=False))
            if not any(known.get(name) for name in COLUMNS) or cells[0].startswith("# "):
                continue
            if any(cells[len(names) :]) or any(name not in known for name in _NEEDED):
                raise InputError(f"{path}:{line}: {len(cells)} cells, where the header has {len(names)}")
            if any(row.count(delimiter) >= len(_NEEDED) for cell in cells for row in cell.split("\n")[1:]):
                raise InputError(f"{path}:{line}: a quotation mark before this line is not closed")
            yield line, known
    except csv.Error as error:
        raise InputError(f"{path}: not a table: {error}") from None


def _names(line: str, delimiter: str) -> list[str]:
    """`Start (s)` and `start` are `start_s`."""
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    words = ["_".join(re.findall(r"[a-z]+", cell)) for cell in cells]
    return [next((name for name in COLUMNS if word in (name, name.partition("_")[0])), word) for word in words]


def _row(cells: dict[str, str], kinds: Collection[str]) -> Repair:
    start_s = _seconds(cells["start_s"], "start_s")
    end_s = _seconds(cells["end_s"], "end_s") if cells["end_s"] else start_s
    if end_s < start_s:
        raise ValueError(f"the row ends at {end_s:g} s, before its start at {start_s:g} s")
    kind, hz = " ".join(cells["kind"].split()), 0.0
    if kind not in kinds and (tone := _TONE.fullmatch(kind)):
        kind, hz = tone[1], float(tone[2].replace(",", "."))
    if kind not in kinds:
        raise ValueError(unknown("kind", cells["kind"], kinds))
    channel, done = (re.sub(r"[.,]0+$", "", cells.get(name, "")) for name in ("channel", "done"))
    if channel not in _CHANNELS and not re.fullmatch(r"[0-9]{1,3}", channel):
        raise ValueError(f"channel must be a number from 1, or all, not '{channel}'")
    if done not in _DONE:
        raise ValueError(f"done must be yes or no, not '{done}'")
    number = _CHANNELS[channel] if channel in _CHANNELS else int(channel)
    return Repair(start_s, end_s, number, kind, _size_db(cells.get("size_db", "")), _DONE[done], hz)


def _seconds(cell: str, column: str) -> float:
    if grouped := _GROUPED.fullmatch(cell):
        cell = cell.replace(grouped[1], "")
    if not _TIME.fullmatch(cell):
        raise ValueError(f"{column} must be a time such as 90.5 or 1:30.5, not '{cell}'")
    return clock_seconds(cell.replace(",", "."))


def _size_db(cell: str) -> float:
    """It only helps to know a row again, so one that cannot be read does no harm."""
    return float(cell.replace(",", ".")) if re.fullmatch(r"[-+]?\d{1,3}([.,]\d*)?", cell) else math.nan

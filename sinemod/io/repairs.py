"""Lists of repairs as files.

A list is written as a table and as Audacity's labels. Edits are read back from either, or from
Reaper's regions.
"""

import csv
import io
import math
import re
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from sinemod.errors import InputError, unknown
from sinemod.io.cells import as_text
from sinemod.io.names import Recording
from sinemod.io.sheet import Row, Sheet, plain
from sinemod.io.text import read_text
from sinemod.model.repairs import Repair

COLUMNS = ("start_s", "end_s", "channel", "kind", "size_db", "done", "recording")
_REQUIRED_COLUMNS = ("start_s", "end_s", "kind", "done")
_REGION_COLUMNS = ("name", "start_s", "end_s")  # as Reaper exports them

# How a line of Audacity's labels begins: with two times, or with a backslash and a frequency.
_LABEL_LINE = re.compile(r"(\d++[.,]?\d*+|\\)\t-?\d++[.,]?\d*+(\t|\s*$)")
_KIND_WITH_FREQUENCY = re.compile(r"(?P<kind>\D*?) ?(?P<hz>\d++(?:[.,]\d++)?) ?(?:hz)?")
_SIZE = re.compile(r"[-+]?\d{1,3}([.,]\d*)?")
_ZERO_DECIMALS = re.compile(r"[.,]0+$")  # which a spreadsheet may add to a whole number
_YES = ("yes", "y", "true", "1", "")
_NO = ("no", "n", "false", "0")
_CHANNELS = {"": 0, "all": 0, "both": 0, "left": 1, "l": 1, "right": 2, "r": 2}


def as_table(repairs: Iterable[Repair], recording: Recording | None = None) -> str:
    """Write repairs as CSV.

    Every row names the recording, so that any of them can be deleted. Times have five decimals: a
    spreadsheet that groups thousands with points would take three or six for such groups.
    """
    file = io.StringIO()
    writer = csv.DictWriter(file, COLUMNS, lineterminator="\n")
    writer.writeheader()
    recording_cell = as_text(str(recording or ""))
    for repair in repairs:
        cells = {
            "start_s": f"{repair.start_s:.5f}",
            "end_s": f"{repair.end_s:.5f}",
            "channel": repair.channel or "all",
            "kind": _kind_cell(repair),
            "size_db": "" if math.isnan(repair.size_db) else f"{repair.size_db:z.1f}",
            "done": "yes" if repair.done else "no",
            "recording": recording_cell,
        }
        writer.writerow(cells)
    return file.getvalue()


def _kind_cell(repair: Repair) -> str:
    """Return a repair's kind, with the frequency if it is a tone that the user added.

    A tone that was detected needs none, since it is recognised again by its size.
    """
    if repair.frequency_hz and math.isnan(repair.size_db):
        return f"{repair.kind} {repair.frequency_hz:g} Hz"
    return repair.kind


def as_labels(repairs: Iterable[Repair]) -> str:
    """Write repairs as a label track for Audacity."""
    return "".join(
        f"{repair.start_s:.6f}\t{repair.end_s:.6f}\t{_label(repair)}\n" for repair in repairs
    )


def _label(repair: Repair) -> str:
    """Describe a repair, as in `click (left), ch 2, -31.0 dB`, where `(left)` means not done."""
    parts = [repair.kind if repair.done else f"{repair.kind} (left)"]
    if repair.frequency_hz:
        parts.append(f"{repair.frequency_hz:.0f} Hz")
    if repair.channel:
        parts.append(f"ch {repair.channel}")
    if math.isfinite(repair.size_db):
        parts.append(f"{repair.size_db:z.1f} dB")
    return ", ".join(parts)


def read_repairs(path: Path, kinds: Collection[str]) -> tuple[list[Repair], Recording]:
    """Return the repairs in a file, each of one of these kinds, and the recording that it names.

    A table's columns are found by name, and any others are passed over.
    """
    lines = plain(read_text(path)).split("\n")
    if _are_labels(lines, path):
        sheet = _sheet_of_labels(lines, path)
    else:
        sheet = Sheet(path, lines, (*COLUMNS, "name"))
    required = _REQUIRED_COLUMNS if "kind" in sheet.places else _REGION_COLUMNS
    if not all(column in sheet.places for column in required):
        raise InputError(
            f"{path}: not a list of repairs, whose header is {','.join(COLUMNS)}, "
            "nor labels or regions"
        )
    fewest_cells = 1 + max(sheet.places[column] for column in required)

    repairs = []
    recording_cells = set()
    for row in sheet.rows:
        if not any(sheet.text(row, column) for column in COLUMNS):
            continue
        if len(row.cells) < fewest_cells:
            message = f"{len(row.cells)} cells, where the header has {len(sheet.header.cells)}"
            raise sheet.error(row, message)
        try:
            repairs.append(_repair(sheet, row, kinds))
        except ValueError as error:
            raise sheet.error(row, str(error)) from None
        recording_cells.add(sheet.text(row, "recording"))
    return repairs, _only_recording(recording_cells, path)


def _are_labels(lines: Sequence[str], path: Path) -> bool:
    """Tell whether a file holds Audacity's labels. An empty one does if its name ends in `.txt`."""
    if not any(lines):
        return path.suffix == ".txt"
    return all(_LABEL_LINE.match(line) for line in lines if line.strip())


def _sheet_of_labels(lines: Sequence[str], path: Path) -> Sheet:
    """Make a table of regions from Audacity's labels."""
    sheet = Sheet(path, ["start_s;end_s;name"], _REGION_COLUMNS)
    for number, line in enumerate(lines, 1):
        # A line that begins with a backslash holds the frequencies of the label above it.
        if line.strip() and not line.startswith("\\"):
            cells = f"{line}\t".split("\t", 2)  # a label without a text gets an empty one
            sheet.rows.append(Row(number, [cell.strip() for cell in cells]))
    return sheet


def _only_recording(cells: set[str], path: Path) -> Recording:
    """Return the recording that the rows name, if any do, and refuse rows that disagree."""
    recordings = sorted(Recording.parse(cell) for cell in cells if cell)
    if len({recording.sha256 or recording.name for recording in recordings}) > 1:
        raise InputError(
            f"{path}: edits are for one recording, but it names {recordings[0]} "
            f"and {recordings[-1]}"
        )
    return recordings[0] if recordings else Recording()


def _repair(sheet: Sheet, row: Row, kinds: Collection[str]) -> Repair:
    """Read a row of repairs or of regions. A ValueError says what is wrong with it."""
    start_s, end_s = _read_span_s(sheet, row)
    if "kind" in sheet.places:
        cells = {column: sheet.text(row, column).lower() for column in COLUMNS}
    else:
        cells = _cells_of_label(sheet.text(row, "name").lower())
    kind, frequency_hz = _read_kind(cells["kind"], kinds)
    channel = _read_channel(cells.get("channel", ""))
    done = _read_done(cells["done"])
    size_db = _read_size_db(cells.get("size_db", ""))
    return Repair(start_s, end_s, channel, kind, size_db, done, frequency_hz)


def _cells_of_label(label: str) -> dict[str, str]:
    """Turn a label in lower case, as `_label` writes it, into the cells of a table's row."""
    parts = re.split(r",(?!\d)", label.replace("(left)", ""))  # but not at a decimal comma
    kind, *details = [part.strip() for part in parts]
    is_left = "(left)" in label or kind == "protected"  # a protected stretch need not say so
    cells = {"kind": kind, "done": "no" if is_left else "yes"}
    for detail in details:
        if detail.endswith("hz"):
            cells["kind"] = f"{kind} {detail}"
        elif detail.startswith("ch "):
            cells["channel"] = detail.removeprefix("ch ")
        elif detail.endswith("db"):
            cells["size_db"] = detail.removesuffix("db").strip()
        else:
            raise ValueError(f"'{detail}' is no part of a label such as 'click (left), ch 2'")
    return cells


def _read_span_s(sheet: Sheet, row: Row) -> tuple[float, float]:
    """Return a row's start and end. A row without an end is a point in time."""
    start_s = sheet.number(row, "start_s")
    end_s = sheet.number(row, "end_s") if sheet.text(row, "end_s") else start_s
    if not 0 <= start_s < math.inf or end_s == math.inf:
        raise ValueError(
            "start_s must be a time in the recording, and so must end_s, "
            f"not {start_s:g} and {end_s:g}"
        )
    if end_s < start_s:
        raise ValueError(f"the row ends at {end_s:g} s, before its start at {start_s:g} s")
    return start_s, end_s


def _read_kind(cell: str, kinds: Collection[str]) -> tuple[str, float]:
    """Return a kind, and the frequency in Hz that follows it in a cell like `tone 50 hz`, or 0."""
    kind = " ".join(cell.split())
    if kind in kinds:
        return kind, 0.0
    tone = _KIND_WITH_FREQUENCY.fullmatch(kind)
    if tone and tone["kind"] in kinds:
        return tone["kind"], float(tone["hz"].replace(",", "."))
    raise ValueError(unknown("kind", cell, kinds))


def _read_channel(cell: str) -> int:
    """Return a channel's number from 1, or 0 for all."""
    cell = _ZERO_DECIMALS.sub("", cell)
    if cell in _CHANNELS:
        return _CHANNELS[cell]
    if not re.fullmatch(r"[0-9]{1,3}", cell):
        raise ValueError(f"channel must be a number from 1, or all, not '{cell}'")
    return int(cell)


def _read_done(cell: str) -> bool:
    """Return whether a repair is to be done, as it is if the cell is empty."""
    cell = _ZERO_DECIMALS.sub("", cell)
    if cell not in _YES and cell not in _NO:
        raise ValueError(f"done must be yes or no, not '{cell}'")
    return cell in _YES


def _read_size_db(cell: str) -> float:
    """Return a size, or NaN. It only helps to recognise a row, so a bad one is no error."""
    if _SIZE.fullmatch(cell):
        return float(cell.replace(",", "."))
    return math.nan

"""The list of repairs as a table and as Audacity's labels, and edits read from those or from Reaper's regions."""

import csv
import io
import math
import re
from collections.abc import Collection, Iterable
from pathlib import Path

from sinemod.errors import InputError, unknown
from sinemod.io.cells import as_text
from sinemod.io.names import Recording
from sinemod.io.sheet import Row, Sheet, plain
from sinemod.io.text import read_text
from sinemod.model.repairs import Repair

COLUMNS = ("start_s", "end_s", "channel", "kind", "size_db", "done", "recording")
_NEEDED = ("start_s", "end_s", "kind", "done")
_REGIONS = ("name", "start_s", "end_s")  # as Reaper exports them
_LABEL = re.compile(r"(\d++[.,]?\d*+|\\)\t-?\d++[.,]?\d*+(\t|\s*$)")
_TONE = re.compile(r"(\D*?) ?(\d++(?:[.,]\d++)?) ?(?:hz)?")
_DONE = dict.fromkeys(("yes", "y", "true", "1", ""), True) | dict.fromkeys(
    ("no", "n", "false", "0"), False
)
_CHANNELS = {"": 0, "all": 0, "both": 0, "left": 1, "l": 1, "right": 2, "r": 2}


def as_table(rows: Iterable[Repair], recording: Recording | None = None) -> str:
    """Write times with five decimals: a spreadsheet that groups thousands with points would swallow three or six.

    Every row names the recording, so that any of them can be deleted.
    """
    file = io.StringIO()
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(COLUMNS)
    name = as_text(str(recording or ""))
    for row in rows:
        size_db = "" if math.isnan(row.size_db) else f"{row.size_db:z.1f}"
        place = f"{row.start_s:.5f}", f"{row.end_s:.5f}", row.channel or "all"
        writer.writerow([*place, _kind(row), size_db, "yes" if row.done else "no", name])
    return file.getvalue()


def _kind(row: Repair) -> str:
    """Add the frequency to a tone that the user added. One that was found is known again by its size."""
    return (
        f"{row.kind} {row.frequency_hz:g} Hz"
        if row.frequency_hz and math.isnan(row.size_db)
        else row.kind
    )


def as_labels(rows: Iterable[Repair]) -> str:
    return "".join(f"{row.start_s:.6f}\t{row.end_s:.6f}\t{_label(row)}\n" for row in rows)


def _label(row: Repair) -> str:
    label = row.kind if row.done else f"{row.kind} (left)"
    if row.frequency_hz:
        label += f", {row.frequency_hz:.0f} Hz"
    if row.channel:
        label += f", ch {row.channel}"
    return f"{label}, {row.size_db:z.1f} dB" if math.isfinite(row.size_db) else label


def read_repairs(path: Path, kinds: Collection[str]) -> tuple[list[Repair], Recording]:
    """Return the rows, and the recording that the file names. Columns are found by name, and others passed over."""
    lines = plain(read_text(path)).split("\n")
    if all(not line.strip() or _LABEL.match(line) for line in lines) and (
        any(lines) or path.suffix == ".txt"
    ):
        sheet = _labels(lines, path)
    else:
        sheet = Sheet(path, lines, (*COLUMNS, "name"))
    needed = _NEEDED if "kind" in sheet.places else _REGIONS
    if not sheet.places.keys() >= set(needed):
        raise InputError(
            f"{path}: not a list of repairs, whose header is {','.join(COLUMNS)}, "
            "nor labels or regions"
        )
    rows = [row for row in sheet.rows if any(sheet.text(row, name) for name in COLUMNS)]
    repairs = []
    for row in rows:
        if len(row.cells) <= max(sheet.places[name] for name in needed):
            raise sheet.error(
                row, f"{len(row.cells)} cells, where the header has {len(sheet.header.cells)}"
            )
        try:
            repairs.append(_repair(sheet, row, kinds))
        except ValueError as error:
            raise sheet.error(row, str(error)) from None
    named = sorted(map(Recording.parse, {sheet.text(row, "recording") for row in rows} - {""}))
    if len({recording.sha256 or recording.name for recording in named}) > 1:
        raise InputError(
            f"{path}: edits are for one recording, but it names {named[0]} and {named[-1]}"
        )
    return repairs, named[0] if named else Recording()


def _labels(lines: list[str], path: Path) -> Sheet:
    """Make a table of labels. A line that begins with a backslash holds the frequencies of the last."""
    sheet = Sheet(path, ["start_s;end_s;name"], _REGIONS)
    own = (
        (number, line) for number, line in enumerate(lines, 1) if line.strip() and line[0] != "\\"
    )
    sheet.rows = [
        Row(number, [cell.strip() for cell in f"{line}\t".split("\t", 2)]) for number, line in own
    ]
    return sheet


def _label_cells(label: str) -> dict[str, str]:
    """Read what `as_labels` writes. A protected stretch is left whether or not it says so."""
    kind, *details = (part.strip() for part in re.split(r",(?!\d)", label.replace("(left)", "")))
    cells = {"kind": kind, "done": "no" if "(left)" in label or kind == "protected" else "yes"}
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


def _repair(sheet: Sheet, row: Row, kinds: Collection[str]) -> Repair:
    start_s = sheet.number(row, "start_s")
    end_s = sheet.number(row, "end_s") if sheet.text(row, "end_s") else start_s
    if not 0 <= start_s < math.inf or end_s == math.inf:
        raise ValueError(
            "start_s must be a time in the recording, and so must end_s, "
            f"not {start_s:g} and {end_s:g}"
        )
    if end_s < start_s:
        raise ValueError(f"the row ends at {end_s:g} s, before its start at {start_s:g} s")
    if "kind" in sheet.places:
        cells = {name: sheet.text(row, name).lower() for name in COLUMNS}
    else:
        cells = _label_cells(sheet.text(row, "name").lower())
    kind = " ".join(cells["kind"].split())
    hz = 0.0
    if kind not in kinds and (tone := _TONE.fullmatch(kind)):
        kind = tone[1]
        hz = float(tone[2].replace(",", "."))
    if kind not in kinds:
        raise ValueError(unknown("kind", cells["kind"], kinds))
    channel, done = (re.sub(r"[.,]0+$", "", cells.get(name, "")) for name in ("channel", "done"))
    if channel not in _CHANNELS and not re.fullmatch(r"[0-9]{1,3}", channel):
        raise ValueError(f"channel must be a number from 1, or all, not '{channel}'")
    if done not in _DONE:
        raise ValueError(f"done must be yes or no, not '{done}'")
    number = _CHANNELS[channel] if channel in _CHANNELS else int(channel)
    return Repair(start_s, end_s, number, kind, _size_db(cells.get("size_db", "")), _DONE[done], hz)


def _size_db(cell: str) -> float:
    """Read a size, or give NaN. It only helps to know a row again, so one that cannot be read does no harm."""
    return (
        float(cell.replace(",", ".")) if re.fullmatch(r"[-+]?\d{1,3}([.,]\d*)?", cell) else math.nan
    )

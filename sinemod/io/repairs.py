"""The list of repairs as a table and as Audacity's labels, and edits read from those or from Reaper's regions."""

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
_REGIONS = ("", "name", "start_s", "end_s")  # as Reaper exports them; the first is headed `#`
_LABEL = re.compile(r"(\d+[.,]?\d*|\\)\t-?\d+[.,]?\d*(\t|\s*$)")
_TIME = re.compile(r"\+?(\d+(:[0-5]?\d){0,2}([.,]\d*)?|[.,]\d+|\d+([.,]\d*)?e[-+]?\d\d?)")
_GROUPED = re.compile(r"\d{1,3}([., '])\d{3}(?!\1)[.,]\d+")  # 1,203.25: with both marks, it is not ambiguous
_TONE = re.compile(r"(.*?) ?(\d+(?:[.,]\d+)?) ?(?:hz)?")
_DONE = dict.fromkeys(("yes", "y", "true", "1", ""), True) | dict.fromkeys(("no", "n", "false", "0"), False)
_CHANNELS = {"": 0, "all": 0, "both": 0, "left": 1, "l": 1, "right": 2, "r": 2}


def as_table(rows: Iterable[Repair]) -> str:
    """Write times with five decimals: a spreadsheet that groups thousands with points would swallow three or six."""
    lines = (
        f"{row.start_s:.5f},{row.end_s:.5f},{row.channel or 'all'},{_kind(row)},"
        f"{'' if math.isnan(row.size_db) else format(row.size_db, 'z.1f')},{'yes' if row.done else 'no'}"
        for row in rows
    )
    return "\n".join([",".join(COLUMNS), *lines, ""])


def _kind(row: Repair) -> str:
    """Add the frequency to a tone that the user added. One that was found is known again by its size."""
    return f"{row.kind} {row.frequency_hz:g} Hz" if row.frequency_hz and math.isnan(row.size_db) else row.kind


def as_labels(rows: Iterable[Repair]) -> str:
    return "".join(f"{row.start_s:.6f}\t{row.end_s:.6f}\t{_label(row)}\n" for row in rows)


def _label(row: Repair) -> str:
    label = row.kind if row.done else f"{row.kind} (left)"
    if row.frequency_hz:
        label += f", {row.frequency_hz:.0f} Hz"
    if row.channel:
        label += f", ch {row.channel}"
    return f"{label}, {row.size_db:z.1f} dB" if math.isfinite(row.size_db) else label


def read_repairs(path: Path, kinds: Collection[str]) -> tuple[list[Repair], str]:
    """Return the rows, and the recording that the file names. Columns are found by name, and others passed over."""
    text = unicodedata.normalize("NFKC", read_text(path, any_code_page=True))
    lines, rows, recordings = text.replace("\u2212", "-").split("\n"), [], set()
    fits_labels = all(not line.strip() or _LABEL.match(line) for line in lines)
    is_labels = fits_labels and (text.strip() or path.suffix == ".txt")
    for line, cells in _labels(lines) if is_labels else _records(lines, path):
        try:
            recordings.add(cells.get("recording", ""))
            cells = {name: cell.lower() for name, cell in cells.items()}
            rows.append(_row(cells if "kind" in cells else cells | _label_cells(cells["name"]), kinds))
        except ValueError as error:
            raise InputError(f"{path}:{line}: {error}") from None
    if len(named := sorted(recordings - {""})) > 1:
        raise InputError(f"{path}: edits are for one recording, but it names {named[0]} and {named[1]}")
    return rows, "".join(named)


def _labels(lines: list[str]) -> Iterator[tuple[int, dict[str, str]]]:
    """Yield each label's line and cells. A line that begins with a backslash holds the frequencies of the last."""
    for number, line in enumerate(lines, 1):
        if line.strip() and not line.startswith("\\"):
            yield number, dict(zip(("start_s", "end_s", "name"), f"{line}\t".split("\t", 2), strict=True))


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


def _records(lines: list[str], path: Path) -> Iterator[tuple[int, dict[str, str]]]:
    starts = (at for at, line in enumerate(lines) if "start" in line.lower())
    headers = ((at, mark, {*_names(lines[at], mark)}) for at in starts for mark in ",;\t|")
    try:
        forms = ((at, mark, form) for at, mark, names in headers for form in (_NEEDED, _REGIONS) if names >= {*form})
        first, delimiter, needed = next(forms, (0, "", ()))
        if not delimiter:
            header = ",".join(COLUMNS)
            raise InputError(f"{path}: not a list of repairs, whose header is {header}, nor labels or regions")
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
            if any(cells[len(names) :]) or any(name not in known for name in needed):
                raise InputError(f"{path}:{line}: {len(cells)} cells, where the header has {len(names)}")
            if any(row.count(delimiter) >= len(_NEEDED) for cell in cells for row in cell.split("\n")[1:]):
                raise InputError(f"{path}:{line}: a quotation mark before this line is not closed")
            yield line, known if needed == _NEEDED else {name: known[name] for name in ("start_s", "end_s", "name")}
    except csv.Error as error:
        raise InputError(f"{path}: not a table: {error}") from None


def _names(line: str, delimiter: str) -> list[str]:
    """Return the columns' names, with `Start (s)` and `start` as `start_s`."""
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    words = ["_".join(re.findall(r"[a-z]+", cell.lower())) for cell in cells]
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
        hint = "; set Reaper's ruler to minutes and seconds" if re.fullmatch(r"\d+\.\d+\.\d+", cell) else ""
        raise ValueError(f"{column} must be a time such as 90.5 or 1:30.5, not '{cell}'{hint}")
    return clock_seconds(cell.replace(",", "."))


def _size_db(cell: str) -> float:
    """Read a size, or give NaN. It only helps to know a row again, so one that cannot be read does no harm."""
    return float(cell.replace(",", ".")) if re.fullmatch(r"[-+]?\d{1,3}([.,]\d*)?", cell) else math.nan

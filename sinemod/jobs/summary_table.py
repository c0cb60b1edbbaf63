"""The rows of a batch's summary: made from results, written as CSV, and read back."""

import csv
import io
import math
from collections import Counter
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from sinemod.errors import InputError
from sinemod.io.cells import LINE_BREAK, as_text
from sinemod.io.names import readable
from sinemod.io.sheet import Row, Sheet, is_number
from sinemod.io.text import read_text
from sinemod.model.findings import Finding, sentences
from sinemod.model.repairs import Repair
from sinemod.model.result import Result
from sinemod.repairs.risk import risk_db

_LISTEN_ORDER = ("failed", "yes", "no")
"""What the column `listen` can say, in the order of the table's rows."""
_TEXT_COLUMNS = ("file", "listen", "why", "repaired", "left", "findings", "title", "artist")
_BYTE_ORDER_MARK = "\ufeff"

_Figures = dict[str, float | str]


class SummaryRow(NamedTuple):
    """What the summary says of one recording."""

    file: str
    """The recording's path, as the user gave it."""
    listen: str
    """Whether the result needs a listen: `yes` or `no`, or `failed` if there is no result."""
    why: str
    """The reasons to listen, one on each line, or the error."""
    figures: _Figures
    """The findings' statuses and numbers, each of which gets a column."""
    repaired: str = ""
    """How many faults of each kind were repaired."""
    left: str = ""
    """How many faults of each kind were left as they are."""
    findings: str = ""
    title: str = ""
    artist: str = ""
    risk_db: float = -math.inf
    place: str = ""
    """The recording's name, after the subfolder that its files are in."""

    @property
    def has_failed(self) -> bool:
        return self.listen == "failed"

    @property
    def absolute_path(self) -> Path:
        return Path(self.file).absolute()


def row_of(path: Path, result: Result | Exception) -> SummaryRow:
    """Make a recording's row, which is still without its title, artist and place."""
    file = readable(str(path))
    if isinstance(result, Exception):
        return SummaryRow(file, listen="failed", why=readable(str(result)), figures={})
    return SummaryRow(
        file,
        listen="yes" if result.concerns else "no",
        why="\n".join(result.concerns),
        figures=_figures_of(result.finding_list),
        repaired=_tally(repair for repair in result.repairs if repair.done),
        left=_tally(repair for repair in result.repairs if not repair.done),
        findings="\n".join(sentences(result.finding_list)),
        risk_db=risk_db(result.finding_list),
    )


def by_urgency(rows: Iterable[SummaryRow]) -> list[SummaryRow]:
    """Sort rows: the failed first, then those to listen to, and within each the riskiest first."""

    def rank(row: SummaryRow) -> tuple[int, float, str]:
        # The risk is rounded as in the table, so that new rows sort like those read back.
        return _LISTEN_ORDER.index(row.listen), -round(row.risk_db, 1), row.file

    return sorted(rows, key=rank)


def as_csv(rows: Collection[SummaryRow]) -> str:
    """Make the table, with the byte-order mark without which Excel garbles names."""
    figure_names = sorted(set[str]().union(*(row.figures for row in rows)))
    table = io.StringIO()
    writer = csv.writer(table, quoting=csv.QUOTE_ALL)
    writer.writerow([*_TEXT_COLUMNS, "risk_db", *map(as_text, figure_names), "place"])
    for row in rows:
        texts = [as_text(getattr(row, column)) for column in _TEXT_COLUMNS]
        risk = round(row.risk_db, 1) if row.risk_db > -math.inf else ""
        figures = [row.figures.get(name, "") for name in figure_names]
        writer.writerow([*texts, risk, *figures, as_text(row.place)])
    return _BYTE_ORDER_MARK + table.getvalue()


def read_rows(path: Path) -> list[SummaryRow]:
    """Read an earlier table's rows, as far as they can be understood. A missing table has none."""
    rows = []
    with suppress(InputError):
        lines = read_text(path).split("\n")
        sheet = Sheet(path, lines, (*_TEXT_COLUMNS, "risk_db", "place"))
        for row in sheet.rows:
            if sheet.text(row, "listen") in _LISTEN_ORDER:
                rows.append(_read_row(sheet, row))
    return rows


def _read_row(sheet: Sheet, row: Row) -> SummaryRow:
    """Read one row. Each column that is not a fixed one is taken for a figure."""
    figures: _Figures = {}
    for index, (name, cell) in enumerate(zip(sheet.header.cells, row.cells, strict=False)):
        if cell and index not in sheet.places.values():
            figures[name] = cell if is_number(cell) else as_text(cell)
    return SummaryRow(
        file=sheet.text(row, "file"),
        listen=sheet.text(row, "listen"),
        why=sheet.text(row, "why").replace(LINE_BREAK, "\n"),
        figures=figures,
        repaired=sheet.text(row, "repaired"),
        left=sheet.text(row, "left"),
        findings=sheet.text(row, "findings").replace(LINE_BREAK, "\n"),
        title=sheet.text(row, "title"),
        artist=sheet.text(row, "artist"),
        risk_db=sheet.number(row, "risk_db") if sheet.text(row, "risk_db") else -math.inf,
        place=sheet.text(row, "place"),
    )


def _tally(repairs: Iterable[Repair]) -> str:
    """Count repairs by their kind, as in `click: 12, dropout: 1`."""
    counts = Counter(repair.kind for repair in repairs)
    return ", ".join(f"{kind}: {count}" for kind, count in counts.items())


def _figures_of(findings: Iterable[Finding]) -> _Figures:
    """Collect the status and numbers of each finding that has a count, as `<kind>_<name>`."""
    figures: _Figures = {}
    for finding in findings:
        if "count" not in finding.figures:
            continue
        for name, value in {"status": finding.status, **finding.figures}.items():
            column = f"{finding.kind}_{name}".replace(" ", "_")
            figures[column] = value
    return figures

"""One table of a batch: what was found in each file, and which files need a listen."""

import csv
import hashlib
import io
import math
import os
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from importlib import resources
from itertools import count
from pathlib import Path, PurePosixPath
from typing import NamedTuple
from urllib.parse import quote

from sinemod.errors import InputError, OutputError
from sinemod.io.cells import LINE_BREAK, as_text
from sinemod.io.names import readable
from sinemod.io.sheet import Sheet, is_number
from sinemod.io.source import probe_tags
from sinemod.io.text import read_text
from sinemod.jobs.batch import Batch
from sinemod.jobs.job import Job
from sinemod.jobs.results.drafts import Drafts, writing_in
from sinemod.jobs.results.earlier import runs_named
from sinemod.jobs.results.locks import holding
from sinemod.model.findings import sentences
from sinemod.model.result import Result
from sinemod.repairs.risk import risk_db

_RANKS = ("failed", "yes", "no")


class _Row(NamedTuple):
    file: str
    listen: str
    why: str
    repaired: str = ""
    left: str = ""
    findings: str = ""
    title: str = ""
    artist: str = ""
    risk_db: float = -math.inf
    numbers: tuple[tuple[str, float | str], ...] = ()
    """The findings' statuses and numbers, each of which gets a column."""
    place: str = ""
    """The recording's name, after the subfolder that its files are in."""


_TEXTS = _Row._fields[: _Row._fields.index("risk_db")]


def _row_of(path: Path, result: Result | Exception) -> _Row:
    if isinstance(result, Exception):
        return _Row(readable(str(path)), "failed", readable(str(result)))
    counts = (
        Counter(row.kind for row in result.repairs if row.done == done) for done in (True, False)
    )
    repaired, left = (
        ", ".join(f"{kind}: {number}" for kind, number in tally.items()) for tally in counts
    )
    numbers = tuple(
        (f"{finding.kind}_{name}".replace(" ", "_"), value)
        for finding in result.finding_list
        for name, value in {"status": finding.status, **finding.figures}.items()
        if "count" in finding.figures
    )
    texts = "\n".join(result.concerns), repaired, left, "\n".join(sentences(result.finding_list))
    listen = "yes" if result.concerns else "no"
    return _Row(
        readable(str(path)), listen, *texts, risk_db=risk_db(result.finding_list), numbers=numbers
    )


class Summary:
    """The summary of a folder of outputs. It keeps the rows of the recordings that were not run again."""

    def __init__(self, job: Job, batch: Batch, out: Path) -> None:
        self._recipe = job.graph.name
        self._out = out
        self._places = dict(batch.tasks)
        self._rows: dict[Path, _Row] = {}
        self._unwritten: set[str] = set()
        self.to_hear = 0
        """How many of the written rows need a listen."""

    @property
    def exists(self) -> bool:
        return os.path.isfile(self._pair(1)[0])  # noqa: PTH113

    def add(self, path: Path, result: Result | Exception) -> None:
        self._rows[path] = _row_of(path, result)
        if isinstance(result, OutputError):
            self._unwritten.add(self._rows[path].file)

    def write(self) -> list[Path]:
        """Write the table and the page. An earlier pair is brought up to date, unless someone has changed its table."""
        new = list(self._new_rows())
        with (
            writing_in(self._out),
            holding([self._out / f"{self._recipe}.summary"]),
            Drafts() as drafts,
        ):
            number = next(number for number in count(1) if _is_replaceable(*self._pair(number)))
            earlier = next(
                filter(None, (_read(self._pair(own)[0]) for own in range(number, 0, -1))), []
            )
            rows = self._merged(
                new, [row._replace(place=row.place or self._place_of(row.file)) for row in earlier]
            )
            rows.sort(key=lambda row: (_RANKS.index(row.listen), -round(row.risk_db, 1), row.file))
            table = _as_csv(rows)
            paths = self._pair(number)
            drafts.write_text(paths[0], table)
            drafts.write_text(
                paths[1], self._as_html(rows, _digest(table.encode("utf-8", "replace")))
            )
            drafts.publish(paths)
        self.to_hear = sum(row.listen == "yes" for row in rows)
        return paths

    def _merged(self, new: list[_Row], earlier: list[_Row]) -> list[_Row]:
        """Put the new rows in the place of the earlier. A run that could not write has left the earlier files."""
        finished = {Path(row.file).absolute() for row in earlier if row.listen != "failed"}
        new = [
            row
            for row in new
            if row.file not in self._unwritten or Path(row.file).absolute() not in finished
        ]
        files = {Path(row.file).absolute() for row in new}
        places = {row.place for row in new if row.listen != "failed"}
        return [
            *new,
            *(
                row
                for row in earlier
                if Path(row.file).absolute() not in files and row.place not in places
            ),
        ]

    def _place_of(self, file: str) -> str:
        """Find a recording's place by its record, for a table that has no such column."""
        parts = PurePosixPath(file.replace("\\", "/").lstrip("/")).parts
        places = ["/".join(parts[first:]) for first in range(len(parts))]
        recorded = (
            place
            for place in places
            if os.path.isfile(self._out / f"{place}.{self._recipe}.json")  # noqa: PTH113
        )
        return next(
            (place for place in recorded if ".." not in place.split("/")), "".join(parts[-1:])
        )

    def _new_rows(self) -> Iterator[_Row]:
        for path, row in self._rows.items():
            tags = probe_tags(path)
            folder = (
                self._places[path].folder.relative_to(self._out) if path in self._places else Path()
            )
            place = readable((folder / path.name).as_posix())
            yield row._replace(
                title=tags.get("title", ""), artist=tags.get("artist", ""), place=place
            )

    def _pair(self, number: int) -> list[Path]:
        stem = f"{self._recipe}.summary{f'.{number}' if number > 1 else ''}"
        return [self._out / f"{stem}.{extension}" for extension in ("csv", "html")]

    def _link(self, row: _Row) -> str:
        """Return the address of a row's report, if the recording's last run wrote one."""
        report = self._out / f"{row.place}.{self._recipe}.html"
        if row.listen == "failed" or not os.path.isfile(report):  # noqa: PTH113
            return ""
        runs = runs_named(report.parent, report.stem)
        last = max(runs, key=lambda run: run.path.stat().st_mtime_ns, default=None)
        return quote(f"{row.place}.{self._recipe}.html") if last and last.digest_of(report) else ""

    def _as_html(self, rows: list[_Row], digest: str) -> str:
        """Make the page. It may be handed on, so it names each recording by its place, and not by its path."""
        import jinja2

        shown = [
            (row._replace(why=row.why.replace(row.file, row.place)), self._link(row))
            for row in rows
        ]
        template = resources.files(__package__).joinpath("summary.html").read_text("utf-8")
        page = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string(
            template
        )
        return page.render(
            recipe=self._recipe,
            rows=shown,
            digest=digest,
            counts=Counter(row.listen for row in rows),
        )


def _as_csv(rows: Collection[_Row]) -> str:
    """Make the table, with the byte-order mark without which Excel garbles names."""
    file = io.StringIO()
    writer = csv.writer(file, quoting=csv.QUOTE_ALL)
    names = sorted({name for row in rows for name, _ in row.numbers})
    writer.writerow([*_TEXTS, "risk_db", *map(as_text, names), "place"])
    for row in rows:
        numbers = dict(row.numbers)
        risk = round(row.risk_db, 1) if row.risk_db > -math.inf else ""
        texts = (as_text(getattr(row, name)) for name in _TEXTS)
        writer.writerow(
            [*texts, risk, *(numbers.get(name, "") for name in names), as_text(row.place)]
        )
    return "\ufeff" + file.getvalue()


def _read(path: Path) -> list[_Row]:
    """Read an earlier table's rows. One that is missing, or that has been changed past knowing, has none."""
    rows = []
    with suppress(InputError):
        sheet = Sheet(path, read_text(path).split("\n"), (*_TEXTS, "risk_db", "place"))
        names = {
            at: name
            for at, name in enumerate(sheet.header.cells)
            if at not in sheet.places.values()
        }
        for row in (row for row in sheet.rows if sheet.text(row, "listen") in _RANKS):
            file, *texts = (sheet.text(row, name) for name in _TEXTS)
            listen, why, repaired, left, findings, title, artist = texts
            why, findings = (text.replace(LINE_BREAK, "\n") for text in (why, findings))
            risk = sheet.number(row, "risk_db") if sheet.text(row, "risk_db") else -math.inf
            cells = ((names[at], cell) for at, cell in enumerate(row.cells) if at in names and cell)
            numbers = tuple(
                (name, cell if is_number(cell) else as_text(cell)) for name, cell in cells
            )
            place = sheet.text(row, "place")
            rows.append(
                _Row(
                    file, listen, why, repaired, left, findings, title, artist, risk, numbers, place
                )
            )
    return rows


def _is_replaceable(table: Path, page: Path) -> bool:
    """Tell whether the page is ours, and the table still has the checksum that the page holds."""
    text = page.read_bytes() if page.is_file() else b""
    ours = b'name="table-sha256"' in text or not page.exists()
    return ours and (
        not table.exists() or (table.is_file() and _digest(table.read_bytes()).encode() in text)
    )


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()

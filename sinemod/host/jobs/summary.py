"""One table of a batch: what was found in each file, and which files need a listen."""

import csv
import hashlib
import io
import math
import os
import re
from collections import Counter
from collections.abc import Collection
from importlib import resources
from itertools import count
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from sinemod.host.jobs.batch import Batch
from sinemod.host.jobs.job import Job
from sinemod.host.results.drafts import Drafts, writing_in
from sinemod.host.results.locks import holding
from sinemod.host.running.findings import risk_db, sentences
from sinemod.io.source import probe_tags
from sinemod.model.result import Result

# What a spreadsheet would take for a formula, also where it splits the line at another mark, or for a number or a date.
_FORMULA = re.compile(r"(?:^|(?<=[;\t\r\n]))(?=[\s\"]*[-=+@\uff1d\uff0b\uff0d\uff20])")
_VALUE = re.compile(r"[\d\s.,:/%()$-]*\d[\d\s.,:/%()$e+-]*|true|false", re.IGNORECASE)


class _Row(NamedTuple):
    file: str
    listen: str
    why: str
    repaired: str = ""
    left: str = ""
    findings: str = ""
    title: str = ""
    artist: str = ""
    numbers: tuple[tuple[str, float | str], ...] = ()
    """The findings' statuses and numbers, each of which gets a column."""
    risk_db: float = -math.inf


def _row_of(path: Path, result: Result | Exception) -> _Row:
    if isinstance(result, Exception):
        return _Row(str(path), "failed", str(result))
    counts = (Counter(row.kind for row in result.repairs if row.done == done) for done in (True, False))
    repaired, left = (", ".join(f"{kind}: {number}" for kind, number in tally.items()) for tally in counts)
    numbers = tuple(
        (f"{finding['kind']}_{name}".replace(" ", "_"), value)
        for finding in result.diagnosis
        for name, value in finding.items()
        if "count" in finding and name not in ("kind", "text", "step", "moves")
    )
    texts = "\n".join(result.concerns), repaired, left, "\n".join(sentences(result.diagnosis))
    return _Row(str(path), "yes" if result.concerns else "no", *texts, "", "", numbers, risk_db(result.diagnosis))


class Summary:
    def __init__(self, job: Job, batch: Batch, out: Path) -> None:
        self._job, self._out, self._places = job, out, dict(batch.tasks)
        self._rows: dict[Path, _Row] = {}

    def add(self, path: Path, result: Result | Exception) -> None:
        self._rows[path] = _row_of(path, result)

    @property
    def to_hear(self) -> int:
        return sum(row.listen == "yes" for row in self._rows.values())

    def write(self) -> list[Path]:
        """Write the table and the page. An earlier pair is replaced, unless someone has changed its table."""
        rows = {}
        ranks = {path: (("failed", "yes", "no").index(r.listen), -r.risk_db, path) for path, r in self._rows.items()}
        for path in sorted(ranks, key=ranks.__getitem__):
            tags = probe_tags(path)
            rows[path] = self._rows[path]._replace(title=tags.get("title", ""), artist=tags.get("artist", ""))
        table = _as_csv(rows.values())
        stems = (f"{self._job.graph.name}.summary{f'.{number}' if number > 1 else ''}" for number in count(1))
        pairs = ([self._out / f"{stem}.{extension}" for extension in ("csv", "html")] for stem in stems)
        with writing_in(self._out), holding([self._out / f"{self._job.graph.name}.summary"]), Drafts() as drafts:
            paths = next(pair for pair in pairs if self._job.force or _is_replaceable(*pair))
            drafts.write_text(paths[0], table)
            drafts.write_text(paths[1], self._as_html(rows, _digest(table.encode("utf-8", "replace"))))
            drafts.publish(paths)
        return paths

    def _as_html(self, rows: dict[Path, _Row], digest: str) -> str:
        import jinja2

        name = self._job.graph.name
        reports = {path: place.beside(name, "html") for path, place in self._places.items()}
        links = {p: quote(os.fsencode(r.relative_to(self._out).as_posix())) for p, r in reports.items() if r.is_file()}
        template = resources.files(__package__).joinpath("summary.html").read_text("utf-8")
        page = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string(template)
        counts = Counter(row.listen for row in rows.values())
        return page.render(recipe=name, rows=rows, links=links, digest=digest, counts=counts)


def _as_csv(rows: Collection[_Row]) -> str:
    """Make the table, with the byte-order mark without which Excel garbles names."""
    file = io.StringIO()
    writer = csv.writer(file, quoting=csv.QUOTE_ALL)
    texts, names = _Row._fields[:-2], sorted({name for row in rows for name, _ in row.numbers})
    writer.writerow([*texts, "risk_db", *map(_as_text, names)])
    for row in rows:
        numbers, risk = dict(row.numbers), round(row.risk_db, 1) if row.risk_db > -math.inf else ""
        writer.writerow([*map(_as_text, row[:-2]), risk, *(numbers.get(name, "") for name in names)])
    return "\ufeff" + file.getvalue()


def _as_text(cell: str) -> str:
    cell = " | ".join(cell.replace("\0", "").splitlines())
    return f"'{cell}" if _VALUE.fullmatch(cell) else _FORMULA.sub("'", cell)


def _is_replaceable(table: Path, page: Path) -> bool:
    """Tell whether the page is ours, and the table still has the checksum that the page holds."""
    text = page.read_bytes() if page.is_file() else b""
    ours = b'name="table-sha256"' in text or not page.exists()
    return ours and (not table.exists() or (table.is_file() and _digest(table.read_bytes()).encode() in text))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()

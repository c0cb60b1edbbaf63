"""One table and page of a batch: what was found in each file, and which files need a listen."""

import hashlib
import os
from collections import Counter
from importlib import resources
from itertools import count
from pathlib import Path, PurePosixPath
from typing import NamedTuple
from urllib.parse import quote

from sinemod.errors import OutputError
from sinemod.io.names import readable
from sinemod.io.source import probe_tags
from sinemod.jobs.batch import Batch
from sinemod.jobs.job import Job
from sinemod.jobs.results.drafts import Drafts, writing_in
from sinemod.jobs.results.earlier import runs_named
from sinemod.jobs.results.locks import holding
from sinemod.jobs.summary_table import SummaryRow, as_csv, by_urgency, read_rows, row_of
from sinemod.model.result import Result

# The tag in summary.html that holds the checksum of the table that was written with the page.
_CHECKSUM_TAG = b'name="table-sha256"'


class _SummaryFiles(NamedTuple):
    """The two files of a summary."""

    table: Path
    page: Path

    def are_replaceable(self) -> bool:
        """Tell whether each file is missing or sinemod's, and the table is as it was written."""
        page_content = self.page.read_bytes() if self.page.is_file() else b""
        if _CHECKSUM_TAG not in page_content and self.page.exists():
            return False
        if not self.table.exists():
            return True
        return self.table.is_file() and _digest(self.table.read_bytes()).encode() in page_content


class Summary:
    """The summary of a folder of outputs. It keeps the rows of recordings that are not rerun."""

    def __init__(self, job: Job, batch: Batch, out: Path) -> None:
        self._recipe = job.graph.name
        self._out = out
        self._places = dict(batch.tasks)
        self._rows: dict[Path, SummaryRow] = {}
        self._unwritten: set[str] = set()
        """The `file` of each row whose run could not write its outputs."""
        self.to_hear = 0
        """How many of the written rows need a listen."""

    @property
    def exists(self) -> bool:
        """Whether the folder already has a table for this recipe."""
        return _is_file(self._files(1).table)

    def add(self, path: Path, result: Result | Exception) -> None:
        """Note the outcome of one recording."""
        row = row_of(path, result)
        self._rows[path] = row
        if isinstance(result, OutputError):
            self._unwritten.add(row.file)

    def write(self) -> list[Path]:
        """Write the table and the page, and return their paths.

        An earlier summary is brought up to date. If someone has changed its table, it stays, and
        the new files get the next number.
        """
        new_rows = [self._completed(path, row) for path, row in self._rows.items()]
        lock = self._out / f"{self._recipe}.summary"
        with writing_in(self._out), holding([lock]), Drafts() as drafts:
            number = next(number for number in count(1) if self._files(number).are_replaceable())
            rows = by_urgency(self._merged(new_rows, self._earlier_rows(number)))
            table = as_csv(rows)
            table_digest = _digest(table.encode("utf-8", "replace"))
            files = self._files(number)
            drafts.write_text(files.table, table)
            drafts.write_text(files.page, self._as_html(rows, table_digest))
            drafts.publish(files)
        self.to_hear = len([row for row in rows if row.listen == "yes"])
        return list(files)

    def _files(self, number: int) -> _SummaryFiles:
        stem = f"{self._recipe}.summary"
        if number > 1:
            stem += f".{number}"
        return _SummaryFiles(self._out / f"{stem}.csv", self._out / f"{stem}.html")

    def _completed(self, path: Path, row: SummaryRow) -> SummaryRow:
        """Add a recording's title, artist and place to its new row."""
        tags = probe_tags(path)
        subfolder = Path()
        if path in self._places:
            subfolder = self._places[path].folder.relative_to(self._out)
        place = readable((subfolder / path.name).as_posix())
        return row._replace(title=tags.get("title", ""), artist=tags.get("artist", ""), place=place)

    def _earlier_rows(self, last_number: int) -> list[SummaryRow]:
        """Read the latest table that has any rows, among those numbered up to `last_number`."""
        for number in range(last_number, 0, -1):
            if rows := read_rows(self._files(number).table):
                return [row._replace(place=row.place or self._place_of(row.file)) for row in rows]
        return []

    def _place_of(self, file: str) -> str:
        """Find a recording's place by its record, for a table that has no such column.

        The place is the longest end of the recording's path under which a record lies, or else the
        recording's name.
        """
        parts = PurePosixPath(file.replace("\\", "/").lstrip("/")).parts
        for first in range(len(parts)):
            place = "/".join(parts[first:])
            if ".." not in parts[first:] and _is_file(self._out / f"{place}.{self._recipe}.json"):
                return place
        return parts[-1] if parts else ""

    def _merged(
        self, new_rows: list[SummaryRow], earlier_rows: list[SummaryRow]
    ) -> list[SummaryRow]:
        """Put the new rows in the place of the earlier rows with the same path or place."""
        finished_earlier = {row.absolute_path for row in earlier_rows if not row.has_failed}
        rows = []
        for row in new_rows:
            # A run that could not write has left the earlier files, so their row still holds.
            if row.file in self._unwritten and row.absolute_path in finished_earlier:
                continue
            rows.append(row)

        new_paths = {row.absolute_path for row in rows}
        new_places = {row.place for row in rows if not row.has_failed}
        for row in earlier_rows:
            if row.absolute_path not in new_paths and row.place not in new_places:
                rows.append(row)
        return rows

    def _as_html(self, rows: list[SummaryRow], table_digest: str) -> str:
        """Make the page. It may be handed on, so it names recordings by place, and not by path."""
        import jinja2

        linked_rows = []
        for row in rows:
            why = row.why.replace(row.file, row.place)
            linked_rows.append((row._replace(why=why), self._report_link(row)))
        template = resources.files(__package__).joinpath("summary.html").read_text("utf-8")
        environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
        counts = Counter(row.listen for row in rows)
        return environment.from_string(template).render(
            recipe=self._recipe, rows=linked_rows, digest=table_digest, counts=counts
        )

    def _report_link(self, row: SummaryRow) -> str:
        """Return the address of a row's report, if the recording's last run wrote one."""
        name = f"{row.place}.{self._recipe}.html"
        report = self._out / name
        if row.has_failed or not _is_file(report):
            return ""
        runs = runs_named(report.parent, report.stem)
        last_run = max(runs, key=lambda run: run.path.stat().st_mtime_ns, default=None)
        return quote(name) if last_run and last_run.digest_of(report) else ""


def _is_file(path: Path) -> bool:
    """Tell whether a file is there. Unlike `Path.is_file`, this never raises for a bad name."""
    return os.path.isfile(path)  # noqa: PTH113


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()

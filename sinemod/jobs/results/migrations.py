"""Brings the records that older versions of sinemod wrote into today's form.

Users keep records beside their recordings for good, so no migration is ever dropped. Only the copy
in memory changes, and never the file.
"""

import re
from collections.abc import Iterable
from typing import Any

from sinemod.jobs.results.rows import packed
from sinemod.model.findings import note
from sinemod.model.repairs import Repair


def migrate(record: dict[str, Any]) -> None:
    """Update a record in place. A damaged one raises whatever error its wrong values cause."""
    if record["version"] == 1:
        _migrate_rows_of_version_1(record)
        _migrate_findings_of_version_1(record)
    if "not_found" not in record:
        _add_not_found(record)


def _migrate_rows_of_version_1(record: dict[str, Any]) -> None:
    """Turn the repairs and edits, which version 1 stored as lines of text, into JSON objects."""
    if "repairs" in record:
        record["repairs"] = _packed_lines(record["repairs"])
    edits = record.get("edits", {})
    for key in ("rows", "protected"):
        if key in edits:
            edits[key] = _packed_lines(edits[key])


def _packed_lines(lines: Iterable[str]) -> list[dict[str, Any]]:
    return packed(_row_of_line(line) for line in lines)


def _row_of_line(line: str) -> Repair:
    """Read a row of version 1. Its kind comes last, and may have commas in it."""
    start_s, end_s, channel, size_db, done, frequency_hz, edited, kind = line.split(",", 7)
    return Repair(
        start_s=float(start_s),
        end_s=float(end_s),
        channel=int(channel),
        kind=kind,
        size_db=float(size_db),
        done=done == "1",
        frequency_hz=float(frequency_hz),
        edited=edited == "1",
    )


def _migrate_findings_of_version_1(record: dict[str, Any]) -> None:
    """Turn the findings, which version 1 stored as one text for each step, into notes."""
    text_by_step = record.get("findings", {})
    notes = [note(step, str(text)) for step, text in text_by_step.items() if text]
    record["findings"] = [finding.as_json() for finding in notes]


def _add_not_found(record: dict[str, Any]) -> None:
    """Update a record that names what was not found only in the sentences of its findings."""
    record["not_found"] = {}
    for finding in record.get("findings", ()):
        if match := re.fullmatch(r"Not found: (.+)\.", finding["text"]):
            record["not_found"][finding["kind"]] = match[1]

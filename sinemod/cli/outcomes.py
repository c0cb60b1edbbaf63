"""Prints what became of each input, for people or as JSON."""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import click

from sinemod.cli import common
from sinemod.jobs.batch import Batch, Outcome
from sinemod.jobs.summary import Summary
from sinemod.model.findings import sentences
from sinemod.model.result import Result
from sinemod.repairs.risk import risk_db

_MOST_KINDS_NAMED = 12  # of the files that were passed over


def summarise(
    outcomes: Iterable[Outcome],
    batch: Batch | None = None,
    *,
    as_json: bool = False,
    err: bool = False,
) -> None:
    """Print the outcomes as they come, and exit with 1 if any input failed.

    With `err`, each input's findings and files go to standard error, which leaves standard output
    to the sound.
    """
    if batch and batch.passed_over:
        click.echo(_passed_over_line(batch.passed_over), err=as_json)
    failed = []
    objects = []
    for path, result in outcomes:
        objects.append(_as_object(path, result))
        if isinstance(result, Exception):
            common.print_error(result, path)
            failed.append(click.format_filename(path))
        elif not as_json:
            _print_result(path, result, err=err)
    if as_json:
        click.echo(json.dumps(objects, indent=1))
    elif len(objects) > 1:
        tally = f"{len(objects) - len(failed)} done, {len(failed)} failed"
        click.echo(_with_items(f"{tally}:", failed) if failed else tally)
    if failed:
        raise SystemExit(common.FAILED)


def file_lines(files: Sequence[Path], removed: Sequence[Path]) -> list[str]:
    """Make a line for each file that was removed, and then for each that was written."""
    lines = [f"removed {click.format_filename(file)}" for file in removed if file not in files]
    for file in files:
        line = f"wrote {click.format_filename(file)}"
        if file in removed:
            line += ", in the place of the earlier one"
        lines.append(line)
    return lines


def with_summary(outcomes: Iterable[Outcome], summary: Summary, as_json: bool) -> Iterator[Outcome]:
    """Pass the outcomes on and add each to a batch's summary, which is written after the last."""
    for path, result in outcomes:
        summary.add(path, result)
        yield path, result
    files = " and ".join(map(click.format_filename, summary.write()))
    click.echo(f"{summary.to_hear} to listen to: see {files}", err=as_json)


def _passed_over_line(paths: Sequence[Path]) -> str:
    """Count the files that are no recordings, and name their extensions."""
    kinds = sorted({path.suffix.lower() or path.name for path in paths})
    listing = click.format_filename(", ".join(kinds[:_MOST_KINDS_NAMED]))
    noun = "files" if len(paths) > 1 else "file"
    return f"passed over {len(paths)} other {noun}: {listing}"


def _print_result(path: Path, result: Result, *, err: bool) -> None:
    """Print an input's name with its findings and files, and then its warnings."""
    files = file_lines(result.files, result.removed)
    has_outputs = bool(result)
    if has_outputs and not files:
        files = ["already done"]
    lines = [*sentences(result.finding_list), *files]
    click.echo(_with_items(click.format_filename(path), lines), err=err)
    for message in result.warnings:
        common.warn(f"{path}: {message}")


def _with_items(heading: str, items: Iterable[str]) -> str:
    """Put items under a heading, each indented on a line."""
    return "\n  ".join([heading, *items])


def _as_object(path: Path, result: Result | Exception) -> dict[str, Any]:
    """Describe an outcome for `--json`, as `sinemod schema findings` lays down."""
    if isinstance(result, Exception):
        return {
            "input": str(path),
            "outputs": {},
            "warnings": [],
            "concerns": [],
            "findings": [],
            "error": str(result),
        }
    fields: dict[str, Any] = {
        "input": str(path),
        "outputs": {name: str(file) for name, file in result.items()},
        "warnings": result.warnings,
        "concerns": result.concerns,
        "findings": result.diagnosis,
    }
    level_db = risk_db(result.finding_list)
    if level_db > -math.inf:
        fields["risk_db"] = round(level_db, 1)
    if result.removed:
        fields["removed"] = list(map(str, result.removed))
    if result.moved:
        fields["moved"] = {str(old): str(new) for old, new in result.moved.items()}
    return fields

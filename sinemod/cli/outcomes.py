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


def summarise(
    outcomes: Iterable[Outcome],
    batch: Batch | None = None,
    *,
    as_json: bool = False,
    err: bool = False,
) -> None:
    """Print the outcomes, and exit with 1 if any input failed. With `err`, standard output is left to the sound."""
    if batch and (passed := batch.passed_over):
        kinds = click.format_filename(
            ", ".join(sorted({path.suffix.lower() or path.name for path in passed})[:12])
        )
        click.echo(
            f"passed over {len(passed)} other file{'s' if len(passed) > 1 else ''}: {kinds}",
            err=as_json,
        )
    failed = []
    objects = []
    for path, result in outcomes:
        objects.append(_as_object(path, result))
        if isinstance(result, Exception):
            common.report(result, path)
            failed.append(click.format_filename(path))
        elif not as_json:
            files = written(result.files, result.removed) or (["already done"] if result else [])
            click.echo(
                "\n  ".join([click.format_filename(path), *sentences(result.finding_list), *files]),
                err=err,
            )
            for message in result.warnings:
                common.warn(f"{path}: {message}")
    if as_json:
        click.echo(json.dumps(objects, indent=1))
    elif len(objects) > 1:
        tally = f"{len(objects) - len(failed)} done, {len(failed)} failed{':' if failed else ''}"
        click.echo("\n  ".join([tally, *failed]))
    if failed:
        raise SystemExit(common.FAILED)


def written(files: Sequence[Path], removed: Sequence[Path]) -> list[str]:
    """Name the files that were written, and those that were destroyed."""
    lines = [f"removed {click.format_filename(file)}" for file in removed if file not in files]
    for file in files:
        lines.append(
            "wrote "
            f"{click.format_filename(file)}{', in the place of the earlier one' if file in removed else ''}"
        )
    return lines


def tabled(outcomes: Iterable[Outcome], summary: Summary, as_json: bool) -> Iterator[Outcome]:
    for outcome in outcomes:
        summary.add(*outcome)
        yield outcome
    files = " and ".join(map(click.format_filename, summary.write()))
    click.echo(f"{summary.to_hear} to listen to: see {files}", err=as_json)


def _as_object(path: Path, result: Result | Exception) -> dict[str, Any]:
    if isinstance(result, Exception):
        return {
            "input": str(path),
            "outputs": {},
            "warnings": [],
            "concerns": [],
            "findings": [],
            "error": str(result),
        }
    said = {"warnings": result.warnings, "concerns": result.concerns, "findings": result.diagnosis}
    risk = (
        {"risk_db": round(level_db, 1)}
        if (level_db := risk_db(result.finding_list)) > -math.inf
        else {}
    )
    cleared = {
        "removed": list(map(str, result.removed)),
        "moved": {str(a): str(b) for a, b in result.moved.items()},
    }
    outputs = {name: str(file) for name, file in result.items()}
    return (
        {"input": str(path), "outputs": outputs}
        | said
        | risk
        | {name: own for name, own in cleared.items() if own}
    )

"""`sinemod run`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from sinemod.cli import common
from sinemod.errors import RecipeError

if TYPE_CHECKING:
    from sinemod.host.result import Result


@click.command("run")
@click.argument("recipe")
@click.argument("inputs", nargs=-1, required=True, type=Path, metavar="INPUT...")
@click.option("-o", "--out", default=".", type=Path, metavar="OUT", help="A folder, or a file for the first output.")
@common.set_option
@click.option("--jobs", type=click.IntRange(1, 256), metavar="N", help="Threads to use. [default: the cores, up to 8]")
@click.option("--force", is_flag=True, help="Replace outputs that exist.")
@common.plugin_option
@common.reporting_errors
def command(
    recipe: str,
    inputs: Sequence[Path],
    out: Path,
    settings: Sequence[str],
    jobs: int | None,
    force: bool,
    plugins: Sequence[Path],
) -> None:
    """Run a recipe on recordings.

    RECIPE is a name from `sinemod recipes`, or a YAML file. Each output becomes OUT/<input>.<output>.<extension>.
    """
    from sinemod.cli.progress import ProgressBar
    from sinemod.host.checker import build_graph
    from sinemod.host.job import Job
    from sinemod.host.outputs import check_writable, names_a_file

    bar = ProgressBar()
    registry = common.load_registry([*plugins, bar])
    graph = build_graph(recipe, common.parse_settings(settings), registry)
    check_writable(graph, registry, out)
    if len(inputs) > 1 and names_a_file(out, registry):
        raise RecipeError(f"-o {out} names one file, but there are {len(inputs)} inputs; give a folder")
    _check_distinct(inputs)
    job = Job(graph, registry, jobs=jobs, force=force, protected=tuple(inputs))
    failed = 0
    for path in inputs:
        try:
            with bar:
                result = job.file_to_files(path, out)
        except Exception as error:
            common.report(error, path)
            failed += 1
        else:
            summarise(path, result)
    if len(inputs) > 1:
        click.echo(f"{len(inputs) - failed} done, {failed} failed")
    if failed:
        raise SystemExit(common.FAILED)


def summarise(path: Path, result: "Result") -> None:
    click.echo(click.format_filename(path))
    for finding in result.findings.values():
        click.echo(f"  {finding}")
    for file in result.files:
        click.echo(f"  wrote {click.format_filename(file)}")
    for message in result.warnings:
        common.warn(f"{path}: {message}")


def _check_distinct(inputs: Sequence[Path]) -> None:
    seen: dict[str, Path] = {}
    for path in inputs:
        if path.stem in seen:
            raise RecipeError(f"{seen[path.stem]} and {path} would have outputs of the same name; run them apart")
        seen[path.stem] = path

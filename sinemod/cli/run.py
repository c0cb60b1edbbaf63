"""`sinemod run`."""

from collections.abc import Iterable, Sequence
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import click

from sinemod.cli import common

if TYPE_CHECKING:
    from sinemod.host.batch import Outcome


@click.command("run")
@click.argument("recipe")
@click.argument("inputs", nargs=-1, required=True, type=Path, metavar="INPUT...")
@common.out_option
@common.set_option
@click.option("--format", "extension", metavar="EXTENSION", help="Such as wav, flac or aiff. [default: the input's]")
@click.option("--bit-depth", metavar="DEPTH", help="8, 16, 24, 32, float or double. [default: the input's]")
@click.option("--report", is_flag=True, help="Also write a page to look at and listen to.")
@common.force_option
@click.option("--jobs", type=click.IntRange(1, 256), metavar="N", help="Threads to use. [default: the cores, up to 8]")
@click.option("--scheduler", metavar="ADDRESS", help="Spread the files over a dask.distributed cluster.")
@common.plugin_option
@common.reporting_errors
def command(
    recipe: str,
    inputs: Sequence[Path],
    out: Path,
    settings: Sequence[str],
    extension: str | None,
    bit_depth: str | None,
    report: bool,
    force: bool,
    jobs: int | None,
    scheduler: str | None,
    plugins: Sequence[Path],
) -> None:
    """Run a recipe on recordings, or on folders of them.

    RECIPE is a name from `sinemod recipes`, or a YAML file. Each output becomes OUT/<input>.<output>.<extension>.
    Running the same command again does only what is missing.
    """
    from sinemod.cli.progress import ProgressBar
    from sinemod.host.batch import plan_batch, run_locally
    from sinemod.host.checker import build_graph
    from sinemod.host.cluster import run_on_cluster
    from sinemod.host.job import Job
    from sinemod.host.outputs import Writing

    with ProgressBar() as bar:
        registry = common.load_registry([*plugins, bar])
        graph = build_graph(recipe, common.parse_settings(settings), registry)
        job = Job(
            graph, registry, jobs, None, force, Writing(extension and extension.lower().lstrip("."), bit_depth, report)
        )
        batch = plan_batch(job, inputs, out)
        outcomes = run_on_cluster(job, batch, scheduler, plugins, common.warn) if scheduler else run_locally(job, batch)
        summarise(bar.hidden_between(chain(batch.refused, outcomes)))


def summarise(outcomes: "Iterable[Outcome]") -> None:
    """Print what became of each input, and exit with 1 if any failed."""
    failed, count = [], 0
    for path, result in outcomes:
        count += 1
        if isinstance(result, Exception):
            common.report(result, path)
            failed.append(click.format_filename(path))
            continue
        files = [f"wrote {click.format_filename(file)}" for file in result.files] or ["already done"]
        click.echo("\n  ".join([click.format_filename(path), *dict.fromkeys(result.findings.values()), *files]))
        for message in result.warnings:
            common.warn(f"{path}: {message}")
    if count > 1:
        click.echo("\n  ".join([f"{count - len(failed)} done, {len(failed)} failed{':' * bool(failed)}", *failed]))
    if failed:
        raise SystemExit(common.FAILED)

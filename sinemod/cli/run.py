"""`sinemod run`."""

from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import click

from sinemod.cli import common
from sinemod.errors import RecipeError


@click.command("run")
@click.argument("recipe")
@click.argument("inputs", nargs=-1, required=True, type=Path, metavar="INPUT...")
@common.out_option
@common.set_option
@click.option(
    "--format", metavar="EXTENSION", help="Such as wav, flac or mp3. [default: the input's]"
)
@click.option(
    "--bit-depth", metavar="DEPTH", help="8, 16, 24, 32, float or double. [default: the input's]"
)
@click.option(
    "--bitrate",
    metavar="KBIT/S",
    help="For mp3, m4a, opus and ogg. [default: 128 to 192 in stereo]",
)
@click.option(
    "--tag",
    "tags",
    multiple=True,
    metavar="NAME=VALUE",
    help="Set a tag, such as album, artist or year.",
)
@click.option(
    "--tracks", metavar="auto|FILE", help="Cut the first output at its gaps, or as a list says."
)
@click.option("--report", is_flag=True, help="Also write a page to look at and listen to.")
@click.option(
    "--repairs", is_flag=True, help="Also list each repair, as CSV and as labels for Audacity."
)
@common.json_option
@common.start_option
@common.end_option
@common.stream_option
@common.force_option
@common.jobs_option
@click.option(
    "--scheduler", metavar="ADDRESS", help="Spread the files over a dask.distributed cluster."
)
@common.plugin_option
def command(
    recipe: str,
    inputs: Sequence[Path],
    out: Path,
    settings: common.Settings,
    tags: Sequence[str],
    as_json: bool,
    start: float | None,
    end: float | None,
    stream: int | None,
    force: bool,
    jobs: int | None,
    scheduler: str | None,
    plugins: common.Plugins,
    **writing_options: Any,
) -> None:
    """Run a recipe on recordings, or on folders of them.

    RECIPE is a name from `sinemod recipes`, or a YAML file. Each output becomes
    OUT/<input>.<output>.<extension>. Running the same command again does only what is missing.
    `sinemod RECIPE ...` is short for this. An INPUT or OUT of - is standard input or output.

    The FILE of --tracks is a CUE sheet, Audacity's labels, or a plain list of titles.

    Repairs are overruled with --set protect=1:30-1:45, and with --set edits=FILE: an edited list of
    repairs, Audacity's labels, Reaper's regions, or a folder with such a file for each recording.
    """
    from sinemod.cli.outcomes import summarise, with_summary
    from sinemod.cli.pipes import PIPE, Pipes, has_folder
    from sinemod.cli.progress import ProgressBar
    from sinemod.host.running.stretch import stretch_between
    from sinemod.jobs.batch import run_locally
    from sinemod.jobs.cluster import run_on_cluster
    from sinemod.jobs.job import Job
    from sinemod.jobs.results.outputs import Writing
    from sinemod.jobs.setup import Setup
    from sinemod.jobs.summary import Summary

    tags_by_name = _parse_tags(tags)
    if out == PIPE and as_json:
        raise RecipeError("-o - and --json would both write to standard output")
    with ProgressBar() as bar, Pipes(inputs, out) as pipes:
        registry = common.load_registry([*plugins, bar])
        job = Job(
            Setup.of(recipe, common.parse_settings(settings), registry),
            registry,
            jobs,
            force=force,
            writing=Writing.of(tags=tags_by_name, **writing_options),
            stretch=stretch_between(start, end),
            stream=stream,
        )
        if scheduler and pipes.in_use:
            raise RecipeError(
                "a cluster's workers cannot reach a pipe, so - cannot go with --scheduler"
            )
        batch = pipes.planned(job)

        # The outcomes are lazy: each input is run when `summarise` comes to it.
        if scheduler:
            outcomes = run_on_cluster(job, batch, scheduler, plugins, common.warn)
        else:
            outcomes = run_locally(job, batch, ProgressBar.__name__)
        outcomes = pipes.passed_on(bar.hidden_between(chain(batch.refused, outcomes)))

        summary = Summary(job, batch, out)
        has_several_reports = job.writing.report and len(inputs) > 1
        adds_to_summary = not pipes.in_use and summary.exists
        if batch.tasks and (has_folder(inputs) or has_several_reports or adds_to_summary):
            outcomes = with_summary(outcomes, summary, as_json)
        summarise(outcomes, batch, as_json=as_json, err=pipes.to_stdout)


def _parse_tags(tags: Sequence[str]) -> dict[str, str]:
    """Read the texts of `--tag`."""
    parsed = {}
    for tag in tags:
        name, equals, value = tag.partition("=")
        if not equals:
            raise RecipeError(f"--tag {tag}: write it as NAME=VALUE")
        parsed[name] = value
    return parsed

"""`sinemod inspect`."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

import click

from sinemod.cli import common


@click.command("inspect")
@click.argument("inputs", nargs=-1, required=True, type=Path, metavar="INPUT...")
@common.json_option
@common.set_option
@common.stream_option
@common.jobs_option
def command(
    inputs: Sequence[Path],
    as_json: bool,
    settings: common.Settings,
    stream: int | None,
    jobs: int | None,
) -> None:
    """Say what `restore` finds wrong with recordings, or with folders of them, and write
    nothing.
    """
    from sinemod.cli.outcomes import summarise
    from sinemod.cli.pipes import Pipes
    from sinemod.cli.progress import ProgressBar
    from sinemod.jobs.batch import run_locally
    from sinemod.jobs.job import Job
    from sinemod.jobs.setup import Setup

    unused_out = Path("/")
    with ProgressBar() as bar, Pipes(inputs, unused_out) as pipes:
        registry = common.load_registry([bar])
        # Each fault is sought in what the repairs before it leave. Nothing comes after the noise,
        # so the noise need not be reduced.
        setup = Setup.of("restore", common.parse_settings(settings) | {"strength": 0}, registry)
        graph = replace(setup.graph, outputs={"restored": setup.graph.outputs["restored"]})
        job = Job(replace(setup, graph=graph), registry, jobs, stream=stream, inspecting=True)
        batch = pipes.planned(job)
        outcomes = chain(batch.refused, run_locally(job, batch, ProgressBar.__name__))
        summarise(pipes.passed_on(bar.hidden_between(outcomes)), batch, as_json=as_json)

"""The `sinemod` command. Commands import the host only when they run, so that `--help` is quick."""

import click

from sinemod.cli import (
    check,
    compare,
    demo,
    graph,
    measure,
    plan,
    plot,
    process,
    recipes,
    repeat,
    run,
    schema,
    stages,
    view,
)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="sinemod", prog_name="sinemod")
@click.option("--debug", is_flag=True, help="Show the traceback of an error.")
def main(debug: bool) -> None:
    """Restore, remix, separate and transcribe recordings, as partials plus a residual."""
    process.tune()


for module in (run, compare, view, repeat, recipes, stages, check, graph, schema, measure, plan, plot, demo):
    main.add_command(module.command)

"""`sinemod check`."""

import click

from sinemod.cli import common


@click.command("check")
@click.argument("recipe")
@common.set_option
@common.plugin_option
def command(recipe: str, settings: common.Settings, plugins: common.Plugins) -> None:
    """Check a recipe without running it."""
    from sinemod.jobs.setup import Setup

    registry = common.load_registry(plugins)
    graph = Setup.of(recipe, common.parse_settings(settings), registry).graph
    steps = ", ".join(graph.steps)
    outputs = ", ".join(graph.outputs)
    click.echo(f"{recipe} is valid: steps {steps}; outputs {outputs}")

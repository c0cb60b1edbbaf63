"""`sinemod stages`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import click

from sinemod.cli import common
from sinemod.errors import RecipeError, unknown

if TYPE_CHECKING:
    from sinemod.host.plugins.stage import StageView


@click.command("stages")
@click.argument("name", required=False)
@common.plugin_option
def command(name: str | None, plugins: common.Plugins) -> None:
    """List the stages, or show one with its ports and options."""
    stages = common.load_registry(plugins).stages
    if name is None:
        _print_list(stages)
    elif name in stages:
        _print_stage(stages[name])
    else:
        raise RecipeError(unknown("stage", name, stages))


def _print_list(stages: Mapping[str, "StageView"]) -> None:
    """Print each stage's name, and the first line of its description."""
    width = max(map(len, stages), default=0)
    for name, stage in sorted(stages.items()):
        first_line = stage.description.partition("\n")[0]
        click.echo(f"{name:{width}}  {first_line}")


def _print_stage(stage: "StageView") -> None:
    """Print a stage's signature, its description and its options."""
    click.echo(f"{stage.signature}    [plugin {stage.plugin}]\n\n{stage.description}")
    if stage.options:
        click.echo("\nOptions:")
    for option in stage.options.values():
        heading = f"{option.name}: {option.summary} [{option.shown_default}]"
        click.echo(f"  {heading}\n      {option.help}".rstrip())

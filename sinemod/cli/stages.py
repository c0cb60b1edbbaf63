"""`sinemod stages`."""

import click

from sinemod.cli import common
from sinemod.errors import RecipeError, unknown


@click.command("stages")
@click.argument("name", required=False)
@common.plugin_option
def command(name: str | None, plugins: common.Plugins) -> None:
    """List the stages, or show one with its ports and options."""
    stages = common.load_registry(plugins).stages
    if name is None:
        for known, stage in sorted(stages.items()):
            click.echo(
                f"{known:{max(map(len, stages))}}  {stage.description.partition(chr(10))[0]}"
            )
        return
    if name not in stages:
        raise RecipeError(unknown("stage", name, stages))
    stage = stages[name]
    click.echo(f"{stage.signature}    [plugin {stage.plugin}]\n\n{stage.description}")
    if stage.options:
        click.echo("\nOptions:")
    for option in stage.options.values():
        click.echo(
            f"  {option.name}: {option.summary} [{option.shown_default}]\n      {option.help}".rstrip()
        )

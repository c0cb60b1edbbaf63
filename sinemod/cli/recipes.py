"""`sinemod recipes`."""

import click

from sinemod.cli import common
from sinemod.errors import RecipeError


@click.command("recipes")
@click.argument("name", required=False)
@common.plugin_option
def command(name: str | None, plugins: common.Plugins) -> None:
    """List the recipes, or print one as YAML to copy and edit."""
    from sinemod.host.recipes.recipe import find_recipe, load_recipe

    recipes = common.load_registry(plugins).recipes
    if name:
        click.echo(load_recipe(find_recipe(name, recipes)).text, nl=False)
        return
    width = max(map(len, recipes), default=0)
    for recipe_name, path in sorted(recipes.items()):
        try:
            click.echo(f"{recipe_name:{width}}  {load_recipe(path).description}")
        except RecipeError as error:
            common.warn(str(error))

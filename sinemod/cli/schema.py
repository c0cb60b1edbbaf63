"""`sinemod schema`."""

import json

import click

from sinemod.cli import common


@click.command("schema")
@click.argument("of", type=click.Choice(["recipe", "findings", "record"]), default="recipe")
@common.plugin_option
def command(of: str, plugins: common.Plugins) -> None:
    """Print a JSON Schema: of recipes, for editors to check and complete them; of what --json
    prints; or of records.
    """
    from sinemod.host.recipes.schema import recipe_schema
    from sinemod.jobs.results.schema import SCHEMAS

    schema = recipe_schema(common.load_registry(plugins)) if of == "recipe" else SCHEMAS[of]
    click.echo(json.dumps(schema, indent=1))

"""`sinemod graph`."""

from typing import TYPE_CHECKING

import click

from sinemod.cli import common

if TYPE_CHECKING:
    from sinemod.host.recipes.graph import Graph


@click.command("graph")
@click.argument("recipe")
@common.set_option
@common.plugin_option
def command(recipe: str, settings: common.Settings, plugins: common.Plugins) -> None:
    """Print the steps that a recipe runs, as Mermaid. Hexagons see the whole recording."""
    from sinemod.jobs.setup import Setup

    registry = common.load_registry(plugins)
    graph = Setup.of(recipe, common.parse_settings(settings), registry).graph
    click.echo(_as_mermaid(graph))


def _as_mermaid(graph: "Graph") -> str:
    """Write a flowchart of the input, the steps that are needed, and the outputs."""
    from sinemod.host.recipes.graph import INPUT

    needed = graph.needed
    steps = {name: step for name, step in graph.steps.items() if name in needed}
    nodes = {name: f"n{number}" for number, name in enumerate([INPUT, *steps])}
    lines = ["flowchart TD", f"{nodes[INPUT]}([{INPUT}])"]
    for name, step in steps.items():
        label = f'"{name}: {step.stage.name}"'
        if step.whole:
            lines.append(nodes[name] + "{{" + label + "}}")  # a hexagon
        else:
            lines.append(f"{nodes[name]}[{label}]")
        for port, source in step.inputs.items():
            lines.append(f'{nodes[source]} -->|"{port}"| {nodes[name]}')
    for number, (name, output) in enumerate(graph.outputs.items()):
        lines.append(f'{nodes[output.step]} --> out{number}(["{name}"])')
    return "\n    ".join(lines)

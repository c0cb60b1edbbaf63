"""`sinemod graph`."""

import click

from sinemod.cli import common


@click.command("graph")
@click.argument("recipe")
@common.set_option
@common.plugin_option
def command(recipe: str, settings: common.Settings, plugins: common.Plugins) -> None:
    """Print the steps that a recipe runs, as Mermaid. Hexagons see the whole recording."""
    from sinemod.host.recipes.graph import INPUT
    from sinemod.jobs.setup import Setup

    registry = common.load_registry(plugins)
    graph = Setup.of(recipe, common.parse_settings(settings), registry).graph
    needed = graph.needed
    steps = {name: step for name, step in graph.steps.items() if name in needed}
    nodes = {name: f"n{number}" for number, name in enumerate([INPUT, *steps])}
    lines = ["flowchart TD", f"n0([{INPUT}])"]
    for name, step in steps.items():
        text = f'"{name}: {step.stage.name}"'
        lines.append(nodes[name] + ("{{" + text + "}}" if step.whole else f"[{text}]"))
        lines += [
            f'{nodes[source]} -->|"{port}"| {nodes[name]}' for port, source in step.inputs.items()
        ]
    lines += [
        f'{nodes[output.step]} --> out{n}(["{name}"])'
        for n, (name, output) in enumerate(graph.outputs.items())
    ]
    click.echo("\n    ".join(lines))

"""A checked graph as plain data again, for records, caches and workers."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from sinemod.host.plugins.registry import Registry
from sinemod.host.recipes.checker import check_recipe
from sinemod.host.recipes.graph import Graph, Step
from sinemod.host.recipes.recipe import VERSION, recipe_of


def resolved_recipe(graph: Graph) -> dict[str, Any]:
    """Return the graph as one flat recipe, with every option written out."""
    steps = {}
    outputs: dict[str, dict[str, Any]] = {}
    for name, step in graph.steps.items():
        wiring = {port: flat_name(source) for port, source in step.inputs.items()}
        steps[flat_name(name)] = {"stage": step.stage.name} | wiring | written_options(step)
    for name, output in graph.outputs.items():
        outputs[name] = {"from": flat_name(output.step), "format": list(output.formats) or None}
        if output.listening:
            outputs[name]["listening"] = True
    recipe = {
        "version": VERSION,
        "input": graph.input.__name__.lower(),
        "steps": steps,
        "outputs": outputs,
    }
    optional = {"reverse": graph.reverse, "audits": list(map(flat_name, graph.audits))}
    return recipe | {key: value for key, value in optional.items() if value}


def restored_graph(recipe: dict[str, Any], name: str, registry: Registry) -> Graph:
    """Check a recipe that `resolved_recipe` has made."""
    graph = check_recipe(recipe_of(recipe, name), {}, registry)
    return replace(graph, said_as={step: step.replace("--", ".") for step in graph.steps})


def flat_name(name: str) -> str:
    return name.replace(".", "--")


def written_options(step: Step) -> dict[str, Any]:
    """Return a step's options as plain data. A default of a stage's own type has no such form, and is left out."""
    plain = {
        name: v for name, v in step.options.items() if v is None or isinstance(v, str | int | float)
    }
    files = {name: str(v.absolute()) for name, v in step.options.items() if isinstance(v, Path)}
    written = json.loads(json.dumps(step.given | plain | files, default=str))
    return {
        name: "$" + v if isinstance(v, str) and v.startswith("$") else v
        for name, v in written.items()
    }

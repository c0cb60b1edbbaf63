"""A checked graph as plain data again, for records, caches and workers."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from sinemod.host.plugins.registry import Registry
from sinemod.host.recipes.compiler import Compiled, compile_recipe
from sinemod.host.recipes.graph import Graph, Step
from sinemod.host.recipes.recipe import RUN_KEYS, VERSION, recipe_of

_DOT = "--"  # what stands for the dots of a path, since a step's own name cannot have any


def resolved_recipe(graph: Graph) -> dict[str, Any]:
    """Return the graph as one flat recipe, with every option written out."""
    steps = {}
    for name, step in graph.steps.items():
        wiring = {port: _flat(source) for port, source in step.inputs.items()}
        steps[_flat(name)] = {"stage": step.stage.name} | wiring | written_options(step)
    outputs: dict[str, dict[str, Any]] = {}
    for name, output in graph.outputs.items():
        outputs[name] = {"from": _flat(output.step), "format": list(output.formats) or None}
        if output.listening:
            outputs[name]["listening"] = True
    recipe = {
        "version": VERSION,
        "input": graph.input.__name__.lower(),
        "steps": steps,
        "outputs": outputs,
    }
    if graph.audits:
        recipe["audits"] = [_flat(name) for name in graph.audits]
    return recipe


def compile_resolved(recipe: dict[str, Any], name: str, registry: Registry) -> Compiled:
    """Compile what `resolved_recipe` has made. Its steps get their dotted paths back."""
    graph, run_settings = compile_recipe(recipe_of(recipe, name), {}, registry, RUN_KEYS)
    steps = {_dotted(key): _with_dotted_names(step) for key, step in graph.steps.items()}
    outputs = {key: replace(out, step=_dotted(out.step)) for key, out in graph.outputs.items()}
    audits = [_dotted(audit) for audit in graph.audits]
    paths = {path: path for path in steps}
    graph = replace(graph, steps=steps, outputs=outputs, audits=audits, paths=paths)
    return Compiled(graph, run_settings)


def written_options(step: Step) -> dict[str, Any]:
    """Return a step's options as plain data, which a recipe would give in just this way.

    A default of a stage's own type has no such form, and is left out.
    """
    options = dict(step.given)
    for name, value in step.options.items():
        if value is None or isinstance(value, str | int | float):
            options[name] = value
        elif isinstance(value, Path):
            options[name] = str(value.absolute())
    options = json.loads(json.dumps(options, default=str))
    for name, value in options.items():
        if isinstance(value, str) and value.startswith("$"):
            options[name] = "$" + value  # or it would be read as a parameter
    return options


def _with_dotted_names(step: Step) -> Step:
    inputs = {port: _dotted(source) for port, source in step.inputs.items()}
    return replace(step, name=_dotted(step.name), inputs=inputs, timeline=_dotted(step.timeline))


def _flat(name: str) -> str:
    return name.replace(".", _DOT)


def _dotted(name: str) -> str:
    return name.replace(_DOT, ".")

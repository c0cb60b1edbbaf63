"""Writes docs/reference.md from the code. A test fails when that page is stale."""

import ast
import inspect
import textwrap
from itertools import pairwise
from pathlib import Path

import sinemod
from sinemod.dsp import units
from sinemod.host.plugins.options import documented_arguments
from sinemod.host.plugins.registry import Registry
from sinemod.host.recipes.recipe import load_recipe
from sinemod.jobs.setup import Setup
from sinemod.web.controls import controls_of

PAGE = Path(__file__).with_suffix(".md")
RECIPES = Path(__file__).resolve().parents[1] / "recipes"
BUILT_IN = ("core", "tape", "music", "finish", "report")
DATA_TYPES = [
    "Audio",
    "Spectrogram",
    "FrameGrid",
    "Peaks",
    "Partials",
    "Group",
    "Groups",
    "Pitch",
    "Notes",
    "NoiseProfile",
    "Tracks",
    "Frames",
    "Fault",
    "Faults",
    "Search",
    "Repair",
    "Edits",
]


def table(header, rows):
    lines = [" | ".join(cells) for cells in [header, ["---"] * len(header), *rows]]
    return "\n".join(f"| {line} |" for line in lines) if rows else ""


def recipe_section(recipe, registry):
    rows = [
        [f"`{own['name']}`", own["default"] or "none", own["help"] + choices_of(own)]
        for own in controls_of(Setup.of(recipe.name, {}, registry).graph)
    ]
    listed = [name for name, entry in recipe.outputs.items() if not is_nested_only(entry)]
    outputs = ", ".join(f"`{name}`" for name in listed)
    return [
        f"### {recipe.name}",
        f"{recipe.description} Outputs: {outputs}.",
        table(["Parameter", "Default", "Meaning"], rows),
    ]


def is_nested_only(output):
    return isinstance(output, dict) and output.get("nested_only")


def choices_of(control):
    return f" One of: {', '.join(control['choices'])}." if "choices" in control else ""


def stage_section(stage):
    rows = [
        [f"`{option.name}`", option.summary, option.shown_default, option.help]
        for option in stage.options.values()
    ]
    moves = "It moves sound in time (`retimes`)." if stage.retimes else ""
    return [
        f"### `{stage.signature}`",
        stage.description,
        moves,
        table(["Option", "Values", "Default", "Meaning"], rows),
    ]


def names_table(module):
    rows = []
    for name in sorted(
        set(module.__all__) - {"Array", "ResolutionRule", "Tensor", "WindowName", "hookimpl"}
    ):
        value = getattr(module, name)
        text = (
            dict(documented_names(units))[name]
            if isinstance(value, float)
            else inspect.getdoc(value)
        )
        rows.append([f"`{name}`", text.partition("\n")[0]])
    return table(["Name", "Is"], rows)


def documented_names(module):
    """A module's constants, each with the docstring that follows it."""
    for node, after in pairwise(ast.parse(inspect.getsource(module)).body):
        if isinstance(node, ast.Assign) and isinstance(after, ast.Expr):
            yield node.targets[0].id, after.value.value


def documented_members(kind):
    """The public members that a class itself defines, each with its docstring."""
    body = ast.parse(textwrap.dedent(inspect.getsource(kind))).body[0].body
    for node, after in pairwise([*body, None]):
        if isinstance(node, ast.AnnAssign):
            text = after.value.value if isinstance(after, ast.Expr) else None
            yield node.target.id, node.target.id, text
        elif isinstance(node, ast.FunctionDef) and ast.get_docstring(node):
            arguments = [
                argument.arg for argument in node.args.args if argument.arg not in ("self", "cls")
            ]
            arguments += [f"*{node.args.vararg.arg}"] if node.args.vararg else []
            arguments += [f"{argument.arg}=" for argument in node.args.kwonlyargs]
            arguments += [f"**{node.args.kwarg.arg}"] if node.args.kwarg else []
            title = node.name if is_property(node) else f"{node.name}({', '.join(arguments)})"
            yield node.name, title, ast.get_docstring(node)


def is_property(node):
    return any("property" in ast.unparse(decorator) for decorator in node.decorator_list)


def type_section(kind):
    members = [
        (title, text) for name, title, text in documented_members(kind) if not name.startswith("_")
    ]
    rows = [[f"`{title}`", " ".join(text.split())] for title, text in members]
    also = "Each member of `Peaks`, and these:" * (kind is sinemod.Partials)
    return [f"### {kind.__name__}", inspect.getdoc(kind), also, table(["Member", "Is"], rows)]


def reference():
    registry = Registry(warn=print)
    parts = ["# Reference", "Made from the code by `python docs/reference.py`.", "## Recipes"]
    for _, path in sorted(registry.recipes.items()):
        if path.parent == RECIPES:
            parts += recipe_section(load_recipe(path), registry)
    parts.append("## Stages")
    for _, stage in sorted(registry.stages.items()):
        parts += stage_section(stage) if stage.plugin in BUILT_IN else []
    parts += [
        "## Data types",
        "They are frozen, and hold NumPy arrays. Empty is a valid value of each.",
    ]
    for name in DATA_TYPES:
        parts += type_section(getattr(sinemod, name))
    parts += ["## Python", "`help()` has each one's arguments, units and examples."]
    parts += ["### @stage", inspect.getdoc(sinemod.stage).partition("\nArgs:")[0].strip()]
    arguments = documented_arguments(inspect.getdoc(sinemod.stage))
    parts.append(
        table(["Argument", "Is"], [[f"`{name}`", text] for name, text in arguments.items()])
    )
    parts += ["### sinemod", names_table(sinemod), "### sinemod.dsp", names_table(sinemod.dsp)]
    return "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")

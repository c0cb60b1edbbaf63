"""Turns a recipe and its settings into a graph, or says what is wrong and where."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from sinemod.host.plugins.registry import Registry
from sinemod.host.recipes.checker import check
from sinemod.host.recipes.expansion import expand
from sinemod.host.recipes.graph import Graph
from sinemod.host.recipes.overrides import override
from sinemod.host.recipes.recipe import Recipe, find_recipe, load_recipe, recipe_of
from sinemod.host.recipes.settings import Given, shown

RecipeSource = str | Path | Mapping[str, Any]
"""A recipe's name, the path of its file, or what such a file holds."""


class Compiled(NamedTuple):
    graph: Graph
    run_settings: dict[str, Given]
    """The settings that concern the whole run, and no step. They are the caller's to check."""


def read_recipe(source: RecipeSource, registry: Registry) -> Recipe:
    if isinstance(source, Mapping):
        return recipe_of(source)
    path = find_recipe(str(source), registry.recipes)
    return load_recipe(path, installed=path in registry.recipes.values())


def compile_recipe(
    recipe: Recipe,
    settings: Mapping[str, Any],
    registry: Registry,
    run_setting_names: Collection[str] = (),
) -> Compiled:
    """Expand a recipe, override it with the settings, and check it.

    `settings` are by a parameter's name, by `step.option`, or by one of the `run_setting_names`.
    """
    given = {name: Given(value, f"--set {name}", setting=name) for name, value in settings.items()}
    expansion = expand(recipe, registry)
    overrides = override(expansion, given, run_setting_names)
    graph = check(expansion, overrides, registry)

    defaults = {name: param.get("default") for name, param in expansion.root.declared.items()}
    for name, value in {**defaults, **settings}.items():
        graph.settings[name] = shown(value)
    return Compiled(graph, overrides.run_settings)

"""Brings a stored recipe's steps up to date, with the help of the plugins whose stages changed."""

from dataclasses import replace

from sinemod.errors import PluginError, RecipeError
from sinemod.host.plugins.registry import Registry
from sinemod.host.recipes.document import Table, from_python
from sinemod.host.recipes.recipe import Recipe, check_steps

STEP_KEYS = ("stage", "repeat", "when")
"""What a stage's step may have besides the stage's ports and options."""
_MOST_ROUNDS = 8  # of migrations that follow each other


def migrated(recipe: Recipe, registry: Registry) -> Recipe:
    """Replace the steps that name a stage, port or option that a plugin has since removed.

    What a plugin gives may be out of date in its turn. A step that no plugin recognises stays, and
    the checker then says what is wrong with it.
    """
    steps = recipe.steps
    for _ in range(_MOST_ROUNDS):
        updated = steps.copy()
        for name, step in steps.items():
            if _is_outdated(step, registry):
                for new_name, new_step in _replacements(name, steps, registry).items():
                    updated.put(new_name, new_step, steps.place(name))
        if updated == steps:
            break
        steps = updated
    return replace(recipe, steps=steps)


def _replacements(name: str, steps: Table, registry: Registry) -> Table:
    """Ask the plugins for the steps to replace or add, and check the form of their answer."""
    answer = registry.migration(name, {key: dict(step) for key, step in steps.items()})
    place = f"{steps.place(name)}: migrated"
    replacements = from_python(answer, place)
    try:
        if not isinstance(replacements, Table):
            raise RecipeError(f"{place}: it is no mapping from names to steps")
        check_steps(replacements)
    except RecipeError as error:
        raise PluginError(f"a plugin's sinemod_migrate gave a wrong answer: {error}") from None
    return replacements


def _is_outdated(step: Table, registry: Registry) -> bool:
    if "stage" not in step:
        return False
    stage = registry.stages.get(str(step["stage"]))
    return stage is None or not step.keys() <= {*STEP_KEYS, *stage.ports, *stage.options}

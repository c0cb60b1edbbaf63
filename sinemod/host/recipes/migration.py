"""Brings a stored recipe's steps up to date, with the help of the plugins whose stages changed."""

from dataclasses import replace

from sinemod.host.plugins.registry import Registry
from sinemod.host.recipes.document import Table
from sinemod.host.recipes.recipe import Recipe

STEP_KEYS = ("stage", "repeat", "when")
"""What a stage's step may have besides the stage's ports and options."""


def migrated(recipe: Recipe, registry: Registry) -> Recipe:
    """Replace the steps that name a stage, port or option that a plugin has since removed.

    A step that no plugin recognises stays, and the checker then says what is wrong with it.
    """
    outdated = [name for name, step in recipe.steps.items() if _is_outdated(step, registry)]
    steps = recipe.steps.copy()
    for name in outdated:
        written = {key: dict(step) for key, step in recipe.steps.items()}
        place = recipe.steps.place(name)
        for new_name, new_step in registry.migration(name, written).items():
            table = Table(place)
            table.update(new_step)
            steps.put(new_name, table, place)
    return replace(recipe, steps=steps)


def _is_outdated(step: Table, registry: Registry) -> bool:
    if "stage" not in step:
        return False
    stage = registry.stages.get(str(step["stage"]))
    return stage is None or not step.keys() <= {*STEP_KEYS, *stage.ports, *stage.options}

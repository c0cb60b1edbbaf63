"""Protection warns of what it cannot hold off, by one rule for built-in stages and all others."""

import pytest

from sinemod.host.plugins.registry import Registry
from sinemod.jobs.setup import Setup
from sinemod.repairs.declaring import is_mender
from sinemod.repairs.protection import unprotected_warnings


def test_no_built_in_recipe_with_repairs_has_such_a_step():
    registry = Registry(warn=pytest.fail)
    graphs = [Setup.of(name, {}, registry).graph for name in registry.recipes]
    repairing = [g for g in graphs if any(is_mender(step.stage) for step in g.steps.values())]
    assert len(repairing) > 10
    assert [warning for graph in repairing for warning in unprotected_warnings(graph)] == []


@pytest.mark.parametrize("step", ["stage: foreground, audio: a", "stage: mix, first: a, second: a"])
def test_a_built_in_stage_that_changes_the_repaired_sound_is_warned_of(recipe, step):
    path = recipe(a="recipe: dehum, audio: input", changed=step)
    (warning,) = unprotected_warnings(Setup.of(path, {}, Registry(warn=pytest.fail)).graph)
    assert "does not hold off step 'changed'" in warning

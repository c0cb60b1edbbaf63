"""The recipes of a release still check, and each of their `step.option` paths still reaches an option."""

from pathlib import Path

import pytest

import sinemod
from signals import RATE, chords, snr_db, sung
from sinemod.host.checker import build_graph
from sinemod.host.recipe import load_recipe
from sinemod.host.registry import Registry

RELEASED = Path(__file__).with_name("stored") / "recipes-89fb55c"


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*.yaml")), ids=lambda path: path.stem)
def test_every_released_path_can_be_set(path):
    today, then = Registry(warn=pytest.fail), Registry(warn=pytest.fail)
    then.recipes = {other.stem: other for other in RELEASED.glob("*.yaml")}
    released = build_graph(path, {}, then)
    settings = {name: param["default"] for name, param in load_recipe(path).params.items()}
    for step in released.steps.values():
        given = {name: step.given.get(name, value) for name, value in step.options.items()}
        name = step.name.rstrip("0123456789").rstrip(".")  # the copies of a step are set together
        settings |= {f"{name}.{option}": value for option, value in given.items()}
    assert list(build_graph(path.stem, settings, today).outputs) == list(released.outputs)


@pytest.mark.parametrize(("name", "params"), [("vocal-split", {}), ("separate", {"sources": 1})])
def test_grouping_without_partials_still_finds_the_source(name, params):
    song = sung(4) + chords(4) * (name == "vocal-split")
    found, _ = sinemod.run(RELEASED / f"{name}.yaml", song, sample_rate=RATE, params=params).values()
    assert snr_db(sung(4), found) > 12

"""What a release offered is still there: its names, signatures, flags, stages, options, steps and recipes."""

import json
from pathlib import Path

import numpy as np
import pytest
import soundfile

import released
import sinemod
from signals import RATE, chords, noise, snr_db, sung, tune
from sinemod.host.plugins.registry import Registry
from sinemod.host.recipes.checker import build_graph
from sinemod.host.recipes.recipe import load_recipe

RELEASED = Path(__file__).with_name("stored") / "recipes-89fb55c"
every_released_recipe = pytest.mark.parametrize(
    "path",
    sorted(RELEASED.parent.glob("recipes-*/*.yaml")),
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)


@every_released_recipe
def test_every_released_path_can_be_set(path):
    today = Registry(warn=pytest.fail)
    then = Registry(warn=pytest.fail)
    then.recipes = {other.stem: other for other in path.parent.glob("*.yaml")}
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
    found, _ = sinemod.run(
        RELEASED / f"{name}.yaml", song, sample_rate=RATE, params=params
    ).values()
    assert snr_db(sung(4), found) > 12


@pytest.mark.parametrize(
    "path", sorted(RELEASED.parent.glob("api-*.json")), ids=lambda path: path.stem
)
def test_nothing_public_has_gone_or_changed_and_nothing_new_is_required(path):
    then = json.loads(path.read_text())
    today = released.surface()
    then.pop("sinemod.read_text: any_code_page", None)  # every code page is read now
    changed = {
        name: (text, today.get(name)) for name, text in then.items() if today.get(name) != text
    }
    assert {
        name: texts for name, texts in changed.items() if texts != ("required", "optional")
    } == {}
    added = [name for name in today if name not in then and name.partition(": ")[0] in then]
    assert [name for name in added if "required" in today[name]] == []


@every_released_recipe
def test_a_released_recipe_gives_what_its_successor_gives(path, tmp_path):
    """The methods have changed since, so the results are alike and not equal."""
    song = sung(3) + chords(3)
    is_song = path.stem in ("vocal-boost", "vocal-split", "melody")
    soundfile.write(
        source := tmp_path / "song.wav", song if is_song else sung(3) + noise(3 * RATE, 0.003), RATE
    )
    source = (
        RELEASED.parent / "partials.sdif" if load_recipe(path).input is sinemod.Partials else source
    )
    params = {"sources": 1} if "sources" in load_recipe(path).params else {}
    then, today = (sinemod.run(recipe, source, params=params) for recipe in (path, path.stem))
    assert list(then) == list(today)
    old, new = (
        getattr(value, "partials", value)
        for value in (next(iter(then.values())), next(iter(today.values())))
    )
    if isinstance(new, sinemod.Notes):
        assert set(old.midi_pitch) == set(new.midi_pitch) == {60}
    elif isinstance(new, sinemod.Pitch):
        assert old.at(np.array([1.5])).frequency_hz == pytest.approx(
            new.at(np.array([1.5])).frequency_hz, rel=0.01
        )
    elif isinstance(new, sinemod.NoiseProfile):
        assert old.density.sum() == pytest.approx(new.density.sum(), rel=0.1)
    else:
        assert (
            snr_db(
                *(
                    own if isinstance(own, np.ndarray) else own.to_audio().samples
                    for own in (new, old)
                )
            )
            > 12
        )


def test_grouping_without_partials_leaves_no_seams():
    song = sung(14) + chords(14) + tune(14) / 3 + noise(14 * RATE)
    whole, cut = (
        sinemod.run(RELEASED / "vocal-split.yaml", song, sample_rate=RATE, segment_s=s)
        for s in (60, 2.9)
    )
    assert snr_db(whole["vocals"], cut["vocals"]) > 60

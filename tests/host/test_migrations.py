"""Stored recipes and records that name a stage or a port which is gone."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import sinemod
from signals import RATE, chords, noise, snr_db, sung, tune
from sinemod.host.plugins.registry import Registry
from sinemod.jobs.setup import Setup
from worn import worn

STORED = Path(__file__).parents[1] / "stored"
SONG = sung(4) + chords(4)


def first_output(recipe, samples, **params):
    return next(iter(sinemod.run(recipe, samples, sample_rate=RATE, params=params).values()))


@pytest.mark.parametrize(
    ("name", "samples", "params"),
    [
        ("denoise", tune(4) + noise(4 * RATE), {}),
        ("vocal-boost", SONG, {}),
        ("separate", sung(4), {"sources": 1}),
        ("dropouts", worn("dropout")[2], {}),
    ],
    ids=["dehiss", "aliases", "separate(audio=)", "find_lifts"],
)
def test_a_stored_copy_of_a_recipe_gives_what_its_successor_gives(name, samples, params):
    stored = first_output(STORED / f"recipe-1-{name}.yaml", samples, **params)
    assert not np.array_equal(stored, samples)
    np.testing.assert_array_equal(stored, first_output(name, samples, **params))


def test_grouping_audio_becomes_grouping_its_partials():
    assert snr_db(sung(4), first_output(STORED / "recipe-1-vocal-split.yaml", SONG)) > 12


def test_a_melody_from_peaks_becomes_one_from_their_tracks():
    stored = first_output(STORED / "recipe-1-melody.yaml", SONG)
    np.testing.assert_array_equal(stored.frequency_hz, first_output("melody", SONG).frequency_hz)


def test_lifts_that_were_sought_alone_are_still_sought_alone():
    steps = {
        "a--lifts": {"stage": "find_lifts", "audio": "input", "depth_db": 6},
        "a--mended": {"stage": "mend_lifts", "audio": "input", "lifts": "a--lifts"},
    }
    recipe = {"version": 1, "steps": steps, "outputs": {"out": "a--mended"}}
    graph = Setup.of_resolved(recipe, "record", Registry(warn=pytest.fail)).graph
    options = graph.steps["a.lifts"].options
    assert (options["mode"], options["lifts"], options["lift_depth_db"]) == ("off", "auto", 6)
    assert graph.steps["a.mended"].inputs == {"audio": "input", "dropouts": "a.lifts"}


def test_a_plugins_stage_that_has_a_removed_name_is_not_migrated():
    @sinemod.stage
    def dehiss(audio: sinemod.Audio) -> sinemod.Audio:
        return audio.with_samples(audio.samples / 2)

    steps = {"half": {"stage": "dehiss", "audio": "input"}}
    recipe = {"version": 1, "steps": steps, "outputs": {"out": "half"}}
    result = sinemod.run(recipe, np.ones(100), sample_rate=RATE, plugins=[dehiss])
    assert set(result["out"]) == {0.5}


def migrating(migrate):
    plugin = SimpleNamespace(sinemod_migrate=sinemod.hookimpl(migrate))
    steps = {"a": {"stage": "oldest", "audio": "input"}}
    recipe = {"version": 1, "steps": steps, "outputs": {"out": "a"}}
    return Setup.of(recipe, {}, Registry([plugin], warn=pytest.fail)).graph


def test_migrations_follow_each_other():
    successors = {"oldest": "old", "old": "shelves"}

    def migrate(name, steps):
        return {name: steps[name] | {"stage": successors[steps[name]["stage"]]}}

    assert migrating(migrate).steps["a"].stage.name == "shelves"


@pytest.mark.parametrize("answer", [["a"], {"a": None}, {"a": {"audio": "input"}}, {"stage": "x"}])
def test_a_wrong_migration_is_blamed(answer):
    with pytest.raises(sinemod.PluginError, match="sinemod_migrate gave a wrong answer"):
        migrating(lambda name: answer)

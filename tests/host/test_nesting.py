"""Nested recipes: short paths, inherited parameters, and outputs for other recipes."""

import pytest

import sinemod
from signals import RATE, sung
from sinemod import RecipeError
from sinemod.host.plugins.registry import Registry
from sinemod.host.recipes.paths import full_path
from sinemod.jobs.setup import Setup

PATHS = ["a.peaks", "a.b.peaks", "a.b.pitch", "c.d.pitch", "top", "a.top"]


def graph_of(recipe, **settings):
    return Setup.of(recipe, settings, Registry(warn=pytest.fail)).graph


def nesting(step, params=None, output="inner"):
    steps = {"inner": {"audio": "input"} | step}
    return {"version": 1, "params": params or {}, "steps": steps, "outputs": {"out": output}}


@pytest.mark.parametrize(
    ("name", "path"),
    [
        ("top", "top"),
        ("peaks", "a.peaks"),
        ("b.peaks", "a.b.peaks"),
        ("a.pitch", "a.b.pitch"),
        ("d.pitch", "c.d.pitch"),
    ],
)
def test_a_path_may_leave_out_nested_recipes(name, path):
    assert full_path(name, PATHS) == path


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("pitch", "any of the steps a.b.pitch, c.d.pitch"),
        ("b.a.peaks", "unknown step"),
        ("peeks", "did you mean 'peaks'"),
    ],
)
def test_a_path_that_means_several_steps_or_none_is_refused(name, message):
    with pytest.raises(LookupError, match=message):
        full_path(name, PATHS)


def test_a_setting_that_could_mean_several_steps_names_them():
    with pytest.raises(RecipeError, match=r"dehum\.restored, fill\.restored") as caught:
        graph_of("restore", **{"restored.reduction_db": 3})
    assert caught.value.setting == "restored.reduction_db"


def test_an_error_carries_the_parameter_that_fed_the_wrong_option():
    with pytest.raises(RecipeError, match=r"^--set hum: unknown value 'of'") as caught:
        graph_of("finish", hum="of")
    assert caught.value.setting == "hum"


def test_the_users_setting_wins_over_that_of_a_nesting_step():
    recipe = nesting({"recipe": "denoise", "restored.reduction_db": 6})
    assert graph_of(recipe).steps["inner.restored"].options["reduction_db"] == 6
    graph = graph_of(recipe, **{"restored.reduction_db": 9})
    assert graph.steps["inner.restored"].options["reduction_db"] == 9


def test_parameters_are_inherited_except_those_that_the_step_sets():
    step = {"recipe": "denoise", "inherit": True, "strength": 2}
    graph = graph_of(nesting(step, {"reduction_db": {"default": 7}}), channels="linked")
    assert list(graph.params) == ["reduction_db", "noise", "channels"]
    assert graph.params["reduction_db"].fields["label"] == "Noise reduction (dB)"
    assert graph.steps["inner.restored"].options["reduction_db"] == 7
    assert graph.steps["inner.protected"].options["strength"] == 2
    assert graph.steps["inner.programmes"].options["channels"] == "linked"


def test_nothing_is_inherited_unless_the_step_says_so():
    assert not graph_of(nesting({"recipe": "denoise", "inherit": False})).params
    with pytest.raises(RecipeError, match="'inherit' is true or false"):
        graph_of(nesting({"recipe": "denoise", "inherit": "all"}))


def test_finish_has_every_parameter_of_restore_with_its_default():
    restore = graph_of("restore").settings
    assert restore.items() <= graph_of("finish").settings.items()


def test_an_output_for_nesting_recipes_is_not_among_a_runs_own():
    assert list(graph_of("lead").outputs) == ["pitch"]
    recipe = nesting({"recipe": "separate", "sources": 1}, output="first")
    recipe["steps"]["first"] = {"stage": "extract", "groups": "inner.claimed", "select": 1}
    nested = sinemod.run(recipe, sung(2), sample_rate=RATE)
    direct = sinemod.run("separate", sung(2), sample_rate=RATE, params={"sources": 1})
    assert list(direct) == ["source1", "rest"]
    assert (nested["out"] == direct["source1"]).all()


def test_steps_that_stand_in_for_each_other_are_a_cycle():
    recipe = nesting({"recipe": "denoise", "shared": {"profile": "inner.profile"}})
    with pytest.raises(RecipeError, match="cycle"):
        graph_of(recipe, **{"profile.noise": "0:1"})


def test_of_two_names_for_one_option_the_last_counts():
    graph = graph_of("vocal-boost", **{"peaks.range_db": 30, "lead.peaks.range_db": 40})
    assert graph.steps["lead.peaks"].options["range_db"] == 40


def test_a_setting_inside_a_replaced_recipe_is_refused():
    with pytest.raises(RecipeError, match=r"no step 'lead\.melody\.pitch', since --set melody"):
        graph_of("vocal-boost", **{"melody.stage": "pyin", "pitch.voicing": 2})


def test_a_replaced_recipe_has_no_say_in_the_run():
    recipe = nesting({"recipe": "restore", "reverse": True, "protect": "1-2"})
    setup = Setup.of(recipe, {"inner.stage": "shelves"}, Registry(warn=pytest.fail))
    assert not setup.reverse
    assert not setup.edits.edits


def test_a_setting_inside_a_shared_recipe_reaches_its_stand_in(tmp_path):
    inner = tmp_path / "inner.yaml"
    inner.write_text("version: 1\nsteps: {hum: {recipe: dehum, audio: input}}\noutputs: {out: hum}")
    recipe = nesting({"recipe": str(inner), "shared": {"hum": "mine"}})
    recipe["steps"]["mine"] = {"recipe": "dehum", "audio": "input"}
    graph = graph_of(recipe, **{"inner.hum.mains.mode": "off"})
    assert graph.steps["mine.mains"].options["mode"] == "off"
    recipe["steps"]["inner"]["hum.mode"] = "off"
    with pytest.raises(RecipeError, match="step 'hum' is shared; set 'mine'"):
        graph_of(recipe)


def test_only_a_setting_may_wire_a_port_to_an_inner_step_by_its_bare_name():
    graph = graph_of("transcribe", **{"found.peaks": "peaks"})
    assert graph.steps["found"].inputs == {"peaks": "analysis.peaks"}
    with pytest.raises(RecipeError, match="unknown step 'removed'"):
        graph_of(nesting({"recipe": "dehum"}, output="removed"))


def test_the_longest_chain_may_be_written_backwards():
    steps = {f"s{n}": {"stage": "shelves", "audio": f"s{n + 1}"} for n in range(199)}
    steps["s199"] = {"stage": "shelves", "audio": "input"}
    assert len(graph_of({"version": 1, "steps": steps, "outputs": {"out": "s0"}}).steps) == 200

import re

import pytest

from sinemod import RecipeError
from sinemod.host.plugins.registry import Registry
from sinemod.host.recipes import document
from sinemod.jobs.setup import Setup

GOOD = """\
version: 1
params:
  hz: {default: 50}
steps:
  spectrum: {stage: stft, audio: input, resolution_hz: $hz}
  peaks: {stage: peaks, spectrum: spectrum}
  partials: {stage: track, peaks: peaks}
  sines: {stage: synthesize, partials: partials}
outputs:
  sines: sines
"""


@pytest.fixture
def check(tmp_path):
    def build(text, **settings):
        (tmp_path / "r.yaml").write_text(text)
        return Setup.of(tmp_path / "r.yaml", settings, Registry(warn=pytest.fail)).graph

    return build


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("stage: track", "stage: trak", "7: unknown stage 'trak'; did you mean 'track'?"),
        (
            "resolution_hz",
            "resolution",
            "5: unknown option of stft 'resolution'; did you mean 'resolution_hz'?",
        ),
        ("peaks: peaks}", "peaks: peeks}", "7: unknown step 'peeks'; did you mean 'peaks'?"),
        (
            "peaks: peaks}",
            "peaks: spectrum}",
            "7: 'peaks' takes Peaks, but 'spectrum' gives Spectrogram; did you",
        ),
        (
            "default: 50",
            "default: -5",
            "3: resolution_hz: expected number >= 1.5 and <= 1000, not -5",
        ),
        ("default: 50", "default: true", "3: resolution_hz: expected number"),
        ("$hz", "$hertz", "5: unknown parameter 'hertz'"),
        ("$hz", "50, window: han", "5: window: unknown value 'han'; did you mean 'hann'?"),
        (
            "audio: input",
            "audio: sines",
            "5: steps form a cycle: spectrum -> sines -> partials -> peaks -> spectrum",
        ),
        ("  sines: {", "  peaks: {", "8: duplicate key 'peaks', first given on line 6"),
        (", peaks: peaks", "", "7: step 'partials' needs 'peaks'"),
        ("version: 1", "version: 2", "1: this sinemod reads recipes of version 1, not 2"),
        ("version: 1\n", "", "1: a recipe needs the line 'version: 1'"),
        ("outputs", "output", "9: unknown key 'output'; did you mean 'outputs'?"),
        ("sines: sines", "../sines: sines", "10: '../sines' is no name"),
        ("sines: sines", "sines: spectrum", "10: Spectrogram cannot be an output"),
        (
            "sines: sines",
            "sines: {from: sines, format: wave}",
            "10: unknown format 'wave'; did you mean 'wav'?",
        ),
        ("default: 50", "default: !!python/name:os.system x", "3: tags such as"),
        ("  peaks: {", "\tpeaks: {", "6: not valid YAML"),
        (
            "stage: synthesize, partials: partials",
            "recipe: r.yaml, audio: input",
            "8: recipe 'r.yaml' includes itself",
        ),
    ],
)
def test_a_mistake_is_named_with_its_file_and_line(check, old, new, message):
    with pytest.raises(RecipeError, match=re.escape(f"r.yaml:{message}")):
        check(GOOD.replace(old, new, 1))


def test_settings_reach_parameters_and_options(check):
    graph = check(GOOD, hz=20, **{"peaks.threshold_db": "9"})
    assert graph.steps["spectrum"].options["resolution_hz"] == 20
    assert graph.steps["peaks"].options["threshold_db"] == 9


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("hs", 1, "unknown parameter"),
        ("peak.range_db", 1, "did you mean 'peaks'"),
        ("hz", float("nan"), "expected"),
    ],
)
def test_a_wrong_setting_is_blamed_and_not_the_file(check, name, value, message):
    with pytest.raises(RecipeError, match=f"^--set {name}: .*{message}"):
        check(GOOD, **{name: value})


def test_steps_may_be_written_in_any_order(check):
    lines = GOOD.splitlines(keepends=True)
    graph = check("".join(lines[:4] + lines[7:3:-1] + lines[8:]))
    assert list(graph.steps) == ["spectrum", "peaks", "partials", "sines"]


def test_a_recipe_is_a_step_with_its_own_outputs_and_settings(check):
    text = (
        "version: 1\nsteps:\n  a: {recipe: denoise, audio: input, reduction_db: 6}\noutputs: {x: "
        "a, y: a.removed}"
    )
    graph = check(text, **{"a.profile.noise": "0:1"})
    assert [output.step for output in graph.outputs.values()] == ["a.restored", "a.removed"]
    assert graph.steps["a.restored"].options["reduction_db"] == 6
    assert graph.steps["a.profile"].options["noise"].stop_s == 1


def test_every_built_in_recipe_is_valid():
    registry = Registry(warn=pytest.fail)
    assert all(Setup.of(name, {}, registry).graph.outputs for name in registry.recipes)


def test_scalars_follow_yaml_1_2():
    assert document.parse("[1e-3, 1:30, no, off, 010, '5', true, ~]", "") == [
        1e-3,
        "1:30",
        "no",
        "off",
        10,
        "5",
        True,
        None,
    ]


@pytest.mark.parametrize(
    "text",
    [
        "a: &a [*a]",
        "[" * 5000,
        "a0: &a0 [1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(12)),
    ],
    ids=["recursive", "deep", "aliases"],
)
def test_documents_that_would_explode_are_refused(text):
    with pytest.raises(RecipeError, match="more than"):
        document.parse(text, "r.yaml")

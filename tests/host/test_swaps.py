"""`--set STEP.stage=NAME`, rewiring, and steps that a nested recipe shares with its caller."""

from pathlib import Path

import pytest

from sinemod import Audio, Partials, Peaks, RecipeError, Spectrogram, stage
from sinemod.host.plugins.registry import Registry
from sinemod.jobs.setup import Setup


@stage
def picker(spectra: Spectrogram, *, range_db: float = 1.0, count: int = 5) -> Peaks: ...


@stage
def informed(peaks: Peaks, spectrum: Spectrogram, audio: Audio) -> Partials: ...


@stage
def needy(peaks: Peaks, other: Spectrogram) -> Partials: ...


def steps(recipe, settings):
    """Those that run, by the names that they have in `lead`."""
    graph = Setup.of(recipe, settings, Registry([picker, informed, needy], warn=pytest.fail)).graph
    return {
        name.removeprefix("lead."): step
        for name, step in graph.steps.items()
        if name in graph.needed
    }


@pytest.mark.parametrize("prefix", ["", "melody."])
def test_a_swap_keeps_the_options_that_both_stages_have(prefix):
    step = steps("vocal-boost", {f"{prefix}peaks.stage": "picker", f"{prefix}peaks.count": 9})[
        f"{prefix}peaks"
    ]
    assert (step.stage.name, step.inputs) == ("picker", {"spectra": f"lead.{prefix}spectrum"})
    assert step.options == {"range_db": 50, "count": 9}


def test_further_ports_get_the_step_of_their_name_or_the_input():
    step = steps("restore", {"dewow.partials.stage": "informed"})["dewow.partials"]
    assert step.inputs == {"peaks": "dewow.peaks", "spectrum": "dewow.spectrum", "audio": "rewire"}


def test_a_port_is_wired_or_cut_by_a_setting():
    assert steps("resynth", {"partials.stage": "needy", "partials.other": "spectrum"})[
        "partials"
    ].inputs == {
        "peaks": "peaks",
        "other": "spectrum",
    }
    assert "mix" not in steps("melody", {"pitch.mix": None})["pitch"].inputs


def test_a_stage_takes_the_place_of_a_nested_recipe():
    found = steps("vocal-boost", {"melody.stage": "pyin", "min_hz": 90})
    assert (found["melody"].inputs, found["melody"].options["min_hz"]) == ({"audio": "input"}, 90)
    assert "melody.pitch" not in found


def test_a_shared_step_is_run_once_and_is_set_under_either_name():
    found = steps("vocal-boost", {"mix_peaks.threshold_db": 7, "mix_spectrum.overlap": 5})
    assert found["melody.pitch"].inputs["mix"] == "lead.peaks"
    assert found["peaks"].options["threshold_db"] == 7
    assert found["spectrum"].options["overlap"] == 5
    assert "melody.mix_peaks" not in found


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"peaks.stage": "piker"},
            "--set peaks.stage: unknown stage 'piker'; did you mean 'picker'",
        ),
        (
            {"peaks.stage": "picker", "peaks.max_hz": 9},
            "--set peaks.max_hz: unknown option of picker",
        ),
        ({"partials.stage": "needy"}, "needs 'other'.*--set lead.partials.other=STEP"),
        (
            {"partials.stage": "foreground"},
            "--set partials.stage: in step 'groups', 'partials' takes Partials",
        ),
        ({"peaks.spectrum": "input"}, "--set peaks.spectrum: 'spectrum' takes Spectrogram"),
        ({"min_hz": 900, "max_hz": 200}, r"--set min_hz, --set max_hz: max_hz \(200\) must be"),
        (
            {
                "spectrum.window_ms": None,
                "spectrum.resolution_hz": 1.5,
                "spectrum.window": "blackman",
            },
            "over 2 s",
        ),
        ({"melody.recipe": "voices"}, "unknown parameter 'recipe'"),
        ({"remix.repeat": 2}, "unknown option of remix 'repeat'"),
        ({"sines.partials": "partials"}, "synthesize needs either"),
    ],
)
def test_a_wrong_setting_is_refused_before_any_audio_is_read(settings, message):
    with pytest.raises(RecipeError, match=message):
        steps("vocal-boost", settings)


@pytest.mark.parametrize(
    ("shared", "message"),
    [
        ("{peeks: a}", "did you mean 'peaks'"),
        ("{peaks: a}", "takes Peaks"),
        ("a", "write it as shared"),
    ],
)
def test_wrong_sharing_is_explained(recipe, shared, message):
    with pytest.raises(RecipeError, match=message):
        steps(
            recipe(
                a="stage: stft, audio: input",
                b=f"recipe: transcribe, audio: input, shared: {shared}",
            ),
            {},
        )


@pytest.mark.parametrize(
    ("settings", "runs"),
    [([], False), (["--set=stem=a.wav"], True), (["--set=stem_file.file=a.wav"], True)],
    ids=["absent", "parameter", "short path"],
)
def test_the_steps_for_a_stem_run_only_if_there_is_one(cli, settings, runs):
    Path("a.wav").touch()
    graph = cli("graph", "vocal-boost", *settings).stdout
    assert [f": {stage}" in graph for stage in ("claim", "match_stem", "follow_stem")] == [
        True,
        runs,
        runs,
    ]

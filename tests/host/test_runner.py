from dataclasses import dataclass

import numpy as np
import pytest

import sinemod
from signals import RATE, harmonics, level_db, noise, tune, vibrato
from sinemod import Audio, Span, hookimpl, stage, survey


@dataclass
class Mean:
    value: float

    def describe(self):
        return f"mean {self.value:.2f}"


def _pool(evidence, span: Span) -> Mean:
    return Mean(sum(evidence) / span.length)


@survey(_pool)
def mean(audio: Audio) -> float:
    return float(audio.samples.sum())


@stage
def centre(audio: Audio, mean: Mean) -> Audio:
    return audio.with_samples(audio.samples - mean.value)


@stage(context_s=lambda delay_s: delay_s)
def delay(audio: Audio, span: Span, *, delay_s: float = 0.25) -> Audio:
    Tools.delayed.append(span.stop - span.start)
    padded = np.pad(audio.samples, ((round(delay_s * audio.rate), 0), (0, 0)))
    return audio.with_samples(padded[: len(audio.samples)])


@stage(retimes=lambda time_s: 2 * time_s)
def twice(audio: Audio, span: Span) -> Audio:
    return Audio(
        np.repeat(audio.crop(span.start, span.stop).samples, 2, axis=0), audio.rate, 2 * span.start
    )


@stage
def misplace(audio: Audio) -> Audio:
    return audio.with_samples(audio.samples[1:])


@stage
def crash(audio: Audio) -> Audio:
    raise ZeroDivisionError("oops")


class Tools:
    delayed = []  # noqa: RUF012

    @hookimpl
    def sinemod_stages(self):
        return [mean, centre, delay, twice, misplace, crash]


def run(path, samples, **options):
    Tools.delayed.clear()
    return sinemod.run(path, samples, sample_rate=1000, plugins=[Tools()], **options)


@pytest.mark.parametrize("segment_s", [0.1, 1.234, 100])
def test_context_adds_up_along_a_chain(recipe, segment_s):
    samples = noise(5000)
    path = recipe(a="stage: delay, audio: input", b="stage: delay, audio: a, delay_s: 0.5")
    np.testing.assert_array_equal(
        run(path, samples, segment_s=segment_s)["out"], np.r_[np.zeros(750), samples[:-750]]
    )


def test_a_survey_sees_each_sample_once_and_stored_audio_is_not_computed_again(recipe):
    samples = np.linspace(0, 1, 47_000)
    path = recipe(
        a="stage: delay, audio: input",
        m="stage: mean, audio: a",
        b="stage: centre, audio: a, mean: m",
    )
    result = run(path, samples, segment_s=3)
    delayed = np.r_[np.zeros(250), samples[:-250]]
    np.testing.assert_allclose(result["out"], delayed - delayed.mean(), atol=1e-12)
    assert result.findings == {"m": "mean 0.49"}
    assert sum(Tools.delayed) == len(samples)


def test_steps_after_a_change_of_length_run_on_the_new_timeline(recipe):
    samples = noise(3300)
    result = run(
        recipe(a="stage: twice, audio: input", b="stage: delay, audio: a"), samples, segment_s=1
    )
    np.testing.assert_array_equal(result["out"], np.r_[np.zeros(250), np.repeat(samples, 2)[:-250]])


def test_timelines_cannot_be_mixed(recipe):
    with pytest.raises(sinemod.RecipeError, match="mixes sound from before and after"):
        run(
            recipe(a="stage: twice, audio: input", b="stage: mix, first: a, second: input"),
            noise(10),
        )


@pytest.mark.parametrize(
    ("name", "message"),
    [("crash", "ZeroDivisionError: oops"), ("misplace", "length or rate has changed")],
)
def test_a_faulty_stage_is_named(recipe, name, message):
    with pytest.raises(
        sinemod.PluginError, match=f"step 'a' .stage '{name}' of plugin 'Tools'.*{message}"
    ):
        run(recipe(a=f"stage: {name}, audio: input"), noise(100))


@pytest.mark.parametrize("name", ["denoise", "resynth"])
def test_jobs_change_nothing_and_segments_leave_no_seams(name):
    samples = np.c_[tune(7), harmonics(vibrato(300), 7)] + noise((7 * RATE, 2))
    whole, alone, cut = (
        next(
            iter(
                sinemod.run(
                    name, samples, sample_rate=RATE, jobs=jobs, segment_s=segment_s
                ).values()
            )
        )
        for jobs, segment_s in [(2, 60), (1, 1.37), (2, 1.37)]
    )
    np.testing.assert_array_equal(alone, cut)
    assert level_db(whole - cut) < level_db(whole) - 80


def test_tracks_keep_their_ids_across_segments(recipe):
    path = recipe(
        s="stage: stft, audio: input", p="stage: peaks, spectrum: s", t="stage: track, peaks: p"
    )
    samples = tune(6) + harmonics(vibrato(1100), 6, numbers=[1, 2]) + noise(6 * RATE)
    whole, cut = (
        sinemod.run(path, samples, sample_rate=RATE, segment_s=length)["out"]
        for length in (60, 0.7)
    )
    np.testing.assert_array_equal(whole.frame, cut.frame)
    np.testing.assert_array_equal(whole.track, cut.track)
    assert np.unique(cut.track, return_counts=True)[1].max() * cut.grid.hop_s > 2


def test_the_input_can_be_an_output(tmp_path):
    (tmp_path / "r.yaml").write_text(
        "version: 1\nsteps: {a: {stage: delay, audio: input}}\noutputs: {same: input}"
    )
    np.testing.assert_array_equal(
        run(tmp_path / "r.yaml", noise(5000), segment_s=1)["same"], noise(5000)
    )


def test_steps_that_move_sound_alike_share_a_timeline(recipe):
    samples = noise(3300)
    steps = {
        "a": "stage: twice, audio: input",
        "b": "stage: delay, audio: input",
        "c": "stage: twice, audio: b",
    }
    result = run(recipe(**steps, d="stage: residual, audio: a, model: c"), samples, segment_s=1)
    np.testing.assert_array_equal(
        result["out"], np.repeat(samples - np.r_[np.zeros(250), samples[:-250]], 2)
    )

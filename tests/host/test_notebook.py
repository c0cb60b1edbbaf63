"""Recipes as dicts, stages as plugins, kept steps, and how values show themselves."""

from dataclasses import dataclass

import numpy as np
import pytest
import soundfile
from matplotlib.figure import Figure

import sinemod
from signals import RATE, chords, noise, snr_db, sung
from sinemod import Audio, Frames, stage

SONG = sung(5) + chords(5) + noise(5 * RATE, 0.001)
KEPT = ["spectrum", "peaks", "partials", "melody", "melody.foreground", "claimed"]


def scaler(factor):
    @stage
    def scale(audio: Audio) -> Audio:
        return audio.with_samples(audio.samples * factor)

    return scale


def one_step(name):
    return {
        "version": 1,
        "steps": {"a": {"stage": name, "audio": "input"}},
        "outputs": {"out": "a"},
    }


@pytest.fixture(scope="module")
def kept():
    return sinemod.run("vocal-split", SONG, sample_rate=RATE, keep=KEPT, segment_s=1.3)


def test_a_dict_and_a_stage_need_no_files():
    assert (
        sinemod.run(one_step("scale"), np.ones(3), sample_rate=RATE, plugins=[scaler(3)])[
            "out"
        ].tolist()
        == [3] * 3
    )


def test_a_mistake_in_a_dict_has_its_path():
    with pytest.raises(
        sinemod.RecipeError, match=r"^recipe\.steps\.a\.stage: unknown stage 'sftf'"
    ):
        sinemod.run(one_step("sftf"), np.ones(3), sample_rate=RATE)


def test_a_stage_that_was_edited_is_not_taken_for_done(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.full(9, 0.25), RATE)
    sinemod.run(one_step("scale"), tmp_path / "a.wav", plugins=[scaler(1)], out=tmp_path)
    with pytest.raises(sinemod.OutputError, match="exists"):
        sinemod.run(one_step("scale"), tmp_path / "a.wav", plugins=[scaler(2)], out=tmp_path)


def test_kept_values_are_those_of_the_whole_recording(kept):
    whole = sinemod.run("vocal-split", SONG, sample_rate=RATE, keep=KEPT)
    assert list(kept) == ["vocals", "accompaniment", *KEPT]
    np.testing.assert_array_equal(kept["spectrum"].values, whole["spectrum"].values)
    assert kept["melody.foreground"].shape == SONG.shape
    lead, lead_of_whole = (result["claimed"].members[1] for result in (kept, whole))
    np.testing.assert_array_equal(lead.audio.samples[:, 0], kept["vocals"])
    np.testing.assert_array_equal(lead.partials.track, lead_of_whole.partials.track)
    assert lead.coverage.shape == SONG.shape
    assert snr_db(sung(5), lead.partials.to_audio().samples[:, 0]) > 8


def test_keeping_works_beside_files_and_when_they_are_done(tmp_path):
    soundfile.write(tmp_path / "a.wav", SONG, RATE)
    for files in (2, 0):
        result = sinemod.run("resynth", tmp_path / "a.wav", out=tmp_path / "out", keep=["steady"])
        assert len(result.files) == files
        assert result["sines"].is_file()
        assert result["steady"].shape == SONG.shape


def test_a_type_that_cannot_be_joined_comes_by_segment():
    @dataclass
    class Start:
        sample: int

    @stage
    def start(audio: Audio) -> Start:
        return Start(audio.start)

    recipe = one_step("start") | {"outputs": {"same": "input"}}
    result = sinemod.run(
        recipe, np.zeros(2 * RATE), sample_rate=RATE, plugins=[start], keep=["a"], segment_s=1
    )
    assert result["a"] == [Start(0), Start(RATE)]


def test_an_unknown_step_cannot_be_kept():
    with pytest.raises(
        sinemod.RecipeError, match="keep: unknown step 'peeks'; did you mean 'peaks'"
    ):
        sinemod.run("resynth", SONG, sample_rate=RATE, keep=["peeks"])


@pytest.mark.parametrize("samples", [SONG, SONG[:0]], ids=["song", "empty"])
def test_values_have_short_reprs_and_pictures(samples):
    result = sinemod.run("vocal-split", samples, sample_rate=RATE, keep=KEPT)
    audio = result["spectrum"].audio
    values = [value for value in result.values() if not isinstance(value, np.ndarray)]
    values += [audio, Frames.of(audio, window_s=0.05)]
    values += [
        next(iter(sinemod.run(n, samples, sample_rate=RATE).values()))
        for n in ("transcribe", "noise-profile")
    ]
    for value in values:
        assert repr(value).startswith(tuple(f"<{kind.__name__}" for kind in type(value).__mro__))
        assert len(repr(value)) < 160
        assert value._repr_png_().startswith(b"\x89PNG")


def test_a_pitch_is_drawn_where_it_is(kept):
    (line,) = kept["melody"].plot(Figure().add_subplot()).lines
    assert np.nanmedian(line.get_ydata()) == pytest.approx(260, abs=3)

"""Partials as things to edit."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import soundfile

import sinemod
from signals import RATE, harmonics, level_db, noise, snr_db, times, tone, vibrato
from sinemod import InputError, Partials, RecipeError, stages
from worn import part

CHAIN = {
    "spectrum": {"stage": "stft", "audio": "input"},
    "peaks": {"stage": "peaks", "spectrum": "spectrum"},
    "partials": {"stage": "track", "peaks": "peaks"},
}
HEADER = "start_s,end_s,low_hz,high_hz,gain_db,semitones,harmonics,spare\n"


def partials_of(samples):
    return stages.track(stages.peaks(stages.stft(samples, sample_rate=RATE)))


@cache
def chord():
    """A long loud tone, a long soft one, and a brief one from 1 to 1.3 s."""
    brief = tone(2500, 3, amplitude=0.1) * np.clip((0.15 - np.abs(times(3) - 1.15)) / 0.02, 0, 1)
    return partials_of(tone(440, 3) + tone(1320, 3, amplitude=0.01) + brief)


def amplitude_at(hz, samples, start_s=0.5, end_s=1.5):
    own = np.ravel(getattr(samples, "samples", samples))[part(start_s, end_s)]
    window = np.hanning(len(own))
    return (
        2 * abs(np.exp(-2j * np.pi * hz * np.arange(len(own)) / RATE) * window @ own) / window.sum()
    )


def edited(samples, step, plugins=(), **options):
    steps = CHAIN | {
        "edited": {"partials": "partials"} | step,
        "sines": {"stage": "synthesize", "partials": "edited"},
    }
    recipe = {"version": 1, "steps": steps, "outputs": {"sines": "sines"}}
    return sinemod.run(recipe, samples, sample_rate=RATE, plugins=plugins, **options)["sines"]


@pytest.mark.parametrize("hz", [442, 466.16, 493.88, 660, 200])
def test_replaced_frequencies_are_played(hz):
    moved = replace(chord(), frequency_hz=chord().frequency_hz * hz / 440)
    assert amplitude_at(hz, moved.to_audio()) == pytest.approx(0.3, rel=0.02)


def test_only_the_changed_track_loses_its_phases():
    hz = chord().frequency_hz
    sound = (
        replace(chord(), frequency_hz=np.where(hz > 1000, 1.1 * hz, hz)).to_audio().samples[:, 0]
    )
    assert snr_db(tone(440, 3)[part(0.2, 0.9)], sound[part(0.2, 0.9)]) > 28
    assert amplitude_at(1452, sound) == pytest.approx(0.01, rel=0.03)


def test_phases_that_were_edited_to_fit_are_kept():
    turned = np.exp(2j * np.pi * (30 * chord().time_s + 0.25))[:, None]
    moved = replace(chord(), frequency_hz=chord().frequency_hz + 30, phasor=chord().phasor * turned)
    wanted = tone(470, 3, phase=np.pi / 2)
    assert snr_db(wanted[part(0.2, 0.9)], moved.to_audio().samples[part(0.2, 0.9), 0]) > 28


def test_a_track_that_was_drawn_by_hand_needs_no_phases():
    frame = np.array(chord().grid.frames)
    drawn = Partials(
        chord().grid,
        frame,
        np.full(len(frame), 523.0),
        None,
        np.full((len(frame), 1), 0.2j),
        0 * frame,
    )
    assert amplitude_at(523, drawn.to_audio()) == pytest.approx(0.2, rel=0.01)


@pytest.mark.parametrize(
    ("conditions", "wanted"),
    [
        ({"frequency_hz": (1000, 2000)}, [1320]),
        ({"length_s": (0.2, 1)}, [2500]),
        ({"level_db": (-45, -35), "length_s": (1, None)}, [1320]),
        ({"harmonic": 3, "pitch": 440}, [1320]),
        ({"time_s": (2, None)}, [440, 1320]),
    ],
)
def test_select_and_delete_part_the_partials(conditions, wanted):
    chosen = chord().select(**conditions)
    rest = chord().delete(**conditions)
    loud = [hz for hz in (440, 1320, 2500) if np.sum(np.abs(chosen.frequency_hz - hz) < 2) > 5]
    assert (loud, len(chosen) + len(rest)) == (wanted, len(chord()))
    assert snr_db(chord().to_audio().samples, chosen.merge(rest).to_audio().samples) > 60


def test_each_edit_does_what_it_says():
    assert amplitude_at(880, chord().transpose(12).to_audio()) == pytest.approx(0.3, rel=0.01)
    assert amplitude_at(1370, chord().shift(frequency_hz=50).to_audio()) == pytest.approx(
        0.01, rel=0.02
    )
    assert amplitude_at(440, chord().scale(-20).to_audio()) == pytest.approx(0.03, rel=0.01)
    later = chord().select(frequency_hz=(0, 500)).shift(time_s=0.5013).to_audio().samples[:, 0]
    assert snr_db(tone(440, 3, phase=-2 * np.pi * 440 * 0.5013)[part(1, 3)], later[part(1, 3)]) > 40
    slow = chord().stretch(1.7).to_audio()
    assert len(slow.samples) == round(1.7 * 3 * RATE)
    assert [amplitude_at(hz, slow, 1.85, 2.05) for hz in (440, 2500)] == pytest.approx(
        [0.3, 0.1], rel=0.03
    )
    assert not len(chord().transpose(48).select(frequency_hz=(RATE / 2, None)))


def test_formants_stay_if_asked():
    numbers = np.arange(1, 30)
    vowel = partials_of(
        sum(tone(150 * k, 1, amplitude=0.1 / (1 + ((150 * k - 1500) / 400) ** 2)) for k in numbers)
    )

    def centroid_hz(own):
        return np.average(own.frequency_hz, weights=own.amplitude**2)

    assert centroid_hz(vowel.transpose(5)) == pytest.approx(2000, rel=0.03)
    assert centroid_hz(vowel.transpose(5, keep_formants=True)) == pytest.approx(1500, rel=0.07)


def test_no_partials_can_be_edited_too():
    none = chord().take(slice(0))
    edits = [
        none.select(length_s=(1, 2), level_db=(0, 1)),
        none.transpose(3, keep_formants=True),
        none.stretch(2),
    ]
    assert [len(own) for own in (*edits, none.shift(time_s=1), none.merge(none))] == [0] * 5


def test_partials_of_another_hop_are_merged():
    other = stages.track(stages.peaks(stages.stft(tone(700, 4), sample_rate=RATE, window_ms=33)))
    sound = chord().merge(other).to_audio()
    assert [amplitude_at(hz, sound) for hz in (440, 700)] == pytest.approx([0.3, 0.3], rel=0.01)
    assert len(sound.samples) == 4 * RATE


@sinemod.stage
def by_hand(partials: Partials) -> Partials:
    return replace(partials, frequency_hz=partials.frequency_hz * 1.06)


@pytest.mark.parametrize(
    ("step", "hz", "seconds"),
    [
        ({"stage": "by_hand"}, 466.4, 6),
        ({"stage": "transpose_partials", "semitones": 1}, 466.164, 6),
        ({"stage": "shift_partials", "frequency_hz": 13.3, "time_s": 0.1}, 453.3, 6),
        ({"stage": "stretch_partials", "factor": 1.37}, 440, 8.22),
        ({"stage": "delete_partials", "frequency_hz": "500-"}, 440, 6),
        ({"stage": "select_partials", "length_s": "2-", "level_db": [-20, 0]}, 440, 6),
    ],
    ids=lambda value: value["stage"] if isinstance(value, dict) else "",
)
def test_an_edited_tone_runs_through_the_joins_of_segments(step, hz, seconds):
    sound = edited(tone(440, 6), step, [by_hand], segment_s=1.1)
    assert len(sound) == round(seconds * RATE)
    assert amplitude_at(hz, sound, 0.5, seconds - 0.5) == pytest.approx(0.3, rel=0.01)
    assert (
        np.abs(np.diff(sound[part(0.5, seconds - 0.5)], 2)).max()
        < 1.1 * 0.3 * (2 * np.pi * hz / RATE) ** 2
    )


def test_run_takes_its_own_values_and_its_own_table(tmp_path):
    sound = chord().to_audio()
    assert (
        snr_db(sound.samples[:, 0], sinemod.run("synthesize", chord(), segment_s=1)["sines"]) > 80
    )
    table = sinemod.run("partials", sound, params={"format": "csv"}, out=tmp_path)["partials"]
    again = sinemod.run("synthesize", table)
    assert again.sample_rate == 48_000
    assert snr_db(sound.samples[part(0.2, 2.8), 0], again["sines"][::3][part(0.2, 2.8)]) > 35
    table.write_text(table.read_text().replace(",", ";").replace(".", ","), "utf-8-sig")
    assert np.array_equal(sinemod.run("synthesize", table)["sines"], again["sines"])
    with pytest.raises(RecipeError, match="to_audio"):
        sinemod.run("resynth", chord())


def test_a_stage_is_a_function_with_the_checks_of_a_step():
    hummed = harmonics(vibrato(300), 12) * (times(12) % 3 < 2) + noise(12 * RATE, 0.001)
    assert np.median(stages.melody(partials_of(hummed)).frequency_hz[50:100]) == pytest.approx(
        300, rel=0.02
    )
    with pytest.raises(RecipeError, match="window_ms"):
        stages.stft(hummed, sample_rate=RATE, window_ms=-1)
    with pytest.raises(RecipeError, match=r"takes Spectrogram \(from stft\)"):
        stages.peaks(hummed, sample_rate=RATE)
    with pytest.raises(AttributeError, match="did you mean 'track'"):
        stages.trak  # noqa: B018


def with_boxes(samples, rows, **options):
    Path("boxes.csv").write_text(HEADER + rows)
    return sinemod.run("edit", samples, sample_rate=RATE, params={"boxes": "boxes.csv"}, **options)[
        "edited"
    ]


def note(hz, start_s, end_s, seconds=5):
    edges = np.minimum(times(seconds) - start_s, end_s - times(seconds))
    return harmonics(hz, seconds, numbers=range(1, 5), amplitude=0.1) * np.clip(edges / 0.02, 0, 1)


def test_a_wrong_note_is_put_right_with_its_harmonics_in_any_segments(cli):
    played = note(466.16, 1, 3) + tone(300, 5, amplitude=0.1)
    sound, cut = (with_boxes(played, "0.9,3.1,420,520,0,-1,1,0\n", segment_s=s) for s in (20, 0.7))
    found = [amplitude_at(hz, sound, 1.2, 2.8) for hz in (440, 1320, 466.16, 1398.48, 300)]
    assert found == pytest.approx([0.1, 0.033, 0, 0, 0.1], abs=0.002)
    assert np.array_equal(sound[: RATE // 2], played[: RATE // 2])
    assert snr_db(sound, cut) > 60


def test_a_cough_is_muted_and_the_note_that_passes_through_it_is_spared(cli):
    held = note(330, 0.2, 4.8)
    cough = noise(5 * RATE, 0.03) * (np.abs(times(5) - 2.5) < 0.15)
    assert (
        level_db(with_boxes(held + cough, "2.3,2.7,0,8000,-120,0,0,1\n") - held)
        < level_db(cough) - 10
    )
    assert level_db(with_boxes(held + cough, "2.3,2.7,0,8000,-120,0,0,0\n")[part(2.4, 2.6)]) < -60


def test_the_stored_table_of_boxes_is_applied():
    boxes = Path(__file__).parents[1] / "stored" / "boxes-1.csv"
    sound = sinemod.run("edit", tone(440, 3), sample_rate=RATE, params={"boxes": boxes})["edited"]
    assert amplitude_at(880, sound, 1.2, 1.8) == pytest.approx(0.15, rel=0.02)


@pytest.mark.parametrize(
    "row", ["2,1,0,9,0,0,0,0", "1,2,9,0,0,0,0,0", "1,2,0,9,0,99,0,0", "1,2,0,9,loud,0,0,0"]
)
def test_a_wrong_box_is_refused_before_any_audio_is_read(cli, row):
    Path("boxes.csv").write_text(HEADER + row)
    soundfile.write("a.wav", tone(440, 1), RATE)
    result = cli("run", "edit", "a.wav", "--set", "boxes=boxes.csv")
    assert (result.exit_code, "boxes.csv" in result.stderr) == (2, True)


def test_partials_of_two_rates_cannot_be_merged():
    with pytest.raises(InputError, match="one sample rate"):
        chord().merge(replace(chord(), grid=replace(chord().grid, rate=8000)))


def test_what_cannot_be_meant_is_refused_in_words(cli):
    Path("twice.csv").write_text(
        "time_s,index,frequency_hz,amplitude,phase_rad,group\n0,1,440,1,0,0\n0,1,660,1,0,0\n"
    )
    sound = chord().to_audio()
    for attempt, message in [
        (lambda: stages.mix(sound, replace(sound, rate=8000)), "on the same samples"),
        (lambda: stages.residual(sound, sound.crop(0, 9)), "model has samples 0 to 9"),
        (lambda: sinemod.run("synthesize", "twice.csv"), "index 1 has two rows"),
        (lambda: chord().select(frequency_hz="200-500"), "is a pair"),
        (lambda: with_boxes(tone(440, 1), "5,6,0,900,-6,0,0,0"), "after the recording ends"),
    ]:
        with pytest.raises(InputError, match=message):
            attempt()
    assert np.array_equal(with_boxes(tone(440, 1), ""), tone(440, 1))

"""The list of repairs, and what the user's edits make of it."""

import re

import numpy as np
import pytest
import soundfile

import sinemod
from signals import (
    RATE,
    chords,
    delayed,
    harmonics,
    hz_of,
    level_db,
    noise,
    phrases,
    snr_db,
    times,
    tone,
    tune,
)
from sinemod import Audio, Fault, Faults, Repair
from worn import CLICKS_S, added, clicked, part, worn, wowing

KINDS = ["click", "pop", "thump", "crackle", "clipping", "dropout", "sag", "hum", "tone", "noise"]


def run(name, samples, segment_s=None, plugins=(), **params):
    return sinemod.run(
        name, samples, sample_rate=RATE, params=params, segment_s=segment_s, plugins=plugins
    )


def rows_of(result, kind, done=True):
    return [row for row in result.repairs if (row.kind, row.done) == (kind, done)]


def rejecting(rows):
    return [row._replace(done=False) for row in rows]


@pytest.mark.parametrize("kind", KINDS)
def test_the_list_holds_every_change_and_can_be_given_back(kind):
    recipe, _, damaged = worn(kind)
    result = run(recipe, damaged)
    assert rows_of(result, kind)
    again = run(recipe, damaged, edits=result.repairs)
    np.testing.assert_array_equal(again["restored"], result["restored"])
    assert not any(row.edited for row in again.repairs)
    refused = run(recipe, damaged, edits=rejecting(result.repairs))
    assert np.abs(refused["removed"]).max() < 1e-6
    assert not any(row.done for row in refused.repairs)


@pytest.mark.parametrize(
    ("kind", "row", "gain_db"),
    [
        ("click", (2.19, 2.21), 25),
        ("click", (2.2, 2.2), 25),
        ("click", (2.0, 2.5), 25),
        ("pop", (3.995, 4.015), 15),
        ("thump", (4.0005, 4.25), 6),
        ("crackle", (2, 6), 4),
        ("clipping", (2, 6), 6),
        ("dropout", (4.003, 4.028), 8),
        ("hum", (3, 20), 15),
        ("tone", (3, 20), 15),
    ],
)
def test_a_new_row_is_repaired_there_alone_even_if_nothing_was_sought(kind, row, gain_db):
    recipe, clean, damaged = worn(kind)
    params = {"mode": "off", "edits": [Repair(*row, 0, kind)]}
    # Its frequency is not named, so lines must be sought; a faint tone is among those that are
    # left.
    if kind == "tone":
        damaged = clean + tone(3150, 22, amplitude=0.02) * (np.abs(times(22) - 11.5) < 8.5)
        params["mode"] = "auto"
        params["frequency_hz"] = 7000
    result = run(recipe, damaged, **params)
    near = part(row[0] - 0.03, row[1] + 0.03)
    assert (
        snr_db(clean[near], result["restored"][near]) > snr_db(clean[near], damaged[near]) + gain_db
    )
    assert np.abs(np.delete(result["removed"], near)).max() < 1e-3
    assert [r[:2] for r in rows_of(result, kind) if r.edited] == [row]
    assert (
        snr_db(result["restored"], run(recipe, damaged, segment_s=1.07, **params)["restored"]) > 60
    )


def test_clicks_are_listed_with_their_channels_and_sizes():
    music = worn("click").clean / 5
    rows = run(
        "declick", np.c_[clicked(music, CLICKS_S[:3]), clicked(music, CLICKS_S[2:])], pops="off"
    ).repairs
    assert [row.start_s for row in rows] == pytest.approx(CLICKS_S, abs=0.001)
    assert [row.channel for row in rows] == [1, 1, 0, 2, 2]
    assert [row.size_db for row in rows] == pytest.approx(
        20 * np.log10([0.3, 0.4, 0.5, 0.4, 0.5]), abs=1.5
    )


def test_a_click_in_a_pop_counts_as_that_but_not_one_in_the_other_channel():
    music = worn("click").clean / 5
    result = run("declick", np.c_[clicked(music, CLICKS_S[:3]), clicked(music, CLICKS_S[2:])])
    assert [(row.kind, row.channel) for row in result.repairs if 3.6 < row.start_s < 3.8] == [
        ("pop", 1),
        ("click", 2),
    ]
    assert f"{len(rows_of(result, 'click'))} clicks" in str(result.findings)


def test_a_rejection_changes_its_own_place_and_channel_alone():
    _, _, damaged = worn("click")
    stereo = np.c_[damaged, damaged]
    usual = run("declick", stereo)
    result = run("declick", stereo, edits=[Repair(3.69, 3.7001, 2, "click", done=False)])
    wanted = usual["restored"].copy()
    wanted[part(3.69, 3.71), 1] = damaged[part(3.69, 3.71)]
    np.testing.assert_array_equal(result["restored"], wanted)
    assert [
        (row.channel, row.done) for row in result.repairs if abs(row.start_s - 3.7) < 0.002
    ] == [
        (1, True),
        (2, False),
    ]


@pytest.mark.parametrize("speed_percent", [0, -20])
def test_rows_are_in_the_inputs_time_when_the_sound_has_moved(speed_percent):
    tape = clicked(wowing(8))
    params = {"dewow.speed_percent": speed_percent, "reduction_db": 0}
    result = run("restore", tape, **params)
    assert result.findings["dewow.speed"].startswith("Corrected wow of 0.5")
    assert [row.start_s for row in rows_of(result, "click")] == pytest.approx(CLICKS_S, abs=0.0007)
    removed = run("restore", tape, edits=rejecting(rows_of(result, "click")[2:3]), **params)[
        "removed"
    ]
    peaks = [
        np.abs(removed[part(*np.add((-0.02, 0.02), s / (1 + speed_percent / 100)))]).max()
        for s in CLICKS_S
    ]
    assert [peak > 0.1 for peak in peaks] == [True, True, False, True, True]
    assert peaks[2] < 1e-6


def test_a_rejected_fault_is_not_taken_up_by_a_later_repair():
    humming = worn("hum").clean + harmonics(60, 22, numbers=[1, 3], amplitude=0.02)
    assert rows_of(run("restore", humming, hum="off", reduction_db=0), "tone")
    assert not run("restore", humming, reduction_db=0, edits=[Repair(0, 22, 0, "hum", done=False)])[
        "removed"
    ].any()
    _, _, crackling = worn("crackle")
    largest = max(rows_of(run("declick", crackling), "click"), key=lambda row: row.size_db)
    assert not run("declick", crackling, edits=rejecting([largest]))["removed"][
        part(*largest[:2])
    ].any()


def test_one_of_two_tones_is_rejected_by_its_size_for_part_of_its_time():
    _, clean, damaged = worn("tone")
    other = tone(5200, 22, amplitude=0.01)
    rows = rows_of(run("detone", damaged + other), "tone")
    assert [(row.frequency_hz, row.size_db) for row in rows] == [
        pytest.approx(t, abs=0.3) for t in ((3150, -37), (5200, -43))
    ]
    result = run(
        "detone",
        damaged + other,
        edits=[Repair(5, 12, 0, "tone", round(rows[1].size_db, 1), done=False)],
    )
    assert snr_db((damaged - clean)[part(5, 12)], result["removed"][part(5, 12)]) > 25
    assert snr_db((damaged - clean + other)[part(13, 22)], result["removed"][part(13, 22)]) > 25
    assert [row[:2] for row in rows_of(result, "tone")] == [(0, 5), (0, 22), (12, 22)]


def test_a_dropout_that_both_searches_see_has_one_row():
    music = chords(8) / 2 + noise(8 * RATE, 0.01)
    tape = music * added(np.ones(8 * RATE), 4.2, -0.97 * np.minimum(1.5 * np.hanning(550), 1))
    result = sinemod.run("dropouts", tape, sample_rate=RATE, params={"mode": "force"})
    assert len([row for row in result.repairs if row.start_s < 4.215 < row.end_s]) == 1
    for switch in ("dropouts.mode", "dropouts.lifts"):
        alone = run("dropouts", tape, **{"mode": "force", switch: "off"})
        assert [row for row in alone.repairs if row.start_s < 4.215 < row.end_s]


def test_what_was_suspected_is_listed_and_can_be_asked_for():
    drone = tone(hz_of(45), 22, amplitude=0.03)
    music = chords(22) * (1.2 + np.sin(times(22))) + noise(22 * RATE, 0.001)
    (suspect,) = rows_of(run("detone", music + drone), "tone", done=False)
    result = run("detone", music + drone, edits=[suspect._replace(done=True, frequency_hz=0)])
    assert snr_db(drone, result["removed"]) > 20
    assert [(row.done, row.edited) for row in result.repairs] == [(True, True)]

    music = worn("click").clean
    faint = (
        added(music, 3.3, size * np.array([0.5, 1, -0.8, 0.5]))
        for size in np.geomspace(0.005, 0.1, 20)
    )
    tape, (suspect,) = next(
        (tape, rows) for tape in faint if (rows := rows_of(run("declick", tape), "click", False))
    )
    asked = run("declick", tape, edits=[suspect._replace(done=True)])
    assert asked["removed"].any()
    np.testing.assert_array_equal(asked["restored"], run("declick", tape, mode="force")["restored"])


def test_masked_noise_is_taken_only_where_it_is_asked_for():
    def profile(audio: Audio) -> None: ...

    def guess(blocks: list) -> sinemod.NoiseProfile:
        density = np.full((1, 1, 2), 0.01**2 / (RATE / 2))
        return sinemod.NoiseProfile(
            np.array([0, RATE / 2]), 0 * density, np.zeros(1), "a guess", 0 * density, density
        )

    hiss = noise(6 * RATE, 0.01)
    params = {"profile.stage": "profile", "plugins": [sinemod.survey(guess)(profile)]}
    assert [(r.kind, round(r.size_db), r.done) for r in run("denoise", hiss, **params).repairs] == [
        ("masked noise", -40, False),
    ]
    restored = run("denoise", hiss, edits=[Repair(2, 4, 0, "masked noise")], **params)["restored"]
    assert [level_db(restored[part(s, s + 1)]) for s in (0.5, 2.5, 4.5)] == pytest.approx(
        [-40, -58, -40], abs=1.5
    )


def test_a_row_of_hum_fills_only_the_gaps_in_what_was_found():
    _, clean, _ = worn("hum")
    music = np.tile(clean, 3)
    hum = harmonics(50, 66, amplitude=0.02)
    tape = music + hum * np.where(times(66) < 55, 1, 0.02)
    usual = run("dehum", tape)
    result = run("dehum", tape, edits=[Repair(0, 66, 0, "hum")])
    np.testing.assert_array_equal(result["restored"][part(0, 49)], usual["restored"][part(0, 49)])
    assert (
        level_db((result["restored"] - music)[part(61, 66)])
        < level_db((usual["restored"] - music)[part(61, 66)]) - 6
    )


def test_a_marked_sag_is_turned_up():
    _, clean, _ = worn("sag")
    damaged = clean * np.c_[np.ones(8 * RATE), 1 - 0.35 * (np.abs(times(8) - 4) < 1)]
    assert not run("dropouts", damaged)["removed"].any()
    assert (
        snr_db(clean, run("dropouts", damaged, edits=[Repair(3, 5, 0, "sag")])["restored"])
        > snr_db(clean, damaged) + 10
    )


def test_an_edit_that_changes_nothing_is_not_called_done():
    with pytest.warns(
        sinemod.SinemodWarning, match="changed nothing: hum at 1.00 s, click at 2.00 s"
    ):
        result = run(
            "declick", worn("click").clean, edits=[Repair(1, 3, 0, "hum"), Repair(2, 7, 0, "click")]
        )
    assert [row.done for row in result.repairs] == [False, False]


def test_protection_holds_every_repair_off_and_changes_nothing_else():
    music = phrases(2)[0]
    left = (
        clicked(music.clip(-0.25, 0.25))
        + harmonics(50, 11, amplitude=0.02)
        + noise(11 * RATE, 0.002)
        + 0.02
    )
    tape = np.c_[left, -delayed(left, 1.5)]
    usual = run("restore", tape)
    result = run("restore", tape, protect=["0:02-0:03", "2.5-4", "10-"])
    for inside in (part(2, 4), part(10, 11)):
        np.testing.assert_array_equal(result["restored"][inside], tape[inside])
        assert snr_db(tape[inside], usual["restored"][inside]) < 10
    # Noise removal sees 3 s far.
    assert snr_db(usual["restored"][part(5, 9)], result["restored"][part(5, 9)]) > 70
    others = (
        run("restore", tape, reduction_db=0, protect=own)["restored"][part(5, 9)]
        for own in (None, "2-4,10-")
    )
    assert snr_db(*others) > 100
    assert [row[:2] for row in rows_of(result, "hum")] == [(0, 2), (4, 10)]
    assert [round(row.start_s, 1) for row in rows_of(result, "click", done=False)] == [2.2, 3.7]


@pytest.mark.parametrize("stretches_s", [[(4, 9)], [(0, 3), (3.05, 5), (12, 14)]])
def test_protection_holds_the_correction_of_wow_off_to_the_sample_with_its_fades_outside(
    stretches_s,
):
    tape = wowing(14)
    protect = ",".join(f"{start_s}-{end_s}" for start_s, end_s in stretches_s)
    usual, restored = (
        run("dewow", tape, segment_s=3, protect=own)["restored"] for own in (None, protect)
    )
    far = np.ones(len(tape), bool)
    for start_s, end_s in stretches_s:
        assert np.array_equal(restored[part(start_s, end_s)], tape[part(start_s, end_s)])
        assert snr_db(tape[part(start_s, end_s)], usual[part(start_s, end_s)]) < 10
        far[part(max(start_s - 1.5, 0), end_s + 1.5)] = False
    np.testing.assert_allclose(restored[far], usual[far], atol=1e-6)
    assert np.abs(np.diff(restored)).max() < 1.1 * np.abs(np.diff(tape)).max()


def test_a_protected_stretch_moves_whole_where_the_speed_drifts_and_no_sound_is_lost(tmp_path):
    (curve := tmp_path / "speed.csv").write_text("time_s,speed\n0,0.95\n20,1.05\n")
    ramp = np.linspace(0, 0.9, 20 * RATE)
    restored = run("dewow", ramp, curve=curve, protect="8-12")["restored"]
    start = np.abs(restored[:-RATE] - ramp[8 * RATE]).argmin()
    assert start / RATE == pytest.approx(7.76, abs=0.01)
    assert np.array_equal(restored[start:][: 4 * RATE], ramp[part(8, 12)])
    assert np.diff(restored[part(0.1, 19.9)][::100]) / (100 * ramp[1]) == pytest.approx(1, abs=0.07)


def test_a_click_beside_a_protected_stretch_is_mended_in_its_place_also_in_a_try_after_a_whole_run(
    tmp_path,
):
    soundfile.write(path := tmp_path / "a.wav", clicked(wowing(14), [3.7, 9.1]), RATE, "FLOAT")
    params = {"wow": "force", "clicks": "force", "reduction_db": 0}
    sinemod.run("restore", path, params=params, start_s=3, end_s=10)  # which fills the cache
    params["protect"] = "4-9"
    whole = sinemod.run("restore", path, params=params)["restored"]
    assert np.abs(np.diff(whole)).max() < 1.2 * np.abs(np.diff(wowing(14))).max()
    assert (
        snr_db(
            whole[part(3, 10)],
            sinemod.run("restore", path, params=params, start_s=3, end_s=10)["restored"],
        )
        > 80
    )


@pytest.mark.parametrize(
    ("whistle", "said"),
    [
        (tone(3000, 12, amplitude=0.02), "Removed 1 tone at 3000 Hz."),
        (np.zeros(12 * RATE), "Left 1 tone at 3000 Hz unchanged."),
        (tone(lambda t: 2400 + 100 * t, 12, amplitude=0.02), "Left 1 tone at 3000 Hz unchanged."),
        (
            tone(lambda t: 3000 + 150 * np.clip(t - 6, 0, 9), 12, amplitude=0.02),
            "Removed 1 tone at 3000 Hz, but only",
        ),
    ],
    ids=["steady", "none", "gliding", "gliding away"],
)
@pytest.mark.filterwarnings("ignore:these edits changed nothing")
def test_a_marked_whistle_is_called_removed_only_as_far_as_it_was(whistle, said):
    tape = tune(12) + noise(12 * RATE, 0.003) + whistle * (abs(times(12) - 6) < 4)
    result = run("detone", tape, mode="off", edits=[Repair(2, 10, 0, "tone", frequency_hz=3000)])
    assert result.findings["tones"].startswith(said)
    assert result["removed"].any() == said.startswith("Removed")


def test_hum_that_is_suspected_and_that_the_noise_reduction_lowers_is_not_called_left():
    music, pauses = phrases(4)
    # Which may be the note G1.
    tape = music + noise(len(music), 0.003) + tone(49, 22, amplitude=0.01)
    result = run("restore", tape)
    (said,) = (finding["text"] for finding in result.diagnosis if finding["kind"] == "hum")
    before, after = (
        abs(own[pauses] @ np.exp(2j * np.pi * 49 * times(22)[pauses]))
        for own in (tape, result["restored"])
    )
    assert said.startswith("Did not take out hum")
    assert int(re.search(r"by up to (\d+) dB", said)[1]) == pytest.approx(
        20 * np.log10(before / after), abs=2
    )
    assert "Left hum" in " ".join(run("restore", tape, reduction_db=0).findings.values())


@pytest.mark.parametrize(
    ("recipe", "params", "message"),
    [
        ("restore", {"protect": "1:30"}, "no stretch such as 1:30-1:45"),
        ("restore", {"protect": "5-2"}, "not after its start"),
        ("restore", {"protect": "50-60"}, "protected stretch at 50 s lies after the end"),
        ("restore", {"protekt": "1-2"}, "did you mean 'protect'"),
        ("restore", {"edits": "none.csv"}, "--set edits: none.csv: No such file"),
        ("restore", {"edits": [Repair(0.1, 0.2, 2, "click")]}, "for channel 2, of 1"),
        ("restore", {"edits": [Repair(0.1, 0.2, 0, "clik")]}, "did you mean 'click'"),
        ("vocal-boost", {"protect": "0-1"}, "makes no repairs"),
    ],
)
def test_edits_that_cannot_be_right_are_refused(recipe, params, message):
    with pytest.raises(sinemod.SinemodError, match=message):
        run(recipe, tune(1), **params)


def test_a_plugins_repair_is_listed_and_overruled_and_an_undeclared_one_is_warned_of():
    def one_cough(blocks: list) -> Faults:
        return Faults([Fault("cough", 1, 1.5)])

    @sinemod.survey(one_cough)
    def find(audio: Audio) -> int:
        return 0

    @sinemod.stage(repairs=["cough"])
    def mute(audio: Audio, coughs: Faults) -> Audio:
        gain = np.prod([1 - cough.weight(audio) for cough in coughs.rows], axis=0)
        return audio.with_samples(audio.samples * gain)

    @sinemod.stage
    def halve(audio: Audio) -> Audio:
        return audio.with_samples(audio.samples / 2)

    steps = {
        "coughs": {"stage": "find", "audio": "input"},
        "muted": {"stage": "mute", "audio": "input", "coughs": "coughs"},
        "half": {"stage": "halve", "audio": "muted"},
    }
    recipe = {"version": 1, "steps": steps, "outputs": {"out": "muted", "half": "half"}}
    ones = np.ones(4 * RATE)
    edits = [Repair(1, 1.5, 0, "cough", done=False), Repair(2, 3, 0, "cough")]
    with pytest.warns(sinemod.SinemodWarning, match="does not hold off step 'half'"):
        result = run(recipe, ones, plugins=[find, mute, halve], edits=edits, protect="2.5-3.5")
    assert result["out"][np.multiply([1.2, 2.2, 2.7], RATE).astype(int)].tolist() == [1, 0, 1]
    listed = [(*row[:2], row.done) for row in result.repairs]
    assert listed == [(1, 1.5, False), (2, 2.5, True), (2.5, 3, False), (2.5, 3.5, False)]


def test_the_list_carries_protection_into_the_next_round():
    tape = wowing(12)
    first = run("dewow", tape, protect="4-9")
    assert [(*row[:2], row.kind, row.done) for row in first.repairs] == [
        (0, 4, "wow", True),
        (4, 9, "protected", False),
        (4, 9, "wow", False),
        (9, 12, "wow", True),
    ]
    np.testing.assert_array_equal(
        run("dewow", tape, edits=first.repairs)["restored"], first["restored"]
    )
    lifted = run("dewow", tape, edits=[first.repairs[1]._replace(done=True)])
    np.testing.assert_array_equal(lifted["restored"], run("dewow", tape)["restored"])


def test_another_recordings_list_and_a_rejection_that_misses_are_warned_of():
    _, clean, damaged = worn("click")
    with pytest.warns(sinemod.SinemodWarning, match="another recording: click at 0.90 s"):
        run("declick", clean, edits=run("declick", damaged).repairs)
    with pytest.warns(sinemod.SinemodWarning, match="meet no repair: click at 2.20 s$"):
        run("declick", np.c_[clean, damaged], edits=[Repair(2.2, 2.2, 1, "click", done=False)])


def test_a_click_that_is_rejected_as_a_pop_comes_back_whole():
    _, _, damaged = worn("click")
    assert not run("declick", damaged, edits=[Repair(2.2, 2.2, 0, "pop", done=False)])["removed"][
        part(2, 3)
    ].any()

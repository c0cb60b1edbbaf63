"""Music that looks like damage is left alone, and the findings say what was suspected."""

import numpy as np
import pytest
from scipy import signal

import sinemod
from signals import (
    RATE,
    chords,
    delayed,
    harmonics,
    hz_of,
    level_db,
    noise,
    snr_db,
    times,
    tone,
    tune,
    vibrato,
)
from sinemod_tape.clicks.detection import _Block as ClickEvidence
from sinemod_tape.clicks.detection import _combine as combine_clicks
from sinemod_tape.confidence import Candidates
from sinemod_tape.dropouts.mending import fits_better
from sinemod_tape.speed.verdict import Block as SpeedEvidence
from sinemod_tape.speed.verdict import flows_throughout


def run(name, samples, rate=RATE, **params):
    return sinemod.run(name, samples, sample_rate=rate, params=params)


def guitars(seconds, rate):
    """Beating strings through a clipping amplifier and a loudspeaker.

    They are as steady as noise, and nearly as dense.
    """
    riff_hz = hz_of(np.resize([40, 40, 43, 41, 40, 46], 4 * seconds)).repeat(rate // 4)
    strings = sum(
        signal.sawtooth(2 * np.pi * ratio * np.cumsum(riff_hz) / rate)
        for ratio in (1, 1.006, 1.497, 2.01)
    )
    speaker = signal.butter(4, (100, 4500), "bandpass", fs=rate, output="sos")
    return 0.1 * signal.sosfilt(speaker, np.clip(30 * (strings + noise(len(strings), 0.3)), -1, 1))


def test_a_wall_of_guitars_is_not_noise():
    wall = guitars(20, 44100)
    assert snr_db(wall, run("restore", wall, 44100)["restored"]) > 45


def test_a_wall_of_guitars_on_a_hissy_side_loses_only_the_hiss():
    clean = np.r_[tune(10, 44100), guitars(20, 44100), tune(10, 44100, seed=1)]
    worn = clean + noise(len(clean), 0.003)
    restored = run("restore", worn, 44100)["restored"]
    wall = slice(11 * 44100, 29 * 44100)
    assert snr_db(clean[wall], restored[wall]) > snr_db(clean[wall], worn[wall]) + 1


def test_a_drum_roll_that_ends_while_the_hiss_stays_is_not_rumble():
    roll = signal.sosfilt(
        signal.butter(2, (50, 110), "bandpass", fs=RATE, output="sos"),
        noise(50 * RATE, 0.3, seed=3),
    )
    clean = tune(50) + chords(50) / 4 + roll * (times(50) < 24)
    worn = clean + noise(50 * RATE, 0.003)
    restored = run("denoise", worn)["restored"]
    rolling = slice(0, 23 * RATE)
    assert snr_db(clean[rolling], restored[rolling]) > snr_db(clean[rolling], worn[rolling]) - 1.5


def test_a_pedal_note_at_the_mains_frequency_is_not_hum():
    loudness = np.interp(times(40) % 16, (0, 5, 5.1, 6.5, 6.6, 16), (1, 0.6, 0, 0, 0.4, 1))
    music = tune(40) + harmonics(50, 40, amplitude=0.05) * loudness + noise(40 * RATE, 0.0003)
    result = run("dehum", music)
    assert not result["removed"].any()
    assert "which may be a held note" in result.findings["hum"]
    assert run("dehum", music, mode="force")["removed"].any()


def test_a_bass_note_that_is_held_for_a_part_of_a_piece_is_not_hum():
    bass = harmonics(hz_of(33), 130, amplitude=0.05) * np.interp(
        times(130), (39, 40, 90, 91), (0, 1, 1, 0)
    )
    assert not run("dehum", tune(130) + bass + noise(130 * RATE, 0.0003))["removed"].any()


@pytest.mark.parametrize(("shared_share", "is_wow"), [(0.5, False), (0.8, True)])
def test_a_few_players_whose_octaves_flow_alike_are_not_wow_unless_they_move_together(
    shared_share, is_wow
):
    variance = 0.002**2
    agreement = (shared_share * variance, variance, variance, 0.0, 0.05)
    block = SpeedEvidence(None, np.zeros(1), np.zeros(1), agreement, flow_correlation=0.8)
    assert flows_throughout([block] * 4) == is_wow


def test_a_note_held_on_a_harmonic_for_a_whole_block_survives():
    note = tone(100, 50, amplitude=0.07) * (np.abs(times(50) - 25) < 7.5)
    restored = run("dehum", note + harmonics(50, 50, amplitude=0.03) + noise(50 * RATE, 0.001))[
        "restored"
    ]
    middle = slice(22 * RATE, 28 * RATE)
    assert level_db(restored[middle]) > level_db(note[middle]) - 2


def test_vibrato_that_a_section_shares_is_not_wow_while_other_notes_hold_still():
    section = sum(
        harmonics(vibrato(hz_of(midi), 0.006), 12, amplitude=0.08) for midi in (57, 61, 64, 67, 71)
    )
    music = (
        section
        + sum(harmonics(hz_of(midi), 12, amplitude=0.08) for midi in (46, 54))
        + noise(12 * RATE, 0.002)
    )
    np.testing.assert_array_equal(run("dewow", music)["restored"], music)


@pytest.mark.parametrize("wander", [0, 0.002])
def test_a_whistle_is_no_pilot_when_the_music_holds_still(wander):
    music = tune(8) + tone(vibrato(7300, wander, 0.7), 8, amplitude=0.05) + noise(8 * RATE, 0.01)
    result = run("dewow", music)
    np.testing.assert_array_equal(result["restored"], music)
    assert ("wavers but the music does not" in result.findings["speed"]) == bool(wander)


def test_a_tone_is_a_pilot_when_the_music_moves_with_it():
    speed = vibrato(1, 0.002, 1.3)
    music = harmonics(lambda t: 220 * speed(t), 8) + tone(
        lambda t: 7300 * speed(t), 8, amplitude=0.05
    )
    assert (
        run("dewow", music + noise(8 * RATE, 0.001))
        .findings["speed"]
        .startswith("Corrected wow of 0.14 %. It was measured on a tone")
    )


def test_spaced_microphones_in_a_room_are_not_azimuth():
    source = noise(6 * RATE, 0.1)
    left = source + 0.2 * delayed(source, 61)
    right = delayed(source, 1.4) + 0.2 * delayed(source, 47)
    result = run("azimuth", np.c_[left, right])
    np.testing.assert_array_equal(result["restored"], np.c_[left, right])
    assert "microphones or a mix" in result.findings["azimuth"]


def test_a_delay_that_ends_with_its_piece_is_not_azimuth():
    sound = noise(50 * RATE, 0.1)
    stereo = np.c_[sound, np.where(times(50) < 40, delayed(sound, 2), sound)]
    np.testing.assert_array_equal(run("azimuth", stereo)["restored"], stereo)


def test_a_gate_on_the_beat_makes_no_dropouts():
    gate = 1 - 0.9 * np.resize(np.r_[np.zeros(3500), signal.windows.tukey(500, 0.4)], 12 * RATE)
    assert not run("dropouts", chords(12) * gate + noise(12 * RATE, 0.0005))["removed"].any()


def test_a_trial_repair_fits_a_dropout_but_not_a_brief_note():
    dip = np.pad(signal.windows.tukey(500, 0.3), (8000, RATE - 8500))
    assert fits_better(chords(1) * (1 - 0.9 * dip), 8000, 8500, RATE)
    assert not fits_better(
        noise(RATE, 0.1) + harmonics(1500, 1, numbers=(1, 2), amplitude=0.5) * dip, 8000, 8500, RATE
    )


def test_one_loud_click_on_a_long_side_is_mended():
    clean = tune(60) + noise(60 * RATE, 0.002)
    worn = clean.copy()
    worn[31 * RATE + 999 :][:5] += [0.4, -0.5, 0.3, -0.2, 0.1]
    result = run("declick", worn)
    assert result.findings["clicks"].startswith("Removed 1 click.")
    assert snr_db(clean, result["restored"]) > snr_db(clean, worn) + 15


def judged(log_odds, mode="auto", apart_s=0.1):
    starts = np.arange(len(log_odds)) * round(apart_s * RATE)
    candidates = Candidates(
        np.c_[starts, starts + 9, 0 * starts], np.array(log_odds, float), 0.0 * starts
    )
    span = sinemod.Span(0, starts[-1], starts[-1], RATE)
    rows = combine_clicks(
        [ClickEvidence(candidates, [], True)], span, mode=mode, crackle="off"
    ).rows
    return [bool(row.confidence >= 0.5) for row in rows]


def test_a_likely_click_needs_sure_ones_near_it():
    assert judged([3]) == [False]
    assert judged([3] + [12] * 10) == [True] * 11
    assert judged([3] + [12] * 10, apart_s=60) == [False] + [True] * 10


def test_force_takes_a_doubtful_click_but_no_unlikely_one():
    assert (judged([-0.5]), judged([-0.5], "force"), judged([-2], "force")) == ([], [True], [])


def test_the_best_of_many_look_alikes_is_not_believed():
    assert judged([8]) == [True]
    assert judged([8] + [-1] * 30) == [False]

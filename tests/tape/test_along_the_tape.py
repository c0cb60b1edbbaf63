"""Faults that recur with each turn or change along the tape, and sounds that look like them."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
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
    phrases,
    snr_db,
    times,
    tune,
)
from sinemod import dsp
from sinemod_tape.clicks.scratches import in_scratch
from sinemod_tape.confidence import Candidates
from sinemod_tape.dropouts.spots import spots_in
from sinemod_tape.repetition import deepest_period, train_evidence

TALK, PAUSES = phrases(4)


def run(name, samples, **params):
    return sinemod.run(name, samples, sample_rate=RATE, params=params)


def dulled(samples, closeness):
    """With the loss of a tape that is lifted by this share of 8 µm at each time."""
    hz, time_s, cells = signal.stft(samples, RATE, nperseg=128, noverlap=96)
    loss_db = np.outer(hz / 110, closeness(time_s))
    return signal.istft(cells * 10 ** (-loss_db / 20), RATE, nperseg=128, noverlap=96)[1][
        : len(samples)
    ]


@given(period_s=st.floats(0.6, 3), seed=st.integers(0, 99))
def test_a_train_is_told_from_the_chance_events_around_it(period_s, seed):
    train_s = np.arange(1, 12) * period_s
    chance_s = np.random.default_rng(seed).uniform(0, 12 * period_s, 10)
    time_s = np.sort(np.r_[train_s, chance_s])
    assert train_evidence(time_s, (0.5, 4), 0.003)[np.isin(time_s, train_s)].min() > 4
    assert np.median(train_evidence(np.sort(chance_s), (0.5, 4), 0.003)) < 1


def test_folding_finds_a_dip_that_is_no_deeper_than_the_noise():
    values = noise(2000, 1) - 1.2 * (np.abs(np.arange(2000) % 47.3 - 20) < 2)
    period, place = deepest_period(dsp.smooth(values - values.mean(), 5), 15, 120)
    assert (period, place) == (pytest.approx(47.3, abs=0.1), pytest.approx(20, abs=2))


@pytest.mark.parametrize(
    ("apart_s", "odds", "raised"), [(1.8, 4, True), (1.65, 4, False), (1.8, 0, False)]
)
def test_only_likely_clicks_at_the_speed_of_a_disc_are_a_scratch(apart_s, odds, raised):
    starts = np.rint(np.arange(9) * apart_s * RATE).astype(int)
    found = Candidates(np.c_[starts, starts + 9, 0 * starts], np.full(9, float(odds)), np.zeros(9))
    assert list(in_scratch(found, RATE)) == [raised] * 9


def test_a_dull_spot_at_each_turn_is_mended_and_named():
    music = tune(24, note_s=0.37) + chords(24)
    hiss = noise(24 * RATE, 0.002)
    damaged = dulled(music, lambda t: np.clip(1 - np.abs(t % 1.63 - 0.9) / 0.12, 0, 1)) + hiss
    result = run("dropouts", damaged)
    assert snr_db(music + hiss, result["restored"]) > snr_db(music + hiss, damaged) + 5
    assert result.findings["dropouts"].endswith("each turn of the reel, every 1.63 s.")


def test_a_rest_in_each_bar_is_no_dull_spot():
    bars = np.concatenate([np.r_[tune(1.5, seed=k), np.zeros(RATE // 4)] for k in range(14)])
    assert not run("dropouts", bars + noise(len(bars), 0.002))["removed"].any()


def test_a_dull_moment_in_only_some_turns_is_no_dull_spot():
    frames = np.arange(2500)
    dip_db = np.outer(np.exp(-(((frames % 100 - 50) / 4) ** 2)), np.linspace(0, 30, 10))[:, None]
    levels_db = noise((len(frames), 1, 10), 1.0) - 50
    assert list(spots_in(levels_db - dip_db, RATE))
    in_some_turns = np.random.default_rng(0).random(25).repeat(100) < 0.55
    assert not list(spots_in(levels_db - dip_db * in_some_turns[:, None, None], RATE))


def test_lifts_are_mended_under_hiss():
    music = tune(12) / 2 + chords(12)
    hiss = noise(12 * RATE, 0.004)
    centres_s = np.array([1.2, 2.8, 4.7, 5.8, 7.3, 9.1, 10.8])
    damaged = (
        dulled(music, lambda t: np.exp(-(((t[:, None] - centres_s) / 0.04) ** 2)).sum(axis=1))
        + hiss
    )
    assert (
        snr_db(music + hiss, run("dropouts", damaged)["restored"])
        > snr_db(music + hiss, damaged) + 4
    )


def test_fast_wow_is_found_in_a_texture_too_dense_to_track():
    rng = np.random.default_rng(0)
    notes = rng.integers(45, 76, 14) + rng.normal(0, 0.06, 14)
    music = sum(harmonics(hz_of(note), 20, amplitude=0.02) for note in notes) + noise(
        20 * RATE, 0.03
    )
    wow = signal.sosfiltfilt(
        signal.butter(2, (2, 8), "band", fs=RATE, output="sos"), noise(22 * RATE, 1, 1)
    )[RATE:-RATE]
    wow *= 0.003 / wow.std()
    speed = run("dewow", dsp.resample(music[:, None], np.cumsum(1 + wow))[:, 0])["speed"]
    assert np.std(np.interp(times(20), speed.time_s, speed.speed) - 1 - wow) < 0.4 * wow.std()


def test_azimuth_that_swings_is_followed():
    sound = signal.resample_poly(noise(6 * RATE, 0.1), 2, 1)
    lag = 1 + 1.5 * np.sin(2 * np.pi * times(12) / 3)
    stereo = np.c_[sound, dsp.resample(sound[:, None], np.arange(len(sound)) - lag)[:, 0]]
    assert snr_db(*run("azimuth", stereo)["restored"].T) > snr_db(*stereo.T) + 15


def test_players_before_spaced_microphones_are_not_azimuth():
    bright = signal.lfilter([1, -0.9], 1, noise(12 * RATE, 0.05))
    low = harmonics(98, 12, numbers=range(1, 6), amplitude=0.1)
    together = np.c_[0.75 * delayed(bright, 3) + 0.5 * low, bright + 0.3 * delayed(low, 10)]
    turn = times(12)[:, None] < 6
    in_turns = np.where(
        turn, np.c_[0.6 * delayed(bright, 3), bright], np.c_[bright, 0.6 * delayed(bright, 3)]
    )
    for stereo in (together, in_turns):
        np.testing.assert_array_equal(run("azimuth", stereo)["restored"], stereo)


@pytest.mark.parametrize("hz", [50, 48.2])
def test_hum_in_a_part_of_a_short_recording_goes(hz):
    talk = phrases(6)[0] + noise(33 * RATE, 0.0005)
    hum = harmonics(hz, 33, numbers=range(1, 12), amplitude=0.02) * (times(33) < 12)
    assert snr_db(hum, run("dehum", talk + hum)["removed"]) > 15


def test_a_pulsing_bass_at_the_mains_frequency_is_not_hum():
    bass = harmonics(60, 30, numbers=range(1, 30), amplitude=0.03) * (
        0.7 + 0.3 * np.cos(2 * np.pi * 2.2 * times(30))
    )
    assert not run("dehum", tune(30) + bass + noise(30 * RATE, 0.0003))["removed"].any()


def test_rain_is_left_where_it_is_all_there_is_and_its_drops_go_from_music():
    rng = np.random.default_rng(0)
    drops = (rng.random(24 * RATE) < 30 / RATE) * rng.lognormal(-3, 0.9, 24 * RATE)
    rain = np.convolve(drops, [0.5, -1, 0.8, -0.3], "same") + noise(24 * RATE, 0.004)
    alone = run("declick", rain)
    assert not alone["removed"].any()
    assert "may be rain" in alone.findings["clicks"]
    assert snr_db(rain, run("declick", rain + tune(24) / 4)["removed"]) > 3


def test_mono_on_two_channels_is_mixed_by_their_noise_and_that_is_suggested():
    stereo = np.outer(TALK, (0.9, 1.1)) + noise((len(TALK), 2), 1) * (0.002, 0.008)
    least_noise = 1 / (0.9**2 / 0.002**2 + 1.1**2 / 0.008**2)
    left = run("channels", stereo, channels="mono")["restored"][:, 0] - TALK
    assert level_db(left) == pytest.approx(10 * np.log10(least_noise), abs=0.5)
    assert "channels=mono would" in run("channels", stereo).findings["wiring"]
    assert (
        "channels=mono"
        not in run("channels", stereo + np.outer(tune(22, seed=7), (0.1, -0.1))).findings["wiring"]
    )


@pytest.mark.parametrize("gain", [1, 0.01], ids=["faint hum", "faint programme"])
def test_a_channel_with_only_hum_and_hiss_is_dead_and_no_programme(gain):
    stereo = (np.c_[TALK, harmonics(50, 22, amplitude=0.03)] + noise((len(TALK), 2), 0.01)) * (
        gain,
        1,
    )
    said = " ".join(run("restore", stereo).findings.values())
    assert "Channel 2 seems dead" in said
    assert "Channel 1" not in said
    assert "separate programmes" not in said


def test_print_through_is_named_and_goes_from_the_pauses():
    turn = round(1.9 * RATE)
    hiss = noise(len(TALK), 1e-4)
    echo = 0.01 * np.pad(TALK[turn:], (0, turn)) + 0.006 * np.pad(TALK[:-turn], (turn, 0))
    result = run("restore", TALK + echo + hiss, reduction_db=0)
    (finding,) = (own for own in result.diagnosis if own["kind"] == "echo")
    assert finding["delay_s"] == pytest.approx(1.9, abs=0.03)
    assert finding["below_db"] == pytest.approx(41, abs=4)
    assert level_db(result["restored"][PAUSES]) < level_db(echo[PAUSES]) - 12
    assert snr_db(TALK, result["restored"]) > snr_db(TALK, TALK + echo)


def test_an_echo_that_only_follows_belongs_to_the_music():
    music = TALK + 0.01 * np.roll(TALK, round(1.9 * RATE)) + noise(len(TALK), 1e-4)
    assert run("restore", music, reduction_db=0).findings["echoes"] == "Not found: print-through."


@pytest.mark.parametrize("shared", [-0.97, 0, 0.3])
def test_the_gain_that_is_promised_of_mono_is_the_gain_that_it_gives(shared):
    music, pauses = phrases(4)
    hiss = noise((len(music), 2), 0.004) @ np.linalg.cholesky([[1, shared], [shared, 1]]).T
    said = run("channels", music[:, None] + hiss).findings["wiring"]
    mixed = run("channels", music[:, None] + hiss, channels="mono")["restored"]
    promised_db = int(re.search(r"by (\d+) dB in the quietest", said)[1])
    assert promised_db == pytest.approx(level_db(hiss[pauses]) - level_db(mixed[pauses]), abs=1)

"""Inverted, dead and sagging channels, and the tape lifting off the head."""

import numpy as np
import pytest
from scipy import signal

import sinemod
from signals import RATE, chords, noise, snr_db, times, tune

MUSIC = tune(12) + chords(12) / 2 + noise(12 * RATE, 0.01)
HISS = noise((12 * RATE, 2), 0.0005, seed=1)


def run(name, samples, rate=RATE, **params):
    return sinemod.run(name, samples, sample_rate=rate, params=params)


def test_an_inverted_channel_is_put_right_unless_that_is_switched_off():
    stereo = np.outer(MUSIC, (1, -0.8)) + HISS
    result = run("restore", stereo, reduction_db=0)
    assert "Corrected the inverted polarity of channel 2." in result.findings.values()
    assert snr_db(stereo * (1, -1), result["restored"]) > 60
    assert snr_db(stereo, run("restore", stereo, reduction_db=0, polarity="off")["restored"]) > 60
    assert snr_db(0.9 * MUSIC, run("channels", stereo, channels="mono")["restored"][:, 1]) > 40


def test_two_programmes_and_one_piece_out_of_phase_are_left():
    apart = np.c_[MUSIC, tune(12, seed=4)]
    one_piece = np.r_[np.outer(MUSIC, (1, 1)), np.outer(MUSIC, (1, -1))]
    assert not run("channels", apart)["removed"].any()
    result = run("channels", one_piece)
    assert not result["removed"].any()
    assert "shows only at times" in result.findings["wiring"]


@pytest.mark.parametrize(("good", "name"), [(0, "left"), (1, "right")])
def test_a_dead_channel_is_reported_and_the_good_one_is_put_on_both(good, name):
    stereo = np.outer(MUSIC, np.eye(2)[good]) + HISS
    assert f"Channel {2 - good} seems dead" in (text := run("channels", stereo).findings["wiring"])
    assert f"channels={name}" in text
    np.testing.assert_array_equal(
        run("channels", stereo, channels=name)["restored"], stereo[:, [good, good]]
    )


def test_mono_has_no_right_channel():
    with pytest.raises(sinemod.InputError, match="two channels"):
        run("channels", MUSIC, channels="right")


@pytest.mark.parametrize("left", [0.2, 0.0])
def test_a_sag_is_made_up_or_lent_by_the_other_channel(left):
    stereo = np.outer(MUSIC, (1, 0.7))
    part = slice(5 * RATE, 8 * RATE)
    sagging = stereo.copy()
    sagging[part, 1] *= 1 - (1 - left) * signal.windows.tukey(3 * RATE, 0.2)
    result = run("dropouts", sagging + HISS)
    assert [(row.kind, row.channel, int(row.start_s)) for row in result.repairs] == [("sag", 2, 5)]
    assert snr_db(stereo[part], result["restored"][part]) > snr_db(stereo[part], sagging[part]) + 14
    assert not result["removed"][:, 0].any()


def test_a_player_who_comes_in_on_one_side_is_no_sag_of_the_other():
    solo = 6 * (tune(12, seed=3) + noise(12 * RATE, 0.02, seed=3)) * (np.abs(times(12) - 6) < 1.5)
    assert not run("dropouts", np.c_[MUSIC + solo, MUSIC] / 4 + HISS)["removed"].any()


def lifted(music, rate, lengths_s, db_per_hz):
    hz, time_s, cells = signal.stft(music, rate, nperseg=256, noverlap=192)
    for index, length_s in enumerate(lengths_s):
        shape = (
            np.cos(np.pi / 2 * np.clip((time_s - 1.3 - 1.9 * index) / (length_s / 2), -1, 1) ** 2)
            ** 2
        )
        cells *= 10 ** (-np.outer(hz, shape) * db_per_hz / 20)
    return signal.istft(cells, rate, nperseg=256, noverlap=192)[1][: len(music)]


@pytest.mark.parametrize("rate", [22_050, 48_000])
def test_lost_treble_of_up_to_half_a_second_is_turned_back_up(rate):
    music = chords(8, rate) + signal.lfilter([1], [1, -0.8], noise(8 * rate, 0.01))
    damaged = lifted(music, rate, (0.5, 0.05, 0.2, 0.35), 0.007)
    result = run("dropouts", damaged, rate)
    assert result.findings["dropouts"] == "Mended 4 dropouts."
    assert snr_db(music, result["restored"]) > snr_db(music, damaged) + 5
    assert not result["removed"][: int(0.9 * rate)].any()


def test_a_drop_that_leaves_too_little_is_reported():
    music = noise(8 * 22_050, 0.05)
    result = run("dropouts", lifted(music, 22_050, (0.3, 0.3, 0.3), 0.012), 22_050)
    assert (
        "Too little is left to mend the sound in full at 1.1, 3.0, 4.9 s"
        in result.findings["dropouts"]
    )

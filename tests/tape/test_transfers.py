"""What real transfers bring: offsets, two programmes, several recordings, and a wrong speed."""

import numpy as np
import pytest
from scipy import signal

import sinemod
from signals import RATE, chords, level_db, noise, phrases, snr_db, sung, times, tone, tune

MUSIC, PAUSES = phrases(3)
HISS = noise(len(MUSIC), 0.004)


def restore(samples, **params):
    return sinemod.run("restore", samples, sample_rate=RATE, params=params)


def test_an_offset_is_removed_from_each_channel_and_changes_nothing_else():
    tape = np.c_[MUSIC + HISS, MUSIC + HISS[::-1]]
    result = restore(np.add(tape, (0.05, -0.2)))
    assert result.findings["centre.offset"] == "Removed a DC offset of +5.00 % and -20.00 %."
    assert snr_db(restore(tape)["restored"], result["restored"]) > 50
    np.testing.assert_allclose(
        result["restored"] + result["removed"], np.add(tape, (0.05, -0.2)), atol=1e-6
    )


@pytest.mark.parametrize("at_s", [0, 6.1, 13])
def test_digital_silence_neither_hides_an_offset_nor_gets_one(at_s):
    silent = (times(15) >= at_s) & (times(15) < at_s + 2)
    restored = restore((chords(15) + noise(15 * RATE, 0.003) + 0.05) * ~silent, reduction_db=0)[
        "restored"
    ]
    assert abs(restored[~silent].mean()) < 1e-4
    assert not restored[silent].any()


def test_an_offset_can_be_forced_out_of_a_very_short_recording():
    assert abs(restore(chords(0.5) + 0.05, dc="force")["restored"].mean()) < 1e-3


@pytest.mark.parametrize("rate", [1000, 1900, 192_000])
def test_restore_takes_any_sample_rate(rate):
    clean = tone(110, 4, rate) * (1 - 0.9 * (np.abs(times(4, rate) - 2) < 0.015))
    restored = sinemod.run("restore", clean + noise(4 * rate, 0.003), sample_rate=rate)["restored"]
    assert level_db(restored) == pytest.approx(level_db(clean), abs=0.1)


def test_a_harmless_offset_is_left_and_does_not_shield_the_rumble():
    rumble = signal.sosfilt(
        signal.butter(2, (20, 100), "bandpass", fs=RATE, output="sos"), noise(len(MUSIC), 0.01, 1)
    )
    result = restore(MUSIC + rumble + HISS / 10 + 0.004)
    assert "+0.40 %, which is harmless" in result.findings["centre.offset"]
    assert level_db(result["restored"][PAUSES] - 0.004) < level_db(rumble) - 14
    assert abs(restore(MUSIC + HISS + 0.004, dc="force")["restored"].mean()) < 1e-4


def test_a_mean_that_stops_with_the_music_is_no_offset():
    synthesiser = MUSIC + 0.1 * (times(16.5) % 5.5 < 4) + HISS / 10
    np.testing.assert_array_equal(
        sinemod.run("dc-offset", synthesiser, sample_rate=RATE)["restored"], synthesiser
    )


@pytest.mark.parametrize("channels", ["auto", "separate"])
def test_two_programmes_get_their_own_noise_and_gains(channels):
    other = tune(16.5, seed=9, note_s=0.31) + chords(16.5) / 3 + noise(len(MUSIC), 0.012, seed=4)
    result = restore(np.c_[MUSIC + HISS, other], channels=channels)
    assert "1 and 2 as separate" in result.findings["denoise.programmes"]
    assert level_db(result["restored"][PAUSES, 0]) < level_db(HISS) - 16


def test_one_programme_gets_one_gain():
    stereo = np.c_[MUSIC + HISS, 0.3 * MUSIC + HISS[::-1]]
    auto, linked, separate = (
        restore(stereo, channels=channels) for channels in ("auto", "linked", "separate")
    )
    np.testing.assert_array_equal(auto["restored"], linked["restored"])
    assert snr_db(linked["restored"], separate["restored"]) < 60


def test_a_hall_that_decorrelates_the_channels_leaves_one_programme():
    tails = noise((RATE, 2), 0.02, seed=7) * np.exp(-5 * times(1))[:, None]
    wide = signal.fftconvolve(MUSIC[:, None], tails, axes=0)
    assert "denoise.programmes" not in restore(wide + noise(wide.shape, 0.001)).findings


def test_steady_noise_alone_is_not_two_programmes():
    assert "denoise.programmes" not in restore(noise((12 * RATE, 2))).findings


def test_four_tracks_fall_into_their_pairs():
    other = tune(16.5, seed=9, note_s=0.31)
    tracks = np.c_[MUSIC, other, 0.5 * other, 0.7 * MUSIC] + noise((len(MUSIC), 4), 0.002)
    assert "1+4 and 2+3" in restore(tracks).findings["denoise.programmes"]


@pytest.mark.parametrize("order", [1, -1])
def test_hiss_goes_whether_the_clean_recording_comes_first_or_last(order):
    clean = np.r_[sung(13), tune(13)]
    hissy = (times(26) > 13)[::order]
    hiss = noise(len(clean), 1) * np.where(hissy, 0.01, 1e-4)
    left = restore(clean + hiss)["restored"] - clean
    assert level_db(left[hissy]) < level_db(hiss[hissy]) - 6
    assert level_db(left[~hissy & (np.abs(times(26) - 13) > 0.5)]) < -75


@pytest.mark.parametrize("speed_percent", [-20, 25])
def test_a_noise_range_is_in_the_inputs_time(speed_percent):
    result = restore(MUSIC + HISS, noise="9.7:10.8", **{"dewow.speed_percent": speed_percent})
    assert result.findings["denoise.profile"].endswith(" dBFS (from 9.7 s to 10.8 s).")
    assert level_db(result["restored"]) == pytest.approx(level_db(MUSIC), abs=0.1)
    assert level_db(result["removed"]) == pytest.approx(level_db(HISS), abs=3)


def test_a_range_past_the_inputs_end_is_refused_even_if_the_output_is_longer():
    with pytest.raises(sinemod.InputError, match="17 s to 19 s, reaches after"):
        restore(MUSIC + HISS, noise="17:19", **{"dewow.speed_percent": -20})


def test_a_range_that_looks_like_a_clock_time_is_spelt_out():
    assert (
        restore(noise(31 * RATE), noise="1:30")
        .findings["denoise.profile"]
        .endswith("(from 1 s to 30 s).")
    )

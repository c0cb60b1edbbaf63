import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy import signal, stats

import sinemod
from signals import RATE, harmonics, level_db, noise, snr_db, times, tune

DATA = Path(__file__).parents[1] / "stored"


def denoise(samples, rate=RATE, **params):
    return sinemod.run("denoise", samples, sample_rate=rate, params=params)["restored"]


def profile(samples, rate=RATE, **params):
    return sinemod.run("noise-profile", samples, sample_rate=rate, params=params)["noise"]


def noise_db(found, time_s=0):
    return 10 * np.log10(np.trapezoid(found.density[found.section_at(time_s)].mean(axis=0), found.frequency_hz))


@pytest.mark.parametrize("rate", [8000, 44100, 192_000])
def test_hiss_goes_without_a_pause_to_learn_from(rate):
    clean = tune(4, rate)
    noisy = clean + noise(len(clean))
    assert snr_db(clean, denoise(noisy, rate)) > snr_db(clean, noisy) + 5


def test_what_remains_is_steady_and_as_low_as_asked():
    noisy = np.r_[tune(2), np.zeros(3 * RATE)] + noise(5 * RATE)
    before, after = noisy[3 * RATE :], denoise(noisy, reduction_db=12)[3 * RATE :]
    assert level_db(before) - level_db(after) == pytest.approx(12, abs=0.3)
    assert abs(stats.kurtosis(signal.stft(after, boundary=None, padded=False)[2][2:-2].real, axis=None)) < 0.3
    assert np.abs(after[-200:]).max() < 4.5 * after.std()


def test_a_held_chord_is_not_noise():
    organ = sum(harmonics(hz, 6, amplitude=0.1) for hz in (110, 277.2, 329.6))
    assert snr_db(organ, denoise(organ)) > 50
    noisy = organ + noise(len(organ), 0.003)
    assert snr_db(organ, denoise(noisy)) > snr_db(organ, noisy) + 5


def test_drums_are_not_noise():
    drums = noise(6 * RATE, 0.3, seed=5) * np.exp(-12 * (times(6) % 0.25))
    assert snr_db(drums, denoise(drums)) > 25


@pytest.mark.parametrize("leader_level", [0, 3e-4])
@pytest.mark.parametrize("leader_s", [2, 14])
def test_silence_and_leader_are_not_the_tapes_noise(leader_level, leader_s):
    tape = np.r_[noise(leader_s * RATE, leader_level, seed=1), tune(8) + noise(8 * RATE)]
    assert noise_db(profile(tape), leader_s + 1) == pytest.approx(-40, abs=1.5)


def test_the_estimate_follows_a_change_of_noise():
    levels = np.where((times(70) > 23.5) & (times(70) < 48), 0.02, 0.003)
    found = profile(tune(70) + noise(70 * RATE, 1) * levels)
    np.testing.assert_allclose(found.start_s, [0, 23.5, 48], atol=0.5)
    np.testing.assert_allclose([noise_db(found, t) for t in (5, 30, 60)], 20 * np.log10([0.003, 0.02, 0.003]), atol=1.5)


def test_a_silent_channel_and_dc_are_left_alone():
    clean = np.c_[tune(4) + 0.2, np.zeros(4 * RATE)]
    restored = denoise(clean + noise((4 * RATE, 2)) * (1, 0))
    assert not restored[:, 1].any()
    assert level_db((restored - clean)[:, 0]) < -45


def test_the_user_may_name_a_range_a_file_or_a_profile_of_another_rate(tmp_path):
    clean = np.r_[tune(2), np.zeros(RATE)]
    soundfile.write(tmp_path / "hiss.wav", noise((96_000, 2), 0.01 * np.sqrt(3)), 48_000, "FLOAT")
    saved = sinemod.run("noise-profile", tmp_path / "hiss.wav", out=tmp_path)["noise"]
    for source in ("2:3", "0:02-", tmp_path / "hiss.wav", saved):
        assert (
            snr_db(clean, denoise(clean + noise(3 * RATE), noise=source)) > snr_db(clean, clean + noise(3 * RATE)) + 6
        )


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("9:10", "after the recording ends"),
        ("1:30", "1-30 s, reaches"),
        ("0:1", "digital silence"),
        ("2:1", "not after"),
    ],
)
def test_a_useless_range_is_explained(source, message):
    with pytest.raises(sinemod.SinemodError, match=message):
        denoise(np.r_[np.zeros(RATE), noise(RATE)], noise=source)


def test_a_profile_of_version_1_opens():
    assert noise_db(profile(np.zeros(9), noise=DATA / "noise-profile-1.json")) == pytest.approx(-40)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"version": 2}, "version 1, not 2"), ({"frequency_hz": [0]}, "damaged"), ({"format": 0}, "not a")],
)
def test_a_wrong_profile_is_refused(tmp_path, change, message):
    (tmp_path / "p.json").write_text(json.dumps(json.loads((DATA / "noise-profile-1.json").read_text()) | change))
    with pytest.raises(sinemod.RecipeError, match=message):
        denoise(noise(9), noise=tmp_path / "p.json")


def test_a_real_cassette_is_cleaner_and_keeps_its_singer(corpus):
    tape, rate = soundfile.read(corpus / "tapes" / "cassette-song.wav")
    restored = denoise(tape, rate)
    hiss, voice = (signal.butter(6, band, "bandpass", fs=rate, output="sos") for band in [(9e3, 16e3), (400, 2000)])
    assert level_db(signal.sosfilt(hiss, restored)) < level_db(signal.sosfilt(hiss, tape)) - 14
    assert level_db(signal.sosfilt(voice, restored)) > level_db(signal.sosfilt(voice, tape)) - 1

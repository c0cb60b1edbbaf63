import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy import signal, stats

import sinemod
from signals import RATE, as_audio, harmonics, level_db, noise, phrases, snr_db, times, tone, tune
from sinemod_tape import suppress_noise

DATA = Path(__file__).parents[1] / "stored"


def denoise(samples, rate=RATE, **params):
    return sinemod.run("denoise", samples, sample_rate=rate, params=params)["restored"]


def profile(samples, rate=RATE, **params):
    return sinemod.run("noise-profile", samples, sample_rate=rate, params=params)["noise"]


def noise_db(found, time_s=0):
    return 10 * np.log10(
        np.trapezoid(found.density[found.section_at(time_s)].mean(axis=0), found.frequency_hz)
    )


@pytest.mark.parametrize("rate", [8000, 44100, 192_000])
def test_hiss_goes_without_a_pause_to_learn_from(rate):
    clean = tune(4, rate)
    noisy = clean + noise(len(clean))
    assert snr_db(clean, denoise(noisy, rate)) > snr_db(clean, noisy) + 5


def test_what_remains_is_steady_and_as_low_as_asked():
    noisy = np.r_[tune(2), np.zeros(3 * RATE)] + noise(5 * RATE)
    before = noisy[3 * RATE :]
    after = denoise(noisy, reduction_db=12)[3 * RATE :]
    assert level_db(before) - level_db(after) == pytest.approx(12, abs=0.3)
    assert (
        abs(
            stats.kurtosis(signal.stft(after, boundary=None, padded=False)[2][2:-2].real, axis=None)
        )
        < 0.3
    )
    assert np.abs(after[-200:]).max() < 4.5 * after.std()


def test_the_filter_gives_the_waveform_back_where_the_noise_is_far_below_it(tmp_path):
    """`reduction_db=0` returns the input without any work, and so proves nothing of it."""
    soundfile.write(tmp_path / "faint.wav", noise(RATE, 1e-6), RATE, "FLOAT")
    samples = tune(2) + noise(2 * RATE, 0.01, seed=1)
    assert (
        90 < snr_db(samples, denoise(samples, noise=tmp_path / "faint.wav", reduction_db=60)) < 200
    )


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
    np.testing.assert_allclose(
        [noise_db(found, t) for t in (5, 30, 60)], 20 * np.log10([0.003, 0.02, 0.003]), atol=1.5
    )


def test_a_long_recording_with_steady_noise_is_one_section():
    found = profile(tune(420, 8000) + noise(420 * 8000), 8000)
    assert len(found.start_s) == 1
    assert -41.5 < noise_db(found) < -39.9  # the 30 % quantile lies a little under the truth


def test_the_uncertainty_is_small_where_the_noise_is_bare_and_large_where_it_is_buried():
    strokes_s = np.cumsum(np.random.default_rng(0).uniform(0.15, 0.6, 40)) - 0.6
    # As of a low drum.
    swell = 2 * np.exp(-6 * (times(8) - strokes_s[np.searchsorted(strokes_s, times(8)) - 1]))
    buried = (
        signal.sosfilt(signal.butter(8, 900, fs=RATE, output="sos"), noise(8 * RATE, 0.3, seed=2))
        * swell
    )
    found = profile(buried + noise(8 * RATE, 0.003))
    bass, treble = (np.searchsorted(found.frequency_hz, hz) for hz in (300, 5000))
    over_truth_db = 10 * np.log10(found.density[0, 0] / (0.003**2 / (RATE / 2)) + 1e-9)
    assert over_truth_db[treble] == pytest.approx(0, abs=1)
    assert found.uncertainty_db[0, 0, treble] < 1.5
    assert found.uncertainty_db[0, 0, bass] > 4 * found.uncertainty_db[0, 0, treble] > 0
    assert over_truth_db[bass] < 15  # the sound there is 40 dB over it


def test_pauses_show_the_noises_lines_and_its_bandwidth():
    music, _ = phrases(4)
    hiss = signal.resample(noise(len(music) * 5 // 8), len(music))
    found = profile(music + hiss + tone(3300, 22, amplitude=0.002))
    line, hiss_db, beyond = 10 * np.log10(
        found.density_at(np.array([3300, 4700, 5300]), 1)[0, 0] + 1e-30
    )
    assert line > hiss_db + 3
    assert hiss_db == pytest.approx(10 * np.log10(0.01**2 / 5000), abs=1.5)
    assert beyond < hiss_db - 10


def test_a_saved_profile_keeps_its_uncertainty(tmp_path):
    tape = tune(4) + noise(4 * RATE)
    saved = sinemod.run("noise-profile", tape, sample_rate=RATE, out=tmp_path)["noise"]
    np.testing.assert_allclose(
        profile(tape, noise=saved).uncertainty_db, profile(tape).uncertainty_db, atol=0.01
    )
    stored = profile(tape, noise=DATA / "noise-profile-1-uncertain.json")
    assert stored.uncertainty_db.tolist() == [[[12, 1.5]]]


def test_a_stored_profile_keeps_what_it_suspects(tmp_path):
    stored = DATA / "noise-profile-1-suspected.json"
    saved = sinemod.run(
        "noise-profile", np.zeros(9), sample_rate=RATE, params={"noise": stored}, out=tmp_path
    )["noise"]
    found = profile(np.zeros(9), noise=saved)
    assert found.suspected_db == pytest.approx([-40])
    assert found.describe().startswith("No noise is sure enough to remove. Sound of up to -40 dBFS")


@pytest.mark.parametrize("stage", ["protect_partials", "protect_attacks"])
def test_a_plain_filter_can_take_the_networks_place(stage):
    noisy = tune(4) + noise(4 * RATE)
    plain = denoise(noisy, **{"protected.stage": stage})
    assert snr_db(tune(4), plain) > snr_db(tune(4), noisy) + 5
    assert snr_db(denoise(noisy), plain) < 60


def test_any_sound_can_be_the_protected_one(recipe):
    path = recipe(
        kept="stage: mix, first: input, second: input, first_db: -6.0206, second_db: -200",
        out="stage: suppress_noise, audio: input, protected: kept, reduction_db: 20",
    )
    np.testing.assert_allclose(
        sinemod.run(path, tune(1), sample_rate=RATE)["out"], 0.55 * tune(1), atol=1e-5
    )


def test_more_of_a_faint_partial_is_kept_if_it_was_tracked(recipe):
    faint = tone(3000, 8, amplitude=0.001)
    steps = {
        "profile": "stage: noise_profile, audio: input, noise: '8:12'",
        "spectrum": "stage: stft, audio: input, window_ms: 1500",
        "peaks": "stage: peaks, spectrum: spectrum, noise: profile",
        "partials": "stage: track, peaks: peaks, min_duration_ms: 2000",
    }
    shares = []
    for tracks in ("", ", partials: partials"):
        path = recipe(**steps, out=f"stage: protect_partials, audio: input, noise: profile{tracks}")
        kept = sinemod.run(
            path, np.r_[faint, np.zeros(4 * RATE)] + noise(12 * RATE), sample_rate=RATE
        )["out"]
        shares.append(kept[: len(faint)] @ faint / (faint @ faint))
    assert shares[1] > shares[0] + 0.1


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
            snr_db(clean, denoise(clean + noise(3 * RATE), noise=source))
            > snr_db(clean, clean + noise(3 * RATE)) + 6
        )


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("9:10", "after the recording ends"),
        ("1:30", "1 s to 30 s, reaches"),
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
    [
        ({"version": 2}, "version 1, not 2"),
        ({"frequency_hz": [0]}, "damaged"),
        ({"format": 0}, "not a"),
        ({"uncertainty_db": [1]}, "uncertainty"),
        ({"suspected": [1]}, "suspected"),
    ],
)
def test_a_wrong_profile_is_refused(tmp_path, change, message):
    (tmp_path / "p.json").write_text(
        json.dumps(json.loads((DATA / "noise-profile-1.json").read_text()) | change)
    )
    with pytest.raises(sinemod.RecipeError, match=message):
        denoise(noise(9), noise=tmp_path / "p.json")


def test_a_real_cassette_is_cleaner_and_keeps_its_singer(corpus):
    tape, rate = soundfile.read(corpus / "tapes" / "cassette-song.wav")
    restored = denoise(tape, rate)
    hiss, voice = (
        signal.butter(6, band, "bandpass", fs=rate, output="sos")
        for band in [(9e3, 16e3), (400, 2000)]
    )
    assert level_db(signal.sosfilt(hiss, restored)) < level_db(signal.sosfilt(hiss, tape)) - 14
    assert level_db(restored[: rate // 3]) < level_db(tape[: rate // 3]) - 14
    assert level_db(signal.sosfilt(voice, restored)) > level_db(signal.sosfilt(voice, tape)) - 1


def test_the_textbook_denoiser_keeps_partials_and_turns_the_rest_down():
    clean = np.r_[np.zeros(2 * RATE), harmonics(330, 3) * np.hanning(3 * RATE) ** 0.2]
    noisy = clean + noise(len(clean))
    params = {"reduction_db": 15, "noise": "0:1.5"}
    restored = sinemod.run("denoise-partials", noisy, sample_rate=RATE, params=params)["restored"]
    assert level_db(noisy[: RATE * 3 // 2]) - level_db(restored[: RATE * 3 // 2]) == pytest.approx(
        15, abs=0.5
    )
    assert snr_db(clean, restored) > snr_db(clean, noisy) + 7


def test_the_textbook_denoiser_leaves_a_recording_without_noise():
    @sinemod.stage
    def no_noise() -> sinemod.NoiseProfile:
        return sinemod.NoiseProfile(np.array([0.0, RATE / 2]), np.zeros((1, 1, 2)), np.zeros(1))

    result = sinemod.run(
        "denoise-partials",
        tune(2),
        sample_rate=RATE,
        params={"profile.stage": "no_noise"},
        plugins=[no_noise],
    )
    np.testing.assert_array_equal(result["restored"], tune(2))


def test_two_estimates_of_the_programme_count_alike():
    noisy, first, second = (as_audio(noise(100, seed=seed)) for seed in range(3))
    mean = (first.samples + second.samples) / 2
    kept = suppress_noise(noisy, first, second, reduction_db=20).samples
    np.testing.assert_allclose(kept, mean + (noisy.samples - mean) / 10, atol=1e-7)

"""Hum, clicks, dropouts and azimuth, and `restore`, which chains them."""

import numpy as np
import pytest
from scipy import signal

import sinemod
from signals import (
    RATE,
    chords,
    delayed,
    harmonics,
    level_db,
    noise,
    snr_db,
    sung,
    times,
    tone,
    tune,
    vibrato,
)
from sinemod.host.plugins.registry import Registry
from sinemod.jobs.setup import Setup
from sinemod.web.controls import controls_of

MUSIC = tune(6) + chords(6) / 2 + noise(6 * RATE, 0.001)


def run(name, samples, rate=RATE, **params):
    return sinemod.run(name, samples, sample_rate=rate, params=params)


def hum(hz, seconds=6):
    return harmonics(lambda t: hz * (1 + 0.001 * np.sin(0.7 * t)), seconds, amplitude=0.02)


def clicked(samples, count=12):
    damaged = samples.copy()
    rng = np.random.default_rng(1)
    for start in np.linspace(1000, len(samples) - 1000, count).astype(int):
        damaged[start : start + 8] += (
            rng.choice([-0.4, 0.4]) * np.exp(-np.arange(8) / 3) * rng.uniform(0.5, 1, 8)
        )
    return damaged


@pytest.mark.parametrize("hz", [50, 60, 48.4, 61.9])
def test_drifting_hum_is_found_and_subtracted(hz):
    result = run("dehum", tune(6) + hum(hz))
    assert level_db(result["restored"] - tune(6)) < level_db(hum(hz)) - 20
    assert result.diagnosis[0]["frequency_hz"] == pytest.approx(hz, abs=0.05)


@pytest.mark.parametrize("hz", [41, 77])
def test_hum_at_another_frequency_is_subtracted_once_it_is_named(hz):
    damaged = tune(6) + hum(hz)
    assert not run("dehum", damaged)["removed"].any()
    result = run("dehum", damaged, mains_hz=1.005 * hz)
    assert snr_db(hum(hz), result["removed"]) > 20
    assert result.diagnosis[0]["frequency_hz"] == pytest.approx(hz, rel=0.002)


def test_a_note_on_a_harmonic_of_the_hum_survives():
    note = tone(200, 8) * np.exp(-(((times(8) - 4) / 0.7) ** 2)) + noise(8 * RATE, 0.001)
    assert snr_db(note, run("dehum", note + harmonics(50, 8, amplitude=0.02))["restored"]) > 35


def test_a_held_note_on_a_high_harmonic_is_not_subtracted_with_the_hum():
    music = tune(6) + tone(750, 6, amplitude=0.05)
    removed = run("dehum", music + harmonics(50, 6, amplitude=0.02))["removed"]
    found = sinemod.dsp.fit_sinusoids(removed, RATE, [50, 750])
    np.testing.assert_allclose(found.amplitude, [0.02, 0], atol=0.002)


def test_long_hum_has_no_seams_and_none_is_added_to_silence():
    music = np.r_[tune(24), np.zeros(3 * RATE)]
    buzz = np.r_[hum(50, 24), np.zeros(3 * RATE)]
    left = run("dehum", music + buzz)["restored"] - music
    assert (
        max(level_db(second) for second in left[: 23 * RATE].reshape(23, -1)) < level_db(buzz) - 15
    )
    assert level_db(left[int(24.5 * RATE) :]) < -100


def test_clicks_are_counted_and_filled_and_nothing_else_changes():
    result = run("declick", np.c_[clicked(MUSIC), MUSIC])
    assert result.findings["clicks"].startswith("Removed 12 clicks.")
    assert snr_db(MUSIC, result["restored"][:, 0]) > snr_db(MUSIC, clicked(MUSIC)) + 15
    assert np.count_nonzero(result["removed"][:, 0]) < 12 * 40
    assert not result["removed"][:, 1].any()


@pytest.mark.parametrize("kind", ["drums", "pulses"])
def test_drums_and_pulse_trains_are_not_clicks(kind):
    drums = noise(3 * RATE, 0.3) * np.exp(-60 * (times(3) % 0.3))
    pulses = signal.lfilter([0.3], [1, -0.7], np.arange(3 * RATE) % 170 == 0)
    assert not run(
        "declick", {"drums": drums, "pulses": pulses}[kind] + noise(3 * RATE, 0.001, seed=3)
    )["removed"].any()


@pytest.mark.parametrize("kept", [0, 0.15])
def test_dropouts_are_restored(kept):
    clean = chords(3) + noise(3 * RATE, 0.002)
    damaged = clean.copy()
    for start in (9000, 30_000):
        damaged[start : start + 500] *= 1 - (1 - kept) * signal.windows.tukey(500, 0.4)
    result = run("dropouts", damaged)
    assert result.findings["dropouts"] == "Mended 2 dropouts."
    assert snr_db(clean, result["restored"]) > snr_db(clean, damaged) + 10


def test_a_dropout_in_noisy_sound_is_turned_back_up_since_it_cannot_be_predicted():
    clean = noise(3 * RATE, 0.1)
    damaged = clean.copy()
    damaged[20_000:20_800] *= 1 - 0.75 * signal.windows.tukey(800, 0.4)
    assert (
        snr_db(clean, run("dropouts", damaged, mode="force")["restored"])
        > snr_db(clean, damaged) + 5
    )


def test_gaps_between_notes_are_not_dropouts():
    scale = np.concatenate([np.r_[harmonics(220 * 1.12**k, 0.4), np.zeros(400)] for k in range(6)])
    assert not run("dropouts", scale + noise(len(scale), 0.001))["removed"].any()


@pytest.mark.parametrize(("delay", "polarity"), [(0.3, 1), (-2.75, 1), (7.1, -1)])
def test_azimuth_is_measured_and_corrected(delay, polarity):
    sound = signal.resample_poly(signal.resample_poly(MUSIC + noise(6 * RATE, 0.02), 3, 4), 4, 3)
    result = run(
        "azimuth", np.c_[sound, polarity * delayed(sound, delay)] + noise((6 * RATE, 2), 0.001)
    )
    assert (
        f"{'lags' if delay > 0 else 'leads'} by {abs(delay):.2f} samples"
        in result.findings["azimuth"]
    )
    assert snr_db(result["restored"][:, 0], polarity * result["restored"][:, 1]) > 35


def test_takes_with_different_azimuth_are_each_corrected():
    parts = [signal.resample_poly(noise(5 * RATE, 0.1, seed), 2, 1) for seed in range(3)]
    stereo = np.concatenate(
        [np.c_[part, delayed(part, delay)] for part, delay in zip(parts, (1, -3, 6), strict=True)]
    )
    result = run("azimuth", stereo)
    assert min(snr_db(*take[RATE:-RATE].T) for take in np.split(result["restored"], 3)) > 35
    assert result.findings["azimuth"].endswith("changes between -3.00 and 6.00 samples.")


def test_restore_mends_everything_and_its_outputs_add_up():
    worn = clicked(tune(6)) + hum(60) + noise(6 * RATE, 0.005)
    result = run("restore", worn)
    assert snr_db(tune(6), result["restored"]) > snr_db(tune(6), worn) + 10
    np.testing.assert_allclose(result["restored"] + result["removed"], worn, atol=1e-6)


def test_restore_with_every_repair_off_returns_the_input():
    worn = np.c_[clicked(MUSIC) + hum(60), delayed(MUSIC, 2)]
    worn = (
        worn + 0.05 + tone(3150, len(worn) / RATE, amplitude=0.02)[:, None] + noise(worn.shape)
    ).clip(-0.4, 0.5)
    controls = controls_of(Setup.of("restore", {}, Registry(warn=pytest.fail)).graph)
    off = {own["name"]: "off" for own in controls if {"auto", "off"} <= set(own.get("choices", ()))}
    assert len({row.kind for row in run("restore", worn).repairs if row.done}) >= 4
    result = run("restore", worn, reduction_db=0, **off)
    np.testing.assert_array_equal(result["restored"], worn)
    assert (len(off), [row for row in result.repairs if row.done]) == (14, [])


def test_restore_leaves_a_clean_singer_alone():
    voice = sung(5) + harmonics(vibrato(260), 5) / 100
    assert snr_db(voice, run("restore", voice)["restored"]) > 50


@pytest.mark.parametrize("mode", ["auto", "force"])
@pytest.mark.parametrize("length", [0, 1, 300, 5000, 12_000])
@pytest.mark.parametrize("level", [0, 0.1])
def test_restore_takes_any_length_and_silence(mode, length, level):
    modes = dict.fromkeys(("azimuth", "wow", "dc", "clicks", "dropouts", "hum"), mode)
    restored = run("restore", noise((length, 2), level), **modes)["restored"]
    assert restored.shape == (length, 2)
    assert np.isfinite(restored).all()


def test_restore_leaves_no_seams():
    worn = clicked(tune(24) + chords(24) / 2) + hum(50, 24) + noise(24 * RATE, 0.003)
    whole, cut = (
        sinemod.run("restore", worn, sample_rate=RATE, segment_s=s)["restored"] for s in (60, 3.3)
    )
    assert snr_db(whole, cut) > 70

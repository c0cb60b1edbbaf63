import numpy as np
import pytest
import soundfile
from scipy import signal

import sinemod
from signals import RATE, harmonics, hz_of, noise, snr_db, sung, times, tone, tune


def wow(time_s):
    return (
        1 + 0.005 * np.sin(2 * np.pi * 0.9 * time_s) + 0.003 * np.sin(2 * np.pi * 3.1 * time_s + 1)
    )


def chord(speed, seconds):
    return sum(
        harmonics(lambda t, m=m: hz_of(m) * speed(t), seconds, amplitude=0.08)
        for m in (52, 59, 63, 70)
    )


def dewow(samples, rate=RATE, **params):
    return sinemod.run("dewow", samples, sample_rate=rate, params=params)


def left_over(result, speed, seconds):
    found = np.interp(times(seconds), result["speed"].time_s, result["speed"].speed)
    return np.std(found - speed(times(seconds))) / np.std(speed(times(seconds)))


def deviation(samples, rate):
    """The RMS frequency deviation of a tone below 100 Hz modulation, as a share."""
    hz = np.diff(np.unwrap(np.angle(signal.hilbert(samples))))
    hz = signal.sosfiltfilt(signal.butter(4, 100, fs=rate, output="sos"), hz)[
        rate // 5 : -rate // 5
    ]
    return hz.std() / hz.mean()


def test_periodic_wow_is_measured_across_blocks_and_the_length_is_kept():
    result = dewow(chord(wow, 26) + noise(26 * RATE, 0.002))
    assert left_over(result, wow, 26) < 0.1
    assert len(result["restored"]) == 26 * RATE
    assert dewow(result["restored"]).findings == {"speed": "Not found: wow."}


def test_random_wow_is_measured_too():
    drift = signal.sosfiltfilt(
        signal.butter(2, (0.7, 4), "bandpass", fs=100, output="sos"), noise(900, 0.02)
    )

    def speed(time_s):
        return 1 + np.interp(time_s, times(9, 100), drift)

    assert left_over(dewow(chord(speed, 9)), speed, 9) < 0.35


def test_hum_alone_shows_the_speed():
    assert left_over(dewow(harmonics(lambda t: 50 * wow(t), 8, numbers=range(1, 21))), wow, 8) < 0.2


@pytest.mark.parametrize("band", [0, 1])
def test_a_singers_vibrato_stays(band):
    song = sung(6) + band * chord(np.ones_like, 6) + noise(6 * RATE, 0.001)
    np.testing.assert_array_equal(dewow(song)["restored"], song)


def test_a_pilot_tone_shows_fast_flutter():
    fluttering = tone(lambda t: 3150 * (wow(t) + 0.003 * np.sin(2 * np.pi * 37 * t)), 4)
    assert deviation(dewow(fluttering)["restored"], RATE) < deviation(fluttering, RATE) / 20


def test_a_real_fluttering_tone(corpus):
    samples, rate = soundfile.read(corpus / "tapes" / "flutter-tone.flac")
    assert deviation(dewow(samples, rate)["restored"], rate) < 0.0006


def test_a_saved_curve_corrects_another_track_the_same_way(tmp_path):
    first = chord(wow, 8)
    saved = sinemod.run("dewow", first, sample_rate=RATE, out=tmp_path)
    assert saved["speed"].read_text().startswith("time_s,speed\n")
    assert (
        snr_db(soundfile.read(saved["restored"])[0], dewow(first, curve=saved["speed"])["restored"])
        > 80
    )
    second = tone(lambda t: 500 * wow(t), 8)
    assert (
        deviation(dewow(second, curve=saved["speed"])["restored"], RATE)
        < deviation(second, RATE) / 8
    )


def test_a_curve_in_percent_is_refused(tmp_path):
    (tmp_path / "speed.csv").write_text("0,100.2\n1,99.8\n")
    with pytest.raises(sinemod.InputError, match=r"1\.005 means"):
        dewow(noise(RATE), curve=tmp_path / "speed.csv")


def test_a_constant_change_is_band_limited():
    faster = sinemod.run(
        "dewow",
        tone(1000, 2) + tone(7600, 2),
        sample_rate=RATE,
        params={"speed_percent": 25},
        segment_s=0.7,
    )["restored"]
    assert len(faster) == 1.6 * RATE
    assert snr_db(tone(1250, 1.6), faster) > 70


def test_retuning_to_a440():
    restored = dewow(chord(lambda t: np.full(len(t), 1.015), 3), retune=True)["restored"]
    assert len(restored) == pytest.approx(3 * RATE * 1.015, rel=1e-3)


def test_a_named_pilot_is_used_where_it_is_and_is_said_to_be_missing_elsewhere():
    pilot = tone(lambda t: 1000 * wow(t), 4) + noise(4 * RATE, 0.001)
    result = dewow(np.r_[pilot, tune(12) + noise(12 * RATE, 0.001)], pilot_hz=1000)
    assert "from 0 to 4 s; elsewhere the tone is missing" in result.findings["speed"]
    speed = result["speed"]
    early = (speed.time_s > 0.3) & (speed.time_s < 3.6)
    late = speed.time_s > 4.3
    assert np.std(speed.speed[early] - wow(speed.time_s[early])) < 0.0003
    assert np.ptp(speed.speed[late]) == 0


def test_a_named_pilot_that_is_not_there_changes_nothing():
    music = tune(6) + noise(6 * RATE, 0.001)
    result = dewow(music, pilot_hz=3150)
    assert result.findings["speed"] == "There is no steady tone at 3150 Hz."
    np.testing.assert_array_equal(result["restored"], music)


@pytest.mark.parametrize("witness", ["hum", "tuning"])
def test_a_dying_battery_is_followed(witness):
    def speed(time_s):
        return 1 + 0.28 * (time_s / 40) ** 1.5

    notes = np.random.default_rng(0).integers(55, 75, 100)
    sound = harmonics(
        lambda t: (
            50 * speed(t) if witness == "hum" else hz_of(notes[(t / 0.4).astype(int)]) * speed(t)
        ),
        40,
    )
    result = dewow(sound + noise(40 * RATE), drift=True)
    ratio = result["speed"].speed / speed(result["speed"].time_s)
    assert ratio.std() / ratio.mean() < 0.003
    assert result.findings["speed"].endswith(f"measured on the {witness}.")
    assert len(result["restored"]) == len(sound)


def test_a_drift_needs_something_to_follow():
    result = dewow(noise(8 * RATE), drift=True)
    assert "no hum or steady tuning" in result.findings["speed"]
    assert np.ptp(result["speed"].speed) == 0


@pytest.mark.parametrize("factor", [8, 1 / 8])
def test_the_speed_changes_by_up_to_eight_times(factor):
    restored = dewow(tone(400, 4), speed_percent=100 * (factor - 1))["restored"]
    assert len(restored) == 4 * RATE / factor
    assert snr_db(tone(400 * factor, 4 / factor)[999:-999], restored[999:-999]) > 50


def test_irregular_flutter_is_measured():
    wander = signal.sosfilt(
        signal.butter(2, (5, 10), "bandpass", fs=1000, output="sos"), noise(13_000)
    )

    def speed(time_s):
        return 1 + 0.002 * np.interp(time_s, np.arange(13_000) / 1000, wander / wander.std())

    found = dewow(chord(speed, 12) + noise(12 * RATE, 0.001))["speed"]
    assert np.std(found.speed - speed(found.time_s)) < 0.3 * 0.002


def test_a_change_of_tuning_over_steady_hum_is_no_drift():
    pieces = np.concatenate(
        [chord(lambda t, k=k: k + 0 * t, 10) * (1.1 + np.sin(5 * times(10))) for k in (1, 1.025)]
    )
    sound = pieces + harmonics(50, 20, amplitude=0.02) + noise(20 * RATE, 0.001)
    assert dewow(sound, drift=True).findings["speed"].endswith("The hum shows no drift.")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time_s,speed_percent\n0,0.5\n1,0.6\n", "csv:1: 'speed_percent' must be a ratio"),
        ("Time (min),Speed\n0,1\n1,1\n", "must be in seconds"),
        ("time,percentage\n0,0.6\n1,1\n", "must be a ratio"),
        ("timeMs,speed\n0,1\n1,1\n", "must be in seconds"),
        ("t,wow (%)\n0,0.5\n1,0.6\n", "must be a ratio"),
        ("time_s,speed\n0,1\n#DIV/0!,1.002\n1,1\n", "csv:3: time_s must be a time"),
        ("time_s,speed\n600,1\n603,1.01\n", "runs from 600 to 603 s"),
    ],
)
def test_a_curve_that_means_something_else_is_refused(tmp_path, text, message):
    (tmp_path / "speed.csv").write_text(text)
    with pytest.raises(sinemod.InputError, match=message):
        dewow(noise(RATE), curve=tmp_path / "speed.csv")


def test_a_curve_of_another_length_is_said_to_be(tmp_path):
    (tmp_path / "speed.csv").write_text("0,1\n1000,1.01\n")
    assert "runs from 0 to 1000 s" in str(dewow(noise(RATE), curve=tmp_path / "speed.csv").findings)

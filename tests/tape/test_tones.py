"""Steady tones, and hum that drifts or is switched."""

import numpy as np
import pytest

import sinemod
from signals import (
    RATE,
    chords,
    harmonics,
    hz_of,
    level_db,
    noise,
    phrases,
    snr_db,
    times,
    tone,
    tune,
    vibrato,
)

MUSIC = phrases(4)[0] + noise(22 * RATE, 0.001)


def run(name, samples, segment_s=None, **params):
    return sinemod.run(name, samples, sample_rate=RATE, params=params, segment_s=segment_s)


@pytest.mark.parametrize(("hz", "waver"), [(38, 0), (1015, 0), (3150, 0.001), (7600, 0)])
def test_a_tone_that_goes_on_through_the_pauses_is_subtracted(hz, waver):
    whistle = np.outer(tone(vibrato(hz, waver, 1.1), 22, amplitude=0.02), (1, -0.5))
    music = np.c_[MUSIC, MUSIC]
    result = run("detone", music + whistle)
    assert f"Removed 1 tone at {hz} Hz" in result.findings["tones"] or waver
    assert snr_db(whistle, result["removed"]) > 15
    assert snr_db(result["restored"], run("detone", music + whistle, segment_s=3)["restored"]) > 80


def test_a_drone_is_left_until_it_is_forced_or_named():
    drone = tone(hz_of(45), 22, amplitude=0.03)
    music = chords(22) * (1.2 + np.sin(times(22))) + noise(22 * RATE, 0.001)
    result = run("detone", music + drone)
    assert "Left 1 tone at 110 Hz that may be" in result.findings["tones"]
    assert not result["removed"].any()
    for params in ({"mode": "force"}, {"frequency_hz": 110.3}, {"frequency_hz": [110, 5000]}):
        assert snr_db(drone, run("detone", music + drone, **params)["removed"]) > 20


def test_a_tone_that_goes_on_through_a_change_of_key_is_subtracted():
    def key(pitches):
        return sum(tone(hz_of(pitch), 10, amplitude=0.1) for pitch in pitches) * (
            1.3 + np.sin(3 * times(10))
        )

    music = np.r_[key((60, 64, 67)), key((61, 66, 70))] + noise(20 * RATE, 0.001)
    whistle = tone(2500, 20, amplitude=0.01)
    assert snr_db(whistle, run("detone", music + whistle)["removed"]) > 20


def test_a_chord_that_is_held_under_a_tune_is_left():
    music = tune(22, note_s=4) + sum(
        harmonics(hz_of(midi + 0.4), 22, amplitude=0.08) for midi in (50, 57, 66)
    )
    assert not run("detone", music + noise(22 * RATE, 0.001))["removed"].any()


def test_a_note_on_the_tones_frequency_survives():
    note = tone(1015, 22, phase=1) * np.exp(-(((times(22) - 8) / 0.4) ** 2))
    assert (
        snr_db(
            MUSIC + note, run("detone", MUSIC + note + tone(1015, 22, amplitude=0.02))["restored"]
        )
        > 25
    )


def test_a_tone_that_the_rate_cannot_hold_is_refused():
    with pytest.raises(sinemod.InputError, match="cannot hold a tone of 15734 Hz"):
        run("detone", MUSIC, frequency_hz=15734)


@pytest.mark.parametrize("hz", [44.2, 55.5, 66.5])
def test_hum_far_from_the_mains_is_followed_as_it_drifts(hz):
    buzz = harmonics(lambda t: hz * (1 + 0.015 * t / 30), 30, amplitude=0.02)
    assert snr_db(buzz, run("dehum", tune(30) + buzz)["removed"]) > 20


@pytest.mark.parametrize(("on_s", "off_s"), [(0, 14), (16, 30)])
def test_hum_for_part_of_a_side_is_removed_there_alone(on_s, off_s):
    sounding = (times(30) >= on_s) & (times(30) < off_s)
    buzz = harmonics(50, 30, amplitude=0.02) * sounding
    result = run("dehum", tune(30) + noise(30 * RATE, 0.001) + buzz)
    assert result.findings["hum"].endswith(f"from 0:{on_s:02} to 0:{off_s:02}.")
    assert snr_db(buzz, result["removed"]) > 18
    assert level_db(result["removed"][np.abs(times(30) - (on_s + off_s) / 2) > 7.3]) < -100


@pytest.mark.parametrize("named", [None, 3150, [3150, 3155]])
def test_a_tone_that_begins_late_is_subtracted_once(named):
    whistle = tone(3150, 22, amplitude=0.02) * (times(22) > 3)
    assert snr_db(whistle, run("detone", MUSIC + whistle, frequency_hz=named)["removed"]) > 15


def test_a_named_tone_that_is_not_there_is_said_not_to_show():
    result = run("detone", MUSIC, frequency_hz=7000)
    assert "No line shows at" in result.findings["tones"]
    assert level_db(result["removed"]) < -80

"""Faults of capture: lost buffers, whine, a phone, blurred clipping and a wandering offset."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import sinemod
from signals import (
    RATE,
    as_audio,
    chords,
    harmonics,
    level_db,
    noise,
    phrases,
    snr_db,
    times,
    tone,
    tune,
)
from sinemod_tape.clipping.rebuilding import declip

MUSIC = tune(8) + chords(8) / 2 + noise(8 * RATE, 0.0003)
PLACES = np.array([13_001, 35_700, 52_123, 76_543, 101_111])
FRAME_S = 0.12 / 26


def restore(samples, rate=RATE, segment_s=None, **params):
    params = {"reduction_db": 0} | params
    return sinemod.run("restore", samples, sample_rate=rate, params=params, segment_s=segment_s)


def starts_s(result, kind):
    return [row.start_s for row in result.repairs if row.kind == kind and row.done]


def treble_db(samples, places):
    treble = signal.sosfiltfilt(signal.butter(6, 5000, "high", fs=RATE, output="sos"), samples)
    return level_db(treble[places[:, None] + np.arange(-20, 20)])


@pytest.mark.parametrize(("length", "gain_db"), [(16, 15), (256, 15), (1200, 5)])
def test_buffers_of_zeros_are_filled_and_listed(length, gain_db):
    damaged = np.c_[MUSIC, MUSIC / 2]
    damaged[(PLACES + 900)[:, None] + np.arange(length)] = 0
    result = restore(damaged)
    assert starts_s(result, "glitch") == pytest.approx((PLACES + 900) / RATE)
    assert snr_db(MUSIC, result["restored"][:, 0]) > snr_db(MUSIC, damaged[:, 0]) + gain_db


@pytest.mark.parametrize("shift", [200, -300])
def test_the_tick_of_a_skipped_or_repeated_buffer_goes(shift):
    at = np.arange(7 * RATE)
    damaged = MUSIC[at + shift * np.searchsorted(PLACES, at, side="right")]
    result = restore(damaged)
    assert starts_s(result, "glitch") == pytest.approx(PLACES / RATE, abs=0.003)
    assert treble_db(result["restored"], PLACES) < treble_db(damaged, PLACES) - 20
    assert "a new transfer" in result.findings["seams"]


def test_a_seam_that_is_marked_with_a_point_is_blended(tmp_path):
    seam = np.array([round(2.1 * RATE)])
    damaged = np.r_[MUSIC[: seam[0]], -MUSIC[seam[0] + 77 :]]
    (tmp_path / "marks.txt").write_text("2.1\t2.1\tglitch\n")
    restored = restore(damaged, glitches="off", clicks="off", edits=tmp_path / "marks.txt")[
        "restored"
    ]
    assert treble_db(restored, seam) < treble_db(damaged, seam) - 10


def test_rests_of_digital_silence_and_abrupt_notes_are_no_glitches():
    rests = np.concatenate([np.r_[tune(0.5, seed=k), np.zeros(800)] for k in range(8)])
    abrupt = np.concatenate([harmonics(hz, 0.4) for hz in (220, 277, 330, 247, 196, 294)])
    pulses = 0.2 * (tone(110, 3) > 0)
    assert [starts_s(restore(sound), "glitch") for sound in (rests, abrupt, pulses)] == [[], [], []]


def test_the_whine_of_usb_goes_though_the_music_never_pauses():
    rate = 32_000
    music = tune(22, rate) + noise(22 * rate, 0.0003)
    whine = sum(tone(1000.1 * k, 22, rate, amplitude=0.002, phase=k) for k in range(4, 13))
    assert snr_db(whine, restore(music + whine, rate)["removed"]) > 15


def buzz(seconds, sounding, speed=1.0):
    frame = times(seconds, 8 * RATE) * speed / FRAME_S
    pulses = signal.resample_poly(1.0 * ((frame % 1 < 1 / 8) & sounding(frame.astype(int))), 1, 8)
    return 0.05 * signal.lfilter(*signal.butter(2, (200, 5000), "band", fs=RATE), pulses)


@pytest.mark.parametrize("speed", [1, 1.006])
def test_the_buzz_of_a_phone_goes_and_is_named_with_its_times(speed):
    talk = phrases(4)[0] / 2 + noise(22 * RATE, 0.0003)
    added = buzz(22, lambda frame: (frame % 26 != 25) & (frame > 1500) & (frame < 3700), speed)
    result = restore(talk + added)
    assert snr_db(added, result["removed"]) > 15
    assert result.findings["phone"] == "Removed the buzz of a mobile phone from 0:07 to 0:17."
    assert snr_db(result["restored"], restore(talk + added, segment_s=3.3)["restored"]) > 80


def test_the_bursts_of_a_phone_that_signals_go_too():
    talk = phrases(2)[0] / 2 + noise(11 * RATE, 0.0003)
    added = buzz(11, lambda frame: frame % 51 < 4)
    assert snr_db(added, restore(talk + added)["removed"]) > 6


def test_an_unbroken_train_of_pulses_at_that_pitch_is_a_note():
    assert (
        restore(MUSIC / 2 + buzz(8, lambda frame: frame >= 0)).findings["phone"]
        == "Not found: phone buzz."
    )


@pytest.mark.parametrize(("blur", "gain_db"), [("hiss", 6), ("resampling", 2.5)])
def test_clipping_is_found_when_its_tops_are_blurred(blur, gain_db):
    clean = MUSIC
    clipped = MUSIC.clip(-0.28, 0.28)
    if blur == "hiss":
        clean, clipped = (sound + noise(len(sound), 0.001, seed=3) for sound in (clean, clipped))
    else:
        clean, clipped = (signal.resample_poly(sound, 3, 2) for sound in (clean, clipped))
    result = sinemod.run("declip", clipped, sample_rate=RATE if blur == "hiss" else 24_000)
    assert snr_db(clean, result["restored"]) > snr_db(clean, clipped) + gain_db
    assert result.diagnosis[0]["level_db"] == pytest.approx(20 * np.log10(0.28), abs=0.2)


def test_asking_for_one_clipped_peak_rebuilds_no_other():
    clipped = as_audio(MUSIC.clip(-0.28, 0.28))
    found = sinemod.run("declip", clipped.samples, sample_rate=RATE, keep="clipping")["clipping"]
    row = found.rows[len(found.rows) // 2]
    changed = (
        np.flatnonzero(declip(clipped, replace(found, rows=[row])).samples != clipped.samples)
        / RATE
    )
    assert row.start_s <= changed.min() <= changed.max() <= row.end_s


@pytest.mark.parametrize(
    "offset",
    [0.08 * np.exp(-times(22) / 4), 0.03 * np.sin(times(22) / 3)],
    ids=["settles", "wanders"],
)
def test_an_offset_that_changes_is_followed(offset):
    talk = phrases(4)[0] + noise(22 * RATE, 0.001)
    result = sinemod.run("dc-offset", talk + offset, sample_rate=RATE)
    assert snr_db(offset, result["removed"]) > 30
    assert "a wandering DC offset" in result.findings["offset"]

"""What the deck should have done, tone, level and loudness."""

import re
import shutil
import subprocess

import numpy as np
import pytest
import soundfile
from scipy import signal

import sinemod
from signals import RATE, as_audio, chords, level_db, noise, snr_db, speech, times, tone, tune
from sinemod_finish import meter
from sinemod_tape.playback import sliding_band


def run(recipe, samples, rate=RATE, segment_s=None, **params):
    return sinemod.run(recipe, samples, sample_rate=rate, params=params, segment_s=segment_s)


def finish(samples, **params):
    return run("finish", samples, **{"reduction_db": 0, "loudness_lufs": "off"} | params)


def band_db(samples, start_s, end_s, hz=(2000, 5000)):
    own = signal.sosfiltfilt(signal.butter(4, hz, "band", fs=RATE, output="sos"), samples)
    return level_db(own[round(start_s * RATE) : round(end_s * RATE)])


@pytest.mark.parametrize("rate", [44_100, 96_000])
@pytest.mark.parametrize(
    ("hz", "in_db", "out_db"),
    [
        (1300, -20, -15.7),
        (2500, -20, -15.9),
        (3000, -30, -21.2),
        (5000, -30, -21.8),
        (10_000, 0, 0.5),
        (10_000, -40, -29.6),
    ],
)
def test_the_encoder_meets_the_data_sheet(rate, hz, in_db, out_db):
    encoded = sliding_band.compand(
        tone(hz + 0.4, 2, rate, 10 ** (in_db / 20))[:, None], rate, 1.0, decoding=False
    )
    assert level_db(encoded[-rate // 4 :]) + 3.01 == pytest.approx(out_db, abs=1.5)


def test_decoding_is_the_exact_inverse_in_segments_too():
    music = np.c_[tune(12) * (1 + 3 * (times(12) % 2 < 0.2)), chords(12) / 30] + noise(
        (12 * RATE, 2), 0.001
    )
    encoded = sliding_band.compand(music, RATE, 0.25, decoding=False)
    assert snr_db(music, encoded) < 25
    assert np.abs(sliding_band.compand(encoded, RATE, 0.25, decoding=True) - music).max() < 1e-12
    result = run(
        "playback", encoded, segment_s=2, decode="dolby-b", decode_level_db=20 * np.log10(0.25)
    )
    assert snr_db(music, result["restored"]) > 70


def test_the_reference_level_is_estimated_from_the_loudest_passages_and_the_finding_says_so():
    result = run(
        "restore", chords(6) * 0.1 / chords(6).std() / 2**0.5, decode="dolby-b", reduction_db=0
    )
    assert "reference level at -17 dBFS. That level is an estimate" in result.findings["encoded"]
    assert not result["removed"].any()


@pytest.mark.parametrize(
    ("standards", "gains_db"),
    [
        ("70-as-120", (0, -4.5)),
        ("120-as-70", (0, 4.5)),
        ("iec-15-as-nab-15", (2.9, -2.6)),
        ("nab-7.5-as-nab-15", (-2.0, -5.7)),
    ],
)
def test_the_wrong_playback_standard_is_corrected(standards, gains_db):
    impulse = np.eye(1, 48_000, 100)[0]
    result = run("playback", impulse, 48_000, playback_eq=standards)
    assert 20 * np.log10(np.abs(np.fft.rfft(result["restored"])[[50, 10_000]])) == pytest.approx(
        gains_db, abs=0.3
    )
    assert "Corrected the tone" in result.findings["encoding"]


def test_an_unknown_standard_is_refused_with_the_known_ones():
    with pytest.raises(sinemod.RecipeError, match=r"70-as-120.*nab-7.5"):
        run("restore", tune(1), playback_eq="chrome")


def test_a_reel_that_was_played_backwards_is_restored_in_the_results_time():
    damaged = tune(6) + noise(6 * RATE, 1e-4)
    damaged[round(1.2 * RATE)] += 0.5
    forwards = run("restore", damaged)
    backwards = run("restore", damaged[::-1], reverse=True)
    assert np.array_equal(forwards["restored"], backwards["restored"])
    assert [row.start_s for row in backwards.repairs if row.kind == "click"] == pytest.approx(
        [1.2], abs=0.002
    )
    assert np.array_equal(run("dc-offset", tune(2), reverse=True)["restored"], tune(2)[::-1])


def test_the_shelves_have_their_gains():
    response = np.fft.rfft(
        run("finish", np.eye(1, 48_000, 100)[0] / 9, 48_000, **SHELVES)["finished"] * 9
    )
    assert 20 * np.log10(np.abs(response[[20, 200, 800, 3000, 20_000]])) == pytest.approx(
        [-6, -3, 0, 2, 4], abs=0.1
    )


SHELVES = {
    "treble_db": 4,
    "bass_db": -6,
    "loudness_lufs": "off",
    "clicks": "off",
    "glitches": "off",
}
TALK = speech(36)
HISS = noise(len(TALK), 1e-4)
MIDDLE = (times(36) > 12) & (times(36) < 24)
PAUSES = np.abs(times(36) % 4 - 3.5) < 0.15


def test_a_far_speaker_is_brought_up_and_the_pauses_are_not():
    result = finish(TALK * np.where(MIDDLE, 0.15, 1) + HISS)
    left = [
        band_db(result["finished"], s, s + 3, (100, 3000)) - band_db(TALK, s, s + 3, (100, 3000))
        for s in range(0, 36, 4)
    ]
    assert np.abs(left).max() < 2
    assert np.ptp(left[3:6]) < 0.3
    assert np.allclose(result["finished"][PAUSES], HISS[PAUSES], atol=1e-6)
    assert re.match(
        r"Raised speech that is up to 1[5-8] dB quieter than the rest from 0:12 to 0:23",
        result.findings["restore.uneven"],
    )
    assert (
        "Took the recording for speech, and so evened out its level."
        in result.findings["restore.uneven"]
    )


def test_a_word_from_the_near_speaker_in_a_far_stretch_is_not_raised_with_it():
    gain = np.where(MIDDLE & (np.abs(times(36) - 17.5) > 0.13), 0.1, 1)
    assert np.abs(finish(TALK * gain + HISS)["finished"]).max() < 1.8 * np.abs(TALK).max()


@pytest.mark.parametrize("hiss", [1e-4, 0.008])
def test_a_muffled_stretch_is_matched_as_far_as_the_noise_allows(hiss):
    dull = np.where(
        MIDDLE, signal.sosfiltfilt(signal.butter(1, 900, fs=RATE, output="sos"), TALK), TALK
    )
    added = noise(len(TALK), hiss)
    finished = finish(dull + added, even_level=False)["finished"]
    wanted = TALK if hiss < 0.001 else dull + added
    assert band_db(finished, 12, 24) == pytest.approx(band_db(wanted, 12, 24), abs=3)
    assert np.allclose(finished[: 11 * RATE], (dull + added)[: 11 * RATE], atol=1e-6)


def test_restore_names_such_stretches_and_leaves_them():
    far = TALK * np.where(MIDDLE, 0.15, 1) + HISS
    result = run("restore", far, reduction_db=0)
    assert "quieter than the rest from 0:12 to 0:23. The recipe finish" in result.findings["uneven"]
    assert np.array_equal(result["restored"], far)


def test_even_speech_stays_and_so_does_music_unless_asked():
    result = finish(TALK + HISS)
    assert np.array_equal(result["finished"], TALK + HISS)
    assert "found no need to even out its level or tone" in result.findings["restore.uneven"]
    music = (tune(36) + chords(36)) * np.where(MIDDLE, 0.15, 1) + HISS
    result = finish(music)
    assert np.array_equal(result["finished"], music)
    assert "Took the recording for music" in result.findings["restore.uneven"]
    raised = finish(music, even_level=True)["finished"]
    assert level_db(raised[14 * RATE : 22 * RATE]) == pytest.approx(
        level_db(music[: 12 * RATE]), abs=2
    )


@pytest.mark.parametrize("rate", [11_025, 48_000, 96_000])
def test_the_meter_reads_the_standards_tone_and_gates_what_is_quiet(rate):
    """As in the first and the third case of EBU Tech 3341."""
    levels = np.repeat(10 ** (np.array([-36, *[-23] * 6, -36]) / 20), 3 * rate)
    audio = as_audio(np.outer(tone(1000, 24, rate, 1) * levels, (1, 1)), rate)
    power = meter.weighted_power(audio, meter.cell_edges(audio))
    assert meter.integrated_lufs(power) == pytest.approx(-23, abs=0.2)


def test_the_true_peak_lies_between_samples():
    audio = as_audio(tone(RATE / 4, 1, amplitude=0.5, phase=np.pi / 4) * signal.windows.tukey(RATE))
    assert meter.true_peaks(audio, meter.cell_edges(audio)).max() == pytest.approx(0.5, rel=0.003)


def loud(samples, segment_s=None, **options):
    steps = {"loudness": {"stage": "measure_loudness", "audio": "input", **options}}
    steps["out"] = {"stage": "set_loudness", "audio": "input", "loudness": "loudness"}
    return run(
        {"version": 1, "steps": steps, "outputs": {"out": "out"}}, samples, segment_s=segment_s
    )


def test_one_gain_serves_the_whole_side():
    side = np.r_[tune(11), tune(11) / 10] / 20
    result = loud(side, lufs=-20)
    (said,) = result.diagnosis
    assert (said["loudness_lufs"], said["limited_db"]) == pytest.approx((-20, 0), abs=0.01)
    assert snr_db(side * 10 ** (said["gain_db"] / 20), result["out"]) > 70


def test_peaks_are_limited_by_a_few_decibels_and_a_shortfall_is_said():
    spiky = tune(22) / 20
    spiky[round(9.99 * RATE) :][:400] += 0.3 * np.hanning(400) * tone(1500, 0.025, amplitude=1)
    result = loud(spiky)
    assert 20 * np.log10(np.abs(signal.resample_poly(result["out"], 8, 1)).max()) == pytest.approx(
        -1.05, abs=0.05
    )
    assert result.diagnosis[0]["limited_db"] == pytest.approx(5)
    assert "dB short of -16 LUFS" in result.findings["loudness"]
    assert snr_db(result["out"], loud(spiky, segment_s=1.43)["out"]) > 90


@pytest.mark.parametrize(
    "samples", [np.zeros(0), np.zeros(RATE), noise(RATE, 1e-5), noise(5, 1e-5)]
)
def test_a_blank_tape_is_not_turned_up(samples):
    assert np.abs(run("finish", samples)["finished"]).max(initial=0) < 1e-4


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs FFmpeg")
def test_ffmpeg_measures_what_was_asked_for(tmp_path):
    soundfile.write(
        path := tmp_path / "out.wav",
        loud(np.c_[TALK, TALK / 2] / 9, lufs=-14)["out"],
        RATE,
        "FLOAT",
    )
    command = ["ffmpeg", "-nostdin", "-i", path, "-af", "ebur128=peak=true", "-f", "null", "-"]
    summary = subprocess.run(command, capture_output=True, text=True).stderr.split("Summary")[1]
    assert float(re.search(r"I:\s+(\S+)", summary)[1]) == pytest.approx(-14, abs=0.15)
    assert float(re.search(r"Peak:\s+(\S+)", summary)[1]) <= -1


@pytest.mark.parametrize("peak_db", [-55, -80])
def test_a_very_quiet_transfer_reaches_its_loudness(peak_db):
    music = tune(8) + noise(8 * RATE, 0.001)
    usual, quiet = (
        run("finish", music * 10 ** (db / 20), reduction_db=0)["finished"] for db in (-6, peak_db)
    )
    assert level_db(quiet) == pytest.approx(level_db(usual), abs=0.2)


def test_nor_is_a_blank_tape_with_loud_hiss():
    result = run("finish", noise(20 * RATE, 0.003))
    assert level_db(result["finished"]) < -50
    assert "nothing but faint noise" in result.findings["loudness"]


def test_only_the_one_gain_touches_a_protected_stretch_and_its_peak_stays_under_the_ceiling():
    tape = tune(12) / 10 + noise(12 * RATE, 0.001)
    tape[5 * RATE] = 0.3  # a click, which is mended everywhere else
    tape[9 * RATE :][:800] *= 4
    result = run(
        "finish",
        tape,
        protect="4-6",
        treble_db=6,
        bass_db=-6,
        decode="dolby-b",
        playback_eq="70-as-120",
    )
    (figures,) = (finding for finding in result.diagnosis if finding["kind"] == "loudness")
    own = slice(4 * RATE, 6 * RATE)
    assert snr_db(result["finished"][own], tape[own] * 10 ** (figures["gain_db"] / 20)) > 80
    assert 0.8 < np.abs(result["finished"]).max() <= 10 ** (-1 / 20)
    assert "a protected stretch is never limited" in figures["text"]


@pytest.mark.parametrize(
    ("channels", "weights"),
    [
        (4, (1, 1, 1.41, 1.41)),
        (7, (1, 1, 1, 0, 1, 1.41, 1.41)),
        (8, (1, 1, 1, 0, 1, 1, 1.41, 1.41)),
    ],
)
def test_surround_channels_count_as_the_standard_says(channels, weights):
    sounds = (as_audio(np.outer(tone(997, 1), alone)) for alone in np.eye(channels))
    powers = np.array(
        [meter.weighted_power(sound, meter.cell_edges(sound)).mean() for sound in sounds]
    )
    assert powers / powers[0] == pytest.approx(weights, abs=1e-3)

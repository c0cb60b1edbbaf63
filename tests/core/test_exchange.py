import struct
from pathlib import Path

import numpy as np
import pytest

import sinemod
from signals import RATE, as_audio, harmonics, level_db, noise, snr_db, sung, tone, tune
from sinemod import dsp
from sinemod.io.sdif import read_sdif
from sinemod_core import mix

STORED = Path(__file__).parents[1] / "stored"


def export(samples, folder, kind, **options):
    return sinemod.run(
        "partials", samples, sample_rate=RATE, out=folder, params={"format": kind}, **options
    )["partials"]


def test_sdif_comes_back_as_the_same_waveform(tmp_path):
    result = sinemod.run("synthesize", export(sung(3), tmp_path, "sdif", segment_s=0.7))
    assert result.sample_rate == RATE
    assert snr_db(sung(3), result["sines"][: 3 * RATE]) > 22


def test_an_index_is_never_reused(tmp_path):
    points, *_ = read_sdif(export(tune(26) + noise(26 * RATE), tmp_path, "sdif"))
    index, time_s = points[np.lexsort((points[:, 1], points[:, 0])), :2].T
    np.testing.assert_allclose(np.diff(time_s)[np.diff(index) == 0], 157 / RATE)
    np.testing.assert_array_equal(np.unique(index), np.arange(index.max() + 1))


def test_spear_text_comes_back_with_its_frequencies_and_levels(tmp_path):
    sines = sinemod.run("synthesize", export(tone(440, 1), tmp_path, "txt"))["sines"]
    np.testing.assert_allclose(dsp.qifft(sines[4000:40_000], 44_100)[:2], [440, 0.3], rtol=0.01)


def test_csv_has_group_ids(tmp_path):
    path = export(sung(3) + tone(2950, 3, amplitude=0.02), tmp_path, "csv")
    table = np.genfromtxt(path, delimiter=",", names=True)
    table = table[(table["amplitude"] > 0.01) & (np.abs(table["time_s"] - 1.5) < 0.8)]
    assert np.mean(table["group"] == (table["frequency_hz"] < 2500)) > 0.95


def test_spear_breakpoints_become_a_glide(tmp_path):
    (tmp_path / "a.txt").write_text(
        "par-text-partials-format\npoint-type time frequency amplitude\npartials-count 1\n"
        "partials-data\n"
        "0 2 0.0 1.0\n0.0 400 0.5 1.0 600 0.5\n"
    )
    sines = sinemod.run("synthesize", tmp_path / "a.txt")["sines"]
    assert snr_db(tone(lambda t: 400 + 200 * t, 1, 44_100, 0.5)[:43_000], sines[:43_000]) > 60


def test_a_stored_sdif_opens():
    np.testing.assert_allclose(
        dsp.qifft(sinemod.run("synthesize", STORED / "partials.sdif")["sines"], RATE)[:2],
        [440, 0.3],
        rtol=0.01,
    )


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[:-20], "cut off"),
        (lambda data: data[:10], "cut off"),
        (
            lambda data: data.replace(
                struct.pack(">4sII", b"1TRC", 8, 1), struct.pack(">4sII", b"1TRC", 8, 2**31)
            ),
            "claims",
        ),
        (lambda data: data.replace(b"1TRC", b"1RES"), "holds 1RES frames"),
        (lambda data: b"RIFF" + data, "not partials"),
    ],
)
def test_a_damaged_file_is_explained(tmp_path, damage, message):
    (tmp_path / "a.sdif").write_bytes(damage((STORED / "partials.sdif").read_bytes()))
    with pytest.raises(sinemod.InputError, match=message):
        sinemod.run("synthesize", tmp_path / "a.sdif")


def test_files_from_other_programs_load_or_name_their_frames(corpus):
    others = {
        "Cbass.res": "1RES",
        "byrd_kyrie_peaks": "1PIC",
        "byrd_kyrie_fzero": "1FQ0",
        "byrd_kyrie_markers": "1MRK",
        "africa_chordseq": "1MRK",
    }
    paths = sorted((corpus / "partials").glob("*/*"))
    assert any(path.stem not in others for path in paths), "the corpus has no files of partials"
    for path in paths:
        if path.stem in others:
            with pytest.raises(sinemod.InputError, match=others[path.stem]):
                sinemod.run("synthesize", path)
        else:
            assert level_db(sinemod.run("synthesize", path)["sines"]) > -60


def test_refine_removes_the_bias_between_close_tones(recipe):
    steps = {"s": "stage: stft, audio: input", "p": "stage: peaks, spectrum: s, range_db: 30"}
    errors = []
    for extra in ({}, {"r": "stage: refine, peaks: p, spectrum: s, rounds: 30"}):
        found = sinemod.run(
            recipe(**steps, **extra),
            tone(1000, 1) + tone(1062, 1, amplitude=0.15),
            sample_rate=RATE,
        )["out"]
        errors.append(np.abs(found.frequency_hz[:, None] - [1000, 1062]).min(axis=1).mean())
    assert errors[1] < 0.02 < errors[0] / 10


def test_time_stretch_keeps_pitch_level_and_noise():
    samples = harmonics(220, 3) + noise(3 * RATE, 0.003)
    whole, cut = (
        sinemod.run(
            "time-stretch", samples, sample_rate=RATE, params={"stretch": 1.7}, segment_s=s
        )["stretched"]
        for s in (9, 0.8)
    )
    assert len(whole) == round(1.7 * 3 * RATE)
    found = dsp.fit_sinusoids(whole[RATE : 4 * RATE], RATE, 220 * np.arange(1, 9))
    np.testing.assert_allclose(found.amplitude, 0.2 / np.arange(1, 9), rtol=0.03)
    assert dsp.noise_spectrum(whole)[-20_000:].mean() ** 0.5 == pytest.approx(0.003, rel=0.2)
    assert snr_db(whole, cut) > 60


@pytest.mark.parametrize(("keep_formants", "formant_hz"), [(False, 1500 * 2**0.5), (True, 1500)])
def test_pitch_shift_moves_the_formant_or_keeps_it(keep_formants, formant_hz):
    numbers = np.arange(1, 25)
    vowel = sum(
        tone(150 * k, 1, amplitude=0.1 / (1 + ((150 * k - 1500) / 400) ** 2), phase=k * k)
        for k in numbers
    )
    params = {"semitones": 6, "keep_formants": keep_formants}
    shifted = sinemod.run("pitch-shift", vowel, sample_rate=RATE, params=params)["shifted"]
    found = dsp.fit_sinusoids(shifted[2000:-2000], RATE, 150 * 2**0.5 * numbers)
    assert np.average(found.frequency_hz, weights=found.amplitude**4) == pytest.approx(
        formant_hz, rel=0.08
    )
    assert level_db(np.linalg.norm(found.amplitude) / 2**0.5) == pytest.approx(
        level_db(vowel), abs=0.5
    )


@pytest.mark.parametrize(
    ("name", "params"),
    [("pitch-shift", {"semitones": 1e-7}), ("time-stretch", {"stretch": 1 + 1e-8})],
)
def test_a_transform_that_is_all_but_neutral_gives_the_waveform_back(name, params):
    """Neutral settings return the input without any work, and so prove nothing of it."""
    samples = tone(440, 1) + tone(1234, 1, phase=1)
    (changed,) = sinemod.run(name, samples, sample_rate=RATE, params=params).values()
    assert snr_db(samples, changed) > 40


@pytest.mark.parametrize("length", [0, 7, 3000])
def test_transforms_take_any_length_and_are_neutral_at_0(length):
    samples = noise((length, 2))
    np.testing.assert_array_equal(
        sinemod.run("pitch-shift", samples, sample_rate=RATE, params={"semitones": 0})["shifted"],
        samples,
    )
    assert sinemod.run("time-stretch", samples, sample_rate=RATE, params={"stretch": 2})[
        "stretched"
    ].shape == (
        2 * length,
        2,
    )


def test_a_partial_that_is_shifted_past_the_nyquist_frequency_does_not_alias():
    shifted = sinemod.run(
        "pitch-shift", tone(1000, 1) + tone(5000, 1), sample_rate=RATE, params={"semitones": 12}
    )
    found = dsp.fit_sinusoids(shifted["shifted"][2000:-2000], RATE, [2000, RATE - 10_000])
    np.testing.assert_allclose(found.amplitude, [0.3, 0], atol=0.003)


def test_a_partial_in_opposite_phase_is_exported_and_does_not_cancel(tmp_path):
    table = np.loadtxt(
        export(np.outer(tone(440, 1), (1, -1)), tmp_path, "csv"), delimiter=",", skiprows=1
    )
    assert np.median(table[np.abs(table[:, 2] - 440) < 1, 3]) == pytest.approx(0.3, rel=0.01)


def test_mix_has_a_gain_in_decibels_for_each_sound():
    first = as_audio(tone(440, 0.1))
    second = as_audio(tone(700, 0.1))
    mixed = mix(first, second, first_db=-20, second_db=6.0206)
    np.testing.assert_allclose(mixed.samples, first.samples / 10 + 2 * second.samples, atol=1e-5)

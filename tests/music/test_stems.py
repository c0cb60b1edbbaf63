"""A rough stem from another separator as a guide."""

import numpy as np
import pytest
import soundfile
from scipy import signal

import sinemod
from signals import RATE, chords, delayed, harmonics, level_db, noise, snr_db, sung, tune, vibrato

VOICE = sung(12, hz=196)
BAND = chords(12) + tune(12) / 2 + noise(12 * RATE, 0.01)
SONG = VOICE + BAND


@pytest.fixture
def guided(tmp_path):
    def run(stem, rate=RATE, song=SONG, recipe="vocal-split", segment_s=None):
        soundfile.write(tmp_path / "stem.flac", stem, rate, "PCM_24")
        params = {"stem": tmp_path / "stem.flac"}
        return sinemod.run(recipe, song, sample_rate=RATE, params=params, segment_s=segment_s)

    return run


@pytest.mark.parametrize(
    ("rate", "delay", "gain"), [(RATE, 0, 1), (44_100, 411.4, 1), (RATE, -3000, -0.4), (RATE, 0, 2)]
)
def test_a_true_stem_is_found_wherever_it_lies_and_kept(guided, rate, delay, gain):
    result = guided(signal.resample_poly(gain * delayed(VOICE, delay), rate, RATE), rate)
    assert snr_db(VOICE, result["vocals"]) > 28
    assert snr_db(BAND, result["accompaniment"]) > 26
    assert ("25.7 ms late" in result.findings["lead.melody.matched"]) == (delay > 0)


@pytest.mark.parametrize("leak", [0.1, 0.5])
def test_a_leaky_stem_gets_no_worse_and_segments_agree(guided, leak):
    rough = VOICE + leak * BAND
    vocals = guided(rough)["vocals"]
    assert snr_db(VOICE, vocals) > snr_db(VOICE, rough) - 0.1
    assert snr_db(vocals, guided(rough, segment_s=3.1)["vocals"]) > 60


def test_the_treble_that_a_stem_lacks_is_taken_from_the_recording(guided):
    bright = harmonics(vibrato(300), 12, numbers=range(1, 24))
    result = guided(signal.resample_poly(bright, 1, 2), RATE // 2, bright + BAND / 10)
    treble = signal.butter(10, 4500, "highpass", fs=RATE, output="sos")
    assert snr_db(signal.sosfilt(treble, bright), signal.sosfilt(treble, result["vocals"])) > 10


def test_a_mono_stem_takes_the_voices_place_in_the_image(guided):
    voice = np.outer(VOICE, (1.4, 0.6))
    assert snr_db(voice, guided(VOICE, song=voice + BAND[:, None])["vocals"]) > 20


def test_a_stem_sets_the_gain_and_chooses_the_pitch(guided):
    assert snr_db(2 * VOICE + BAND, guided(VOICE, recipe="vocal-boost")["remix"]) > 28
    pitch = guided(VOICE / 2, song=VOICE / 2 + sung(12, hz=330), recipe="melody")["pitch"]
    assert np.median(pitch.frequency_hz) == pytest.approx(196, rel=0.01)


def test_a_silent_stem_means_no_voice(guided):
    result = guided(0 * VOICE)
    assert level_db(result["vocals"] + 1e-9) < -100
    assert "Found no voice." in result.findings.values()


@pytest.mark.parametrize(
    ("stem", "message"),
    [
        (VOICE[: 8 * RATE], "ends 4.0 s before"),
        (noise(12 * RATE, 0.1, seed=7), "not in this recording"),
    ],
)
def test_another_recordings_stem_is_refused(guided, stem, message):
    with pytest.raises(sinemod.InputError, match=message):
        guided(stem)


def test_a_stem_that_drifts_by_a_millisecond_is_refused(guided):
    with pytest.raises(sinemod.InputError, match="drifts"):
        guided(signal.resample(VOICE, len(VOICE) + 16))


def test_the_accompaniment_is_doubted_as_a_stem(guided):
    voice = sung(12, hz=330)
    assert [
        "check that" in guided(stem, song=voice + BAND).findings["lead.melody.matched"]
        for stem in (BAND, voice)
    ] == [
        True,
        False,
    ]

import numpy as np
import pytest

import sinemod
from signals import RATE, chords, harmonics, hz_of, noise, sung, vibrato, write_score


def melody(samples, rate=RATE, **params):
    return sinemod.run("melody", samples, sample_rate=rate, params=params)["pitch"]


def share_right(pitch, hz, start_s=0.6, stop_s=2.4):
    found = pitch.at(np.arange(start_s, stop_s, 0.01))
    return np.mean(
        np.abs(found.frequency_hz / (hz(found.time_s) if callable(hz) else hz) - 1) < 0.015
    )


@pytest.mark.parametrize("rate", [8000, 44100])
def test_a_voice_is_followed_through_chords_and_its_rests_are_unvoiced(rate):
    pitch = melody(sung(3, rate=rate) + chords(3, rate), rate, singing=True)
    assert share_right(pitch, vibrato(260)) > 0.95
    assert (pitch.at(np.array([0.1, 0.3, 2.7, 2.9])).frequency_hz <= 0).all()
    assert pitch.at(np.array([1.5])).confidence > 0.85 > 0.5 > pitch.at(np.array([0.2])).confidence


@pytest.mark.parametrize("hz", [82, 220, 880])
@pytest.mark.parametrize("numbers", [range(1, 2), range(1, 9), range(2, 9)])
def test_a_steady_note_has_its_pitch_even_without_its_fundamental(hz, numbers):
    assert share_right(melody(harmonics(hz, 3, numbers=numbers)), hz) == 1


def test_the_range_picks_between_two_voices():
    duet = harmonics(vibrato(130), 3, numbers=range(1, 4)) + harmonics(vibrato(710, rate_hz=6.5), 3)
    assert share_right(melody(duet, max_hz=200), vibrato(130)) > 0.9
    assert share_right(melody(duet, min_hz=500), vibrato(710, rate_hz=6.5)) > 0.9


@pytest.mark.parametrize(
    "samples", [np.zeros(0), np.zeros(RATE), noise(3 * RATE)], ids=["empty", "silence", "noise"]
)
def test_no_voice_is_a_valid_result(samples):
    assert not (melody(samples).frequency_hz > 0).any()


def test_a_long_pitch_is_one_even_row_of_frames_that_reads_back(tmp_path, recipe):
    path = sinemod.run("melody", sung(26), sample_rate=RATE, out=tmp_path)["pitch"]
    assert path.read_text().startswith("time_s,frequency_hz,confidence\n")
    reader = recipe(guide=f"stage: pitch_guide, file: '{path}'")
    pitch = sinemod.run(reader, np.zeros(1), sample_rate=RATE)["out"]
    np.testing.assert_allclose(np.diff(pitch.time_s), 0.01, atol=2e-4)
    assert share_right(pitch, vibrato(260), 1, 25) > 0.99


@pytest.mark.parametrize("kind", ["csv", "midi"])
def test_a_guide_chooses_the_softer_voice_and_the_audio_gives_its_exact_pitch(tmp_path, kind):
    guide = tmp_path / "guide"
    if kind == "midi":
        write_score(guide, [(0, 3, 60)], [(0.5, 2.5, 67)])
    else:
        guide.write_text("".join(f"{t / 10},{hz_of(67) * (5 <= t <= 25)}\n" for t in range(30)))
    pitch = melody(sung(3) + 0.4 * sung(3, hz=402), guide=guide, track=2)
    assert share_right(pitch, vibrato(402)) > 0.9
    assert not pitch.at(np.array([0.2, 2.8])).frequency_hz.any()


def test_a_missing_track_is_named(tmp_path):
    with pytest.raises(sinemod.InputError, match="no track 3; the last with notes is 1"):
        melody(sung(1), guide=write_score(tmp_path / "a.mid", [(0, 1, 60)]), track=3)


def test_pyin_is_a_drop_in(recipe, compiled_librosa):
    pitch = sinemod.run(recipe(pitch="stage: pyin, audio: input"), sung(3), sample_rate=RATE)["out"]
    assert share_right(pitch, vibrato(260)) > 0.95


def test_strong_even_harmonics_do_not_raise_the_pitch_by_an_octave():
    sound = harmonics(150, 3, numbers=range(2, 13, 2), amplitude=0.4) + harmonics(
        150, 3, numbers=range(3, 13, 2), amplitude=0.12
    )
    assert share_right(melody(sound, **{"pitch.solo": True}), 150) == 1

import numpy as np
import pytest
from scipy import signal

import sinemod
from signals import RATE, chords, harmonics, level_db, noise, snr_db, sung, times, tune, vibrato

VOICE = sung(4)
BAND = chords(4)
SONG = VOICE + BAND


def run(name, samples, **params):
    return sinemod.run(name, samples, sample_rate=RATE, params=params)


@pytest.fixture
def edit(recipe):
    def apply(step, samples=SONG):
        path = recipe(
            lead="recipe: lead, audio: input",
            after=f"groups: lead.guided, {step}",
            remix="stage: remix, audio: input, before: lead.guided, after: after",
        )
        return run(path, samples)["out"]

    return apply


def gains_db(remix, start_s=1.0, stop_s=3.0):
    """Of the voice and of the band."""
    part = slice(int(start_s * RATE), int(stop_s * RATE))
    return 20 * np.log10(
        np.abs(np.linalg.lstsq(np.c_[VOICE, BAND][part], remix[part], rcond=None)[0]) + 1e-9
    )


def test_the_stems_are_the_sources_and_add_up():
    vocals, accompaniment = run("vocal-split", SONG).values()
    assert min(snr_db(VOICE, vocals), snr_db(BAND, accompaniment)) > 11
    np.testing.assert_allclose(vocals + accompaniment, SONG, atol=1e-6)


def test_stereo_position_helps_and_is_kept():
    voice = np.outer(VOICE, (0.9, -0.44))
    band = np.outer(BAND, (0.44, 0.9))
    vocals = run("vocal-split", voice + band)["vocals"]
    assert snr_db(voice, vocals) > snr_db(VOICE, run("vocal-split", SONG)["vocals"]) + 0.5


@pytest.mark.parametrize("gain_db", [-6, 6])
def test_the_voice_moves_by_the_gain_and_the_band_stays(gain_db):
    np.testing.assert_allclose(
        gains_db(run("vocal-boost", SONG, gain_db=gain_db)["remix"]), [gain_db, 0], atol=1
    )


@pytest.mark.parametrize("samples", [np.zeros(0), noise((50, 2)), np.zeros(RATE), SONG], ids=len)
def test_no_gain_returns_the_input_exactly(samples):
    np.testing.assert_array_equal(run("vocal-boost", samples, gain_db=0)["remix"], samples)


def test_a_slight_gain_makes_a_change_as_slight():
    change = run("vocal-boost", SONG, gain_db=0.01)["remix"] - SONG
    assert snr_db((10 ** (0.01 / 20) - 1) * VOICE, change) > 10


def test_an_instrumental_comes_through_unchanged():
    band = tune(4) + BAND
    result = run("vocal-boost", band)
    assert snr_db(band, result["remix"]) > 35
    assert "Found no voice." in result.findings.values()


def test_segments_leave_no_seams():
    song = sung(17) + chords(17) + tune(17) / 3 + noise(17 * RATE)
    whole, cut = (
        sinemod.run("vocal-boost", song, sample_rate=RATE, segment_s=s)["remix"] for s in (60, 2.9)
    )
    assert snr_db(whole, cut) > 70


def test_rules_select_by_time_and_add_up(edit):
    remix = edit(
        "stage: gain, rules: [{select: {group: lead, time: 0:02-}, db: 6}, {select: all, db: -3}]"
    )
    np.testing.assert_allclose(gains_db(remix, 1, 1.9), [-3, -3], atol=1)
    np.testing.assert_allclose(gains_db(remix, 2.1, 3), [3, -3], atol=1)


@pytest.mark.parametrize(("pitch", "gain_db"), [("B3-C#4", 6), ("200-300", 6), ("D4-", 0)])
def test_selection_by_pitch(edit, pitch, gain_db):
    assert gains_db(edit(f"stage: gain, db: 6, select: {{pitch: {pitch}}}"))[0] == pytest.approx(
        gain_db, abs=1
    )


def test_mute_and_solo(edit):
    assert (gains_db(edit("stage: gain, select: 1, mute: true")) < [-15, 1]).all()
    assert (gains_db(edit("stage: gain, select: lead, solo: true")) < [1, -15]).all()


def test_a_change_of_gain_is_a_ramp(edit):
    out = edit("stage: gain, select: {time: 1:2}, mute: true, ramp_ms: 50", np.full(3 * RATE, 0.5))
    assert np.abs(out[int(1.1 * RATE) : int(1.9 * RATE)]).max() < 1e-5
    assert np.abs(np.diff(out)).max() < 2.1 * 0.5 / (0.05 * RATE)


@pytest.mark.parametrize(
    ("select", "message"),
    [
        ("led", "did you mean 'lead'"),
        ("7", "no group 7"),
        ("{pitch: high}", "no pitch range"),
        ("{tim: 0:1}", "'time'"),
    ],
)
def test_a_wrong_selection_is_explained(edit, select, message):
    with pytest.raises(sinemod.RecipeError, match=message):
        edit(f"stage: gain, select: {select}")


def test_a_shift_moves_the_voice_and_leaves_the_band(edit):
    remix = edit("stage: shift, semitones: 3")
    pitch = run("melody", remix)["pitch"].at(times(2, 100) + 1)
    assert np.median(np.abs(pitch.frequency_hz / vibrato(260 * 2**0.25)(pitch.time_s) - 1)) < 0.005
    assert gains_db(remix)[0] < -15
    assert gains_db(remix)[1] == pytest.approx(0, abs=1)
    assert level_db(edit("stage: shift, semitones: -4", VOICE)) == pytest.approx(
        level_db(VOICE), abs=1.5
    )


def test_a_second_voice_in_harmony_goes_with_the_lead():
    second = (
        0.7 * harmonics(vibrato(260 * 2 ** (4 / 12), rate_hz=6.1), 4) * (np.abs(times(4) - 2) < 1.5)
    )
    vocals = run("vocal-split", SONG + second)["vocals"]
    lead, other, band = np.linalg.lstsq(np.c_[VOICE, second, BAND], vocals)[0]
    assert (lead > 0.8, other > 0.6, band < 0.2) == (True, True, True)


def test_flat_singing_is_told_by_its_formants_and_consonants():
    """Tuned to the cent, in syllables."""
    time_s = times(4)
    syllable = (times(4) / 0.4).astype(int)
    hz = np.take([220, 247, 277, 247], syllable % 4)
    opening = np.sin(np.pi * (time_s / 0.4 % 1)) ** 0.5
    formants = (
        300 + opening * np.take([450, 150, 250], syllable % 3),
        np.take([1200, 2100, 900], syllable % 3) + 300 * opening,
    )
    phase = 2 * np.pi * np.cumsum(hz) / RATE
    gains = [
        sum(1 / (1 + ((k * hz - f) / 130) ** 2) for f in (*formants, 2800)) / k**0.7
        for k in range(1, 20)
    ]
    voice = (
        0.3
        * sum(gain * np.sin(k * phase) for k, gain in enumerate(gains, 1))
        * np.clip(3 * opening - 1.2, 0, 1)
    )
    assert (
        snr_db(voice, run("vocal-split", voice + BAND)["vocals"]) > snr_db(voice, voice + BAND) + 4
    )


def test_the_stems_agree_with_the_finding_as_a_voice_fades():
    said = set()
    for bias in range(-10, 1):
        result = run("vocal-split", SONG, **{"melody.pitch.voicing": bias})
        finding = result.findings["lead.melody.pitch"]
        said.add("none" if "no voice" in finding else "unsure" if "unsure" in finding else "sure")
        assert result["vocals"].any() == ("no voice" not in finding)
    assert said == {"none", "unsure", "sure"}


def test_rumble_is_no_part_of_a_voice():
    rumble = signal.sosfilt(signal.butter(4, 20, fs=RATE, output="sos"), noise(4 * RATE, 5))
    assert (
        np.vdot(rumble, run("vocal-split", SONG + rumble)["vocals"]) / np.vdot(rumble, rumble)
        < 0.01
    )


@pytest.mark.parametrize(
    ("voice", "band"), [((1, -1), (1, -1)), ((0, 0, 1, 0, 0, 0), (1, 1, 0, 0, 0.5, 0.5))]
)
def test_an_inverted_channel_or_a_centre_channel_hides_no_voice(voice, band):
    assert (
        snr_db(
            np.outer(VOICE, voice),
            run("vocal-split", np.outer(VOICE, voice) + np.outer(BAND, band))["vocals"],
        )
        > 12
    )


def test_a_voices_reverberation_goes_with_it():
    dry = np.r_[sung(2.5), sung(2.5, 330)]
    hall = noise((2 * RATE, 2), 1) * 10 ** (-1.5 * times(2))[:, None]
    voice = (
        signal.fftconvolve(dry[:, None], hall / np.linalg.norm(hall, axis=0), axes=0)[: len(dry)]
        + dry[:, None]
    )
    mix = voice + chords(5)[:, None]
    found = sinemod.run("vocal-split", mix, sample_rate=RATE)["vocals"]
    after_the_note = slice(round(2.05 * RATE), round(2.4 * RATE))
    assert snr_db(voice, found) > snr_db(voice, mix) + 4
    assert snr_db(voice[after_the_note], found[after_the_note]) > 3


def test_an_instrument_is_not_called_a_voice():
    said = sinemod.run("melody", harmonics(440, 3), sample_rate=RATE).findings["pitch"]
    assert said.startswith("Found a melody")
    reed = sum(
        harmonics(440, 4, numbers=[k], amplitude=0.2 * k / (1 + ((440 * k - 1300) / 500) ** 2))
        for k in range(1, 12)
    )
    assert list(run("vocal-split", reed + noise(4 * RATE, 0.002)).findings.values()) == [
        "Found no voice."
    ]

"""Noise that is not the textbook's, what guides its removal, and what is said of it."""

import re

import av
import numpy as np
import pytest
import soundfile
from scipy import ndimage, signal

import sinemod
from signals import RATE, harmonics, level_db, noise, phrases, snr_db, times, tone, tune

MUSIC, PAUSES = phrases(4)
TIME_S = times(len(MUSIC) / RATE)


def denoise(samples, rate=RATE, segment_s=None, **params):
    return sinemod.run("denoise", samples, sample_rate=rate, params=params, segment_s=segment_s)


def band(samples, low_hz, high_hz):
    own = signal.sosfilt(
        signal.butter(4, (low_hz, high_hz), "bandpass", fs=RATE, output="sos"), samples
    )
    return own * samples.std() / own.std()


def level_control(most_db=15):
    """A gain that rises by 12 dB a second in each pause, and falls at once."""
    silent_s = np.where(TIME_S % 5.5 > 4, TIME_S % 5.5 - 4, 0)
    return 10 ** (np.minimum(12 * silent_s, most_db) / 20)


def crackle():
    ticks = np.random.default_rng(3).laplace(size=len(MUSIC)) * (
        np.random.default_rng(4).random(len(MUSIC)) < 0.03
    )
    return 0.04 * ticks + noise(len(MUSIC), 0.002)


HISS = noise(len(MUSIC), 0.006)
LINES = sum(
    tone(hz, len(MUSIC) / RATE, amplitude=0.001)
    for hz in np.random.default_rng(1).uniform(80, 6000, 30)
)
NOISES = {
    "telephone band": band(HISS, 300, 3400),
    "roar": band(HISS, 60, 600),
    "treble alone": band(HISS, 4000, 7500),
    "resonant": 3 * signal.lfilter(*signal.iirpeak(900, 6, RATE), HISS) + HISS / 5,
    "dozens of lines": HISS / 2 + LINES,
    "swish": HISS * 10 ** (4 * np.sin(2 * np.pi * 1.3 * TIME_S) / 20),
    "level control": HISS / 3 * level_control(),
    "whine under level control": (
        HISS / 3 + harmonics(437, len(MUSIC) / RATE, numbers=(1, 2, 3), amplitude=0.002)
    )
    * level_control(),
    "crackle": crackle(),
}


@pytest.mark.parametrize("kind", NOISES)
def test_it_goes_from_the_pauses_and_from_under_the_music(kind):
    noisy = MUSIC + NOISES[kind]
    restored = denoise(noisy)["restored"]
    assert 14 < level_db(noisy[PAUSES]) - level_db(restored[PAUSES]) < 18.1
    playing = TIME_S % 5.5 < 4
    assert snr_db(MUSIC[playing], restored[playing]) > snr_db(MUSIC[playing], noisy[playing]) + 1.5


@pytest.mark.parametrize("second", [HISS, 3.2 * HISS[::-1]], ids=["the same", "10 dB louder"])
def test_the_channels_need_not_have_equal_and_independent_noise(second):
    noisy = np.c_[MUSIC + HISS, 0.5 * MUSIC + second]
    restored = denoise(noisy)["restored"]
    for channel in (0, 1):
        assert level_db(noisy[PAUSES, channel]) - level_db(restored[PAUSES, channel]) > 16
    assert (restored[:, 1] @ MUSIC) / (restored[:, 0] @ MUSIC) == pytest.approx(0.5, abs=0.005)


def test_noise_with_a_coders_holes_goes(tmp_path):
    with av.open(tmp_path / "small.mp3", "w") as file:
        stream = file.add_stream("libmp3lame", RATE, layout="mono", bit_rate=16_000)
        frame = av.AudioFrame.from_ndarray((MUSIC + HISS)[None].astype(np.float32), "fltp", "mono")
        frame.sample_rate = RATE
        file.mux([*stream.encode(frame), *stream.encode(None)])
    result = sinemod.run("denoise", tmp_path / "small.mp3")
    restored, removed = (result[name][: len(MUSIC)][PAUSES] for name in ("restored", "removed"))
    assert level_db(restored + removed) - level_db(restored) > 16


def test_what_is_left_in_a_pause_does_not_pump():
    noisy = np.r_[tune(4), np.zeros(4 * RATE), tune(4)] + noise(12 * RATE)
    power = ndimage.uniform_filter1d(denoise(noisy)["restored"].astype(float) ** 2, RATE // 10)
    assert np.ptp(10 * np.log10(power[round(4.3 * RATE) : round(7.7 * RATE)])) < 1.5


@pytest.mark.parametrize("kind", ["roar", "dozens of lines"])
def test_a_named_pause_does_as_well_as_auto(kind):
    noisy = MUSIC + NOISES[kind]
    named, unaided = (
        snr_db(MUSIC, denoise(noisy, noise=source)["restored"]) for source in ("4.1:5.4", "auto")
    )
    assert named > unaided - 0.2


def test_a_named_pause_settles_what_cannot_be_told():
    """The drone is then noise, since the pause holds it."""
    drone = harmonics(147, 12, numbers=range(1, 5), amplitude=0.02) + noise(12 * RATE, 0.001)
    noisy = np.r_[np.zeros(RATE), tune(11)] + drone
    assert level_db(denoise(noisy, noise="0:0.9")["restored"][: RATE // 2]) < level_db(drone) - 14


def test_a_lead_in_that_goes_on_under_the_music_is_noise_whatever_its_colour():
    """Resonances as narrow and restless as these could be held notes.

    The estimator alone leaves 3 dB more of them.
    """
    hiss = noise(14 * RATE, 0.001)
    hall = sum(
        signal.lfilter(*signal.iirpeak(hz, 40, RATE), noise(len(hiss), 0.2, hz))
        for hz in (190, 330, 520)
    )
    hall += signal.lfilter(*signal.butter(2, 900, fs=RATE), noise(len(hiss), 0.05, 5))
    noisy = (
        np.r_[np.zeros(2 * RATE), 2 * tune(12)]
        + hall * (1 + 0.4 * np.sin(6 * np.pi * times(14))) / 3
        + hiss
    )
    assert level_db(denoise(noisy)["restored"][:RATE]) < level_db(noisy[:RATE]) - 16.3


def test_a_quiet_chord_that_goes_on_under_the_music_is_no_pause():
    chord = sum(harmonics(hz, 14, amplitude=0.01) for hz in (110, 277.2, 329.6))
    noisy = np.r_[np.zeros(2 * RATE), 2 * tune(12)] + chord + noise(14 * RATE, 0.001)
    assert snr_db(chord[:RATE], denoise(noisy)["restored"][:RATE]) > 15


def test_a_drone_that_no_pause_shows_to_be_noise_is_kept():
    clean = tune(30) + harmonics(147, 30, amplitude=0.02)
    noisy = clean + noise(len(clean), 0.003)
    assert snr_db(clean, denoise(noisy)["restored"]) > snr_db(clean, noisy) + 2


def test_strength_trades_programme_against_noise():
    noisy = MUSIC + 5 * HISS
    results = [
        denoise(noisy, strength=strength, reduction_db=60)["restored"] for strength in (0.4, 1, 2.5)
    ]
    kept = [restored @ MUSIC / (MUSIC @ MUSIC) for restored in results]
    assert kept[0] > kept[1] > kept[2] > 0.9
    left = [
        level_db(restored - share * MUSIC) for restored, share in zip(results, kept, strict=True)
    ]
    assert left[0] > left[1] + 0.5
    np.testing.assert_array_equal(denoise(noisy, strength=0)["restored"], noisy)


def test_a_clean_section_is_untouched_and_the_next_is_cleaned():
    clean = tune(40)
    noisy = clean + noise(len(clean)) * (times(40) > 20)
    result = denoise(noisy)
    assert not result["removed"][: 17 * RATE].any()
    assert (
        snr_db(clean[23 * RATE :], result["restored"][23 * RATE :])
        > snr_db(clean, clean + noise(len(clean))) + 5
    )
    assert re.match(
        r"Turned the noise down by \d+ dB from 0:(19|20|21) to 0:40\.", result.findings["profile"]
    )


def test_the_removal_fades_into_a_clean_section():
    @sinemod.stage
    def halves() -> sinemod.NoiseProfile:
        density = np.array([1, 0])[:, None, None] * np.full((1, 1, 2), 0.01**2 / (RATE / 2))
        return sinemod.NoiseProfile(np.array([0.0, RATE / 2]), density, np.array([0.0, 3.0]))

    hiss = noise(6 * RATE)
    result = sinemod.run(
        "denoise", hiss, sample_rate=RATE, params={"profile.stage": "halves"}, plugins=[halves]
    )
    parts = [
        slice(round(at_s * RATE), round((at_s + 0.02) * RATE))
        for at_s in (2.9, 3.05, 3.115, 3.18, 3.3)
    ]
    shares = [result["removed"][part] @ hiss[part] / (hiss[part] @ hiss[part]) for part in parts]
    assert shares == pytest.approx([0.87, 0.66, 0.44, 0.21, 0], abs=0.03)


def test_the_findings_give_the_true_figures():
    result = denoise(MUSIC + HISS, reduction_db=12)
    sentences = (
        r"Turned the noise down by (.*) dB. It was (.*) dB below the programme.*\. "
        r"The noise was at (.*) dBFS."
    )
    taken_db, below_db, level = said = list(
        map(float, re.fullmatch(sentences, result.findings["profile"]).groups())
    )
    (finding,) = result.diagnosis
    assert [
        finding[name] for name in ("reduction_db", "below_programme_db", "level_db")
    ] == pytest.approx(said, abs=0.5)
    assert level == pytest.approx(level_db(HISS), abs=1)
    assert below_db == pytest.approx(level_db(MUSIC) - level_db(HISS), abs=1)
    assert taken_db == pytest.approx(12, abs=1)


@pytest.mark.parametrize(
    ("params", "words"),
    [
        ({"reduction_db": 0}, "Left noise unchanged."),
        ({"strength": 0}, "Left noise unchanged."),
        ({"protect": "0-11"}, " dB from 0:11 to 0:22."),
    ],
)
def test_the_finding_says_what_was_done_and_not_what_was_possible(params, words):
    assert words in denoise(MUSIC + HISS, **params).findings["profile"]


def test_a_clean_recording_gets_one_sentence_and_no_absurd_level(tmp_path):
    assert denoise(tune(8) + noise(8 * RATE, 1e-7)).findings == {
        "profile": "Not found: noise that stands out."
    }
    soundfile.write(tmp_path / "faint.wav", noise(RATE, 1e-8), RATE, "FLOAT")
    assert (
        "was under -100 dBFS" in denoise(tune(2), noise=tmp_path / "faint.wav").findings["profile"]
    )


def test_the_level_of_the_transfer_makes_no_difference():
    loud, faint = (denoise((MUSIC + HISS) * gain)["restored"] / gain for gain in (1, 1e-3))
    assert snr_db(loud, faint) > 60


def test_segments_leave_no_seams():
    noisy = MUSIC + NOISES["swish"]
    assert snr_db(*(denoise(noisy, segment_s=seconds)["restored"] for seconds in (60, 10))) > 70


@pytest.mark.parametrize("name", ["address", "interview", "radio-link", "reel-song"])
def test_the_pauses_of_real_transfers_get_quieter(corpus, name):
    audio, rate = soundfile.read(corpus / "transfers" / name / "audio.flac")
    pauses = np.loadtxt(
        corpus / "transfers" / name / "noise.csv", delimiter=",", skiprows=1, ndmin=2
    )[:, :2]
    pause = np.concatenate([np.arange(*ends) for ends in np.rint(pauses * rate).astype(int)])
    assert level_db(audio[pause]) - level_db(denoise(audio, rate)["restored"][pause]) > 10


@pytest.mark.parametrize("rate", [16_000, 96_000])
def test_a_tone_that_is_the_whole_programme_is_kept(rate):
    clean = tone(110, 4, rate)
    noisy = clean + noise(len(clean), 0.003)
    assert snr_db(clean, denoise(noisy, rate)["restored"]) > snr_db(clean, noisy)

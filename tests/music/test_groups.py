"""Groups hold partials: how they are shared out, and what changing them does."""

from dataclasses import replace

import numpy as np
import pytest

import sinemod
from signals import RATE, as_audio, chords, harmonics, noise, snr_db, sung, times, tone, vibrato
from sinemod import Group, Groups, Partials, Pitch, stage
from sinemod_music import claim, gain
from sinemod_music.groups import partial_model
from sinemod_music.groups.selection import LEAD

VOICE = sung(4)
BAND = chords(4)
SONG = VOICE + BAND
MIDDLE = slice(RATE, 3 * RATE)


def boost(samples=SONG, plugins=(), **settings):
    params = {name.replace("__", "."): value for name, value in settings.items()}
    return sinemod.run(
        "vocal-boost",
        samples,
        sample_rate=RATE,
        params=params,
        plugins=plugins,
        keep=["claimed", "louder"],
    )


def share_taken(sound, voice, hz, start_s=1.0):
    """How much of a sound is in the partials of a voice whose pitch is known.

    The voice begins at `start_s`.
    """

    @stage
    def known() -> Pitch:
        time_s = times(4, 100)
        return Pitch(time_s, hz(time_s) * (time_s >= start_s), (time_s >= start_s) * 1.0)

    settings = {"melody.stage": "known"}
    result = sinemod.run(
        "vocal-split",
        sound + voice,
        sample_rate=RATE,
        params=settings,
        plugins=[known],
        keep=["groups"],
    )
    part = slice(round(1.1 * RATE), round(1.6 * RATE))
    return np.vdot(sound[part], result["groups"].members[1].audio.samples[part]) / np.vdot(
        sound[part], sound[part]
    )


def gate(start_s):
    return np.clip((times(4) - start_s) / 0.02, 0, 1)


def test_a_track_that_follows_the_vibrato_is_the_voices_and_a_steady_one_is_not():
    hz = vibrato(300, 0.01)
    voice = harmonics(hz, 4, numbers=[1, 2, 3]) * gate(1)
    assert share_taken(tone(lambda t: 6 * hz(t), 4, amplitude=0.05) * gate(1), voice, hz) > 0.85
    assert share_taken(tone(1800, 4, amplitude=0.05) * gate(1), voice, hz) < 0.6


def test_a_track_that_began_before_the_voice_is_shared_out():
    hz = vibrato(300, 0)
    voice = harmonics(hz, 4, numbers=[1, 2, 3]) * gate(1)
    together, earlier = (
        share_taken(tone(1500, 4, amplitude=0.05) * gate(s), voice, hz) for s in (1, 0)
    )
    assert together > 0.9
    assert 0.1 < earlier < together - 0.15


def test_a_track_from_elsewhere_in_the_image_is_left():
    hz = vibrato(300, 0)
    voice = np.outer(harmonics(hz, 4, numbers=[1, 2, 3]) * gate(1), (1, 0))
    sound = tone(1500, 4, amplitude=0.02) * gate(1)
    assert share_taken(np.outer(sound, (1, 0)), voice, hz) > 0.9
    assert share_taken(np.outer(sound, (0, 1)), voice, hz) < 0.1


def test_the_partials_are_most_of_the_voice_and_breath_is_claimed_from_the_residual():
    breath = np.diff(noise(4 * RATE + 1, 0.005)) * (np.abs(times(4) - 2) < 0.15)
    lead = boost(SONG + breath)["claimed"].members[1]
    sines = lead.partials.to_audio().samples[:, 0]
    rest = lead.residual.samples[:, 0]
    assert snr_db(VOICE, sines) > 8
    assert np.vdot(breath, rest) / np.vdot(breath, breath) > 0.2
    assert (lead.partials.group == 1).all()


def test_gain_and_shift_change_the_partials():
    before, after = (value.members[1].partials for value in list(boost(gain_db=6).values())[1:])
    assert np.median(after.amplitude / before.amplitude) == pytest.approx(2, rel=0.2)
    moved = boost(louder__stage="shift", louder__semitones=12)["louder"].members[1].partials
    strongest = moved.amplitude > 0.7 * moved.amplitude.max()
    assert np.median(moved.frequency_hz[strongest]) == pytest.approx(520, rel=0.02)


@pytest.mark.parametrize("field", ["partials", "audio"])
def test_a_plugin_may_change_either_the_partials_or_the_sound(field):
    @stage
    def double(groups: Groups) -> Groups:
        rest, lead = groups
        doubled = {
            "partials": replace(lead.partials, phasor=2 * lead.partials.phasor),
            "audio": lead.audio.with_samples(2 * lead.audio.samples),
        }
        return Groups((rest, replace(lead, **{field: doubled[field]})))

    remix = boost(plugins=[double], louder__stage="double")["remix"]
    np.testing.assert_allclose(
        np.linalg.lstsq(np.c_[VOICE, BAND][MIDDLE], remix[MIDDLE])[0], [2, 1], atol=0.25
    )


@pytest.mark.parametrize("gain_db", [-12, 6])
def test_a_gain_on_all_groups_keeps_their_balance(gain_db):
    remix = boost(louder__select="all", gain_db=gain_db)["remix"]
    np.testing.assert_allclose(remix, SONG * 10 ** (gain_db / 20), atol=1e-5)


def test_turning_the_rest_down_is_turning_the_lead_up():
    quieter = boost(louder__select="rest", gain_db=-6)["remix"]
    louder = boost(gain_db=6)["remix"]
    np.testing.assert_allclose(quieter * 10 ** (6 / 20), louder, atol=1e-5)


@pytest.mark.parametrize("step", ["groups", "claimed"])
def test_bias_gives_more_to_the_voice(step):
    song = SONG + noise(4 * RATE, 0.02)
    less, more = (
        boost(song, **{f"{step}__bias_db": db})["claimed"].members[1].audio.samples[:, 0]
        for db in (-10, 10)
    )
    assert np.vdot(song, more) > 1.005 * np.vdot(song, less)


def test_a_group_that_a_plugin_drops_is_taken_out():
    @stage
    def only_the_lead(groups: Groups) -> Groups:
        return Groups(groups.members[1:])

    assert (
        snr_db(VOICE, boost(plugins=[only_the_lead], louder__stage="only_the_lead")["remix"]) > 12
    )


def split(samples, plugins, **params):
    return sinemod.run(
        "vocal-split", samples, sample_rate=RATE, params=params, plugins=plugins, keep=["claimed"]
    )


@stage
def always_sung() -> Pitch:
    time_s = times(4, 100)
    return Pitch(time_s, np.full(len(time_s), 300.0), np.ones(len(time_s)))


@pytest.mark.parametrize("channels", [1, 2])
def test_a_segment_without_partials_claims_the_residual_as_its_neighbours_do(channels):
    whisper = as_audio(np.tile(noise(8 * RATE, 0.02)[:, None], channels))
    tracked = sinemod.run("resynth", whisper.samples, sample_rate=RATE, keep=["partials"])[
        "partials"
    ]
    time_s = times(8, 100)
    pitch = Pitch(time_s, np.full(len(time_s), 300.0), np.ones(len(time_s)))

    def claimed(partials: Partials):
        lead = Group(1, partials.to_audio(), pitch, partials=partials)
        residual = whisper.with_samples(whisper.samples - lead.audio.samples)
        rest, lead = claim(whisper, Groups((lead,)), residual)
        np.testing.assert_allclose(
            rest.audio.samples + lead.audio.samples, whisper.samples, atol=1e-6
        )
        return lead.audio.samples[4 * RATE :]

    without_any = claimed(tracked.take(slice(0)))
    with_distant_ones = claimed(tracked.take(tracked.time_s < 0.5))
    assert (tracked.time_s < 0.5).any()
    assert without_any.any()
    np.testing.assert_allclose(without_any, with_distant_ones, atol=1e-7)


@pytest.mark.parametrize("level", [0, 0.02])
def test_the_stems_of_a_recording_without_partials_add_up(level):
    samples = noise(4 * RATE, level)
    settings = {"melody.stage": "always_sung", "peaks.threshold_db": 60}
    result = split(samples, [always_sung], **settings)
    assert not any(len(group.partials) for group in result["claimed"])
    np.testing.assert_allclose(result["vocals"] + result["accompaniment"], samples, atol=1e-6)


def test_a_lead_that_is_sound_alone_is_taken_as_complete():
    @stage
    def true_voice(pitch: Pitch, partials: Partials) -> Groups:
        voice = as_audio(VOICE).crop(partials.grid.start, partials.grid.stop)
        silence = voice.with_samples(np.zeros_like(voice.samples))
        return Groups((Group(0, silence, pitch), Group(1, voice, pitch)))

    result = split(SONG, [true_voice], **{"groups.stage": "true_voice"})
    np.testing.assert_allclose(result["vocals"], VOICE, atol=1e-6)
    np.testing.assert_allclose(result["accompaniment"], BAND, atol=1e-6)


def test_rumble_is_not_the_voices_whatever_the_model_says(monkeypatch):
    monkeypatch.setattr(
        partial_model, "forward", lambda layers, inputs: np.full((len(inputs.points), 2), 20.0)
    )
    rumble = tone(30, 4, amplitude=0.2)
    lead = boost(sung(4, hz=130) + rumble)["claimed"].members[1].partials.to_audio().samples[:, 0]
    assert abs(np.vdot(rumble[MIDDLE], lead[MIDDLE])) < 0.05 * np.vdot(
        rumble[MIDDLE], rumble[MIDDLE]
    )


@pytest.mark.parametrize(("coverage", "wanted"), [(1.0, 2), (0.8, 2.25), (0.1, 1 + 1 / 0.6)])
def test_a_group_that_holds_part_of_its_source_is_moved_further_but_within_a_limit(
    coverage, wanted
):
    sound = as_audio(tone(440, 0.1))
    none = Pitch(*np.zeros((3, 0)))
    groups = Groups(
        (Group(0, sound, none), Group(1, sound, none, np.full(len(sound.samples), coverage)))
    )
    lead = gain(groups, select=LEAD, db=20 * np.log10(2)).members[1]
    np.testing.assert_allclose(lead.audio.samples, wanted * sound.samples, atol=1e-6)

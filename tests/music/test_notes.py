import numpy as np
import pretty_midi
import pytest

import sinemod
from signals import RATE, harmonics, hz_of, noise, snr_db, times, tone, vibrato, write_score
from sinemod_music.notes.table import as_notes


def play(notes, seconds, numbers=range(1, 9), decay=0.0, stiffness=0.0):
    """Notes are (onset_s, offset_s, pitch) or (onset_s, offset_s, pitch, amplitude)."""
    sound = np.zeros(round(seconds * RATE))
    for onset_s, offset_s, pitch, *amplitude in notes:
        time_s = times(offset_s - onset_s)
        envelope = np.minimum(np.minimum(time_s, time_s[::-1]) / 0.01, 1) * np.exp(-decay * time_s)
        hz = {k: k * hz_of(pitch) * np.sqrt(1 + stiffness * k * k) for k in numbers}
        note = sum(
            tone(f, offset_s - onset_s, amplitude=1 / k, phase=k * k)
            for k, f in hz.items()
            if f < RATE / 2
        )
        sound[round(onset_s * RATE) :][: len(note)] += (amplitude or [0.1])[0] * envelope * note
    return sound


def run(name, samples, **options):
    return sinemod.run(name, samples, sample_rate=RATE, **options)


def assert_notes(found, wanted):
    order = np.lexsort((found.onset_s, found.midi_pitch))
    wanted = np.array(sorted(wanted, key=lambda note: (note[2], note[0])))
    assert found.midi_pitch[order].tolist() == wanted[:, 2].tolist()
    np.testing.assert_allclose(found.onset_s[order], wanted[:, 0], atol=0.05)


CHORDS = [
    (0.3, 1.2, 48),
    (0.3, 1.2, 64),
    (0.3, 1.2, 70),
    (1.3, 2.2, 53),
    (1.3, 2.2, 62),
    (1.7, 2.2, 68),
]
SCALE = [
    (0.2 + 0.25 * i, 0.45 + 0.25 * i, pitch) for i, pitch in enumerate([60, 61, 63, 63, 72, 55])
]
HIGH = [(0.2 + 0.6 * i, 0.8 + 0.6 * i, [72, 74, 77, 71, 69][i % 5]) for i in range(40)]
LOW = [(0.2 + 0.8 * i, 1.0 + 0.8 * i, [46, 49, 51, 44][i % 4]) for i in range(30)]


@pytest.mark.parametrize("cents", [0, 38, -42])
def test_chords_are_transcribed_in_any_tuning(cents):
    found = run("transcribe", play([(a, b, pitch + cents / 100) for a, b, pitch in CHORDS], 2.5))[
        "notes"
    ]
    assert_notes(found, CHORDS)
    np.testing.assert_allclose(
        np.sort(found.offset_s), sorted(note[1] for note in CHORDS), atol=0.08
    )


def test_stiff_strings_and_repeated_notes():
    notes = [(0.3, 0.8, 57), (0.8, 1.3, 57), (1.3, 2.2, 57), (1.3, 2.2, 66)]
    assert_notes(
        run("transcribe", play(notes, 2.5, range(1, 16), decay=4, stiffness=3e-4))["notes"], notes
    )


def test_a_note_across_blocks_is_one_note():
    notes = [(1, 3, 60), (8, 23, 55), (9.99, 11, 69)]
    assert_notes(run("transcribe", play(notes, 26))["notes"], notes)


@pytest.mark.parametrize("name", ["transcribe", "transcribe-solo"])
def test_velocity_follows_level(name):
    found = run(name, play([(0.2, 0.8, 60, 0.2), (1, 1.6, 64, 0.08), (1.8, 2.4, 62, 0.2)], 2.6))[
        "notes"
    ]
    assert found.velocity[1] / found.velocity[0] == pytest.approx(np.sqrt(0.4), abs=0.1)


def test_a_solo_line_with_semitones_and_a_repeated_note():
    notes = [*SCALE[:2], (0.7, 0.92, 63), *SCALE[3:]]
    assert_notes(run("transcribe-solo", play(notes, 2))["notes"], notes)


@pytest.mark.parametrize("name", ["transcribe", "transcribe-solo"])
def test_vibrato_and_a_scoop_stay_one_note(name):
    voice = harmonics(lambda t: vibrato(hz_of(62), 0.02)(t) * (1 - 0.1 * np.exp(-t / 0.03)), 2)
    assert run(name, np.pad(voice, RATE // 2))["notes"].midi_pitch.tolist() == [62]


def test_another_library_reads_the_midi_as_the_csv_has_it(tmp_path):
    run("transcribe", play(CHORDS, 2.5), out=tmp_path)
    (track,) = pretty_midi.PrettyMIDI(str(tmp_path / "array.notes.mid")).instruments
    rows = sorted((note.pitch, note.start, note.end, note.velocity) for note in track.notes)
    table = np.loadtxt(
        tmp_path / "array.notes.csv", delimiter=",", skiprows=1, usecols=(2, 0, 1, 3)
    )
    np.testing.assert_allclose(rows, sorted(table.tolist()), atol=1e-3)
    assert (len(rows), track.pitch_bends) == (len(CHORDS), [])


def test_pitch_bend_is_reset_after_each_note(tmp_path):
    sound = play([(0.2, 0.7, 60.3), (1, 1.5, 63.8)], 2)
    path = run("transcribe-solo", sound, params={"pitch_bend": True}, out=tmp_path / "a.mid")[
        "notes"
    ]
    (track,) = pretty_midi.PrettyMIDI(str(path)).instruments
    np.testing.assert_allclose(
        [bend.pitch / 4096 for bend in track.pitch_bends], [0.3, 0, -0.2, 0], atol=0.02
    )


@pytest.mark.parametrize("name", ["transcribe", "transcribe-solo", "voices"])
@pytest.mark.parametrize(
    "samples", [np.zeros(0), np.zeros(RATE), noise(3 * RATE)], ids=["empty", "silence", "noise"]
)
def test_no_music_gives_valid_files_without_notes(tmp_path, name, samples):
    run(name, samples, out=tmp_path)
    assert pretty_midi.PrettyMIDI(str(tmp_path / "array.notes.mid")).instruments == []
    assert (tmp_path / "array.notes.csv").read_text() == "onset_s,offset_s,midi_pitch,velocity\n"


@pytest.fixture(scope="module")
def duet():
    return play(HIGH, 25, range(1, 8, 2)), play(LOW, 25)


def test_sources_keep_their_identity_and_add_up(duet):
    result = run("separate", sum(duet), params={"sources": 2})
    assert list(result) == ["source1", "source2", "rest"]
    for stem, found in zip(duet, result.values(), strict=False):
        assert (
            min(snr_db(stem[part], found[part]) for part in np.split(np.arange(24 * RATE), 6)) > 8
        )
    # The rest is whatever the sources leave, so it is their own sum that must come near to the
    # whole.
    assert snr_db(sum(duet), result["source1"] + result["source2"]) > 20
    np.testing.assert_allclose(sum(result.values()), sum(duet), atol=1e-6)
    cut = run("separate", sum(duet), params={"sources": 2}, segment_s=3.1)
    assert snr_db(result["source1"], cut["source1"]) > 70


def test_stereo_position_tells_apart_voices_that_cross():
    first, second = (
        [(0.2 + 0.6 * i, 0.8 + 0.6 * i, pitch) for i, pitch in enumerate(line * 3)]
        for line in ([60, 70, 59, 71], [68, 61, 67, 62])
    )
    stems = np.outer(play(first, 8), (1, 0.2)), np.outer(play(second, 8), (0.2, 1))
    result = run("separate", sum(stems), params={"sources": 2})
    assert (
        min(max(snr_db(stem, result[name]) for name in ("source1", "source2")) for stem in stems)
        > 8
    )


def test_a_score_decides_the_sources(duet, tmp_path):
    score = write_score(tmp_path / "score.mid", LOW, HIGH)
    assert (
        snr_db(
            duet[1], run("separate", sum(duet), params={"sources": 2, "score": score})["source1"]
        )
        > 10
    )
    with pytest.raises(sinemod.InputError, match="2 tracks"):
        run("separate", noise(RATE), params={"sources": 1, "score": score})


def test_silence_separates_into_silence():
    assert not any(
        stem.any() for stem in run("separate", np.zeros((100, 2)), params={"sources": 3}).values()
    )


@pytest.mark.parametrize("name", ["transcribe", "transcribe-solo"])
def test_a_bass_line_down_to_30_hz(name):
    notes = [
        (0.2 + 0.6 * i, 0.75 + 0.6 * i, pitch)
        for i, pitch in enumerate([24, 29, 23, 36, 27, 43, 32])
    ]
    assert_notes(run(name, play(notes, 4.6, range(1, 15), decay=1.5))["notes"], notes)


@pytest.mark.parametrize("name", ["transcribe", "transcribe-solo"])
def test_a_drum_loop_gives_next_to_no_notes(name):
    time_s = times(0.22)
    kick = tone(lambda t: 55 + 70 * np.exp(-t / 0.04), 0.22) * np.exp(-time_s / 0.1)
    tom = (
        sum(
            tone(lambda t, m=m: m * (140 + 20 * np.exp(-t / 0.05)), 0.22)
            for m in (1, 1.5, 1.98, 2.44)
        )
        / 3
    )
    hits = [
        (tom + noise(len(tom), 0.05 * (seed % 3), seed=seed)) * np.exp(-time_s / 0.06)
        for seed in range(12)
    ]
    assert len(run(name, np.concatenate([np.r_[kick, hit] for hit in hits]))["notes"]) <= 2


def test_short_and_repeated_notes_are_kept():
    notes = [
        (0.2 + 0.07 * i, 0.265 + 0.07 * i, pitch)
        for i, pitch in enumerate([72, 74, 76, 77, 79, 81])
    ]
    notes += [(0.8 + 0.15 * i, 0.95 + 0.15 * i, 67) for i in range(5)]
    assert_notes(run("transcribe", play(notes, 1.8, decay=8))["notes"], notes)


@pytest.mark.parametrize(
    ("name", "tempo_bpm"), [("transcribe", "auto"), ("transcribe-solo", "auto"), ("voices", 93)]
)
def test_the_files_beats_fall_on_the_musics_and_no_note_moves(tmp_path, name, tempo_bpm):
    beats = np.cumsum([0, *[1, 0.5, 0.5, 1, 1, 2] * 3])
    onsets_s = 0.27 + beats * 60 / 93
    notes = [(onset_s, onset_s + 0.28, 60 + 5 * i % 12) for i, onset_s in enumerate(onsets_s)]
    result = run(name, play(notes, 13), params={"tempo_bpm": tempo_bpm}, out=tmp_path)
    file = pretty_midi.PrettyMIDI(str(tmp_path / "array.notes.mid"))
    assert file.get_tempo_changes()[1] == pytest.approx([93], abs=0.3)
    assert file.get_onsets() == pytest.approx(onsets_s, abs=0.04)
    assert file.get_beats()[-1 - 18 :] == pytest.approx(0.27 + np.arange(19) * 60 / 93, abs=0.05)
    assert "bpm" in str(result.findings)


def test_free_time_is_given_no_tempo():
    onsets_s = np.cumsum(np.random.default_rng(0).uniform(0.2, 0.7, 40))
    notes = [(onset_s, onset_s + 0.18, 60 + 5 * i % 12) for i, onset_s in enumerate(onsets_s)]
    assert "no steady beat" in str(
        run("transcribe", play(notes, 21), params={"tempo_bpm": "auto"}).findings
    )


def test_overlapping_notes_keep_their_own_bends_and_read_back_as_one_source(tmp_path, recipe):
    notes = [(0.2, 2, 55.2), (0.6, 1.2, 64), (1.0, 1.8, 70.8)]
    path = run("transcribe", play(notes, 2.2), params={"pitch_bend": True}, out=tmp_path / "a.mid")[
        "notes"
    ]
    parts = pretty_midi.PrettyMIDI(str(path)).instruments
    heard = sorted(
        part.notes[0].pitch + sum(bend.pitch for bend in part.pitch_bends) / 4096 for part in parts
    )
    assert heard == pytest.approx([55.2, 64, 70.8], abs=0.03)
    score = run(recipe(notes=f"stage: score, file: '{path}'"), np.zeros(1))["out"]
    assert (score.source.tolist(), score.cents) == ([1, 1, 1], pytest.approx([20, 0, -20], abs=3))


def test_notes_are_named_in_their_own_tuning_where_some_lie_nearer_to_the_next_key():
    exact = np.array([60.42, 62.55, 64.44, 65.53, 67.4])
    found = as_notes(np.c_[np.arange(5), np.arange(5) + 1, exact, np.ones(5)])
    assert found.midi_pitch.tolist() == [60, 62, 64, 65, 67]
    np.testing.assert_allclose(found.cents, [42, 55, 44, 53, 40])


def test_a_partial_that_two_notes_could_own_goes_to_the_one_whose_place_it_has(tmp_path):
    low = np.outer(play([(0.2, 2, 48)], 2.2, numbers=[1, 3, 5, 6, 7, 9]), (1, 0))
    high = np.outer(play([(0.2, 2, 60)], 2.2, numbers=[1, 2, 4, 5, 6]), (0, 1))
    score = write_score(tmp_path / "score.mid", [(0.2, 2, 60)], [(0.2, 2, 48)])
    stems = run("separate", low + high, params={"sources": 2, "score": score}, keep=["groups"])[
        "groups"
    ].members
    assert snr_db(high, stems[1].audio.samples) > 20
    assert snr_db(low, stems[2].audio.samples) > 20


@pytest.mark.parametrize("name", ["transcribe", "transcribe-solo"])
def test_a_tuning_that_could_be_the_next_keys_is_named_and_can_be_set(name):
    keys = [60, 64, 67, 62]
    flat = np.concatenate(
        [harmonics(hz_of(key - 0.6), 0.6) * np.hanning(9600) ** 0.2 for key in keys]
    )
    found = sinemod.run(name, flat, sample_rate=RATE)
    assert "The tuning is +40 cents" in (text := " ".join(found.findings.values()))
    assert "a semitone too low; if so, set tuning_cents=-60" in text
    assert (
        sinemod.run(name, flat, sample_rate=RATE, params={"tuning_cents": -60})[
            "notes"
        ].midi_pitch.tolist()
        == keys
    )

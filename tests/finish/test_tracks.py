"""Finding tracks, their lists, and their files."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import sinemod
from signals import RATE, chords, harmonics, hz_of, noise, speech, times, tone, tune
from sinemod.io.source import probe_tags
from sinemod.jobs.results.outputs import safe_name

FINDER = {
    "version": 1,
    "steps": {"t": {"stage": "find_tracks", "audio": "input"}},
    "outputs": {"t": "t"},
}


def piece(seconds, key):
    """A round of three notes in a key."""
    notes = [
        harmonics(hz_of(key + step), 0.5) * signal.windows.tukey(RATE // 2, 0.05)
        for step in (0, 7, 12)
    ]
    return np.resize(np.concatenate(notes), seconds * RATE)


def side(*parts):
    """Numbers are seconds of silence."""
    clean = np.concatenate(
        [np.zeros(round(part * RATE)) if np.isscalar(part) else part for part in parts]
    )
    return clean + noise(len(clean), 0.002)


def found(samples):
    return sinemod.run(FINDER, samples, sample_rate=RATE)["t"]


SIDE = side(6, piece(16, 50), 2, piece(16, 56), 5, piece(16, 61), 9)


def test_gaps_are_found_and_leader_and_run_out_dropped():
    tape = SIDE.copy()
    tape[: 3 * RATE] /= 10
    assert np.array(found(tape).spans_s) == pytest.approx(
        np.array([(5.2, 23.2), (23.2, 42.5), (44.2, 63.5)]), abs=0.2
    )


def chirps(seconds):
    time_s = times(seconds)
    return (
        tone(lambda t: 4000 + 8000 * (t % 0.1), seconds, amplitude=1)
        * (time_s % 0.7 < 0.1)
        * np.sin(10 * np.pi * time_s)
    )


SOUNDS = {
    "word": speech(0.25),
    "notes": piece(9, 64),
    "held chord": chords(9),
    "cluster": sum(tone(hz, 9, amplitude=1 / hz, phase=hz) for hz in np.geomspace(100, 2000, 60)),
    "birds": chirps(9),
    "wind": signal.lfilter(*signal.butter(2, 500, fs=RATE), noise(9 * RATE, seed=5)),
    "surf": noise(9 * RATE, seed=6) * np.sin(np.pi * times(9) / 9),
}


@settings(max_examples=60)
@given(
    st.lists(
        st.tuples(st.sampled_from(sorted(SOUNDS)), st.floats(10, 45), st.floats(0, 6)),
        min_size=1,
        max_size=4,
    ),
    st.lists(st.integers(0, 4), min_size=1, max_size=2),
)
def test_every_sound_is_in_a_track_and_the_blank_ends_are_not(sounds, pieces_at):
    parts = [
        [SOUNDS[name] / SOUNDS[name].std() * 0.002 * 10 ** (db / 20), gap_s]
        for name, db, gap_s in sounds
    ]
    for key, at in enumerate(pieces_at):
        parts.insert(at, [piece(16, 50 + 6 * key), 3.0])
    clean = np.pad(
        np.concatenate([np.pad(sound, (0, round(gap_s * RATE))) for sound, gap_s in parts]),
        8 * RATE,
    )
    kept = np.zeros(len(clean), bool)
    for start_s, end_s in found(clean + noise(len(clean), 0.002)).spans_s:
        kept[round(start_s * RATE) : round(end_s * RATE)] = True
    assert np.abs(clean[~kept]).max() < 0.004
    assert not kept[: 6 * RATE].any() and not kept[-5 * RATE :].any()


def test_a_soft_sound_counts_without_any_hiss_and_where_the_channels_cancel():
    for soft in (SOUNDS["wind"], SOUNDS["held chord"] / 100):
        assert found(np.r_[np.zeros(5 * RATE), soft, piece(16, 50)]).spans_s[0][0] == pytest.approx(
            4.3, abs=0.3
        )
    opposed = np.outer(np.r_[np.zeros(5 * RATE), piece(5, 60) / 20, np.zeros(20 * RATE)], (1, -1))
    assert found(opposed + side(14, piece(16, 50))[:, None]).spans_s[0][0] == pytest.approx(
        4.3, abs=0.3
    )


def test_a_brief_sound_far_into_the_run_out_gets_a_track_of_its_own_and_no_title(cli):
    soundfile.write("a.flac", side(piece(16, 50), 60, SOUNDS["word"], 5), RATE)
    Path("titles.txt").write_text("The song\n")
    assert (
        "At 1:15 there is only a brief sound"
        in cli("dc-offset", "a.flac", "--tracks", "titles.txt").stdout
    )
    lengths_s = {path.stem: soundfile.info(path).duration for path in Path("a").iterdir()}
    assert lengths_s == pytest.approx({"01 The song": 18.5, "02 Track 2": 3.5}, abs=0.4)


def test_a_rest_is_no_gap_and_is_named():
    tracks = found(side(piece(18, 50), 2.5, piece(18, 50)))
    assert (len(tracks.spans_s), tracks.rests_s) == (1, pytest.approx((18,), abs=0.2))


def test_a_short_piece_joins_its_nearer_neighbour():
    tracks = found(side(piece(16, 50), 6, piece(6, 56), 3, piece(16, 61)))
    assert np.array(tracks.spans_s) == pytest.approx(np.array([(0, 18.5), (21.2, 47)]), abs=0.2)


def test_applause_a_soft_passage_and_a_pause_in_speech_are_no_gaps():
    rng = np.random.default_rng(0)
    claps = np.convolve(
        rng.random(6 * RATE) < 60 / RATE, noise(80, 0.02) * np.exp(-np.arange(80) / 30), "same"
    )
    for between in (claps, piece(6, 70) / 40):
        assert len(found(side(piece(18, 50), between, piece(18, 56))).spans_s) == 1
    assert len(found(side(speech(20), 5, speech(20, seed=1))).spans_s) == 1


@pytest.mark.parametrize("samples", [np.zeros(5 * RATE), noise(5 * RATE), tune(5), tune(0.1)])
def test_a_side_without_gaps_is_one_whole_track(samples):
    assert found(samples).spans_s == ((0, len(samples) / RATE),)


@pytest.fixture
def cut(cli):
    with soundfile.SoundFile("side A.flac", "w", RATE, 1) as file:
        file.title = "Summer"
        file.artist = "The family"
        file.write(SIDE)
    return lambda *flags: cli("run", "dc-offset", "side A.flac", "-o", "out", *flags)


def tracks(folder="out"):
    return {path.name: path.read_bytes() for path in sorted(Path(folder, "side A").iterdir())}


def test_finish_gives_a_folder_of_numbered_and_tagged_tracks(cli, cut):
    result = cli(
        "finish",
        "side A.flac",
        "-o",
        "out",
        "--tracks",
        "auto",
        "--format",
        "mp3",
        "--tag",
        "year=1984",
    )
    assert (
        "Made 3 tracks, starting at 0:05, 0:23 and 0:44. "
        "Left out 5 s of blank tape before the first and" in result.stdout
    )
    assert list(tracks()) == [f"0{number} Track {number}.mp3" for number in (1, 2, 3)]
    tags = {
        "title": "Track 2",
        "tracknumber": "2/3",
        "album": "Summer",
        "artist": "The family",
        "date": "1984",
    }
    assert probe_tags(Path("out/side A/02 Track 2.mp3")) == tags


@pytest.mark.parametrize("form", ["cue", "txt"])
def test_either_list_gives_the_same_tracks_again(cli, cut, form):
    cut("--tracks", "auto")
    cli("run", "dc-offset", "side A.flac", "-o", "again", "--tracks", f"out/side A.tracks.{form}")
    assert tracks("again") == tracks()
    first = soundfile.read("out/side A/03 Track 3.flac")[0]
    assert np.abs(first[[0, 1, -2, -1]]).max() < 1e-4 < np.abs(first[400:500]).max()


def test_an_edited_list_replaces_the_tracks_only_by_force_and_is_not_written_over(cut):
    cut("--tracks", "auto")
    Path("out/side A/notes.txt").write_text("mine")
    sheet = Path("out/side A.tracks.cue")
    text = sheet.read_text("utf-8-sig").replace("Track 1", "Both")
    sheet.write_text(edited := text[: text.index("  TRACK 02")] + text[text.index("  TRACK 03") :])
    assert "--force" in cut("--tracks", sheet).stderr
    assert cut("--tracks", sheet, "--force").exit_code == 0
    assert list(tracks()) == ["01 Both.flac", "02 Track 3.flac", "notes.txt"]
    assert sheet.read_text() == edited
    assert soundfile.info("out/side A/01 Both.flac").duration == pytest.approx(37.3, abs=0.3)


def test_music_that_a_moved_start_leaves_in_no_track_is_warned_of(cut):
    assert cut("--tracks", "auto").stderr == ""
    text = Path("out/side A.tracks.cue").read_text("utf-8-sig")
    Path("moved.cue").write_text(re.sub(r"INDEX 01 00:44:\d+", "INDEX 01 00:52:00", text))
    assert re.search(
        r"the sound from 0:4\d to 0:52 is in no track",
        cut("--tracks", "moved.cue", "--force").stderr,
    )


def test_adjacent_tracks_join_to_the_sample(cut):
    Path("list.txt").write_text("0:00 One\n0:10.123 Two\n0:30 Three\n")
    cut("--tracks", "list.txt")
    joined = np.concatenate([soundfile.read(Path("out/side A", name))[0] for name in tracks()])
    assert np.array_equal(joined, soundfile.read("side A.flac")[0])


def test_titles_name_the_tracks_found_and_another_count_shows_their_times(cut):
    Path("titles.txt").write_bytes("1. Été\r\n2. ../../up\r\n3. 1999\r\n".encode("cp1252"))
    cut("--tracks", "titles.txt")
    assert list(tracks()) == ["01 Été.flac", "02 .._.._up.flac", "03 1999.flac"]
    assert soundfile.SoundFile("out/side A/02 .._.._up.flac").title == "../../up"
    Path("titles.txt").write_text("One\nTwo\n")
    assert (
        "found 3 tracks, at 0:05-0:23, 0:23-0:4" in cut("--tracks", "titles.txt", "--force").stderr
    )
    assert len(tracks()) == 3


def test_a_run_with_tracks_resumes_repeats_and_is_not_taken_for_input(cli, cut):
    Path("titles.txt").write_text("One\nTwo\nThree\n")
    flags = "--tracks", "titles.txt", "--format", "ogg", "--bitrate", 64, "--tag", "album=B"
    cut(*flags)
    made = tracks()
    assert "already done" in cut(*flags).stdout
    Path("out/side A/02 Two.ogg").unlink()
    assert (cut(*flags).stdout.count("wrote"), tracks()) == (1, made)
    Path("titles.txt").unlink()
    assert cli("repeat", "out/side A.flac.dc-offset.json", "-o", "again").stderr == ""
    assert tracks("again") == made
    assert "holds no audio" in cli("run", "dc-offset", "out", "-o", "more").stderr


def test_times_are_the_inputs_when_the_speed_changes(cli, cut):
    Path("list.txt").write_text("10\t20\tOne\n")
    result = cli(
        "dewow", "side A.flac", "--tracks", "list.txt", "--set", "speed_percent=100", "--json"
    )
    assert json.loads(result.stdout)[0]["outputs"]["restored"] == "side A"
    assert soundfile.info("side A/01 One.flac").frames == 5 * RATE


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("100\t110\tLate\n", (), "starts at 1:40, but the recording ends at 1:10"),
        ("5\t2\tBack\n", (), "list.txt:1: the label ends"),
        ("1.0\t2.0\tOne\nTwo\n", (), "list.txt:2: a label is"),
        ("TRACK 01 AUDIO\nINDEX 01 00:01:80\n", (), "list.txt:2: '00:01:80' is no time"),
        ("TRACK 01 AUDIO\n", (), "no INDEX 01"),
        ('REM COMMENT "sinemod tracks 2"\nTRACK 01 AUDIO\n', (), "up to version 1"),
        ("0:05 One\nTwo\n0:53 Three\n", (), "list.txt:2: this title has no time"),
        ("\n", (), "this has 0"),
        ("One\n", ("--start", 3), "whole recording"),
        ("One\n", ("--tag", "title=x"), "its own title"),
        ("One\n", ("-o", "one.wav"), "need a folder"),
    ],
)
def test_a_list_that_cannot_be_used_is_refused(cut, text, flags, message):
    Path("list.txt").write_text(text)
    assert message in cut("--tracks", "list.txt", *flags).stderr
    assert not list(Path().glob("out/**/*.flac"))


def test_names_that_windows_keeps_for_devices_are_changed():
    assert [safe_name(name) for name in ("CON", "nul.txt", "console", "..")] == [
        "_CON",
        "_nul.txt",
        "console",
        "_",
    ]


def test_the_tracks_are_printed_as_the_list_was_understood_and_wrong_lengths_are_warned_of(cut):
    Path("list.txt").write_text("Side A\n01 - One (0:16)\n02 - Two (3:41)\n03 - Three (0:16)\n")
    result = cut("--tracks", "list.txt")
    assert "the tracks are 'One' from 0:05 to 0:23; 'Two' from 0:23 to 0:4" in result.stdout
    assert re.fullmatch(
        r"warning: .*track 2, 'Two', lasts 0:19, but the list says 3:41.*\n", result.stderr
    )


def test_sound_before_a_lists_first_track_and_after_its_last_is_warned_of(cut):
    Path("list.txt").write_text("0:24-0:40 Two\n")
    warned = cut("--tracks", "list.txt").stderr
    assert (
        "from 0:00 to 0:24 is in no track" in warned
        and "from 0:40 to 1:10 is in no track" in warned
    )


def test_a_track_has_none_of_the_tags_that_are_true_only_of_the_side(cli, cut):
    tags = "--tag", "cuesheet=x", "--tag", "isrc=y", "--tag", "tracktotal=9", "--tag", "genre=Folk"
    cli("dc-offset", "side A.flac", "-o", "b.flac", *tags)
    cli("dc-offset", "b.flac", "--tracks", "auto")
    assert set(probe_tags(Path("b/01 Track 1.flac"))) == {
        "title",
        "album",
        "artist",
        "tracknumber",
        "genre",
    }

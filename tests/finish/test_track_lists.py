"""Lists of tracks as people and programs write them, and whose recording they are."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from signals import RATE, tune
from sinemod import InputError
from sinemod.io.names import Recording
from sinemod.io.tracks.cue import as_cue_sheet
from sinemod.io.tracks.listing import Track
from sinemod.io.tracks.reading import as_track_labels, read_track_list
from sinemod.jobs.results.outputs import safe_name
from worn import clicked

STORED = Path(__file__).parents[1] / "stored"
ROWS = [(1, "0:00", "One"), (2, "3:41", "2 Become 1"), (3, "1:02:03", "Three, at last")]


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "list.txt").write_bytes(text.encode(encoding))
        return read_track_list(tmp_path / "list.txt")

    return read


@pytest.mark.parametrize(
    "line",
    [
        *(
            "{t} {title}",
            "{n}. {t} {title}",
            "{n}) {t} - {title}",
            "0{n} {t} {title}",
            "[{t}] {title}",
            "({t}){title}",
        ),
        *(
            "{t} \u2013 {title}",
            "{t}: {title}",
            '{t},"{title}"',
            "{t};{title};",
            "{n}\t{t}\t{title}",
            "- {t} {title}",
        ),
        *(
            "{title} {t}",
            "{title} - {t}",
            "{n}. {title} ({t})",
            "A{n} {title}\t{t}",
            "{t} {n}. {title}",
        ),
        *('"{n}","{t}","{title}"', "{title} ..... {t}", "Track {n}: {title} @ {t}"),
    ],
)
@pytest.mark.parametrize("heading", ["", "Side A\n\n", "Summer 1984\n---\n"])
def test_starts_and_titles_are_read_as_people_type_them(read, line, heading):
    wanted = read(heading + "\n".join(line.format(n=n, t=t, title=title) for n, t, title in ROWS))
    assert wanted.tracks == (
        Track("One", 0),
        Track("2 Become 1", 221),
        Track("Three, at last", 3723),
    )


@pytest.mark.parametrize(
    ("text", "tracks", "lengths_s"),
    [
        ("0:21-0:30 Two\n0:35 \u2013 0:50 Three", [("Two", 21, 30), ("Three", 35, 50)], ()),
        ("01 - One (3:41)\n02 - Two (4:02)", [("One",), ("Two",)], (221, 242)),
        ("One 3:41\nTwo 2:55", [("One",), ("Two",)], (221, 175)),
        ("1\t3:41\tOne\n2\t2:55\tTwo", [("One",), ("Two",)], (221, 175)),
        ("One 0:08\nTwo 3:41", [("One", 8), ("Two", 221)], ()),
        ("SIDE B:\n7. One\n8. Two", [("One",), ("Two",)], ()),
        ("0:00 0:03 One\n0:05 0:09 Two", [("One", 0, 3), ("Two", 5, 9)], ()),
        (
            "Tape 3, Side A\n7 Seconds\n99 Balloons\n50 Ways",
            [("7 Seconds",), ("99 Balloons",), ("50 Ways",)],
            (),
        ),
        ('Side A, 1987\n"John 3:16"\n"Talk 12.05"', [("John 3:16",), ("Talk 12.05",)], ()),
        ("Song, No. 2\nOther, thing", [("Song, No. 2",), ("Other, thing",)], ()),
        (
            "title,start\n#1 Crush,0:00\n'Round Midnight,0:04",
            [("#1 Crush", 0), ("'Round Midnight", 4)],
            (),
        ),
        ("1 One\n2 Two", [("One",), ("Two",)], ()),
        (
            "1999\n3:10 to Yuma\n7 Seconds\nSide by Side",
            [("1999",), ("3:10 to Yuma",), ("7 Seconds",), ("Side by Side",)],
            (),
        ),
        (
            "No;Title;Artist;Start\n1;One;;0:00\n2;Two;Guest;3:41",
            [("One", 0), ("Two", 221, None, "Guest")],
            (),
        ),
        ("Title,Length\nOne,3:41\nTwo,4:02", [("One",), ("Two",)], (221, 242)),
        ("#,Name,Start,End,Length\nR1,One,0:01.500,0:09.000,0:07.500", [("One", 1.5, 9)], (7.5,)),
        ("1.500000,9.000000,One", [("One", 1.5, 9)], ()),
        ("1.5\t9\tOne\n\\\t100\t200\n10\t10\tTwo", [("One", 1.5, 9), ("Two", 10)], ()),
    ],
)
def test_other_plain_lists_are_read(read, text, tracks, lengths_s):
    wanted = read(text)
    assert (wanted.tracks, wanted.lengths_s) == (tuple(Track(*row) for row in tracks), lengths_s)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1\t3.41\tOne\n2\t4.02\tTwo\n3\t2.55\tThree", ":1: what does '3.41' mean"),
        ("1\t221\tOne\n2\t242\tTwo", ":1: what does '221' mean"),
        ("1\t3.41\tOne", ":1: what does '3.41' mean"),
        ("1\t3,41\tOne\n3\t4,02\tThree", ":1: what does '3,41' mean"),
        ("0.00 One\n3.41 Two", ":1: what does '0.00' mean"),
        ("One (3'41)\nTwo (4'02)", ":1: what does"),
        ("One 0:00 Ann\nTwo 3:41 Bob", ":1: what does '0:00' mean"),
        ("0 One\n221 Two\n500 Three", ":1: the numbers do not count"),
        ("One 3:41\nTwo 4:02", "where the tracks start, or how long they are"),
        ("Side A\nOne\nSide B\nTwo", ":3: 'Side B' begins another side"),
        ("1. One\nand its subtitle\n2. Two", ":2: the numbers do not count"),
        ("One\n3:41 Two\n7:15 Three", ":1: this title has no time"),
        ("0:00 One\n3:41 Two\n2:15 Three", "track 3 does not start after track 2"),
        ("0:30-0:21 Back", "track 1 does not end after its start"),
        ("Title;Start\nOne;0.00\nTwo;3.41", ":2: '0.00' may be seconds or minutes"),
        ("1" * 9000, ":1: a line may have 4000 characters"),
    ],
    ids=lambda text: text[:30],
)
def test_a_list_that_is_not_plain_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("titles", "encoding"),
    [
        (["Катюша", "Подмосковные вечера", "Калинка"], "cp1251"),
        (["さくら", "上を向いて歩こう", "故郷"], "cp932"),
        (["Żółta łódź", "Szła dzieweczka"], "cp1250"),
        (["Don\u2019t stop", "Noël"], "cp1252"),
        (["Été", "故郷"], "utf-16"),
    ],
)
def test_titles_are_read_in_their_code_page(read, titles, encoding):
    assert [track.title for track in read("\r\n".join(titles), encoding).tracks] == titles


def test_the_gap_of_another_programs_sheet_stays_with_the_track_before(read):
    wanted = read(
        'TITLE "Live"\nFILE "a.wav" WAVE\nTRACK 1 AUDIO\nINDEX 01 00:00:00\n'
        'track 2 audio\nTITLE Two\nPERFORMER "Guest"\nINDEX 00 01:00:00\nINDEX 01 01:05:15\n'
    )
    assert wanted.tracks == (Track("", 0), Track("Two", 65.2, None, "Guest"))
    assert wanted.tags == {"album": "Live"}


@given(st.text(max_size=300))
def test_any_title_makes_a_safe_name_and_comes_back_from_both_lists(tmp_path_factory, title):
    name = safe_name(title)
    assert (
        0 < len(name.encode()) < 200
        and not set(name) & set('<>:"/\\|?*\0\n')
        and name[-1] not in " ."
    )
    track = Track(" ".join(re.sub(r'[\x00-\x1f\x7f"]', "", f"a{title}z").split()), 1.0, 2.0)
    path = tmp_path_factory.mktemp("list") / "list"
    for text in (as_cue_sheet([track], Recording("a.wav"), {}), as_track_labels([track])):
        path.write_bytes(text.encode())
        assert read_track_list(path).tracks == (track,)


def test_a_stored_sheet_opens():
    wanted = read_track_list(STORED / "tracks-1.cue")
    assert wanted.tracks == (Track("Été", 5.6, 23.2), Track("Two", 24.0, 63.4, "Guest"))


def test_our_sheet_leads_to_its_recording_and_other_programs_read_it(cli):
    soundfile.write("a.wav", tune(4), RATE)
    cli("playback", "a.wav", "-o", "tapes/a.mp3")
    Path("list.txt").write_text('0:00 The "Big" one\n0:02 Back\\\n')
    cli("playback", "tapes/a.mp3", "-o", "out", "--tracks", "list.txt", "--tag", 'album=12" mixes')
    text = Path("out/a.tracks.cue").read_text("utf-8-sig")
    assert f'FILE "{Path("../tapes/a.mp3")}" MP3' in text
    assert {line.count('"') for line in text.splitlines()} == {0, 2}
    if shutil.which("cueprint"):
        printed = subprocess.run(
            ["cueprint", "-d", "", "-t", "%t|", "out/a.tracks.cue"], capture_output=True
        )
        assert printed.stdout.decode() == "The \u201cBig\u201d one|Back\\ |"
        assert printed.stderr == b""


@pytest.fixture
def sides(cli):
    for seed, name in enumerate("AB"):
        soundfile.write(f"side {name}.wav", clicked(tune(8, seed=seed)) / 2, RATE)
    cli("declick", "side A.wav", "-o", "out", "--tracks", "auto", "--repairs")

    def run(recording, file):
        flags = ("--tracks", file) if "tracks" in str(file) else ("--set", f"edits={file}")
        return cli("declick", recording, "-o", "again", "--force", *flags)

    return run


@pytest.mark.parametrize("ending", ["tracks.cue", "tracks.txt", "repairs.csv", "repairs.txt"])
def test_our_lists_are_refused_for_another_recording_and_fit_their_own_under_any_name_and_tags(
    sides, ending
):
    file = Path(f"out/side A.{ending}")
    with soundfile.SoundFile("renamed.wav", "w", RATE, 1) as saved_again:
        saved_again.title = "With a new tag"
        saved_again.write(soundfile.read("side A.wav", dtype="int16")[0])
    Path("side B.wav").rename("side A.wav")
    assert sides("renamed.wav", file).stderr == ""
    assert "is for another recording, side A.wav (sha256" in sides("side A.wav", file).stderr
    moved = shutil.copy(file, ".")
    if ending.endswith("txt"):  # labels have no place for the recording
        assert "is it the right list?" in sides("renamed.wav", moved).stderr
    else:
        assert sides("renamed.wav", moved).exit_code == 0
        assert sides("side A.wav", moved).exit_code == 1


@pytest.mark.parametrize(
    ("file", "exit_code"),
    [
        ("side A.wav", 0),
        ("C:\\rips\\SIDE A.flac", 0),
        ("copy.wav", 0),
        ("side B.wav", 1),
        ("gone.wav", 1),
    ],
)
def test_another_programs_sheet_is_checked_by_its_file(sides, file, exit_code):
    shutil.copy("side A.wav", "copy.wav")
    Path("tracks.cue").write_text(f'FILE "{file}" WAVE\nTRACK 01 AUDIO\nINDEX 01 00:00:00\n')
    assert sides("side A.wav", "tracks.cue").exit_code == exit_code


def test_stored_lists_without_a_checksum_fit_a_renamed_recording_and_no_other_that_is_there(sides):
    Path("tracks.cue").write_bytes(
        (STORED / "tracks-1.cue").read_bytes().replace(b"00:24:00", b"00:07:00")
    )
    assert sides("side B.wav", "tracks.cue").exit_code == 1
    Path("side A.wav").rename("renamed.wav")
    assert sides("renamed.wav", "tracks.cue").exit_code == 0
    assert "Left 1 click, as you asked" in sides("renamed.wav", STORED / "repairs-1.csv").stdout

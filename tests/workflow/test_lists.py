"""The files of `--repairs`, and `edits=` as spreadsheets save it."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from signals import RATE
from sinemod import InputError, Repair
from sinemod.io.checksum import checksum
from sinemod.io.repairs import as_table, read_repairs
from sinemod.jobs.results.record import read_record, record_of, result_of
from worn import CLICKS_S, part, worn

KINDS = ("click", "tone", "masked noise", "protected")
HEADER = "start_s,end_s,channel,kind,size_db,done\n"


@pytest.fixture
def listed(cli):
    soundfile.write("tape.wav", worn("click").damaged, RATE, "FLOAT")
    assert cli("run", "declick", "tape.wav", "-o", "out", "--repairs").exit_code == 0
    return Path("out/tape.repairs.csv").read_text()


def taken(folder):
    removed = np.abs(soundfile.read(f"{folder}/tape.removed.wav")[0])
    return [bool(removed[part(s - 0.01, s + 0.01)].any()) for s in CLICKS_S]


def test_the_table_and_the_labels_hold_the_same_rows(listed):
    rows = [line.split(",") for line in listed.splitlines()[1:]]
    assert {row[6][:29] for row in rows} == {f"tape.wav (sha256 {checksum(Path('tape.wav'))[:12]}"}
    labels = [line.split("\t") for line in Path("out/tape.repairs.txt").read_text().splitlines()]
    assert [float(row[0]) for row in rows] == pytest.approx(CLICKS_S, abs=0.001)
    assert np.array([label[:2] for label in labels], float) == pytest.approx(
        np.array(rows)[:, :2].astype(float), abs=1e-5
    )
    assert [label[2] for label in labels] == [f"click, ch 1, {row[4]} dB" for row in rows]


@pytest.mark.parametrize("decimals", [2, 3, 5])
def test_a_rejection_survives_rounding_and_sorting(cli, listed, decimals):
    rows = [line.split(",") for line in listed.splitlines()[1:]]
    rows = [row[:6] for row in rows]
    rows[1][5] = "NO"
    lines = [
        ";".join([f"{float(s):.{decimals}f}" for s in row[:2]] + row[2:]).replace(".", ",")
        for row in rows[::-1]
    ]
    Path("edits.csv").write_text("\r\n".join([HEADER.strip().replace(",", ";"), *lines]), "utf-16")
    assert (
        "Removed 4 clicks. Left 1 click, as you asked."
        in cli("run", "declick", "tape.wav", "-o", "new", "--set", "edits=edits.csv").stdout
    )
    assert taken("new") == [True, False, True, True, True]


def test_the_record_holds_the_edits_and_the_stretch(cli, listed):
    Path("edits.csv").write_text(listed.replace("yes", "no", 1))
    command = (
        "run",
        "declick",
        "tape.wav",
        "--set",
        "edits=edits.csv",
        "--set",
        "protect=5-6",
        "--end",
        7,
        "--repairs",
    )
    assert cli(*command, "-o", "first").exit_code == 0
    assert "already done" in cli(*command, "-o", "first").stdout
    Path("edits.csv").write_text(listed)
    assert "--force" in cli(*command, "-o", "first").stderr
    Path("edits.csv").unlink()
    result = cli("repeat", "first/tape.wav.declick.json", "-o", "second")
    assert result.exit_code == 0
    assert result.stderr == ""
    assert taken("second") == [False, True, True, False, True]
    for name in ("tape.restored.wav", "tape.repairs.csv"):
        assert Path("first", name).read_bytes() == Path("second", name).read_bytes()


def test_a_stored_record_with_edits_is_repeated(cli):
    stored = Path(__file__).parents[1] / "stored"
    assert (
        cli("repeat", stored / "record-1-edits.json", stored / "record-1-input.wav").exit_code == 0
    )
    restored, original = (
        soundfile.read(p)[0] for p in ("record-1-input.restored.wav", stored / "record-1-input.wav")
    )
    assert 0 < np.count_nonzero(restored != original[len(original) - len(restored) :]) < 100
    assert (
        json.loads(Path("record-1-input.wav.declick.json").read_text())["settings"]["protect"]
        == "0.09-"
    )


def test_an_edited_list_is_never_written_over(cli, listed):
    Path("out/tape.repairs.csv").write_text(edited := listed.replace("yes", "no", 1))
    result = cli(
        "run",
        "declick",
        "tape.wav",
        "-o",
        "out",
        "--repairs",
        "--force",
        "--set",
        "edits=out/tape.repairs.csv",
    )
    assert "never written over" in result.stderr
    assert "--force" in cli("run", "declick", "tape.wav", "-o", "out", "--repairs").stderr
    assert Path("out/tape.repairs.csv").read_text() == edited


def test_edits_are_for_one_recording_and_lists_for_repairs(cli, listed):
    soundfile.write("other.wav", np.zeros(RATE), RATE)
    assert (
        "for one recording"
        in cli(
            "run", "declick", "tape.wav", "other.wav", "--set", "edits=out/tape.repairs.csv"
        ).stderr
    )
    Path("mine.csv").write_text(HEADER + "5,5.1,all,click,,no")
    assert (
        "lies after the end" in cli("run", "declick", "other.wav", "--set", "edits=mine.csv").stderr
    )
    assert "no repairs" in cli("run", "melody", "tape.wav", "--repairs").stderr


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "edits.csv").write_text(text, encoding)
    return read_repairs(tmp_path / "edits.csv", KINDS)[0]


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "90.5,91,2,click,-6.0,no\n\n,,,,,\n",
        "sep=;\nMy tape\nDone;Kind;Note;Start (s);End (s);Channel;Size (dB)\n"
        'FALSE;Click;"Türe; zu\nlaut";90,5;91;2;-6\n',
        HEADER + '"90,5","91,0",right,click,"-6,0",n\n',
        "," + HEADER + "0,1:30.5,0:01:31,2.0,click,-6,0\n",
        HEADER.replace(",", "\t") + " 9.05E+01\t91\t2\t click \t'-6\tNo \n",
    ],
)
def test_spreadsheets_forms_are_read(tmp_path, text):
    assert read(tmp_path, text, "cp1252") == [Repair(90.5, 91, 2, "click", -6, False)]


@pytest.mark.parametrize("time", ["1,203.250", "1.203,250", "1\u00a0203,250", "1'203.250"])
def test_grouped_thousands_are_read_where_they_are_not_ambiguous(tmp_path, time):
    assert read(tmp_path, HEADER + f'"{time}",1204,2,click,,no')[0].start_s == 1203.25


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("90,5,91,5,1,click,-6,no", "2: 8 cells"),
        ("1.738.160,2,1,click,,no", "2: start_s must be a time"),
        ("#VALUE!,2,1,click,,no", "2: start_s must be a time"),
        ("-1,2,1,click,,no", "2: start_s must be a time"),
        ("3,2,1,click,,no", "before its start"),
        ("1,2,1,clicks,,no", "did you mean 'click'"),
        ("1,2,front,click,,no", "channel must be"),
        ("1,2,1,click,,maybe", "yes or no, not 'maybe'"),
        ("1,2,1,click,-6", "2: 5 cells"),
        ('1,2,1,click,,no,"a note\n3,4,1,click,,no', "cells|quotation mark"),
    ],
)
def test_a_garbled_row_is_refused_with_its_line(tmp_path, row, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, HEADER + row)


@given(
    st.lists(
        st.tuples(st.integers(0, 10**9), st.integers(0, 9), st.sampled_from(KINDS), st.booleans())
    )
)
def test_a_table_is_read_back(tmp_path_factory, cells):
    rows = [
        Repair(at / 1e5, (at + 7) / 1e5, channel, kind, -3.5, done)
        for at, channel, kind, done in cells
    ]
    assert read(tmp_path_factory.mktemp("table"), as_table(rows)) == rows


def test_a_tones_frequency_goes_with_its_kind(tmp_path):
    (row,) = read(tmp_path, HEADER + "1,,,Tone 3150.5Hz,,")
    assert (*row[:4], row.done, row.frequency_hz) == (1, 1, 0, "tone", True, 3150.5)
    assert as_table([row]).splitlines()[1] == "1.00000,1.00000,all,tone 3150.5 Hz,,yes,"


def test_protect_adds_up_when_it_is_given_twice_and_edits_are_refused(cli):
    soundfile.write("tape.wav", worn("click").damaged, RATE)
    cli(
        "run",
        "declick",
        "tape.wav",
        "--repairs",
        "--set",
        "protect=0-1,2-3",
        "--set",
        "protect=[5-6]",
    )
    rows, _ = read_repairs(Path("tape.repairs.csv"), ["click", "pop", "protected"])
    assert [round(row.start_s, 1) for row in rows if row.done] == [3.7, 6.6]
    assert (
        "give it once"
        in cli("run", "declick", "tape.wav", "--set", "edits=a.csv", "--set", "edits=b.csv").stderr
    )


@pytest.mark.parametrize(
    "text",
    [
        "90.500000\t91.000000\tClick (left), ch 2, -6.0 dB\n\\\t100.0\t200.0\n1,5\t2\tprotected\n",
        '#,Name,Start,End,Length\nR1,"click (left), ch 2, -6 dB",1:30.500,1:31,0:00.5\n'
        "R2,Protected,0:01.5,0:02,0:00.5",
    ],
    ids=["Audacity", "Reaper"],
)
def test_labels_and_regions_are_read(tmp_path, text):
    first, second = read(tmp_path, text)
    assert first == Repair(90.5, 91, 2, "click", -6, False)
    assert second[:4] == (1.5, 2, 0, "protected")
    assert second.done is False


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1\t2\tTrack 1\n", "1: unknown kind 'track 1'"),
        ("1\t2\tclick\n3\t4\tclick, no\n", "2: 'no' is no part of a label"),
        ("#,Name,Start,End,Length\nR1,click,2.1.00,3.1.00,1.0.00\n", "2: start_s must be a time"),
        ("Dear diary", "not a list of repairs"),
    ],
)
def test_labels_that_mean_something_else_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_our_own_labels_can_be_given_back(cli, listed):
    Path("labels.txt").write_text(
        Path("out/tape.repairs.txt").read_text().replace("click", "click (left)", 1)
    )
    assert cli("run", "declick", "tape.wav", "-o", "new", "--set", "edits=labels.txt").stderr == ""
    assert taken("new") == [False, True, True, True, True]


def test_edits_that_name_a_recording_are_refused_for_another(cli, listed):
    soundfile.write("other.wav", worn("click").damaged / 2, RATE)
    Path("renamed.wav").write_bytes(Path("tape.wav").read_bytes())
    for name, refused in {
        "Tape.wav": [0, 1, 1],
        f"tape.wav (sha256 {checksum(Path('tape.wav'))[:12]})": [0, 0, 1],
    }.items():
        Path("edits.csv").write_text(f"{HEADER.strip()},recording\n0.8,1,all,click,,no,{name}\n")
        runs = [
            cli("declick", f"{stem}.wav", "--force", "--set", "edits=edits.csv")
            for stem in ("tape", "renamed", "other")
        ]
        assert [run.exit_code for run in runs] == refused
        assert f"is for another recording, {name}" in runs[2].stderr


def test_a_folder_of_recordings_takes_a_folder_of_edits_and_its_records_are_repeated(cli):
    for folder in ("tapes/a", "tapes/b", "edits/b"):
        Path(folder).mkdir(parents=True)
    for folder in "ab":
        soundfile.write(f"tapes/{folder}/tape.wav", worn("click").damaged, RATE, "FLOAT")
    command = "declick", "tapes", "-o", "out", "--set", "edits=edits"
    assert "holds no edits for these recordings" in cli(*command).stderr
    Path("edits/tape.edits.txt").write_text("2\t3\tclick (left)\n")
    assert "may be for several recordings" in cli(*command).stderr
    Path("edits/tape.edits.txt").rename("edits/b/tape.edits.txt")
    assert cli(*command).exit_code == 0
    for _ in range(2):
        assert cli("repeat", "out", "-o", "out/again").stdout.endswith("2 done, 0 failed\n")
    for out in ("out", "out/again"):
        assert taken(f"{out}/a") == [True] * 5
        assert taken(f"{out}/b") == [True, False, True, True, True]
    assert "holds no record" in cli("repeat", "tapes").stderr


def test_any_file_of_a_run_leads_to_its_record(listed):
    assert {record_of(path) for path in Path("out").iterdir()} == {
        Path("out/tape.wav.declick.json")
    }


def test_a_record_of_version_1_has_its_rows_and_findings():
    path = Path(__file__).parents[1] / "stored" / "record-1-edits.json"
    then = json.loads(path.read_text())
    record = read_record(path)
    result = result_of(record, {}, RATE)
    assert result.findings == then["findings"]
    assert [f"{row.start_s},{row.end_s}" for row in result.repairs] == [
        ",".join(s.split(",")[:2]) for s in then["repairs"]
    ]
    assert [(row.done, row.kind) for row in result.repairs] == [
        (s.split(",")[4] == "1", s.split(",")[7]) for s in then["repairs"]
    ]


def test_other_edits_for_a_record_keep_its_protection_and_the_newest_in_a_folder_counts(
    cli, listed
):
    cli("declick", "tape.wav", "-o", "first", "--repairs", "--set", "protect=0-3")
    Path("first/tape.repairs.txt").write_text("6\t8\tclick (left)\n")
    os.utime("first/tape.repairs.csv", (0, 0))
    assert cli("repeat", "first", "-o", "second", "--edits", "first").exit_code == 0
    assert taken("second") == [False, False, True, True, False]

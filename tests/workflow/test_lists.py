"""The files of `--repairs`, and `edits=` as spreadsheets save it."""

import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from signals import RATE
from sinemod import InputError, Repair
from sinemod.io.repairs import as_table, read_repairs
from worn import CLICKS_S, part, worn

KINDS = ("click", "tone", "masked noise")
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
    rows = [line.split(",") for line in listed.removeprefix(HEADER).splitlines()]
    labels = [line.split("\t") for line in Path("out/tape.repairs.txt").read_text().splitlines()]
    assert [float(row[0]) for row in rows] == pytest.approx(CLICKS_S, abs=0.001)
    assert np.array([label[:2] for label in labels], float) == pytest.approx(
        np.array(rows)[:, :2].astype(float), abs=1e-5
    )
    assert [label[2] for label in labels] == [f"click, ch 1, {row[4]} dB" for row in rows]


@pytest.mark.parametrize("decimals", [2, 3, 5])
def test_a_rejection_survives_rounding_and_sorting(cli, listed, decimals):
    rows = [line.split(",") for line in listed.splitlines()[1:]]
    rows[1][5] = "NO"
    lines = [";".join([f"{float(s):.{decimals}f}" for s in row[:2]] + row[2:]).replace(".", ",") for row in rows[::-1]]
    Path("edits.csv").write_text("\r\n".join([HEADER.strip().replace(",", ";"), *lines]), "utf-16")
    assert (
        "overruled: 0 added, 1 left alone"
        in cli("run", "declick", "tape.wav", "-o", "new", "--set", "edits=edits.csv").stdout
    )
    assert taken("new") == [True, False, True, True, True]


def test_the_record_holds_the_edits_and_the_stretch(cli, listed):
    Path("edits.csv").write_text(listed.replace("yes", "no", 1))
    command = "run", "declick", "tape.wav", "--set", "edits=edits.csv", "--set", "protect=5-6", "--end", 7, "--repairs"
    assert cli(*command, "-o", "first").exit_code == 0
    assert "already done" in cli(*command, "-o", "first").stdout
    Path("edits.csv").write_text(listed)
    assert "--force" in cli(*command, "-o", "first").stderr
    Path("edits.csv").unlink()
    result = cli("repeat", "first/tape.wav.declick.json", "-o", "second")
    assert (result.exit_code, result.stderr, taken("second")) == (0, "", [False, True, True, False, True])
    for name in ("tape.restored.wav", "tape.repairs.csv"):
        assert Path("first", name).read_bytes() == Path("second", name).read_bytes()


def test_a_stored_record_with_edits_is_repeated(cli):
    stored = Path(__file__).parents[1] / "stored"
    assert cli("repeat", stored / "record-1-edits.json", stored / "record-1-input.wav").exit_code == 0
    restored, original = (soundfile.read(p)[0] for p in ("record-1-input.restored.wav", stored / "record-1-input.wav"))
    assert 0 < np.count_nonzero(restored != original[len(original) - len(restored) :]) < 100
    assert json.loads(Path("record-1-input.wav.declick.json").read_text())["settings"]["protect"] == "0.09-"


def test_an_edited_list_is_never_written_over(cli, listed):
    Path("out/tape.repairs.csv").write_text(edited := listed.replace("yes", "no", 1))
    result = cli(
        "run", "declick", "tape.wav", "-o", "out", "--repairs", "--force", "--set", "edits=out/tape.repairs.csv"
    )
    assert "never written over" in result.stderr
    assert "--force" in cli("run", "declick", "tape.wav", "-o", "out", "--repairs").stderr
    assert Path("out/tape.repairs.csv").read_text() == edited


def test_edits_are_for_one_recording_and_lists_for_repairs(cli, listed):
    soundfile.write("other.wav", np.zeros(RATE), RATE)
    assert (
        "for one recording"
        in cli("run", "declick", "tape.wav", "other.wav", "--set", "edits=out/tape.repairs.csv").stderr
    )
    assert "lies after the end" in cli("run", "declick", "other.wav", "--set", "edits=out/tape.repairs.csv").stderr
    assert "no repairs" in cli("run", "melody", "tape.wav", "--repairs").stderr


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "edits.csv").write_text(text, encoding)
    return read_repairs(tmp_path / "edits.csv", KINDS)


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


@given(st.lists(st.tuples(st.integers(0, 10**9), st.integers(0, 9), st.sampled_from(KINDS), st.booleans())))
def test_a_table_is_read_back(tmp_path_factory, cells):
    rows = [Repair(at / 1e5, (at + 7) / 1e5, channel, kind, -3.5, done) for at, channel, kind, done in cells]
    assert read(tmp_path_factory.mktemp("table"), as_table(rows)) == rows


def test_a_tones_frequency_goes_with_its_kind(tmp_path):
    (row,) = read(tmp_path, HEADER + "1,,,Tone 3150.5Hz,,")
    assert (*row[:4], row.done, row.frequency_hz) == (1, 1, 0, "tone", True, 3150.5)
    assert as_table([row]) == HEADER + "1.00000,1.00000,all,tone 3150.5 Hz,,yes\n"


def test_protect_adds_up_when_it_is_given_twice_and_edits_are_refused(cli):
    soundfile.write("tape.wav", worn("click").damaged, RATE)
    cli("run", "declick", "tape.wav", "--repairs", "--set", "protect=0-1,2-3", "--set", "protect=[5-6]")
    rows = read_repairs(Path("tape.repairs.csv"), ["click", "pop", "protected"])
    assert [round(row.start_s, 1) for row in rows if row.done] == [3.7, 6.6]
    assert "give it once" in cli("run", "declick", "tape.wav", "--set", "edits=a.csv", "--set", "edits=b.csv").stderr

from pathlib import Path

import pytest

from sinemod import InputError, read_table
from sinemod_core.boxes import Box, read_boxes

COLUMNS = ("time_s", "frequency_hz")


@pytest.mark.parametrize(
    "data",
    [
        b"time_s,frequency_hz\n0.001,220.5\n90.5,0\n",
        b"0.001 220.5\n90.5   0",
        b"1e-3\t220.5\t0.9\r\n1:30.5\t0\t0.1\r\n",
        b"My song, take 2\n\nTime (s);Frequency (Hz)\n0,001;220,5\n;\n90,5;0\n",
        b'"frequency_hz","time_s"\n"220,5","0,001"\n"0","90,5"\n',
        b"# a comment\rtime_s, frequency_hz,\r0.001, 220.5,\r90.5, 0,\r",
        "time_s,frequency_hz\n0.001,220.5\n90.5,0\n".encode("utf-16"),
        "0.001,220.5\n90.5,0\n".encode("utf-8-sig"),
        "Höhe\nZeit;Tonhöhe\n0,001;220,500\n90,5;0\n\x1a".encode("cp1252"),
        b"# frequency_hz,time_s\n220.5,0.001\n0,90.5\n",
        b"Tape 2, 1984\nTime (s)  F0 (Hz)\n0.001  220.5\n90.5  0\n",
    ],
)
def test_every_way_of_saving_gives_the_same_numbers(tmp_path, data):
    (tmp_path / "t.csv").write_bytes(data)
    assert read_table(tmp_path / "t.csv", COLUMNS).tolist() == [[0.001, 220.5], [90.5, 0]]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "no rows of numbers"),
        (b"0,220\n1,high\n", ":2: frequency_hz must be a number, not 'high'"),
        (b"n/a,220\n1,220\n", ":1: time_s must be a time"),
        (b"time_s,midi_pitch\n0,57\n", "'midi_pitch' where frequency_hz is expected"),
        (b"RIFF\0\0\xb1", "not a text file"),
        (b"1,220\n0,220\n", ":2: time_s must rise"),
        (b"time_s,frequency_hz\n0,5,220,5\n", ":2: 4 cells, where the header has 2"),
        (b"0.5;1,000\n1.5;900\n", ":1: frequency_hz is '1,000', which may have thousands"),
        (b"time (ms),frequency\n10,220\n", "must be in seconds"),
        (b'time_s,frequency_hz\n0,"4,000"\n', ":2: frequency_hz is '4,000'"),
        (b"time_s;frequency_hz\n0;4.000\n", ":2: frequency_hz is '4.000'"),
        (b"time_s,frequency_hz,Time (s)\n0,220,1\n", ":1: two columns are named time_s"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_line(tmp_path, data, message):
    (tmp_path / "t.csv").write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "t.csv", COLUMNS)


@pytest.mark.parametrize(
    "text",
    [
        "start_s,end_s,low_hz,high_hz,gain_db,harmonics\n1,2,200,4000,-6,1\n",
        "Harmonics;Gain (dB);Low (Hz);High (Hz);Start;End;Note\n"
        "yes;-6,0;200;4 000;0:01;0:02;a cough\n",
        'start_s,end_s,low_hz,high_hz,gain_db,semitones,harmonics\n1,2,200,"4,000.0",-6,,TRUE\n',
        "from,to,low,high,gain,harmonics\n1,2,200,4000,-6,1\n",
        "1,2,200,4000,-6,0,1,0\n",
    ],
)
def test_boxes_are_read_by_their_header(tmp_path, text):
    (tmp_path / "boxes.csv").write_text(text)
    assert read_boxes(tmp_path / "boxes.csv") == [
        Box(1, 2, 200, 4000, gain_db=-6, semitones=0, harmonics=1, spare=0)
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "start_s,end_s,low_hz,high_hz,transpose\n1,2,200,900,-2\n",
            ":1: unknown column 'transpose'",
        ),
        ("start_s,end_s,low_hz,gain_db\n1,2,200,-6\n", "where high_hz is expected"),
        ("start,duration,low,high\n2,3,100,900\n", "'duration' where end_s is expected"),
        ("start,end,low,high,overtones\n2,3,100,900,yes\n", "unknown column 'overtones'"),
        ("1,2,200,900,-6,1\n", "add a header"),
    ],
)
def test_boxes_whose_columns_are_not_plain_are_refused(tmp_path, text, message):
    (tmp_path / "boxes.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_boxes(tmp_path / "boxes.csv")


def test_stored_boxes_open():
    assert read_boxes(Path(__file__).parents[1] / "stored" / "boxes-1.csv") == [
        Box(1, 2, 400, 500, -6, 12, 0, 0)
    ]


@pytest.mark.parametrize("name", ["notes", "partials", "pitch", "speed"])
def test_a_stored_table_opens_whole(name):
    path = Path(__file__).parents[1] / "stored" / f"{name}-1.csv"
    header, *lines = path.read_text().splitlines()
    rows = [[float(cell) for cell in line.split(",")] for line in lines]
    assert read_table(path, header.split(","), rising=False).tolist() == rows

import pytest

from sinemod import InputError, read_table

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
        (b"n/a,220\n1,220\n", ":1: time_s must be a number"),
        (b"time_s,midi_pitch\n0,57\n", "'midi_pitch' where frequency_hz is expected"),
        (b"RIFF\0\0\xb1", "not a text file"),
        (b"1,220\n0,220\n", ":2: time_s must rise"),
        (b"time_s,frequency_hz\n0,5,220,5\n", ":2: more cells than the header"),
        (b"0.5;1,000\n1.5;900\n", ":1: '1,000' has a comma"),
        (b"time (ms),frequency\n10,220\n", "must be in seconds"),
        (b"H\xf6he\n0,220\n", ":1: not UTF-8"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_line(tmp_path, data, message):
    (tmp_path / "t.csv").write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "t.csv", COLUMNS)

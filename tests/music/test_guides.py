"""Guides as other programs write them."""

import mido
import numpy as np
import pytest

import sinemod
from signals import RATE, hz_of

ROWS = [(t, 220 * (1 <= t < 2)) for t in np.arange(300) / 100]
VOICED = [(t, hz) for t, hz in ROWS if hz] + [(2.8, 220), (2.81, 220)]


def lines(header, pattern, rows=ROWS, rest=""):
    return header + "".join(
        pattern.format(i=i, t=f"{t:.2f}", hz=hz or rest) + "\n" for i, (t, hz) in enumerate(rows)
    )


def read(path, stage="pitch_guide", **options):
    steps = {"out": {"stage": stage, "file": str(path), **options}}
    return sinemod.run(
        {"version": 1, "steps": steps, "outputs": {"out": "out"}}, np.zeros(1), sample_rate=RATE
    )["out"]


TABLES = {
    "praat": lines("Time_s   F0_Hz\n", "{t}   {hz}", rest="--undefined--"),
    "tabs": lines(
        "time\tf0\n", "{t}\t{hz}", ROWS[:150] + ROWS[150:] + [(3 + t, 0) for t, _ in ROWS]
    ),
    "pandas": lines(",time,f0\n", "{i},{t},{hz}"),
    "pandas twice": lines("Unnamed: 0,time,f0\n", "{i},{t},{hz}", rest="NaN"),
    "pandas without names": lines(",0,1\n", "{i},{t},{hz}"),
    "r": lines('"","t","f0"\n', '"{i}",{t},{hz}', rest="NA"),
    "sonic visualiser": lines("", "{t},{hz},", VOICED),
    "its header": lines("TIME,VALUE,LABEL\n", '{t},{hz},""', VOICED),
    "its notes": "1.000,220,1.000,0.8,\n2.8,330,0.1,0.8,\n",
    "its notes' header": "TIME,VALUE,DURATION,LEVEL,LABEL\n1.000,220,1.000,0.8,A3\n",
    "tony": "1.000,220,1.000\n2.8,330,0.1\n",
    "midi pitches": "1.000,57,1.000,0.8,A3\n2.8,64,0.1,0.8,E4\n",
    "pandas without an index": lines("0,1\n", "{t},{hz}"),
    "r's table": lines('"time" "f0"\n', '"{i}" {t} {hz}', [(0, 0), *ROWS], "NA").replace(
        '"0" 0.00 NA\n', ""
    ),
    "pyin": lines("time,voiced_prob,f0\n", "{t},0.9,{hz}"),
    "our notes": "onset_s,offset_s,midi_pitch,velocity\n1.0,2.0,57,100\n1.0,1.9,45,90\n",
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("kind", TABLES)
def test_a_table_gives_its_pitch_and_its_rests(tmp_path, kind, encoding):
    (tmp_path / "guide").write_text(TABLES[kind], encoding)
    found = read(tmp_path / "guide").at(np.array([0.5, 0.95, 1.05, 1.95, 2.05, 2.5])).frequency_hz
    assert found == pytest.approx([0, 0, 220, 220, 0, 0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,f0\n0,220\n0.01,#DIV/0!\n", "3: frequency_hz must be a number"),
        ("time,f0\n0,220\n#REF!,220\n0.02,220\n", "3: time_s must be a time"),
        ("onset_s,offset_s,midi_pitch\n2,1,60\n", "note at 2 s"),
        ('"ooTextFile"\n"PitchTier"\n0 3 1\n1 220\n', "pitch listing"),
    ],
)
def test_a_garbled_table_is_refused(tmp_path, text, message):
    (tmp_path / "guide").write_text(text)
    with pytest.raises(sinemod.InputError, match=message):
        read(tmp_path / "guide")


def midi(path, *events):
    """Events are a time in seconds and a message in mido's words."""
    file = mido.MidiFile(ticks_per_beat=500)
    now = 0
    track = file.add_track()
    for time_s, text in events:
        track.append(mido.parse_string(text).copy(time=round(1000 * time_s) - now))
        now = round(1000 * time_s)
    file.save(path)
    return path


@pytest.mark.parametrize("late_s", [0, 0.05])
def test_a_repeated_note_is_not_ended_by_the_last_ones_end(tmp_path, late_s):
    on = "note_on note=60"
    off = "note_off note=60"
    notes = read(midi(tmp_path / "a.mid", (0, on), (1, on), (1 + late_s, off), (2, off)), "score")
    assert (notes.onset_s.tolist(), notes.offset_s.tolist()) == ([0, 1], [1, 2])


def test_bends_follow_their_range(tmp_path):
    octave = [
        (0, f"control_change control={c} value={v}") for c, v in ((101, 0), (100, 0), (6, 12))
    ]
    path = midi(
        tmp_path / "a.mid",
        *octave,
        (0, "note_on note=60"),
        (0.3, "pitchwheel pitch=2048"),
        (1, "note_off note=60"),
    )
    assert read(path).at(np.array([0.1, 0.6])).frequency_hz == pytest.approx([hz_of(60), hz_of(63)])
    assert read(path, "score").midi_pitch.tolist() == [63]


def test_the_pedal_holds_notes_but_hides_no_later_one_of_a_line(tmp_path):
    keys = [
        (0.1, "note_on note=72"),
        (0.3, "note_off note=72"),
        (1, "note_on note=60"),
        (1.2, "note_off note=60"),
    ]
    path = midi(
        tmp_path / "a.mid",
        (0, "control_change control=64 value=127"),
        *keys,
        (2, "control_change control=64"),
    )
    assert read(path, "score").offset_s.tolist() == [2, 2]
    assert read(path).at(np.array([0.7, 1.7, 2.2])).frequency_hz == pytest.approx(
        [hz_of(72), hz_of(60), 0]
    )


def test_unknown_chunks_and_a_riff_wrapper_are_passed_over_and_a_cut_file_is_refused(tmp_path):
    path = midi(tmp_path / "a.mid", (0.5, "note_on note=60"), (1, "note_off note=60"))
    whole = path.read_bytes()
    path.write_bytes(
        b"RIFF\0\0\0\0RMIDdata\0\0\0\0"
        + whole[:14]
        + b"XFIH\0\0\0\3abc"
        + whole[14:]
        + b"XFKM\0\0\0\0"
    )
    assert read(path).at(np.array([0.7])).frequency_hz == pytest.approx([hz_of(60)])
    path.write_bytes(whole[:-5])
    with pytest.raises(sinemod.InputError, match="not a whole MIDI file"):
        read(path)

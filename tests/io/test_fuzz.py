"""Whatever a file holds, sinemod's parsers give a clear error or a valid result.

The result is no larger than the file can justify.
"""

import struct
import tempfile
import tracemalloc
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

import sinemod
from signals import RATE, noise
from sinemod.io import chunks, markers, tags
from sinemod.io.metadata import read_metadata
from sinemod.io.partials import partials_source
from sinemod.io.repairs import read_repairs
from sinemod.io.source import file_source

pytestmark = pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
MANY = settings(max_examples=150)
SOUND = np.rint(noise((300, 2), 0.1) * 32768) / 32768
FAMILIES = {"wav": "WAV", "aiff": "AIFF", "w64": "W64", "caf": "CAF"}
EXTREMES = st.sampled_from(
    [b"\0\0\0\0", b"\xff\xff\xff\xff", b"\x7f\xff\xff\xff", b"\xff\xff\xff\x7f", b"\1\0\0\0"]
)
# A place, how many bytes go there, and what comes instead.
CHANGES = st.lists(
    st.tuples(
        st.floats(0, 1), st.sampled_from([0, 1, 4, 4, 10_000]), st.binary(max_size=4) | EXTREMES
    ),
    max_size=4,
)


@contextmanager
def garbled(content, changes):
    for place, count, new in changes:
        at = int(place**2 * len(content))  # most of all in the header
        content = content[:at] + new + content[at + count :]
    with tempfile.TemporaryDirectory() as folder, suppress(sinemod.InputError):
        (path := Path(folder, "file")).write_bytes(content)
        tracemalloc.start()
        try:
            yield path
        finally:
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            assert peak < 200e6


def recording(extension, added):
    with tempfile.TemporaryDirectory() as folder:
        soundfile.write(path := Path(folder, f"a.{extension}"), SOUND, RATE)
        chunks.add_chunks(path, added)
        return path.read_bytes()


def used(metadata, folder):
    """All that a run does with metadata."""
    for own in (
        metadata.moved(lambda at: 2 * at).of_other_sound(),
        metadata.cropped(10, 100).with_history("x"),
    ):
        for extension, family in FAMILIES.items():
            soundfile.write(out := folder / f"out.{extension}", SOUND, RATE)
            own.add_to(out, family)
            own.lost_in(family, 2)


@MANY
@given(st.sampled_from(list(FAMILIES)), CHANGES)
def test_garbled_recordings(extension, changes):
    family = FAMILIES[extension]
    added = [
        *tags.tag_chunks({"title": "a", "other": "b"}, family),
        *markers.marker_chunks([(5, b"x")], family),
    ]
    with garbled(recording(extension, added), changes) as path, file_source(path) as source:
        samples = source.read(0, source.length).samples
        assert samples.shape == (source.length, source.channels)
        assert np.isfinite(samples).all()
        assert changes or np.array_equal(samples, SOUND)
        used(source.metadata, path.parent)


NAMES = [
    b"LIST",
    b"cue ",
    b"MARK",
    b"smpl",
    b"bext",
    b"cart",
    b"r64m",
    b"id3 ",
    b"iXML",
    b"info",
    b"NAME",
]
CONTENTS = st.tuples(
    st.sampled_from([b"", b"INFO", b"adtlltxt", b"ID3\3\0\0\0\0\0\0TXXX", b"\1" * 700]),
    st.binary(max_size=60),
)


@MANY
@given(
    st.sampled_from(list(FAMILIES)),
    st.lists(st.tuples(st.sampled_from(NAMES), CONTENTS.map(b"".join)), max_size=4),
)
def test_any_chunks_come_back_and_leave_the_sound_alone(extension, added):
    with garbled(recording(extension, added), []) as path:
        try:
            with file_source(path) as source:
                np.testing.assert_array_equal(source.read(0, source.length).samples, SOUND)
        except sinemod.InputError as error:
            pytest.fail(str(error))
        metadata = read_metadata(path)[0]
        assert list(metadata.chunks) == added
        used(metadata, path.parent)


def sdif():
    rows = struct.pack(">8f", 1, 440, 0.5, 0, 2, 880, 0.2, 0)
    frames = (
        struct.pack(">4sIdII4sIII", b"1TRC", 64, t / 100, 0, 1, b"1TRC", 4, 2, 4) + rows
        for t in range(4)
    )
    return b"SDIF" + struct.pack(">III", 8, 3, 1) + b"".join(frames)


SPEAR = (
    b"par-text-partials-format\npartials-count 1\npartials-data\n0 2 0.0 0.1\n"
    b"0.0 440 0.5 0.1 450 0.4\n"
)


@MANY
@given(st.sampled_from([sdif(), SPEAR]), CHANGES)
def test_garbled_partials(content, changes):
    with garbled(content, changes) as path:
        source = partials_source(path)
        partials = source.read(0, source.length)
        assert np.isfinite(partials.phasor).all()
        assert (partials.frequency_hz > 0).all()
        assert changes or partials.frequency_hz[0] == pytest.approx(440)


WORDS = st.sampled_from(
    [*'0123456789,,;\t \n\n."#-:e', "time_s", "speed", "nan", "\0", "\r", "1e999", "click", "no"]
)


@MANY
@given(
    st.sampled_from(["", "time_s,speed\n", "start_s,end_s,kind,done\n"]),
    st.lists(WORDS, max_size=30).map("".join),
)
def test_any_text_as_a_table(header, text):
    with garbled((header + text).encode(), []) as path:
        table = sinemod.read_table(path, ("time_s", "speed"))
        assert np.isfinite(table).all()
        assert (np.diff(table[:, 0]) > 0).all()
    with garbled((header + text).encode(), []) as path:
        assert all(
            0 <= row.start_s <= row.end_s < np.inf for row in read_repairs(path, ["click"])[0]
        )


@MANY
@given(
    st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=6),
    st.sampled_from([",.", ";,", "\t.", " .", "|,"]),
)
def test_a_table_comes_back(values, marks):
    rows = [(f"{at + 0.5}", repr(value)) for at, value in enumerate(values)]
    text = "\n".join(
        marks[0].join(cell.replace(".", marks[1]) for cell in row)
        for row in [("time_s", "speed"), *rows]
    )
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "a.csv")).write_text(text)
        assert sinemod.read_table(path, ("time_s", "speed"))[:, 1].tolist() == values

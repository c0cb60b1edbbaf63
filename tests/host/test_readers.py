"""A plugin's reader serves wherever a recipe's input is opened."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile

import sinemod
from signals import RATE, noise, snr_db, tune
from sinemod import Audio, Partials, Reader
from sinemod.host.plugins.registry import Registry
from sinemod.jobs.results.viewing import reopened

TAPE = (tune(3) + noise(3 * RATE)).astype(np.float32)
PLUGIN = f"""
import numpy as np
from sinemod import Audio, Reader, hookimpl

def read(path):
    for piece in np.array_split(np.fromfile(path, np.float32), 7):
        yield Audio(piece[:, None], {RATE})

@hookimpl
def sinemod_readers():
    return [Reader(Audio, "f32", read)]
"""


def plugin_with(read, kind=Audio):
    return SimpleNamespace(sinemod_readers=sinemod.hookimpl(lambda: [Reader(kind, "f32", read)]))


@pytest.fixture
def tape(cli):
    Path("tapes").mkdir()
    TAPE.tofile("tapes/a.F32")
    Path("raw.py").write_text(PLUGIN)
    return Path("tapes/a.F32")


def test_a_file_that_is_read_in_pieces_gives_what_its_samples_give(tape):
    expected = sinemod.run("denoise", TAPE, sample_rate=RATE)["restored"]
    restored = sinemod.run("denoise", tape, plugins=["raw.py"])["restored"]
    np.testing.assert_array_equal(restored, expected)


def test_such_files_are_found_in_folders_repeated_and_viewed(cli, tape):
    assert cli("run", "denoise", "tapes", "-o", "out", "--plugin", "raw.py").exit_code == 0
    assert soundfile.info("out/a.restored.wav").subtype == "FLOAT"
    record = Path("out/a.F32.denoise.json")
    again = cli("repeat", record, "-o", "again", "--plugin", "raw.py")
    assert (again.exit_code, again.stderr) == (0, "")
    with reopened(record, None, Registry(["raw.py"], warn=pytest.fail)) as view:
        np.testing.assert_array_equal(view.read("input", 5, 50).samples[:, 0], TAPE[5:50])


def test_partials_can_be_read_too(tape):
    partials = sinemod.run("partials", tune(2), sample_rate=RATE)["partials"]
    plugin = plugin_with(lambda path: partials, Partials)
    assert snr_db(tune(2), sinemod.run("synthesize", tape, plugins=[plugin])["sines"]) > 15


@pytest.mark.parametrize(
    ("read", "message"),
    [
        (lambda path: 1 / 0, r"a\.F32: the reader of \.f32 files failed: ZeroDivisionError"),
        (lambda path: [TAPE], "it gave ndarray, not Audio"),
        (lambda path: [], "holds no sound"),
        (lambda path: Audio(np.zeros((9, 1), np.int16), RATE), "floats"),
        (
            lambda path: [Audio(TAPE[:, None], rate) for rate in (8000, 9000)],
            "differ in their rate",
        ),
    ],
)
def test_a_faulty_reader_is_named(tape, read, message):
    with pytest.raises(sinemod.SinemodError, match=message):
        sinemod.run("denoise", tape, plugins=[plugin_with(read)])


def test_mono_samples_need_no_axis_for_the_channels(tape):
    plugin = plugin_with(lambda path: Audio(TAPE, RATE))
    assert sinemod.run("denoise", tape, plugins=[plugin])["restored"].shape == TAPE.shape


@pytest.mark.parametrize(("kind", "extension"), [("f32", Audio), (Audio, ".f32")])
def test_a_reader_that_could_never_be_used_is_refused(kind, extension):
    with pytest.raises(sinemod.PluginError, match="a Reader's"):
        Reader(kind, extension, print)

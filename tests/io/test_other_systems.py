"""What Windows, macOS and small containers do otherwise, as far as that can be played out here."""

import errno
import os
import time
from pathlib import Path

import pytest
import soundfile

import sinemod
from signals import RATE, noise, tune
from sinemod.io import scratch
from sinemod.jobs import workers
from sinemod.jobs.results.locks import hidden_name


def open_descriptors():
    if not Path("/proc/self/fd").is_dir():
        pytest.skip("needs /proc")
    return len(list(Path("/proc/self/fd").iterdir()))


def test_libsndfile_is_never_left_to_close_a_descriptor(cli, monkeypatch):
    soundfile.write("a.wav", tune(1), RATE)
    real = soundfile.SoundFile.__init__
    asked = []

    def watched(self, file, *arguments, closefd=True, **options):
        asked.extend([closefd] if isinstance(file, int) else [])
        real(self, file, *arguments, closefd=closefd, **options)

    monkeypatch.setattr(soundfile.SoundFile, "__init__", watched)
    cli("run", "dc-offset", "a.wav")
    before = open_descriptors()
    cli("run", "dc-offset", "a.wav", "--force")
    assert (set(asked), open_descriptors()) == ({False}, before)


def test_reading_many_stored_pieces_holds_few_descriptors(tmp_path, monkeypatch):
    store = scratch.Store(tmp_path)
    length = 1 << 18
    counts = []
    for start in range(0, 20 * length, length):
        store.append(sinemod.Audio(noise((length, 1)), RATE, start), start + length)
    monkeypatch.setattr(
        sinemod.Audio, "join", classmethod(lambda *_: counts.append(open_descriptors()))
    )
    store.read(0, 20 * length)
    assert counts == [open_descriptors()]


def test_a_folder_that_cannot_be_written_is_tried_once(tmp_path, monkeypatch):
    tries = []

    def refusing(*arguments):
        tries.append(arguments)
        raise PermissionError(errno.EACCES, "Access is denied")

    with monkeypatch.context() as windows, pytest.raises(PermissionError):
        windows.setattr(os, "O_TEMPORARY", 0, raising=False)
        windows.setattr(os, "open", refusing)
        windows.setattr(scratch.tempfile, "TemporaryFile", None)
        scratch.Store(tmp_path)
    assert len(tries) == 1


def test_audio_is_stored_without_device_numbers(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "major", raising=False)
    store = scratch.Store(tmp_path)
    audio = sinemod.Audio(noise((1000, 1)), RATE, 0)
    store.append(audio, 1000)
    assert (store.read(0, 1000).samples == audio.samples).all()


def test_an_output_that_a_player_holds_is_named_and_no_file_changes(cli, monkeypatch):
    soundfile.write("a.wav", tune(1) + 0.1, RATE)
    cli("run", "dc-offset", "a.wav", "-o", "out")
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    rename = Path.rename

    def as_on_windows(path, target):
        if path.name == "a.removed.wav":
            raise PermissionError(errno.EACCES, "The file is being used by another process")
        return rename(path, target)

    monkeypatch.setattr(Path, "rename", as_on_windows)
    said = cli("run", "dc-offset", "a.wav", "-o", "out", "--force", "--set", "mode=off").stderr
    assert "a.removed.wav cannot be replaced; if a player" in said
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


@pytest.mark.parametrize("ending", ["", "a", "ab"])
def test_a_long_name_is_cut_between_characters(ending):
    assert 195 < len(hidden_name(Path("音" * 80 + ending)).encode("utf-8", "strict")) <= 201


def test_a_batch_runs_without_shared_memory(cli, monkeypatch):
    def without(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(workers, "ProcessPoolExecutor", without)
    for name in "abcd":
        soundfile.write(f"{name}.wav", tune(1), RATE)
    assert cli("run", "dc-offset", ".", "-o", "out", "--jobs", 2).exit_code == 0
    assert len(list(Path("out").glob("*.restored.wav"))) == 4


@pytest.mark.parametrize("container", ["RF64", "WAV", "AIFF", "CAF", "W64"])
def test_a_float_file_does_not_hold_the_time(cli, container):
    soundfile.write("a.wav", tune(1) + 0.1, RATE, "FLOAT", format=container)
    first = sinemod.run("dc-offset", "a.wav", out="first")["restored"].read_bytes()
    time.sleep(1.01 if b"PEAK" in first.upper() else 0)
    assert sinemod.run("dc-offset", "a.wav", out="second")["restored"].read_bytes() == first

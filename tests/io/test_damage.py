"""Damaged files and wrong headers give the right sound at the right time, and a warning."""

import struct

import av
import numpy as np
import pytest
import soundfile

import sinemod
from signals import RATE, noise, snr_db, tune
from sinemod.io import chunks, scratch
from sinemod.io.source import file_source
from versions import OLD_PYAV

SOUND = np.rint(32768 * (np.c_[tune(3), tune(3, seed=1)] + noise((3 * RATE, 2)))) / 32768


def read(path, stream=None):
    with file_source(path, None, stream) as source:
        return source.read(0, source.length).samples, " ".join(source.warnings())


def saved(path, samples=SOUND, subtype="PCM_16"):
    soundfile.write(path, samples, RATE, subtype)
    return bytearray(path.read_bytes())


@pytest.mark.parametrize("lost", [0, 300, 25_000], ids=["a bit", "some bytes", "some frames"])
@pytest.mark.parametrize("place", [0.02, 0.5])
def test_damage_in_a_flac_is_silenced_and_named_and_the_rest_keeps_its_time(tmp_path, lost, place):
    data = saved(path := tmp_path / "a.flac")
    data[at := round(place * len(data))] ^= 0x10
    path.write_bytes(data[: at + 1] + data[at + 1 + lost :])
    samples, warning = read(path)
    wrong = np.flatnonzero((samples != SOUND).any(axis=1))
    assert not samples[wrong].any()
    assert np.ptp(wrong) < (4 if OLD_PYAV else 3) * 4096 + lost / len(data) * len(SOUND)
    assert f"missing from {wrong[0] / RATE:.2f} to {wrong[-1] / RATE:.2f} s" in warning


@pytest.mark.parametrize("subtype", ["PCM_S8", "PCM_16", "PCM_24"])
def test_a_flacs_md5_is_checked(tmp_path, subtype):
    data = saved(path := tmp_path / "a.flac", subtype=subtype)
    assert read(path)[1] == ""
    data[30] ^= 1
    path.write_bytes(data)
    assert "MD5" in read(path)[1]


def muxed(path, sounds, starts_s, *, gap_s=0.0, video=False):
    """In Matroska, with a gap in the timestamps after the first second."""
    with av.open(str(path), "w") as file:
        picture = file.add_stream("mpeg4", rate=1, width=16, height=16) if video else None
        streams = [file.add_stream("pcm_s16le", rate=RATE, layout="stereo") for _ in sounds]
        if picture:
            file.mux([*picture.encode(av.VideoFrame(16, 16, "yuv420p")), *picture.encode()])
        for stream, sound, start_s in zip(streams, sounds, starts_s, strict=True):
            for at in range(0, len(sound), 800):
                frame = av.AudioFrame.from_ndarray(
                    (32768 * sound[at : at + 800]).astype("i2").reshape(1, -1), "s16", "stereo"
                )
                frame.rate = RATE
                frame.pts = at + round((start_s + gap_s * (at >= RATE)) * RATE)
                file.mux(stream.encode(frame))
    return path


def test_a_gap_in_the_timestamps_and_a_late_start_become_silence(tmp_path):
    samples, warning = read(muxed(tmp_path / "a.mkv", [SOUND], [0.25], gap_s=0.5, video=True))
    silence = np.zeros((RATE // 4, 2))
    np.testing.assert_array_equal(
        samples, np.r_[silence, SOUND[:RATE], silence, silence, SOUND[RATE:]]
    )
    assert "missing from 1.25 to 1.75 s" in warning
    assert "0.250 s after the picture" in warning


def test_a_leap_of_the_clock_is_not_filled(tmp_path):
    samples, warning = read(muxed(tmp_path / "a.mkv", [SOUND], [10], gap_s=5000))
    assert (len(samples), "clock jumps at 1.00 s" in warning) == (len(SOUND), True)


def test_a_second_stream_is_mentioned_and_can_be_chosen_and_repeated(cli, tmp_path):
    path = muxed(tmp_path / "a.mkv", [SOUND, SOUND[::-1]], [0, 0])
    assert "first of 2 audio streams" in read(path)[1]
    result = cli("run", "denoise", path, "--set", "reduction_db=0", "--stream", 2)
    assert (
        "warning" not in result.stderr + cli("repeat", "a.mkv.denoise.json", "-o", "again").stderr
    )
    np.testing.assert_array_equal(soundfile.read("again/a.restored.wav")[0], SOUND[::-1])
    assert "exists" in cli("run", "denoise", path, "--set", "reduction_db=0").stderr
    for name in (path, "a.restored.wav"):
        assert (
            "no audio stream 3" in cli("run", "denoise", name, "--stream", 3, "-o", "other").stderr
        )


@pytest.mark.parametrize("tagged", [False, True])
@pytest.mark.parametrize(
    ("extension", "subtype"),
    [("wav", "PCM_24"), ("wav", "FLOAT"), ("aiff", "PCM_16"), ("w64", "PCM_16"), ("caf", "PCM_16")],
)
def test_sound_beyond_the_stated_size_is_used(tmp_path, extension, subtype, tagged):
    saved(path := tmp_path / f"a.{extension}", subtype=subtype)
    if tagged:
        chunks.add_chunks(path, [(b"NAME", b"Reel 7")])
    with path.open("r+b") as file:
        start = next(extent.start for extent in chunks.extents(file) if extent.name in chunks.SOUND)
        layout = {"wav": "<I", "aiff": ">I", "w64": "<Q", "caf": ">Q"}[extension]
        file.seek(start - struct.calcsize(layout))
        file.write(struct.pack(layout, 12_008))
    samples, warning = read(path)
    np.testing.assert_array_equal(samples, SOUND)
    assert "header leaves out" in warning


@pytest.mark.parametrize(
    "tail", [bytes(5000), b"ID3\3" + b"\x99" * 5000, b"\x99" * 100], ids=["room", "tag", "stray"]
)
def test_what_else_follows_the_sound_is_no_sound(tmp_path, tail):
    (path := tmp_path / "a.wav").write_bytes(saved(path) + tail)
    assert (len(read(path)[0]), read(path)[1]) == (len(SOUND), "")


def test_missing_pad_bytes_lose_neither_sound_nor_chunks(tmp_path):
    odd = np.rint(SOUND[:1001, :1] * 128) / 128
    data = saved(path := tmp_path / "a.wav", odd, "PCM_U8")
    path.write_bytes(data[:36] + b"iXML\3\0\0\0<a>" + data[36:-1] + b"note\2\0\0\0hi")
    with file_source(path) as source:
        np.testing.assert_array_equal(source.read(0, source.length).samples, odd)
        assert source.metadata.chunks == ((b"iXML", b"<a>"), (b"note", b"hi"))


def test_a_chunk_after_the_sound_of_a_w64_stays_a_chunk(tmp_path):
    saved(path := tmp_path / "a.w64", SOUND[:1001, :1])
    chunks.add_chunks(path, [(b"iXML", b"x" * 4001)])
    with file_source(
        sinemod.run("denoise", path, params={"reduction_db": 0}, out=tmp_path)["restored"]
    ) as out:
        np.testing.assert_array_equal(out.read(0, out.length).samples, SOUND[:1001, :1])
        assert out.metadata.chunks == ((b"iXML", b"x" * 4001),)


def test_scratch_on_a_network_drive_is_read_and_its_losses_are_an_error(monkeypatch, tmp_path):
    monkeypatch.setattr(scratch, "_is_local", lambda device: False)
    store = scratch.Store(tmp_path)
    store.append(values := noise(400_000))
    assert snr_db(values, store[0]) > 200
    store._file.truncate(1000)
    with pytest.raises(OSError, match="disk full"):
        store[0]


def test_an_aiffs_frame_count_that_is_too_small_loses_nothing(tmp_path):
    data = saved(path := tmp_path / "a.aiff")
    struct.pack_into(">I", data, data.index(b"COMM") + 10, 10_000)
    path.write_bytes(data)
    np.testing.assert_array_equal(read(path)[0], SOUND)


def test_a_tag_after_a_stream_of_unknown_size_is_no_sound(tmp_path):
    data = saved(path := tmp_path / "a.wav")
    path.write_bytes(data[:40] + b"\xff" * 4 + data[44:] + b"LIST\4\0\0\0INFO")
    np.testing.assert_array_equal(read(path)[0], SOUND)


def test_a_cut_matroska_file_is_reported(tmp_path):
    whole = muxed(path := tmp_path / "a.mkv", [SOUND], [0]).read_bytes()
    path.write_bytes(whole[: len(whole) // 2])
    assert "cut off at 1." in read(path)[1]


@pytest.mark.parametrize("name", ["a.wav", "a.ogg"])
def test_recordings_that_were_joined_as_files_are_refused_and_not_cut_short(tmp_path, name):
    soundfile.write(path := tmp_path / name, SOUND, RATE)
    first = path.read_bytes()
    soundfile.write(path, SOUND, 2 * RATE)
    path.write_bytes(first + path.read_bytes())
    # The second by older decoders.
    with pytest.raises(sinemod.InputError, match=r"is joined on at|count changes at"):
        read(path)


@pytest.mark.parametrize("length", [0, 1])
def test_a_file_without_any_sound_says_so(tmp_path, length):
    soundfile.write(path := tmp_path / "a.wav", SOUND[:length], RATE)
    assert read(path)[1] == ("" if length else "the file holds no sound")

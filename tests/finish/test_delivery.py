"""Lossy files, tags and pipes."""

import io
import shutil
import subprocess
import sys
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile
from scipy import signal

import sinemod
from signals import RATE, noise, snr_db, tone, tune
from sinemod.io import id3, mp3
from sinemod.io.chunks import add_chunks
from sinemod.io.source import probe_tags

LOSSY = ["mp3", "m4a", "opus", "ogg"]


def copy(samples, rate, out, **options):
    return sinemod.run("playback", samples, sample_rate=rate, out=out, **options)["restored"]


@pytest.mark.parametrize("extension", LOSSY)
@pytest.mark.parametrize(("rate", "channels"), [(8000, 1), (44_100, 2), (96_000, 2)])
def test_a_lossy_file_has_the_sound_its_length_and_its_tags(tmp_path, extension, rate, channels):
    music = np.outer(tune(2.01, rate), (1, -0.5)[:channels])
    tags = {"title": "Été = 1984", "artist": "Ωμέγα", "date": "1984", "tracknumber": "2/9"}
    back = sinemod.read_audio(path := copy(music, rate, tmp_path, format=extension, tags=tags))
    wanted = signal.resample_poly(music, back.rate, rate)
    # FFmpeg misreads a single page.
    length = soundfile.info(path).frames if extension == "ogg" else len(back.samples)
    assert -1 <= length - len(wanted) <= (1023 if extension == "m4a" else 1)
    assert snr_db(wanted[:-2], back.samples[: len(wanted) - 2]) > 15
    assert probe_tags(path) == tags


@pytest.mark.parametrize("extension", LOSSY)
def test_a_lossy_file_never_clips(tmp_path, extension):
    with pytest.warns(sinemod.SinemodWarning, match="lowered"):
        path = copy(np.sign(tone(330, 2, 48_000)), 48_000, tmp_path, format=extension, bitrate=64)
    assert 0.5 < np.abs(sinemod.read_audio(path).samples).max() <= 1


@pytest.mark.parametrize("extension", LOSSY)
def test_the_bit_rate_sets_the_size(tmp_path, extension):
    sound = noise((4 * 44_100, 2), 0.05)
    sizes = [
        copy(sound, 44_100, tmp_path / f"{k}.{extension}", bitrate=k).stat().st_size
        for k in ("96k", 192)
    ]
    assert np.array(sizes) * 8 / 4000 == pytest.approx([96, 192], rel=0.3)


@pytest.mark.parametrize("extension", ["wav", "flac", "aiff", "caf"])
def test_a_tag_replaces_the_inputs_and_the_others_stay(cli, extension):
    with soundfile.SoundFile(f"a.{extension}", "w", RATE, 1) as file:
        file.title = "Old"
        file.artist = "Kept"
        file.comment = "Gone"
        file.write(tune(1))
    assert (
        cli(
            "playback",
            f"a.{extension}",
            "--tag",
            "Title=New",
            "--tag",
            "comment=",
            "--tag",
            "year=1971",
        ).stderr
        == ""
    )
    assert probe_tags(Path(f"a.restored.{extension}")) == {
        "title": "New",
        "artist": "Kept",
        "date": "1971",
    }


def test_a_picture_outlives_new_tags(cli):
    soundfile.write("a.wav", tune(1), RATE)
    add_chunks(
        Path("a.wav"),
        [(b"id3 ", id3.tag_of([id3.text_frame(b"TIT2", "Old"), (b"APIC", b"\0\0", b"picture")]))],
    )
    cli("playback", "a.wav", "--tag", "title=New")
    assert b"picture" in Path("a.restored.wav").read_bytes()
    assert probe_tags(Path("a.restored.wav")) == {"title": "New"}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--bitrate", 128), "for a lossy format"),
        (("--format", "mp3", "--bitrate", 100), "96, 112"),
        (("--format", "mp3", "--bitrate", "high"), "no bit rate"),
        (("--format", "opus", "--bit-depth", 16), "no bit depth"),
        (("--format", "mp3"), "1 or 2 channels, not 3"),
        (("--tag", "album"), "NAME=VALUE"),
        (("-o", "-", "--report"), "writes one file"),
        (("-o", "-", "--json"), "standard output"),
        (("-",), "one recording"),
    ],
)
def test_what_cannot_be_written_is_refused(cli, flags, message):
    soundfile.write("a.wav", noise((RATE, 3)), RATE)
    assert message in cli("playback", "a.wav", *flags).stderr
    assert [path.name for path in Path().iterdir()] == ["a.wav"]


def piped(content, *arguments):
    return subprocess.run(
        [sys.executable, "-m", "sinemod", *arguments], input=content, capture_output=True
    )


def test_a_stream_without_lengths_goes_through_a_pipe_and_leaves_no_file(cli):
    soundfile.write(stream := io.BytesIO(), tune(2), RATE, format="WAV")
    content = bytearray(stream.getvalue())
    content[4:8] = content[40:44] = b"\xff" * 4
    done = piped(content, "playback", "-", "-o", "-", "--format", "flac")
    assert np.array_equal(
        soundfile.read(io.BytesIO(done.stdout))[0], soundfile.read(io.BytesIO(stream.getvalue()))[0]
    )
    assert done.stdout[:4] == b"fLaC"
    assert done.stderr.split() == b"standard input wrote -".split()
    assert list(Path().iterdir()) == []
    failed = piped(b"no sound", "playback", "-", "-o", "-")
    assert failed.returncode == 1
    assert failed.stdout == b""
    assert failed.stderr[:32] == b"error: standard input: not audio"


@pytest.mark.parametrize(("rate", "channels"), [(44_100, 2), (44_100, 1), (22_050, 1)])
def test_an_mp3_states_its_delay_as_lame_does_and_has_its_comment_where_players_look(
    tmp_path, rate, channels
):
    tags = {"comment": "Für Oma", "date": "1984-06-01"}
    length = 40 * 1152 + 9  # which leaves a last frame of padding alone
    content = copy(noise((length, channels)), rate, tmp_path, format="mp3", tags=tags).read_bytes()
    texts = {frame[0]: id3.texts(frame) for frame in id3.frames(content)}
    assert id3.version_of(content) == 3
    assert texts[b"COMM"] == ["", "Für Oma"]
    assert texts[b"TYER"] == ["1984"]
    frame = content[10 + id3.size_of(content) :]
    at = frame.index(b"Info") + 120
    delay, padding = divmod(int.from_bytes(frame[at + 21 : at + 24]), 1 << 12)
    samples = int.from_bytes(frame[at - 112 : at - 108]) * (1152 if rate > 24_000 else 576)
    assert frame[0] == 0xFF
    assert frame[at : at + 4] == b"LAME"
    assert delay == 576
    assert samples - delay - padding == length
    assert mp3._crc(b"123456789") == 0xBB3D  # the check value of CRC-16/ARC
    assert mp3._crc(frame[: at + 34]) == int.from_bytes(frame[at + 34 : at + 36])


def test_an_m4a_has_its_index_first_so_that_a_pipe_can_carry_it(tmp_path):
    content = copy(tune(2), RATE, tmp_path, format="m4a").read_bytes()
    assert content.index(b"moov") < content.index(b"mdat")


@pytest.mark.parametrize(
    ("form", "at", "size"), [("WAV", b"data", 0x7FFFF000), ("AIFF", b"SSND", 0x7F000008)]
)
def test_a_stream_from_sox_is_not_called_cut_off(cli, form, at, size):
    soundfile.write(stream := io.BytesIO(), tune(2), RATE, format=form)
    content = bytearray(stream.getvalue())
    content[content.index(at) + 4 : content.index(at) + 8] = size.to_bytes(
        4, "little" if form == "WAV" else "big"
    )
    Path("a").write_bytes(content)
    assert cli("playback", "a", "-o", "b.wav").stderr == ""
    assert soundfile.info("b.wav").frames == 2 * RATE


@pytest.mark.skipif(not shutil.which("prlimit"), reason="needs prlimit")
@pytest.mark.parametrize("extension", LOSSY)
def test_a_full_disk_is_named_as_the_cause_and_leaves_nothing(cli, extension):
    soundfile.write("a.wav", noise(20 * RATE), RATE)
    command = [
        sys.executable,
        "-B",
        "-m",
        "sinemod",
        "playback",
        "a.wav",
        "-o",
        "out",
        "--format",
        extension,
    ]
    done = subprocess.run(["prlimit", "--fsize=40000", *command], capture_output=True, text=True)
    assert done.stderr == f"error: a.wav: out/a.restored.{extension}: File too large\n"
    assert not list(Path("out").iterdir())


def test_a_copy_for_listening_has_only_the_tags_that_describe_the_music(cli):
    soundfile.write("a.wav", tune(2), RATE)
    frames = [
        id3.text_frame(b"TIT2", "Song"),
        id3.text_frame(b"TXXX", "owner", "secret"),
        (b"APIC", b"\0\0", b"cover"),
    ]
    private = [(b"PRIV", b"\0\0", b"secret")]
    add_chunks(
        Path("a.wav"), [(b"id3 ", id3.tag_of(frames + private)), (b"iXML", b"<PATH>secret</PATH>")]
    )
    assert (
        "and not these: iXML, owner."
        in cli("finish", "a.wav", "--tag", "mood=calm", "--report").stdout
    )
    cli("playback", "a.wav", "--format", "mp3")
    cli("playback", "a.wav")
    has_secret = {
        path.name for path in Path().iterdir() if b"secret" in path.read_bytes().replace(b"\0", b"")
    }
    assert has_secret == {"a.wav", "a.restored.wav"}
    assert probe_tags(Path("a.finished.wav")) == {"title": "Song", "mood": "calm"}
    assert b"cover" in Path("a.finished.wav").read_bytes()


def test_where_a_phone_recorded_is_in_no_file(cli):
    with av.open("a.m4a", "w", container_options={"movflags": "use_metadata_tags"}) as container:
        container.metadata.update(
            {"com.apple.quicktime.location.ISO6709": "+12.3456+065.4321/", "title": "Song"}
        )
        stream = container.add_stream("aac", RATE, layout="mono")
        frame = av.AudioFrame.from_ndarray(np.float32(tune(1))[None], "fltp", "mono")
        frame.sample_rate = RATE
        container.mux([*stream.encode(frame), *stream.encode(None)])
    assert b"12.3456" in Path("a.m4a").read_bytes()
    cli("playback", "a.m4a", "-o", "out", "--report")
    assert probe_tags(Path("out/a.restored.wav")) == {"title": "Song"}
    assert not [path for path in Path("out").iterdir() if b"12.3456" in path.read_bytes()]


def test_a_report_and_a_summary_name_no_folder(cli, tmp_path):
    (folder := tmp_path / "private").mkdir()
    soundfile.write(folder / "a.wav", tune(2) + noise(2 * RATE), RATE)
    (folder / "bad.wav").write_text("text")
    soundfile.write(hiss := tmp_path / "hiss.wav", noise(RATE), RATE)
    cli("denoise", folder, "-o", tmp_path / "out", "--report", "--set", f"noise={hiss}")
    cli("compare", "denoise", folder / "a.wav", "-o", "out", "--set", f"noise={hiss},auto")
    pages = [path.read_text("utf-8") for path in Path("out").glob("*.html")]
    assert [(tmp_path.name in page, "hiss.wav" in page) for page in pages] == [(False, True)] * 3

"""Audio files as people have them."""

import re
import struct
import subprocess
import sys
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile

import sinemod
from signals import RATE, level_db, noise, snr_db, tune
from sinemod.io import chunks, markers, sink
from sinemod.io.formats import SAMPLE_BITS
from sinemod.io.metadata import read_metadata
from versions import OLD_PYAV

SOUND = np.c_[tune(2), tune(2, seed=1)] + noise((2 * RATE, 2))
BEXT = b"Reel 7".ljust(602, b"\0") + b"A=ANALOGUE,M=stereo\r\n"


def copy(path, out, **options):
    return sinemod.run("denoise", path, params={"reduction_db": 0}, out=out, **options)["restored"]


def chunks_of(path):
    return read_metadata(path)[0].chunks


@pytest.fixture
def broadcast(tmp_path):
    path = tmp_path / "reel [7] – 東京.wav"  # noqa: RUF001
    with soundfile.SoundFile(path, "w", RATE, 2, "PCM_24", format="WAVEX") as file:
        file.title = "Første side"
        file.write(SOUND)
    cues = markers.marker_chunks([(8000, b"verse"), (20_001, b"end")], "WAV")
    chunks.add_chunks(path, [(b"bext", BEXT), (b"iXML", b"<BWFXML/>"), *cues])
    path.write_bytes(
        path.read_bytes().replace(
            struct.pack("<HHI", 22, 24, 3), struct.pack("<HHI", 22, 24, 0x30), 1
        )
    )
    return path


def test_a_broadcast_wav_keeps_everything_and_gains_a_line_of_history(broadcast, tmp_path):
    out = copy(broadcast, tmp_path / "out")
    before, after = (
        [chunk for chunk in chunks_of(path) if chunk[0] != b"bext"] for path in (broadcast, out)
    )
    assert after == before
    assert dict(chunks_of(out))[b"bext"].startswith(BEXT + b"A=PCM,F=16000,W=24,M=stereo,T=sinemod")
    assert read_metadata(out)[0].channel_mask == 0x30
    with av.open(str(out)) as other:
        assert other.metadata["title"] == "Første side"
        if not OLD_PYAV:
            assert len(other.chapters()) == 2


def test_markers_move_with_time(broadcast, tmp_path):
    out = sinemod.run("dewow", broadcast, params={"speed_percent": 25}, out=tmp_path)["restored"]
    assert markers.read_markers(chunks_of(out)) == [(6400, b"verse"), (16_001, b"end")]


def test_another_container_gets_what_translates_and_a_warning_of_the_rest(broadcast, tmp_path):
    with pytest.warns(sinemod.SinemodWarning, match="cannot keep this metadata: bext, iXML$"):
        aiff = copy(broadcast, tmp_path, format="aiff")
    assert markers.read_markers(chunks_of(aiff)) == [(8000, b"verse"), (20_001, b"end")]
    with pytest.warns(sinemod.SinemodWarning, match="bext, cue, iXML"):
        flac = copy(broadcast, tmp_path / "a.flac")
    assert soundfile.SoundFile(copy(flac, tmp_path / "b.flac")).title == "Første side"


def test_past_4_gib_wav_becomes_rf64(broadcast, tmp_path, monkeypatch):
    monkeypatch.setattr(sink, "_RIFF_LIMIT", 1000)
    out = copy(copy(broadcast, tmp_path / "a.wav"), tmp_path / "b.wav")
    assert (soundfile.info(out).format, dict(chunks_of(out))[b"iXML"]) == ("RF64", b"<BWFXML/>")
    np.testing.assert_array_equal(soundfile.read(out)[0], soundfile.read(broadcast)[0])


def test_reducing_depth_dithers_but_leaves_silence(tmp_path):
    faint = np.r_[np.full(50_000, 0.3 / 32768), np.zeros(100)]
    soundfile.write(tmp_path / "a.wav", faint, RATE, "FLOAT")
    steps = soundfile.read(copy(tmp_path / "a.wav", tmp_path, bit_depth=16), dtype="int16")[0]
    assert (steps[:50_000].mean(), steps[:50_000].std()) == pytest.approx((0.3, 0.5), abs=0.02)
    assert not steps[50_000:].any()


def encode(path, codec, video=False):
    # Libsndfile notes the encoder's delay in the file, which not every PyAV does.
    if codec == "mp3":
        with soundfile.SoundFile(path, "w", RATE, 2) as file:
            file.title = "Side A"
            file.write(SOUND)
        return path
    with av.open(str(path), "w") as file:
        picture = file.add_stream("mpeg4", rate=1, width=16, height=16) if video else None
        stream = file.add_stream(codec, rate=RATE, layout="stereo")
        file.metadata["title"] = "Side A"
        frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(SOUND.T, "f4"), "fltp", "stereo")
        frame.rate = RATE
        frame.pts = 0
        file.mux([*stream.encode(frame), *stream.encode()])
        if picture:
            file.mux([*picture.encode(av.VideoFrame(16, 16, "yuv420p")), *picture.encode()])
    return path


@pytest.mark.parametrize(
    ("name", "codec"), [("a.mp3", "mp3"), ("a.m4a", "aac"), ("video.mp4", "aac")]
)
def test_lossy_input_gives_lossless_output_whatever_its_name(tmp_path, name, codec):
    out = copy(
        encode(tmp_path / name, codec, "video" in name).rename(tmp_path / "misnamed.flac"), tmp_path
    )
    with soundfile.SoundFile(out) as file:
        assert (out.suffix, file.subtype, file.title) == (".wav", "FLOAT", "Side A")
        assert snr_db(SOUND, file.read(len(SOUND))) > 10


@pytest.mark.parametrize("extension", ["wav", "aiff", "flac", "mp3"])
def test_a_cut_off_file_is_used_as_far_as_it_goes(tmp_path, extension):
    path = tmp_path / f"a.{extension}"
    encode(path, "mp3") if extension == "mp3" else soundfile.write(path, SOUND, RATE)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.warns(sinemod.SinemodWarning, match="cut off"):
        assert 0.7 < soundfile.info(copy(path, tmp_path)).duration < 1.1


def test_a_recording_whose_header_was_never_finished(tmp_path):
    soundfile.write(path := tmp_path / "a.wav", SOUND, RATE)
    path.write_bytes(path.read_bytes()[:40] + bytes(4) + path.read_bytes()[44:])
    with pytest.warns(sinemod.SinemodWarning, match="recording broke off"):
        assert soundfile.info(copy(path, tmp_path)).frames == len(SOUND)


def test_a_playlist_cannot_make_it_open_other_files(tmp_path):
    soundfile.write(tmp_path / "private.wav", SOUND, RATE)
    (tmp_path / "a.wav").write_text("ffconcat version 1.0\nfile private.wav\n")
    with pytest.raises(sinemod.InputError, match="not audio"):
        sinemod.read_audio(tmp_path / "a.wav")


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x + 0.3,
        lambda x: np.clip(8 * x, -1, 1),
        lambda x: x * (1, 0),
        lambda x: x[:, :1] * (1, -1),
        lambda x: np.r_[x, np.zeros((70 * RATE, 2))],
    ],
    ids=["dc", "clipped", "silent channel", "opposite phase", "silence"],
)
def test_awkward_audio_is_restored_and_not_harmed(change):
    samples = change(SOUND)
    removed = sinemod.run("restore", samples, sample_rate=RATE)["removed"]
    assert level_db(removed - removed.mean(axis=0)) < level_db(samples - samples.mean(axis=0)) - 15


@pytest.mark.skipif(sys.platform != "linux", reason="uses a limit on file size")
@pytest.mark.parametrize("limit", [50_000, 400_000], ids=["in scratch", "in the output"])
def test_a_full_disk_is_one_line_and_leaves_nothing(tmp_path, limit):
    soundfile.write(tmp_path / "a.wav", SOUND, RATE)
    sinemod.run("denoise", tmp_path / "a.wav")  # so that nothing is left to compile and cache
    command = [
        "prlimit",
        f"--fsize={limit}",
        sys.executable,
        "-B",
        "-m",
        "sinemod",
        "run",
        "denoise",
        "a.wav",
    ]
    result = subprocess.run(
        [*command, "--bit-depth", "double", "-o", "out"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert (result.returncode, result.stderr.count("error:")) == (1, 1)
    assert result.stderr.endswith("File too large\n")
    assert not list((tmp_path / "out").iterdir())


@pytest.mark.parametrize(("length", "shift"), [(2, 0), (20_000, 0), (20_000, 8)])
def test_24_bit_samples_in_the_low_or_the_high_bytes_of_four(tmp_path, length, shift):
    steps = np.rint(SOUND[:length] * 2**23).astype("<i4")
    soundfile.write(path := tmp_path / "a.wav", steps << shift, RATE, "PCM_32")
    path.write_bytes(
        path.read_bytes().replace(struct.pack("<HH", 8, 32), struct.pack("<HH", 8, 24), 1)
    )
    np.testing.assert_array_equal(sinemod.read_audio(path).samples, steps / 2**23)


def by_ffmpeg(path):
    with av.open(str(path)) as container:
        to_float = av.AudioResampler("dbl")
        frames = [out for frame in container.decode(audio=0) for out in to_float.resample(frame)]
    return np.concatenate(
        [frame.to_ndarray().reshape(-1, frame.layout.nb_channels) for frame in frames]
    )


def test_every_real_format_gives_the_samples_of_another_decoder(corpus, tmp_path):
    """Plain PCM is read with libsndfile and all else with FFmpeg. Each checks the other."""
    compared = 0
    for number, path in enumerate(sorted(Path(corpus, "formats").glob("*/*"))):
        samples, _ = soundfile.read(copy(path, tmp_path / str(number)), always_2d=True)
        assert len(samples), path.name
        if path.suffix not in (".wav", ".aif", ".aiff", ".aifc", ".flac") or re.search(
            "no total|layer3|24bit-4byte", path.name
        ):
            continue
        if OLD_PYAV and path.suffix != ".flac" and soundfile.info(path).subtype == "IMA_ADPCM":
            continue
        plain = path.suffix != ".flac" and soundfile.info(path).subtype in SAMPLE_BITS
        other = by_ffmpeg(path) if plain else soundfile.read(path, always_2d=True)[0]
        np.testing.assert_allclose(samples, other, atol=1e-9, err_msg=path.name)
        compared += plain
    assert compared > 10

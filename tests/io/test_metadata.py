"""Metadata stays true: layouts, tags, markers and loudness."""

import struct
import warnings

import av
import numpy as np
import pytest
import soundfile

import sinemod
from signals import RATE, noise, tune
from sinemod.io import chunks, id3, markers, sink, tags
from sinemod.io.metadata import read_metadata
from sinemod.io.source import file_source
from versions import OLD_PYAV

SOUND = np.c_[tune(2), tune(2, seed=1)] + noise((2 * RATE, 2), 0.02)
LEVELS = np.tile(np.arange(1, 9) / 16, (500, 1))


def copy(path, out, reduction_db=0):
    return sinemod.run("denoise", path, params={"reduction_db": reduction_db}, out=out)["restored"]


def saved(path, added=(), samples=SOUND, **options):
    soundfile.write(path, samples, RATE, **options)
    chunks.add_chunks(path, added)
    return path


def by_speaker(path):
    """Each channel's number, as FFmpeg names them."""
    with av.open(str(path)) as file:
        names = [channel.name for channel in file.streams.audio[0].codec_context.layout.channels]
    return dict(zip(names, np.rint(16 * soundfile.read(path)[0][0]).tolist(), strict=True))


@pytest.mark.parametrize("extension", ["wav", "flac", "aiff", "caf"])
def test_film_order_reaches_the_right_loudspeakers(tmp_path, extension):
    soundfile.write(path := tmp_path / "a.caf", LEVELS[:, :6], RATE)
    # L C R Ls Rs LFE.
    film = chunks.packed((b"chan", struct.pack(">III", 123 << 16 | 6, 0, 0)), "CAF")
    path.write_bytes(path.read_bytes()[:52] + film + path.read_bytes()[52:])
    found = by_speaker(copy(path, tmp_path / f"b.{extension}"))
    assert [found[name] for name in ("FL", "FC", "FR", "LFE")] == [1, 2, 3, 6]


def test_a_mask_goes_through_flac_and_rf64_and_none_is_made_up(tmp_path, monkeypatch):
    monkeypatch.setattr(sink, "_RIFF_LIMIT", 1000)
    path = saved(tmp_path / "a.wav", samples=LEVELS[:, :4], format="WAVEX")
    path.write_bytes(
        path.read_bytes().replace(struct.pack("<HI", 16, 0x33), struct.pack("<HI", 16, 0x107), 1)
    )
    assert list(by_speaker(copy(copy(path, tmp_path / "b.flac"), tmp_path / "c.wav"))) == [
        "FL",
        "FR",
        "FC",
        "BC",
    ]
    plain = saved(tmp_path / "d.wav", samples=LEVELS[:, :6])
    assert read_metadata(copy(plain, tmp_path / "e.wav"))[0].channel_mask == 0


def test_an_ambisonic_wav_stays_one(tmp_path):
    path = saved(tmp_path / "a.wav", samples=LEVELS[:, :4], format="WAVEX")
    guid = bytes.fromhex("2107d3118644c8c1ca000000")
    path.write_bytes(path.read_bytes().replace(bytes.fromhex("00001000800000aa00389b71"), guid))
    assert guid in copy(path, tmp_path / "b.wav").read_bytes()
    with pytest.warns(sinemod.SinemodWarning, match="ambisonic"):
        copy(path, tmp_path / "b.aiff")


@pytest.mark.skipif(OLD_PYAV, reason="this PyAV cannot write such a file")
def test_eight_planar_channels_of_24_bits_come_back_so(tmp_path, monkeypatch):
    samples = np.rint(noise((4096, 8), 0.1) * 2**23) / 2**23
    with av.open(str(path := tmp_path / "a.wv"), "w") as file:
        stream = file.add_stream("wavpack", rate=RATE, layout="7.1", format="s32p")
        frame = av.AudioFrame.from_ndarray(
            np.ascontiguousarray(samples.T * 2**31, "i4"), "s32p", "7.1"
        )
        frame.rate = RATE
        frame.pts = 0
        file.mux([*stream.encode(frame), *stream.encode()])
    out = copy(path, tmp_path)
    assert soundfile.info(out).subtype == "PCM_24"
    np.testing.assert_array_equal(soundfile.read(out)[0], samples)
    monkeypatch.setattr("sinemod.io.decode._PYAV", 15)  # which would crash on them
    with pytest.raises(sinemod.InputError, match="8 channels; convert it to WAV"):
        sinemod.read_audio(path)


TAGS = {
    "title": "Fête à 東京",
    "album": "Reels",
    "composer": "Anon.",
    "catalogue": "T-7",
    "comment": "long " * 4000 + ".",
}


def test_tags_go_round_all_containers(tmp_path):
    path = saved(tmp_path / "a.flac", tags.tag_chunks(TAGS, "FLAC"))
    for extension in ("aiff", "wav", "caf", "flac"):
        with warnings.catch_warnings(action="error"):
            path = copy(path, tmp_path / f"b.{extension}")
        with file_source(path) as source, av.open(str(path)) as other:
            assert (source.metadata.tags, source.length) == (TAGS, len(SOUND))
            assert {name.lower(): text for name, text in other.metadata.items()}["album"] == "Reels"
    with pytest.warns(sinemod.SinemodWarning, match="the tags"):
        copy(path, tmp_path / "b.w64")


@pytest.mark.parametrize(
    ("name", "chunk"),
    [
        ("a.wav", (b"LIST", b"INFOIART\1\0\0\0xINAM\6\0\0\0\x93F\xeate\x94")),
        ("a.aiff", (b"NAME", b"\x93F\xeate\x94")),
        (
            "a.wav",
            (b"id3 ", id3.tag_of([(b"TIT2", b"\0\0", b"\1" + "“Fête”".encode("utf-16"))], 3)),
        ),
    ],
)
def test_older_encodings_are_understood(tmp_path, name, chunk):
    assert (
        soundfile.SoundFile(copy(saved(tmp_path / name, [chunk]), tmp_path / "b.flac")).title
        == "“Fête”"
    )


def test_loudness_and_overviews_last_only_as_long_as_the_sound(tmp_path):
    bext = (
        (bytes(346) + b"\2\0").ljust(412, b"\0")
        + struct.pack("<5h", -2300, 500, -100, -1800, -2000)
        + bytes(180)
    )
    gains = {"title": "Reel 7", "replaygain_track_gain": "+7.77 dB"}
    xml = b"<BWFXML><LOUDNESS><LOUDNESS_VALUE>-23</LOUDNESS_VALUE></LOUDNESS></BWFXML>"
    path = saved(
        tmp_path / "a.wav",
        [(b"bext", bext), (b"ovwf", b"peaks"), (b"iXML", xml), *tags.tag_chunks(gains, "WAV")],
    )
    same, changed = (read_metadata(copy(path, tmp_path / f"{db}.wav", db))[0] for db in (0, 12))
    assert dict(same.chunks)[b"bext"][:602] == bext
    assert b"ovwf" in dict(same.chunks)
    assert same.tags == gains
    own = dict(changed.chunks)
    assert struct.unpack_from("<5h", own[b"bext"], 412) == (0x7FFF,) * 5
    assert b"ovwf" not in own
    assert own[b"iXML"] == b"<BWFXML></BWFXML>"
    assert changed.tags == {"title": "Reel 7"}
    flac = saved(tmp_path / "a.flac", tags.tag_chunks(gains, "FLAC"))
    for name in ("b.flac", "b.caf"):
        assert read_metadata(copy(flac, tmp_path / name, 12))[0].tags == {"title": "Reel 7"}


def test_wide_markers_and_a_carts_timers_move_with_the_sound(tmp_path):
    wide = (struct.pack("<IQ16x", 1, 8000) + b"verse").ljust(320, b"\0")
    cart = (bytes(684) + struct.pack("<4sI", b"SEGs", 20_000)).ljust(2048, b"\0")
    path = saved(tmp_path / "a.wav", [(b"r64m", wide), (b"cart", cart)])
    own = read_metadata(
        sinemod.run("dewow", path, params={"speed_percent": 25}, out=tmp_path)["restored"]
    )[0].chunks
    assert markers.read_markers(own) == [(6400, b"verse")]
    assert struct.unpack_from("<I", dict(own)[b"cart"], 688) == (16_000,)


def test_a_rate_that_flac_cannot_hold_is_refused_before_any_work(tmp_path):
    @sinemod.stage
    def never(audio: sinemod.Audio) -> sinemod.Audio:
        pytest.fail("the work began")

    recipe = {
        "version": 1,
        "steps": {"out": {"stage": "never", "audio": "input"}},
        "outputs": {"out": "out"},
    }
    with pytest.raises(sinemod.OutputError, match="rate of 768000 Hz"):
        sinemod.run(recipe, SOUND, sample_rate=768_000, out=tmp_path / "a.flac", plugins=[never])


@pytest.mark.parametrize(
    ("title", "encoding"),
    [("Déjà Vu", "cp1252"), ("Grüße", "cp1252"), ("Катюша", "cp1251"), ("故郷", "cp932")],
)
def test_a_tag_from_an_old_windows_is_read_in_its_code_page(tmp_path, title, encoding):
    soundfile.write(path := tmp_path / "a.wav", np.zeros(100), 8000)
    chunks.add_chunks(
        path, [(b"LIST", b"INFO" + chunks.packed((b"INAM", title.encode(encoding) + b"\0"), "WAV"))]
    )
    assert read_metadata(path)[0].tags == {"title": title}

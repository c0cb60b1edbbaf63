"""`--start` and `--end`, and the cache that makes a second try quick."""

import struct
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

import sinemod
from signals import RATE, chords, harmonics, noise, snr_db, sung, tone, tune
from sinemod.io import chunks, markers
from sinemod.io.metadata import read_metadata
from worn import clicked, part, wowing

TAPE = (
    clicked(wowing(32), np.arange(0.9, 32, 1.3))
    + tone(7600, 32, amplitude=0.01)
    + harmonics(50, 32, amplitude=0.01)
)
SONG = np.tile(sung(4), 6) + chords(24)
COUNTING = """
from pathlib import Path
from sinemod import Audio, hookimpl, stage, survey

def note(name, audio):
    with open(name, "a") as log:
        print(len(audio.samples) / audio.rate, file=log)

class Peak(float):
    pass

def highest(blocks: list, *, bias: float = 0, table: Path | None = None) -> Peak:
    return Peak(max(blocks) + bias)

@survey(highest)
def peak(audio: Audio) -> float:
    note("surveyed", audio)
    return float(abs(audio.samples).max())

@stage(context_s=1)
def normalise(audio: Audio, peak: Peak, *, to: float = 1) -> Audio:
    note("processed", audio)
    return audio.with_samples(audio.samples * (to / peak))

@hookimpl
def sinemod_stages():
    return [peak, normalise]
"""


@pytest.mark.parametrize(
    ("recipe", "samples", "params", "factor"),
    [
        ("restore", TAPE, {}, 1),
        ("restore", TAPE, {"dewow.speed_percent": -20, "protect": "19-20"}, 1.25),
        ("vocal-split", SONG, {}, 1),
        ("resynth", SONG, {}, 1),
        ("time-stretch", SONG, {"stretch": 1.5}, 1.5),
    ],
    ids=range(5),
)
def test_a_stretch_sounds_as_in_the_whole_run(recipe, samples, params, factor):
    whole = sinemod.run(recipe, samples, sample_rate=RATE, params=params)
    for start_s, end_s in [(18, 22), (0, 1), (23, 99)]:
        tried = sinemod.run(
            recipe, samples, sample_rate=RATE, params=params, start_s=start_s, end_s=end_s
        )
        rows = (
            row
            for row in whole.repairs
            if row.edited or (row.start_s <= end_s and row.end_s >= start_s)
        )
        assert [(*row[:4], row.done) for row in tried.repairs] == [
            (*row[:4], row.done) for row in rows
        ]
        for name, sound in tried.items():
            assert len(sound) / RATE == pytest.approx(
                (min(end_s, len(samples) / RATE) - start_s) * factor, abs=0.01
            )
            slack = 0 if factor == 1 else 80
            places = round(start_s * factor * RATE) + np.arange(-slack, slack + 1)
            pieces = (
                whole[name][at : at + len(sound)]
                for at in places
                if 0 <= at <= len(whole[name]) - len(sound)
            )
            assert max(snr_db(piece, sound) for piece in pieces) > 60
        assert tried.repairs == tuple(
            r for r in whole.repairs if r.edited or (r.end_s >= start_s and r.start_s <= end_s)
        )


def test_tables_and_kept_steps_hold_the_stretch_at_the_recordings_times():
    whole, tried = (
        sinemod.run("melody", SONG, sample_rate=RATE, keep="partials", **s)
        for s in ({}, {"start_s": "0:05", "end_s": 7})
    )
    inside = (whole["pitch"].time_s >= 5) & (whole["pitch"].time_s < 7)
    np.testing.assert_array_equal(tried["pitch"].frequency_hz, whole["pitch"].frequency_hz[inside])
    assert tried["partials"].time_s.min() == pytest.approx(5, abs=0.03)
    assert tried["partials"].time_s.max() == pytest.approx(7, abs=0.03)
    notes = sinemod.run("transcribe-solo", tune(4), sample_rate=RATE, start_s=1.1, end_s=2.4)[
        "notes"
    ]
    assert notes.onset_s == pytest.approx([1, 1.5, 2], abs=0.05)
    spectrum = sinemod.run(
        "resynth", SONG, sample_rate=RATE, keep="spectrum", start_s=19, end_s=21
    )["spectrum"]
    assert (spectrum.audio.start, spectrum.audio.stop) == (19 * RATE, 21 * RATE)


@pytest.mark.parametrize("name", ["tape.wav", "tape.aiff", "tape.flac"])
def test_a_written_stretch_has_its_length_and_its_own_markers(cli, name):
    soundfile.write(name, tune(4), RATE, "PCM_24")
    family = {"wav": "WAV", "aiff": "AIFF"}.get(name[5:])
    if family:
        marks = markers.marker_chunks(
            [(RATE // 2, b"before"), (2 * RATE, b"inside"), (3 * RATE + 9, b"after")], family
        )
        chunks.add_chunks(
            Path(name),
            marks + [(b"bext", bytes(338) + struct.pack("<Q", 7) + bytes(256))] * (family == "WAV"),
        )
    assert (
        cli("run", "dc-offset", name, "--start", 1, "--end", 3 + 1 / RATE, "-o", "out").exit_code
        == 0
    )
    written = Path("out", name.replace(".", ".restored."))
    np.testing.assert_array_equal(
        soundfile.read(written)[0], soundfile.read(name)[0][RATE : 3 * RATE + 1]
    )
    kept = read_metadata(written)[0].chunks
    assert markers.read_markers(kept) == [(RATE, b"inside")] * bool(family)
    assert family != "WAV" or struct.unpack_from("<Q", dict(kept)[b"bext"], 338) == (7 + RATE,)


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        (("--start", 3, "--end", 2), 2, "forwards"),
        (("--start", 9), 1, "ends at 1.00 s"),
        (("--end", "soon"), 2, "no time"),
    ],
)
def test_a_stretch_that_holds_nothing_is_refused(cli, flags, status, message):
    soundfile.write("tape.wav", tune(1), RATE)
    result = cli("run", "denoise", "tape.wav", *flags)
    assert (result.exit_code, message in result.stderr) == (status, True)


@pytest.fixture
def attempt(cli, recipe):
    """Gives the seconds that were surveyed, and those that were processed."""
    Path("counting.py").write_text(COUNTING)
    Path("table.txt").write_text("one")
    soundfile.write("side.wav", np.r_[noise(99 * RATE), 0.5], RATE, "FLOAT")
    path = recipe(
        peak="stage: peak, audio: input, table: table.txt",
        level="stage: normalise, audio: input, peak: peak",
    )

    def run(*flags, stretch=("--start", 40, "--end", 45)):
        logs = [Path("surveyed"), Path("processed")]
        for log in logs:
            log.write_text("")
        assert (
            cli(
                "run", path, "side.wav", "--plugin", "counting.py", "--force", *stretch, *flags
            ).exit_code
            == 0
        )
        return tuple(round(sum(map(float, log.read_text().split()))) for log in logs)

    return run


def test_a_second_try_reads_only_its_stretch_and_a_whole_run_reads_all(attempt):
    assert attempt(stretch=())[0] == 99
    surveyed, processed = attempt("--set", "level.to=0.5")
    assert (surveyed, processed < 10) == (0, True)
    np.testing.assert_allclose(
        soundfile.read("side.out.wav")[0], soundfile.read("side.wav")[0][part(40, 45)], atol=1e-7
    )
    assert attempt(stretch=())[0] == 99


def test_other_sound_options_files_or_code_are_surveyed_again(attempt):
    assert [attempt()[0], attempt()[0], attempt("--set", "peak.bias=1")[0], attempt()[0]] == [
        99,
        0,
        99,
        0,
    ]
    Path("table.txt").write_text("two")
    assert attempt()[0] == 99
    Path("counting.py").write_text(COUNTING.replace("max(blocks)", "2 * max(blocks)"))
    assert attempt()[0] == 99
    soundfile.write("side.wav", np.r_[noise(99 * RATE), 0.6], RATE, "FLOAT")
    assert [attempt()[0], attempt()[0]] == [99, 0]


def test_a_spoilt_or_unwritable_cache_only_costs_time(attempt, cache, monkeypatch):
    attempt()
    (entry,) = cache.iterdir()
    entry.write_bytes(entry.read_bytes().replace(struct.pack(">d", 0.5), struct.pack(">d", 0.7)))
    assert [attempt()[0], attempt()[0]] == [99, 0]
    monkeypatch.setenv("SINEMOD_CACHE_DIR", "side.wav/cache")
    assert [attempt()[0], attempt()[0]] == [99, 99]


def test_the_cache_is_bounded_and_drops_what_was_used_longest_ago(attempt, cache, monkeypatch):
    monkeypatch.setenv("SINEMOD_CACHE_MB", "0.009")  # two entries, of a disk block each
    (cache / "notes.txt").write_text("not the cache's")
    assert [attempt("--set", f"peak.bias={bias}")[0] for bias in (1, 2, 1, 3, 1, 2)] == [
        99,
        99,
        0,
        99,
        0,
        99,
    ]
    assert sorted(path.suffix for path in cache.iterdir()) == [".survey", ".survey", ".txt"]
    monkeypatch.setenv("SINEMOD_CACHE_MB", "0")
    assert attempt("--set", "peak.bias=2")[0] == 99


def test_a_file_beside_the_plugin_counts_as_its_code(attempt):
    Path("weights.npy").write_text("one")
    assert [attempt()[0], attempt()[0]] == [99, 0]
    Path("weights.npy").write_text("two")
    assert attempt()[0] == 99


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such modes")
def test_a_cache_that_a_group_can_write_in_is_neither_read_nor_written(attempt, cache):
    attempt()
    cache.chmod(0o770)
    entries = set(cache.iterdir())
    assert [attempt()[0], attempt("--set", "peak.bias=1")[0]] == [99, 99]
    assert set(cache.iterdir()) == entries

"""What becomes of the files that are in a run's way."""

import json
import shutil
from pathlib import Path

import pytest
import soundfile
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import sinemod
from signals import RATE, tune

LISTS = {"two": "0:00 One\n0:02 Two\n", "three": "0:00 One\n0:01 Middle\n0:02 Two\n"}
KEPT = "kept by sinemod"


@pytest.fixture
def run(cli):
    for seed, box in enumerate(("box1", "box2")):
        Path(box).mkdir()
        soundfile.write(f"{box}/take.wav", tune(3, seed=seed) + 0.05 * (1 + seed), RATE)
    for name, text in LISTS.items():
        Path(name).write_text(text)

    def run(*flags, box="box1", recipe="dc-offset"):
        return cli(recipe, f"{box}/take.wav", "-o", "out", *flags)

    return run


def files(folder="out", pattern="**/*.*"):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes()
        for path in sorted(Path(folder).glob(pattern))
    }


def test_a_second_format_needs_no_force_and_force_leaves_the_first(run):
    run("--tracks", "two", "--format", "flac", "--report", "--repairs")
    first = files(pattern="**/*.flac")
    assert run("--tracks", "two", "--format", "mp3", "--report", "--repairs").exit_code == 0
    assert run("--tracks", "two", "--format", "mp3", "--force", "--set", "mode=off").exit_code == 0
    assert list(files("out/take")) == ["01 One.flac", "01 One.mp3", "02 Two.flac", "02 Two.mp3"]
    assert files(pattern="**/*.flac") == first


def test_force_replaces_its_own_files_names_them_and_keeps_nothing(run):
    run("--tracks", "three", "--report")
    result = run("--tracks", "two", "--report", "--force", "--set", "mode=off")
    assert f"removed {Path('out/take/02 Middle.wav')}\n" in result.stdout
    assert "01 One.wav, in the place of the earlier one" in result.stdout
    assert result.stderr == ""
    assert not Path("out", KEPT).exists()
    assert len(files(pattern="*.json")) == 1


def test_force_keeps_a_changed_file_and_one_that_is_not_ours(run):
    run("--tracks", "two")
    Path("out/take/01 One.wav").write_text("edited")
    Path("out/take/02 Two.wav").rename("out/take/02 Renamed.wav")
    Path("out/take/notes.txt").write_text("mine")
    assert "changed after sinemod wrote there" in run("--tracks", "two").stderr
    (said,) = json.loads(run("--tracks", "two", "--force", "--json").stdout)
    assert {
        Path(old).name: Path(new).parent for old, new in said["moved"].items()
    } == dict.fromkeys(("01 One.wav", "02 Renamed.wav"), Path("out", KEPT, "1/take"))
    assert Path("out", KEPT, "1/take/01 One.wav").read_text() == "edited"
    assert list(files("out/take")) == ["01 One.wav", "02 Two.wav", "notes.txt"]


def test_another_tape_with_the_same_name_moves_aside_whole_and_can_be_repeated_from_there(cli, run):
    run("--tracks", "three", "--report")
    first = files()
    assert (
        "came from another recording"
        in run("--tracks", "two", "--format", "mp3", box="box2").stderr
    )
    assert files() == first
    assert (
        "take/01 One.wav, take/02 Middle.wav"
        in run("--tracks", "two", "--force", box="box2").stderr
    )
    assert files(f"out/{KEPT}/1") == first
    assert cli("repeat", f"out/{KEPT}/1/take.wav.dc-offset.json", "-o", "again").stderr == ""


def test_an_earlier_cut_goes_even_after_a_whole_export_and_in_another_format(run):
    run("--tracks", "three", "--format", "flac")
    run("--tracks", "three")
    run("--force")
    run("--tracks", "two", "--force")
    assert list(files("out/take")) == ["01 One.wav", "02 Two.wav"]
    assert list(files(f"out/{KEPT}/1/take")) == ["01 One.flac", "02 Middle.flac", "03 Two.flac"]


def test_tracks_of_another_output_and_a_whole_file_that_a_try_meets_are_kept(run):
    run("--tracks", "two")
    assert (
        "held another recipe's output" in run("--tracks", "two", "--force", recipe="finish").stderr
    )
    run("--force")
    assert "held the whole recording" in run("--force", "--end", 1).stderr
    assert run("--force", "--end", 2).stderr == ""


def test_a_report_of_sound_that_is_replaced_does_not_stay_beside_the_new(run):
    run("--report")
    assert "take.wav.dc-offset.html" in run("--force", "--set", "mode=off").stderr
    assert not files(pattern="*.html")


def test_a_file_without_a_record_is_replaced_only_for_the_same_sound(cli):
    samples = tune(3) + 0.05
    sinemod.run("dc-offset", samples, sample_rate=RATE, out="a.wav")
    again = sinemod.run(
        "dc-offset", samples, sample_rate=RATE, out="a.wav", force=True, params={"mode": "off"}
    )
    assert (again.removed, again.moved) == ((Path("a.wav"),), {})
    with pytest.warns(sinemod.SinemodWarning, match="moved a.wav"):
        other = sinemod.run("dc-offset", -samples, sample_rate=RATE, out="a.wav", force=True)
    assert soundfile.read(other.moved[Path("a.wav")])[0] == pytest.approx(samples, abs=1e-6)


def test_a_record_cannot_claim_a_file_outside_its_folder(run):
    run()
    record = json.loads((path := Path("out/take.wav.dc-offset.json")).read_text())
    shutil.copy("out/take.removed.wav", "mine.html")
    record["outputs"]["../mine.html"] = record["outputs"]["take.removed.wav"]
    path.write_text(json.dumps(record))
    assert (run("--force").stderr, Path("mine.html").exists()) == ("", True)


RUNS = st.tuples(
    st.sampled_from(["box1", "box2"]),
    st.sampled_from([None, *LISTS]),
    st.sampled_from(["wav", "flac"]),
    st.sampled_from(["auto", "off"]),
    st.booleans(),
    st.none() | st.integers(0, 20),
)


@settings(max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(RUNS, min_size=2, max_size=5))
def test_whatever_is_run_only_a_recordings_own_unchanged_files_are_destroyed(cli, run, runs):
    shutil.rmtree("out", ignore_errors=True)
    makers = {}
    for count, (box, tracks, form, mode, force, edited) in enumerate(runs):
        before = files()
        flags = [
            "--format",
            form,
            "--set",
            f"mode={mode}",
            *["--force"] * force,
            *["--tracks", tracks] * bool(tracks),
        ]
        result = run(*flags, box=box)
        after = files()
        assert result.exit_code == 0 or (after == before and not force)
        for name in (name for name, content in before.items() if content not in after.values()):
            is_a_list = Path(name).suffix in (".json", ".cue", ".txt")
            assert (
                force and box in makers[before[name]] and (is_a_list or name.endswith(form))
            ) or name.endswith("json")
            assert name.endswith("json") or name in result.stdout.replace("\\", "/")
        if tracks and not result.exit_code:
            assert len({Path(name).stem for name in files("out/take")}) == len(
                LISTS[tracks].splitlines()
            )
        for name, content in after.items():
            if before.get(name) != content and KEPT not in name:
                makers.setdefault(content, set()).add(box)
        sounds = [name for name in after if name.endswith(("wav", "flac"))]
        if edited is not None and sounds:
            Path("out", sounds[edited % len(sounds)]).write_text(f"edited {count}")
            makers[f"edited {count}".encode()] = set()
    assert "holds no audio" in cli("inspect", "out").stderr


def test_a_record_without_the_times_of_its_cut_is_known_by_its_labels(run):
    run("--tracks", "two", "--format", "mp3")
    record = json.loads((path := Path("out/take.wav.dc-offset.json")).read_text())
    del record["cut_s"]
    path.write_text(json.dumps(record))
    assert run("--tracks", "out/take.tracks.cue").stderr == ""
    assert len(files("out/take")) == 4

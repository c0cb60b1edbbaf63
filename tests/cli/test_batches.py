import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import pytest
import soundfile

from signals import RATE, noise, tune
from sinemod.jobs import batch

# Only a test that fails waits this long.
DEADLINE_S = 120

# A writer that stops half way through a file called slow*. It speaks with the test through files:
#   stalled-PID  It has stopped, in this process.
#   interrupted  Ctrl-C has reached it. It still waits, so that the run cannot end yet.
#   resume       From the test: go on.
#   go           From the test: do not stop in any further file.
STALLING = """
import os, pathlib, time
from sinemod import Audio, Writer, hookimpl, stage

assert not os.environ.get("WITHOUT_PLUGIN")
HERE = pathlib.Path(__file__).parent

def wait_for_resume():
    deadline = time.monotonic() + 600  # longer than any test, and only so that no process is left
    while not (HERE / "resume").exists():
        if time.monotonic() > deadline:
            raise TimeoutError("the test never let the writer go on")
        time.sleep(0.05)

def write(pieces, path):
    path.write_text("half")
    if path.name.startswith(".slow") and not (HERE / "go").exists():
        try:
            (HERE / f"stalled-{os.getpid()}").touch()
            wait_for_resume()
        except KeyboardInterrupt:
            (HERE / "interrupted").touch()
            wait_for_resume()
            raise
    path.write_text("whole")

@stage
def same(audio: Audio) -> Audio:
    return audio

@hookimpl
def sinemod_stages():
    return [same]

@hookimpl
def sinemod_writers():
    return [Writer(Audio, "mark", write)]
"""
# A cluster takes files in any order. This writer stops in whichever follows a finished one.
STALLING_IN_THE_SECOND_FILE = STALLING.replace(
    'path.name.startswith(".slow")', 'any(HERE.glob("out/**/*.marked.json"))'
)
RECIPE = """
version: 1
steps:
  clean: {recipe: denoise, audio: input}
  same: {stage: same, audio: clean}
outputs: {restored: same, mark: {from: same, format: mark}}
"""
KILL = signal.SIGTERM if sys.platform == "win32" else signal.SIGKILL  # neither can be caught
RUN = ["run", "marked.yaml", "tapes", "--plugin", "stalling.py"]
COMMAND = [sys.executable, "-m", "sinemod", *RUN, "-o", "out"]
# Only built-in plugins run side by side, so the stalling one must pass for one of them.
AS_BUILT_IN = """
from sinemod.cli import main
from sinemod.host.plugins.registry import Registry
Registry.third_parties = lambda *_: {"ProgressBar"}
main()
"""
SIDE_BY_SIDE = [sys.executable, "-c", AS_BUILT_IN, *RUN, "-o", "out", "--jobs", "2"]
# A run says nothing while it waits for another, but filelock logs each try.
LOGGING_LOCKS = """
import logging
from sinemod.cli import main
logging.getLogger("filelock").setLevel(logging.DEBUG)
logging.getLogger("filelock").addHandler(logging.FileHandler("locks.log"))
main()
"""
needs_forks = pytest.mark.skipif(
    sys.platform != "linux", reason="only there do files run side by side"
)
# Background jobs inherit an ignored SIGINT.
interruptible = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)


@pytest.fixture
def tapes(cli):
    for seed, name in enumerate(["a.wav", "side b/a.flac", "slow.wav", "z.wav"]):
        Path("tapes", name).parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(Path("tapes", name), tune(1, seed=seed) + noise(RATE), RATE)
    Path("tapes/notes.txt").write_text("not a recording")
    Path("stalling.py").write_text(STALLING)
    Path("marked.yaml").write_text(RECIPE)


def contents(folder):
    return {
        str(p.relative_to(folder)): p.read_bytes()
        for p in Path(folder).rglob("*.*")
        if p.suffix != ".json"
    }


def wait_for(condition):
    """Poll a condition until it gives something true, and return that."""
    deadline = time.monotonic() + DEADLINE_S
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return value


def stalled_process():
    """Wait until the writer has stopped, and return the id of its process."""
    markers = wait_for(lambda: list(Path().glob("stalled-*")))
    return int(markers[0].name.removeprefix("stalled-"))


def is_logged(text, log):
    return Path(log).exists() and text.encode() in Path(log).read_bytes()


def signals_of(pid, field):
    """The signals that Linux lists for a process: `SigIgn` are ignored, and `ShdPnd` pending."""
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    mask = next(int(line.split()[1], 16) for line in lines if line.startswith(f"{field}:"))
    return {number for number in signal.Signals if mask & (1 << (number - 1))}


@contextmanager
def started(command, **options):
    """Start a process, and kill it if it still runs at the end, so that no failure hangs."""
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def test_a_tree_is_mirrored_and_failures_are_listed(cli, tapes):
    Path("tapes/bad.wav").write_text("text")
    Path("empty").mkdir()
    result = cli("run", "denoise", "tapes", "empty", "-o", "out")
    assert result.exit_code == 1
    assert result.stdout.endswith(f"4 done, 2 failed:\n  empty\n  {Path('tapes/bad.wav')}\n")
    assert "empty: the folder holds no audio" in result.stderr
    assert Path("out/side b/a.restored.flac").exists()


def test_outputs_beside_their_inputs_are_not_taken_for_inputs(cli, tapes):
    for _ in range(2):
        result = cli("run", "denoise", "tapes", "-o", "tapes")
    assert result.stdout.count("already done") == 4
    assert result.stdout.splitlines()[-1] == "4 done, 0 failed"


def test_a_file_that_is_already_done_gives_its_warnings_again(cli, tapes):
    os.truncate("tapes/z.wav", Path("tapes/z.wav").stat().st_size - 100)
    first, second = (cli("run", "denoise", "tapes/z.wav", "-o", "out") for _ in range(2))
    assert "already done" in second.stdout
    assert "100 bytes of sound are missing" in second.stderr
    assert first.stderr.endswith(second.stderr)


def test_collisions_are_caught_before_any_work(cli, tapes):
    shutil.copy("tapes/z.wav", "Z.wav")
    result = cli("run", "denoise", "tapes", "Z.wav", "-o", "out")
    assert result.exit_code == 2
    assert "would both write" in result.stderr
    assert not Path("out").exists()


def test_only_what_is_missing_is_made_and_other_work_needs_force(cli, tapes):
    cli("run", "denoise", "tapes/a.wav", "-o", "out")
    Path("out/a.removed.wav").unlink()
    assert cli("run", "denoise", "tapes/a.wav", "-o", "out").stdout.count("wrote") == 1
    assert cli("run", "denoise", "tapes/a.wav", "-o", "out", "--report").stdout.count("wrote") == 1
    assert cli("run", "denoise", "tapes/a.wav", "-o", "out", "--format", "flac").exit_code == 0
    assert len(list(Path("out").glob("*.json"))) == 2
    assert (
        "--force"
        in cli("run", "denoise", "tapes/a.wav", "-o", "out", "--set", "reduction_db=6").stderr
    )
    shutil.copy("tapes/z.wav", "tapes/a.wav")
    assert "--force" in cli("run", "denoise", "tapes/a.wav", "-o", "out").stderr


@pytest.mark.parametrize("recipe", ["restore", "separate", "vocal-boost"])
def test_a_run_is_repeated_from_its_record(cli, tapes, recipe):
    cli("run", recipe, "tapes/a.wav", "-o", "first", "--bit-depth", "float")
    record = json.loads(Path(f"first/a.wav.{recipe}.json").read_text())
    assert record["findings"]
    assert record["versions"]["numpy"]
    assert cli("repeat", f"first/a.wav.{recipe}.json", "-o", "second").exit_code == 0
    assert contents("second") == contents("first")
    assert "checksum differs" in cli("repeat", f"first/a.wav.{recipe}.json", "tapes/z.wav").stderr


def test_an_edited_plugin_is_other_work(cli, tapes):
    Path("go").touch()
    cli(*RUN, "-o", "out")
    Path("stalling.py").write_text(STALLING.replace('"whole"', '"edited"'))
    assert "--force" in cli(*RUN, "-o", "out").stderr
    assert "--plugin" in cli("repeat", "out/a.wav.marked.json").stderr
    assert (
        "a.mark.mark differs"
        in cli("repeat", "out/a.wav.marked.json", "--plugin", "stalling.py").stderr
    )


@pytest.mark.parametrize("name", ["record-1.json", "record-2.json"])
def test_a_stored_record_can_be_repeated(cli, name):
    stored = Path(__file__).parents[1] / "stored"
    assert cli("repeat", stored / name, stored / "record-1-input.wav").exit_code == 0
    assert soundfile.info("record-1-input.restored.wav").frames == 800


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize("how", ["SIGKILL", "SIGINT", "SIGTERM"])
def test_after_a_kill_nothing_is_half_written_and_the_rest_is_done(cli, tapes, how):
    with started([*COMMAND, "--jobs", "1"], preexec_fn=interruptible) as process:
        os.kill(stalled_process(), getattr(signal, how))
        Path("resume").touch()
        process.wait(DEADLINE_S)
    assert process.returncode
    assert not list(Path("out").glob("slow*"))
    assert how == "SIGKILL" or not list(Path("out").rglob(".*"))
    Path("go").touch()
    assert cli(*RUN, "-o", "out").stdout.count("already done") == 1
    cli(*RUN, "-o", "undisturbed")
    assert contents("out") == contents("undisturbed")


@needs_forks
@pytest.mark.parametrize(
    ("send", "how"), [("kill", "SIGINT"), ("killpg", "SIGINT"), ("killpg", "SIGTERM")]
)
def test_ctrl_c_however_often_stops_files_that_run_side_by_side_and_leaves_no_drafts(
    tapes, send, how
):
    with started(SIDE_BY_SIDE, preexec_fn=interruptible, start_new_session=True) as process:
        worker = stalled_process()
        send_signal = partial(getattr(os, send), process.pid, getattr(signal, how))
        send_signal()
        # The further signals are to come while both the worker and its parent are clearing up.
        wait_for(Path("interrupted").exists)
        wait_for(lambda: signal.SIGINT in signals_of(process.pid, "SigIgn"))
        for _ in range(2):
            send_signal()
            wait_for(lambda: not signals_of(worker, "ShdPnd"))  # or two would merge into one
        Path("resume").touch()
        assert process.wait(DEADLINE_S)
    assert not list(Path("out").rglob(".*"))


@needs_forks
def test_short_files_run_side_by_side_and_a_worker_that_dies_loses_nothing(cli, tapes):
    with started(SIDE_BY_SIDE) as process:
        worker = stalled_process()
        assert worker != process.pid
        Path("go").touch()
        os.kill(worker, signal.SIGKILL)
        process.wait(DEADLINE_S)
    assert process.returncode == 0
    cli(*RUN, "-o", "undisturbed", "--jobs", "1")
    assert contents("out") == contents("undisturbed")


@needs_forks
def test_no_worker_outlives_a_run_that_is_killed(tapes):
    with started(SIDE_BY_SIDE, stdout=subprocess.PIPE) as process:
        stalled_process()
        process.kill()
        process.communicate(timeout=DEADLINE_S)  # the pipe stays open while any worker lives
    assert not list(Path("out").glob("slow*"))


@needs_forks
@pytest.mark.parametrize(("stage", "forks"), [("stft", True), ("same", False)])
def test_files_run_side_by_side_unless_another_plugins_stage_is_used(
    cli, tapes, recipe, monkeypatch, stage, forks
):
    sent = []
    monkeypatch.setattr(
        batch, "in_workers", lambda job, tasks: sent.extend(tasks) or [None] * len(tasks)
    )
    Path("stages.py").write_text(STALLING.partition("@hookimpl\ndef sinemod_writers")[0])
    path = recipe(
        first=f"stage: {stage}, audio: input", out="stage: mix, first: input, second: input"
    )
    assert (
        cli("run", path, "tapes", "-o", "out", "--plugin", "stages.py", "--jobs", "2").exit_code
        == 0
    )
    assert len(sent) == 3 * forks


def test_a_listener_hears_of_every_short_file_in_turn(cli, tapes):
    listener = (
        "\n@hookimpl\ndef sinemod_started(name):\n    print('began', pathlib.Path(name).name)\n"
    )
    Path("stalling.py").write_text(STALLING + listener)
    Path("go").touch()
    lines = cli(*RUN, "-o", "out", "--jobs", "2").stdout.splitlines()
    assert [line[6:] for line in lines if line.startswith("began")] == [
        "a.wav",
        "slow.wav",
        "z.wav",
        "a.flac",
    ]


@contextmanager
def cluster_run(*lacks):
    """Start a run on a cluster, and yield its process and a function that adds a worker.

    There is a worker for each argument, which says whether it lacks the plugin. The run's standard
    output goes to run.log.
    """
    distributed = pytest.importorskip("distributed")
    with ExitStack() as stack:
        options = {
            "n_workers": 0,
            "host": "127.0.0.1",
            "scheduler_port": 0,
            "dashboard_address": None,
        }
        cluster = stack.enter_context(distributed.LocalCluster(**options))
        worker = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            cluster.scheduler_address,
            "--nthreads=1",
        ]

        def add_worker(lacking=False):
            command = [*worker, "--no-nanny", "--no-dashboard", "--host=127.0.0.1"]
            environment = os.environ | {"WITHOUT_PLUGIN": "1" if lacking else ""}
            stack.enter_context(started(command, env=environment))

        for lacking in lacks:
            add_worker(lacking)
        wait_for(lambda: len(cluster.scheduler.workers) == len(lacks))
        command = [*COMMAND, "--scheduler", cluster.scheduler_address]
        log = stack.enter_context(Path("run.log").open("wb"))
        run = stack.enter_context(started(command, stdout=log, stderr=subprocess.PIPE, text=True))
        yield run, add_worker


def test_a_cluster_survives_a_killed_worker_and_names_one_without_the_plugin(cli, tapes):
    with cluster_run(False, False, True) as (run, _):
        victim = stalled_process()
        Path("go").touch()
        os.kill(victim, KILL)
        _, warnings = run.communicate(timeout=DEADLINE_S)
        assert warnings.count("lacks the plugin 'stalling.py'") == 1
        assert run.returncode == 0
    cli(*RUN, "-o", "local")
    assert contents("out") == contents("local")


def test_a_run_goes_on_when_its_only_able_worker_restarts_and_does_nothing_twice(cli, tapes):
    Path("stalling.py").write_text(STALLING_IN_THE_SECOND_FILE)
    with cluster_run(False, True) as (run, add_worker):
        victim = stalled_process()
        (finished,) = Path("out").rglob("[!.]*.restored.*")
        # Until the run has fetched this result, it would be lost with the worker.
        wait_for(lambda: is_logged(finished.name, "run.log"))
        finished.unlink()  # so that it would show if it were made again
        Path("go").touch()
        os.kill(victim, KILL)
        add_worker()
        assert run.wait(DEADLINE_S) == 0
    assert len(list(Path("out").rglob("*.mark.mark"))) == 4
    assert not finished.exists()


def test_a_second_run_on_the_same_files_waits_and_breaks_nothing(cli, tapes):
    arguments = ["run", "marked.yaml", "tapes/slow.wav", "--plugin", "stalling.py"]
    with started([sys.executable, "-m", "sinemod", *arguments, "-o", "out"]) as first:
        stalled_process()
        Path("go").touch()
        other_work = [*arguments, "-o", "out", "--set", "clean.reduction_db=3"]
        command = [sys.executable, "-c", LOGGING_LOCKS, *other_work]
        with started(command, stderr=subprocess.PIPE, text=True) as second:
            wait_for(lambda: is_logged("not acquired", "locks.log") or second.poll() is not None)
            Path("resume").touch()
            assert "--force" in second.communicate(timeout=DEADLINE_S)[1]
        first.wait(DEADLINE_S)
    assert first.returncode == 0
    cli(*arguments, "-o", "alone")
    assert contents("out") == contents("alone")


def test_a_folder_takes_captures_and_counts_what_it_passes_over(cli, tapes):
    Path("tapes/z.wav").rename("tapes/z.ts")
    Path("tapes/broken.vob").write_text("text")
    Path("tapes/cover.jpg").write_text("picture")
    result = cli("run", "denoise", "tapes", "-o", "out")
    assert "passed over 2 other files: .jpg, .txt" in result.stdout
    assert result.stdout.endswith(f"4 done, 1 failed:\n  {Path('tapes/broken.vob')}\n")


def test_a_run_with_any_characters_in_its_paths_is_repeated(cli, tapes):
    shutil.copy("tapes/z.wav", noise_file := "hiss 📼\u2028\x85é.wav")
    assert (
        cli(
            "run", "denoise", "tapes/a.wav", "-o", "première 📼", "--set", f"noise={noise_file}"
        ).exit_code
        == 0
    )
    assert cli("repeat", "première 📼/a.wav.denoise.json", "-o", "second").exit_code == 0
    assert contents("second") == contents("première 📼")


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_a_run_that_is_told_to_end_removes_what_it_kept_of_a_pipe(cli):
    Path("temporary").mkdir()
    command = [sys.executable, "-m", "sinemod", "denoise", "-"]
    environment = os.environ | {"TMPDIR": "temporary"}
    with started(command, stdin=subprocess.PIPE, env=environment) as process:
        wait_for(lambda: list(Path("temporary").rglob("stdin")))
        process.terminate()
        assert process.wait(DEADLINE_S) == 128 + signal.SIGTERM
    assert not list(Path("temporary").iterdir())

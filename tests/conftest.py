import os
from pathlib import Path

import pytest
from click.testing import CliRunner
from filelock import FileLock
from hypothesis import settings

import sinemod
from serving import Served
from signals import RATE, sung
from sinemod.cli import main

os.environ["MPLBACKEND"] = "Agg"  # so that no test opens a window
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def cache(tmp_path_factory, monkeypatch):
    """Each test has a cache of surveys of its own."""
    folder = tmp_path_factory.mktemp("cache")
    monkeypatch.setenv("SINEMOD_CACHE_DIR", str(folder))
    return folder


@pytest.fixture(scope="session")
def compiled_librosa(tmp_path_factory):
    """Lets one process at a time compile librosa's loops. Two at once can spoil its cache."""
    with FileLock(tmp_path_factory.getbasetemp().parent / "librosa.lock"):
        sinemod.stages.pyin(sung(1), sample_rate=RATE)


@pytest.fixture
def corpus():
    """Real recordings, which are not shipped with the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "corpus"
    if not folder.is_dir():
        pytest.skip("the corpus is absent")
    return folder


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs the command line in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: CliRunner().invoke(
        main, list(map(str, arguments)), catch_exceptions=False
    )


@pytest.fixture
def serve(cli):
    """Starts `sinemod view` or `sinemod open`, until the test ends."""
    servers = []

    def start(*arguments):
        servers.append(Served(*arguments))
        return servers[-1]

    yield start
    for server in servers:
        server.kill()


@pytest.fixture
def recipe(tmp_path):
    """Writes a recipe from its steps. The last is the output `out`."""

    def write(name="recipe", /, **steps):
        lines = [f"  {step}: {{{text}}}\n" for step, text in steps.items()]
        path = tmp_path / f"{name}.yaml"
        path.write_text(f"version: 1\nsteps:\n{''.join(lines)}outputs:\n  out: {list(steps)[-1]}\n")
        return path

    return write

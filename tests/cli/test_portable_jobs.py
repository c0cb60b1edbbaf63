"""What a job must refuse, or carry along, when several runs share it."""

from pathlib import Path

import pytest
import soundfile

from signals import RATE, tune
from sinemod.host.plugins.registry import Registry
from sinemod.jobs.cluster import _PortableJob
from sinemod.jobs.job import Job
from sinemod.jobs.results.outputs import Writing
from sinemod.jobs.setup import Setup


def test_versions_in_both_directions_are_not_compared(cli):
    soundfile.write("a.wav", tune(1), RATE)
    result = cli("compare", "dc-offset", "a.wav", "--set", "reverse=false,true")
    assert result.exit_code == 2
    assert "must all run in one direction" in result.stderr
    assert not list(Path().glob("*.html"))


def test_a_worker_in_another_folder_knows_the_list_of_tracks_as_an_input(cli):
    Path("list.txt").write_text("0:00 One\n0:30 Two\n")
    registry = Registry(warn=pytest.fail)
    job = Job(Setup.of("dc-offset", {}, registry), registry, writing=Writing.of(tracks="list.txt"))
    assert _PortableJob.of(job, []).choices["writing"].tracks.file == Path.cwd() / "list.txt"

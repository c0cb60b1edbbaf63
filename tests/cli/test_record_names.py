"""A record may have been changed by anyone, so its names never lead out of its folder."""

from pathlib import Path

import pytest

from sinemod.jobs.results.earlier import EarlierRun


@pytest.mark.parametrize("name", ["/x/a.html", "//x/a.html", "../a.html", "..\\a.html"])
def test_a_name_that_leads_out_is_no_file_of_the_run(name):
    run = EarlierRun(Path("out/a.json"), {"outputs": {name: "0", "a/01.wav": "1"}})
    assert run.files == {Path("out/a/01.wav"): "1"}

import re
import subprocess
import sys
from pathlib import Path

import sinemod


def test_stages_are_listed_and_explained(cli):
    assert re.search(r"^peaks +Measure the frequency", cli("stages").stdout, re.MULTILINE)
    shown = cli("stages", "suppress_noise").stdout
    assert "suppress_noise(audio: Audio, protected: Audio, also: Audio (optional)" in shown
    assert "reduction_db: number >= 0 and <= 60 [18]" in shown
    assert "did you mean 'suppress_noise'" in cli("stages", "supress_noise").stderr


def test_a_printed_recipe_can_be_copied_and_checked(cli):
    assert "denoise" in cli("recipes").stdout
    Path("mine.yaml").write_text(cli("recipes", "denoise").stdout)
    assert "is valid" in cli("check", "mine.yaml").stdout
    assert cli("check", "mine.yaml", "--set", "reduction=3").exit_code == 2


def test_the_demo_gains_and_can_be_run_again(cli):
    for _ in range(2):
        assert float(re.search(r"a gain of ([\d.]+) dB", cli("demo").stdout)[1]) > 10
    assert Path("demo/demo-tape.restored.wav").exists()


def test_version(cli):
    assert sinemod.__version__ in cli("--version").stdout


def test_help_imports_nothing_heavy():
    code = (
        "import sys, sinemod.cli; print({'numpy', 'pydantic', 'pluggy', 'rich'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"

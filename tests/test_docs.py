"""The examples of this manual and of the released one run, and the manual is current."""

import re
import shlex
from pathlib import Path

import pytest
import soundfile

import sinemod
from docs import reference
from signals import RATE, chords, noise, sung, tune
from sinemod.host.plugins.registry import Registry

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RELEASED = (ROOT / "tests" / "stored" / "manual-63c1b09.md").read_text("utf-8")
RELEASED_PAGES = dict(page.split("\n", 1) for page in RELEASED.split("\n## ")[1:])
UPGRADES = {
    "--set restored.protected=tonal --set restored.also=transient": (
        "--set protected.stage=protect_partials"
    ),
}
"""What a released example must change, as the changelog says."""


def examples(text):
    return re.findall(
        r"^```(console|yaml|python|csv)(?: file=(\S+))?\n(.*?)^```", text, re.M | re.S
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if examples(page.read_text("utf-8"))],
    ids=lambda page: page.name,
)
def test_the_examples_run(cli, page, compiled_librosa):
    run_examples(cli, page.read_text("utf-8"))


@pytest.mark.parametrize("name", RELEASED_PAGES)
def test_the_released_examples_run(cli, name, compiled_librosa):
    page = RELEASED_PAGES[name]
    for old, new in UPGRADES.items():
        page = page.replace(old, new)
    assert examples(page)
    run_examples(cli, page)


def test_the_changelog_has_each_upgrade_step_that_the_released_examples_need():
    changelog = (ROOT / "CHANGELOG.md").read_text("utf-8")
    for old, new in UPGRADES.items():
        assert old in RELEASED
        assert old in changelog
        assert new in changelog


def run_examples(cli, page):
    Path("tapes").mkdir()
    for name in ("tape.wav", "tapes/tape.wav", "side A.wav"):
        soundfile.write(name, tune(4) + noise(4 * RATE), RATE)
    soundfile.write("song.wav", sung(4) + chords(4) + noise(4 * RATE, 0.001), RATE)
    for language, file, text in examples(page):
        if file:
            Path(file).write_text(text)
        elif language == "python":
            exec(text, {})
        elif language == "yaml":
            Path("example.yaml").write_text(text)
            assert sinemod.run("example.yaml", "song.wav"), text
        for line in text.splitlines() if language == "console" else ():
            command, _, target = line.removeprefix("$ sinemod ").partition(" > ")
            result = cli(*shlex.split(command, comments=True))
            assert result.exit_code == 0, f"{line}\n{result.output}"
            if target:
                Path(target).write_text(result.stdout)


@pytest.mark.parametrize(
    ("page", "recipe"), [("restoring.md", "restore"), ("voices.md", "vocal-boost")]
)
def test_the_settings_in_the_advice_tables_exist(cli, page, recipe):
    rows = [
        line
        for line in (ROOT / "docs" / page).read_text("utf-8").splitlines()
        if line.startswith("|")
    ]
    settings = [
        setting
        for setting in re.findall(r"`([\w.]+=[^`]+)`", "\n".join(rows))
        if "guide" not in setting
    ]
    assert settings
    assert cli("check", recipe, *(f"--set={setting}" for setting in settings)).exit_code == 0


def test_the_reference_is_current():
    assert reference.PAGE.read_text("utf-8") == reference.reference(), (
        "run python docs/reference.py"
    )


def test_every_option_is_explained():
    stages = Registry(warn=pytest.fail).stages.values()
    assert [
        (stage.name, name)
        for stage in stages
        for name, option in stage.options.items()
        if not option.help
    ] == []


@pytest.mark.parametrize("recipe", ["denoise-partials", "vocal-boost", "transcribe"])
def test_the_graphs_are_current(cli, recipe):
    assert f"```mermaid\n{cli('graph', recipe).stdout}```" in (
        ROOT / "docs" / "architecture.md"
    ).read_text("utf-8")

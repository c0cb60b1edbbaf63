import json
import os
import shutil
from pathlib import Path

import jsonschema
import matplotlib.image
import pytest
import soundfile
from playwright.sync_api import sync_playwright

from signals import RATE, chords, noise, sung
from sinemod.host import document
from sinemod.host.registry import Registry

HOSTILE = "<img src=x onerror=document.title='owned'>"


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.fail("Chromium is not on the PATH") if os.environ.get("CI") else pytest.skip("needs Chromium")
    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--autoplay-policy=no-user-gesture-required"]
        yield playwright.chromium.launch(executable_path=chromium, args=flags)


def report(cli, recipe, seconds, name="song.wav"):
    with soundfile.SoundFile(name, "w", RATE, 1) as file:
        file.title = HOSTILE
        file.write(sung(seconds) + chords(seconds) + noise(seconds * RATE))
    assert cli("run", recipe, name, "--report").exit_code == 0
    return Path(f"{name}.{recipe}.html").absolute()


def test_the_page_stands_alone_shows_names_as_text_and_keeps_its_place(cli, browser):
    page, requests = browser.new_page(viewport={"width": 375, "height": 700}), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(report(cli, "restore", 5, f"{HOSTILE}.wav").as_uri())
    assert [url[:5] for url in requests if not url.startswith("data:")] == ["file:"]
    assert page.inner_text("h1") == f"{HOSTILE}.wav"
    assert page.inner_text("dd") == HOSTILE
    captions = ["input", "restored", "removed", "Partials", "Tape speed", "Noise spectrum"]
    assert page.locator("figcaption").all_inner_texts() == captions
    assert "no dropouts\nno steady tone\nnoise at -" in page.inner_text("#findings")
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert page.evaluate("document.documentElement.scrollWidth") <= 375

    audio = page.locator("audio")
    loaded = "async audio => { while (audio.readyState < 2) await new Promise(wake => setTimeout(wake, 20)) }"
    audio.evaluate(loaded)
    before = audio.evaluate("audio => (audio.currentTime = 2, audio.src)")
    page.get_by_role("button", name="removed").click()
    audio.evaluate(loaded)
    assert audio.evaluate("audio => audio.src") != before
    assert audio.evaluate("audio => audio.currentTime") == pytest.approx(2, abs=0.01)


def test_a_long_recording_gets_an_overview_and_excerpts(cli):
    page = report(cli, "vocal-boost", 60).read_text()
    assert (page.count("<audio"), "The whole recording" in page, ">Pitch<" in page) == (3, True, True)
    assert len(page) < 20e6


@pytest.mark.parametrize(("recipe", "seconds", "shown"), [("transcribe", 2, ">Notes<"), ("denoise", 0, "song.wav")])
def test_other_recipes_and_an_empty_file(cli, recipe, seconds, shown):
    assert shown in report(cli, recipe, seconds).read_text()


def test_plot_draws_coloured_partials(cli):
    soundfile.write("song.wav", sung(3), RATE)
    assert cli("plot", "song.wav", "--start", 1).exit_code == 0
    image = matplotlib.image.imread("song.plot.png")
    assert (image[:, :, 2] - image[:, :, 0] > 0.3).sum() > 2000
    assert "--force" in cli("plot", "song.wav").stderr


def test_the_graph_is_mermaid(cli):
    lines = cli("graph", "denoise").stdout.split("\n    ")
    assert lines[0] == "flowchart TD"
    assert {'n1{{"profile: noise_profile"}}', 'n1 -->|"noise"| n3', 'n5 --> out0(["restored"])'} <= set(lines)


def test_the_schema_takes_every_recipe_and_refuses_mistakes(cli):
    validator = jsonschema.Draft202012Validator(json.loads(cli("schema").stdout))
    validator.check_schema(validator.schema)
    texts = {name: path.read_text() for name, path in Registry(warn=pytest.fail).recipes.items()}
    for name, text in texts.items():
        validator.validate(document.parse(text, name))
    for old, new in [("stage: suppress_noise", "stage: supress_noise"), ("$reduction_db", "-3"), ("model:", "modle:")]:
        assert not validator.is_valid(document.parse(texts["denoise"].replace(old, new), ""))

"""`sinemod open`, as a user goes through it."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
from playwright.sync_api import expect

from browsing import place_of
from signals import RATE, level_db, noise, phrases, tone, tune
from worn import clicked, part

PATIENCE_MS = 120_000  # the first run compiles
ODD_NAME = "<img src=x onerror=alert(1)> & 'side' A.wav"


@pytest.fixture
def tape(cli):
    Path("tapes").mkdir()
    soundfile.write("tapes/a.wav", clicked(phrases(4)[0]) + noise(22 * RATE), RATE, "FLOAT")
    return soundfile.read("tapes/a.wav")[0]


def choose(tab, job):
    tab.page.locator("#jobs").get_by_text(job, exact=True).click()
    return ready(tab)


def ready(tab):
    expect(tab.page.locator("body")).to_have_attribute("data-ready", "yes", timeout=PATIENCE_MS)
    return tab.page


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=4)
    page.mouse.up()


def export(page):
    page.get_by_role("tab", name="Export").click()
    page.get_by_role("button", name="Export", exact=True).click()
    expect(page.locator("#outcomes")).to_contain_text(
        "This command gives the same files", timeout=PATIENCE_MS
    )


def difference_db(heard, sound):
    """From the part of the sound that is most like it."""
    return level_db(sound[place_of(heard, sound) :][: len(heard)] - heard)


def test_an_excerpt_is_found_wherever_it_lies_in_a_phrase_or_a_pause():
    sound = phrases(2)[0] + noise(11 * RATE)
    for start in range(3 * RATE, 6 * RATE, RATE // 10):
        assert place_of(sound[start:][: RATE // 2], sound) == start


def test_what_plays_after_a_change_is_what_is_exported(tape, serve, visit):
    Path("empty").mkdir()
    tab = visit(url := serve("open", "empty", "-o", "sinemod").url, tapped=True)
    tab.page.locator("#files").set_input_files("tapes/a.wav")
    expect(tab.page.get_by_role("radio")).to_be_checked()
    page = choose(tab, "Restore a tape")
    expect(page.get_by_label("Findings")).to_contain_text("5 clicks")
    drag(page, tab.point(12), tab.point(14))
    page.get_by_role("button", name="Leave it untouched").click()
    expect(page.locator("#marked")).to_contain_text("Left untouched")

    tab.play_for(1, from_s=0.2)
    page.locator("#set-reduction_db").fill("6")
    expect(page.locator("#set-reduction_db")).not_to_have_attribute(
        "data-typing", "yes", timeout=PATIENCE_MS
    )
    before = tab.heard()
    tab.play_for(1)
    after = tab.heard()[len(before) :]
    expect(page.locator("#play")).to_have_text("Pause")
    tab.press(" ")
    export(page)
    exported, tape = (soundfile.read(path)[0] for path in ("sinemod/a.restored.wav", "tapes/a.wav"))
    assert difference_db(after[part(0.3, 0.8)], exported) < -100
    assert difference_db(before[part(0.1, 0.5)], exported) > -70, "at first it had the old setting"
    assert np.array_equal(exported[part(12.2, 13.8)], tape[part(12.2, 13.8)])
    assert [own for own in tab.requests if not own.startswith((url, "data:", "blob:"))] == []


def test_the_old_sound_plays_on_while_the_server_is_slow_with_the_new(tape, serve, visit):
    page = choose(tab := visit(serve("open", "tapes/a.wav").url, tapped=True), "Restore a tape")
    tab.load_clips([0, 1])
    tab.play_for(0.3, from_s=1.2)
    late = []
    page.route("**/clip/1/1", lambda route: late.append(route))  # the result's sound from 3 s on
    with page.expect_request("**/clip/1/1", timeout=PATIENCE_MS):
        page.locator("#set-reduction_db").fill("6")
    tab.play_for(2.5)
    assert np.count_nonzero(tab.heard()[part(0.1, 2.7)] == 0) < 8

    late[0].continue_()
    expect(page.locator("#set-reduction_db")).not_to_have_attribute(
        "data-typing", "yes", timeout=PATIENCE_MS
    )
    expect(page.locator("#play")).to_have_text("Pause")


def test_by_keyboard_in_two_tabs(tape, serve, visit):
    one = visit(serve("open", "tapes/a.wav").url, width=1366)
    page = choose(one, "Restore a tape")
    other = ready(visit(page.url))
    unlabelled = (
        "[...document.querySelectorAll('input, select')].filter((own) => !own.labels.length && "
        "!own.ariaLabel)"
    )
    assert page.evaluate(f"{unlabelled}.map((own) => own.id)") == []
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")

    page.get_by_label("Drag over a picture, or select").fill("4.2")
    page.keyboard.press("Tab")
    page.keyboard.type("0:05.3")
    page.keyboard.press("Enter")
    page.get_by_role("button", name="It is only noise").press("Enter")
    expect(other.locator("#set-noise")).to_have_value("4.20-5.30", timeout=PATIENCE_MS)
    other.locator("#set-reduction_db").press("ArrowLeft")
    expect(page.locator("#set-reduction_db")).to_have_value("17", timeout=PATIENCE_MS)
    page.keyboard.press("Control+z")
    expect(other.locator("#set-reduction_db")).to_have_value("18", timeout=PATIENCE_MS)
    expect(ready(visit(page.url)).locator("#set-noise")).to_have_value("4.20-5.30")


def test_a_tick_and_a_dragged_whistle_reach_the_file(cli, serve, visit):
    whistle = tone(3000, 22, amplitude=0.02)
    whistle[: 10 * RATE] = whistle[13 * RATE :] = 0
    soundfile.write(
        "a.wav", tape := clicked(phrases(4)[0]) + noise(22 * RATE, 1e-4) + whistle, RATE, "FLOAT"
    )
    page = choose(tab := visit(serve("open", "a.wav").url), "Restore a tape")
    box = page.get_by_role("img", name="input").bounding_box()
    (x, _) = tab.point(10)
    (to_x, _) = tab.point(13)
    drag(page, (x, box["y"] + 0.05 * box["height"]), (to_x, box["y"] + 0.25 * box["height"]))
    page.get_by_role("button", name="Take out a whistle").click()
    expect(page.locator("#marked")).to_contain_text("tone at 3000 Hz", timeout=PATIENCE_MS)
    page.get_by_role("tab", name="Repairs").click()
    page.get_by_role("row").filter(has_text="0:02.2").get_by_role("checkbox").check()
    expect(page.locator("#marked")).to_contain_text("Leave the click", timeout=PATIENCE_MS)
    export(page)
    removed = tape - soundfile.read("sinemod/a.restored.wav")[0]
    assert (
        np.abs(removed[part(2.19, 2.21)]).max()
        < 0.01
        < 0.2
        < np.abs(removed[part(3.69, 3.71)]).max()
    )
    assert level_db((whistle - removed)[part(11, 12)]) < level_db(whistle[part(11, 12)]) - 15


def test_tracks_are_dragged_and_named_and_names_stay_text(cli, serve, visit):
    side = np.r_[tune(40), np.zeros(6 * RATE), tune(40, seed=1)]
    soundfile.write(ODD_NAME, side + noise(len(side), 0.001), RATE)
    page = choose(tab := visit(serve("open", ".").url), "Finish it as tracks")
    expect(page.get_by_role("heading", level=1)).to_have_text(ODD_NAME)
    page.get_by_role("tab", name="Tracks").click()
    # And the drag begins while the title is being typed.
    page.get_by_label("Title of track 2").fill("<b>Two</b>")
    start_s = page.get_by_label("Start of track 2").input_value()
    box = page.get_by_role("img", name="Tracks").bounding_box()
    drag(
        page,
        *((tab.point(at_s)[0] + 1, box["y"] + 10) for at_s in (float(start_s.split(":")[1]), 56)),
    )
    expect(page.get_by_label("Start of track 2")).not_to_have_value(start_s)
    export(page)
    _, second = sorted(Path("sinemod").glob("*/0*.wav"))
    assert soundfile.SoundFile(second).title == "<b>Two</b>"
    assert soundfile.info(second).duration == pytest.approx(30, abs=0.3)


@pytest.mark.parametrize("job", ["Turn the voice up or down", "Get the notes"])
def test_the_other_jobs_open_play_and_export(tape, serve, visit, job):
    page = choose(tab := visit(serve("open", "tapes/a.wav").url), job)
    tab.click_at(1)
    tab.wait_until(1.5)
    export(page)


def test_partials_are_dragged_over_and_muted(cli, serve, visit):
    soundfile.write("a.wav", tone(200, 6) + tone(3000, 6, amplitude=0.1), RATE, "FLOAT")
    page = choose(tab := visit(serve("open", "a.wav").url), "Take out a cough or a wrong note")
    box = page.get_by_role("img", name="input").bounding_box()
    (x, _) = tab.point(2)
    (to_x, _) = tab.point(4)
    drag(page, (x, box["y"] + 0.05 * box["height"]), (to_x, box["y"] + 0.25 * box["height"]))
    page.get_by_role("button", name="Mute").click()
    expect(page.locator("#boxes li")).to_contain_text("Mute", timeout=PATIENCE_MS)
    export(page)
    sound = soundfile.read("sinemod/a.edited.wav")[0]
    assert level_db((sound - tone(200, 6))[part(2.2, 3.8)]) < -60
    assert np.array_equal(sound[:RATE], soundfile.read("a.wav")[0][:RATE])
    assert "boxes=" in page.inner_text("#outcomes .command")

"""The report, the comparison and the summary, in a browser."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
from playwright.sync_api import expect

from browsing import place_of
from serving import arguments_of
from signals import RATE, chords, harmonics, hz_of, level_db, noise, snr_db, sung, tune
from sinemod_report import clips, page
from worn import CLICKS_S, clicked, part, worn, wowing

HOSTILE = "<img src=x onerror=document.title='owned'><script>"


def report(cli, recipe, samples, *flags, name="tape.wav"):
    with soundfile.SoundFile(name, "w", RATE, 1) as file:
        file.title = f"</script>{HOSTILE}"
        file.write(samples)
    assert cli("run", recipe, name, "--report", *flags).exit_code == 0
    return Path(f"{name}.{Path(recipe).stem}.html")


def test_the_page_stands_alone_shows_names_as_text_and_fits_a_phone(cli, visit):
    tab = visit(
        report(cli, "restore", worn("click").damaged, "--set", "hum=off", name=f"{HOSTILE}.wav"),
        width=375,
    )
    assert tab.page.inner_text("h1") == f"{HOSTILE}.wav"
    assert tab.page.inner_text("#tags dd") == f"</script>{HOSTILE}"
    assert {"reduction_db\n18", "hum\noff"} <= {
        "\n".join(pair)
        for pair in np.reshape(tab.page.locator("#settings > *").all_inner_texts(), (-1, 2))
    }
    assert "5 clicks" in tab.page.inner_text("#findings")
    tab.click_at(1)
    tab.wait_until(1.2)
    assert [url[:5] for url in tab.requests if not url.startswith("data:")] == ["file:"]
    assert tab.page.evaluate("document.documentElement.scrollWidth") <= 375
    assert tab.page.locator(".scroller").evaluate("table => table.scrollWidth <= table.clientWidth")


def test_a_click_plays_from_there_and_switching_has_no_gap_and_no_step_in_level(cli, visit, recipe):
    sound = noise(8 * RATE, 0.1)
    quieter = recipe(half="stage: mix, first: input, second: input, first_db: -12, second_db: -200")
    tab = visit(report(cli, quieter, sound), tapped=True)
    assert tab.page.locator("figcaption").all_inner_texts() == ["input", "out, played at +12.0 dB"]
    tab.click_at(2)
    for key, time_s in zip("121", (2.4, 2.9, 3.3), strict=True):
        tab.wait_until(time_s)
        tab.press(key)
    tab.wait_until(4)
    expect(tab.page.get_by_role("button", name="input")).to_have_attribute("aria-pressed", "true")
    heard = tab.heard()
    at = place_of(heard[200:2200], sound) - 200
    assert at / RATE == pytest.approx(2, abs=0.02)
    assert snr_db(sound[at:][200 : len(heard)], heard[200:]) > 45

    tab.click_at(1)  # on a busy machine, the recording has ended by now
    tab.press("m2")
    tab.wait_for_sound(1)
    assert level_db(tab.heard()[-RATE // 4 :]) == pytest.approx(level_db(sound) - 12, abs=0.5)
    tab.click_at(1)
    tab.wait_for_sound(0.2)
    tab.press(" ")
    paused_s = tab.time_s
    playhead = tab.page.locator("#playhead").bounding_box()
    assert playhead["x"] + 1 == pytest.approx(tab.point(paused_s)[0], abs=2)
    tab.wait_for_sound(0.5)
    assert (tab.time_s, tab.heard()[-RATE // 10 :].any()) == (paused_s, False)
    tab.press(["ArrowLeft"])
    assert tab.time_s == pytest.approx(paused_s - 0.8, abs=0.011)


def test_the_view_loops(cli, visit):
    sound = noise(8 * RATE, 0.1)
    tab = visit(report(cli, "dc-offset", sound), tapped=True)
    tab.press("++++l")
    assert tab.view_s == (3.75, 4.25)
    tab.click_at(4)
    tab.wait_for_sound(2)
    heard = tab.heard()[round(0.3 * RATE) :]
    assert snr_db(heard[:RATE], heard[RATE // 2 :][:RATE]) > 60
    assert level_db(heard) == pytest.approx(level_db(sound), abs=0.3)


def test_the_wheel_a_drag_and_two_fingers_move_the_view(cli, visit):
    tab = visit(report(cli, "dc-offset", tune(40)), touch=True)
    tab.page.mouse.move(*tab.point(10))
    for _ in range(2):
        tab.page.mouse.wheel(0, -200)
    expect(tab.page.locator("#shown")).to_have_text("0:07.5 to 0:17.5")
    tab.page.mouse.down()
    tab.page.mouse.move(*tab.point(15), steps=3)
    tab.page.mouse.up()
    assert (tab.view_s, tab.page.inner_text("#play")) == ((2.5, 12.5), "Play")
    touch = tab.page.context.new_cdp_session(tab.page)
    places = [[tab.point(s) for s in (7.5 - d, 7.5 + d)] for d in (1, 2)]
    for kind, points in zip(("touchStart", "touchMove", "touchEnd"), [*places, []], strict=True):
        fingers = [{"x": x, "y": y, "id": number} for number, (x, y) in enumerate(points)]
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
    expect(tab.page.locator("#shown")).to_have_text("0:05.0 to 0:10.0")
    tab.press("+" * 20)
    assert np.ptp(tab.view_s) == pytest.approx(0.005)
    tab.press("0")
    assert tab.view_s == (0, 40)


@pytest.mark.parametrize(
    "flags", [(), ("--set", "dewow.speed_percent=25", "--start", 2, "--end", 7)]
)
def test_marks_and_sounds_line_up_at_any_zoom_even_where_the_sound_has_moved(cli, visit, flags):
    tab = visit(
        report(cli, "restore", clicked(wowing(8) / 5, [4.7]), "--set", "reduction_db=0", *flags)
    )
    assert "Tape speed" in tab.page.locator("figcaption").all_inner_texts()
    tab.page.get_by_role("row").filter(has_text="click").click()
    tab.press(" ")
    for keys, tolerance_s in (("", 0.012), ("+" * 7, 0.0005)):
        tab.press(keys)
        found_s = [
            tab.brightest_s("Repairs"),
            tab.brightest_s("input", (0.78, 0.82)),
            tab.brightest_s("removed", (0, 0.7)),
        ]
        assert found_s == pytest.approx([4.7002] * 3, abs=tolerance_s)


def test_a_repair_is_found_in_the_table_and_rejected(cli, visit):
    tab = visit(
        report(cli, "declick", clicked(worn("click").clean / 5, np.take(CLICKS_S, [1, 0, 4, 2, 3])))
    )
    tab.page.get_by_role("button", name="dB").click()
    assert tab.page.locator("tbody button").all_inner_texts() == [
        "0:05.10",
        "0:03.70",
        "0:06.60",
        "0:00.90",
        "0:02.20",
    ]
    tab.page.locator("tbody tr").nth(1).click()
    assert tab.view_s == (2.7, 6.7)
    tab.wait_until(3.1)
    tab.press(" ")
    marks = tab.page.get_by_role("img", name="Repairs").bounding_box()
    # In the line of the pops.
    tab.page.mouse.click(tab.point(5.1)[0], marks["y"] + marks["height"] - 8)
    expect(tab.page.locator("tr[aria-current=true] button")).to_have_text("0:05.10")
    tab.press("jjx")
    tab.page.get_by_role("checkbox", name="reject").last.check()
    with tab.page.expect_download() as download:
        tab.page.get_by_role("button", name="2 overruled").click()
    download.value.save_as(download.value.suggested_filename)
    assert (
        cli("run", "declick", "tape.wav", "-o", "again", "--set", "edits=tape.edits.csv").exit_code
        == 0
    )
    removed = soundfile.read("again/tape.removed.wav")[0]
    assert [removed[part(s - 0.01, s + 0.01)].any() for s in CLICKS_S] == [
        True,
        False,
        True,
        True,
        False,
    ]


def test_the_pages_command_runs_again_with_its_edits_which_fit_no_other_recording(
    cli, visit, tmp_path
):
    tab = visit(
        report(cli, "declick", worn("click").damaged / 2, name="=Mum's side, $A.wav"), width=1366
    )
    findings = tab.page.locator("#findings").bounding_box()
    assert findings["y"] + findings["height"] < 768
    tab.press("jx")
    with tab.page.expect_download() as download:
        tab.page.get_by_role("button", name="1 overruled").click()
    download.value.save_as(edits := tmp_path / download.value.suggested_filename)
    assert tmp_path.name not in tab.page.content()
    assert cli(*arguments_of(tab.page.inner_text("#command"))).stderr == ""
    removed = soundfile.read(tmp_path / "edited" / "=Mum's side, $A.removed.wav")[0]
    assert [removed[part(s - 0.01, s + 0.01)].any() for s in CLICKS_S] == [
        False,
        True,
        True,
        True,
        True,
    ]
    soundfile.write("=Mum's side, $A.wav", worn("click").damaged / 3, RATE)
    refused = cli("declick", "=Mum's side, $A.wav", "-o", "new", "--set", f"edits={edits}")
    assert "is for another recording" in refused.stderr


def test_a_long_recording_keeps_within_bounds_and_holds_its_largest_repairs(
    cli, visit, monkeypatch
):
    monkeypatch.setattr(clips, "BUDGET_BYTES", 2_600_000)
    monkeypatch.setattr(page, "_MOST_ROWS", 3)
    tape = clicked(tune(200) / 5 + noise(200 * RATE, 0.0002), [10.4, 50.4, 70.4, 130.4, 190.4])
    path = report(cli, "declick", tape)
    assert path.stat().st_size < 2_600_000 + 2_500_000
    tab = visit(path, tapped=True)
    assert "The 2 smallest are not in this file" in tab.page.inner_text("#repairs")
    tab.click_at(150)
    expect(tab.page.locator("#notice")).to_contain_text("no sound here")
    tab.press("1")
    tab.page.locator("tbody tr").last.click()
    tab.wait_until(190.8)
    heard = tab.heard()
    starts = range(round(189.695 * RATE), round(189.705 * RATE))
    assert max(snr_db(tape[start:][500:10_000], heard[500:10_000]) for start in starts) > 10
    expect(tab.page.locator("#notice")).to_contain_text("ends here", timeout=20_000)


def test_notes_have_names_and_are_played_at_their_pitch(cli, visit):
    samples = np.concatenate(
        [harmonics(hz_of(pitch), 1.5) * np.hanning(round(1.5 * RATE)) ** 0.2 for pitch in (57, 61)]
    )
    tab = visit(report(cli, "transcribe-solo", samples), tapped=True)
    tab.page.evaluate("""() => {
        const { fillText } = CanvasRenderingContext2D.prototype;
        window.written = new Set();
        CanvasRenderingContext2D.prototype.fillText = function (text, x, y) {
            written.add(text);
            fillText.call(this, text, x, y);
        };
    }""")
    tab.press("0r")
    tab.click_at(1.7)
    tab.wait_until(2.5)
    assert {"A3", "C♯4"} <= set(tab.page.evaluate("[...written]"))
    spectrum = np.abs(np.fft.rfft(tab.heard()[: RATE // 2] * np.hanning(RATE // 2), RATE))
    assert spectrum.argmax() == round(hz_of(61))
    # A triangle wave, without the recording's octave.
    assert spectrum[2 * spectrum.argmax()] < spectrum.max() / 100


def test_partials_are_drawn_on_request_and_the_pitch_has_a_lane(cli, visit):
    tab = visit(report(cli, "vocal-boost", sung(3) + chords(3)))
    assert tab.page.locator("figcaption").last.inner_text() == "Pitch"
    lane = tab.page.get_by_role("img", name="input")
    tab.brightest_s("input")
    plain = lane.screenshot()
    tab.page.get_by_label("Partials").check()
    tab.brightest_s("input")
    assert lane.screenshot() != plain


@pytest.mark.parametrize("length", [0, 1, 300])
def test_a_recording_with_next_to_nothing_in_it(cli, visit, length):
    tab = visit(report(cli, "restore", noise(length)))
    assert tab.page.inner_text("h1") == "tape.wav"
    assert tab.page.locator("#play").count() == bool(length)


def test_a_comparison_switches_between_versions_as_they_play(cli, visit):
    soundfile.write("tape.wav", worn("noise").damaged, RATE)
    command = (
        "compare",
        "denoise",
        "tape.wav",
        "--set",
        "reduction_db=6,18",
        "--set",
        "noise=4.2:5.3",
        "--start",
        "0:02",
    )
    assert cli(*command, "--end", 11).stdout == "wrote tape.wav.denoise.compare.html\n"
    assert "--force" in cli(*command).stderr
    tab = visit("tape.wav.denoise.compare.html", tapped=True)
    assert (tab.view_s, "6 | 18" in tab.page.inner_text("#settings")) == ((2, 11), True)
    tab.click_at(4.1)
    tab.wait_until(4.5)
    tab.page.get_by_role("button", name="reduction_db=18").click()
    tab.wait_until(5.4)
    heard = tab.heard()
    assert [level_db(heard[p]) for p in (part(0.1, 0.35), part(1.05, 1.25))] == pytest.approx(
        [-46, -58], abs=1.5
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("denoise", "--set", "reduction_db=6"), "2 to 8 versions, not 1"),
        (
            ("denoise", "--set", "reduction_db=1,2,3", "--set", "channels=auto,linked,separate"),
            "not 9",
        ),
        (("denoise", "--set", "reduction_db=6,lots"), "expected number"),
        (
            ("detone", "--set", "frequency_hz=[50,60],70", "--output", "remove"),
            "did you mean 'removed'",
        ),
        (("noise-profile", "--set", "noise=auto,0:1"), "could be compared"),
    ],
)
def test_a_comparison_that_cannot_be_made_is_refused(cli, flags, message):
    result = cli("compare", flags[0], "tape.wav", *flags[1:])
    assert (result.exit_code, message in result.stderr) == (2, True)


def test_the_summary_shows_names_as_text_and_leads_to_the_reports(cli, visit):
    Path("tapes/side #1").mkdir(parents=True)
    soundfile.write(f"tapes/side #1/{HOSTILE}.wav", worn("click").damaged, RATE)
    cli("run", "declick", "tapes", "-o", "out", "--report")
    tab = visit("out/declick.summary.html", width=375)
    assert tab.page.evaluate("document.documentElement.scrollWidth") <= 375
    tab.page.get_by_role("link", name=HOSTILE).click()
    assert tab.page.inner_text("h1") == f"{HOSTILE}.wav"

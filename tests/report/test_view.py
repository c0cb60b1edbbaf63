"""`sinemod view`."""

import json
import shutil
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest
import soundfile

from serving import get
from signals import RATE, noise, tune
from worn import clicked, wowing


@pytest.fixture
def record(cli):
    soundfile.write("tape.wav", noise(60 * RATE, 0.1), RATE, "PCM_24")
    cli("run", "dc-offset", "tape.wav", "-o", "out")
    return Path("out/tape.wav.dc-offset.json")


def test_any_second_plays_to_the_last_bit(record, serve, visit):
    tab = visit(serve("view", record).url, tapped=True)
    sound = soundfile.read("tape.wav")[0]
    tab.load_clips([15, 16])
    tab.play_for(1, from_s=47.5)
    heard = tab.heard()[200:]
    at = np.flatnonzero(sound == heard[0])
    assert (
        min(np.abs(sound[start:][: len(heard)] - heard).max() for start in at if start > 47 * RATE)
        < 1e-6
    )


def test_moved_sound_and_its_repairs_come_back_from_the_record(cli, serve, visit):
    soundfile.write("tape.wav", clicked(wowing(8) / 5, [4.7]), RATE)
    cli(
        "run",
        "restore",
        "tape.wav",
        "-o",
        "out",
        "--start",
        2,
        "--set=dewow.speed_percent=25",
        "--set=reduction_db=0",
    )
    Path("tape.wav").rename("moved.wav")
    assert "give its path" in cli("view", "out/tape.wav.restore.json").stderr
    tab = visit(serve("view", "out/tape.wav.restore.json", "moved.wav").url)
    assert (tab.view_s, "dewow.speed_percent" in tab.page.inner_text("#settings")) == ((2, 8), True)
    tab.page.get_by_role("row").filter(has_text="click").click()
    tab.press(" +++++++")
    found_s = [
        tab.brightest_s("Repairs"),
        tab.brightest_s("input", (0.78, 0.82)),
        tab.brightest_s("removed", (0, 0.7)),
    ]
    assert found_s == pytest.approx([4.7002] * 3, abs=0.0005)


def test_notes_come_back_from_their_table(cli, serve, visit):
    soundfile.write("song.wav", tune(3), RATE)
    cli("run", "transcribe-solo", "song.wav")
    assert visit(serve("view", "song.wav.transcribe-solo.json").url).page.locator(
        "figcaption"
    ).all_inner_texts() == [
        "input",
        "Notes",
    ]


def test_only_its_own_page_is_answered_and_no_path_leads_to_a_file(record, serve):
    url = serve("view", record).url
    assert urlsplit(url).hostname == "127.0.0.1"
    assert [get(url, path)[0] for path in ("", "clip/1/19", "partials/0")] == [200] * 3
    refused = [
        get(url, "/"),
        get(url, "/guess/clip/0/0"),
        get(url, "clip/0/0", Host="tapes.example"),
        get(url, "clip/0/0", Origin="http://tapes.example"),
        get(url, "clip/0/0", Sec_Fetch_Site="cross-site"),
        get(url, "", Sec_Fetch_Site="same-site", Sec_Fetch_Dest="iframe"),
    ]
    assert [status for status, _ in refused] == [403] * 6
    missing = (
        "clip/3/0",
        "clip/0/20",
        "clip/0/-1",
        "tape.restored.wav",
        "../tape.wav",
        "%2e%2e/tape.wav",
        "web/main.js",
    )
    assert [get(url, path)[0] for path in missing] == [404] * 7
    assert get(url, method="POST")[0] == 404


def test_a_record_reaches_only_the_files_that_its_run_made(cli, record, serve):
    soundfile.write("out/tape.removed.wav", tune(1), RATE)
    _, page = get(serve("view", record).url)
    assert (b"its checksum differs; it is not shown" in page, page.count(b'"matchDb"')) == (True, 2)
    content = json.loads(record.read_text())
    shutil.copy("tape.wav", "other.wav")
    record.write_text(
        json.dumps(content | {"outputs": {"../other.wav": content["input"]["sha256"]}})
    )
    assert "not beside it" in cli("view", record).stderr
    record.write_text(json.dumps(content | {"repairs": ["1,2"]}))
    assert "damaged" in cli("view", record).stderr
    soundfile.write("other.wav", tune(1), RATE)
    record.write_text(json.dumps(content))
    assert "checksum differs" in cli("view", record, "other.wav").stderr


def test_a_record_from_before_the_list_of_repairs_opens(serve):
    stored = Path(__file__).parents[1] / "stored"
    status, page = get(serve("view", stored / "record-1.json", stored / "record-1-input.wav").url)
    assert (status, b"older than the list of repairs" in page) == (200, True)

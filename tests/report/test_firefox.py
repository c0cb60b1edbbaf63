"""The pages in a second browser."""

from pathlib import Path

import numpy as np
import soundfile
from marionette_driver import Wait
from marionette_driver.keys import Keys

from browsing import seconds
from signals import RATE, level_db, noise, phrases, snr_db, tune
from sinemod_report import clips
from worn import clicked


def decoded(firefox, sound, index):
    """A clip as the page's player gets it: the place of its first sample, and its first channel."""
    script = (
        f"loadClip({sound}, {index}).then((own) => [own.first, "
        "[...own.channels[0]].map((x) => x * own.scale)])"
    )
    first, samples = firefox.execute_async_script(f"{script}.then(arguments[0])", sandbox=None)
    return first, np.array(samples)


def test_the_whole_way(cli, serve, firefox):
    def find(selector):
        return firefox.find_element("css selector", selector)

    soundfile.write("a.wav", clicked(phrases(4)[0]) + noise(22 * RATE), RATE, "FLOAT")
    firefox.navigate(serve("open", "a.wav").url)
    find("#jobs button").click()
    find("body[data-ready] #play").click()
    Wait(firefox, 60).until(lambda _: seconds(find("#time").text) > 0.5)
    find("#set-reduction_db").send_keys(Keys.PAGE_DOWN)
    find("#undo:enabled")
    first, heard = decoded(firefox, 1, 1)
    find("#export-tab").click()
    find("#write").click()
    assert "reduction_db=" in find("#outcomes .command").text
    assert (
        level_db(soundfile.read("sinemod/a.restored.wav")[0][first:][: len(heard)] - heard) < -100
    )


def test_a_reports_mp3_is_decoded_to_the_sample(cli, firefox, monkeypatch):
    monkeypatch.setattr(clips, "BUDGET_BYTES", 900_000)
    soundfile.write("a.wav", sound := tune(30), RATE)
    cli("run", "dc-offset", "a.wav", "--report")
    firefox.navigate(Path("a.wav.dc-offset.html").absolute().as_uri())
    assert "as MP3" in firefox.page_source
    first, heard = decoded(firefox, 0, 5)
    assert snr_db(sound[first:][: len(heard)], heard) > 20

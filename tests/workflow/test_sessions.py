"""The server of `sinemod open`, without a browser."""

import json
import shutil
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import soundfile

from serving import Refused, Session, arguments_of, ask, get
from signals import RATE, level_db, noise, phrases, tone, tune
from sinemod.host.plugins.registry import Registry
from sinemod.host.recipes.document import scalar
from sinemod.io.source import probe_tags
from sinemod.jobs.setup import Setup
from sinemod.web.choices import History
from sinemod.web.controls import controls_of
from sinemod.web.server import own_hosts
from worn import clicked, part

PROTECTED = {"kind": "protected", "start_s": 6.0, "end_s": 8.0, "done": False}
PLUGIN = '''
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

import sinemod


@sinemod.stage
def scale(
    audio: sinemod.Audio,
    *,
    by: Annotated[float, Field(ge=0, le=2)] = 1,
    flip: bool = False,
    side: Literal["left", "right"] = "left",
) -> sinemod.Audio:
    """Scale it.

    Args:
        by: How much.
    """
    return audio.with_samples(audio.samples * (-by if flip else by))


@sinemod.hookimpl
def sinemod_stages():
    return [scale]


@sinemod.hookimpl
def sinemod_recipes():
    return [Path(__file__).with_name("scaled.yaml")]
'''
RECIPE = """version: 1
params: {by: {default: 1}, flip: {default: false}, side: {default: left}}
steps: {scaled: {stage: scale, audio: input, by: $by, flip: $flip, side: $side}}
outputs: {scaled: scaled}
"""


@pytest.fixture
def tape(cli):
    Path("tapes").mkdir()
    soundfile.write("tapes/a.wav", clicked(phrases(4)[0]) + noise(22 * RATE), RATE, "FLOAT")
    return soundfile.read("tapes/a.wav")[0]


@pytest.fixture
def server(tape, serve):
    return serve("open", "tapes")


def test_what_is_heard_at_once_is_what_is_exported_and_what_the_command_gives(cli, tape, server):
    session = server.open("a.wav", "restore")
    _, before = session.clip(2)
    session.change(settings={"reduction_db": "6"}, at_s=7)
    assert not session.change(mark=PROTECTED, at_s=7)["rough"]
    first, heard = session.clip(2)
    (outcome,) = session.export()
    exported = soundfile.read("tapes/sinemod/a.restored.wav")[0]
    assert np.abs(heard - before).max() > 0.01
    assert level_db(exported[first:][: len(heard)] - heard) < -100
    assert np.array_equal(exported[part(6.1, 7.9)], tape[part(6.1, 7.9)])

    written = Path("tapes/sinemod/a.restored.wav").read_bytes()
    assert cli("repeat", "tapes/sinemod/a.wav.restore.json", "-o", "again").exit_code == 0
    assert cli(*arguments_of(outcome["command"]), "-o", "typed").exit_code == 0
    assert [Path(folder, "a.restored.wav").read_bytes() for folder in ("again", "typed")] == [
        written
    ] * 2


def test_choices_come_back_after_a_killed_server_and_a_new_name(tape, server, serve):
    session = server.open("a.wav", "denoise")
    session.change(settings={"reduction_db": "6"})
    kept = session.change(mark=PROTECTED)["choices"]
    server.kill()
    Path("tapes/a.wav").rename("tapes/b.wav")
    session = serve("open", "tapes").open("b.wav", "denoise")
    assert session.settled()["choices"] == kept
    assert session.change(step=-1)["choices"] == kept | {"marks": []}


def test_undo_gives_the_first_sound_again_and_a_refused_change_does_nothing(server):
    session = server.open("a.wav", "denoise")
    _, first = session.clip(1)
    session.change(settings={"reduction_db": "3"}, at_s=4)
    _, second = session.clip(1)
    with pytest.raises(Refused, match="reduction_db"):
        session.change(settings={"reduction_db": "-5"})
    assert not session.change(step=-1)["can_undo"]
    assert np.array_equal(session.clip(1)[1], first)
    session.change(step=1, at_s=4)
    assert not session.settled()["behind"]
    assert level_db(session.clip(1)[1] - second) < -100 < level_db(second - first)


def test_two_servers_add_to_each_other_and_neither_undoes_what_it_has_not_seen(server, serve):
    one, other = (own.open("a.wav", "denoise") for own in (server, serve("open", "tapes")))
    seen = one.change(settings={"reduction_db": "6"})["revision"]
    assert other.change(mark=PROTECTED)["choices"]["settings"] == {"reduction_db": "6"}
    with pytest.raises(Refused, match="another tab"):
        one.change(step=-1, revision=seen)
    assert len(one.change(files={"album": "A"})["choices"]["marks"]) == 1


def test_others_get_the_settings_but_not_the_places(tape, server):
    Path("tapes/box").mkdir()
    soundfile.write("tapes/box/a.wav", tape[::-1], RATE)
    Path("tapes/bad.wav").write_bytes(b"RIFF")
    session = server.open("a.wav", "denoise")
    session.change(
        settings={"reduction_db": "6", "noise": "4.2-5.3"}, mark=PROTECTED, files={"format": "flac"}
    )
    bad, good = session.export(others=["bad.wav", "box/a.wav"])
    assert "bad.wav" in bad["error"]
    assert arguments_of(good["command"])[5:] == ["--set", "reduction_db=6", "--format", "flac"]
    assert Path("tapes/sinemod/box/a.restored.flac").is_file()
    session.change(settings={"reduction_db": "7"})
    assert "exists" in session.export(others=["box/a.wav"])[0]["error"]


def test_others_keep_their_own_files_and_tags_and_a_missing_one_stops_nothing(tape, server):
    for name, samples in {
        "Take.flac": tape[:RATE],
        "Take.wav": tape[: 2 * RATE],
        "gone.wav": tape[:99],
    }.items():
        with soundfile.SoundFile(f"tapes/{name}", "w", RATE, 1) as file:
            file.artist = "Own"
            file.write(samples)
    server.open("Take.wav", "dc-offset").change(files={"album": "Typed"})
    session = server.open("a.wav", "dc-offset")
    session.change(files={"format": "flac", "album": "First", "artist": "First", "year": "1984"})
    Path("tapes/gone.wav").unlink()
    gone, *takes = session.export(others=["gone.wav", "Take.flac", "Take.wav"], replace=True)
    assert "no such recording" in gone["error"]
    made = [Path(outcome["files"][0]) for outcome in takes]
    assert [soundfile.info(path).frames for path in made] == [RATE, 2 * RATE]
    assert list(map(probe_tags, made)) == [{"artist": "Own"}, {"artist": "Own", "album": "Typed"}]


def test_marks_belong_to_the_recording_under_every_recipe_and_in_a_batch(tape, server):
    shutil.copy("tapes/a.wav", "tapes/b.wav")
    second, first = (server.open("a.wav", recipe) for recipe in ("denoise", "declick"))
    click = {"kind": "click", "start_s": 3.0, "end_s": 3.1}
    second.change(settings={"reduction_db": "6"})
    first.change(mark=PROTECTED)
    first.change(mark=click)
    assert [mark["kind"] for mark in second.settled()["choices"]["marks"]] == ["protected"]
    assert len(second.change(step=-1)["choices"]["marks"]) == 1
    server.open("b.wav", "denoise").export(others=["a.wav"])
    assert np.array_equal(
        soundfile.read("tapes/sinemod/a.restored.wav")[0][part(6, 8)], tape[part(6, 8)]
    )
    second.change(unmark=PROTECTED, settings={"noise": "4.2-5.3"})
    assert [mark["kind"] for mark in first.settled()["choices"]["marks"]] == ["click"]
    assert server.open("a.wav", "noise-profile").settled()["choices"]["marks"] == []
    assert server.open("a.wav", "restore").settled()["choices"]["settings"] == {"noise": "4.2-5.3"}


def test_a_copy_of_a_recording_has_its_own_choices(server, serve):
    server.open("a.wav", "denoise").change(settings={"reduction_db": "6"})
    shutil.copy("tapes/a.wav", "tapes/copy.wav")
    server.open("copy.wav", "denoise").change(settings={"reduction_db": "24"})
    Path("tapes/copy.wav").rename("tapes/renamed.wav")
    shutil.copy("tapes/a.wav", "tapes/backup.wav")
    again = serve("open", "tapes")
    again.open("backup.wav", "denoise").change(settings={"reduction_db": "3"})
    settings = [
        again.open(name, "denoise").settled()["choices"]["settings"]
        for name in ("renamed.wav", "a.wav")
    ]
    assert settings == [{"reduction_db": "24"}, {"reduction_db": "6"}]


def test_tracks_that_were_edited_are_exported_without_a_warning(server):
    session = server.open("a.wav", "dc-offset")
    session.change(cut=True, tracks=[{"title": "All", "start_s": 0, "end_s": 22}])
    (outcome,) = session.export()
    assert (outcome["warnings"], Path(outcome["files"][0]).name) == ([], "01 All.wav")


def test_a_recording_whose_saved_settings_fail_opens_with_the_error_and_with_undo(
    tape, server, serve
):
    soundfile.write("tapes/hiss.wav", noise(RATE), RATE)
    session = server.open("a.wav", "denoise")
    session.change(settings={"noise": "hiss.wav"})
    session.change(settings={"reduction_db": "6"})
    server.kill()
    soundfile.write("tapes/hiss.wav", np.zeros(RATE), RATE)
    again = serve("open", "tapes")
    with pytest.raises(Refused, match="press Undo"):
        again.open("a.wav", "denoise")
    url = f"{again.url}session/0/"
    assert ask(url, "status")["choices"]["settings"] == {"noise": "hiss.wav", "reduction_db": "6"}
    for _ in range(2):
        ask(url, "change", {"step": -1})
    status = Session(url).settled()
    assert status["choices"]["settings"] == {}
    assert status["behind"] is False
    assert status["can_redo"] is True


def test_a_cancelled_export_leaves_no_file(cli, serve):
    soundfile.write("long.wav", np.tile(tune(10), 30) + noise(300 * RATE), RATE)
    session = serve("open", "long.wav").open("long.wav", "dc-offset")
    session.change(files={"format": "mp3"})
    ask(session.url, "export", {"revision": 1})
    ask(session.url, "cancel", {})
    assert session.settled()["export"]["cancelled"]
    assert [path.name for path in Path("sinemod").iterdir()] == [".sessions"]


def test_a_bad_file_gets_the_message_of_the_command_line(cli, server):
    Path("tapes/bad.wav").write_bytes(b"RIFF")
    said = cli("run", "restore", Path("tapes/bad.wav").resolve()).stderr
    with pytest.raises(Refused) as refusal:
        server.open("bad.wav", "restore")
    assert said == f"error: {refusal.value}\n"


def test_a_dropped_file_stays_in_its_folder_and_replaces_nothing(server):
    def drop(name, content, **headers):
        status, answer = get(server.url, f"upload?name={name}", "POST", content, **headers)
        return json.loads(answer) if status == 200 else answer.decode()

    sound = Path("tapes/a.wav").read_bytes()
    names = [drop("../../a.wav", sound), drop("a.wav", sound), drop("a.wav", sound[:-4000])]
    assert names == ["dropped:a.wav", "dropped:a.wav", "dropped:a (2).wav"]
    assert "not audio" in drop("plugin.py", b"print()")
    assert "8 GB" in drop("huge.wav", b"", Content_Length=str(9 * 10**9))
    assert sorted(path.name for path in Path("tapes/sinemod/dropped").iterdir()) == [
        "a (2).wav",
        "a.wav",
    ]
    assert server.open("dropped:a.wav", "dc-offset").settled()["choices"]["marks"] == []


def test_the_page_reaches_nothing_outside_its_folders(tape, server):
    shutil.copy("tapes/a.wav", "private.wav")
    with suppress(OSError):  # Windows lets few users make links
        Path("tapes/link.wav").symlink_to(Path("private.wav").resolve())
    has_links = Path("tapes/link.wav").is_symlink()
    assert has_links or sys.platform == "win32"
    Path("tapes/mine.yaml").write_text(RECIPE)
    for recording, recipe in [
        ("../private.wav", "denoise"),
        ("link.wav", "denoise"),
        ("a.wav", "tapes/mine.yaml"),
    ]:
        with pytest.raises(Refused, match=r"no such recording|unknown recipe"):
            server.open(recording, recipe)
    session = server.open("a.wav", "denoise")
    for name in ("../private.wav", "private.wav", "link.wav", str(Path("private.wav").resolve())):
        with pytest.raises(Refused, match="is no file"):
            session.change(settings={"noise": name})
    with pytest.raises(Refused, match="has no parameter"):
        session.change(settings={"restored.stage": "residual"})
    folders = ["..", "a/../..", "a\\..\\.."]
    if has_links:
        Path("tapes/sinemod/away").symlink_to(Path.cwd())
        folders.append("away")
    for folder in folders:
        session.change(files={"folder": folder})
        with pytest.raises(Refused, match="no name for a folder"):
            session.export()


def test_another_site_changes_nothing(server):
    session = server.open("a.wav", "dc-offset")
    change = json.dumps({"files": {"album": "A"}})
    strangers = [
        {"Origin": "http://tapes.example"},
        {"Host": "tapes.example"},
        {"Sec_Fetch_Site": "cross-site"},
    ]
    assert [get(session.url, "change", "POST", change, **headers)[0] for headers in strangers] == [
        403
    ] * 3
    assert get(session.url, "/guess/session/0/change", "POST", change)[0] == 403
    assert [get(session.url, "change", "POST", body)[0] for body in ("", "[", '{"step": 2}')] == [
        400
    ] * 3
    assert session.settled()["revision"] == 0


def test_a_browser_names_no_port_if_that_is_80():
    assert ("127.0.0.1" in own_hosts(80), "127.0.0.1" in own_hosts(8080)) == (True, False)


def test_a_third_partys_recipe_gets_controls_from_its_options(cli, serve):
    Path("plugin.py").write_text(PLUGIN)
    Path("scaled.yaml").write_text(RECIPE)
    soundfile.write("tone.wav", sound := tone(440, 4), RATE, "FLOAT")
    session = serve("open", "tone.wav", "--plugin", "plugin.py").open("tone.wav", "scaled")
    by, flip, side = ask(session.url, "outline")["controls"]
    assert (by["type"], by["min"], by["max"], by["help"]) == ("slider", 0, 2, "How much.")
    assert (flip["type"], side["choices"]) == ("switch", ["left", "right"])
    session.change(settings={"by": "0.5", "flip": "true"})
    first, heard = session.clip(0)
    assert heard[-first:][:RATE] == pytest.approx(-0.5 * sound[:RATE], abs=1e-7)


def test_a_choice_of_nothing_is_offered_as_set_takes_it(cli):
    Path("r.yaml").write_text(
        "version: 1\nparams: {noise: {default: null, choices: [null, 0-1]}}\n"
        "steps: {clean: {recipe: denoise, audio: input, noise: $noise}}\noutputs: {output: "
        "clean.restored}\n"
    )
    (control,) = controls_of(Setup.of("r.yaml", {}, Registry(warn=pytest.fail)).graph)
    assert [scalar(text) for text in control["choices"]] == [None, "0-1"]
    assert control["default"] == control["choices"][0]


def test_a_stored_session_opens():
    history = History.read((Path(__file__).parents[1] / "stored" / "session-1.json").read_bytes())
    assert history.present.settings == {"reduction_db": "12"}
    assert len(history.past) == 2
    assert len(history.future) == 1
    assert history.present.marks[0].end_s == 8
    assert history.future[0].tracks[0].title == "Første"

"""The table of a batch."""

import csv
import json
import os
import re
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

from signals import RATE, tune
from sinemod.io.source import probe_tags
from worn import worn

TITLES = {"clicks.wav": "=HYPERLINK(A1);@SUM(1)", "pop.flac": "3-4", "-quiet.wav": "<b>Side A</b>"}


@pytest.fixture
def tapes(cli):
    Path("tapes").mkdir()
    for (name, title), samples in zip(
        TITLES.items(),
        (worn("click").damaged, worn("pop").damaged - 0.9 * worn("pop").clean, worn("pop").clean),
        strict=True,
    ):
        with soundfile.SoundFile(Path("tapes", name), "w", RATE, 1) as file:
            file.title = title
            file.write(np.clip(samples, -1, 0.99))
    Path("tapes/bad.wav").write_text("text")


def table(name="out/declick.summary.csv"):
    with Path(name).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_files_that_need_a_listen_come_first_with_their_reasons(cli, tapes):
    assert "1 to listen to" in cli("run", "declick", "tapes", "-o", "out").stdout
    rows = table()
    assert [(Path(row["file"]).name, row["listen"], row["repaired"]) for row in rows] == [
        ("bad.wav", "failed", ""),
        ("pop.flac", "yes", "pop: 1"),
        ("clicks.wav", "no", "click: 5"),
        ("-quiet.wav", "no", ""),
    ]
    assert "not audio" in rows[0]["why"]
    assert rows[1]["why"].startswith("The pop repair changed much")
    assert rows[2]["findings"] == "Removed 5 clicks. | Not found: crackle, pops, thumps."
    assert [(row["click_status"], row["click_count"]) for row in rows[2:]] == [
        ("repaired", "5"),
        ("absent", "0"),
    ]
    assert float(rows[1]["risk_db"]) > -13 > float(rows[2]["risk_db"])
    assert cli("run", "declick", "tapes", "-o", "out").stdout.count("already done") == 3
    assert table() == rows
    assert len(list(Path("out").glob("*.summary*"))) == 2


def test_names_and_tags_stay_text(cli, tapes, monkeypatch):
    monkeypatch.chdir("tapes")
    cli("run", "declick", ".", "-o", "../out")
    assert [(row["file"], row["title"]) for row in table("../out/declick.summary.csv")[1:]] == [
        ("pop.flac", "'3-4"),
        ("clicks.wav", "'=HYPERLINK(A1);'@SUM(1)"),
        ("'-quiet.wav", "<b>Side A</b>"),
    ]
    assert "&lt;b&gt;Side A" in Path("../out/declick.summary.html").read_text()


def test_a_table_with_someones_notes_in_it_is_kept(cli, tapes):
    cli("run", "declick", "tapes", "-o", "out")
    Path("out/declick.summary.csv").write_text("heard them all")
    cli("run", "declick", "tapes", "-o", "out")
    assert Path("out/declick.summary.csv").read_text() == "heard them all"
    assert len(table("out/declick.summary.2.csv")) == 4


def test_files_that_were_not_run_again_keep_their_rows(cli, tapes):
    cli("run", "declick", "tapes", "-o", "out", "--report")
    first = {Path(row["file"]).name: row for row in table()}
    cli(
        "run",
        "declick",
        Path("tapes/clicks.wav").absolute(),
        "-o",
        "out",
        "--force",
        "--set",
        "mode=off",
    )
    second = {Path(row["file"]).name: row for row in table()}
    assert first.pop("clicks.wav")["repaired"] == "click: 5"
    assert second.pop("clicks.wav")["repaired"] == ""
    assert (
        all(first[name].items() >= row.items() for name, row in second.items())
        and second.keys() == first.keys()
    )
    page = Path("out/declick.summary.html").read_text()
    assert re.findall(r'href="./(.*?)"', page) == [
        "pop.flac.declick.html",
        "-quiet.wav.declick.html",
    ]


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's names of files")
def test_a_name_that_is_too_long_fails_alone_and_one_from_an_old_disk_is_read(cli):
    Path("tapes").mkdir()
    for name in ("я" * 123, os.fsdecode(b"caf\xe9")):
        soundfile.write("a.wav", worn("pop").clean, RATE)
        Path("a.wav").rename(f"tapes/{name}.wav")
    flags = "--json", "--report", "--repairs", "--tracks", "auto", "--format", "mp3"
    good, bad = json.loads(cli("run", "declick", "tapes", "-o", "out", *flags).stdout)
    assert ("error" in good, "too long for this disk" in bad["error"]) == (False, True)
    assert [row["place"][:4] for row in table()] == ["яяяя", "café"]
    assert probe_tags(Path("out/café/01 Track 1.mp3"))["album"] == "café"


def test_rows_are_told_apart_by_their_folders_also_in_a_table_without_places(cli):
    for seed, name in enumerate(("tapes/one/a.wav", "tapes/two/a.wav", "box/a.wav", "other/a.wav")):
        Path(name).parent.mkdir(parents=True)
        soundfile.write(name, tune(1, seed=seed), RATE)
    cli("declick", "tapes", "-o", "out", "--report")
    (path := Path("out/declick.summary.csv")).write_bytes(
        re.sub(rb',"[^"]*"\r', b"\r", path.read_bytes())
    )
    for folder in ("box", "other"):
        cli("declick", folder, "-o", "out")
    cli("declick", "box", "-o", "out", "--set", "mode=force")
    rows = table("out/declick.summary.2.csv")
    places = [("a.wav", "failed"), ("a.wav", "no"), ("one/a.wav", "no"), ("two/a.wav", "no")]
    assert [(row["place"], row["listen"]) for row in rows] == places
    assert Path("out/declick.summary.2.html").read_text().count("a.wav.declick.html") == 2

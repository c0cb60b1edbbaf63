"""For every repair: what is listed, what is said and what was done are the same."""

import json
import warnings
from functools import cache

import jsonschema
import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

import sinemod
from signals import RATE, delayed, tone, tune
from sinemod import Audio, Fault, Faults, Repair
from sinemod.model.findings import Finding
from sinemod.repairs.conclusions import reconciled
from worn import added, clicked, part, worn, wowing

KINDS = [
    "click",
    "pop",
    "thump",
    "crackle",
    "clipping",
    "dropout",
    "sag",
    "hum",
    "tone",
    "noise",
    "offset",
]
FAINT_CLICK = np.array([0.5, 1, -0.8, 0.5])


def run(recipe, samples, plugins=(), **params):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sinemod.SinemodWarning)
        return sinemod.run(recipe, samples, sample_rate=RATE, params=params, plugins=plugins)


@cache
def case(kind):
    """A recipe, a recording, and the list of its repairs.

    Clicks and tones come with some that are only suspected.
    """
    recipe, _, tape = worn(kind) if kind != "offset" else ("dc-offset", None, tune(8) + 0.05)
    if kind in ("click", "crackle"):
        for number, size in enumerate(np.geomspace(0.005, 0.1, 12)):
            tape = added(tape, 0.3 + 0.61 * number, size * FAINT_CLICK)
    return recipe, tape, run(recipe, tape).repairs


def change(result, row):
    """The largest change of a sample in a row."""
    removed = result["removed"].reshape(len(result["removed"]), -1)[part(*row[:2])]
    return np.abs(removed[:, row.channel - 1] if row.channel else removed).max(initial=0)


def changed(result, row):
    return change(result, row) > 1e-7


def overlap(first, second):
    return first.start_s < second.end_s + 0.02 and second.start_s < first.end_s + 0.02


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=5)
@given(data=st.data())
def test_done_rows_changed_the_sound_left_ones_did_not_and_asked_ones_are_done_or_warned_of(
    kind, data
):
    recipe, tape, found = case(kind)
    times_s = st.integers(10, 700).map(lambda step: step / 100)
    edits = [
        row._replace(done=not row.done)
        for row in data.draw(st.lists(st.sampled_from(found), max_size=3))
    ]
    for start_s, length_s, done in data.draw(
        st.lists(st.tuples(times_s, st.sampled_from([0.02, 0.9]), st.booleans()), max_size=2)
    ):
        edits.append(Repair(start_s, start_s + length_s, 0, kind, done=done))
    protect = data.draw(st.none() | times_s.map(lambda start_s: f"{start_s}-{start_s + 0.5}"))
    result = run(recipe, tape, edits=edits, protect=protect)

    done, left = ([row for row in result.repairs if row.done == wanted] for wanted in (True, False))
    near = [
        row._replace(start_s=max(row.start_s - 0.005, 0), end_s=row.end_s + 0.005)
        if row.edited
        else row
        for row in done
    ]
    assert [row for row in near if change(result, row) == 0] == []
    inner = [
        row._replace(start_s=row.start_s + 1 / RATE, end_s=row.end_s - 1 / RATE) for row in left
    ]
    others = [
        row
        for row in inner
        if row.kind != "protected" and any(overlap(row, o) and o.kind != row.kind for o in done)
    ]
    assert [row for row in inner if row not in others and changed(result, row)] == []
    refused = [row for row in left if row.edited] + [row for row in edits if not row.done]
    for row in (
        row for row in edits if row.done and not any(overlap(row, other) for other in refused)
    ):
        assert any(
            overlap(row, other) and other.kind == row.kind for other in done
        ) or f"{row.kind} at" in str(result.warnings)
    assert {own["kind"] for own in result.diagnosis if own["status"] == "repaired"} == {
        row.kind for row in done
    }


@pytest.mark.parametrize("kind", ["click", "crackle"])
def test_no_click_is_listed_as_left_that_the_crackle_repair_took(kind):
    recipe, tape, found = case(kind)
    result = run(recipe, tape)
    assert [row for row in found if not row.done and changed(result, row)] == []
    (finding,) = (own for own in result.diagnosis if own["kind"] == "click")
    clicks = [row.done for row in found if row.kind == "click"]
    assert (finding["count"], finding["left"]) == (sum(clicks), len(clicks) - sum(clicks))


def test_a_suspected_lift_is_left_until_it_is_asked_for(corpus):
    tape, rate = soundfile.read(corpus / "tapes" / "dropouts.flac")
    largest = max(
        sinemod.run("dropouts", tape, sample_rate=rate).repairs, key=lambda row: row.size_db
    )
    for wanted in (False, True):
        result = sinemod.run(
            "dropouts", tape, sample_rate=rate, params={"edits": [largest._replace(done=wanted)]}
        )
        assert (
            result["removed"][round(largest.start_s * rate) : round(largest.end_s * rate)].any()
            == wanted
        )
        assert [row.done for row in result.repairs if row.size_db == largest.size_db] == [wanted]


@pytest.mark.parametrize(
    ("recipe", "kind", "tape"),
    [
        ("dewow", "wow", wowing(8)),
        ("azimuth", "azimuth", np.c_[worn("click").clean, delayed(worn("click").clean, 2)]),
    ],
)
def test_a_repair_that_moves_sound_is_listed_and_an_edit_of_it_is_warned_of(recipe, kind, tape):
    usual = run(recipe, tape)
    assert [(*row[:2], row.kind, row.done) for row in usual.repairs] == [(0, 8, kind, True)]
    result = run(recipe, tape, edits=[usual.repairs[0]._replace(done=False)])
    assert result.warnings == (
        "edits cannot overrule these, which only their switches turn off or force: "
        f"{kind} at 0.00 s",
    )
    np.testing.assert_array_equal(result["restored"], usual["restored"])
    assert result.repairs[0].done


def found(blocks: list) -> Faults:
    return Faults([Fault("cough", 1, 1.5), Fault("cough", 2, 2.5, confidence=0.3)])


@sinemod.survey(found)
def find_coughs(audio: Audio) -> None: ...


@sinemod.stage(repairs=["cough"])
def mute_coughs(audio: Audio, coughs: Faults) -> Audio:
    return audio.with_samples(
        audio.samples * np.prod([1 - row.weight(audio) for row in coughs.rows], axis=0)
    )


ROWS = [Repair(1, 1.5, 0, "cough"), Repair(2, 2.5, 0, "cough", done=False)]


def test_a_plugin_needs_only_a_finder_and_a_mender():
    steps = {
        "coughs": {"stage": "find_coughs", "audio": "input"},
        "muted": {"stage": "mute_coughs", "audio": "input", "coughs": "coughs"},
    }
    recipe = {"version": 1, "steps": steps, "outputs": {"out": "muted"}}
    plugins = [find_coughs, mute_coughs]
    for edits, levels, text in [
        ([], [0, 1], "Removed 1 cough, and left 1 that may be part of the music."),
        ([ROWS[1]._replace(done=True)], [0, 0], "Removed 2 coughs."),
        (
            [ROWS[0]._replace(done=False)],
            [1, 1],
            "Left 1 cough, as you asked. Left 1 cough that may be part of the music.",
        ),
    ]:
        result = run(recipe, np.ones(4 * RATE), plugins, edits=edits)
        assert result["out"][[round(1.2 * RATE), round(2.2 * RATE)]].tolist() == levels
        assert [row.done for row in result.repairs] == [not level for level in levels]
        assert list(result.findings.values()) == [text]


@pytest.fixture
def tape(cli):
    samples = clicked(worn("hum").damaged) + tone(3150, 22, amplitude=0.02)
    soundfile.write("tape.wav", samples, RATE, "FLOAT")


def test_people_read_the_repairs_first_and_what_is_absent_on_one_line(cli, tape):
    _, *lines, absent = (
        line.strip()
        for line in cli("restore", "tape.wav").stdout.splitlines()
        if "wrote" not in line
    )
    assert [" ".join(line.split()[:3]) for line in lines] == [
        "Removed 5 clicks.",
        "Removed hum of",
        "Removed 1 tone",
        "Turned the noise",
    ]
    assert absent.startswith("Not found: clipping, ")
    assert "did you mean 'restore'" in cli("restor", "tape.wav").stderr


def test_programs_get_the_same_numbers_from_a_run_its_record_and_python(cli, tape, tmp_path):
    said = json.loads(cli("run", "restore", "tape.wav", "missing.wav", "--json").stdout)
    record = json.loads((tmp_path / "tape.wav.restore.json").read_text())
    for name, value in (("findings", said), ("record", record)):
        jsonschema.validate(value, json.loads(cli("schema", name).stdout))
    assert (
        said[0]["findings"]
        == record["findings"]
        == list(sinemod.run("restore", "tape.wav").diagnosis)
    )
    assert json.loads(cli("run", "restore", "tape.wav", "--json").stdout) == said[:1]
    assert said[0]["outputs"]["restored"] == "tape.restored.wav"
    assert "missing.wav" in said[1]["error"]
    assert [row["kind"] for row in record["repairs"]].count("click") == 5


def test_a_repeat_names_the_same_steps(cli, tape, tmp_path):
    cli("restore", "tape.wav", "-o", "first")
    (record,) = (tmp_path / "first").glob("*.json")
    cli("repeat", record, "-o", "again")
    first, again = (
        json.loads(path.read_text())["findings"]
        for path in (record, tmp_path / "again" / record.name)
    )
    assert again == first
    assert "dehum.hum" in {finding["step"] for finding in again}


@pytest.mark.parametrize(("tone_hz", "is_said"), [(60.1, True), (1000, False)])
def test_hum_is_not_said_to_be_simply_left_if_its_tone_was_removed(tone_hz, is_said):
    hum = Finding("hum", "suspected", "Left hum.", "hum", {"frequency_hz": 59.9})
    tone = Finding("tone", "repaired", "Removed 1 tone.", "tones", {"frequency_hz": tone_hz})
    assert ("Another repair" in reconciled([hum, tone])[0].text) == is_said


def test_inspect_finds_the_same_and_writes_nothing(cli, tape, tmp_path):
    (said,) = json.loads(cli("inspect", ".", "--json").stdout)
    findings = {own["kind"]: own for own in said["findings"]}
    assert {kind for kind, own in findings.items() if own["status"] != "absent"} == {
        "click",
        "hum",
        "tone",
        "noise",
    }
    assert findings["click"]["status"] == "found"
    assert findings["click"]["count"] == 5
    assert findings["click"]["text"] == "Found 5 clicks."
    assert findings["hum"]["frequency_hz"] == pytest.approx(50, abs=0.1)
    assert findings["tone"]["frequency_hz"] == pytest.approx(3150, abs=0.1)
    assert findings["noise"]["level_db"] == pytest.approx(-60, abs=2)
    assert [path.name for path in tmp_path.iterdir()] == ["tape.wav"]


@pytest.mark.parametrize("kind", ["click", "dropout"])
def test_a_mark_gets_no_credit_for_the_repairs_inside_it(kind):
    recipe, _, tape = worn(kind)
    usual = run(recipe, tape)
    result = run(recipe, tape, edits=[Repair(0.1, 7.9, 0, kind)])
    assert result.warnings == (f"these edits changed nothing: {kind} at 0.10 s",)
    assert result.diagnosis[0]["count"] == usual.diagnosis[0]["count"]


@pytest.mark.parametrize(
    "row", [Repair(5, 5, 0, "tone", done=False), Repair(0, 22, 0, "tone", -37, False, 3000)]
)
def test_a_rejection_that_holds_nothing_off_is_warned_of(row):
    assert "meet no repair: tone" in run("detone", worn("tone").damaged, edits=[row]).warnings[0]


def test_a_part_that_is_left_is_named_by_its_channel_and_time():
    tape = np.tile(worn("hum").damaged[:, None], 2)
    text = run("dehum", tape, edits=[Repair(5, 5.3, 2, "hum", done=False)]).findings["hum"]
    assert text.endswith("dBFS on channel 2 at 0:05, as you asked.")

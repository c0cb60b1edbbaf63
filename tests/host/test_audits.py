"""Audits: surveys of what a run has made."""

from dataclasses import dataclass

import numpy as np
import pytest

import sinemod
from signals import RATE
from sinemod import Audio


@dataclass
class Total:
    value: float

    def describe(self):
        return f"{self.value:.0f}"


def add_up(blocks: list) -> Total:
    return Total(sum(blocks))


@sinemod.survey(add_up)
def total(audio: Audio) -> float:
    """In seconds at full scale."""
    return float(audio.samples.sum()) / audio.rate


@sinemod.stage(repairs=())
def halve(audio: Audio, note: Total | None = None) -> Audio:
    return audio.with_samples(audio.samples / 2)


def run(audits=None, more=None, **arguments):
    steps = {
        "half": {"stage": "halve", "audio": "input"},
        "sum": {"stage": "total", "audio": "half"},
    } | (more or {})
    recipe = {
        "version": 1,
        "steps": steps,
        "outputs": {"half": "half"},
        "audits": ["sum"] if audits is None else audits,
    }
    return sinemod.run(
        recipe, np.ones(40 * RATE), sample_rate=RATE, plugins=[total, halve], **arguments
    )


def test_an_audit_runs_although_no_output_needs_it():
    assert run().findings == {"sum": "20"}
    assert run(audits=[]).findings == {}


def test_it_sees_the_edits():
    assert run(params={"protect": "0-10"}).findings == {"sum": "25"}


def test_it_sees_only_the_stretch_and_is_not_cached():
    assert [run(start_s=8, end_s=end_s).findings for end_s in (12, 32)] == [
        {"sum": "2"},
        {"sum": "12"},
    ]


def test_it_does_not_make_an_unused_step_run():
    more = {
        "unused": {"stage": "halve", "audio": "input"},
        "sum": {"stage": "total", "audio": "unused"},
    }
    assert run(more=more).findings == {}


@pytest.mark.parametrize(
    ("audits", "more", "message"),
    [
        ("sum", {}, "write it as"),
        (["summ"], {}, "did you mean 'sum'"),
        (["half"], {}, "must be a survey"),
        (
            ["sum"],
            {"user": {"stage": "halve", "audio": "input", "note": "sum"}},
            "no other step can use it",
        ),
    ],
)
def test_a_wrong_one_is_refused(audits, more, message):
    with pytest.raises(sinemod.RecipeError, match=message):
        run(audits, more)


def test_a_setting_for_a_step_that_does_not_run_is_warned_of():
    with pytest.warns(sinemod.SinemodWarning, match="unused.stage changes nothing"):
        run(more={"unused": {"stage": "halve", "audio": "input"}}, params={"unused.stage": "halve"})

"""Hooks behave as they do in any pluggy host, and a broken implementation spoils no other."""

import numpy as np
import pytest

import sinemod
from sinemod import Audio, hookimpl, stage
from sinemod.host.plugins.registry import Registry


@stage
def stft(audio: Audio) -> Audio: ...


@stage
def extra(audio: Audio) -> Audio: ...


def plugin(name, function, **options):
    return type(name, (), {"member": staticmethod(hookimpl(**options)(function))})()


def load(*plugins):
    warnings = []
    return Registry(plugins, warn=warnings.append), warnings


def test_events_follow_pluggys_order_and_wrappers_surround_them():
    seen = []

    def listener(name, **options):
        return plugin(name, lambda: seen.append(name), specname="sinemod_started", **options)

    def around(name):
        seen.append(f"before {name}")
        yield
        seen.append("after")

    plugins = [
        listener("first", tryfirst=True),
        listener("older"),
        listener("newer"),
        listener("last", trylast=True),
    ]
    for style in ("wrapper", "hookwrapper"):
        seen.clear()
        wrapper = plugin("around", around, specname="sinemod_started", **{style: True})
        sinemod.run("resynth", np.zeros(9), sample_rate=8000, plugins=[wrapper, *plugins])
        assert seen == ["before array", "first", "newer", "older", "last", "after"]


@pytest.mark.parametrize(("options", "owner"), [({}, "core"), ({"tryfirst": True}, "mine")])
def test_tryfirst_wins_a_name(options, owner):
    registry, (warning,) = load(
        plugin("mine", lambda: [stft], specname="sinemod_stages", **options)
    )
    assert registry.stages["stft"].plugin == owner
    assert warning.startswith(f"plugins '{owner}' and")


def test_a_wrapper_takes_stages_away_and_adds_its_own():
    def replace_stft():
        offers = yield
        return [[stft], *([item for item in offer if item.name != "stft"] for offer in offers)]

    registry, warnings = load(plugin("mine", replace_stft, specname="sinemod_stages", wrapper=True))
    assert registry.stages["stft"].plugin == "mine"
    assert registry.stages["peaks"].plugin == "core"
    assert warnings == []


def test_only_an_optional_hook_may_be_unknown():
    assert load(plugin("mine", lambda: None, specname="sinemod_later", optionalhook=True))[1] == []
    assert (
        "unknown hook 'sinemod_later'"
        in load(plugin("mine", lambda: None, specname="sinemod_later"))[1][0]
    )


def fails_before():
    raise KeyError("oops")
    yield


def fails_after():
    yield
    raise KeyError("oops")


def yields_twice():
    yield
    yield


def returns_rubbish():
    yield
    return [["oops"]]


def test_a_wrapper_that_returns_nothing_takes_nothing_away():
    assert (
        "stft"
        in load(plugin("mine", lambda: (yield) and None, specname="sinemod_stages", wrapper=True))[
            0
        ].stages
    )


@pytest.mark.parametrize("wrapper", [fails_before, fails_after, yields_twice, returns_rubbish])
def test_a_broken_wrapper_is_left_out_whole(wrapper):
    broken = plugin("mine", wrapper, specname="sinemod_writers", wrapper=True)
    broken.sinemod_stages = hookimpl(lambda: [extra])
    registry, (warning,) = load(broken)
    assert "plugin 'mine' is broken" in warning
    assert "extra" not in registry.stages
    assert len(registry.writers) == len(load()[0].writers)


def test_a_listener_that_fails_does_not_silence_those_after_it():
    seen = []
    clumsy = plugin("clumsy", lambda: 1 / 0, specname="sinemod_progress", tryfirst=True)
    careful = plugin("careful", lambda fraction: seen.append(fraction), specname="sinemod_progress")
    registry, warnings = load(clumsy, careful)
    for fraction in (0.5, 1):
        registry.notify("sinemod_progress", name="a", fraction=fraction)
    assert (seen, len(warnings)) == ([0.5, 1], 1)


def test_an_argument_may_have_a_default():
    seen = []
    registry, warnings = load(
        plugin("mine", lambda name, fraction=0: seen.append(name), specname="sinemod_progress")
    )
    registry.notify("sinemod_progress", name="a", fraction=1)
    assert (seen, warnings) == (["a"], [])


def test_a_wrapper_may_add_to_the_list_in_place():
    adder = plugin("mine", lambda: (yield).append([extra]), specname="sinemod_stages", wrapper=True)
    assert load(adder)[0].stages["extra"].plugin == "mine"

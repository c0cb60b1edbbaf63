from importlib.metadata import EntryPoint

import numpy as np
import pytest

import sinemod
from sinemod import Audio, PluginError, hookimpl, stage
from sinemod.host import registry
from sinemod.host.registry import Registry

PLUGIN = '''
from sinemod import Audio, Writer, hookimpl, stage

@stage
def invert(audio: Audio) -> Audio:
    """Turn the waveform over."""
    return audio.with_samples(-audio.samples)

@hookimpl
def sinemod_stages():
    return [invert]

@hookimpl
def sinemod_writers():
    return [Writer(Audio, "count", lambda pieces, path: path.write_text(str(sum(len(p.samples) for p in pieces))))]
'''


def load(tmp_path, text):
    (tmp_path / "mine.py").write_text(text)
    warnings = []
    return Registry([tmp_path / "mine.py"], warn=warnings.append), warnings


def test_a_file_adds_stages_and_writers(tmp_path, recipe):
    assert load(tmp_path, PLUGIN)[1] == []
    arguments = {"sample_rate": 8000, "plugins": [tmp_path / "mine.py"]}
    path = recipe(a="stage: invert, audio: input")
    assert sinemod.run(path, np.ones(5), **arguments)["out"].tolist() == [-1] * 5
    assert sinemod.run(path, np.ones(5), out=tmp_path / "a.count", **arguments)["out"].read_text() == "5"


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("from sinemod", "from nowhere", "No module named 'nowhere'"),
        ("def sinemod_stages", "def sinemod_stage", "did you mean 'sinemod_stages'"),
        ("@hookimpl\n", "", "lacks the @hookimpl"),
        ("@stage\n", "", "not a Stage"),
        ("return [invert]", "raise SystemExit(3)", "SystemExit"),
        ("sinemod_stages()", "sinemod_stages(app)", "app"),
        ("audio: Audio)", "audio)", "needs a type annotation"),
    ],
)
def test_a_broken_plugin_is_named_and_the_rest_work(tmp_path, old, new, reason):
    loaded, (warning,) = load(tmp_path, PLUGIN.replace(old, new, 1))
    assert "mine.py" in warning
    assert reason in warning
    assert "stft" in loaded.stages
    assert "invert" not in loaded.stages


def test_a_broken_entry_point_does_not_stop_the_others(monkeypatch):
    points = [EntryPoint("aaa", "no_such_module", "sinemod"), EntryPoint("core", "sinemod_core", "sinemod")]
    monkeypatch.setattr(registry, "entry_points", lambda group: points)
    warnings = []
    assert "stft" in Registry(warn=warnings.append).stages
    assert "plugin 'aaa' is broken" in warnings[0]


def test_a_name_clash_is_reported_and_the_built_in_stays(tmp_path):
    loaded, (warning,) = load(tmp_path, PLUGIN.replace("invert", "stft"))
    assert all(word in warning for word in ("'core'", "mine.py", "stage 'stft'"))
    assert loaded.stages["stft"].plugin == "core"


def test_an_option_in_a_ports_place_is_refused():
    def louder(audio: Audio, db: float) -> Audio: ...

    with pytest.raises(PluginError, match="options go after"):
        stage(louder)


def test_listeners_hear_the_run_and_cannot_spoil_it():
    events = []

    class Listener:
        @hookimpl
        def sinemod_progress(self, fraction):
            events.append(fraction)

        @hookimpl
        def sinemod_finished(self, result):
            events.append(list(result))

    class Clumsy:
        @hookimpl
        def sinemod_started(self):
            raise ValueError("no")

    with pytest.warns(sinemod.SinemodWarning, match="'Clumsy' failed in sinemod_started"):
        sinemod.run("resynth", np.zeros(8000), sample_rate=8000, segment_s=0.25, plugins=[Clumsy(), Listener()])
    assert events == [0.25, 0.5, 0.75, 1, ["sines", "residual"]]

import subprocess
import sys
from importlib.metadata import EntryPoint

import numpy as np
import pytest

import sinemod
from sinemod import Audio, PluginError, hookimpl, stage
from sinemod.host.plugins import registry
from sinemod.host.plugins.registry import Registry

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
    def write_count(pieces, path):
        return path.write_text(str(sum(len(p.samples) for p in pieces)))

    return [Writer(Audio, "count", write_count)]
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
    assert (
        sinemod.run(path, np.ones(5), out=tmp_path / "a.count", **arguments)["out"].read_text()
        == "5"
    )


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
    points = [
        EntryPoint("aaa", "no_such_module", "sinemod"),
        EntryPoint("core", "sinemod_core", "sinemod"),
    ]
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
        sinemod.run(
            "resynth",
            np.zeros(8000),
            sample_rate=8000,
            segment_s=0.25,
            plugins=[Clumsy(), Listener()],
        )
    assert events == [0.25, 0.5, 0.75, 1, ["sines", "residual"]]


def test_a_function_that_is_no_stage_is_told_so():
    warnings = []
    Registry([load], warn=warnings.append)
    assert warnings == ["plugin 'load' is broken and was left out: it lacks the @stage decorator"]


def test_stage_as_a_plain_call_keeps_its_context():
    def delay(audio: Audio) -> Audio:
        return audio.with_samples(np.pad(audio.samples, ((80, 0), (0, 0)))[:-80])

    recipe = {
        "version": 1,
        "steps": {"a": {"stage": "delay", "audio": "input"}},
        "outputs": {"a": "a"},
    }
    result = sinemod.run(
        recipe,
        np.ones(8000),
        sample_rate=8000,
        plugins=[stage(delay, context_s=0.01)],
        segment_s=0.1,
    )
    assert result["a"].sum() == 8000 - 80


def test_a_kernel_in_a_plugin_file_works_in_every_process_and_however_it_is_imported(tmp_path):
    (tmp_path / "mine.py").write_text(
        f"{PLUGIN}\nfrom sinemod import dsp\nimport numpy\n@dsp.kernel\ndef half(x):\n"
        "    return x / 2\n"
        "print(half(numpy.ones(1)))"
    )
    as_plugin = ["-m", "sinemod", "check", "resynth", "--plugin", "mine.py"]
    for arguments in (as_plugin, as_plugin, ["-c", "import mine"], as_plugin):
        done = subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, capture_output=True, text=True, check=True
        )
        assert (done.stdout[:5], done.stderr) == ("[0.5]", "")

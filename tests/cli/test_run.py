import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

from signals import RATE, noise, tune


def tape(name, subtype="PCM_16", **options):
    soundfile.write(
        name, np.c_[tune(1), tune(1, seed=1)] + noise((RATE, 2)), RATE, subtype, **options
    )
    return Path(name)


def test_each_input_gets_its_outputs_and_a_summary(cli):
    result = cli("run", "denoise", tape("a.wav"), tape("b.flac"), "-o", "out")
    assert result.exit_code == 0
    assert sorted(p.name for p in Path("out").iterdir()) == [
        *("a.removed.wav", "a.restored.wav", "a.wav.denoise.json"),
        *("b.flac.denoise.json", "b.removed.flac", "b.restored.flac"),
    ]
    assert re.search("noise was at -4[01] dBFS", result.stdout)
    assert f"wrote {Path('out/a.restored.wav')}" in result.stdout


@pytest.mark.parametrize(
    ("name", "subtype"),
    [
        *(("a.wav", s) for s in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")),
        ("a.flac", "PCM_24"),
    ],
)
def test_a_neutral_run_is_bit_exact(cli, name, subtype):
    samples = np.r_[np.random.default_rng(0).uniform(-1, 1, 5000), -1, 1]
    soundfile.write(name, samples, RATE, subtype)
    result = cli("run", "denoise", name, "--set", "reduction_db=0", "-o", f"same-{name}")
    assert (result.exit_code, result.stderr) == (0, "")
    assert soundfile.info(f"same-{name}").subtype == subtype
    np.testing.assert_array_equal(soundfile.read(f"same-{name}")[0], soundfile.read(name)[0])


def test_an_input_is_never_written_over(cli):
    before = tape("a.wav").read_bytes()
    os.link("a.wav", "link.wav")
    for out in ("a.wav", "link.wav"):
        result = cli("run", "denoise", "a.wav", "-o", out, "--force")
        assert (result.exit_code, "never written over" in result.stderr) == (1, True)
    assert Path("a.wav").read_bytes() == before


def test_an_existing_file_is_replaced_only_by_force(cli):
    Path("out.wav").write_text("precious")
    assert "--force" in cli("run", "denoise", tape("a.wav"), "-o", "out.wav").stderr
    assert Path("out.wav").read_text() == "precious"
    assert cli("run", "denoise", "a.wav", "-o", "out.wav", "--force").exit_code == 0
    assert soundfile.info("out.wav").frames == RATE


def test_a_bad_input_does_not_stop_the_rest(cli):
    Path("text.wav").write_text("not sound\n" * 50)
    Path("empty.wav").touch()
    result = cli(
        "run", "denoise", "text.wav", "missing.wav", "empty.wav", tape("good.wav"), "-o", "out"
    )
    assert result.exit_code == 1
    with pytest.raises(FileNotFoundError) as missing:  # each system has its own words for it
        Path("missing.wav").stat()
    causes = [
        "text.wav: not audio",
        f"missing.wav: {missing.value.strerror}",
        "empty.wav: the file is empty",
    ]
    assert all(cause in result.stderr for cause in causes)
    assert Path("out/good.restored.wav").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["denois", "a.wav"], "did you mean 'denoise'"),
        (["denoise", "a.wav", "--set", "reduction_db=-1"], "expected number >= 0"),
        (["denoise", "a.wav", "--set", "reduction_db"], "NAME=VALUE"),
        (["denoise", "a.wav", "--set", "noise=hiss.wav"], "'hiss.wav' is no file"),
        (["denoise", "a.wav", "-o", "out.mid"], "cannot be written as .mid"),
        (["denoise", "a.wav", "b.wav", "-o", "out.wav"], "names one file"),
        (["denoise", "a.wav", "other/a.wav"], "would both write"),
        (["denoise", "a.wav", "--plugin", "gone.py"], "does not exist"),
    ],
)
def test_bad_usage_is_one_line_before_any_audio_is_read(cli, arguments, message):
    result = cli("run", *arguments)
    assert (result.exit_code, len(result.stderr.splitlines())) == (2, 1)
    assert message in result.stderr


def test_debug_shows_the_traceback(cli):
    with pytest.raises(Exception, match="unknown recipe"):
        cli("run", "nothing", "a.wav", "--debug")
    with pytest.raises(Exception, match="unknown recipe"):
        cli("--debug", "check", "nothing")


def test_audio_past_full_scale_is_lowered_and_not_clipped(cli, recipe):
    path = recipe(a="stage: mix, first: input, second: input, first_db: 20")
    result = cli("run", path, tape("a.wav"), "-o", "loud.wav")
    original = soundfile.read("a.wav")[0]
    loud = soundfile.read("loud.wav")[0]
    assert "lowered by" in result.stderr
    np.testing.assert_allclose(loud, original / np.abs(original).max(), atol=1e-4)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_progress_bar(cli):
    reader, terminal = os.openpty()
    command = [sys.executable, "-m", "sinemod", "run", "denoise", tape("a.wav")]
    subprocess.run(command, stderr=terminal, check=True, env={**os.environ, "TERM": "xterm"})
    assert b"100%" in os.read(reader, 1 << 16)

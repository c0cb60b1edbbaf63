import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from sinemod import dsp
from sinemod.cli.progress import ProgressBar

PROGRAM = """
from sinemod import dsp

@dsp.{}
def double(value):
    return 2 * value

print(double(21), sum(double.stats.cache_hits.values()))
"""


@pytest.mark.parametrize(
    ("kind", "pattern", "kept"), [("kernel", "*.nbi", 0), ("loop", "*.nbc", 0.5)]
)
def test_a_spoilt_cache_heals(tmp_path, kind, pattern, kept):
    (program := tmp_path / "program.py").write_text(PROGRAM.format(kind))

    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.run(
            [sys.executable, program], env=environment, capture_output=True, text=True
        ).stdout

    assert run() == "42 0\n"
    (path,) = tmp_path.rglob(pattern)
    os.truncate(path, int(kept * path.stat().st_size))
    assert (run(), run()) == ("42 0\n", "42 1\n")


def with_a_new_array(values):
    values[0] = np.ones(3)[0]


def with_a_temporary(values):
    values[:] = 2 * values


@pytest.mark.parametrize("function", [with_a_new_array, with_a_temporary])
def test_a_loop_that_makes_an_array_is_told_what_to_use(function):
    with pytest.raises(TypeError, match=rf"^the loop '{function.__name__}' makes .*@dsp.kernel$"):
        dsp.loop(function)(np.ones(2))


def test_with_compiling_switched_off_a_loop_is_plain_python(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    dsp.loop(with_a_temporary)(values := np.ones(2))
    assert values.tolist() == [2, 2]


def test_any_other_fault_of_a_loop_keeps_numbas_error():
    with pytest.raises(numba.TypingError, match="no_such_method"):
        dsp.loop(lambda values: values.no_such_method())(np.ones(2))


def test_compiling_is_announced_and_counted(capsys):
    with ProgressBar():
        for _ in range(10):
            numba.njit(lambda: 0)()
    first, second = capsys.readouterr().err.splitlines()
    assert first.split(".")[0] == "Compiling the inner loops for this machine"
    assert second == "Compiling loop 10."


def output_of(program, folder, **environment):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder)} | environment
    return subprocess.run(
        [sys.executable, program], env=environment, capture_output=True, text=True
    ).stdout


def test_code_that_could_not_be_saved_leaves_no_older_code_in_its_place(tmp_path):
    full_disk = "from numba.core import caching\ncaching.IndexDataCacheFile._save_data = None\n"
    program = tmp_path / "program.py"
    text = f"import os\nif os.environ['FULL']: exec({full_disk!r})\n{PROGRAM.format('loop')}"
    program.write_text(text)
    assert output_of(program, tmp_path, FULL="") == "42 0\n"
    program.write_text(text.replace("2 * value", "30 * value"))
    assert [output_of(program, tmp_path, FULL=full) for full in ("yes", "", "")] == [
        "630 0\n",
        "630 0\n",
        "630 1\n",
    ]


AS_ON_WINDOWS = """
import itertools, os, sys, tempfile, types

def refusing(*_, tries=itertools.count()):
    if next(tries) > 5000:
        sys.exit("still trying")
    raise PermissionError

windows = {"name": "nt", "open": refusing, "O_TEMPORARY": 0}
tempfile._os = types.SimpleNamespace(**vars(os) | windows)
tempfile.TemporaryFile, tempfile.TMP_MAX = tempfile.NamedTemporaryFile, 2**31 - 1
"""


def test_cache_folders_that_windows_refuses_are_soon_given_up(tmp_path):
    (program := tmp_path / "program.py").write_text(AS_ON_WINDOWS + PROGRAM.format("loop"))
    assert output_of(program, tmp_path) == "42 0\n"


def test_a_numba_without_the_private_parts_still_compiles_and_caches(tmp_path):
    changed = (
        "from numba.core.cpu import CPUTargetOptions as options\ndel options.__mro__[1]._nrt\n"
    )
    check = "from sinemod.dsp.numba_internals import USABLE\nassert not USABLE\n"
    (program := tmp_path / "program.py").write_text(changed + check + PROGRAM.format("loop"))
    assert [output_of(program, tmp_path) for _ in range(2)] == ["42 0\n", "42 1\n"]


def test_the_networks_give_the_same_without_the_compiler(tmp_path):
    (program := tmp_path / "program.py").write_text(
        "import numpy as np\nfrom sinemod import dsp\n"
        "from sinemod.dsp.residual import residual_block\n"
        "state, weights = np.random.default_rng(0).normal(size=(2, 48, 16)).astype('f4')\n"
        "print(residual_block(state, weights, state[0], 0, 2).sum().round(1), "
        "dsp.successors(np.array([9, 4, 9])))"
    )
    assert output_of(program, tmp_path, NUMBA_DISABLE_JIT="1") == output_of(program, tmp_path) != ""

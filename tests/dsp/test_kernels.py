import os
import subprocess
import sys

import pytest

PROGRAM = """
from sinemod import dsp

@dsp.kernel
def double(value):
    return 2 * value

print(double(21), sum(double.stats.cache_hits.values()))
"""


@pytest.mark.parametrize(("pattern", "kept"), [("*.nbi", 0), ("*.nbc", 0.5)])
def test_a_spoilt_cache_heals(tmp_path, pattern, kept):
    (program := tmp_path / "program.py").write_text(PROGRAM)

    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.run([sys.executable, program], env=environment, capture_output=True, text=True).stdout

    assert run() == "42 0\n"
    (path,) = tmp_path.rglob(pattern)
    os.truncate(path, int(kept * path.stat().st_size))
    assert (run(), run()) == ("42 0\n", "42 1\n")

"""Sets up .venv beside this file, on any system, and runs the demo, the tests or the linters in it.

python start.py demo    installs only what users need
python start.py test    also installs the tools for development; further arguments go to pytest
python start.py lint    runs ruff, mypy and import-linter
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / os.environ.get("VENV", ".venv")
BIN = VENV / ("Scripts" if sys.platform == "win32" else "bin")
JOBS = {
    "demo": [["sinemod", "demo"]],
    "test": [["pytest", "--numprocesses=auto", "--dist=worksteal"]],
    "lint": [
        ["ruff", "check", "."],
        ["ruff", "format", "--check", "."],
        ["mypy"],
        ["lint-imports"],
    ],
}


def run(program, *arguments):
    if status := subprocess.run([BIN / program, *arguments], cwd=ROOT).returncode:
        sys.exit(status)


def install(target, marker):
    """Install once, and again when the dependencies have changed."""
    if not marker.exists() or marker.stat().st_mtime < (ROOT / "pyproject.toml").stat().st_mtime:
        print(f"Installing into {VENV}. This takes a minute or two.", flush=True)
        venv.create(VENV, with_pip=True, symlinks=sys.platform != "win32")
        run("python", "-m", "pip", "install", "--quiet", "--prefer-binary", "--editable", target)
        marker.touch()


if __name__ == "__main__":
    job, *more = sys.argv[1:] or [""]
    if job not in JOBS:
        sys.exit(__doc__)
    if job == "demo":
        install(".", VENV / ".ready-to-use")
    else:
        install(".[dev]", VENV / ".ready")
    for command in JOBS[job]:
        run(*command, *more)

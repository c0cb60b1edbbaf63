"""Checks that the dependencies resolve to wheels on Windows and on both kinds of Mac, so that nobody needs a compiler.

pip takes `--platform` for the choice of wheels, but evaluates markers for this machine. So they are
evaluated here.
"""

import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from packaging.requirements import Requirement

SYSTEMS = {
    "win_amd64": ("win32", "AMD64", "10.0.22631"),
    "macosx_12_0_arm64": ("darwin", "arm64", "Darwin Kernel Version 21.6.0"),
    "macosx_13_0_arm64": ("darwin", "arm64", "Darwin Kernel Version 22.6.0"),
    "macosx_14_0_arm64": ("darwin", "arm64", "Darwin Kernel Version 23.6.0"),
    "macosx_12_0_x86_64": ("darwin", "x86_64", "Darwin Kernel Version 21.6.0"),
}

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for platform, values in SYSTEMS.items():
    markers = dict(
        zip(("sys_platform", "platform_machine", "platform_version"), values, strict=True)
    )
    requirements = map(Requirement, project["dependencies"])
    wanted = [
        f"{own.name}{own.specifier}"
        for own in requirements
        if not own.marker or own.marker.evaluate(markers)
    ]
    with tempfile.TemporaryDirectory() as folder:
        options = [
            "--quiet",
            "--only-binary=:all:",
            f"--platform={platform}",
            "--python-version=3.12",
            f"--dest={folder}",
        ]
        subprocess.run([sys.executable, "-m", "pip", "download", *options, *wanted], check=True)
    print(f"{platform} resolves to wheels.")

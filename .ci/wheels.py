"""Checks that the dependencies resolve to wheels on Windows and on Macs, so no compiler is needed.

pip takes `--platform` for the choice of wheels, but evaluates markers for this machine. So they are
evaluated here.
"""

import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path
from typing import NamedTuple

from packaging.requirements import Requirement


class System(NamedTuple):
    sys_platform: str
    platform_machine: str
    platform_version: str
    newest_python: str
    """The newest that has wheels there, as the README states."""


SYSTEMS = {
    "win_amd64": System("win32", "AMD64", "10.0.22631", "3.14"),
    "macosx_12_0_arm64": System("darwin", "arm64", "Darwin Kernel Version 21.6.0", "3.13"),
    "macosx_13_0_arm64": System("darwin", "arm64", "Darwin Kernel Version 22.6.0", "3.14"),
    "macosx_14_0_arm64": System("darwin", "arm64", "Darwin Kernel Version 23.6.0", "3.14"),
    "macosx_12_0_x86_64": System("darwin", "x86_64", "Darwin Kernel Version 21.6.0", "3.13"),
}


def requirements_on(system: System) -> list[str]:
    pyproject = Path(__file__).parents[1] / "pyproject.toml"
    dependencies = tomllib.loads(pyproject.read_text())["project"]["dependencies"]
    requirements = []
    for requirement in map(Requirement, dependencies):
        if not requirement.marker or requirement.marker.evaluate(system._asdict()):
            requirements.append(f"{requirement.name}{requirement.specifier}")
    return requirements


for platform, system in SYSTEMS.items():
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "pip", "download", "--quiet", "--only-binary=:all:"]
        command += [f"--platform={platform}", f"--python-version={system.newest_python}"]
        subprocess.run([*command, f"--dest={folder}", *requirements_on(system)], check=True)
    print(f"{platform} resolves to wheels on Python {system.newest_python}.")

"""The versions of the software that a result depends on."""

import platform
from functools import cache
from importlib import metadata
from typing import Any

_LIBRARIES = ("sinemod", "numpy", "scipy", "numba", "soundfile", "av")


@cache
def version(package: str) -> str:
    """Look a version up only once: a batch asks for every file, and a look-up is slow."""
    return metadata.version(package)


def versions(plugins: dict[str, str]) -> dict[str, Any]:
    """Return the versions of Python and of the main libraries, with those of the `plugins`."""
    libraries = {name: version(name) for name in _LIBRARIES}
    return {"python": platform.python_version(), **libraries, "plugins": plugins}

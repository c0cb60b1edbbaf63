"""Identifies the code that a step runs, so that no cached result outlives a change to it."""

import hashlib
import json
import os
import sys
from functools import cache
from pathlib import Path
from typing import Any

from sinemod.host.plugins.registry import Registry
from sinemod.host.plugins.stage import StageView
from sinemod.io.checksum import checksum
from sinemod.io.formats import CONTAINERS, LOSSY

_LARGE_BYTES = 1 << 20  # a file such as a network's weights, which takes too long to read each time
_OUTPUT_EXTENSIONS = {*CONTAINERS, *LOSSY, "html", "mid", "sdif"}


def digest_of(parts: list[Any]) -> str:
    """Make one checksum of plain data."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def stage_fingerprint(stage: StageView, registry: Registry) -> str | None:
    """Identify a stage's code. For a stage that was given as an object, no file tells that."""
    file = Path(stage.plugin)
    if file in registry.files:
        return digest_of([checksum(file), _stamps_beside(file.resolve())])
    package = sys.modules.get(stage.module.partition(".")[0])
    package_file = getattr(package, "__file__", None)
    if stage.plugin not in registry.versions or not package_file:
        return None
    source = Path(package_file)
    root = source.parent if source.stem == "__init__" else source
    return registry.versions[stage.plugin] + tree_fingerprint(root)


@cache
def tree_fingerprint(root: Path) -> str:
    """Identify a file, or all files in and below a folder."""
    paths = sorted([root, *root.rglob("*")])
    files = [path for path in paths if "__pycache__" not in path.parts and path.is_file()]
    return digest_of([_stamp(file) for file in files])


def _stamps_beside(plugin: Path) -> list[Any]:
    """Identify the files beside a plugin's file, and the modules imported from the folders there.

    The plugin may read any of them. Recordings and what sinemod writes are left out, or each run in
    that folder would make the cache useless.
    """
    paths = set()
    for path in plugin.parent.iterdir():
        extensions = path.name.split(".")[1:]
        if not path.name.startswith(".") and _OUTPUT_EXTENSIONS.isdisjoint(extensions):
            paths.add(path)
    for module in list(sys.modules.values()):
        # Read from the dictionary, because asking a lazy module for an attribute would load it.
        if file := getattr(module, "__dict__", {}).get("__file__"):
            path = Path(file)
            if path.is_relative_to(plugin.parent) and "site-packages" not in path.parts:
                paths.add(path)
    readable = [path for path in sorted(paths) if path.is_file() and os.access(path, os.R_OK)]
    return [(path.name, _stamp(path)) for path in readable]


def _stamp(path: Path) -> object:
    """Identify a file by its checksum, or a large one by its size and date."""
    status = path.stat()
    return (status.st_size, status.st_mtime) if status.st_size > _LARGE_BYTES else checksum(path)

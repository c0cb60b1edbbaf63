"""Keeps the surveys' results between runs, so that a try need not read the whole recording again.

A result is filed under a digest of the recording, of each step that leads to it with its options
and the files that they name, and of the code. A cache that cannot be read or written only costs
time.
"""

import hashlib
import inspect
import json
import os
import pickle
import secrets
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, Protocol

from sinemod.errors import RecipeError
from sinemod.host.plugins.registry import Registry
from sinemod.host.plugins.versions import versions
from sinemod.host.recipes.graph import INPUT, Graph, Step
from sinemod.host.recipes.resolved import written_options
from sinemod.io.checksum import checksum
from sinemod.io.formats import CONTAINERS, LOSSY

_SUFFIX = ".survey"
_DIGEST_BYTES = 32


class Cache(Protocol):
    """`bending` tells apart the results of one step on sound that protected stretches have moved differently."""

    def load(self, step: Step, bending: str) -> Any: ...
    def save(self, step: Step, bending: str, value: Any) -> None: ...
    def trim(self) -> None: ...


class SurveyCache:
    """This cache serves one graph on one recording, whose content has this `digest`."""

    def __init__(self, graph: Graph, registry: Registry, digest: str) -> None:
        self._folder = cache_folder()
        self._limit_bytes = _limit_mb() * 1e6
        self._keys: dict[str, str] = {}
        if not (self._folder and self._limit_bytes):
            return
        keys = self._keys
        keys[INPUT] = _digest([digest, versions({}), _code(Path(__file__).parents[2])])
        for step in graph.steps.values():
            inputs = {port: keys.get(name) for port, name in step.inputs.items()}
            code = _code_of(step, registry)
            if code and all(inputs.values()):
                files = [
                    checksum(value) for value in step.options.values() if isinstance(value, Path)
                ]
                protected = graph.protection_for(step)
                keys[step.name] = _digest(
                    [step.stage.name, code, written_options(step), files, inputs, protected]
                )

    def _path(self, step: Step, bending: str) -> Path | None:
        key = self._keys.get(step.name)
        return (
            self._folder / f"{_digest([key, bending])}{_SUFFIX}" if self._folder and key else None
        )

    def load(self, step: Step, bending: str) -> Any:
        """Return the step's result, or None."""
        if path := self._path(step, bending):
            with suppress(Exception):  # whatever is wrong with the entry, the survey runs again
                content = path.read_bytes()
                if hashlib.sha256(content[_DIGEST_BYTES:]).digest() == content[:_DIGEST_BYTES]:
                    value = pickle.loads(content[_DIGEST_BYTES:])
                    path.touch()
                    return value
        return None

    def save(self, step: Step, bending: str, value: Any) -> None:
        if path := self._path(step, bending):
            with suppress(Exception):  # a full disk, or a plugin's value that cannot be pickled
                content = pickle.dumps(value, protocol=5)
                if len(content) < self._limit_bytes:
                    path.parent.mkdir(0o700, parents=True, exist_ok=True)
                    draft = path.with_stem(secrets.token_hex())
                    draft.write_bytes(hashlib.sha256(content).digest() + content)
                    draft.replace(path)

    def trim(self) -> None:
        """Drop the entries that were used longest ago, until the rest fit."""
        if not (self._folder and self._keys):
            return
        with suppress(OSError):
            entries = [(path.stat(), path) for path in self._folder.glob(f"*{_SUFFIX}")]
            total = 0
            for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime_ns):
                if (total := total + max(status.st_size, 4096)) > self._limit_bytes:
                    path.unlink(missing_ok=True)


def cache_folder() -> Path | None:
    """Find the cache's folder. Pickles can run code, so one that others, or a group, can write in is not used."""
    caches = {"win32": "AppData/Local", "darwin": "Library/Caches"}.get(sys.platform, ".cache")
    try:
        usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / caches) / "sinemod"
        folder = Path(os.environ.get("SINEMOD_CACHE_DIR") or usual)
        if hasattr(os, "getuid") and folder.exists():
            return (
                folder
                if folder.stat().st_uid == os.getuid() and not folder.stat().st_mode & 0o022
                else None
            )
    except (OSError, RuntimeError):
        return None
    return folder


def _limit_mb() -> float:
    text = os.environ.get("SINEMOD_CACHE_MB") or "500"  # an hour of `restore` takes 5 to 20
    if not text.replace(".", "", 1).isdecimal():
        raise RecipeError(
            f"SINEMOD_CACHE_MB must be a number of megabytes, or 0 for no cache, not '{text}'"
        )
    return float(text)


def _code_of(step: Step, registry: Registry) -> str | None:
    """Identify a step's code, or return None for a stage that was given as an object: no file tells what it does."""
    if (file := Path(step.stage.plugin)) in registry.files:
        return _digest([checksum(file), _beside(file.resolve())])
    package = sys.modules.get(step.stage.module.partition(".")[0])
    if step.stage.plugin not in registry.versions or not getattr(package, "__file__", None):
        return None
    source = Path(inspect.getfile(package))  # type: ignore[arg-type]
    return registry.versions[step.stage.plugin] + _code(
        source.parent if source.stem == "__init__" else source
    )


def _beside(plugin: Path) -> list[Any]:
    """Identify the files beside a plugin's file, which it may read, and the modules imported from the folders there.

    Recordings and what sinemod writes are left out, or each run in that folder would make the cache
    useless.
    """
    made = {*CONTAINERS, *LOSSY, "html", "mid", "sdif"}
    near = [
        p
        for p in plugin.parent.iterdir()
        if p.name[0] != "." and made.isdisjoint(p.name.split(".")[1:])
    ]
    files = (
        getattr(module, "__dict__", {}).get("__file__") for module in list(sys.modules.values())
    )
    imported = (Path(file) for file in files if file)
    near += [
        p for p in imported if p.is_relative_to(plugin.parent) and "site-packages" not in p.parts
    ]
    return [
        (path.name, _stamp(path))
        for path in sorted(set(near))
        if path.is_file() and os.access(path, os.R_OK)
    ]


@cache
def _code(root: Path) -> str:
    files = [
        path
        for path in sorted([root, *root.rglob("*")])
        if "__pycache__" not in path.parts and path.is_file()
    ]
    return _digest(list(map(_stamp, files)))


def _stamp(path: Path) -> object:
    """Identify a file by its checksum, or a large one, such as a network's weights, by its size and date."""
    return (
        (status.st_size, status.st_mtime)
        if (status := path.stat()).st_size > 1 << 20
        else checksum(path)
    )


def _digest(parts: list[Any]) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()

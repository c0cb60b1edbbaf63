"""Keeps the surveys' results between runs, so that a try need not read the whole recording again.

A result is filed under a digest of the recording, of each step that leads to it with its options
and the files that they name, and of the code. A cache that cannot be read or written only costs
time.
"""

import hashlib
import os
import pickle
import secrets
import stat
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol

import platformdirs

from sinemod.errors import RecipeError
from sinemod.host.plugins.registry import Registry
from sinemod.host.plugins.versions import versions
from sinemod.host.recipes.graph import INPUT, Graph, Step
from sinemod.host.recipes.resolved import written_options
from sinemod.host.running.fingerprints import digest_of, stage_fingerprint, tree_fingerprint
from sinemod.io.checksum import checksum

_SUFFIX = ".survey"
_CHECKSUM_BYTES = 32  # of SHA-256, with which each entry begins
_DISK_BLOCK_BYTES = 4096  # what even the smallest file takes up
_DEFAULT_MB = "500"  # an hour of `restore` takes 5 to 20


class Cache(Protocol):
    """Where a run looks for its surveys' results, and leaves them."""

    def load(self, step: Step) -> Any:
        """Return a survey's result, or None."""

    def save(self, step: Step, value: Any) -> None:
        """Keep a survey's result."""

    def trim(self) -> None:
        """Make room, after a run has saved all of its results."""


class SurveyCache:
    """The cache on disk, for one graph on one recording.

    `recording` identifies the sound. `circumstances` names whatever else a survey's result depends
    on, which the graph does not show.
    """

    def __init__(
        self,
        graph: Graph,
        registry: Registry,
        recording: str,
        circumstances: Callable[[Step], str],
    ) -> None:
        self._limit_bytes = _limit_mb() * 1e6
        self._folder = cache_folder() if self._limit_bytes else None
        self._keys = _keys(graph, registry, recording) if self._folder else {}
        self._circumstances = circumstances

    def load(self, step: Step) -> Any:
        if path := self._path(step):
            with suppress(Exception):  # whatever is wrong with the entry, the survey runs again
                entry = path.read_bytes()
                content = entry[_CHECKSUM_BYTES:]
                if hashlib.sha256(content).digest() == entry[:_CHECKSUM_BYTES]:
                    value = pickle.loads(content)
                    path.touch()
                    return value
        return None

    def save(self, step: Step, value: Any) -> None:
        if path := self._path(step):
            with suppress(Exception):  # a full disk, or a plugin's value that cannot be pickled
                content = pickle.dumps(value, protocol=5)
                if len(content) < self._limit_bytes:
                    path.parent.mkdir(0o700, parents=True, exist_ok=True)
                    draft = path.with_stem(secrets.token_hex())
                    draft.write_bytes(hashlib.sha256(content).digest() + content)
                    draft.replace(path)

    def trim(self) -> None:
        """Drop the entries that were used longest ago, until the rest fit."""
        if self._folder is None:
            return
        with suppress(OSError):
            statuses = {path: path.stat() for path in self._folder.glob(f"*{_SUFFIX}")}
            total_bytes = 0
            for path in sorted(statuses, key=lambda path: -statuses[path].st_mtime_ns):
                total_bytes += max(statuses[path].st_size, _DISK_BLOCK_BYTES)
                if total_bytes > self._limit_bytes:
                    path.unlink(missing_ok=True)

    def _path(self, step: Step) -> Path | None:
        if self._folder is None or step.name not in self._keys:
            return None
        name = digest_of([self._keys[step.name], self._circumstances(step)])
        return self._folder / f"{name}{_SUFFIX}"


def cache_folder() -> Path | None:
    """Find the cache's folder. Pickles can run code, so none is used that others can write in."""
    try:
        usual = platformdirs.user_cache_dir("sinemod", appauthor=False)
        folder = Path(os.environ.get("SINEMOD_CACHE_DIR") or usual)
        if sys.platform != "win32" and folder.exists():
            status = folder.stat()
            if status.st_uid != os.getuid() or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
                return None
    except OSError:
        return None
    # Without a home folder, the usual path begins with a `~` that could not be expanded.
    return None if folder.parts[0:1] == ("~",) else folder


def _limit_mb() -> float:
    text = os.environ.get("SINEMOD_CACHE_MB") or _DEFAULT_MB
    if not text.replace(".", "", 1).isdecimal():
        rule = "must be a number of megabytes, or 0 for no cache"
        raise RecipeError(f"SINEMOD_CACHE_MB {rule}, not '{text}'")
    return float(text)


def _keys(graph: Graph, registry: Registry, recording: str) -> dict[str, str]:
    """Make the key of each step. One whose code is unknown has none, nor have those after it."""
    package = Path(__file__).parents[2]
    keys = {INPUT: digest_of([recording, versions({}), tree_fingerprint(package)])}
    for step in graph.steps.values():
        inputs = {port: keys.get(source) for port, source in step.inputs.items()}
        code = stage_fingerprint(step.stage, registry)
        if code and all(inputs.values()):
            files = [checksum(value) for value in step.options.values() if isinstance(value, Path)]
            options = written_options(step)
            keys[step.name] = digest_of([step.stage.name, code, options, files, inputs])
    return keys

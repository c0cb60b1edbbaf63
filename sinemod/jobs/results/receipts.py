"""Remembers the files that sinemod made without leaving a record, such as those of an array or a pipe.

A receipt is an empty file in the cache. If it is lost, its file only counts as somebody else's, and
so is kept.
"""

import hashlib
from contextlib import suppress
from pathlib import Path

from sinemod.host.running.cache import cache_folder


def note(origin: str, digest: str) -> None:
    """Note that the file with this checksum was made from `origin`, which names a recording and an output."""
    with suppress(OSError):
        if receipt := _receipt(origin, digest):
            receipt.parent.parent.mkdir(0o700, parents=True, exist_ok=True)
            receipt.parent.mkdir(0o700, exist_ok=True)
            receipt.touch()


def is_noted(origin: str, digest: str) -> bool:
    receipt = _receipt(origin, digest)
    return receipt is not None and receipt.is_file()


def _receipt(origin: str, digest: str) -> Path | None:
    folder = cache_folder()
    return folder and folder / "made" / hashlib.sha256(f"{origin} {digest}".encode()).hexdigest()

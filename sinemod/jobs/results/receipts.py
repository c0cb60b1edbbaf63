"""Remembers the files that sinemod made without a record, such as those of an array or a pipe.

A receipt is an empty file in the cache. If it is lost, its file only counts as somebody else's, and
so is kept.
"""

import hashlib
from contextlib import suppress
from pathlib import Path

from sinemod.host.running.cache import cache_folder

_PRIVATE = 0o700  # a cache that others can write in is not used


def note(origin: str, digest: str) -> None:
    """Note that the file with this checksum was made from `origin`: a recording and an output."""
    with suppress(OSError):
        if receipt := _receipt_path(origin, digest):
            receipts_folder = receipt.parent
            # The cache's folder is made apart, since `parents` does not pass the mode on.
            receipts_folder.parent.mkdir(_PRIVATE, parents=True, exist_ok=True)
            receipts_folder.mkdir(_PRIVATE, exist_ok=True)
            receipt.touch()


def is_noted(origin: str, digest: str) -> bool:
    """Tell whether a receipt shows that the file with this checksum was made from `origin`."""
    receipt = _receipt_path(origin, digest)
    return receipt is not None and receipt.is_file()


def _receipt_path(origin: str, digest: str) -> Path | None:
    """Return where a receipt lies, or None if there is no cache that can be used."""
    folder = cache_folder()
    if folder is None:
        return None
    name = hashlib.sha256(f"{origin} {digest}".encode()).hexdigest()
    return folder / "made" / name

"""Knows a file by its content."""

import hashlib
from pathlib import Path

from sinemod.errors import InputError
from sinemod.io.source import check_readable


def checksum(path: Path) -> str:
    """Return the SHA-256 digest of a file, in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def check_unchanged(path: Path, digest: str) -> None:
    check_readable(path)
    if checksum(path) != digest:
        raise InputError(f"{path} is not the file that was recorded: its checksum differs")

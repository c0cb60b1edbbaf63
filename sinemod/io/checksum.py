"""Knows a file or a sound by its content."""

import hashlib
from pathlib import Path

import numpy as np

from sinemod.errors import InputError
from sinemod.io.source import Source, check_readable


def checksum(path: Path) -> str:
    """Return the SHA-256 digest of a file, in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def sound_checksum(source: Source) -> str:
    """Return the SHA-256 digest of a source's samples or partials, which no tag and no container changes."""
    digest = hashlib.sha256(f"{source.rate} {source.channels} {source.format.dtype}".encode())
    step = 1 << 20
    for start in range(0, source.length, step):
        for column in vars(source.read(start, min(start + step, source.length))).values():
            digest.update(
                column.ravel().data if isinstance(column, np.ndarray) else repr(column).encode()
            )
    return digest.hexdigest()


def check_unchanged(path: Path, digest: str) -> None:
    check_readable(path)
    if checksum(path) != digest:
        raise InputError(f"{path} is not the file that was recorded: its checksum differs")

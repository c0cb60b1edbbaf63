"""Identifies a file or a sound by its content."""

import hashlib
from pathlib import Path

import numpy as np

from sinemod.errors import InputError
from sinemod.io.source import Source, check_readable

# Samples that are read at a time. Each block's start goes into the digest, so another size would
# change every checksum of a longer sound.
_BLOCK = 1 << 20


def checksum(path: Path) -> str:
    """Return the SHA-256 digest of a file, in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def sound_checksum(source: Source) -> str:
    """Return the SHA-256 digest of a source's samples or partials, in hexadecimal.

    Neither a tag nor the container changes it.
    """
    digest = hashlib.sha256(f"{source.rate} {source.channels} {source.format.dtype}".encode())
    for start in range(0, source.length, _BLOCK):
        block = source.read(start, min(start + _BLOCK, source.length))
        for field in vars(block).values():
            if isinstance(field, np.ndarray):
                digest.update(field.ravel().data)
            else:
                digest.update(repr(field).encode())
    return digest.hexdigest()


def check_unchanged(path: Path, digest: str) -> None:
    """Refuse a file that cannot be read, or whose checksum is no longer this one."""
    check_readable(path)
    if checksum(path) != digest:
        raise InputError(f"{path} is not the file that was recorded: its checksum differs")

"""Reads text files as editors and spreadsheets save them."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from sinemod.errors import InputError

_DOS_END_OF_FILE = b"\x1a"
_MOST_LISTED_TIMES = 8


class Line(NamedTuple):
    """A line of a file, with its number from 1, for messages."""

    number: int
    text: str


def read_text(path: str | Path, *, max_bytes: int = 256 << 20, encoding: str | None = None) -> str:
    """Read a file's text, from Unicode or an old code page, with `\\n` for every kind of line end.

    Its `encoding` is recognised, unless it is given.
    """
    location = Path(path)
    try:
        with location.open("rb") as file:
            size = location.stat().st_size if location.is_file() else max_bytes  # a pipe has none
            data = file.read(min(size, max_bytes) + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes // 1024} KiB")
    data = data.removesuffix(_DOS_END_OF_FILE)
    encoding = encoding or encoding_of(data)
    if not encoding:
        raise InputError(f"{path}: not a text file, which is what is needed here")
    return io.TextIOWrapper(io.BytesIO(data), encoding, "replace").read()


def encoding_of(data: bytes, among: Sequence[str] | None = None) -> str | None:
    """Name the encoding of a text, perhaps from `among` a few. Bytes that are no text give None."""
    import chardet  # takes 0.1 s, which a run that reads no list is spared

    # Among DOS's, old Macs' and mainframes' code pages, a short English list is often taken for
    # another language.
    era = chardet.EncodingEra.MODERN_WEB
    guess = chardet.detect(data, encoding_era=era, max_bytes=len(data) + 1, include_encodings=among)
    return guess["encoding"]


def listed_times(times_s: Sequence[str]) -> str:
    """List the first few times in seconds, for a warning, and say how many more there are."""
    text = ", ".join(times_s[:_MOST_LISTED_TIMES]) + " s"
    if len(times_s) > _MOST_LISTED_TIMES:
        text += f" and {len(times_s) - _MOST_LISTED_TIMES} more places"
    return text

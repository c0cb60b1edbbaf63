"""Reads text files as editors and spreadsheets save them."""

import io
from collections.abc import Sequence
from pathlib import Path

from sinemod.errors import InputError


def read_text(path: str | Path, *, max_bytes: int = 256 << 20, encoding: str | None = None) -> str:
    """Read a file's text, from Unicode or an old code page, with `\\n` for every kind of line end.

    Its `encoding` is recognised, unless it is given.
    """
    try:
        with Path(path).open("rb") as file:
            # A pipe has none.
            size = Path(path).stat().st_size if Path(path).is_file() else max_bytes
            data = file.read(min(size, max_bytes) + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes // 1024} KiB")
    data = data.removesuffix(b"\x1a")  # DOS's mark for the end of a file
    if not (encoding := encoding or encoding_of(data)):
        raise InputError(f"{path}: not a text file, which is what is needed here")
    return io.TextIOWrapper(io.BytesIO(data), encoding, "replace").read()


def encoding_of(data: bytes, among: Sequence[str] | None = None) -> str | None:
    """Name the encoding of some text, perhaps from `among` a few, or return None for bytes that are no text."""
    import chardet  # takes 0.1 s, which a run that reads no list is spared

    # Among DOS's, old Macs' and mainframes' code pages, a short English list is often taken for
    # another language.
    era = chardet.EncodingEra.MODERN_WEB
    return chardet.detect(data, encoding_era=era, max_bytes=len(data) + 1, include_encodings=among)[
        "encoding"
    ]


def listed_times(times_s: Sequence[str]) -> str:
    """List the first few times in seconds, for a warning, and how many more there are."""
    first = times_s[:8]
    more = times_s[8:]
    return ", ".join(first) + " s" + (f" and {len(more)} more places" if more else "")

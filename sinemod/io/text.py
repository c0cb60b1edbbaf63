"""Reads text files as editors and spreadsheets save them."""

import codecs
from collections.abc import Sequence
from pathlib import Path

from sinemod.errors import InputError


def read_text(path: str | Path, *, max_bytes: int = 256 << 20, any_code_page: bool = False, code_page: str = "") -> str:
    """Read a file's text, from UTF-8, UTF-16 or UTF-32, with `\\n` for every kind of line end.

    With `any_code_page`, for a reader that heeds only ASCII, bytes that are not UTF-8 are no error. With a
    `code_page`, a file that is not UTF-8 is read in that.
    """
    try:
        with Path(path).open("rb") as file:
            size = Path(path).stat().st_size if Path(path).is_file() else max_bytes  # a pipe has none
            data = file.read(min(size, max_bytes) + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes // 1024} KiB")
    try:
        text = data.decode(_encoding(data), "replace" if any_code_page else "strict")
    except UnicodeDecodeError as error:
        if b"\0" in data:
            raise InputError(f"{path}: not a text file, which is what is needed here") from None
        line = data.count(b"\n", 0, error.start) + 1
        if not code_page:
            raise InputError(f"{path}:{line}: not UTF-8 text (byte {data[error.start]:#x}); save it as UTF-8") from None
        text = data.decode(code_page, "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _encoding(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):  # first, since one begins with UTF-16's mark
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # UTF-16 without a mark shows in the zero halves of its first, ASCII, characters.
    if data[1:4:2] == b"\0\0":
        return "utf-16-le"
    return "utf-16-be" if data[0:3:2] == b"\0\0" else "utf-8-sig"


def listed_times(times_s: Sequence[str]) -> str:
    """List the first few times in seconds, for a warning, and how many more there are."""
    first, more = times_s[:8], times_s[8:]
    return ", ".join(first) + " s" + (f" and {len(more)} more places" if more else "")

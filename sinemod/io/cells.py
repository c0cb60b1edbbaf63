"""Writes users' text into a table, so that a spreadsheet shows it as that text."""

import re

# What a spreadsheet would take for a formula, also where it splits the line at another mark, or for
# a number or a date.
_FORMULA = re.compile(r"(?:^|(?<=[;\t\r\n]))(?=[\s\"]*[-=+@\uff1d\uff0b\uff0d\uff20])")
_VALUE = re.compile(r"[\s.,:/%()$-]*\d[\d\s.,:/%()$e+-]*|true|false", re.IGNORECASE)
LINE_BREAK = " | "


def as_text(cell: str) -> str:
    """Put a cell on one line, with an apostrophe before what would be taken for a formula, a number or a date."""
    cell = LINE_BREAK.join(cell.replace("\0", "").splitlines())
    return f"'{cell}" if _VALUE.fullmatch(cell) else _FORMULA.sub("'", cell)

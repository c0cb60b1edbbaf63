"""Writes users' text into a table, so that a spreadsheet shows it as that text."""

import re

LINE_BREAK = " | "
"""What stands for a line break within a cell."""

# Where a spreadsheet would see a formula begin: at the start of the cell, or after a mark at which
# it may split the line. The signs count in their full-width forms too.
_FORMULA_START = re.compile(r"(?:^|(?<=[;\t\r\n]))(?=[\s\"]*[-=+@\uff1d\uff0b\uff0d\uff20])")
# What a spreadsheet would turn into a number, a date or a truth value.
_VALUE = re.compile(r"[\s.,:/%()$-]*\d[\d\s.,:/%()$e+-]*|true|false", re.IGNORECASE)


def as_text(cell: str) -> str:
    """Put a cell on one line, with an apostrophe before what looks like a formula or a value."""
    cell = LINE_BREAK.join(cell.replace("\0", "").splitlines())
    if _VALUE.fullmatch(cell):
        return f"'{cell}"
    return _FORMULA_START.sub("'", cell)

"""The one reader of tables, as people and spreadsheets save them. It finds each column by the header."""

import csv
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from sinemod.errors import InputError
from sinemod.model.timeline import clock_seconds

_DELIMITERS = ";\t|, "
_HEADER_WITHIN = 50  # lines, of which those before it are a title
_LONGEST_LINE = 10_000
_NUMBER = re.compile(r"[-+]?(\d++[.,]?\d*+|[.,]\d+)([eE][-+]?\d+)?")
_CLOCK = re.compile(r"\d+(:[0-5]?\d){1,2}([.,]\d*)?")
# 1,203.25 and 4 000.
_GROUPED = re.compile(r"\d{1,3}(?:([.,])\d{3}(?!\1)[.,]\d+|([ '])\d{3}(?:[.,]\d+)?)")
_MAYBE_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")  # 4,000
# That keeps a cell from being a formula or a number, and is no apostrophe.
_GUARD = re.compile(r"^'(?![^\W\d])")
_SPREADSHEET_ERROR = re.compile(r"#([A-Z][A-Z/0]+[!?]|N/A|#{3,}(?=[,;\t|]))")
_OTHER_QUANTITIES = re.compile(r"midi|note|onset|offset|index|freq|speed|confid|durat|length|width")
_OTHER_UNITS = re.compile(
    r"%|(?<![a-z])(ms|msec|millis\w*|min|minutes|samples?|frames?|ticks|percent\w*|hz|pct|cents?|ppm|khz|semitones?|midi|db)(?![a-z])"
)
_ALSO = {
    "frequency_hz": ("freq", "f0", "hz", "pitch"),
    "title": ("name", "song"),
    "length_s": ("duration",),
}


class Row(NamedTuple):
    line: int
    cells: list[str]


def plain(text: str) -> str:
    """Put the usual digits, spaces and signs in the place of a typesetter's or another script's."""
    return unicodedata.normalize("NFKC", text).replace("\u2212", "-")


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _CLOCK.fullmatch(cell))


class Sheet:
    """A table in some lines of text, which may have any of the `columns`, in any order.

    Commas, semicolons, tabs, bars and spaces all separate. Title rows and empty rows are passed
    over, and so are `#` comments, unless the table `has_titles`, which may begin so.
    """

    def __init__(
        self,
        path: str | Path,
        lines: Sequence[str],
        columns: Sequence[str],
        *,
        has_titles: bool = False,
    ) -> None:
        self._path = path
        self._columns = columns
        self.header = Row(0, [])
        """It has no cells if the table has none."""
        self._delimiter = ""
        self._find_header(lines)
        below = islice(enumerate(lines, 1), self.header.line, None)
        body = [
            (n, line)
            for n, line in below
            if _holds_cells(line) or (has_titles and line.startswith("#"))
        ]
        self._delimiter = self._delimiter or _delimiter_of(body[len(body) // 2][1] if body else "")
        self.rows = list(self._split(body))
        if not self.header.cells:
            self._find_foreign_header()
        counts_rows = [row.cells[0] for row in self.rows[:2]] == ["1", "2"]
        if (
            self.header.cells
            and counts_rows
            and len(self._fullest.cells) == len(self.header.cells) + 1
        ):
            self.header.cells.insert(0, "")  # R writes the rows' numbers without a name above them
        self.places = _places(self.header.cells, columns)
        """The place of each column that the header names."""
        self._check_header()

    def error(self, row: Row, message: str) -> InputError:
        return InputError(f"{self._path}:{row.line}: {message}")

    def text(self, row: Row, column: str) -> str:
        """Return a cell, which is empty if the table lacks the column."""
        place = self.places.get(column, len(row.cells))
        return row.cells[place] if place < len(row.cells) else ""

    def number(self, row: Row, column: str) -> float:
        """Return a cell's number. A column whose name ends in `_s` may also hold clock times such as `1:30`."""
        cell = self.text(row, column)
        is_time = column.endswith("_s")
        if not _NUMBER.fullmatch(cell):
            if grouped := _GROUPED.fullmatch(cell):
                return float(cell.replace(grouped[1] or grouped[2], "").replace(",", "."))
            if is_time and _CLOCK.fullmatch(cell):
                return clock_seconds(cell.replace(",", "."))
            wanted = "a time such as 90.5 or 1:30.5" if is_time else "a number"
            hint = (
                "; set Reaper's ruler to minutes and seconds"
                if re.fullmatch(r"\d+\.\d+\.\d+", cell)
                else ""
            )
            raise self.error(
                row, f"{column} must be {wanted}, not '{cell}'{hint if is_time else ''}"
            )
        if (maybe := _MAYBE_GROUPED.fullmatch(cell)) and not self._marks_decimals(
            maybe[1], is_time
        ):
            advice = f"write thousands as {cell.replace(maybe[1], '')}, or add a 0 to the decimals"
            raise self.error(
                row, f"{column} is '{cell}', which may have thousands or decimals; {advice}"
            )
        return float(cell.replace(",", "."))

    def take_from_the_left(self, columns: Sequence[str]) -> None:
        """Give those of these columns that the header does not name the places that are left, in order."""
        names = [cell.lower() for cell in self.header.cells]
        cells = self._fullest.cells
        indexed = (
            bool(names) and names[0] in ("", "unnamed: 0", "index") and len(names) > len(columns)
        )
        places = range(indexed, len(cells) + len(columns))
        spare = (
            at
            for at in places
            if at not in self.places.values() and (at >= len(cells) or cells[at])
        )
        for column in [column for column in columns if column not in self.places]:
            at = self.places[column] = next(spare)
            if names and (at >= len(names) or _OTHER_QUANTITIES.search(names[at])):
                has = f"'{self.header.cells[at]}'" if at < len(names) else "nothing"
                raise self.error(self.header, f"the header has {has} where {column} is expected")
            if names:
                self._check_unit(column)

    def unread(self, is_value: Callable[[str], bool]) -> list[str]:
        """Name the columns that hold such values, and are none of those that were asked for."""
        others = [
            at
            for at, name in enumerate(self.header.cells)
            if at not in self.places.values() and _words(name)
        ]
        filled = (
            at
            for at in others
            if any(is_value(row.cells[at]) for row in self.rows if at < len(row.cells))
        )
        return [self.header.cells[at] for at in filled]

    @property
    def width(self) -> int:
        """The number of cells in the fullest row, up to its last that is not empty."""
        return max((at for at, cell in enumerate(self._fullest.cells, 1) if cell), default=0)

    @property
    def _fullest(self) -> Row:
        return max(self.rows, key=lambda row: sum(map(bool, row.cells)), default=Row(0, []))

    def _find_header(self, lines: Sequence[str]) -> None:
        """Find the line that names the most columns, if any names two, and the delimiter with it."""
        best = 2
        numbered = list(
            islice(
                ((n, line) for n, line in enumerate(lines, 1) if line.strip(' \t,;|"')),
                _HEADER_WITHIN,
            )
        )
        for index, (number, line) in enumerate(numbered):
            below = [other for _, other in numbered[index + 1 :] if _holds_cells(other)][:3]
            for delimiter in _DELIMITERS[::-1]:
                text = line.strip(" ").removeprefix("# ")[:_LONGEST_LINE]
                cells = [
                    cell.strip()
                    for cell in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
                ]
                named = 0 if any(map(is_number, cells)) else len(_places(cells, self._columns))
                fits = (
                    _delimiter_of(other) == " " if delimiter == " " else delimiter in other
                    for other in below
                )
                if named >= best and (not below or any(fits)):
                    best = named
                    self.header = Row(number, _with_units_joined(cells))
                    self._delimiter = delimiter

    def _find_foreign_header(self) -> None:
        """Take the last full row above the numbers for the header, though it names the columns in other words."""
        rows = self.rows
        # Pandas, for nameless columns.
        if rows and rows[0].cells == ["", *map(str, range(len(rows[0].cells) - 1))]:
            rows = [Row(line, cells[1:]) for line, cells in rows[1:]]
        elif (
            len(rows) > 1
            and rows[0].cells in (["0", "1"], ["0", "1", "2"])
            and not rows[1].cells[0].strip("0.")
        ):
            rows = rows[1:]  # the same, without the index
        numeric = (
            at
            for at, row in enumerate(rows)
            if len(row.cells) > 1 and any(map(is_number, row.cells))
        )
        first = next(numeric, len(rows))
        self.rows = rows[first:]
        fewest = max(min(len(self._columns), self.width - 1), 2)
        self.header = next(
            (row for row in reversed(rows[:first]) if sum(map(bool, row.cells)) >= fewest),
            self.header,
        )

    def _split(self, lines: list[tuple[int, str]]) -> Iterator[Row]:
        texts = (f"{line.strip() if self._delimiter == ' ' else line}\n" for _, line in lines)
        reader = csv.reader(texts, delimiter=self._delimiter, skipinitialspace=True)
        done = 0
        try:
            for cells in reader:
                row = Row(lines[done][0], [_GUARD.sub("", cell.strip()) for cell in cells])
                swallowed = (text for cell in cells for text in cell.split("\n")[1:])
                if reader.line_num > done + 1 and any(
                    self._looks_like_a_row(text) for text in swallowed
                ):
                    raise self.error(row, "a quotation mark in this line is not closed")
                done = reader.line_num
                yield row
        except csv.Error:
            raise InputError(
                f"{self._path}:{lines[done][0]}: a cell is too long, or its quotation is open"
            ) from None

    def _looks_like_a_row(self, text: str) -> bool:
        return self._delimiter in text and any(map(is_number, text.split(self._delimiter)[:2]))

    def _check_header(self) -> None:
        count = len(self.header.cells)
        for row in self.rows if count else ():
            if any(map(is_number, row.cells[count:])) or (
                any(row.cells[count:]) and "," in self._delimiter
            ):
                counts = f"{len(row.cells)} cells, where the header has {count}"
                raise self.error(row, f"{counts}; with decimal commas, separate with semicolons")
        for column, place in self.places.items():
            if (
                sum(_words(cell) == _words(self.header.cells[place]) for cell in self.header.cells)
                > 1
            ):
                raise self.error(self.header, f"two columns are named {column}")
            self._check_unit(column)

    def _check_unit(self, column: str) -> None:
        name = self.header.cells[self.places[column]]
        unit = _OTHER_UNITS.search(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name).lower())
        if unit and unit[0] not in column:
            wanted = {
                "s": "in seconds",
                "hz": "in Hz",
                "speed": "a ratio, such as 1.005 for 0.5 % fast",
            }
            form = wanted.get(column.rpartition("_")[2], f"given as {column}")
            raise self.error(self.header, f"'{name}' must be {form}")

    def _marks_decimals(self, mark: str, is_time: bool) -> bool:
        """Tell whether a comma or a point before three digits is a decimal mark, by the table's other numbers."""
        if self._decimal_marks:
            return mark in self._decimal_marks
        # Which is how a spreadsheet separates where decimals follow a comma.
        if self._delimiter == ";":
            return is_time
        return mark == "."

    @cached_property
    def _decimal_marks(self) -> set[str]:
        cells = (cell for row in self.rows for cell in row.cells)
        sure = (cell for cell in cells if is_number(cell) and not _MAYBE_GROUPED.fullmatch(cell))
        return {mark for cell in sure for mark in ".," if mark in cell}


def _holds_cells(line: str) -> bool:
    """Tell a row from an empty line or a comment. A row may begin with a spreadsheet's error such as `#DIV/0!`."""
    text = line.strip()
    return bool(text.strip(' \t,;|"')) and (text[0] != "#" or bool(_SPREADSHEET_ERROR.match(text)))


def _delimiter_of(line: str) -> str:
    line = line[:_LONGEST_LINE].strip(" ")
    if re.fullmatch(r"(?:[-+\d:]++(?:,\d++)? ++)++[-+\d]++(?:,\d++)?", line):
        return " "
    unquoted = re.sub(r'"[^"]*"', "", line)
    return next((mark for mark in _DELIMITERS if mark in unquoted), " ")


def _with_units_joined(cells: list[str]) -> list[str]:
    """Join `Time` and `(s)` again, where spaces separate the columns."""
    joined: list[str] = []
    for cell in cells:
        if joined and re.fullmatch(r"[(\[]\w+[)\]]", cell):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def _words(cell: str) -> list[str]:
    return re.findall(r"[a-z][a-z0-9]*", plain(cell).lower())


def _places(header: list[str], columns: Sequence[str]) -> dict[str, int]:
    """Find the columns that a header names: `start`, `Start (s)` and `StartTime` are all `start_s`."""
    names = [_words(cell) for cell in header]
    places: dict[str, int] = {}
    for exactly in (True, False):
        for column in columns:
            free = (at for at, words in enumerate(names) if words and at not in places.values())
            if column not in places and (
                found := [at for at in free if _names(names[at], column, exactly)]
            ):
                places[column] = found[0]
    return places


def _names(words: list[str], column: str, exactly: bool) -> bool:
    own = column.split("_")
    if exactly:
        return words in (own, own[:1])
    is_short_for = len(words[0]) > 3 and own[0].startswith(words[0])
    return is_short_for or words[0].startswith((own[0], *_ALSO.get(column, ())))

"""The one reader of tables, as people and spreadsheets save them."""

import csv
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from sinemod.errors import InputError
from sinemod.io.column_names import find_columns, names_a_quantity, unit_error, words_of
from sinemod.io.text import Line
from sinemod.model.timeline import clock_seconds

_DELIMITERS = ";\t|, "  # of those in a line, the first here is its delimiter
_BLANK = ' \t,;|"'  # a line of only these characters is an empty row
_HEADER_WITHIN = 50  # lines; the ones above the header are a title
_FEWEST_NAMED = 2  # columns that a line must name to be the header
_ROWS_TO_CONFIRM = 3  # below a header, of which one must have its delimiter
_LONGEST_LINE = 10_000  # characters that are searched for a header or a delimiter

_NUMBER = re.compile(r"[-+]?(\d++[.,]?\d*+|[.,]\d+)([eE][-+]?\d+)?")
_CLOCK = re.compile(r"\d+(:[0-5]?\d){1,2}([.,]\d*)?")
# Numbers with a mark between the thousands: surely so in 1,203.25 and 4 000, and perhaps in 4,000.
_GROUPED = re.compile(r"\d{1,3}(?:([.,])\d{3}(?!\1)[.,]\d+|([ '])\d{3}(?:[.,]\d+)?)")
_MAYBE_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_BARS_AND_BEATS = re.compile(r"\d+\.\d+\.\d+")  # a time on Reaper's musical ruler
# Numbers with spaces between them, in which any comma is a decimal one.
_SPACED_NUMBERS = re.compile(r"(?:[-+\d:]++(?:,\d++)? ++)++[-+\d]++(?:,\d++)?")
# The mark that keeps a cell from being a formula or a number. Before a letter it is an apostrophe.
_TEXT_MARK = re.compile(r"^'(?![^\W\d])")
_SPREADSHEET_ERROR = re.compile(r"#([A-Z][A-Z/0]+[!?]|N/A|#{3,}(?=[,;\t|]))")
_UNIT_IN_BRACKETS = re.compile(r"[(\[]\w+[)\]]")
_INDEX_NAMES = ("", "unnamed: 0", "index")  # what pandas writes above the numbers of the rows


class Row(NamedTuple):
    """A row's cells, and the number of the line on which it begins."""

    line: int
    cells: list[str]

    @property
    def filled_count(self) -> int:
        """The number of cells that are not empty."""
        return len(self.cells) - self.cells.count("")


def plain(text: str) -> str:
    """Replace a typesetter's or another script's digits, spaces and signs with the usual ones."""
    return unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number, or a clock time such as `1:30`."""
    return bool(_NUMBER.fullmatch(cell) or _CLOCK.fullmatch(cell))


class Sheet:
    """A table in some lines of text, which may have any of the `columns`, in any order.

    Each column is found by the header. Commas, semicolons, tabs, bars and spaces all separate.
    Title rows and empty rows are passed over. So are `#` comments, unless the table `has_titles`,
    since the title of a track may begin with that sign.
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
        header, delimiter = _find_header(lines, columns)
        self.header = header
        """The row of names, which has no cells if the table has no header."""
        body = [
            Line(number, text)
            for number, text in islice(enumerate(lines, 1), header.line, None)
            if _holds_cells(text) or (has_titles and text.startswith("#"))
        ]
        middle_line = body[len(body) // 2].text if body else ""
        self._delimiter = delimiter or _delimiter_of(middle_line)
        self.rows = list(self._split(body))
        if not self.header.cells:
            self._take_foreign_header(len(columns))
        if self._has_unnamed_row_numbers():
            self.header.cells.insert(0, "")
        self.places = find_columns(self.header.cells, columns)
        """The index among the cells of each column that has been found."""
        self._check_row_lengths()
        self._check_names()

    def error(self, row: Row, message: str) -> InputError:
        """Make an error that names the file and a row's line."""
        return InputError(f"{self._path}:{row.line}: {message}")

    def text(self, row: Row, column: str) -> str:
        """Return a cell, which is empty if the table or the row lacks the column."""
        place = self.places.get(column)
        if place is None or place >= len(row.cells):
            return ""
        return row.cells[place]

    def number(self, row: Row, column: str) -> float:
        """Return a cell's number. A column whose name ends in `_s` may also hold clock times."""
        cell = self.text(row, column)
        is_time = column.endswith("_s")
        if _NUMBER.fullmatch(cell):
            ambiguous = _MAYBE_GROUPED.fullmatch(cell)
            if ambiguous and not self._is_decimal_mark(ambiguous[1], is_time):
                fault = f"{column} is '{cell}', which may have thousands or decimals"
                ungrouped = cell.replace(ambiguous[1], "")
                advice = f"write thousands as {ungrouped}, or add a 0 to the decimals"
                raise self.error(row, f"{fault}; {advice}")
            return float(cell.replace(",", "."))
        if grouped := _GROUPED.fullmatch(cell):
            thousands_mark = grouped[1] or grouped[2]
            return float(cell.replace(thousands_mark, "").replace(",", "."))
        if not is_time:
            raise self.error(row, f"{column} must be a number, not '{cell}'")
        if _CLOCK.fullmatch(cell):
            return clock_seconds(cell.replace(",", "."))
        message = f"{column} must be a time such as 90.5 or 1:30.5, not '{cell}'"
        if _BARS_AND_BEATS.fullmatch(cell):
            message += "; set Reaper's ruler to minutes and seconds"
        raise self.error(row, message)

    def take_from_the_left(self, columns: Sequence[str]) -> None:
        """Give each of these columns that the header does not name the next free place."""
        names = self.header.cells
        has_index = len(names) > len(columns) and names[0].lower() in _INDEX_NAMES
        fullest = self._fullest_row.cells
        place = 1 if has_index else 0
        for column in columns:
            if column in self.places:
                continue
            # A place is not free if a column has it, or if even the fullest row leaves it empty.
            while place in self.places.values() or (place < len(fullest) and not fullest[place]):
                place += 1
            self.places[column] = place
            if names:
                self._check_foreign_name(column)

    def unread(self, is_value: Callable[[str], bool]) -> list[str]:
        """Name the columns that were not asked for, and yet have a cell that `is_value`."""
        names = []
        for place, name in enumerate(self.header.cells):
            if place in self.places.values() or not words_of(name):
                continue
            if any(is_value(row.cells[place]) for row in self.rows if place < len(row.cells)):
                names.append(name)
        return names

    @property
    def width(self) -> int:
        """The number of cells in the fullest row, up to its last that is not empty."""
        cells = self._fullest_row.cells
        return max((count for count, cell in enumerate(cells, 1) if cell), default=0)

    @property
    def _fullest_row(self) -> Row:
        return max(self.rows, key=lambda row: row.filled_count, default=Row(0, []))

    def _split(self, lines: Sequence[Line]) -> Iterator[Row]:
        """Split lines into cells. A quoted cell may run over several lines."""
        if self._delimiter == " ":
            texts = (f"{line.text.strip()}\n" for line in lines)
        else:
            texts = (f"{line.text}\n" for line in lines)
        reader = csv.reader(texts, delimiter=self._delimiter, skipinitialspace=True)
        lines_read = 0
        try:
            for raw_cells in reader:
                cells = [_TEXT_MARK.sub("", cell.strip()) for cell in raw_cells]
                row = Row(lines[lines_read].number, cells)
                spans_lines = reader.line_num > lines_read + 1
                if spans_lines and any(map(self._has_swallowed_a_row, raw_cells)):
                    raise self.error(row, "a quotation mark in this line is not closed")
                lines_read = reader.line_num
                yield row
        except csv.Error:
            where = f"{self._path}:{lines[lines_read].number}"
            raise InputError(f"{where}: a cell is too long, or its quotation is open") from None

    def _has_swallowed_a_row(self, cell: str) -> bool:
        """Tell whether a later line of a cell begins as rows do, with a number and a delimiter."""
        for text in cell.split("\n")[1:]:
            parts = text.split(self._delimiter)
            if len(parts) > 1 and any(map(is_number, parts[:2])):
                return True
        return False

    def _take_foreign_header(self, column_count: int) -> None:
        """Take the last full row above the numbers for the header, whatever its names are."""
        rows = _without_pandas_header(self.rows)
        first_numeric = len(rows)
        for index, row in enumerate(rows):
            if len(row.cells) > 1 and any(map(is_number, row.cells)):
                first_numeric = index
                break
        self.rows = rows[first_numeric:]
        fewest_names = max(min(column_count, self.width - 1), _FEWEST_NAMED)
        for row in rows[:first_numeric]:
            if row.filled_count >= fewest_names:
                self.header = row

    def _has_unnamed_row_numbers(self) -> bool:
        """Tell whether the rows begin with their numbers, for which R writes no header cell."""
        if not self.header.cells or [row.cells[0] for row in self.rows[:2]] != ["1", "2"]:
            return False
        return len(self._fullest_row.cells) == len(self.header.cells) + 1

    def _check_row_lengths(self) -> None:
        """Refuse a row that runs past the header, as one does that was split at decimal commas."""
        count = len(self.header.cells)
        if not count:
            return
        for row in self.rows:
            surplus = row.cells[count:]
            if any(map(is_number, surplus)) or (self._delimiter == "," and any(surplus)):
                counts = f"{len(row.cells)} cells, where the header has {count}"
                raise self.error(row, f"{counts}; with decimal commas, separate with semicolons")

    def _check_names(self) -> None:
        """Refuse a header that names a column twice, or in another unit."""
        names = [words_of(cell) for cell in self.header.cells]
        for column, place in self.places.items():
            if names.count(names[place]) > 1:
                raise self.error(self.header, f"two columns are named {column}")
            if message := unit_error(self.header.cells[place], column):
                raise self.error(self.header, message)

    def _check_foreign_name(self, column: str) -> None:
        """Refuse a column that was taken from the left, if the header says it is something else."""
        place = self.places[column]
        if place >= len(self.header.cells):
            raise self.error(self.header, f"the header has nothing where {column} is expected")
        name = self.header.cells[place]
        if names_a_quantity(name):
            raise self.error(self.header, f"the header has '{name}' where {column} is expected")
        if message := unit_error(name, column):
            raise self.error(self.header, message)

    def _is_decimal_mark(self, mark: str, is_time: bool) -> bool:
        """Tell whether a comma or a point before three digits marks decimals, not thousands."""
        if self._decimal_marks:
            return mark in self._decimal_marks
        # Spreadsheets separate with semicolons where decimals follow a comma, so neither mark is
        # sure then. Only a time is taken to have decimals.
        if self._delimiter == ";":
            return is_time
        return mark == "."

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that the table's unambiguous numbers have before their decimals."""
        marks: set[str] = set()
        for row in self.rows:
            for cell in row.cells:
                if is_number(cell) and not _MAYBE_GROUPED.fullmatch(cell):
                    marks.update(mark for mark in ".," if mark in cell)
        return marks


def _find_header(lines: Sequence[str], columns: Sequence[str]) -> tuple[Row, str | None]:
    """Return the line that names the most columns, and the delimiter with which it does.

    Of equally good lines the last wins. If there is none, the row has no cells and the delimiter is
    None.
    """
    filled = (Line(number, text) for number, text in enumerate(lines, 1) if text.strip(_BLANK))
    candidates = list(islice(filled, _HEADER_WITHIN))
    header = Row(0, [])
    header_delimiter = None
    most_named = _FEWEST_NAMED
    for index, line in enumerate(candidates):
        rows_below = [text for _, text in candidates[index + 1 :] if _holds_cells(text)]
        text = line.text.strip(" ").removeprefix("# ")[:_LONGEST_LINE]
        for delimiter in reversed(_DELIMITERS):  # so that the likeliest wins a tie
            raw_cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
            cells = [cell.strip() for cell in raw_cells]
            if any(map(is_number, cells)):
                continue
            named = len(find_columns(cells, columns))
            if named >= most_named and _suits(delimiter, rows_below[:_ROWS_TO_CONFIRM]):
                most_named = named
                header = Row(line.number, _with_units_joined(cells))
                header_delimiter = delimiter
    return header, header_delimiter


def _suits(delimiter: str, lines: Sequence[str]) -> bool:
    """Tell whether any of some lines is separated by a delimiter, or there is none to tell by."""
    if not lines:
        return True
    if delimiter == " ":
        return any(_delimiter_of(line) == " " for line in lines)
    return any(delimiter in line for line in lines)


def _without_pandas_header(rows: list[Row]) -> list[Row]:
    """Drop the header 0, 1, 2 and so on, which pandas gives to nameless columns."""
    if not rows:
        return rows
    top = rows[0].cells
    if top == ["", *map(str, range(len(top) - 1))]:  # the rows have pandas' index, which goes too
        return [Row(line, cells[1:]) for line, cells in rows[1:]]
    # Without the index it could be a row at time 0, unless the next row is at that time.
    if top in (["0", "1"], ["0", "1", "2"]) and len(rows) > 1 and not rows[1].cells[0].strip("0."):
        return rows[1:]
    return rows


def _holds_cells(line: str) -> bool:
    """Tell a row from an empty line or a comment. A row may begin with an error like `#DIV/0!`."""
    text = line.strip()
    if text.startswith("#"):
        return bool(_SPREADSHEET_ERROR.match(text))
    return bool(text.strip(_BLANK))


def _delimiter_of(line: str) -> str:
    """Guess the delimiter from one row."""
    line = line[:_LONGEST_LINE].strip(" ")
    if _SPACED_NUMBERS.fullmatch(line):
        return " "
    unquoted = re.sub(r'"[^"]*"', "", line)
    return next((mark for mark in _DELIMITERS if mark in unquoted), " ")


def _with_units_joined(cells: list[str]) -> list[str]:
    """Join `Time` and `(s)` again, where spaces separate the columns."""
    joined: list[str] = []
    for cell in cells:
        if joined and _UNIT_IN_BRACKETS.fullmatch(cell):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined

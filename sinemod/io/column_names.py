"""Matches the names in a table's header with the columns that a reader asks for.

A column's name is a word and perhaps a unit, as in `start_s`. A header may spell it in many ways.
"""

import re
import unicodedata
from collections.abc import Callable, Sequence

_SYNONYMS = {
    "frequency_hz": ("freq", "f0", "hz", "pitch"),
    "title": ("name", "song"),
    "length_s": ("duration",),
}
_SHORTEST_ABBREVIATION = 4  # letters, as in `freq`
_QUANTITIES = re.compile(r"midi|note|onset|offset|index|freq|speed|confid|durat|length|width")
# Units that a header may state, as whole words. Seconds are not among them.
_UNITS = re.compile(
    r"%|(?<![a-z])"
    r"(ms|msec|millis\w*|min|minutes|samples?|frames?|ticks|percent\w*|hz|pct|cents?|ppm|khz"
    r"|semitones?|midi|db)"
    r"(?![a-z])"
)
_CAMEL_CASE_JOINT = re.compile(r"(?<=[a-z])(?=[A-Z][a-z])")
# What a column must be, by the last part of its name.
_EXPECTED_UNITS = {
    "s": "in seconds",
    "hz": "in Hz",
    "speed": "a ratio, such as 1.005 for 0.5 % fast",
}


def words_of(name: str) -> list[str]:
    """Split a name from a header into words, in lower case and without punctuation."""
    return re.findall(r"[a-z][a-z0-9]*", unicodedata.normalize("NFKC", name).lower())


def find_columns(header: Sequence[str], columns: Sequence[str]) -> dict[str, int]:
    """Return the index in the header of each column that it names.

    `start`, `Start (s)` and `StartTime` all name `start_s`. Exact names are assigned first, so that
    a name that is only similar cannot take another column's place.
    """
    names = [words_of(cell) for cell in header]
    places: dict[str, int] = {}

    def assign(matches: Callable[[list[str], str], bool]) -> None:
        for column in columns:
            for index, words in enumerate(names):
                is_open = column not in places and index not in places.values()
                if is_open and words and matches(words, column):
                    places[column] = index

    assign(_is_exact_name)
    assign(_is_similar_name)
    return places


def _is_exact_name(words: list[str], column: str) -> bool:
    """Tell whether the words are a column's name, with or without its unit."""
    column_words = column.split("_")
    return words in (column_words, column_words[:1])


def _is_similar_name(words: list[str], column: str) -> bool:
    """Tell whether the first word abbreviates a column's name, or begins with it or a synonym."""
    word = words[0]
    stem = column.partition("_")[0]
    if len(word) >= _SHORTEST_ABBREVIATION and stem.startswith(word):
        return True
    return word.startswith((stem, *_SYNONYMS.get(column, ())))


def names_a_quantity(name: str) -> bool:
    """Tell whether a name is that of a known quantity, and so cannot stand for just any column."""
    return bool(_QUANTITIES.search(name.lower()))


def unit_error(name: str, column: str) -> str | None:
    """Return a message if a header's name states another unit than its column has."""
    unit = _UNITS.search(_CAMEL_CASE_JOINT.sub(" ", name).lower())
    if unit is None or unit[0] in column:
        return None
    expected = _EXPECTED_UNITS.get(column.rpartition("_")[2], f"given as {column}")
    return f"'{name}' must be {expected}"

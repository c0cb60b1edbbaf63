"""Lists of tracks as people type them: a title on each line, perhaps with a number and a time.

Headings, bullets, numbers and times are taken off in turn. Each is taken off only if the whole list
bears it out, since one title alone may well be `1999` or `3:10 to Yuma`.
"""

import re
from collections.abc import Sequence
from enum import Enum, auto
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from sinemod.errors import InputError
from sinemod.io.text import Line
from sinemod.io.tracks.listing import Track, TrackList, one_line
from sinemod.model.timeline import clock_seconds

_DASHES = "-\u2010\u2011\u2012\u2013\u2014\u2212"
_SEPARATORS = f"{_DASHES} \t,;:|"  # what stands between a title and its number or its time
_BULLET = re.compile(rf"[{_DASHES}*\u2022]\s")

_CLOCK = r"\d{1,3}(?::[0-5]\d){1,2}(?:\.\d{1,9}|,\d{1,9}(?=\s))?+"  # 3:41, 1:03:41 or 3:41.5
_TIMES = (  # 3:41, (3:41) or 3:41 - 7:02
    r"(?P<bracket>[(\[])?"
    rf"(?P<start>{_CLOCK})"
    rf"(?: ?(?:[{_DASHES}\t,;]|to) ?(?P<end>{_CLOCK}))?"
    r"[)\]]?"
)
_TIME_FIRST = re.compile(rf"{_TIMES}(?:[{_SEPARATORS}.]|$|(?<=[)\]]))")
_TIME_LAST = re.compile(rf"(?:(?<![\w:.])|(?=[(\[])){_TIMES}$")
# What may be meant as a time, but is not read as one: 3.41, 3'41", 3m41s, 3:75 or 3:4.
_ODD_TIME = re.compile(r"\d{1,3}(?:[.,'\u2019m]\d\d[s\"]?|:[6-9]\d|:\d)")

_NUMBER_FIRST = re.compile(  # 1., (1), #1 -, Track 1: or A1, and the mark that ends it
    r"(?i)(?:track ?|#|[(\[])?(?P<side>[a-d])?(?P<number>\d{1,3})"
    rf"(?P<mark>[)\]\t;]|[.:,](?!\d)|[.,](?={_CLOCK})| ?[{_DASHES}|]| )"
)

_HEADING = re.compile(r"(?i)\W*+(?:track ?list(?:ing)?|tracks|titles|contents|songs)\W*+|\W++")
_SIDE_WORD = "side|seite|face|cara|lado|lato|kant|sida|strona|сторона"
_SIDE_NAME = "[a-dаб1-4]|one|two"  # noqa: RUF001
_SIDE_HEADING = re.compile(
    r"(?i)\W*+(?:\w++ ?\d++\W++)?"  # perhaps after `Tape 2,`
    rf"(?:(?:{_SIDE_WORD}) ?(?:{_SIDE_NAME})(?:\W*+|\s?[{_DASHES}:,(].*)"  # `Side A: Live`
    r"|[ab12]\W?(?:side|seite|kant|面)\W*+)"  # `B-side`
)
_MOST_LINES_ABOVE_SIDE = 2  # that can be a heading, such as the artist and the album

# If more than this part of the lines have rising numbers, the list was meant to be numbered.
_MOSTLY = 0.75
# A first time below this is a start, and no length. Before its title a time is more likely a start,
# so there the limit is higher.
_SHORTEST_LENGTH_S = 15.0
_SHORTEST_LEADING_LENGTH_S = 60.0
# So many lengths may happen to rise, and any number may if they stay within this factor.
_RISE_BY_CHANCE = 4
_SPREAD_OF_LENGTHS = 3

_QUOTING_ADVICE = "A title in quotation marks is taken as it stands"


class _TimePlace(Enum):
    """Where in its line a time stands."""

    FIRST = auto()
    LAST = auto()
    LAST_IN_BRACKETS = auto()


class _Entry(NamedTuple):
    """A line, split into its title and its times."""

    line: int
    title: str
    time_s: float | None = None
    """The track's start or its length: only the whole list tells which."""
    end_s: float | None = None
    time_place: _TimePlace | None = None


def read_typed(lines: Sequence[Line], path: Path) -> TrackList:
    """Read a typed list from its stripped lines. One that could mean two things is refused."""
    lines = _without_bullets(_without_headings(lines, path))
    unnumbered = _without_numbers(lines)
    is_numbered = unnumbered is not None
    if unnumbered is None:
        _check_no_stray_numbers(lines, path)
    else:
        lines = unnumbered

    entries = _timed_entries(lines, path)
    if not entries:
        _check_no_odd_times(lines, path)
        return TrackList(tuple(Track(_tidy_title(line.text)) for line in lines), file=path)
    if not is_numbered:
        entries = _without_numbers_after_times(entries)

    if _are_starts(entries, is_numbered, path):
        tracks = tuple(Track(entry.title, entry.time_s, entry.end_s) for entry in entries)
        return TrackList(tracks, file=path)
    tracks = tuple(Track(entry.title) for entry in entries)
    return TrackList(tracks, file=path, lengths_s=tuple(entry.time_s or 0 for entry in entries))


def _without_headings(lines: Sequence[Line], path: Path) -> list[Line]:
    """Drop lines such as `Tracklist` and `Side A`, and refuse a list that has a second side."""
    lines = [line for line in lines if not _is_heading(line.text)]
    sides = [index for index, line in enumerate(lines) if _SIDE_HEADING.fullmatch(line.text)]
    if not sides:
        return lines
    above = lines[: sides[0]]
    below = lines[sides[0] + 1 :]
    if len(sides) > 1 or len(above) > _MOST_LINES_ABOVE_SIDE or not below:
        number, text = lines[sides[-1]]
        advice = "keep only this recording's titles, or delete the headings if it has them all"
        raise InputError(f"{path}:{number}: '{text}' begins another side; {advice}")
    # The lines above are plainly headings only if all titles begin with a number or a time.
    if above and not all(_NUMBER_FIRST.match(text) or _TIME_FIRST.match(text) for _, text in below):
        raise InputError(
            f"{path}:{above[0].number}: is this a title, or a heading? "
            "Delete the lines that are no title"
        )
    return below


def _is_heading(text: str) -> bool:
    """Tell a heading or a ruled line from a title, which may be `???`."""
    return bool(_HEADING.fullmatch(text) and text.strip("?!"))


def _without_bullets(lines: list[Line]) -> list[Line]:
    """Take the bullets off, if most lines have one and only a heading above them has none."""
    bulleted = [line for line in lines if _BULLET.match(line.text)]
    if len(bulleted) > len(lines) / 2 and bulleted == lines[-len(bulleted) :]:
        return [Line(number, text[1:].strip()) for number, text in bulleted]
    return lines


class _Numbering:
    """The numbers with which the lines of a list begin, and what they suggest."""

    def __init__(self, lines: Sequence[Line]) -> None:
        self.numbered: list[tuple[Line, re.Match[str]]] = []
        self.unnumbered: list[Line] = []
        for line in lines:
            if match := _NUMBER_FIRST.match(line.text):
                self.numbered.append((line, match))
            else:
                self.unnumbered.append(line)
        matches = [match for _, match in self.numbered]
        self.numbers = [int(match["number"]) for match in matches]
        sides = [(match["side"] or "").upper() for match in matches]

        positions = zip(sides, self.numbers, strict=True)
        self.rises = all(earlier < later for earlier, later in pairwise(positions))
        counts_from_one = len(matches) > 1 and self.numbers == list(range(1, len(matches) + 1))
        self.is_sure = counts_from_one or (self.rises and all(map(_is_marked, matches)))
        """Whether these are the numbers of tracks, and not the first words of titles."""


def _is_marked(match: re.Match[str]) -> bool:
    """Tell whether a number is set off from its title, as in `7.`, `A7` or `07`, but not `7 Up`."""
    return match["mark"] != " " or bool(match["side"]) or match["number"].startswith("0")


def _without_numbers(lines: Sequence[Line]) -> list[Line] | None:
    """Take the numbers off, or return None if they do not count the lines.

    Lines without a number may stand above number 1. They are a heading, and are dropped.
    """
    numbering = _Numbering(lines)
    if not numbering.numbered or not numbering.is_sure:
        return None
    if heading := numbering.unnumbered:
        is_on_top = heading == list(lines[: len(heading)])
        if not is_on_top or len(numbering.numbers) < 2 or numbering.numbers[0] != 1:
            return None
    return [
        Line(line.number, line.text[match.end() :].lstrip(_SEPARATORS))
        for line, match in numbering.numbered
    ]


def _check_no_stray_numbers(lines: Sequence[Line], path: Path) -> None:
    """Refuse a list that seems meant to be numbered, but whose numbers do not count the lines."""
    numbering = _Numbering(lines)
    count = len(numbering.numbers)
    mostly_rises = numbering.rises and count > len(lines) * _MOSTLY
    if count > 1 and (numbering.is_sure or mostly_rises):
        culprit = numbering.unnumbered[0] if numbering.unnumbered else lines[0]
        advice = "number all lines 1, 2, 3 and so on, or none, and write a time as 3:41"
        raise InputError(f"{path}:{culprit.number}: the numbers do not count the lines; {advice}")


def _without_numbers_after_times(entries: list[_Entry]) -> list[_Entry]:
    """Take off numbers that follow the times, as in `3:41 2. Title`, if all titles have one."""
    titles = _without_numbers([Line(entry.line, entry.title) for entry in entries])
    if titles is None or len(titles) != len(entries):
        return entries
    return [entry._replace(title=title.text) for entry, title in zip(entries, titles, strict=True)]


def _timed_entries(lines: Sequence[Line], path: Path) -> list[_Entry]:
    """Split the lines into titles and times, or return no entries if the list has no times.

    All lines must have a time, or none. But a single one may belong to its title.
    """
    entries = [_entry(line) for line in lines]
    timed = [entry for entry in entries if entry.time_place]
    untimed = [entry for entry in entries if not entry.time_place]
    if not timed:
        return []
    starts_at_zero = timed[0].time_s == 0
    # Nothing can play before 0:00, so what stands above that is a heading.
    has_heading = len(timed) > 1 and starts_at_zero and entries[-len(timed) :] == timed
    if not untimed or has_heading:
        return _with_ends(timed, path)
    if len(timed) > 1 or starts_at_zero or len(entries) == 2:
        raise InputError(
            f"{path}:{untimed[0].line}: this title has no time, as others have; give all one, "
            f"or none. {_QUOTING_ADVICE}"
        )
    return []


def _with_ends(entries: list[_Entry], path: Path) -> list[_Entry]:
    """Take a second time for the end, if every title begins with one, as in `0:00 3:41 Title`."""
    second_passes = [_entry(Line(entry.line, entry.title)) for entry in entries]
    all_have_two = all(second.time_place is _TimePlace.FIRST for second in second_passes)
    if len(entries) < 2 or not all_have_two:
        return entries
    ended = []
    times_s = []
    for entry, second in zip(entries, second_passes, strict=True):
        ended.append(entry._replace(title=second.title, end_s=second.time_s))
        times_s += [entry.time_s or 0, second.time_s or 0]
    if times_s != sorted(times_s):
        raise InputError(
            f"{path}: its lines have two times that are no start and end; keep only the start"
        )
    return ended


def _entry(line: Line) -> _Entry:
    """Split a line into its title and the times before or after that, if it has any."""
    text = line.text.rstrip(" \t,;|")
    if times := _TIME_FIRST.match(text):
        title = text[times.end() :]
        place = _TimePlace.FIRST
    elif times := _TIME_LAST.search(text):
        title = text[: times.start()].rstrip(f"{_SEPARATORS}@")
        if title.endswith("...."):  # dots that lead to the time; three may belong to the title
            title = title.rstrip(". ")
        place = _TimePlace.LAST_IN_BRACKETS if times["bracket"] else _TimePlace.LAST
    else:
        return _Entry(line.number, _tidy_title(text))
    time_s = clock_seconds(times["start"].replace(",", "."))
    end_s = clock_seconds(times["end"].replace(",", ".")) if times["end"] else None
    return _Entry(line.number, _tidy_title(title.lstrip(_SEPARATORS)), time_s, end_s, place)


def _are_starts(entries: Sequence[_Entry], is_numbered: bool, path: Path) -> bool:
    """Tell whether the times are starts, or else lengths, which sleeves give after the title."""
    times_s = [entry.time_s or 0 for entry in entries]
    time_leads = entries[0].time_place is _TimePlace.FIRST
    if times_s[0] == 0 or any(entry.end_s for entry in entries):
        return True
    if time_leads and not is_numbered:
        return True
    if any(later_s <= earlier_s for earlier_s, later_s in pairwise(times_s)):
        return False
    # From here on the times rise, as starts must and as lengths may.
    if times_s[0] < (_SHORTEST_LEADING_LENGTH_S if time_leads else _SHORTEST_LENGTH_S):
        return True
    if all(entry.time_place is _TimePlace.LAST_IN_BRACKETS for entry in entries):
        return False
    if len(entries) > _RISE_BY_CHANCE and times_s[-1] > _SPREAD_OF_LENGTHS * times_s[0]:
        return True
    doubt = "its times may be where the tracks start, or how long they are"
    advice = (
        "write a start first, as in '3:41 Title', or a length in brackets, as in 'Title (3:41)'"
    )
    raise InputError(f"{path}: {doubt}; {advice}")


def _check_no_odd_times(lines: Sequence[Line], path: Path) -> None:
    """Refuse a list if most lines have a time in another form, which would stay in the titles."""
    odd_times = []
    for number, text in lines:
        if word := _odd_time(text, is_only_line=len(lines) == 1):
            odd_times.append((number, word))
    if len(odd_times) > len(lines) / 2:
        number, word = odd_times[0]
        advice = "write a start before the title, as in '3:41 Title', or leave the times out"
        raise InputError(
            f"{path}:{number}: what does '{word}' mean? If it is a time, {advice}. "
            f"{_QUOTING_ADVICE}"
        )


def _odd_time(text: str, is_only_line: bool) -> str | None:
    """Return a word of a title that looks like a time, unless the title is in quotation marks."""
    if text.startswith('"'):
        return None
    words = re.split(r"[\s;|()\[\]]+", text.strip("()[]"))
    if not is_only_line:
        for word in words:
            if re.fullmatch(_CLOCK, word):
                return word
    if number_in_first_cell := re.match(r"[\d.,]++(?=\t)", text):
        return number_in_first_cell[0]
    for word in (words[0], words[-1]):
        if _ODD_TIME.fullmatch(word):
            return word
    return None


def _tidy_title(text: str) -> str:
    """Put a title on one line, without the quotation marks that a spreadsheet puts around some."""
    text = one_line(text.rstrip("\t,;"))
    if quoted := re.fullmatch(r'"((?:[^"]|"")*+)"', text):
        return quoted[1].replace('""', '"')
    return text

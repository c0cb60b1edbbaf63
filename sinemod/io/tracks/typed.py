"""Lists of tracks as people type them: a title on each line, perhaps with a number and a time."""

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from sinemod.errors import InputError
from sinemod.io.tracks.listing import Line, Track, TrackList, one_line
from sinemod.model.timeline import clock_seconds

_DASHES = "-\u2010\u2011\u2012\u2013\u2014\u2212"
_APART = f"{_DASHES} \t,;:|"  # what stands between a title and its number or its time
_CLOCK = r"\d{1,3}(?::[0-5]\d){1,2}(?:\.\d{1,9}|,\d{1,9}(?=\s))?+"
_TIMES = (
    rf"(?P<open>[(\[])?(?P<start>{_CLOCK})(?: ?(?:[{_DASHES}\t,;]|to) ?(?P<end>{_CLOCK}))?[)\]]?"
)
_TIME_FIRST = re.compile(rf"{_TIMES}(?:[{_APART}.]|$|(?<=[)\]]))")
_TIME_LAST = re.compile(rf"(?:(?<![\w:.])|(?=[(\[])){_TIMES}$")
_NUMBER_FIRST = re.compile(
    rf"(?i)(?:track ?|#|[(\[])?(?P<side>[a-d])?(?P<number>\d{{1,3}})"
    rf"(?P<mark>[)\]\t;]|[.:,](?!\d)|[.,](?={_CLOCK})| ?[{_DASHES}|]| )"
)
_ODD_TIME = re.compile(r"\d{1,3}(?:[.,'\u2019m]\d\d[s\"]?|:[6-9]\d|:\d)")
_BULLET = re.compile(rf"[{_DASHES}*\u2022]\s")
_SIDE = re.compile(
    r"(?i)\W*+(?:\w++ "
    r"?\d++\W++)?(?:(?:side|seite|face|cara|lado|lato|kant|sida|strona|сторона) "
    r"?(?:[a-dаб1-4]|one|two)"  # noqa: RUF001
    rf"(?:\W*+|\s?[{_DASHES}:,(].*)|[ab12]\W?(?:side|seite|kant|面)\W*+)"
)
_HEADING = re.compile(r"(?i)\W*+(?:track ?list(?:ing)?|tracks|titles|contents|songs)\W*+|\W++")
_QUOTE = "A title in quotation marks is taken as it stands"
_LATEST_FIRST_START_S = 15.0  # a first time this small is no length
_RISE_BY_CHANCE = 4  # so many lengths may happen to rise


class _Entry(NamedTuple):
    line: int
    title: str
    start_s: float | None = None
    end_s: float | None = None
    time_is: str = ""
    """`first` or `last` in its line, `bracketed` if it is last and in brackets, or empty if the line has none."""


def read_typed(lines: Sequence[Line], path: Path) -> TrackList:
    """Read what is plain, and refuse a list that could be meant in two ways."""
    lines = _without_headings(lines, path)
    bulleted = [line for line in lines if _BULLET.match(line.text)]
    # Above them stands a heading.
    if bulleted == lines[-len(bulleted) :] and len(bulleted) > len(lines) / 2:
        lines = [Line(number, text[1:].strip()) for number, text in bulleted]
    lines, is_numbered = _unnumbered(lines, path)
    entries = _timed(lines, path)
    if not any(entry.time_is for entry in entries):
        _check_no_odd_times(lines, path)
        return TrackList(tuple(Track(entry.title) for entry in entries), file=path)
    if not is_numbered:
        titles, _ = _unnumbered(
            [Line(entry.line, entry.title) for entry in entries], path, must_count=False
        )
        if len(titles) == len(entries):
            entries = [
                entry._replace(title=title.text)
                for entry, title in zip(entries, titles, strict=True)
            ]
    if _are_starts(entries, is_numbered, path):
        return TrackList(
            tuple(Track(entry.title, entry.start_s, entry.end_s) for entry in entries), file=path
        )
    lengths_s = tuple(entry.start_s or 0 for entry in entries)
    return TrackList(tuple(Track(entry.title) for entry in entries), file=path, lengths_s=lengths_s)


def _without_headings(lines: Sequence[Line], path: Path) -> list[Line]:
    """Drop such lines as `Side A`, which name no track."""
    lines = [
        line for line in lines if not _HEADING.fullmatch(line.text) or line.text.strip("?!") == ""
    ]
    sides = [index for index, line in enumerate(lines) if _SIDE.fullmatch(line.text)]
    if not sides:
        return lines
    if len(sides) > 1 or sides[0] > 2 or sides[0] == len(lines) - 1:
        number, text = lines[sides[-1]]
        advice = "keep only this recording's titles, or delete the headings if it has them all"
        raise InputError(f"{path}:{number}: '{text}' begins another side; {advice}")
    if sides[0] and not all(
        _NUMBER_FIRST.match(text) or _TIME_FIRST.match(text) for _, text in lines[sides[0] + 1 :]
    ):
        raise InputError(
            f"{path}:{lines[0].number}: is this a title, "
            "or a heading? Delete the lines that are no title"
        )
    return lines[sides[0] + 1 :]


def _unnumbered(
    lines: Sequence[Line], path: Path, *, must_count: bool = True
) -> tuple[list[Line], bool]:
    """Take the numbers off, if they count the lines; a title may be `1999`. Above the first stands a heading."""
    matches = [_NUMBER_FIRST.match(text) for _, text in lines]
    first = next((index for index, match in enumerate(matches) if match), len(lines))
    found = [match for match in matches if match]
    numbers = [((match["side"] or "").upper(), int(match["number"])) for match in found]
    is_marked = all(
        match["mark"] != " " or match["side"] or match["number"][0] == "0" for match in found
    )
    counts_from_one = [number for _, number in numbers] == list(range(1, len(found) + 1))
    rises = all(earlier < later for earlier, later in pairwise(numbers))
    is_sure = (is_marked and rises) or (counts_from_one and len(found) > 1)
    has_heading = first > 0 and len(found) > 1 and numbers[0][1] == 1
    if found and is_sure and all(matches[first:]) and (has_heading or not first):
        rests = (text[match.end() :] for (_, text), match in zip(lines[first:], found, strict=True))
        return [
            Line(line.number, _trimmed(rest))
            for line, rest in zip(lines[first:], rests, strict=True)
        ], True
    if must_count and len(found) > 1 and (is_sure or (rises and len(found) > len(lines) * 0.75)):
        odd = next(
            (line for line, match in zip(lines, matches, strict=True) if not match), lines[0]
        )
        advice = "number all lines 1, 2, 3 and so on, or none, and write a time as 3:41"
        raise InputError(f"{path}:{odd.number}: the numbers do not count the lines; {advice}")
    return list(lines), False


def _timed(lines: Sequence[Line], path: Path) -> list[_Entry]:
    """Take the times off, if all lines have them. A single one may belong to its title, as in `3:10 to Yuma`."""
    entries = [_entry(line) for line in lines]
    timed = [entry for entry in entries if entry.time_is]
    if len(timed) == len(entries):
        return _with_ends(entries, path)
    if len(timed) > 1 and timed[0].start_s == 0 and entries[-len(timed) :] == timed:
        # Nothing can play before 0:00, so what stands above is a heading.
        return _with_ends(timed, path)
    if len(timed) > 1 or (timed and (timed[0].start_s == 0 or len(entries) == 2)):
        number = next(entry.line for entry in entries if not entry.time_is)
        raise InputError(
            f"{path}:{number}: this title has no time, as others have; give all one, "
            f"or none. {_QUOTE}"
        )
    return [_Entry(number, _title(text)) for number, text in lines]


def _with_ends(entries: list[_Entry], path: Path) -> list[_Entry]:
    """Take a second time for the end, if only a space parts it from the first, and every line has one."""
    rests = [_entry(Line(entry.line, entry.title)) for entry in entries]
    if len(entries) < 2 or not all(rest.time_is == "first" for rest in rests):
        return entries
    ended = [
        entry._replace(title=rest.title, end_s=rest.start_s)
        for entry, rest in zip(entries, rests, strict=True)
    ]
    times_s = [time_s or 0 for entry in ended for time_s in (entry.start_s, entry.end_s)]
    if times_s != sorted(times_s):
        raise InputError(
            f"{path}: its lines have two times that are no start and end; keep only the start"
        )
    return ended


def _entry(line: Line) -> _Entry:
    number, text = line
    text = text.rstrip(" \t,;|")
    if match := _TIME_FIRST.match(text):
        title = text[match.end() :]
        time_is = "first"
    elif match := _TIME_LAST.search(text):
        title = text[: match.start()].rstrip(f"{_APART}@")
        title = title.rstrip(". ") if title.endswith("....") else title
        time_is = "bracketed" if match["open"] else "last"
    else:
        return _Entry(number, _title(text))
    start_s, end_s = (
        time and clock_seconds(time.replace(",", ".")) for time in match.group("start", "end")
    )
    return _Entry(
        number,
        _title(_trimmed(title)),
        float(start_s),
        float(end_s) if match["end"] else None,
        time_is,
    )


def _are_starts(entries: Sequence[_Entry], is_numbered: bool, path: Path) -> bool:
    """Tell starts from lengths, which sleeves give after the title."""
    times_s = [entry.start_s or 0 for entry in entries]
    leads = entries[0].time_is == "first"
    if times_s[0] == 0 or any(entry.end_s for entry in entries) or (leads and not is_numbered):
        return True
    if any(later_s <= earlier_s for earlier_s, later_s in pairwise(times_s)):
        return False
    if times_s[0] < _LATEST_FIRST_START_S * (4 if leads else 1):
        return True
    if all(entry.time_is == "bracketed" for entry in entries):
        return False
    if len(entries) > _RISE_BY_CHANCE and times_s[-1] > 3 * times_s[0]:
        return True
    advice = (
        "write a start first, as in '3:41 Title', or a length in brackets, as in 'Title (3:41)'"
    )
    raise InputError(
        f"{path}: its times may be where the tracks start, or how long they are; {advice}"
    )


def _check_no_odd_times(lines: Sequence[Line], path: Path) -> None:
    """Refuse times in another form, which would else stay in the titles."""
    odd = []
    for number, text in (line for line in lines if not line.text.startswith('"')):
        words = re.split(r"[\s;|()\[\]]+", text.strip("()[]"))
        inner = [word for word in words if re.fullmatch(_CLOCK, word)] if len(lines) > 1 else []
        inner += re.findall(r"^[\d.,]++(?=\t)", text)
        odd += [
            (number, word)
            for word in [*inner, *filter(_ODD_TIME.fullmatch, (words[0], words[-1]))][:1]
        ]
    if len(odd) > len(lines) / 2:
        advice = "write a start before the title, as in '3:41 Title', or leave the times out"
        raise InputError(
            f"{path}:{odd[0][0]}: what does '{odd[0][1]}' mean? If it is a time, {advice}. {_QUOTE}"
        )


def _trimmed(text: str) -> str:
    return text.lstrip(_APART)


def _title(text: str) -> str:
    """Tidy a title. A spreadsheet puts quotation marks around one that holds a comma or a quotation mark."""
    text = one_line(text.rstrip("\t,;"))
    quoted = re.fullmatch(r'"((?:[^"]|"")*+)"', text)
    return quoted[1].replace('""', '"') if quoted else text

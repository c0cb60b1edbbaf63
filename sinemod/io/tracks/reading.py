"""Reads a list of tracks in any form: a CUE sheet, Audacity's labels, a table, or typed lines."""

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from sinemod.errors import InputError
from sinemod.io.sheet import Row, Sheet
from sinemod.io.text import Line, read_text
from sinemod.io.tracks.cue import is_cue_sheet, read_cue_sheet
from sinemod.io.tracks.listing import Track, TrackList, one_line
from sinemod.io.tracks.typed import read_typed

MOST_TRACKS = 999
_MOST_BYTES = 1 << 20
_LONGEST_LINE = 4000

# A spreadsheet may put quotation marks around each cell, and doubles any within.
_QUOTED_CELL = re.compile(r'"((?:[^"]|"")*+)"')
_QUOTED_ROW = re.compile(r'"(?:[^"]|"")*+"(?:[\t,;]"(?:[^"]|"")*+")++')

_HEADER_WITHIN = 5  # lines
_TITLE_CELL = re.compile(r'(?i)(^|[,;\t|])[ "]*+(title|name|song)[ "]*+([,;\t|]|$)')
_TIME_COLUMNS = ("start_s", "end_s", "length_s")
# The last three are not read, but they show that a line is a header.
_COLUMNS = ("title", *_TIME_COLUMNS, "artist", "time", "number", "track", "no")
_MINUTES_OR_SECONDS = re.compile(r"\d\d?[.,][0-5]\d")  # 3.41 may mean 3:41

_NUMBER = r"\d{1,9}(?:[.,]\d*+)?(?:[eE][-+]?\d\d?)?"
_LABEL = re.compile(rf"(?P<start>{_NUMBER})[\t ;|]++(?P<end>{_NUMBER})(?:[\t ;|](?P<title>.*))?")
_LABEL_WITH_COMMAS = re.compile(r"^(\d++\.\d++), ?(\d++\.\d++)(?:,|$)")
# Two numbers with a tab between them, or two with decimals and any other separator.
_LABEL_START = re.compile(rf"{_NUMBER}\t{_NUMBER}(\t|$)|\d{{1,9}}[.,]\d++[ ;|]++\d{{1,9}}[.,]\d")
_NUMBER_AND_LENGTH = re.compile(r"0?[1-9]\d?\t\d\d?[.,][0-5]\d(\t|$)")


def read_track_list(path: Path) -> TrackList:
    """Read a list, whose form is recognised from its content."""
    if path.name.endswith((".repairs.txt", ".repairs.csv")):
        raise InputError(
            f"{path}: this is a list of repairs; those of tracks end in .tracks.txt and .tracks.cue"
        )
    content = read_text(path, max_bytes=_MOST_BYTES)
    raw_lines = content.replace("\N{NO-BREAK SPACE}", " ").replace("\0", "").split("\n")
    lines = _tidied(raw_lines, path)
    if is_cue_sheet(lines):
        track_list = read_cue_sheet(lines, path)
    elif sheet := _as_sheet(raw_lines, path):
        track_list = _read_sheet(sheet, path)
    elif _are_labels(lines):
        track_list = _read_labels(lines, path)
    else:
        track_list = read_typed(lines, path)
    _check_tracks(track_list.tracks, path)
    return track_list


def _tidied(raw_lines: Sequence[str], path: Path) -> list[Line]:
    """Strip the lines and drop the empty ones. Cells that a spreadsheet has saved get tabs."""
    lines = []
    for number, text in enumerate(raw_lines, 1):
        if not text.strip(' \t,;"'):
            continue
        text = text.strip()
        if len(text) > _LONGEST_LINE:
            raise InputError(
                f"{path}:{number}: a line may have {_LONGEST_LINE} characters, "
                f"and this has {len(text)}"
            )
        if _QUOTED_ROW.fullmatch(text):
            cells = [cell.replace('""', '"') for cell in _QUOTED_CELL.findall(text)]
            text = "\t".join(cells).strip()
        lines.append(Line(number, _LABEL_WITH_COMMAS.sub(r"\1\t\2\t", text)))
    return lines


def _check_tracks(tracks: Sequence[Track], path: Path) -> None:
    """Refuse a list with no tracks or too many, or with times that are out of order."""
    if not 0 < len(tracks) <= MOST_TRACKS:
        raise InputError(
            f"{path}: a list has 1 to {MOST_TRACKS} tracks, and this has {len(tracks)}"
        )
    starts_s = [track.start_s for track in tracks if track.start_s is not None]
    for number, (earlier_s, later_s) in enumerate(pairwise(starts_s), 1):
        if later_s <= earlier_s:
            raise InputError(f"{path}: track {number + 1} does not start after track {number}")
    for number, track in enumerate(tracks, 1):
        if track.end_s is not None and track.end_s <= (track.start_s or 0):
            raise InputError(f"{path}: track {number} does not end after its start")


def _as_sheet(raw_lines: Sequence[str], path: Path) -> Sheet | None:
    """Return the list as a table, if its header names the titles and one more column."""
    without_digits = [text for text in raw_lines[:_HEADER_WITHIN] if not re.search(r"\d", text)]
    if not any(_TITLE_CELL.search(text) for text in without_digits):
        return None
    sheet = Sheet(path, raw_lines, _COLUMNS, has_titles=True)
    return sheet if "title" in sheet.places and len(sheet.places) > 1 else None


def _read_sheet(sheet: Sheet, path: Path) -> TrackList:
    """Read a table of tracks."""
    if "time" in sheet.places and sheet.places.keys().isdisjoint(("start_s", "length_s")):
        # A mere "time" may be a start or a length, just as in a typed list.
        lines = []
        for row in sheet.rows:
            text = f"{sheet.text(row, 'title')}\t{sheet.text(row, 'time')}"
            lines.append(Line(row.line, text.strip()))
        return read_typed(lines, path)

    tracks = []
    lengths_s = []
    for row in sheet.rows:
        times_s = _row_times_s(sheet, row)
        title = one_line(sheet.text(row, "title"))
        artist = sheet.text(row, "artist")
        tracks.append(Track(title, times_s.get("start_s"), times_s.get("end_s"), artist))
        lengths_s.append(times_s.get("length_s", 0))
    return TrackList(tuple(tracks), file=path, lengths_s=tuple(lengths_s) if any(lengths_s) else ())


def _row_times_s(sheet: Sheet, row: Row) -> dict[str, float]:
    """Return a row's times by column. If the table has a column of starts, each row needs one."""
    times_s = {}
    for column in _TIME_COLUMNS:
        cell = sheet.text(row, column)
        if _MINUTES_OR_SECONDS.fullmatch(cell):
            raise sheet.error(row, f"'{cell}' may be seconds or minutes; write a time as 3:41")
        is_required = column == "start_s" and column in sheet.places
        if cell or is_required:
            times_s[column] = sheet.number(row, column)
    has_only_an_end = "end_s" in times_s and "start_s" not in times_s
    if has_only_an_end or any(time_s < 0 for time_s in times_s.values()):
        raise sheet.error(row, "a track needs a start, from 0:00 on")
    return times_s


def _are_labels(lines: Sequence[Line]) -> bool:
    """Tell whether the lines are Audacity's labels, which begin with a start and an end."""
    return any(_LABEL_START.match(line.text) for line in lines) and not _are_numbered(lines)


def _are_numbered(lines: Sequence[Line]) -> bool:
    """Tell whether the first cells are the tracks' numbers, and not their starts.

    They are if each is followed by what looks like minutes and seconds, or if they count up by one.
    """
    if all(_NUMBER_AND_LENGTH.match(line.text) for line in lines):
        return True
    first_cells = []
    for line in lines:
        if match := re.match(r"0*(\d{1,3})\t", line.text):
            first_cells.append(match[1])
    if len(first_cells) < 2:
        return False
    counted = enumerate(first_cells, int(first_cells[0]))
    return all(cell == str(number) for number, cell in counted)


def _read_labels(lines: Sequence[Line], path: Path) -> TrackList:
    """Read Audacity's labels, in any order. A label at a point starts a track that runs on."""
    tracks = []
    for number, text in lines:
        if text.startswith("\\"):  # the frequencies of the label above
            continue
        label = _LABEL.fullmatch(text)
        if not label:
            raise InputError(
                f"{path}:{number}: a label is a start, an end and a title, with tabs between them"
            )
        start_s = float(label["start"].replace(",", "."))
        end_s = float(label["end"].replace(",", "."))
        if end_s < start_s:
            raise InputError(
                f"{path}:{number}: the label ends at {end_s:g} s, before its start at {start_s:g} s"
            )
        title = (label["title"] or "").strip()
        tracks.append(Track(title, start_s, end_s if end_s > start_s else None))
    tracks.sort(key=lambda track: track.start_s or 0)
    return TrackList(tuple(tracks), file=path)


def as_track_labels(tracks: Sequence[Track]) -> str:
    """Write tracks that have both a start and an end as a label track for Audacity."""
    return "".join(
        f"{track.start_s:.6f}\t{track.end_s:.6f}\t{one_line(track.title)}\n" for track in tracks
    )

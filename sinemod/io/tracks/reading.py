"""Reads a list of tracks in whichever form it has: a CUE sheet, Audacity's labels, a table, or typed lines."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

from sinemod.errors import InputError
from sinemod.io.sheet import Sheet
from sinemod.io.text import read_text
from sinemod.io.tracks.cue import is_cue_sheet, read_cue_sheet
from sinemod.io.tracks.listing import Line, Track, TrackList, one_line
from sinemod.io.tracks.typed import read_typed

MOST_TRACKS = 999
_LONGEST_LINE = 4000
_COLUMNS = ("title", "start_s", "end_s", "length_s", "artist")
_NUMBER = r"\d{1,9}(?:[.,]\d*+)?(?:[eE][-+]?\d\d?)?"
_LABEL = re.compile(rf"({_NUMBER})[\t ;|]++({_NUMBER})(?:[\t ;|](.*))?")
_LABEL_WITH_COMMAS = re.compile(r"^(\d++\.\d++), ?(\d++\.\d++)(?:,|$)")
_LABEL_START = re.compile(rf"{_NUMBER}\t{_NUMBER}(\t|$)|\d{{1,9}}[.,]\d++[ ;|]++\d{{1,9}}[.,]\d")
_NUMBER_AND_LENGTH = re.compile(r"0?[1-9]\d?\t\d\d?[.,][0-5]\d(\t|$)")


def read_track_list(path: Path) -> TrackList:
    """Read a list, whose form is recognised from its content."""
    if path.name.endswith((".repairs.txt", ".repairs.csv")):
        raise InputError(
            f"{path}: this is a list of repairs; those of tracks end in .tracks.txt and .tracks.cue"
        )
    texts = read_text(path, max_bytes=1 << 20).replace("\xa0", " ").replace("\0", "").split("\n")
    lines = [
        Line(number, text.strip()) for number, text in enumerate(texts, 1) if text.strip(' \t,;"')
    ]
    for number, text in lines:
        if len(text) > _LONGEST_LINE:
            raise InputError(
                f"{path}:{number}: a line may have {_LONGEST_LINE} characters, "
                f"and this has {len(text)}"
            )
    # A spreadsheet may have put quotation marks around each cell.
    lines = [Line(number, _unquoted(text)) for number, text in lines]
    lines = [Line(number, _LABEL_WITH_COMMAS.sub(r"\1\t\2\t", text)) for number, text in lines]
    if is_cue_sheet(lines):
        wanted = read_cue_sheet(lines, path)
    elif sheet := _as_table(texts, path):
        wanted = _of_table(sheet, path)
    elif any(_LABEL_START.match(text) for _, text in lines) and not _counts_rows(lines):
        wanted = TrackList(
            tuple(sorted(_labels(lines, path), key=lambda track: track.start_s or 0)), file=path
        )
    else:
        wanted = read_typed(lines, path)
    if not 0 < len(wanted.tracks) <= MOST_TRACKS:
        raise InputError(
            f"{path}: a list has 1 to {MOST_TRACKS} tracks, and this has {len(wanted.tracks)}"
        )
    starts_s = [track.start_s for track in wanted.tracks if track.start_s is not None]
    for number, (earlier_s, later_s) in enumerate(pairwise(starts_s), 1):
        if later_s <= earlier_s:
            raise InputError(f"{path}: track {number + 1} does not start after track {number}")
    for number, track in enumerate(wanted.tracks, 1):
        if track.end_s is not None and track.end_s <= (track.start_s or 0):
            raise InputError(f"{path}: track {number} does not end after its start")
    return wanted


def _unquoted(text: str) -> str:
    if not re.fullmatch(r'"(?:[^"]|"")*+"(?:[\t,;]"(?:[^"]|"")*+")++', text):
        return text
    return "\t".join(
        cell.replace('""', '"') for cell in re.findall(r'"((?:[^"]|"")*+)"', text)
    ).strip()


def _as_table(texts: list[str], path: Path) -> Sheet | None:
    """Return the table, if the list begins with a header that names the titles and one more column."""
    headers = (text for text in texts[:5] if not re.search(r"\d", text))
    if not any(
        re.search(r'(?i)(^|[,;\t|])[ "]*+(title|name|song)[ "]*+([,;\t|]|$)', text)
        for text in headers
    ):
        return None
    sheet = Sheet(path, texts, (*_COLUMNS, "time", "number", "track", "no"), has_titles=True)
    return sheet if "title" in sheet.places and len(sheet.places) > 1 else None


def _of_table(sheet: Sheet, path: Path) -> TrackList:
    # Which may be either of those.
    if "time" in sheet.places and not sheet.places.keys() & {"start_s", "length_s"}:
        cells = (
            (row.line, sheet.text(row, "title"), sheet.text(row, "time")) for row in sheet.rows
        )
        return read_typed(
            [Line(number, f"{title}\t{time}".strip()) for number, title, time in cells], path
        )
    tracks = []
    lengths_s = []
    for row in sheet.rows:
        times_s = {}
        for column in ("start_s", "end_s", "length_s"):
            if re.fullmatch(r"\d\d?[.,][0-5]\d", cell := sheet.text(row, column)):
                raise sheet.error(row, f"'{cell}' may be seconds or minutes; write a time as 3:41")
            if cell or (column == "start_s" and column in sheet.places):
                times_s[column] = sheet.number(row, column)
        if min(times_s.values(), default=0) < 0 or (
            "end_s" in times_s and "start_s" not in times_s
        ):
            raise sheet.error(row, "a track needs a start, from 0:00 on")
        title = one_line(sheet.text(row, "title"))
        tracks.append(
            Track(title, times_s.get("start_s"), times_s.get("end_s"), sheet.text(row, "artist"))
        )
        lengths_s.append(times_s.get("length_s", 0))
    return TrackList(tuple(tracks), file=path, lengths_s=tuple(lengths_s) if any(lengths_s) else ())


def _counts_rows(lines: Sequence[Line]) -> bool:
    """Tell whether the first cells are the tracks' numbers, and not their starts.

    They are if they run 1, 2, 3 and so on, or if each is followed by what looks like minutes and
    seconds.
    """
    if all(_NUMBER_AND_LENGTH.match(text) for _, text in lines):
        return True
    firsts = [match[1] for _, text in lines if (match := re.match(r"0*(\d{1,3})\t", text))]
    return len(firsts) > 1 and firsts == [
        str(number) for number in range(int(firsts[0]), int(firsts[0]) + len(firsts))
    ]


def _labels(lines: Sequence[Line], path: Path) -> Iterator[Track]:
    """Read labels. One at a point starts a track, and a line that begins with a backslash holds frequencies."""
    for number, line in lines:
        if not line.startswith("\\"):
            if not (match := _LABEL.fullmatch(line)):
                raise InputError(
                    f"{path}:{number}: a label is a start, an end and a title, "
                    "with tabs between them"
                )
            start_s, end_s = (float(cell.replace(",", ".")) for cell in match.group(1, 2))
            if end_s < start_s:
                raise InputError(
                    f"{path}:{number}: the label ends at {end_s:g} s, "
                    f"before its start at {start_s:g} s"
                )
            yield Track((match[3] or "").strip(), start_s, end_s if end_s > start_s else None)


def as_track_labels(tracks: Sequence[Track]) -> str:
    return "".join(
        f"{track.start_s:.6f}\t{track.end_s:.6f}\t{one_line(track.title)}\n" for track in tracks
    )

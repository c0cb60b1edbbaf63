"""Lists of tracks: CUE sheets, Audacity's labels, and plain lists of titles."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from sinemod.errors import InputError
from sinemod.io.text import read_text
from sinemod.model.timeline import clock_seconds

FRAMES_PER_S = 75
"""In which a CUE sheet counts."""
MOST_TRACKS = 999
_VERSION = 1
_OURS = re.compile(r"sinemod tracks (\d+)")
_SHEET_TAGS = {"TITLE": "album", "PERFORMER": "artist", "REM DATE": "date", "REM GENRE": "genre"}
_NUMBER = r"\d+(?:[.,]\d*)?(?:[eE][-+]?\d\d?)?"
_LABEL = re.compile(rf"({_NUMBER})[\t ;|]+({_NUMBER})(?:[\t ;|](.*))?")
_TIMED_TITLE = re.compile(r"(\d+(?::[0-5]\d){1,2}(?:\.\d+)?)(?:[\s-]+(.*))?")


class Track(NamedTuple):
    """A track, in the input's time. One that is only named has no start, and one that runs on has no end."""

    title: str
    start_s: float | None = None
    end_s: float | None = None
    artist: str = ""


@dataclass(frozen=True)
class TrackList:
    """The tracks of a recording. If it lists none, they are all to be found."""

    tracks: tuple[Track, ...] = ()
    tags: dict[str, str] = field(default_factory=dict)
    """Those of the whole, such as `album`."""
    file: Path | None = None

    @property
    def has_times(self) -> bool:
        return bool(self.tracks) and self.tracks[0].start_s is not None


def read_track_list(path: Path) -> TrackList:
    """Read a list, whose form is recognised from its content."""
    if path.name.endswith((".repairs.txt", ".repairs.csv")):
        raise InputError(f"{path}: this is a list of repairs; those of tracks end in .tracks.txt and .tracks.cue")
    text = read_text(path, max_bytes=1 << 20, code_page="cp1252").replace("\xa0", " ").replace("\0", "")
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    # A spreadsheet may have put quotation marks around each cell.
    lines = [(number, re.sub(r'^"(.*)"\t"(.*)"\t"(.*)"$', r"\1\t\2\t\3", line)) for number, line in lines]
    tags: dict[str, str] = {}
    if any(re.fullmatch(r"(?i)TRACK\s+\d+\s+AUDIO|INDEX\s+\d+\s+\d+:.*", line) for _, line in lines):
        tracks, tags = _sheet(lines, path)
    elif any(re.match(rf"{_NUMBER}\t{_NUMBER}(\t|$)|\d+[.,]\d+\W+\d+[.,]\d+", line) for _, line in lines):
        tracks = sorted(_labels(lines, path), key=lambda track: track.start_s or 0)
    elif all(timed := [_TIMED_TITLE.fullmatch(line) for _, line in lines]):
        tracks = [Track(match[2] or "", clock_seconds(match[1])) for match in timed if match]
    elif sum(map(bool, timed)) > 1:  # one may be a title, such as "3:10 to Yuma"
        number = next(number for (number, _), match in zip(lines, timed, strict=True) if not match)
        raise InputError(f"{path}:{number}: this title has no time before it, as others have; give all one, or none")
    else:
        tracks = [Track(title) for title in _unnumbered([line for _, line in lines])]
    if not 0 < len(tracks) <= MOST_TRACKS:
        raise InputError(f"{path}: a list has 1 to {MOST_TRACKS} tracks, and this has {len(tracks)}")
    starts_s = [track.start_s for track in tracks if track.start_s is not None]
    for number in range(1, len(starts_s)):
        if starts_s[number] <= starts_s[number - 1]:
            raise InputError(f"{path}: track {number + 1} does not start after track {number}")
    return TrackList(tuple(tracks), tags, path)


def _unnumbered(titles: list[str]) -> list[str]:
    """Take numbers off the titles, but only if they count the lines, since a title may be `1999`."""
    matches = [re.fullmatch(rf"0*{number}(?:[.):]\s*|[\s-]+)(.+)", title) for number, title in enumerate(titles, 1)]
    return [match[1] for match in matches if match] if all(matches) and len(titles) > 1 else titles


def _labels(lines: list[tuple[int, str]], path: Path) -> Iterator[Track]:
    """Read labels. One at a point starts a track, and a line that begins with a backslash holds frequencies."""
    for number, line in lines:
        if not line.startswith("\\"):
            if not (match := _LABEL.fullmatch(line)):
                raise InputError(f"{path}:{number}: a label is a start, an end and a title, with tabs between them")
            start_s, end_s = (float(cell.replace(",", ".")) for cell in match.group(1, 2))
            if end_s < start_s:
                raise InputError(f"{path}:{number}: the label ends at {end_s:g} s, before its start at {start_s:g} s")
            yield Track((match[3] or "").strip(), start_s, end_s if end_s > start_s else None)


def _sheet(lines: list[tuple[int, str]], path: Path) -> tuple[list[Track], dict[str, str]]:
    """Read a CUE sheet. In our own a track ends at the next INDEX 00; in others that gap may hold sound, and stays."""
    sections: list[dict[str, tuple[int, str]]] = [{}]
    for number, line in lines:
        if match := re.fullmatch(r"(?i)(REM\s+\w+|INDEX\s+\d+|\w+)\s*(.*)", line):
            key = re.sub(r"\s+0*(?=\w)", " ", match[1].upper())
            if key == "TRACK":
                sections.append({})
            if key in ("FILE", "INDEX 1") and any(key in own for own in (sections if key == "FILE" else sections[-1:])):
                raise InputError(f"{path}:{number}: a second {match[1]}; a sheet has one file, and a track one start")
            sections[-1][key] = number, re.sub(r'^"(.*)"$', r"\1", match[2])
    head, *own = ({key: text for key, (_, text) in section.items()} for section in sections)
    if (ours := _OURS.fullmatch(head.get("REM COMMENT", ""))) and int(ours[1]) > _VERSION:
        raise InputError(f"{path}: this sinemod reads its sheets up to version {_VERSION}, not {ours[1]}")

    def seconds(section: dict[str, tuple[int, str]], key: str) -> float:
        number, text = section[key]
        if not (time := re.fullmatch(r"(\d{1,6}):([0-5]?\d):([0-6]?\d|7[0-4])", text)):
            raise InputError(f"{path}:{number}: '{text}' is no time in minutes:seconds:frames, with 75 frames a second")
        return 60 * int(time[1]) + int(time[2]) + int(time[3]) / FRAMES_PER_S

    tracks = []
    for section, texts, following in zip(sections[1:], own, [*sections[2:], sections[0]], strict=False):
        if "INDEX 1" not in section:
            raise InputError(f"{path}:{section['TRACK'][0]}: the track has no INDEX 01, which is its start")
        start_s, key = seconds(section, "INDEX 1"), "REM END" if following is sections[0] else "INDEX 0"
        end_s = seconds(following, key) if ours and key in following else math.inf
        latest_s = seconds(following, "INDEX 1") if "INDEX 1" in following else math.inf
        ends = start_s < end_s < latest_s
        tracks.append(Track(texts.get("TITLE", ""), start_s, end_s if ends else None, texts.get("PERFORMER", "")))
    return tracks, {name: head[key] for key, name in _SHEET_TAGS.items() if head.get(key)}


def as_cue_sheet(tracks: Sequence[Track], recording: str, tags: Mapping[str, str]) -> str:
    """Write tracks that have both of their times. The byte-order mark tells players that the sheet is UTF-8."""

    def clock(time_s: float | None) -> str:
        seconds, frames = divmod(round((time_s or 0) * FRAMES_PER_S), FRAMES_PER_S)
        return f"{seconds // 60:02}:{seconds % 60:02}:{frames:02}"

    lines = [f'REM COMMENT "sinemod tracks {_VERSION}"', f"REM END {clock(tracks[-1].end_s)}"]
    lines += [f'{key} "{_one_line(tags[name])}"' for key, name in _SHEET_TAGS.items() if tags.get(name)]
    lines.append(f'FILE "{_one_line(recording)}" WAVE')
    ended = clock(0)
    for number, track in enumerate(tracks, 1):
        lines += [f"  TRACK {number:02} AUDIO", f'    TITLE "{_one_line(track.title)}"']
        if track.artist:
            lines.append(f'    PERFORMER "{_one_line(track.artist)}"')
        if (len(ended), ended) < (len(clock(track.start_s)), clock(track.start_s)):
            lines.append(f"    INDEX 00 {ended}")
        lines.append(f"    INDEX 01 {clock(track.start_s)}")
        ended = clock(track.end_s)
    return "\ufeff" + "\r\n".join([*lines, ""])


def as_track_labels(tracks: Sequence[Track]) -> str:
    return "".join(f"{track.start_s:.6f}\t{track.end_s:.6f}\t{_one_line(track.title)}\n" for track in tracks)


def _one_line(text: str) -> str:
    return " ".join(text.split())

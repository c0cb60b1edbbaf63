"""Reads and writes CUE sheets.

A track starts at its INDEX 01, and the gap before it starts at its INDEX 00. sinemod's sheets also
have remarks with their version, the end of the last track and the recording's checksums.
"""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from sinemod.errors import InputError
from sinemod.io.names import Recording, readable
from sinemod.io.text import Line
from sinemod.io.tracks.listing import Track, TrackList, one_line

FRAMES_PER_S = 75
"""A CUE sheet counts time in the frames of a CD."""
_VERSION = 1
_OUR_COMMENT = re.compile(r"sinemod tracks (?P<version>\d{1,9})")
_TAGS = {"TITLE": "album", "PERFORMER": "artist", "REM DATE": "date", "REM GENRE": "genre"}
# Players know all other files as WAVE.
_FILE_TYPES = {".mp3": "MP3", ".aif": "AIFF", ".aiff": "AIFF", ".aifc": "AIFF"}

_TELLTALE_LINE = re.compile(r"(?i)TRACK\s++\d++\s++AUDIO|INDEX\s++\d++\s++\d++:.*")
_COMMAND_LINE = re.compile(r"(?i)(?P<command>REM\s++\w++|INDEX\s++\d++|\w++)\s*+(?P<rest>.*)")
_FILE_TYPE_AT_END = re.compile(r"(?i)\s(WAVE|MP3|AIFF|FLAC|BINARY|MOTOROLA)$")
_TIME = re.compile(r"(\d{1,6}):([0-5]?\d):([0-6]?\d|7[0-4])")  # minutes, seconds and frames
_OPENING_QUOTE = re.compile(r'(?<![^\s(])"')  # at the start, or after a space or a bracket

Section = dict[str, Line]
"""The head of a sheet or one of its tracks: each command, with the rest of its line."""


def is_cue_sheet(lines: Sequence[Line]) -> bool:
    """Tell whether any line is a TRACK or an INDEX command."""
    return any(_TELLTALE_LINE.fullmatch(line.text) for line in lines)


def read_cue_sheet(lines: Sequence[Line], path: Path) -> TrackList:
    """Read a CUE sheet from its stripped lines.

    In sinemod's sheets a track ends at the next INDEX 00. In others that gap may hold sound, so it
    stays with the track before.
    """
    head, *sections = _sections(lines, path)
    is_ours = _is_ours(head, path)
    tracks = []
    for index, section in enumerate(sections):
        if index + 1 < len(sections):
            following = sections[index + 1]
            end = following.get("INDEX 0")
        else:
            following = head
            end = head.get("REM END")
        tracks.append(_track(section, end if is_ours else None, following.get("INDEX 1"), path))

    tags = {name: _text(head, command) for command, name in _TAGS.items() if _text(head, command)}
    file_name = _FILE_TYPE_AT_END.sub("", _text(head, "FILE")).strip().strip('"')
    sha256, _, sound = _text(head, "REM SHA256").lower().partition(" ")
    recording = Recording(file_name, sha256, sound)
    return TrackList(tuple(tracks), tags, path, recording, is_ours=is_ours)


def _sections(lines: Sequence[Line], path: Path) -> list[Section]:
    """Split a sheet into its head and its tracks. A FILE command counts to the head anywhere."""
    head: Section = {}
    sections = [head]
    for number, text in lines:
        match = _COMMAND_LINE.fullmatch(text)
        if not match:
            continue
        command = re.sub(r"\s++0*(?=\w)", " ", match["command"].upper())  # `index  01` is `INDEX 1`
        if command == "TRACK":
            sections.append({})
        section = head if command == "FILE" else sections[-1]
        if command in ("FILE", "INDEX 1") and command in section:
            raise InputError(
                f"{path}:{number}: a second {match['command']}; a sheet has one file, "
                "and a track one start"
            )
        unquoted = re.sub(r'^"(.*)"$', r"\1", match["rest"])
        section[command] = Line(number, unquoted)
    return sections


def _is_ours(head: Section, path: Path) -> bool:
    """Tell whether sinemod wrote a sheet, and refuse one of a later version."""
    comment = _OUR_COMMENT.fullmatch(_text(head, "REM COMMENT"))
    if comment and int(comment["version"]) > _VERSION:
        raise InputError(
            f"{path}: this sinemod reads its sheets up to version {_VERSION}, "
            f"not {comment['version']}"
        )
    return comment is not None


def _track(section: Section, end: Line | None, next_start: Line | None, path: Path) -> Track:
    """Read a track. Its end counts only if it lies between its start and that of the next."""
    if "INDEX 1" not in section:
        raise InputError(
            f"{path}:{section['TRACK'].number}: the track has no INDEX 01, which is its start"
        )
    start_s = _seconds(section["INDEX 1"], path)
    end_s = _seconds(end, path) if end else math.inf
    next_start_s = _seconds(next_start, path) if next_start else math.inf
    has_end = start_s < end_s < next_start_s
    title = _text(section, "TITLE")
    return Track(title, start_s, end_s if has_end else None, _text(section, "PERFORMER"))


def _text(section: Section, command: str) -> str:
    """Return what follows a command, or an empty text if the section lacks the command."""
    return section[command].text if command in section else ""


def _seconds(line: Line, path: Path) -> float:
    """Read a time such as `03:41:50`, in minutes, seconds and frames."""
    time = _TIME.fullmatch(line.text)
    if not time:
        form = "minutes:seconds:frames, with 75 frames a second"
        raise InputError(f"{path}:{line.number}: '{line.text}' is no time in {form}")
    minutes, seconds, frames = map(int, time.groups())
    return 60 * minutes + seconds + frames / FRAMES_PER_S


def as_cue_sheet(tracks: Sequence[Track], recording: Recording, tags: Mapping[str, str]) -> str:
    """Write tracks that have both a start and an end as a CUE sheet.

    The recording's name must be its path from the sheet's folder. The sheet is to be saved as UTF-8
    without a byte-order mark, which cuetools would take for an error.
    """
    lines = [
        f'REM COMMENT "sinemod tracks {_VERSION}"',
        f"REM END {_clock(_frames(tracks[-1].end_s))}",
    ]
    if recording.sha256:
        lines.append(f"REM SHA256 {recording.sha256} {recording.sound}".strip())
    for command, name in _TAGS.items():
        if tags.get(name):
            lines.append(f"{command} {_quoted(one_line(tags[name]))}")
    file_type = _FILE_TYPES.get(Path(recording.name).suffix.lower(), "WAVE")
    lines.append(f"FILE {_quoted(readable(recording.name))} {file_type}")

    previous_end = 0
    for number, track in enumerate(tracks, 1):
        start = _frames(track.start_s)
        lines.append(f"  TRACK {number:02} AUDIO")
        lines.append(f"    TITLE {_quoted(one_line(track.title))}")
        if track.artist:
            lines.append(f"    PERFORMER {_quoted(one_line(track.artist))}")
        if previous_end < start:
            lines.append(f"    INDEX 00 {_clock(previous_end)}")
        lines.append(f"    INDEX 01 {_clock(start)}")
        previous_end = _frames(track.end_s)
    return "".join(f"{line}\r\n" for line in lines)


def _frames(time_s: float | None) -> int:
    return round((time_s or 0) * FRAMES_PER_S)


def _clock(total_frames: int) -> str:
    """Write a time in frames as minutes, seconds and frames."""
    total_seconds, frames = divmod(total_frames, FRAMES_PER_S)
    minutes, seconds = divmod(total_seconds, 60)
    return f"{minutes:02}:{seconds:02}:{frames:02}"


def _quoted(text: str) -> str:
    """Quote a text. The format has no escape, so quotation marks within it become curly ones."""
    text = " ".join(text.splitlines())
    text = _OPENING_QUOTE.sub("\N{LEFT DOUBLE QUOTATION MARK}", text)
    text = text.replace('"', "\N{RIGHT DOUBLE QUOTATION MARK}")
    if text.endswith("\\"):  # which a reader could take for an escape of the closing mark
        text += " "
    return f'"{text}"'

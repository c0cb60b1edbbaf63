"""CUE sheets."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from sinemod.errors import InputError
from sinemod.io.names import Recording, readable
from sinemod.io.tracks.listing import Line, Track, TrackList, one_line

FRAMES_PER_S = 75
"""In which a CUE sheet counts."""
_VERSION = 1
_OURS = re.compile(r"sinemod tracks (\d{1,9})")
_TAGS = {"TITLE": "album", "PERFORMER": "artist", "REM DATE": "date", "REM GENRE": "genre"}
# Players know all others as WAVE.
_FILE_TYPES = {".mp3": "MP3", ".aif": "AIFF", ".aiff": "AIFF", ".aifc": "AIFF"}

Section = dict[str, Line]
"""The head of a sheet or one of its tracks: each command, with the rest of its line."""


def is_cue_sheet(lines: Sequence[Line]) -> bool:
    return any(
        re.fullmatch(r"(?i)TRACK\s++\d++\s++AUDIO|INDEX\s++\d++\s++\d++:.*", text)
        for _, text in lines
    )


def read_cue_sheet(lines: Sequence[Line], path: Path) -> TrackList:
    """Read a CUE sheet. In our own a track ends at the next INDEX 00; in others that gap may hold sound, and stays."""
    head, *sections = _sections(lines, path)
    ours = _OURS.fullmatch(_text(head, "REM COMMENT"))
    if ours and int(ours[1]) > _VERSION:
        raise InputError(
            f"{path}: this sinemod reads its sheets up to version {_VERSION}, not {ours[1]}"
        )
    tracks = []
    for section, following in zip(sections, [*sections[1:], head], strict=False):
        if "INDEX 1" not in section:
            raise InputError(
                f"{path}:{section['TRACK'].number}: the track has no INDEX 01, which is its start"
            )
        start_s = _seconds(section["INDEX 1"], path)
        key = "REM END" if following is head else "INDEX 0"
        end_s = _seconds(following[key], path) if ours and key in following else math.inf
        latest_s = _seconds(following["INDEX 1"], path) if "INDEX 1" in following else math.inf
        ends = start_s < end_s < latest_s
        tracks.append(
            Track(
                _text(section, "TITLE"),
                start_s,
                end_s if ends else None,
                _text(section, "PERFORMER"),
            )
        )
    tags = {name: _text(head, key) for key, name in _TAGS.items() if _text(head, key)}
    file = (
        re.sub(r"(?i)\s(WAVE|MP3|AIFF|FLAC|BINARY|MOTOROLA)$", "", _text(head, "FILE"))
        .strip()
        .strip('"')
    )
    sha256, _, sound = _text(head, "REM SHA256").lower().partition(" ")
    recording = Recording(file, sha256, sound)
    return TrackList(tuple(tracks), tags, path, recording, is_ours=bool(ours))


def _sections(lines: Sequence[Line], path: Path) -> list[Section]:
    sections: list[Section] = [{}]
    for number, text in lines:
        if match := re.fullmatch(r"(?i)(REM\s++\w++|INDEX\s++\d++|\w++)\s*+(.*)", text):
            key = re.sub(r"\s++0*(?=\w)", " ", match[1].upper())
            if key == "TRACK":
                sections.append({})
            section = sections[0] if key == "FILE" else sections[-1]
            if key in ("FILE", "INDEX 1") and key in section:
                raise InputError(
                    f"{path}:{number}: a second {match[1]}; a sheet has one file, "
                    "and a track one start"
                )
            section[key] = Line(number, re.sub(r'^"(.*)"$', r"\1", match[2]))
    return sections


def _text(section: Section, key: str) -> str:
    return section[key].text if key in section else ""


def _seconds(line: Line, path: Path) -> float:
    if not (time := re.fullmatch(r"(\d{1,6}):([0-5]?\d):([0-6]?\d|7[0-4])", line.text)):
        form = "minutes:seconds:frames, with 75 frames a second"
        raise InputError(f"{path}:{line.number}: '{line.text}' is no time in {form}")
    return 60 * int(time[1]) + int(time[2]) + int(time[3]) / FRAMES_PER_S


def as_cue_sheet(tracks: Sequence[Track], recording: Recording, tags: Mapping[str, str]) -> str:
    """Write tracks that have both of their times. The recording's name is its path from the sheet's folder.

    It is to be saved as UTF-8 without a byte-order mark, which cuetools would take for an error.
    """
    lines = [
        f'REM COMMENT "sinemod tracks {_VERSION}"',
        f"REM END {_clock(_frames(tracks[-1].end_s))}",
    ]
    if recording.sha256:
        lines.append(f"REM SHA256 {recording.sha256} {recording.sound}".strip())
    lines += [
        f"{key} {_quoted(one_line(tags[name]))}" for key, name in _TAGS.items() if tags.get(name)
    ]
    file_type = _FILE_TYPES.get(Path(recording.name).suffix.lower(), "WAVE")
    lines.append(f"FILE {_quoted(readable(recording.name))} {file_type}")
    ended = 0
    for number, track in enumerate(tracks, 1):
        lines += [f"  TRACK {number:02} AUDIO", f"    TITLE {_quoted(one_line(track.title))}"]
        if track.artist:
            lines.append(f"    PERFORMER {_quoted(one_line(track.artist))}")
        if ended < _frames(track.start_s):
            lines.append(f"    INDEX 00 {_clock(ended)}")
        lines.append(f"    INDEX 01 {_clock(_frames(track.start_s))}")
        ended = _frames(track.end_s)
    return "\r\n".join([*lines, ""])


def _frames(time_s: float | None) -> int:
    return round((time_s or 0) * FRAMES_PER_S)


def _clock(frames: int) -> str:
    seconds, rest = divmod(frames, FRAMES_PER_S)
    return f"{seconds // 60:02}:{seconds % 60:02}:{rest:02}"


def _quoted(text: str) -> str:
    """Quote a text. The format has no escape, so its own quotation marks become curly ones."""
    text = re.sub(r'(?<![^\s(])"', "\u201c", " ".join(text.splitlines())).replace('"', "\u201d")
    return f'"{text} "' if text.endswith("\\") else f'"{text}"'

"""What a list of tracks says, whatever its form."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from sinemod.io.names import Recording


class Line(NamedTuple):
    number: int
    text: str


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
    recording: Recording = field(default_factory=Recording)
    """The one that the list says it is for."""
    is_ours: bool = False
    """Whether the list says that sinemod wrote it."""
    lengths_s: tuple[float, ...] = ()
    """How long each track is said to be, as on a sleeve, or 0. That tells no start, since the gaps are unknown."""

    @property
    def has_times(self) -> bool:
        return bool(self.tracks) and self.tracks[0].start_s is not None


def one_line(text: str) -> str:
    return " ".join(re.sub(r"[\x00-\x1f\x7f]", " ", text).split())

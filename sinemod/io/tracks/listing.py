"""What a list of tracks says, whatever its form."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from sinemod.io.names import Recording


class Track(NamedTuple):
    """A track, in the input's time.

    A track that is only named has no start, and one that runs on to the next has no end.
    """

    title: str
    start_s: float | None = None
    end_s: float | None = None
    artist: str = ""


@dataclass(frozen=True)
class TrackList:
    """The tracks of a recording. If it lists none, they are all to be found in the sound."""

    tracks: tuple[Track, ...] = ()
    tags: dict[str, str] = field(default_factory=dict)
    """The tags of the whole recording, such as `album`."""
    file: Path | None = None
    """The file that the list was read from."""
    recording: Recording = field(default_factory=Recording)
    """The recording that the list says it is for."""
    is_ours: bool = False
    """Whether the list says that sinemod wrote it."""
    lengths_s: tuple[float, ...] = ()
    """Each track's length as a sleeve states it, or 0. The gaps, and so the starts, are unknown."""

    @property
    def has_times(self) -> bool:
        """Whether the list says where its tracks start."""
        return bool(self.tracks) and self.tracks[0].start_s is not None


def one_line(text: str) -> str:
    """Replace each run of white space and control characters with one space, and trim the ends."""
    return " ".join(re.sub(r"[\x00-\x1f\x7f]", " ", text).split())

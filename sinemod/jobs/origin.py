"""Where a run's sound comes from, and how its lists and its record name that."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from sinemod.io.checksum import sound_checksum
from sinemod.io.names import Recording
from sinemod.io.source import Source
from sinemod.jobs.results.record import Record


@dataclass(frozen=True)
class Origin:
    """A run's source, and what identifies it."""

    source: Source
    name: str
    """The input's name, without its folder."""
    digest: str
    """The checksum of the file that the sound came from, or else of its samples."""
    path: Path | None = None
    """The file that the source reads. Sound in memory has none."""
    record_start: Record | None = None
    """The part of the record that is known before the run, if the run leaves a record."""

    @cached_property
    def recording(self) -> Recording:
        """The recording, as its lists name it. For a file, this reads all of the sound."""
        if self.path is None:
            return Recording(self.name)
        return Recording(self.name, self.digest, sound_checksum(self.source))

    def recording_seen_from(self, folder: Path) -> Recording:
        """Name the recording by its path from a folder, so that a CUE sheet there leads to it."""
        if self.path is None:
            return self.recording
        path = self.path.parent.resolve() / self.path.name
        folder = folder.resolve()
        # On Windows no relative path leads to another drive.
        name = os.path.relpath(path, folder) if path.drive == folder.drive else str(path)
        return self.recording._replace(name=name)

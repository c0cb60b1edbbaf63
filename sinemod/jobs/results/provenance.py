"""Finds out who made a file that is in a run's way, and so whether it may be destroyed."""

import os
from collections.abc import Callable, Sequence
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

from sinemod.jobs.results import receipts
from sinemod.jobs.results.earlier import EarlierRun, is_companion


class Work(NamedTuple):
    """What a run makes, as far as that decides which earlier files it may replace."""

    recording: str
    """The recording's key, which is made from its checksum."""
    output: str
    """The run's first output.

    It is the only one whose files may lack the output's name: when it is cut into tracks, or when
    the user names its file.
    """
    recipe: str = ""
    is_stretch: bool = False

    @property
    def origin(self) -> str:
        """The text under which a receipt notes the files of this work."""
        return f"{self.recording} {self.output}"


class KeepReason(StrEnum):
    """Why a file is not destroyed. In a message, each text follows "it" or "they"."""

    UNKNOWN = "may not have been made by sinemod"
    CHANGED = "changed after sinemod wrote there"
    OTHER_RECORDING = "came from another recording"
    OTHER_OUTPUT = "held another recipe's output"
    WHOLE_RECORDING = "held the whole recording, and not a stretch"
    OTHER_CUT = "came from an earlier cut, in another format"
    OTHER_RUN = "described an earlier run"


class Provenance:
    """Traces the files in a folder to the earlier runs that made them, on behalf of new work."""

    def __init__(
        self,
        folder: Path,
        work: Work,
        earlier_runs: Sequence[EarlierRun],
        checksum: Callable[[Path], str],
    ) -> None:
        self._folder = folder
        self._work = work
        self.earlier_runs = earlier_runs
        self._checksum = checksum
        self._resumed_run: EarlierRun | None = None

    def resume(self, run: EarlierRun) -> None:
        """Stop counting a run as an earlier one, because the new work completes it."""
        self.earlier_runs = [earlier for earlier in self.earlier_runs if earlier is not run]
        self._resumed_run = run

    def runs_naming(self, path: Path) -> list[EarlierRun]:
        """Find the earlier runs that wrote a file of this name, whatever it holds now."""
        return [run for run in self.earlier_runs if run.digest_of(path)]

    def makers(self, path: Path) -> list[EarlierRun]:
        """Find the earlier runs that left this file just as it is now."""
        if not is_plain_file(path):
            return []
        runs = self.runs_naming(path)
        return [run for run in runs if run.digest_of(path) == self._checksum(path)]

    def why_kept(self, path: Path) -> KeepReason | None:
        """Say why a file may not be destroyed, or return None if force may destroy it."""
        makers = self.makers(path)
        if not makers:
            return self._why_kept_without_maker(path)
        makers = [run for run in makers if run.recording == self._work.recording]
        if not makers:
            return KeepReason.OTHER_RECORDING
        if is_companion(path):
            return None
        if not self._is_same_output(path, makers):
            return KeepReason.OTHER_OUTPUT
        was_stretch = any("stretch_s" in run.record for run in makers)
        if self._work.is_stretch and not was_stretch:
            return KeepReason.WHOLE_RECORDING
        return None

    def _why_kept_without_maker(self, path: Path) -> KeepReason | None:
        """Judge a file whose checksum is in no record. Only a receipt lets it be destroyed."""
        if is_plain_file(path) and receipts.is_noted(self._work.origin, self._checksum(path)):
            return None
        if self.runs_naming(path):
            return KeepReason.CHANGED
        if self._resumed_run and self._resumed_run.digest_of(path):
            return KeepReason.CHANGED
        return KeepReason.UNKNOWN

    def _is_same_output(self, path: Path, makers: Sequence[EarlierRun]) -> bool:
        """Tell whether a file holds the output that the new work would put there.

        A file's name says which output it holds, unless it is a track or the user chose the name.
        Those files hold their run's first output.
        """
        is_track = path.parent != self._folder
        # A run's record is named after the file that the user named, if there is one.
        is_named_by_user = any(run.path.name.startswith(path.name) for run in makers)
        if is_track or is_named_by_user:
            return any(run.first_output == self._work.output for run in makers)
        return True


def is_plain_file(path: Path) -> bool:
    """Tell whether a path is a file that can be read, and is not a link."""
    return path.is_file() and not path.is_symlink() and os.access(path, os.R_OK)

"""The one rule for files that are in a run's way.

Without force, nothing is destroyed. With force, only what sinemod made from the same recording, for
the same output and format, and what is unchanged. All else that is in the way moves into a folder
where it is kept.
"""

import errno
import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cache
from itertools import count
from pathlib import Path
from typing import NamedTuple

from sinemod.errors import OutputError
from sinemod.io.checksum import checksum
from sinemod.io.formats import CONTAINERS, LOSSY
from sinemod.jobs.results import receipts
from sinemod.jobs.results.drafts import Drafts, check_closed, writing_in
from sinemod.jobs.results.earlier import EarlierRun, folded, is_companion
from sinemod.jobs.results.locks import holding

KEPT = "kept by sinemod"
"""The folder, beside a run's files, for what was in its way. Each run gets a numbered folder in it."""
_TRACK = re.compile(rf"(?is)\d{{2,3}}\b.*\.({'|'.join([*CONTAINERS, *LOSSY])})")
# Why a file is not destroyed. Each goes on from "it" or "they".
_UNKNOWN = "may not have been made by sinemod"
_CHANGED = "changed after sinemod wrote there"
_OTHER_RECORDING = "came from another recording"
_OTHER_OUTPUT = "held another recipe's output"
_WHOLE = "held the whole recording, and not a stretch"
_OTHER_CUT = "came from an earlier cut, in another format"
_OF_ANOTHER_RUN = "described an earlier run"


class InTheWayError(OutputError):
    """A file is in the way, and only `force` clears it. Each interface has its own name for that."""

    def __init__(self, problem: str, effect: str) -> None:
        self._problem = problem
        self._effect = effect
        super().__init__(self.worded("use --force"), setting="force")

    def worded(self, action: str) -> str:
        """Return the message, with the words for what the user does to set `force`."""
        return f"{self._problem}{action} {self._effect}"

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return type(self), (self._problem, self._effect)


class Work(NamedTuple):
    """What a run makes, as far as that decides which earlier files it may replace."""

    recording: str
    output: str
    """The first, which alone does not show in its files' names if it is cut into tracks or is given a name."""
    recipe: str = ""
    is_stretch: bool = False

    @property
    def origin(self) -> str:
        return f"{self.recording} {self.output}"


class Cleared(NamedTuple):
    removed: tuple[Path, ...]
    """With those that a new file has replaced."""
    moved: dict[Path, Path]
    warnings: tuple[str, ...]


class Clearing:
    """This decides what becomes of each file in the way, and then moves or removes them.

    `earlier` are the runs that may have made those files. `inputs` are never touched.
    """

    def __init__(
        self,
        folder: Path,
        work: Work,
        earlier: Sequence[EarlierRun],
        inputs: Iterable[Path],
        *,
        force: bool,
    ) -> None:
        self._folder = folder
        self._work = work
        self._earlier = earlier
        self._inputs = [path for path in inputs if path.exists()]
        self._force = force
        self._replaced: list[Path] = []
        self._removed: list[Path] = []
        self._kept: dict[Path, str] = {}
        """With the reason."""
        self._resumed: EarlierRun | None = None
        self.checksum = cache(checksum)

    def is_input(self, path: Path) -> bool:
        return path.exists() and any(map(path.samefile, self._inputs))

    def check(
        self, paths: Iterable[Path], *, may_recur: Callable[[Path], bool] = lambda _: False
    ) -> None:
        """Refuse, before the work is done, to write files that are sure to need force.

        One that `may_recur`, such as a list, is often the same in a run for another format, and
        then needs none.
        """
        for path in filter(_is_there, paths):
            if self.is_input(path):
                raise OutputError(f"{path} is an input, and inputs are never written over")
            if not self._force and ((reason := self._why_kept(path)) or not may_recur(path)):
                raise _refusal(path, reason)

    def for_outputs(self, digests: Mapping[Path, str]) -> None:
        """Decide on what lies where these outputs go, which will have these checksums."""
        for path in self._differing(digests):
            self._decide(path, self._replaced)

    def for_tracks(self, tracks: Sequence[Path], is_same_cut: Callable[[EarlierRun], bool]) -> None:
        """Decide on the other tracks in the folder of these. Only the same cut in another format may stay."""
        folder = tracks[0].parent
        stems = {track.stem for track in tracks}
        for path in sorted(folder.iterdir()) if folder.is_dir() else ():
            if path in tracks or not _TRACK.fullmatch(path.name) or self.is_input(path):
                continue
            runs = [run for run in self._earlier if run.digest_of(path)]
            own = [run for run in runs if run.recording == self._work.recording]
            if path.suffix.lower() == tracks[0].suffix.lower():
                self._decide(path, self._removed)
            elif not (any(map(is_same_cut, own)) if runs else path.stem in stems):
                reason = self._why_kept(path)
                if reason not in ("", _OTHER_OUTPUT) and not self._force:
                    raise _refusal(path, reason)
                self._kept[path] = reason or _OTHER_CUT

    def for_companions(self, digests: Mapping[Path, str], outputs: Collection[Path]) -> None:
        """Decide on the lists, reports and records, when the outputs are decided. They go the way of their sound."""
        gone = {folded(path) for path in (*outputs, *self._removed, *self._kept)}
        touched = gone | set(map(folded, digests))
        ended = [run for run in self._earlier if _ends(run, touched, gone)]
        lasting = [run for run in self._earlier if run not in ended]
        superseded = list(filter(self._supersedes, ended))
        for path in self._differing(digests):
            reason = self._why_kept(path)
            if reason and not self._force:
                raise _refusal(path, reason)
            if (
                not reason
                and self._force
                and all(run in superseded or run in lasting for run in self._makers(path))
            ):
                self._replaced.append(path)
            else:
                self._kept[path] = reason or _OF_ANOTHER_RUN
        for run in ended:
            for path in filter(is_companion, run.files):
                is_wanted = folded(path) in touched or self.is_input(path)
                if (
                    not is_wanted
                    and run in (makers := self._makers(path))
                    and not set(makers) & set(lasting)
                ):
                    self._kept[path] = _OF_ANOTHER_RUN
            if run in superseded and run.record["recipe_name"] == self._work.recipe:
                self._removed.append(run.path)
            elif run not in superseded and self._kept.keys() & run.files.keys():
                self._kept[run.path] = _OF_ANOTHER_RUN

    def resumes(self, run: EarlierRun) -> None:
        """Note that this run is being completed, so that its files are no earlier run's."""
        self._earlier = [other for other in self._earlier if other is not run]
        self._resumed = run

    def frees(self, path: Path) -> bool:
        """Tell whether nothing will be left under this name."""
        return not _is_there(path) or path in self._removed or path in self._kept

    def carry_out(self, written: Collection[Path]) -> Cleared:
        """Move and remove what was decided. The `written` files then take the place of those that they replace."""
        for path in (*self._replaced, *self._removed, *self._kept, *written):
            check_closed(path)
        moved = {}
        with writing_in(self._folder):
            aside = _new_folder(self._folder / KEPT) if self._kept else self._folder
            # On many disks two of the names may be one file, which then is gone when the second has
            # its turn.
            for path in filter(_is_there, self._kept):
                moved[path] = aside / path.relative_to(self._folder)
                moved[path].parent.mkdir(exist_ok=True)
                path.rename(moved[path])
            for path in self._removed:
                if path not in written:
                    path.unlink(missing_ok=True)
        warnings = []
        for reason in dict.fromkeys(self._kept[path] for path in moved):
            names = sorted(
                path.relative_to(self._folder).as_posix()
                for path in moved
                if self._kept[path] == reason
            )
            subject = "it" if len(names) == 1 else "they"
            warnings.append(f"moved {', '.join(names)} into {aside}, since {subject} {reason}")
        removed = (*self._replaced, *(path for path in self._removed if path not in written))
        return Cleared(removed, moved, tuple(warnings))

    def _differing(self, digests: Mapping[Path, str]) -> list[Path]:
        there = filter(_is_there, digests)
        return [
            path
            for path in there
            if not (_is_plain_file(path) and self.checksum(path) == digests[path])
        ]

    def _decide(self, path: Path, destroyed: list[Path]) -> None:
        reason = self._why_kept(path)
        if not self._force:
            raise _refusal(path, reason)
        if reason:
            self._kept[path] = reason
        else:
            destroyed.append(path)

    def _makers(self, path: Path) -> list[EarlierRun]:
        """Find the runs that left this file as it is."""
        runs = [run for run in self._earlier if run.digest_of(path)] if _is_plain_file(path) else []
        return [run for run in runs if run.digest_of(path) == self.checksum(path)]

    def _why_kept(self, path: Path) -> str:
        """Say why a file may not be destroyed, if it may not."""
        if not (makers := self._makers(path)):
            if _is_plain_file(path) and receipts.is_noted(self._work.origin, self.checksum(path)):
                return ""
            runs = [*self._earlier, *filter(None, [self._resumed])]
            return _CHANGED if any(run.digest_of(path) for run in runs) else _UNKNOWN
        if not (own := [run for run in makers if run.recording == self._work.recording]):
            return _OTHER_RECORDING
        if is_companion(path):
            return ""
        names_its_output = path.parent == self._folder and not any(
            run.path.name.startswith(path.name) for run in own
        )
        if not names_its_output and all(run.first_output != self._work.output for run in own):
            return _OTHER_OUTPUT
        return (
            _WHOLE
            if self._work.is_stretch and not any("stretch_s" in run.record for run in own)
            else ""
        )

    def _supersedes(self, run: EarlierRun) -> bool:
        """Tell whether the new files take the place of a run's, so that nothing of it is kept but what was changed."""
        reasons = {self._kept[path] for path in run.files if path in self._kept}
        return self._force and run.recording == self._work.recording and reasons <= {_CHANGED}


def write_alone(
    path: Path, write: Callable[[Path], object], work: Work, inputs: Iterable[Path], *, force: bool
) -> Cleared:
    """Write one file that has no record, such as a picture."""
    with writing_in(path.parent), holding([path]), Drafts() as drafts:
        clearing = Clearing(path.parent, work, [], inputs, force=force)
        clearing.check([path])
        drafts.write(path, write)
        digest = checksum(drafts.paths[path])
        clearing.for_outputs({path: digest})
        cleared = clearing.carry_out([path])
        drafts.publish([path])
    receipts.note(work.origin, digest)
    return cleared


def _ends(run: EarlierRun, touched: set[str], gone: set[str]) -> bool:
    """Tell whether a run has a file among those that are `touched`, and no output but those that will be `gone`."""
    outputs = (path for path in run.files if not is_companion(path) and _is_there(path))
    return any(folded(path) in touched for path in run.files) and all(
        folded(path) in gone for path in outputs
    )


def _refusal(path: Path, reason: str) -> InTheWayError:
    if not reason:
        return InTheWayError(f"{path} exists; ", "to replace it")
    return InTheWayError(
        f"{path} exists, and {reason}; name another folder, or ", "to move it aside"
    )


def _is_there(path: Path) -> bool:
    try:
        path.lstat()
    except OSError as error:
        if error.errno == errno.ENAMETOOLONG:
            raise OutputError(
                f"{path}: that name is too long for this disk; give the recording a shorter one"
            ) from None
        return False
    return True


def _is_plain_file(path: Path) -> bool:
    return path.is_file() and not path.is_symlink() and os.access(path, os.R_OK)


def _new_folder(parent: Path) -> Path:
    if parent.is_symlink() or parent.is_file():
        raise OutputError(
            f"{parent} is no plain folder, so the files that are in the way cannot be kept there"
        )
    parent.mkdir(exist_ok=True)
    for number in count(1):
        try:
            (folder := parent / str(number)).mkdir()
            break
        except FileExistsError:
            continue
    return folder

"""The one rule for files that are in a run's way.

Without force, nothing is destroyed. With force, a run destroys only unchanged files that sinemod
made from the same recording, for the same output and format. All else that is in the way moves into
a folder where it is kept.
"""

import errno
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

from sinemod.errors import OutputError
from sinemod.io.checksum import checksum
from sinemod.io.formats import CONTAINERS, LOSSY
from sinemod.jobs.results import receipts
from sinemod.jobs.results.drafts import Drafts, check_closed, writing_in
from sinemod.jobs.results.earlier import EarlierRun, folded, is_companion
from sinemod.jobs.results.locks import holding
from sinemod.jobs.results.provenance import KeepReason, Provenance, Work, is_plain_file

__all__ = ["KEPT", "Cleared", "Clearing", "InTheWayError", "Work", "write_alone"]

KEPT = "kept by sinemod"
"""The folder for what was in a run's way, beside its files. Each run gets a numbered subfolder."""

_AUDIO_EXTENSIONS = "|".join([*CONTAINERS, *LOSSY])
_TRACK_NAME = re.compile(rf"(?is)\d{{2,3}}\b.*\.({_AUDIO_EXTENSIONS})")  # as in "01 Title.flac"


class InTheWayError(OutputError):
    """A file is in the way, and only `force` clears it."""

    def __init__(self, problem: str, effect: str) -> None:
        self._problem = problem
        self._effect = effect
        super().__init__(self.worded("use --force"), setting="force")

    def worded(self, action: str) -> str:
        """Return the message, with an interface's words for what the user does to set `force`."""
        return f"{self._problem}{action} {self._effect}"

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return type(self), (self._problem, self._effect)


class Cleared(NamedTuple):
    """What became of the files that were in a run's way."""

    removed: tuple[Path, ...]
    """The files that were deleted, or that a new file has replaced."""
    moved: dict[Path, Path]
    """The new path of each file that was kept, by its old path."""
    warnings: tuple[str, ...]


class Clearing:
    """Decides what becomes of each file in a run's way, and then moves or removes those files.

    `check` refuses early. `for_tracks`, `for_outputs` and `for_companions` decide, in that order,
    and may refuse too. Nothing on the disk changes until `carry_out`.

    `earlier` are the runs that may have made the files. `inputs` are never touched.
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
        self._inputs = [path for path in inputs if path.exists()]
        self._force = force
        self.checksum = cache(checksum)
        self._provenance = Provenance(folder, work, earlier, self.checksum)
        self._to_replace: list[Path] = []
        self._to_remove: list[Path] = []
        self._to_keep: dict[Path, KeepReason] = {}

    def is_input(self, path: Path) -> bool:
        """Tell whether a path leads to one of the run's inputs, under whatever name."""
        return path.exists() and any(map(path.samefile, self._inputs))

    def resumes(self, run: EarlierRun) -> None:
        """Note that this run is being completed, so that its files are no earlier run's."""
        self._provenance.resume(run)

    def frees(self, path: Path) -> bool:
        """Tell whether nothing will be left under this name. A name that is too long is refused."""
        return not _is_there(path) or path in self._to_remove or path in self._to_keep

    def check(
        self, paths: Iterable[Path], *, may_recur: Callable[[Path], bool] = lambda _: False
    ) -> None:
        """Refuse, before the work is done, to write files that are sure to need force.

        A file that `may_recur`, such as a list, is often the same in a run for another format, and
        then needs no force.
        """
        for path in filter(_is_there, paths):
            if self.is_input(path):
                raise OutputError(f"{path} is an input, and inputs are never written over")
            if self._force:
                continue
            reason = self._provenance.why_kept(path)
            if reason or not may_recur(path):
                raise _refusal(path, reason)

    def for_tracks(self, tracks: Sequence[Path], is_same_cut: Callable[[EarlierRun], bool]) -> None:
        """Decide on the old tracks in the folder that the new `tracks` go to.

        Only the same cut in another format may stay. `is_same_cut` tells whether an earlier run cut
        at the same times.
        """
        folder = tracks[0].parent
        if not folder.is_dir():
            return
        for path in sorted(folder.iterdir()):
            if path in tracks or not _TRACK_NAME.fullmatch(path.name) or self.is_input(path):
                continue
            if path.suffix.lower() == tracks[0].suffix.lower():
                self._destroy_or_keep(path, self._to_remove)
            elif not self._is_of_same_cut(path, tracks, is_same_cut):
                self._keep_track_of_other_cut(path)

    def for_outputs(self, digests: Mapping[Path, str]) -> None:
        """Decide on the files that lie where the outputs go. `digests` are the new checksums."""
        for path in self._differing(digests):
            self._destroy_or_keep(path, self._to_replace)

    def for_companions(self, digests: Mapping[Path, str], outputs: Collection[Path]) -> None:
        """Decide on the old lists, reports and records, which go the way of their sound.

        `digests` are the checksums of the new lists and report, and `outputs` are the new outputs.

        An earlier run *ends* if the new one touches one of its files and leaves none of its outputs
        in place. Otherwise it *lasts*. A run that ends is *superseded* if its files may be
        destroyed, apart from any that the user has changed.
        """
        gone = {folded(path) for path in (*outputs, *self._to_remove, *self._to_keep)}
        touched = gone | set(map(folded, digests))
        earlier_runs = self._provenance.earlier_runs
        ending = [run for run in earlier_runs if _ends(run, touched, gone)]
        lasting = [run for run in earlier_runs if run not in ending]
        superseded = [run for run in ending if self._supersedes(run)]

        for path in self._differing(digests):
            self._replace_or_keep_companion(path, [*superseded, *lasting])
        for run in ending:
            self._keep_leftover_companions(run, touched, lasting)
            if run in superseded:
                if run.record["recipe_name"] == self._work.recipe:
                    self._to_remove.append(run.path)
            elif any(path in self._to_keep for path in run.files):
                self._to_keep[run.path] = KeepReason.OTHER_RUN

    def carry_out(self, written: Collection[Path]) -> Cleared:
        """Move and remove what was decided.

        `written` are the new files. The caller publishes them next, over those that they replace.
        """
        for path in (*self._to_replace, *self._to_remove, *self._to_keep, *written):
            check_closed(path)
        to_delete = [path for path in self._to_remove if path not in written]
        moved: dict[Path, Path] = {}
        warnings: list[str] = []
        with writing_in(self._folder):
            if self._to_keep:
                aside = _new_numbered_folder(self._folder / KEPT)
                moved = self._move_aside(aside)
                warnings = self._warnings(moved, aside)
            for path in to_delete:
                path.unlink(missing_ok=True)
        return Cleared((*self._to_replace, *to_delete), moved, tuple(warnings))

    def _differing(self, digests: Mapping[Path, str]) -> list[Path]:
        """List the paths at which something lies that does not have the given checksum."""
        paths = []
        for path in filter(_is_there, digests):
            is_same = is_plain_file(path) and self.checksum(path) == digests[path]
            if not is_same:
                paths.append(path)
        return paths

    def _destroy_or_keep(self, path: Path, to_destroy: list[Path]) -> None:
        """Add a file to `to_destroy`, unless there is a reason to keep it. Either needs force."""
        reason = self._provenance.why_kept(path)
        if not self._force:
            raise _refusal(path, reason)
        if reason:
            self._to_keep[path] = reason
        else:
            to_destroy.append(path)

    def _is_of_same_cut(
        self, path: Path, tracks: Sequence[Path], is_same_cut: Callable[[EarlierRun], bool]
    ) -> bool:
        """Tell whether an old track is cut as `tracks` are: by its record, or else by its name."""
        runs = self._provenance.runs_naming(path)
        if not runs:
            return any(path.stem == track.stem for track in tracks)
        return any(run.recording == self._work.recording and is_same_cut(run) for run in runs)

    def _keep_track_of_other_cut(self, path: Path) -> None:
        """Keep a track of another cut and format.

        That needs no force if sinemod made the track from this recording, and it is unchanged.
        """
        reason = self._provenance.why_kept(path)
        if reason not in (None, KeepReason.OTHER_OUTPUT) and not self._force:
            raise _refusal(path, reason)
        self._to_keep[path] = reason or KeepReason.OTHER_CUT

    def _supersedes(self, run: EarlierRun) -> bool:
        """Tell whether the new files take a run's place, with only its changed files kept."""
        reasons = [self._to_keep[path] for path in run.files if path in self._to_keep]
        keeps_only_changes = all(reason is KeepReason.CHANGED for reason in reasons)
        return self._force and run.recording == self._work.recording and keeps_only_changes

    def _replace_or_keep_companion(self, path: Path, replaceable_runs: list[EarlierRun]) -> None:
        """Decide on a list or a report that lies where a new one goes.

        It is replaced only with force, and only if all its makers are among `replaceable_runs`.
        """
        reason = self._provenance.why_kept(path)
        if reason and not self._force:
            raise _refusal(path, reason)
        makers = self._provenance.makers(path)
        if reason:
            self._to_keep[path] = reason
        elif self._force and all(run in replaceable_runs for run in makers):
            self._to_replace.append(path)
        else:
            self._to_keep[path] = KeepReason.OTHER_RUN

    def _keep_leftover_companions(
        self, run: EarlierRun, touched: set[str], lasting: list[EarlierRun]
    ) -> None:
        """Keep the other lists and reports of a run that ends, since their sound has gone.

        A file stays in place if it has been changed, or if a `lasting` run made it too.
        """
        for path in filter(is_companion, run.files):
            if folded(path) in touched or self.is_input(path):
                continue
            makers = self._provenance.makers(path)
            if run in makers and not any(maker in lasting for maker in makers):
                self._to_keep[path] = KeepReason.OTHER_RUN

    def _move_aside(self, aside: Path) -> dict[Path, Path]:
        """Move the files that are to be kept into a folder, and return their new paths."""
        moved = {}
        for path in self._to_keep:
            # On many disks two of the names may be one file, which then has been moved already.
            if _is_there(path):
                moved[path] = aside / path.relative_to(self._folder)
                moved[path].parent.mkdir(exist_ok=True)
                path.rename(moved[path])
        return moved

    def _warnings(self, moved: Iterable[Path], aside: Path) -> list[str]:
        """Say which files were moved aside, in one warning for each reason."""
        names_by_reason: dict[KeepReason, list[str]] = {}
        for path in moved:
            name = path.relative_to(self._folder).as_posix()
            names_by_reason.setdefault(self._to_keep[path], []).append(name)
        warnings = []
        for reason, names in names_by_reason.items():
            listing = ", ".join(sorted(names))
            subject = "it" if len(names) == 1 else "they"
            warnings.append(f"moved {listing} into {aside}, since {subject} {reason}")
        return warnings


def write_alone(
    path: Path, write: Callable[[Path], object], work: Work, inputs: Iterable[Path], *, force: bool
) -> Cleared:
    """Write one file that has no record, such as a picture, and leave a receipt for it."""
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
    """Tell whether one of a run's files is `touched`, and all of its outputs will be `gone`.

    Both sets hold folded paths.
    """
    if not any(folded(path) in touched for path in run.files):
        return False
    outputs = (path for path in run.files if not is_companion(path) and _is_there(path))
    return all(folded(path) in gone for path in outputs)


def _refusal(path: Path, reason: KeepReason | None) -> InTheWayError:
    """Make the error for a file that is in the way, which says what force would do to it."""
    if reason is None:
        return InTheWayError(f"{path} exists; ", "to replace it")
    problem = f"{path} exists, and {reason}; name another folder, or "
    return InTheWayError(problem, "to move it aside")


def _is_there(path: Path) -> bool:
    """Tell whether anything has this name, even a broken link. Refuse a name that is too long."""
    try:
        path.lstat()
    except OSError as error:
        if error.errno == errno.ENAMETOOLONG:
            problem = "that name is too long for this disk"
            raise OutputError(f"{path}: {problem}; give the recording a shorter one") from None
        return False
    return True


def _new_numbered_folder(parent: Path) -> Path:
    """Make the first of the folders `1`, `2`, ... that does not yet exist in `parent`."""
    if parent.is_symlink() or parent.is_file():
        consequence = "the files that are in the way cannot be kept there"
        raise OutputError(f"{parent} is no plain folder, so {consequence}")
    parent.mkdir(exist_ok=True)
    number = 1
    while True:
        folder = parent / str(number)
        try:
            folder.mkdir()
        except FileExistsError:
            number += 1
        else:
            return folder

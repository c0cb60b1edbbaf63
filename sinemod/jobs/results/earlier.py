"""What earlier runs have left in a folder, according to their records."""

import glob
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path, PurePosixPath

from sinemod.errors import RecipeError
from sinemod.jobs.results.outputs import safe_name
from sinemod.jobs.results.record import Record, read_record

_COMPANION_ENDINGS = (".html", ".repairs.csv", ".repairs.txt", ".tracks.cue", ".tracks.txt")


def is_companion(path: Path) -> bool:
    """Tell whether a file only describes a run's outputs, as the report and the lists do."""
    return path.name.endswith(_COMPANION_ENDINGS)


def folded(path: Path | str) -> str:
    """Fold a name's case and Unicode form, which many disks do not tell apart."""
    return unicodedata.normalize("NFC", str(path)).casefold()


def recording_key(digest: str, stream: int | None) -> str:
    """Make the text that identifies a recording, from its file's checksum and its audio stream."""
    return f"{digest} {stream or 1}"


@dataclass(eq=False)
class EarlierRun:
    """A finished run, as its record describes it."""

    path: Path
    """Where the record lies."""
    record: Record

    @cached_property
    def files(self) -> dict[Path, str]:
        """The checksum of each file as the run left it, for names that stay in the run's folder."""
        digests = {}
        for name, digest in self.record["outputs"].items():
            relative = PurePosixPath(name)
            if _stays_in_folder(relative):
                digests[self.path.parent / relative] = digest
        return digests

    @cached_property
    def _digests_by_folded_path(self) -> dict[str, str]:
        return {folded(path): digest for path, digest in self.files.items()}

    def digest_of(self, path: Path) -> str | None:
        """Return the checksum that the run left a file with, or None if it did not write it."""
        return self._digests_by_folded_path.get(folded(path))

    @property
    def recording(self) -> str:
        """The `recording_key` of the run's input."""
        return recording_key(self.record["input"]["sha256"], self.record.get("stream"))

    @property
    def first_output(self) -> str:
        """The name of the recipe's first output, or "" if the record has none."""
        outputs = self.record["recipe"].get("outputs")
        return next(iter(outputs), "") if isinstance(outputs, dict) else ""


def runs_named(folder: Path, stem: str) -> Iterator[EarlierRun]:
    """Yield the runs whose files may be named after this stem.

    Records are picked by their names before they are read, since a folder can hold thousands.
    """
    comparable_stem = _comparable(stem)
    prefixes = (f"{comparable_stem}.", f"{comparable_stem} ")
    paths = []
    for name in glob.iglob("*.json", root_dir=folder, include_hidden=True):  # noqa: PTH207
        comparable_name = _comparable(name)
        # A long name is cut short, and may then be no more than its stem.
        if comparable_name == comparable_stem or comparable_name.startswith(prefixes):
            paths.append(folder / name)
    for path in sorted(paths):
        with suppress(RecipeError):
            yield EarlierRun(path, read_record(path))


def _stays_in_folder(relative: PurePosixPath) -> bool:
    """Tell whether a name from a record is that of a file in or below the record's folder."""
    parts = relative.parts
    leads_out = ".." in parts or relative.is_absolute() or "\\" in str(relative)
    return bool(parts) and not leads_out


@cache  # each recording of a batch goes through the names of all the others
def _comparable(name: str) -> str:
    """Reduce a name to a form in which recordings that share a folder of tracks are equal."""
    return folded(safe_name(name)).lstrip("_")

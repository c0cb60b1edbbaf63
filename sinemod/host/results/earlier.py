"""What earlier runs have left in a folder, as their records tell it."""

import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PurePosixPath

from sinemod.errors import RecipeError
from sinemod.host.results.outputs import safe_name
from sinemod.host.results.record import Record, read_record

_COMPANIONS = (".html", ".repairs.csv", ".repairs.txt", ".tracks.cue", ".tracks.txt")


def is_companion(path: Path) -> bool:
    """Tell whether a file only describes a run's outputs, as the report and the lists do."""
    return path.name.endswith(_COMPANIONS)


def folded(path: Path | str) -> str:
    """Make one text of the names that are one file on many disks: those that differ in case or in Unicode form."""
    return unicodedata.normalize("NFC", str(path)).casefold()


def recording_of(record: Record) -> str:
    return f"{record['input']['sha256']} {record.get('stream', 1)}"


@dataclass(eq=False)
class EarlierRun:
    """A run, and the path of its record."""

    path: Path
    record: Record

    @cached_property
    def files(self) -> dict[Path, str]:
        """The checksum of each file as the run left it. A name that leads out of the folder is none of its own."""
        names = {PurePosixPath(name): digest for name, digest in self.record["outputs"].items()}
        inside = (name for name in names if name.parts and not {"..", "/"} & set(name.parts) and "\\" not in str(name))
        return {self.path.parent / name: names[name] for name in inside}

    @cached_property
    def _digests(self) -> dict[str, str]:
        return {folded(path): digest for path, digest in self.files.items()}

    def digest_of(self, path: Path) -> str | None:
        return self._digests.get(folded(path))

    @property
    def recording(self) -> str:
        return recording_of(self.record)

    @property
    def first_output(self) -> str:
        outputs = self.record["recipe"].get("outputs")
        return next(iter(outputs), "") if isinstance(outputs, dict) else ""


def runs_named(folder: Path, stem: str) -> Iterator[EarlierRun]:
    """Yield the runs whose files may be named after this stem. A folder can hold thousands of other records."""
    wanted = folded(safe_name(stem)).lstrip("_")
    for path in sorted(folder.glob("*.json")):
        name = folded(safe_name(path.name)).lstrip("_")
        if name == wanted or (name.startswith(wanted) and name[len(wanted)] in ". "):
            with suppress(RecipeError):
                yield EarlierRun(path, read_record(path))

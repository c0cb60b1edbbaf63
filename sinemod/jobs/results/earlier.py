"""What earlier runs have left in a folder, as their records tell it."""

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

_COMPANIONS = (".html", ".repairs.csv", ".repairs.txt", ".tracks.cue", ".tracks.txt")


def is_companion(path: Path) -> bool:
    """Tell whether a file only describes a run's outputs, as the report and the lists do."""
    return path.name.endswith(_COMPANIONS)


def folded(path: Path | str) -> str:
    """Make one text of the names that are one file on many disks: those that differ in case or in Unicode form."""
    return unicodedata.normalize("NFC", str(path)).casefold()


def recording_key(digest: str, stream: int | None) -> str:
    """Make the text by which a recording is known: its file's checksum, and which of its audio streams it is."""
    return f"{digest} {stream or 1}"


@dataclass(eq=False)
class EarlierRun:
    """A run, and the path of its record."""

    path: Path
    record: Record

    @cached_property
    def files(self) -> dict[Path, str]:
        """The checksum of each file as the run left it. A name that leads out of the folder is none of its own."""
        names = {PurePosixPath(name): digest for name, digest in self.record["outputs"].items()}
        inside = (
            name
            for name in names
            if name.parts and not {"..", "/"} & set(name.parts) and "\\" not in str(name)
        )
        return {self.path.parent / name: names[name] for name in inside}

    @cached_property
    def _digests(self) -> dict[str, str]:
        return {folded(path): digest for path, digest in self.files.items()}

    def digest_of(self, path: Path) -> str | None:
        return self._digests.get(folded(path))

    @property
    def recording(self) -> str:
        return recording_key(self.record["input"]["sha256"], self.record.get("stream"))

    @property
    def first_output(self) -> str:
        outputs = self.record["recipe"].get("outputs")
        return next(iter(outputs), "") if isinstance(outputs, dict) else ""


def runs_named(folder: Path, stem: str) -> Iterator[EarlierRun]:
    """Yield the runs whose files may be named after this stem. A folder can hold thousands of other records."""
    wanted = _comparable(stem)
    starts = (f"{wanted}.", f"{wanted} ")
    names = glob.iglob("*.json", root_dir=folder, include_hidden=True)  # noqa: PTH207
    named = (
        name
        for name in names
        if _comparable(name) == wanted or _comparable(name).startswith(starts)
    )
    for path in sorted(folder / name for name in named):
        with suppress(RecipeError):
            yield EarlierRun(path, read_record(path))


@cache  # each recording of a batch goes through the names of all the others
def _comparable(name: str) -> str:
    return folded(safe_name(name)).lstrip("_")

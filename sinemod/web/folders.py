"""The two folders that the server was given. Every name from the page passes through here."""

import hashlib
import os
import secrets
import shutil
from collections import Counter
from collections.abc import Collection
from itertools import count, islice
from pathlib import Path
from typing import Any, BinaryIO

from sinemod.errors import InputError, OutputError, RecipeError
from sinemod.host.plugins.registry import Registry
from sinemod.io.checksum import checksum
from sinemod.io.names import readable
from sinemod.jobs.batch import Batch, recordings_in
from sinemod.jobs.results.drafts import Drafts, writing_in
from sinemod.jobs.results.earlier import folded
from sinemod.jobs.results.outputs import safe_name
from sinemod.model.audio import Audio

MOST_UPLOAD_BYTES = 8 * 10**9  # two hours of stereo at 192 kHz and 24 bits
_MOST_LISTED = 2000
_DROPPED = "dropped"


class Folders:
    """Recordings are read from `home`. All that is written goes under `out`. `named` is listed whatever it is."""

    def __init__(
        self, home: Path, out: Path, registry: Registry, named: Path | None = None
    ) -> None:
        self._registry = registry
        self.home = home.resolve()
        self.out = out.resolve()
        self._named = named
        self.kept = self.out / ".sessions"
        """Holds each recording's settings and marks."""

    def recordings(self) -> dict[str, Path]:
        """Find the recordings, by the names that the page knows them by."""
        found = {readable(self._named.name): self._named} if self._named else {}
        for root, prefix in ((self.home, ""), (self.out / _DROPPED, f"{_DROPPED}:")):
            paths = recordings_in(
                root,
                self.out if self.out != root else root / _DROPPED,
                Audio,
                self._registry,
                Batch([], []),
            )
            for path in islice(filter(self._holds, paths), _MOST_LISTED):
                found[prefix + readable(path.relative_to(root).as_posix())] = path
        return found

    def recording(self, name: str, among: dict[str, Path] | None = None) -> Path:
        """Find a recording, `among` those that `recordings` has just found if that is given."""
        if (path := (self.recordings() if among is None else among).get(name)) is None:
            raise InputError(f"{name}: there is no such recording in {self.home}")
        return path

    def confined(self, value: Any) -> Any:
        """Make the name of a file in the folder into its path, in a setting's value. Any other file is refused."""
        if isinstance(value, list):
            return list(map(self.confined, value))
        if isinstance(value, dict):
            return {key: self.confined(item) for key, item in value.items()}
        if not isinstance(value, str) or not value:
            return value
        if (
            "\0" not in value
            and self._holds(self.home / value)
            and os.path.isfile(self.home / value)  # noqa: PTH113
        ):
            return str(self.home / value)
        if set(value) & set("/\\~\0") or os.path.lexists(value) or Path(value).drive:
            raise RecipeError(f"'{value}' is no file in {self.home}")
        return value

    def for_export(self, name: str) -> Path:
        """Return the folder of this name under `out`."""
        parts = [part for part in name.replace("\\", "/").split("/") if part]
        folder = self.out.joinpath(*parts)
        if any(safe_name(part) != part for part in parts) or not folder.resolve().is_relative_to(
            self.out
        ):
            raise OutputError(f"'{name}' is no name for a folder inside {self.out}")
        return folder

    def subfolders(self, names: Collection[str]) -> dict[str, Path]:
        """Choose where in an export's folder the files of each of these recordings go.

        As on the command line, the subfolders are mirrored, since many recordings are called
        `side A`. Those whose files would still have the same names, as `Take.flac` and `Take.wav`,
        get a folder each.
        """
        paths = {name: Path(name.removeprefix(f"{_DROPPED}:")) for name in names}
        stems = Counter(folded(path.with_suffix("")) for path in paths.values())
        at_home = Counter(
            folded(path.with_suffix("")) for name, path in paths.items() if path == Path(name)
        )
        folders = {}
        for name, path in paths.items():
            is_dropped = name.startswith(f"{_DROPPED}:")
            own = f"{path.stem[:80]} ({'dropped ' if is_dropped else ''}{path.suffix[1:]})"
            is_shared = (stems if is_dropped else at_home)[folded(path.with_suffix(""))] > 1
            folders[name] = path.parent / safe_name(own) if is_shared else path.parent
        return folders

    def writable(self, folder: Path) -> Path:
        """Make a folder of our own under `out`, unless a link there leads elsewhere."""
        if not folder.resolve().is_relative_to(self.out):
            raise OutputError(f"{folder} leads out of {self.out}")
        with writing_in(folder):
            return folder

    def keep(self, text: str, ending: str) -> str:
        """Save a text and return its path. It is named by its content, so an earlier command never loses its file."""
        digest = hashlib.sha256(text.encode("utf-8", "replace")).hexdigest()[:12]
        path = self.writable(self.kept) / f"{digest}.{ending}"
        with Drafts() as drafts:
            drafts.write_text(path, text)
            drafts.publish([path])
        return str(path)

    def receive(self, name: str, stream: BinaryIO, size: int) -> str:
        """Keep a file that was dropped on the page, and return its name. No other file is replaced."""
        if size > MOST_UPLOAD_BYTES:
            raise InputError(
                f"{name}: a dropped file may have {MOST_UPLOAD_BYTES // 10**9} GB; "
                f"put it in {self.home}"
            )
        folder = self.writable(self.out / _DROPPED)
        given = Path(name.replace("\\", "/").rpartition("/")[2])
        if shutil.disk_usage(folder).free < size:
            raise OutputError(f"{name}: there is no room for it in {folder}")
        with writing_in(folder), Drafts() as drafts:
            with (draft := drafts.begin(folder / secrets.token_hex(8))).open("wb") as file:
                while left := size - file.tell():
                    if not file.write(stream.read(min(left, 1 << 20))):
                        raise InputError(f"{name}: it did not arrive whole")
            suffix = f".{safe_name(given.suffix[:16])}" if given.suffix else ""
            for number in count(1):
                path = (
                    folder
                    / f"{safe_name(given.stem)}{f' ({number})' if number > 1 else ''}{suffix}"
                )
                try:
                    path.touch(exist_ok=False)
                except FileExistsError:
                    if not (
                        path.is_file()
                        and path.stat().st_size == size
                        and checksum(path) == checksum(draft)
                    ):
                        continue
                else:
                    draft.replace(path)
                break
        if (known := f"{_DROPPED}:{path.name}") not in self.recordings():
            path.unlink()
            raise InputError(f"{name}: not audio in any format that sinemod reads")
        return known

    def _holds(self, path: Path) -> bool:
        real = Path(os.path.realpath(path))
        return real.is_relative_to(self.home) or real.is_relative_to(self.out)

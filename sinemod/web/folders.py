"""The two folders that the server was given. Every name from the page passes through here."""

import hashlib
import os
import secrets
import shutil
from collections import Counter
from collections.abc import Collection
from itertools import islice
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

MOST_UPLOAD_GB = 8  # two hours of stereo at 192 kHz and 24 bits
_UPLOAD_BLOCK_BYTES = 1 << 20
_MOST_LISTED = 2000  # recordings in each of the two folders
# Files that are dropped on the page lie in this subfolder of `out`, and their names get the prefix.
_DROPPED = "dropped"
_DROPPED_PREFIX = "dropped:"
# Parts of names are cut to this many characters, which leaves room for the rest of the name.
_LONGEST_STEM = 80
_LONGEST_SUFFIX = 16


class Folders:
    """Recordings are read from `home`, and all that is written goes under `out`.

    `named_file` is the recording that the command named, if any. It is listed whatever its type.
    """

    def __init__(
        self, home: Path, out: Path, registry: Registry, named_file: Path | None = None
    ) -> None:
        self._registry = registry
        self._named_file = named_file
        self.home = home.resolve()
        self.out = out.resolve()
        self.sessions = self.out / ".sessions"
        """Holds each recording's settings and marks."""

    def recordings(self) -> dict[str, Path]:
        """Find the recordings, by the names that the page knows them by."""
        recordings = {}
        if self._named_file:
            recordings[readable(self._named_file.name)] = self._named_file
        recordings |= self._recordings_below(self.home, "")
        recordings |= self._recordings_below(self.out / _DROPPED, _DROPPED_PREFIX)
        return recordings

    def recording(self, name: str, among: dict[str, Path] | None = None) -> Path:
        """Find a recording by its name. A fresh result of `recordings` may be given as `among`."""
        recordings = self.recordings() if among is None else among
        if name not in recordings:
            raise InputError(f"{name}: there is no such recording in {self.home}")
        return recordings[name]

    def confined(self, value: Any) -> Any:
        """Return a setting's value, with the full path for each name of a file in `home`.

        Any other text that could name a file is refused, since a stage might open that file.
        """
        if isinstance(value, list):
            return list(map(self.confined, value))
        if isinstance(value, dict):
            return {key: self.confined(item) for key, item in value.items()}
        if not isinstance(value, str) or not value:
            return value
        if "\0" not in value and self._is_file_inside(self.home / value):
            return str(self.home / value)
        if _could_name_a_file(value):
            raise RecipeError(f"'{value}' is no file in {self.home}")
        return value

    def for_export(self, name: str) -> Path:
        """Return the folder of this name under `out`. A name that leads elsewhere is refused."""
        parts = [part for part in name.replace("\\", "/").split("/") if part]
        folder = self.out.joinpath(*parts)
        is_safe = all(safe_name(part) == part for part in parts)
        if not is_safe or not folder.resolve().is_relative_to(self.out):
            raise OutputError(f"'{name}' is no name for a folder inside {self.out}")
        return folder

    def subfolders(self, names: Collection[str]) -> dict[str, Path]:
        """Choose where in an export's folder the files of each of these recordings go.

        As on the command line, the subfolders are mirrored, since many recordings are called
        `side A`. Recordings whose files would still have the same names, as `Take.flac` and
        `Take.wav`, get a folder each. A dropped file never displaces a recording in `home`.
        """
        all_stems = Counter(map(_folded_stem, names))
        home_stems = Counter(_folded_stem(name) for name in names if not _is_dropped(name))
        folders = {}
        for name in names:
            path = _relative_path(name)
            extension = path.suffix[1:]
            if _is_dropped(name):
                namesakes = all_stems[_folded_stem(name)]
                label = f"dropped {extension}"
            else:
                namesakes = home_stems[_folded_stem(name)]
                label = extension
            folders[name] = path.parent
            if namesakes > 1:
                folders[name] /= safe_name(f"{path.stem[:_LONGEST_STEM]} ({label})")
        return folders

    def writable(self, folder: Path) -> Path:
        """Make a folder under `out` and return it, unless a link there leads elsewhere."""
        if not folder.resolve().is_relative_to(self.out):
            raise OutputError(f"{folder} leads out of {self.out}")
        with writing_in(folder):
            return folder

    def save_text(self, text: str, ending: str) -> str:
        """Save a text beside the sessions, and return its path.

        The file is named by its content, so an earlier command that names it never loses it.
        """
        digest = hashlib.sha256(text.encode("utf-8", "replace")).hexdigest()
        path = self.writable(self.sessions) / f"{digest[:12]}.{ending}"
        with Drafts() as drafts:
            drafts.write_text(path, text)
            drafts.publish([path])
        return str(path)

    def receive(self, name: str, stream: BinaryIO, size: int) -> str:
        """Store a file of `size` bytes that was dropped on the page. No other file is replaced.

        Returns:
            The name that the page knows the new recording by.
        """
        if size > MOST_UPLOAD_GB * 10**9:
            raise InputError(
                f"{name}: a dropped file may have {MOST_UPLOAD_GB} GB; put it in {self.home}"
            )
        folder = self.writable(self.out / _DROPPED)
        if shutil.disk_usage(folder).free < size:
            raise OutputError(f"{name}: there is no room for it in {folder}")

        with writing_in(folder), Drafts() as drafts:
            draft = drafts.begin(folder / secrets.token_hex(8))
            with draft.open("wb") as file:
                while file.tell() < size:
                    block = stream.read(min(size - file.tell(), _UPLOAD_BLOCK_BYTES))
                    if not block:
                        raise InputError(f"{name}: it did not arrive whole")
                    file.write(block)
            path = _put_in_place(draft, name)

        listed_name = _DROPPED_PREFIX + path.name
        if listed_name not in self.recordings():
            path.unlink()
            raise InputError(f"{name}: not audio in any format that sinemod reads")
        return listed_name

    def _recordings_below(self, root: Path, prefix: str) -> dict[str, Path]:
        """Find the recordings in and below `root`, each by `prefix` and its path from there."""
        excluded = root / _DROPPED if root == self.out else self.out
        paths = recordings_in(root, excluded, Audio, self._registry, Batch([], []))
        listed = islice(filter(self._is_inside, paths), _MOST_LISTED)
        return {prefix + readable(path.relative_to(root).as_posix()): path for path in listed}

    def _is_inside(self, path: Path) -> bool:
        """Tell whether a path lies in `home` or in `out`, once its links are followed."""
        real = Path(os.path.realpath(path))
        return real.is_relative_to(self.home) or real.is_relative_to(self.out)

    def _is_file_inside(self, path: Path) -> bool:
        # Path.is_file can raise, as for a name that is too long.
        return self._is_inside(path) and os.path.isfile(path)  # noqa: PTH113


def _could_name_a_file(text: str) -> bool:
    """Tell whether a text looks like a path, or names something in the working folder."""
    has_path_characters = any(character in text for character in "/\\~\0")
    return has_path_characters or os.path.lexists(text) or bool(Path(text).drive)


def _is_dropped(name: str) -> bool:
    return name.startswith(_DROPPED_PREFIX)


def _relative_path(name: str) -> Path:
    """Return a recording's path from `home`, or from the folder of dropped files."""
    return Path(name.removeprefix(_DROPPED_PREFIX))


def _folded_stem(name: str) -> str:
    """Return a text that two recordings share if their outputs would get the same paths."""
    return folded(_relative_path(name).with_suffix(""))


def _put_in_place(draft: Path, name: str) -> Path:
    """Give a dropped file's draft a safe name that is free, such as `a.wav` or `a (2).wav`.

    If one of those names has the same content already, its path is returned instead.
    """
    file = Path(name.replace("\\", "/").rpartition("/")[2])
    stem = safe_name(file.stem)
    suffix = f".{safe_name(file.suffix[:_LONGEST_SUFFIX])}" if file.suffix else ""
    path = draft.parent / f"{stem}{suffix}"
    number = 1
    while not _claim(path):
        has_same_size = path.is_file() and path.stat().st_size == draft.stat().st_size
        if has_same_size and checksum(path) == checksum(draft):
            return path
        number += 1
        path = draft.parent / f"{stem} ({number}){suffix}"
    draft.replace(path)
    return path


def _claim(path: Path) -> bool:
    """Make an empty file, unless the name is taken. Of two uploads at once, only one succeeds."""
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        return False
    return True

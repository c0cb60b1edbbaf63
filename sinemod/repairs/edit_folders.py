"""Finds each recording's own file in a folder of edits."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from sinemod.errors import RecipeError

_ENDINGS = ("edits.csv", "edits.txt", "repairs.csv", "repairs.txt", "csv", "txt")
_TOGETHER_S = 2  # files whose dates are this near were written by one run; FAT rounds to 2 s


def file_for(folder: Path, recording: Path) -> Path | None:
    """Find the newest file that is named after a recording, whose path leads from the folder.

    Of files that were written together, the table is preferred to the labels.
    """
    paths = [folder / recording.parent / f"{recording.stem}.{ending}" for ending in _ENDINGS]
    dates_s = {path: path.stat().st_mtime for path in paths if path.is_file()}
    for path, date_s in dates_s.items():
        if date_s > max(dates_s.values()) - _TOGETHER_S:
            return path
    return None


def files_for(folder: Path, recordings: Sequence[Path]) -> list[Path | None]:
    """Find each recording's edits in the subfolder that its path names.

    They may also lie at the top of the folder, if no other recording has the same name.
    """
    subfolders: dict[str, set[Path]] = defaultdict(set)
    for path in recordings:
        subfolders[path.stem].add(path.parent)
    files = []
    for path in recordings:
        file = file_for(folder, path)
        has_namesake_at_top = Path() in subfolders[path.stem]
        if not file and not has_namesake_at_top:
            file = file_for(folder, Path(path.name))
            if file and len(subfolders[path.stem]) > 1:
                advice = "put it in the subfolder of the right one"
                raise RecipeError(f"{file} may be for several recordings; {advice}")
        files.append(file)
    if recordings and not any(files):
        example = f"{recordings[0].stem}.edits.csv"
        raise RecipeError(f"{folder} holds no edits for these recordings, such as {example}")
    return files

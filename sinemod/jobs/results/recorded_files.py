"""Finds the files that a run's record names and a view can show, and checks their checksums."""

from pathlib import Path
from typing import NamedTuple

from sinemod.errors import InputError, RecipeError
from sinemod.host.recipes.graph import INPUT
from sinemod.io.checksum import check_unchanged
from sinemod.io.formats import CONTAINERS, LOSSY
from sinemod.jobs.results.outputs import Place
from sinemod.jobs.results.record import Record, tracks_of


class RecordedFiles(NamedTuple):
    """The files of a run that still have the checksums in its record."""

    sounds: dict[str, Path]
    """The input and the audio outputs, by the names under which they are shown."""
    tables: list[Path]
    """The outputs that are CSV files."""
    warnings: list[str]
    """Why other files are not shown."""


def recorded_files(record: Record, record_path: Path, moved_input: Path | None) -> RecordedFiles:
    """Find a run's input and outputs. `moved_input` is where the input is now, if it has moved.

    An input that is missing or changed is refused. Such an output only gets a warning. A record
    that names a file outside its own folder is refused too, since anyone may have changed it.
    """
    folder = record_path.parent
    recorded_input = Path(record["input"]["path"])
    if not moved_input and not recorded_input.exists():
        advice = "give its path after the record's"
        raise InputError(f"{recorded_input}: the recording has moved; {advice}")
    input_path = moved_input or recorded_input
    check_unchanged(input_path, record["input"]["sha256"])

    sounds = {INPUT: input_path}
    tables = []
    warnings = []
    album_folder = Place(folder, recorded_input.name).tracks  # where --tracks has put its files
    tracks = tracks_of(record, album_folder)
    if tracks:
        warnings.append("the tracks are not shown; the page that --report writes has their sound")
    for name, digest in record["outputs"].items():
        file = folder / name
        if file in tracks:
            continue
        if file.parent != folder or file.name != name:
            raise RecipeError(f"{record_path}: the record names '{name}', which is not beside it")
        if not _is_sound(name) and not _is_table(name):
            continue
        try:
            check_unchanged(file, digest)
        except InputError as error:
            warnings.append(f"{error}; it is not shown")
            continue
        if _is_table(name):
            tables.append(file)
        else:
            # A file is named `<input>.<output>.<extension>`. It is shown under its output's name,
            # or under its own if that is taken.
            output = file.stem.removeprefix(f"{recorded_input.stem}.")
            label = name if output in sounds else output
            sounds[label] = file
    return RecordedFiles(sounds, tables, warnings)


def _is_sound(name: str) -> bool:
    return _extension(name) in (*CONTAINERS, *LOSSY)


def _is_table(name: str) -> bool:
    """Tell whether a file is an output in CSV. The list of repairs is shown from the record."""
    return _extension(name) == "csv" and not name.endswith(".repairs.csv")


def _extension(name: str) -> str:
    _, _, extension = name.rpartition(".")
    return extension.lower()

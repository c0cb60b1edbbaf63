"""Refuses a list of tracks or of repairs that was made for another recording."""

import os
import re
from pathlib import Path, PureWindowsPath

from sinemod.errors import InputError
from sinemod.io.checksum import checksum, sound_checksum
from sinemod.io.names import Recording, readable
from sinemod.io.source import Source
from sinemod.jobs.results.earlier import folded, runs_named

# How sinemod names the lists that it writes.
_LIST_NAME = re.compile(r"(?P<stem>.+)\.(?:tracks|repairs)\.(?:cue|csv|txt)")
# Where each kind of list states its recording's checksum.
_CHECKSUM_PLACES = {".cue": "its line REM SHA256", ".csv": "its column 'recording'"}


def check_belongs(
    file: Path, stated: Recording, source: Source, digest: str, *, is_ours: bool = False
) -> list[str]:
    """Refuse a list that is not for the source, and return a warning if it may not be.

    A checksum decides if there is one, since names change, and many are `side A.wav`. It is the one
    in the list, or else that in the record of a run that wrote the list. Without any, names decide.

    Args:
        file: The list.
        stated: The recording as the list names it.
        source: The recording that the list is to be used for.
        digest: The checksum of the source's file.
        is_ours: Whether the list says that sinemod wrote it.
    """
    recording = Path(source.name)
    list_name = _LIST_NAME.fullmatch(file.name)
    owners = []
    if stated.sha256:
        owners = [stated]
    elif list_name:
        owners = _recorded_owners(file, list_name["stem"])
    if owners:
        if _is_among(owners, source, digest):
            return []
        owner = Recording(_bare_name(owners[0]), owners[0].sha256)
        raise _refusal(recording, file, owner, _how_to_overrule(file, stated))

    if _bare_name(stated):
        return _check_by_name(file, stated, recording, digest, is_ours=is_ours)
    if list_name and folded(list_name["stem"]) != folded(recording.stem):
        return [f"{file.name} is not named after this recording; is it the right list?"]
    return []


def _recorded_owners(file: Path, stem: str) -> list[Recording]:
    """Return the recordings of the runs that wrote this list, from their records beside it."""
    owners = []
    for run in runs_named(file.parent, stem):
        if run.digest_of(file):
            entry = run.record["input"]
            owners.append(Recording(entry["path"], entry["sha256"], str(entry.get("sound", ""))))
    return owners


def _is_among(recordings: list[Recording], source: Source, digest: str) -> bool:
    """Tell whether a source is one of these recordings, by its file's checksum or its samples'."""
    if any(digest.startswith(recording.sha256) for recording in recordings):
        return True
    sound_digests = tuple(recording.sound for recording in recordings if recording.sound)
    if not sound_digests:
        return False
    return sound_checksum(source).startswith(sound_digests)


def _check_by_name(
    file: Path, stated: Recording, recording: Path, digest: str, *, is_ours: bool
) -> list[str]:
    """Check a list that gives its recording's name but no checksum, and return any warning."""
    stated_name = _bare_name(stated)
    named_file = _first_existing(file.parent / stated.name, recording.with_name(stated_name))
    if named_file and checksum(named_file) == digest:
        return []

    # The extension may differ, as after a conversion. But a file that has this very name and other
    # content is another recording.
    actual_name = readable(recording.name)
    has_namesake = named_file is not None and folded(stated_name) == folded(actual_name)
    stated_stems = (folded(stated_name), folded(Path(stated_name).stem))
    if not has_namesake and folded(Path(actual_name).stem) in stated_stems:
        return []

    if is_ours and not named_file:  # the recording may only have been renamed
        doubt = "nothing shows whether this is that recording"
        return [f"{file.name} was made for {stated_name}, and {doubt}"]
    advice = f"If it is for this one, write {actual_name} there"
    raise _refusal(recording, file, named_file or stated_name, advice)


def _bare_name(recording: Recording) -> str:
    """Return a recording's name without its folders, whichever system's slashes part them."""
    return PureWindowsPath(recording.name).name


def _first_existing(*paths: Path) -> Path | None:
    for path in paths:
        # Unlike `Path.is_file`, this never raises, whatever name a list holds.
        if os.path.isfile(path):  # noqa: PTH113
            return path
    return None


def _how_to_overrule(file: Path, stated: Recording) -> str:
    """Tell the user how to part a list from the checksum that ties it to another recording."""
    advice = "To use it all the same, save the list under another name"
    if stated.sha256 and file.suffix in _CHECKSUM_PLACES:
        advice += f", without {_CHECKSUM_PLACES[file.suffix]}"
    return advice


def _refusal(recording: Path, file: Path, owner: Recording | Path | str, advice: str) -> InputError:
    return InputError(f"{recording}: {file} is for another recording, {owner}. {advice}")

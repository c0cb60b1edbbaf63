"""Refuses a list of tracks or of repairs that was made for another recording."""

import os
import re
from pathlib import Path, PureWindowsPath

from sinemod.errors import InputError
from sinemod.io.checksum import checksum, sound_checksum
from sinemod.io.names import Recording, readable
from sinemod.io.source import Source
from sinemod.jobs.results.earlier import folded, runs_named

_OUR_NAME = re.compile(r"(.+)\.(?:tracks|repairs)\.(?:cue|csv|txt)")


def check_belongs(
    file: Path, stated: Recording, source: Source, digest: str, *, is_ours: bool = False
) -> list[str]:
    """Refuse a list that is not for the source, whose file has this checksum, or warn if it may not be.

    A checksum decides if there is one, since names change, and many are `side A.wav`. It is the one
    that the list has `stated`, or else that of the run beside it that wrote it. `is_ours` is
    whether the list says that sinemod wrote it.
    """
    recording = Path(source.name)
    our_name = _OUR_NAME.fullmatch(file.name)
    known = [stated] if stated.sha256 else []
    if our_name and not known:
        known = _named_by_records(file, our_name[1])
    if known:
        sounds = tuple(own.sound for own in known if own.sound)
        if any(digest.startswith(own.sha256) for own in known) or (
            sounds and sound_checksum(source).startswith(sounds)
        ):
            return []
        part = {
            ".cue": ", without its line REM SHA256",
            ".csv": ", without its column 'recording'",
        }.get(file.suffix)
        advice = (
            "To use it all the same, save the list under another "
            f"name{part if part and stated.sha256 else ''}"
        )
        other = Recording(PureWindowsPath(known[0].name).name, known[0].sha256)
        raise InputError(f"{recording}: {file} is for another recording, {other}. {advice}")
    name = PureWindowsPath(stated.name).name
    if not name:
        is_named_for_it = not our_name or folded(our_name[1]) == folded(recording.stem)
        return (
            []
            if is_named_for_it
            else [f"{file.name} is not named after this recording; is it the right list?"]
        )
    places = (file.parent / stated.name, recording.with_name(name))
    named = next((path for path in places if os.path.isfile(path)), None)  # noqa: PTH113
    if named and checksum(named) == digest:
        return []
    own_name = readable(recording.name)
    is_a_namesake = named is not None and folded(name) == folded(own_name)
    if not is_a_namesake and folded(Path(own_name).stem) in (folded(name), folded(Path(name).stem)):
        return []
    if is_ours and not named:  # the recording may only have been renamed
        return [
            f"{file.name} was made for {name}, and nothing shows whether this is that recording"
        ]
    advice = f"If it is for this one, write {own_name} there"
    raise InputError(f"{recording}: {file} is for another recording, {named or name}. {advice}")


def _named_by_records(file: Path, stem: str) -> list[Recording]:
    """Return the recordings of the runs that wrote this list, from their records beside it."""
    inputs = (run.record["input"] for run in runs_named(file.parent, stem) if run.digest_of(file))
    return [Recording(own["path"], own["sha256"], str(own.get("sound", ""))) for own in inputs]

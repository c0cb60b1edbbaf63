"""The record of a run: what went in, what was done, and what came out.

A record is a JSON object. `begin_record` and `ended` make its two halves, and `read_record` reads
and checks one. Functions such as `edits_of` turn its parts back into objects.
"""

import json
import math
import os
import shlex
import subprocess
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from sinemod.errors import RecipeError
from sinemod.host.plugins.versions import versions
from sinemod.io.checksum import checksum
from sinemod.io.tracks.listing import Track, TrackList
from sinemod.jobs.results.migrations import migrate
from sinemod.jobs.results.outputs import Writing
from sinemod.jobs.results.rows import packed, unpacked
from sinemod.jobs.setup import Setup
from sinemod.model.findings import STATUSES, Finding, not_found
from sinemod.model.repairs import Edits, Repair
from sinemod.model.result import Result
from sinemod.model.timeline import TimeRange

Record = dict[str, Any]

FORMAT = "sinemod run record"
VERSION = 2

_REQUIRED_TYPES: dict[str, type] = {
    "recipe_name": str,
    "input": dict,
    "recipe": dict,
    "files": dict,
    "plugin_files": dict,
    "writing": dict,
    "outputs": dict,
}
_OPTIONAL_TYPES: dict[str, type] = {
    "settings": dict,
    "edits": dict,
    "positions": dict,
    "not_found": dict,
    "stream": int,
    "stretch_s": list,
    "findings": list,
    "repairs": list,
    "warnings": list,
    "concerns": list,
    "cut_s": list,
}
_TRACK_FIELD_TYPES = {"title": str, "start_s": float, "end_s": float, "artist": str}
_MOST_BYTES = 256 << 20  # room for a million repairs
_TIME_DECIMALS = 6  # a microsecond is less than a sample


def begin_record(
    path: Path,
    digest: str,
    setup: Setup,
    plugins: list[Path],
    writing: Writing,
    stretch: TimeRange | None,
    stream: int | None,
) -> Record:
    """Make the part of a record that is known before the run.

    `path` and `digest` are the input's. Two runs that agree in this part do the same work.
    """
    graph = setup.graph
    record: Record = {
        "format": FORMAT,
        "version": VERSION,
        "input": {"path": str(path.absolute()), "sha256": digest},
        "recipe_name": graph.name,
        "recipe": setup.resolved(),
        "files": {str(file.absolute()): checksum(file) for file in graph.files},
        "plugin_files": {file.name: checksum(file) for file in plugins},
        "writing": _packed_writing(writing),
        "settings": graph.settings,
    }
    if edits := setup.edits.edits:
        record["edits"] = {"rows": packed(edits.rows), "protected": packed(edits.protected)}
    if stretch:
        stop_s = stretch.stop_s if stretch.stop_s < math.inf else None
        record["stretch_s"] = [stretch.start_s, stop_s]
    if stream:
        record["stream"] = stream
    return record


def _packed_writing(writing: Writing) -> dict[str, Any]:
    """Pack the choices for the files.

    A list of tracks goes in whole, so that a repeat does not need the list's file.
    """
    choices: dict[str, Any] = {
        "format": writing.format,
        "bit_depth": writing.bit_depth,
        "report": writing.report,
        "repairs": writing.repairs,
    }
    if writing.kbps:
        choices["kbps"] = writing.kbps
    if writing.tags:
        choices["tags"] = writing.tags
    if writing.tracks:
        rows = [track._asdict() for track in writing.tracks.tracks]
        choices["tracks"] = {"list": rows, "tags": writing.tracks.tags}
    return choices


def ended(
    result: Result, plugins: dict[str, str], outputs: dict[str, str], positions: dict[str, str]
) -> Record:
    """Make the part of a record that is known after the run.

    `plugins` holds each plugin's version, and `outputs` each file's checksum. `positions` is what
    `viewing.positions` returns.
    """
    missing = {finding.kind: finding.missing for finding in result.finding_list if finding.missing}
    return {
        "versions": versions(plugins),
        "findings": result.diagnosis,
        "not_found": missing,
        "warnings": result.warnings,
        "concerns": result.concerns,
        "outputs": outputs,
        "repairs": packed(map(_with_rounded_times, result.repairs)),
        "positions": positions,
    }


def _with_rounded_times(row: Repair) -> Repair:
    start_s = round(row.start_s, _TIME_DECIMALS)
    end_s = round(row.end_s, _TIME_DECIMALS)
    return row._replace(start_s=start_s, end_s=end_s)


def writing_of(record: Record) -> Writing:
    """Return the choices that a recorded run made for its files."""
    choices = record["writing"]
    tracks = _unpacked_tracks(choices["tracks"]) if "tracks" in choices else None
    writing = Writing.of(
        format=choices.get("format"),
        bit_depth=choices.get("bit_depth"),
        report=bool(choices.get("report")),
        repairs=bool(choices.get("repairs")),
        bitrate=choices.get("kbps"),
        tags=choices.get("tags"),
    )
    return replace(writing, tracks=tracks)


def _unpacked_tracks(stored: dict[str, Any]) -> TrackList:
    """Make a list of tracks from its form in a record."""
    tracks = []
    for row in stored["list"]:
        fields = {}
        for name, value in row.items():
            # A time that the list does not give stays None.
            fields[name] = _TRACK_FIELD_TYPES[name](value) if value else value
        tracks.append(Track(**fields))
    tags = {name: str(text) for name, text in stored["tags"].items()}
    return TrackList(tuple(tracks), tags)


def edits_of(record: Record) -> Edits:
    """Return the user's edits that a recorded run followed."""
    edits = record.get("edits", {})
    rows = unpacked(edits.get("rows", ()))
    protected = unpacked(edits.get("protected", ()))
    return Edits(rows, protected)


def stretch_of(record: Record) -> TimeRange | None:
    """Return the stretch that a recorded run made, or None if it made the whole recording."""
    if "stretch_s" not in record:
        return None
    start_s, stop_s = record["stretch_s"]
    return TimeRange(float(start_s), math.inf if stop_s is None else float(stop_s))


def repairs_of(record: Record) -> tuple[Repair, ...]:
    """Return a recorded run's list of repairs."""
    return unpacked(record.get("repairs", ()))


def findings_of(record: Record) -> tuple[Finding, ...]:
    """Return a recorded run's findings, each with the name of what it did not find, if any."""
    findings = []
    for fields in record.get("findings", ()):
        finding = Finding.from_json(fields)
        noun = record["not_found"].get(finding.kind, "")
        missing = noun if finding.text == not_found(noun) else ""
        findings.append(replace(finding, missing=missing))
    return tuple(findings)


def result_of(record: Record, outputs: dict[str, Path], rate: int) -> Result:
    """Return a recorded run's result, for a new run that finds nothing left to write."""
    return Result(
        outputs,
        rate,
        finding_list=findings_of(record),
        warnings=tuple(record.get("warnings", ())),
        repairs=repairs_of(record),
        concerns=tuple(record.get("concerns", ())),
    )


def tracks_of(record: Record, folder: Path) -> list[Path]:
    """List the files that a record names directly in `folder`, which lies beside the record."""
    tracks = []
    for output in record.get("outputs", ()):
        parent, _, name = output.partition("/")
        path = folder / name
        if parent == folder.name and name and path.name == name:
            tracks.append(path)
    return tracks


def work_of(record: Record) -> tuple[Any, ...]:
    """Return a value that is equal for two records of the same work.

    A report and a list of repairs are only more outputs, and make no difference.
    """
    return (
        record["input"]["sha256"],
        record.get("stream", 1),
        record.get("recipe"),
        record.get("files"),
        record.get("plugin_files"),
        record.get("edits"),
        record.get("stretch_s"),
        record["writing"] | {"report": False, "repairs": False},
    )


def read_record(path: Path) -> Record:
    """Read a record, update it if it is old, and refuse it if it is damaged."""
    record = _read_json(path)
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise RecipeError(f"{path}: not the record of a run")
    version = record.get("version")
    if version not in (1, VERSION):
        limit = f"this sinemod reads records up to version {VERSION}"
        raise RecipeError(f"{path}: {limit}, not {version}")
    try:
        migrate(record)
        is_intact = _has_right_shape(record)
        # These parts are checked by reading them.
        writing_of(record)
        edits_of(record)
        stretch_of(record)
        repairs_of(record)
    except (ValueError, TypeError, AttributeError, KeyError, OverflowError, RecipeError):
        is_intact = False
    if not is_intact:
        raise RecipeError(f"{path}: the record is damaged")
    return record


def _read_json(path: Path) -> Any:
    """Parse a JSON file. Return None if it is too large, is no regular file, or is not JSON."""
    try:
        if path.stat().st_size > _MOST_BYTES or not path.is_file():
            return None
        return json.loads(path.read_bytes())
    except OSError as error:
        raise RecipeError(f"{path}: {error.strerror}") from None
    except (ValueError, RecursionError):
        return None


def _has_right_shape(record: Record) -> bool:
    """Tell whether a record's parts have the right types. Some wrong ones raise an error."""
    for key, expected_type in _REQUIRED_TYPES.items():
        if not isinstance(record.get(key), expected_type):
            return False
    for key, expected_type in _OPTIONAL_TYPES.items():
        if key in record and not isinstance(record[key], expected_type):
            return False
    texts = [record["input"].get("path"), record["input"].get("sha256")]
    texts += record["not_found"].values()
    return (
        all(isinstance(text, str) for text in texts)
        and all(map(_is_finding, record.get("findings", ())))
        and all(map(_is_span, record.get("cut_s", ())))
    )


def _is_finding(finding: Any) -> bool:
    """Tell whether a stored finding has a known status, and any text at all."""
    if finding["status"] not in STATUSES:
        return False
    # Joining the fields raises an error if one is missing, or is of another type than the rest.
    return finding["kind"] + finding["text"] + finding["step"] != ""


def _is_span(span_s: Any) -> bool:
    """Tell whether a stored span is two times. One that is no number raises an error."""
    times_s = [float(time_s) for time_s in span_s]
    return len(times_s) == 2


def records_in(folder: Path) -> Iterator[tuple[Path, Record]]:
    """Yield each record that can be read in a folder, with its path. Subfolders are left out."""
    for path in sorted(folder.glob("*.json")):
        with suppress(RecipeError):
            yield path, read_record(path)


def record_of(path: Path) -> Path:
    """Find the newest record that has this file among its outputs or as its input.

    A JSON file that no record names is taken to be a record itself.
    """
    record_paths = []
    for record_path, record in records_in(path.parent):
        input_name = Path(record["input"]["path"]).name
        if path.name in record["outputs"] or path.name == input_name:
            record_paths.append(record_path)
    # A track's record lies one folder up.
    for record_path, record in records_in(path.parent.parent):
        if path in tracks_of(record, path.parent):
            record_paths.append(record_path)

    if record_paths:
        return max(record_paths, key=lambda record_path: record_path.stat().st_mtime_ns)
    if path.suffix == ".json":
        return path
    raise RecipeError(f"{path}: not the record of a run, and no record beside it names this file")


def command_with_edits(path: Path, recording: Path, plugins: Iterable[Path]) -> str:
    """Make the command that repeats the record at `path` with the edits that its report saves.

    The command writes into a folder named `edited`. `recording` is the recording's bare name, or
    its path if it has moved. The paths stand in the command as they are given.
    """
    folder = path.parent if path.parent.name == "edited" else path.parent / "edited"
    edits_file = Path(f"{recording.stem}.edits.csv")
    words = ["sinemod", "repeat", _as_argument(path)]
    if recording.parent.name:
        words.append(_as_argument(recording))
    words += ["--edits", _as_argument(edits_file), "-o", _as_argument(folder), "--force"]
    for plugin in plugins:
        words += ["--plugin", _as_argument(plugin)]
    return as_command(words)


def _as_argument(path: Path) -> str:
    """Write a path so that a command does not take it for an option."""
    return f"./{path}" if str(path).startswith("-") else str(path)


def as_command(words: list[str]) -> str:
    """Join words into a command that this system's shell takes."""
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)

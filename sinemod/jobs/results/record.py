"""The record of a run: what went in, what was done, and what came out."""

import json
import math
import os
import re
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
from sinemod.jobs.results.outputs import Writing
from sinemod.jobs.setup import Setup
from sinemod.model.findings import STATUSES, Finding, not_found, note
from sinemod.model.repairs import Edits, Repair
from sinemod.model.result import Result
from sinemod.model.timeline import TimeRange

FORMAT = "sinemod run record"
VERSION = 2
_SHAPE = {"recipe_name": str} | dict.fromkeys(
    ("input", "recipe", "files", "plugin_files", "writing", "outputs"), dict
)
_OPTIONAL: dict[str, type] = dict.fromkeys(
    ("settings", "edits", "positions", "not_found"), dict
) | {"stream": int}
_OPTIONAL |= dict.fromkeys(
    ("stretch_s", "findings", "repairs", "warnings", "concerns", "cut_s"), list
)
_MOST_BYTES = 256 << 20  # a million repairs
_ROW_TYPES = {
    "start_s": float,
    "end_s": float,
    "channel": int,
    "kind": str,
    "size_db": float,
    "done": bool,
    "frequency_hz": float,
    "edited": bool,
}
"""The fields of a `Repair` that a record holds."""

Record = dict[str, Any]


def begin_record(
    path: Path,
    digest: str,
    setup: Setup,
    plugins: list[Path],
    writing: Writing,
    stretch: TimeRange | None,
    stream: int | None,
) -> Record:
    """Make the part that is known before the run. Two runs that agree in it do the same work."""
    graph = setup.graph
    given = setup.edits.edits
    edits = {"rows": packed(given.rows), "protected": packed(given.protected)}
    stretch_s = stretch and [stretch.start_s, stretch.stop_s if stretch.stop_s < math.inf else None]
    optional = {"edits": given and edits, "stretch_s": stretch_s, "stream": stream}
    return {
        "format": FORMAT,
        "version": VERSION,
        "input": {"path": str(path.absolute()), "sha256": digest},
        "recipe_name": graph.name,
        "recipe": setup.resolved(),
        "files": {str(file.absolute()): checksum(file) for file in graph.files},
        "plugin_files": {file.name: checksum(file) for file in plugins},
        "writing": _packed_writing(writing),
        "settings": graph.settings,
    } | {key: value for key, value in optional.items() if value}


def _packed_writing(writing: Writing) -> Record:
    """Pack the choices for the files. A list of tracks goes in whole, so that a repeat needs no file."""
    packed: Record = {
        name: getattr(writing, name) for name in ("format", "bit_depth", "report", "repairs")
    }
    tracks = writing.tracks and {
        "list": [row._asdict() for row in writing.tracks.tracks],
        "tags": writing.tracks.tags,
    }
    return packed | {
        name: v
        for name, v in (("kbps", writing.kbps), ("tags", writing.tags), ("tracks", tracks))
        if v
    }


def writing_of(record: Record) -> Writing:
    kept = record["writing"]
    tracks = None
    if "tracks" in kept:
        types = {"title": str, "start_s": float, "end_s": float, "artist": str}
        rows = (
            Track(**{k: v and types[k](v) for k, v in row.items()})
            for row in kept["tracks"]["list"]
        )
        tracks = TrackList(
            tuple(rows), {name: str(text) for name, text in kept["tracks"]["tags"].items()}
        )
    report = bool(kept.get("report"))
    repairs = bool(kept.get("repairs"))
    writing = Writing.of(
        kept.get("format"),
        kept.get("bit_depth"),
        report,
        repairs,
        kept.get("kbps"),
        kept.get("tags"),
    )
    return replace(writing, tracks=tracks)


def tracks_of(record: Record, folder: Path) -> list[Path]:
    """List the files that a record names in this folder, which lies beside it."""
    parts = (output.partition("/") for output in record.get("outputs", ()))
    names = [name for parent, _, name in parts if parent == folder.name]
    return [folder / name for name in names if name and (folder / name).name == name]


def ended(
    result: Result, plugins: dict[str, str], outputs: dict[str, str], positions: dict[str, str]
) -> Record:
    """Make the rest of the record. Times are rounded to less than a sample."""
    rounded = (
        r._replace(start_s=round(r.start_s, 6), end_s=round(r.end_s, 6)) for r in result.repairs
    )
    return {
        "versions": versions(plugins),
        "findings": result.diagnosis,
        "not_found": {f.kind: f.missing for f in result.finding_list if f.missing},
        "warnings": result.warnings,
        "concerns": result.concerns,
        "outputs": outputs,
        "repairs": packed(rounded),
        "positions": positions,
    }


def result_of(record: Record, outputs: dict[str, Path], rate: int) -> Result:
    """Return what a finished run said, for one that finds nothing left to write."""
    return Result(
        outputs,
        rate,
        finding_list=findings_of(record),
        warnings=tuple(record.get("warnings", ())),
        repairs=unpacked(record.get("repairs", ())),
        concerns=tuple(record.get("concerns", ())),
    )


def findings_of(record: Record) -> tuple[Finding, ...]:
    findings = []
    for fields in record.get("findings", ()):
        finding = Finding.from_json(fields)
        noun = record["not_found"].get(finding.kind, "")
        findings.append(replace(finding, missing=noun if finding.text == not_found(noun) else ""))
    return tuple(findings)


def packed(rows: Iterable[Repair]) -> list[dict[str, Any]]:
    """Pack rows for JSON, which has no NaN and no infinity: an unknown size and an open end are null."""
    return [
        {name: getattr(row, name) for name in _ROW_TYPES}
        | {"end_s": row.end_s if row.end_s < math.inf else None}
        | {"size_db": round(row.size_db, 2) if math.isfinite(row.size_db) else None}
        for row in rows
    ]


def unpacked(rows: Iterable[dict[str, Any]]) -> tuple[Repair, ...]:
    nulls = {"end_s": math.inf, "size_db": math.nan}
    return tuple(
        Repair(**{k: _ROW_TYPES[k](nulls[k] if v is None else v) for k, v in row.items()})
        for row in rows
    )


def _migrate(record: Record) -> None:
    """Update a record from version 1, which had a line of text for each row and each finding."""

    def row(line: str) -> Repair:
        start_s, end_s, channel, size_db, done, hz, edited, kind = line.split(",", 7)
        place = float(start_s), float(end_s), int(channel)
        return Repair(*place, kind, float(size_db), done == "1", float(hz), edited == "1")

    for holder, key in (
        (record, "repairs"),
        *((record.get("edits", {}), key) for key in ("rows", "protected")),
    ):
        if key in holder:
            holder[key] = packed(map(row, holder[key]))
    record["findings"] = [
        note(step, str(text)).as_json() for step, text in record.get("findings", {}).items() if text
    ]


def _add_not_found(record: Record) -> None:
    """Update a record that names what was not found only in the sentences of its findings."""
    record["not_found"] = {}
    for finding in record.get("findings", ()):
        if match := re.fullmatch(r"Not found: (.+)\.", finding["text"]):
            record["not_found"][finding["kind"]] = match[1]


def edits_of(record: Record) -> Edits:
    return Edits(*(unpacked(record.get("edits", {}).get(key, ())) for key in ("rows", "protected")))


def stretch_of(record: Record) -> TimeRange | None:
    if "stretch_s" not in record:
        return None
    start_s, stop_s = record["stretch_s"]
    return TimeRange(float(start_s), math.inf if stop_s is None else float(stop_s))


def work_of(record: Record) -> tuple[Any, ...]:
    """Return what two records of the same work agree in. A report and a list of repairs are only more outputs."""
    given = [record.get(key) for key in ("recipe", "files", "plugin_files", "edits", "stretch_s")]
    writing = record["writing"] | {"report": False, "repairs": False}
    return record["input"]["sha256"], record.get("stream", 1), given, writing


def read_record(path: Path) -> Record:
    try:
        record = (
            json.loads(path.read_bytes())
            if path.stat().st_size <= _MOST_BYTES and path.is_file()
            else None
        )
    except OSError as error:
        raise RecipeError(f"{path}: {error.strerror}") from None
    except (ValueError, RecursionError):
        record = None
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise RecipeError(f"{path}: not the record of a run")
    if record.get("version") not in (1, VERSION):
        raise RecipeError(
            f"{path}: this sinemod reads records up to version {VERSION}, "
            f"not {record.get('version')}"
        )
    whole = all(isinstance(record.get(key), kind) for key, kind in _SHAPE.items())
    try:
        if record["version"] == 1:
            _migrate(record)
        if "not_found" not in record:
            _add_not_found(record)
        whole &= all(isinstance(noun, str) for noun in record["not_found"].values())
        whole &= all(isinstance(record.get(key, kind()), kind) for key, kind in _OPTIONAL.items())
        for finding in record.get("findings", ()):
            whole &= (
                finding["status"] in STATUSES
                and finding["kind"] + finding["text"] + finding["step"] != ""
            )
        whole &= all(len([*map(float, span_s)]) == 2 for span_s in record.get("cut_s", ()))
        (
            writing_of(record),
            edits_of(record),
            stretch_of(record),
            unpacked(record.get("repairs", ())),
        )
    except (ValueError, TypeError, AttributeError, KeyError, OverflowError, RecipeError):
        whole = False
    if not whole or not all(
        isinstance(record["input"].get(key), str) for key in ("path", "sha256")
    ):
        raise RecipeError(f"{path}: the record is damaged")
    return record


def records_in(folder: Path) -> Iterator[tuple[Path, Record]]:
    """Yield the records that can be read in a folder, and not those in its subfolders."""
    for path in sorted(folder.glob("*.json")):
        with suppress(RecipeError):
            yield path, read_record(path)


def record_of(path: Path) -> Path:
    """Find the newest record that has this file among its outputs or as its input, or else return the file."""
    beside = records_in(path.parent)
    records = [
        found
        for found, run in beside
        if path.name in (*run["outputs"], Path(run["input"]["path"]).name)
    ]
    records += [
        found
        for found, record in records_in(path.parent.parent)
        if path in tracks_of(record, path.parent)
    ]
    if not records and path.suffix != ".json":
        raise RecipeError(
            f"{path}: not the record of a run, and no record beside it names this file"
        )
    return max(records, key=lambda found: found.stat().st_mtime_ns, default=path)


def command_with_edits(path: Path, recording: Path, plugins: Iterable[Path]) -> str:
    """Make the command that repeats a record with the edits that its report saves, into a folder of its own.

    `recording` is its bare name, or its path if it has moved. The paths stand in the command as
    they are given.
    """

    def word(file: Path) -> str:
        return f"./{file}" if str(file).startswith("-") else str(file)

    folder = path.parent if path.parent.name == "edited" else path.parent / "edited"
    words = ["sinemod", "repeat", word(path), *([word(recording)] if recording.parent.name else [])]
    words += ["--edits", word(Path(f"{recording.stem}.edits.csv")), "-o", word(folder), "--force"]
    words += [own for plugin in plugins for own in ("--plugin", word(plugin))]
    return as_command(words)


def as_command(words: list[str]) -> str:
    """Join words into a command that this system's shell takes."""
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)

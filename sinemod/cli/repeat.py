"""`sinemod repeat`."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sinemod.cli import common
from sinemod.errors import RecipeError, SinemodError

if TYPE_CHECKING:
    from sinemod.host.plugins.registry import Registry
    from sinemod.jobs.batch import Outcome
    from sinemod.jobs.results.record import Record
    from sinemod.jobs.setup import Setup


@click.command("repeat")
@click.argument("record_path", metavar="RECORD", type=Path)
@click.argument("moved", metavar="[INPUT]", required=False, type=Path)
@common.out_option
@click.option(
    "--edits",
    type=Path,
    metavar="FILE",
    help="Use these edits, or a folder's, in place of the record's.",
)
@common.force_option
@common.jobs_option
@common.plugin_option
def command(
    record_path: Path, moved: Path | None, out: Path, edits: Path | None, **options: Any
) -> None:
    """Repeat a run from its JSON record, or every run in and below a folder.
    Give INPUT if the recording has moved.
    """
    from sinemod.cli.outcomes import summarise
    from sinemod.jobs.results.record import read_record
    from sinemod.repairs.edit_folders import files_for

    is_batch = record_path.is_dir()
    if is_batch:
        recordings = _recordings_by_record(record_path, out)
        if not recordings:
            raise RecipeError(f"{record_path}: the folder holds no record of a run")
        if moved or (edits and not edits.is_dir()):
            raise RecipeError(
                "a folder of records takes no INPUT, and its --edits must be a folder too"
            )
    else:
        recordings = {record_path: Path(_input_of(read_record(record_path)).name)}

    if edits and edits.is_dir():
        edits_files = files_for(edits, list(recordings.values()))
    else:
        edits_files = [edits] * len(recordings)

    def attempt(path: Path, edits_file: Path | None) -> "Outcome":
        """Repeat the record at `path`. In a batch, an error does not stop the other records."""
        try:
            return _repeat(path, moved, out / recordings[path].parent, edits_file, **options)
        except SinemodError as error:
            if not is_batch:
                raise
            return path, error

    summarise(map(attempt, recordings, edits_files))


def _input_of(record: "Record") -> Path:
    return Path(record["input"]["path"])


def _recordings_by_record(root: Path, out: Path) -> dict[Path, Path]:
    """Find the records in and below `root`, each with its subfolder and its recording's name.

    If `out` lies below `root` it is passed over, since it may hold an earlier repeat.
    """
    from sinemod.jobs.results.record import records_in

    out = out.resolve()
    out_is_below = root.resolve() in out.parents
    recordings = {}
    for folder in sorted(root.glob("**/")):
        if out_is_below and folder.resolve().is_relative_to(out):
            continue
        for path, record in records_in(folder):
            recordings[path] = folder.relative_to(root) / _input_of(record).name
    return recordings


def _repeat(
    record_path: Path,
    moved: Path | None,
    out: Path,
    edits: Path | None,
    force: bool,
    jobs: int | None,
    plugins: common.Plugins,
) -> "Outcome":
    """Repeat one run into `out`. `moved` and `edits` take the place of the record's, if given."""
    from sinemod.jobs.batch import plan_batch, run_locally
    from sinemod.jobs.job import Job
    from sinemod.jobs.results.record import read_record, stretch_of, writing_of

    record = read_record(record_path)
    recording = moved or _input_of(record)
    _check_repeatable(record, recording, plugins)
    registry = common.load_registry(plugins)
    job = Job(
        _setup_of(record, edits, registry),
        registry,
        jobs,
        force=force,
        writing=writing_of(record),
        stretch=stretch_of(record),
        stream=record.get("stream"),
    )
    [(_, result)] = run_locally(job, plan_batch(job, [recording], out))
    if not edits and not isinstance(result, Exception):
        _warn_of_differences(result.files, record)
    return recording, result


def _check_repeatable(record: "Record", recording: Path, plugins: common.Plugins) -> None:
    """Refuse if a file that the run read has changed, or if too few plugin files are given."""
    from sinemod.io.checksum import check_unchanged

    check_unchanged(recording, record["input"]["sha256"])
    for file, digest in record["files"].items():
        check_unchanged(Path(file), digest)
    if len(plugins) < len(record["plugin_files"]):
        names = ", ".join(record["plugin_files"])
        raise RecipeError(f"the run used {names}; give each again with --plugin")


def _setup_of(record: "Record", edits: Path | None, registry: "Registry") -> "Setup":
    """Make a record's setup again. A file of `edits` replaces the recorded rows of repairs."""
    from sinemod.jobs.results.record import edits_of
    from sinemod.jobs.setup import Setup
    from sinemod.repairs.edits import UserEdits

    setup = Setup.of_resolved(record["recipe"], Path(record["recipe_name"]).name, registry)
    setup.graph.settings.update(record.get("settings", {}))
    recorded_edits = edits_of(record)
    if edits is None:
        return replace(setup, edits=UserEdits(recorded_edits))
    setup.graph.settings["edits"] = str(edits)
    return replace(setup, edits=UserEdits().with_file(edits, registry, recorded_edits.protected))


def _warn_of_differences(files: Iterable[Path], record: "Record") -> None:
    """Warn of each new file whose checksum is not among those of the record's outputs."""
    from sinemod.io.checksum import checksum

    for file in files:
        if file.suffix in (".html", ".cue"):
            continue  # these name paths, which may well differ
        if checksum(file) not in record["outputs"].values():
            common.warn(
                f"{file} differs from the recorded output; "
                "a plugin, a version or the machine has changed"
            )

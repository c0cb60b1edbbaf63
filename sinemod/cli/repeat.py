"""`sinemod repeat`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sinemod.cli import common
from sinemod.errors import RecipeError, SinemodError

if TYPE_CHECKING:
    from sinemod.jobs.batch import Outcome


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
    """Repeat a run from its JSON record, or every run in and below a folder. Give INPUT if the recording has moved."""
    from sinemod.cli.outcomes import summarise
    from sinemod.jobs.results.record import read_record, records_in
    from sinemod.repairs.edit_folders import files_for

    if record_path.is_dir():
        # Holds an earlier repeat.
        again = out.resolve() if record_path.resolve() in out.resolve().parents else None
        folders = [
            f
            for f in sorted(record_path.glob("**/"))
            if not (again and f.resolve().is_relative_to(again))
        ]
        found = (
            (path, record, folder) for folder in folders for path, record in records_in(folder)
        )
        names = {
            path: f.relative_to(record_path) / Path(record["input"]["path"]).name
            for path, record, f in found
        }
        if not names:
            raise RecipeError(f"{record_path}: the folder holds no record of a run")
        if moved or (edits and not edits.is_dir()):
            raise RecipeError(
                "a folder of records takes no INPUT, and its --edits must be a folder too"
            )
    else:
        names = {record_path: Path(Path(read_record(record_path)["input"]["path"]).name)}
    files = (
        files_for(edits, [*names.values()]) if edits and edits.is_dir() else [edits] * len(names)
    )

    def attempt(path: Path, edits_file: Path | None) -> "Outcome":
        try:
            return _repeated(path, moved, out / names[path].parent, edits_file, **options)
        except SinemodError as error:
            if path == record_path:
                raise
            return path, error

    summarise(map(attempt, names, files))


def _repeated(
    record_path: Path,
    moved: Path | None,
    out: Path,
    edits: Path | None,
    force: bool,
    jobs: int | None,
    plugins: common.Plugins,
) -> "Outcome":
    from sinemod.io.checksum import check_unchanged, checksum
    from sinemod.jobs.batch import plan_batch, run_locally
    from sinemod.jobs.job import Job
    from sinemod.jobs.results import record
    from sinemod.jobs.setup import Setup
    from sinemod.repairs.edits import UserEdits

    earlier = record.read_record(record_path)
    path = moved or Path(earlier["input"]["path"])
    for file, digest in [
        (path, earlier["input"]["sha256"]),
        *((Path(f), d) for f, d in earlier["files"].items()),
    ]:
        check_unchanged(file, digest)
    if len(plugins) < len(earlier["plugin_files"]):
        raise RecipeError(
            f"the run used {', '.join(earlier['plugin_files'])}; give each again with --plugin"
        )
    registry = common.load_registry(plugins)
    setup = Setup.of_resolved(earlier["recipe"], Path(earlier["recipe_name"]).name, registry)
    setup.graph.settings.update(earlier.get("settings", {}))
    recorded = record.edits_of(earlier)
    if edits:
        setup.graph.settings["edits"] = str(edits)
        setup = replace(setup, edits=UserEdits().with_file(edits, registry, recorded.protected))
    else:
        setup = replace(setup, edits=UserEdits(recorded))
    writing = record.writing_of(earlier)
    stretch = record.stretch_of(earlier)
    job = Job(setup, registry, jobs, None, force, writing, stretch, earlier.get("stream"))
    ((_, result),) = run_locally(job, plan_batch(job, [path], out))
    if edits or isinstance(result, Exception):
        return path, result
    for file in result.files:
        names_paths = file.suffix in (".html", ".cue")
        if not names_paths and checksum(file) not in earlier["outputs"].values():
            common.warn(
                f"{file} differs from the recorded output; a plugin, "
                "a version or the machine has changed"
            )
    return path, result

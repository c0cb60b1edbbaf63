"""Runs a job on one source and puts its files in place, unless they are there already.

The order keeps a run that fails or is refused from harming any file:

1. Lock the files' names, and refuse what is sure to be in the way.
2. Run the recipe, and write each file as a draft, under a temporary name.
3. Decide on each file that is in the way, now that the new contents are known.
4. Draft the report and the record.
5. Only then move or remove what is in the way, and give the drafts their names.
"""

import json
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from sinemod.host.running.runner import Runner
from sinemod.host.running.threads import in_order
from sinemod.io.checksum import checksum, sound_checksum
from sinemod.io.repairs import as_labels, as_table
from sinemod.io.source import Source, check_readable
from sinemod.io.tracks.cue import as_cue_sheet
from sinemod.io.tracks.reading import as_track_labels
from sinemod.jobs.file_plan import FilePlan
from sinemod.jobs.job import Job
from sinemod.jobs.origin import Origin
from sinemod.jobs.output_folder import OutputFolder
from sinemod.jobs.results import receipts, record
from sinemod.jobs.results.drafts import Drafts, writing_in
from sinemod.jobs.results.locks import holding
from sinemod.jobs.results.outputs import Place, Target
from sinemod.jobs.results.streaming import Streams
from sinemod.jobs.results.tracks import Cutting, album_tags
from sinemod.jobs.results.viewing import positions, view_of, without_folders
from sinemod.jobs.results.writing import draft_targets, left_out
from sinemod.jobs.run import Run
from sinemod.model.result import Result

Task = tuple[Path, Place]
"""An input file of a batch, and where its files go."""


def carry_out(job: Job, path: Path, place: Place) -> Result:
    """Carry out one task of a batch."""
    job = job.with_edits(place.edits)
    return job.inspect(path) if job.inspecting else deliver_file(job, path, place)


def deliver_file(job: Job, path: Path, place: Place) -> Result:
    """Run a job on a file, unless a record shows that this was done before.

    Files that have gone missing since then are made again.
    """
    check_readable(path)
    digest = checksum(path)
    record_start = record.begin_record(
        path, digest, job.setup, job.registry.files, job.writing, job.stretch, job.stream
    )
    # Scratch goes beside the outputs: the system's temporary folder is often small, or is memory.
    with writing_in(place.folder), job.open(path, place.folder) as source:
        origin = Origin(source, place.input_name, digest, path)
        if place.recorded:
            origin = replace(origin, record_start=record_start)
        return _deliver(job, origin, place, flat=True)


def deliver_array(
    job: Job, source: Source, place: Place, *, flat: bool, digest: str = ""
) -> Result:
    """Run a job on sound in memory. `digest` is that of the file that it came from, if any.

    With `flat`, the mono audio of a kept step is shaped (samples,).
    """
    origin = Origin(source, place.input_name, digest or sound_checksum(source))
    with writing_in(place.folder):
        return _deliver(job, origin, place, flat=flat)


def _deliver(job: Job, origin: Origin, place: Place, *, flat: bool) -> Result:
    """Lock a run's files, see that they have room, and make those that are missing."""
    plan = FilePlan(job, origin.source, place)
    with holding(plan.paths_to_lock):
        folder = OutputFolder(job, origin, plan)
        folder.check_room()
        # No file holds the values of kept steps, so they always take a run.
        if not job.graph.kept and (complete := folder.complete_record()):
            return record.result_of(complete, plan.output_paths, origin.source.rate)
        result = _Delivery(job, origin, plan, folder).run(flat=flat)
        return job.finished(origin.source, result)


class _Drafted(NamedTuple):
    """What is known once the outputs are drafted."""

    result: Result
    outputs: list[Path]
    """The final path of each output file, with the tracks first."""
    cutting: Cutting | None


class _Delivery:
    """One run, from its first draft to its published files."""

    def __init__(self, job: Job, origin: Origin, plan: FilePlan, folder: OutputFolder) -> None:
        self._job = job
        self._origin = origin
        self._plan = plan
        self._place = plan.place
        self._folder = folder
        self._drafts = Drafts()

    def run(self, *, flat: bool) -> Result:
        """Run the job, draft all of its files, and publish those that are missing."""
        job = self._job
        origin = self._origin
        plan = self._plan
        file_digest = origin.digest if origin.path else None
        # Sound can go straight into its files only if nothing has to read it afterwards.
        is_read_again = plan.report or job.graph.kept or plan.target_to_cut
        with self._drafts, Streams(self._drafts, plan.targets, origin.source) as streams:
            outlet = None if is_read_again else streams
            with job.running(origin.source, self._place.folder, file_digest, outlet) as run:
                drafted = self._draft_outputs(run, streams, flat=flat)
                self._draft_repair_lists(drafted.result)
                digests = self._digests([*drafted.outputs, *plan.repair_lists, *plan.track_lists])
                self._folder.decide_on_files(drafted.outputs, digests)

                # The report names the record, whose name depends on those decisions.
                record_path = self._folder.record_path()
                if plan.report:
                    page = self._report_page(run.runner, drafted.result, record_path)
                    self._drafts.write_text(plan.report, page)
                    digests |= self._digests([plan.report])
                if origin.record_start:
                    text = self._record_text(origin.record_start, run.runner, drafted, digests)
                    self._drafts.write_text(record_path, text)
                result = self._publish(drafted, record_path)

        if not origin.record_start:
            for digest in digests.values():
                receipts.note(self._folder.work.origin, digest)
        return result

    def _draft_outputs(self, run: Run, streams: Streams, *, flat: bool) -> _Drafted:
        """Draft the outputs of a finished run, with any tracks, and make its result."""
        job = self._job
        plan = self._plan
        runner = run.runner
        cutting = None
        targets = plan.targets
        warnings = []
        if job.writing.tracks and plan.target_to_cut:
            cutting = Cutting(job.writing.tracks, runner)
            tags = album_tags(job.writing.tracks, self._origin.source, self._place)
            targets = [*self._prepare_tracks(cutting, plan.target_to_cut, tags), *targets]
            warnings = cutting.warnings(plan.target_to_cut.step)
        warnings += draft_targets(streams, targets, runner, job.written)

        findings = cutting.findings() if cutting else []
        findings += left_out(targets, runner)
        values = plan.output_paths | runner.values(job.graph.kept, flat=flat)
        result = run.result(values, warnings, findings)
        return _Drafted(result, [target.path for target in targets], cutting)

    def _prepare_tracks(
        self, cutting: Cutting, whole: Target, tags: dict[str, str]
    ) -> list[Target]:
        """Plan the tracks of an output, see that they have room, and draft their lists.

        `tags` are those of the album, which all tracks share.
        """
        tracks = cutting.targets(whole, self._place, tags)
        self._folder.decide_on_tracks([track.path for track in tracks], cutting.spans_s)
        self._draft_track_lists(cutting, tags | whole.tags)
        with writing_in(self._place.tracks):  # which makes the folder for their drafts
            return tracks

    def _draft_track_lists(self, cutting: Cutting, tags: dict[str, str]) -> None:
        """Draft the CUE sheet and Audacity's labels. The `tags` overrule the input's."""
        origin = self._origin
        if self._place.recorded:
            recording = origin.recording_seen_from(self._place.folder)
        else:
            recording = origin.recording
        cue_sheet = as_cue_sheet(cutting.tracks, recording, origin.source.metadata.tags | tags)
        for path in self._plan.track_lists:
            text = cue_sheet if path.suffix == ".cue" else as_track_labels(cutting.tracks)
            self._drafts.write_text(path, text)

    def _draft_repair_lists(self, result: Result) -> None:
        """Draft the table of repairs and Audacity's labels, if the user has asked for them."""
        if not self._plan.repair_lists:
            return
        table, labels = self._plan.repair_lists
        recording = self._origin.recording if self._origin.path else None
        self._drafts.write_text(table, as_table(result.repairs, recording))
        self._drafts.write_text(labels, as_labels(result.repairs))

    def _digests(self, paths: list[Path]) -> dict[Path, str]:
        """Return the checksum that each file will have: an intact file's, or else its draft's."""

        def digest_of(path: Path) -> str:
            return self._folder.intact.get(path) or checksum(self._drafts.paths[path])

        digests = in_order(digest_of, paths, self._job.threads)
        return dict(zip(paths, digests, strict=True))

    def _report_page(self, runner: Runner, result: Result, record_path: Path) -> str:
        """Make the report. It is handed on, so it names files without their folders."""
        job = self._job
        view = view_of(runner, result)
        if self._origin.record_start:
            plugins = [Path(file.name) for file in job.registry.files]
            command = record.command_with_edits(Path(record_path.name), Path(view.name), plugins)
            view = replace(view, sha256=self._origin.digest, command=command)
        inputs = [Path(self._origin.source.name), *job.files]
        return job.registry.report(without_folders(view, inputs))

    def _record_text(
        self, start: record.Record, runner: Runner, drafted: _Drafted, digests: dict[Path, str]
    ) -> str:
        """Complete the record that begins with `start`, and return it as JSON."""
        plan = self._plan
        files = self._folder.lasting_companions() | digests
        digests_by_name = {
            path.relative_to(self._place.folder).as_posix(): digest
            for path, digest in files.items()
        }
        versions = self._job.registry.versions
        moves = positions(plan.targets, runner)
        content = start | record.ended(drafted.result, versions, digests_by_name, moves)
        if drafted.cutting:
            content["cut_s"] = drafted.cutting.spans_s
        # Audacity's labels have no place to name their recording, so the record does it for them.
        if plan.repair_lists or plan.target_to_cut:
            content["input"] = start["input"] | {"sound": self._origin.recording.sound}
        return json.dumps(content, indent=1) + "\n"

    def _publish(self, drafted: _Drafted, record_path: Path) -> Result:
        """Clear the way and give the drafts their names. Return the result, which says so."""
        new_files = self._folder.missing([*drafted.outputs, *self._plan.companions])
        # The record goes first: a run that is killed after it can be finished without --force.
        paths = [record_path, *new_files] if self._origin.record_start else new_files
        cleared = self._folder.clear(paths)
        self._drafts.publish(paths)
        return replace(
            drafted.result,
            files=tuple(new_files),
            removed=cleared.removed,
            moved=cleared.moved,
            warnings=(*drafted.result.warnings, *cleared.warnings),
        )

"""Runs a job on one source and puts its files in place, unless a record shows that they are there already."""

import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from sinemod.errors import RecipeError
from sinemod.host.results import record
from sinemod.host.results.drafts import Drafts, writing_in
from sinemod.host.results.locks import holding
from sinemod.host.results.outputs import Place, Target, check_free, plan_targets
from sinemod.host.results.streaming import Streams
from sinemod.host.results.tracks import Cutting, album_tags
from sinemod.host.results.viewing import positions, view_of
from sinemod.host.results.writing import draft_targets
from sinemod.host.running.runner import Runner
from sinemod.host.running.threads import in_order
from sinemod.io.checksum import checksum
from sinemod.io.formats import AudioFormat, LossyFormat
from sinemod.io.repairs import as_labels, as_table
from sinemod.io.sink import check_rate
from sinemod.io.source import Source
from sinemod.io.track_lists import as_cue_sheet, as_track_labels
from sinemod.model.result import Result

if TYPE_CHECKING:
    from sinemod.host.jobs.job import Job


class Delivery:
    """`begun` is the first part of the record, or None for a run that gets none. `inputs` are never written over."""

    def __init__(self, job: "Job", source: Source, place: Place, begun: record.Record | None, inputs: list[Path]):
        self._job, self._source, self._place, self._begun, self._inputs = job, source, place, begun, inputs
        self._wanted = job.writing.tracks
        self._targets = plan_targets(job.graph, job.registry, place, source.format, job.writing)
        for kind in (target.how for target in self._targets):
            if isinstance(kind, AudioFormat):
                check_rate(kind, source.rate)
            elif isinstance(kind, LossyFormat):
                kind.check_channels(source.channels)
        self._outputs: dict[str, Path] = {}
        for target in self._targets:
            self._outputs.setdefault(target.output, target.path)
        self._report = place.beside(job.graph.name, "html") if job.writing.report else None
        self._repair_lists = place.lists() if job.writing.repairs else []
        self._track_lists: list[Path] = []
        if self._wanted:
            self._whole, *self._targets = self._targets
            self._outputs[self._whole.output] = place.tracks
            # A list that the user has edited and given back stays as it is.
            given = self._wanted.file and self._wanted.file.resolve()
            self._track_lists = [path for path in place.track_lists() if path.resolve() != given]

    def deliver(self, *, flat: bool) -> Result:
        paths = [target.path for target in self._targets]
        paths += [*filter(None, [self._report]), *self._repair_lists, *self._track_lists]
        held = [*paths, self._place.beside(self._job.graph.name, "json")]
        with holding([*held, self._place.tracks] if self._wanted else held):
            record_path, earlier = self._record()
            check_free([*paths, record_path], self._inputs, force=True)
            tracks = record.tracks_of(earlier, self._place.tracks)
            done = self._whole_files(earlier, [*tracks, *paths])
            check_free([path for path in paths if path not in done], self._inputs, force=self._job.force)
            if len(done) == len([*tracks, *paths]) and not self._job.graph.kept and bool(tracks) == bool(self._wanted):
                return record.result_of(earlier, self._outputs, self._source.rate)
            return self._run(paths, done, record_path, flat)

    def _run(self, paths: list[Path], done: dict[Path, str], record_path: Path, flat: bool) -> Result:
        job, source, targets = self._job, self._source, self._targets
        digest = self._begun["input"]["sha256"] if self._begun else None
        read_again = self._report or job.graph.kept or self._wanted
        with (
            Drafts() as drafts,
            Streams(drafts, targets, source) as streams,
            job.running(source, self._place.folder, digest, None if read_again else streams) as runner,
        ):
            tracks, findings, warnings = self._cut(drafts, runner) if self._wanted else ([], [], [])
            paths = [*(track.path for track in tracks), *paths]
            missing = [path for path in paths if path not in done]
            check_free(missing, self._inputs, force=job.force)
            targets = [*tracks, *targets]
            warnings += draft_targets(streams, targets, runner, job.written)
            values = self._outputs | runner.values(job.graph.kept, flat=flat)
            result = replace(job.result(values, runner, warnings, findings), files=tuple(missing))
            self._draft_pages(drafts, runner, result, record_path)
            if self._begun:
                digests = in_order(lambda path: done.get(path) or checksum(drafts.paths[path]), paths, job.threads)
                outputs = dict(zip(map(self._name, paths), digests, strict=True))
                ended = record.ended(result, job.registry.versions, outputs, positions(self._targets, runner))
                drafts.write_text(record_path, json.dumps(self._begun | ended, indent=1) + "\n")
            outdated = self._earlier_tracks() - {*paths, *self._inputs} if tracks and job.force else set()
            # The record goes first: a run that is killed after it can be finished without --force.
            drafts.publish([record_path, *missing] if self._begun else missing, instead_of=outdated)
        return job.finished(source, result)

    def _cut(self, drafts: Drafts, runner: Runner) -> tuple[list[Target], list[dict[str, object]], list[str]]:
        """Draft the lists of the tracks, and return the tracks with their finding and warnings."""
        assert self._wanted is not None
        cutting = Cutting(self._wanted, runner)
        tags = album_tags(self._wanted, self._source, self._place)
        tracks = cutting.targets(self._whole, self._place, tags)
        sheet_tags = self._source.metadata.tags | tags | self._whole.tags
        sheet = as_cue_sheet(cutting.tracks, self._place.input_name, sheet_tags)
        for path in self._track_lists:
            drafts.write_text(path, sheet if path.suffix == ".cue" else as_track_labels(cutting.tracks))
        if not self._job.force:  # two sets in one folder would play in turn
            check_free(sorted(self._earlier_tracks() - {track.path for track in tracks}), (), force=False)
        with writing_in(self._place.tracks):
            return tracks, list(filter(None, [cutting.finding()])), cutting.warnings(self._whole.step)

    def _earlier_tracks(self) -> set[Path]:
        """Find the tracks that some run has made in the same folder, and that are as it left them."""
        records = (run for _, run in record.records_in(self._place.folder))
        return {path for run in records for path in self._whole_files(run, record.tracks_of(run, self._place.tracks))}

    def _draft_pages(self, drafts: Drafts, runner: Runner, result: Result, record_path: Path) -> None:
        """Draft the report and the list of repairs."""
        registry, begun = self._job.registry, self._begun
        if self._report:
            view = view_of(runner, result)
            if begun:
                command = record.command_with_edits(record_path, Path(view.name), registry.files)
                view = replace(view, sha256=begun["input"]["sha256"], command=command)
            drafts.write_text(self._report, registry.report(view))
        for path, form in zip(self._repair_lists, (as_table, as_labels), strict=False):
            drafts.write_text(path, form(result.repairs))

    def _record(self) -> tuple[Path, record.Record]:
        """Find where this work's record goes, and what it says so far. Records of other work stay, unless by force."""
        job = self._job
        path, number = self._place.beside(job.graph.name, "json"), 1
        while self._begun and not job.force and path.exists():
            with suppress(RecipeError):
                earlier = record.read_record(path)
                if record.work_of(earlier) == record.work_of(self._begun) and not job.unrecorded:
                    return path, earlier
            number += 1
            path = self._place.beside(job.graph.name, f"{number}.json")
        return path, {}

    def _whole_files(self, earlier: record.Record, paths: list[Path]) -> dict[Path, str]:
        """Return the files that are as a record says, with their checksums."""
        digests = {path: earlier.get("outputs", {}).get(self._name(path)) for path in paths}
        return {p: digest for p, digest in digests.items() if digest and p.is_file() and checksum(p) == digest}

    def _name(self, path: Path) -> str:
        return path.relative_to(self._place.folder).as_posix()

"""Runs a job on one source and puts its files in place, unless a record shows that they are there already."""

import json
import os
from dataclasses import replace
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sinemod.host.running.runner import Runner
from sinemod.host.running.threads import in_order
from sinemod.io.checksum import checksum, sound_checksum
from sinemod.io.formats import AudioFormat, LossyFormat
from sinemod.io.names import Recording
from sinemod.io.repairs import as_labels, as_table
from sinemod.io.sink import check_rate
from sinemod.io.source import Source, check_readable
from sinemod.io.tracks.cue import FRAMES_PER_S, as_cue_sheet
from sinemod.io.tracks.reading import as_track_labels, read_track_list
from sinemod.jobs.job import Job
from sinemod.jobs.results import receipts, record
from sinemod.jobs.results.clearing import Clearing, Work
from sinemod.jobs.results.drafts import Drafts, writing_in
from sinemod.jobs.results.earlier import EarlierRun, is_companion, recording_key, runs_named
from sinemod.jobs.results.locks import holding
from sinemod.jobs.results.outputs import Place, Target, plan_targets
from sinemod.jobs.results.streaming import Streams
from sinemod.jobs.results.tracks import Cutting, album_tags
from sinemod.jobs.results.viewing import positions, view_of, without_folders
from sinemod.jobs.results.writing import draft_targets, left_out
from sinemod.model.result import Result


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
    begun = record.begin_record(
        path, digest, job.setup, job.registry.files, job.writing, job.stretch, job.stream
    )
    # Scratch goes beside the outputs: the system's temporary folder is often small, or is memory.
    with writing_in(place.folder), job.open(path, place.folder) as source:
        origin = Origin(digest, path, begun if place.recorded else None)
        return Delivery(job, source, place, origin).deliver(flat=True)


def deliver_array(
    job: Job, source: Source, place: Place, *, flat: bool, digest: str = ""
) -> Result:
    """Run a job on sound in memory. `digest` is that of the file that it came from, if any."""
    origin = Origin(digest or sound_checksum(source))
    with writing_in(place.folder):
        return Delivery(job, source, place, origin).deliver(flat=flat)


class Origin(NamedTuple):
    """Where a run's sound comes from."""

    digest: str
    """Of its file, or else of its samples."""
    path: Path | None = None
    begun: record.Record | None = None
    """The first part of the record, if the run gets one."""


class Delivery:
    """The files of one run."""

    def __init__(self, job: Job, source: Source, place: Place, origin: Origin):
        self._job = job
        self._source = source
        self._place = place
        self._origin = origin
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
        recording = recording_key(origin.digest, job.stream)
        self._work = Work(
            recording, self._targets[0].output, job.graph.name, job.stretch is not None
        )
        self._report = place.beside(job.graph.name, "html") if job.writing.report else None
        self._repair_lists = place.lists() if job.writing.repairs else []
        self._track_lists: list[Path] = []
        if self._wanted:
            self._whole, *self._targets = self._targets
            self._outputs[self._whole.output] = place.tracks
            # A list that the user has edited and given back stays as it is.
            given = self._wanted.file and self._wanted.file.resolve()
            self._track_lists = [path for path in place.track_lists() if path.resolve() != given]
        self._done: dict[Path, str] = {}
        """The files that a run of the same work has left, with their checksums."""

    def deliver(self, *, flat: bool) -> Result:
        job = self._job
        place = self._place
        paths = [target.path for target in self._targets]
        paths += [*filter(None, [self._report]), *self._repair_lists, *self._track_lists]
        held = [*paths, place.beside(job.graph.name, "json")]
        with holding([*held, place.tracks] if self._wanted else held):
            earlier = list(runs_named(place.folder, (place.file or Path(place.input_name)).stem))
            inputs = [*filter(None, [self._origin.path]), *job.files]
            clearing = Clearing(place.folder, self._work, earlier, inputs, force=job.force)
            clearing.frees(held[-1])  # which refuses a name that is too long
            if resumed := self._same_work(earlier):
                clearing.resumes(resumed)
                files = resumed.files.items()
                self._done = {
                    path: own
                    for path, own in files
                    if path.is_file() and clearing.checksum(path) == own
                }
            sounds = {
                target.path
                for target in self._targets
                if isinstance(target.how, AudioFormat | LossyFormat)
            }
            clearing.check(self._missing(paths), may_recur=lambda path: path not in sounds)
            if resumed and not job.graph.kept:
                tracks = record.tracks_of(resumed.record, place.tracks)
                if not self._missing([*tracks, *paths]) and bool(tracks) == bool(self._wanted):
                    return record.result_of(resumed.record, self._outputs, self._source.rate)
            return job.finished(self._source, self._run(clearing, earlier, resumed, flat))

    def _same_work(self, earlier: list[EarlierRun]) -> EarlierRun | None:
        """Find the run that did this very work under these names, unless all is to be done again."""
        begun = self._origin.begun
        if not begun or self._job.force or self._job.has_loose_stage:
            return None
        name = self._place.beside(self._job.graph.name, "").name
        named = (run for run in earlier if run.path.name.startswith(name))
        return next(
            (run for run in named if record.work_of(run.record) == record.work_of(begun)), None
        )

    def _missing(self, paths: list[Path]) -> list[Path]:
        return [path for path in paths if path not in self._done]

    def _run(
        self, clearing: Clearing, earlier: list[EarlierRun], resumed: EarlierRun | None, flat: bool
    ) -> Result:
        job = self._job
        source = self._source
        read_again = self._report or job.graph.kept or self._wanted
        digest = self._origin.digest if self._origin.path else None
        with (
            Drafts() as drafts,
            Streams(drafts, self._targets, source) as streams,
            job.running(source, self._place.folder, digest, None if read_again else streams) as run,
        ):
            runner = run.runner
            cutting = Cutting(self._wanted, runner) if self._wanted else None
            targets = [
                *(self._tracks(cutting, clearing, drafts) if cutting else ()),
                *self._targets,
            ]
            warnings = cutting.warnings(self._whole.step) if cutting else []
            warnings += draft_targets(streams, targets, runner, job.written)
            findings = [*(cutting.findings() if cutting else ()), *left_out(targets, runner)]
            values = self._outputs | runner.values(job.graph.kept, flat=flat)
            result = run.result(values, warnings, findings)
            if self._repair_lists:
                recording = self._recording if digest else None
                drafts.write_text(self._repair_lists[0], as_table(result.repairs, recording))
                drafts.write_text(self._repair_lists[1], as_labels(result.repairs))

            outputs = [target.path for target in targets]
            digests = self._digests(drafts, [*outputs, *self._repair_lists, *self._track_lists])
            clearing.for_outputs({path: digests[path] for path in self._missing(outputs)})
            companions = self._missing(
                [*filter(None, [self._report]), *self._repair_lists, *self._track_lists]
            )
            clearing.for_companions({path: digests.get(path, "") for path in companions}, outputs)
            record_path = (
                resumed.path
                if resumed
                else next(filter(clearing.frees, map(self._record_path, count(1))))
            )
            if self._report:
                drafts.write_text(self._report, self._page(runner, result, record_path))
                digests |= self._digests(drafts, [self._report])
            written = [*self._missing(outputs), *companions]
            if begun := self._origin.begun:
                # A list that was given back is still known for what it is: one of ours, perhaps
                # changed.
                given = {
                    p: own
                    for run in earlier
                    for p, own in run.files.items()
                    if clearing.is_input(p)
                }
                stay = {
                    path: own for path, own in (given | self._done).items() if is_companion(path)
                }
                names = {
                    path.relative_to(self._place.folder).as_posix(): own
                    for path, own in (stay | digests).items()
                }
                ended = record.ended(
                    result, job.registry.versions, names, positions(self._targets, runner)
                )
                cut = {"cut_s": cutting.spans_s} if cutting else {}
                if self._repair_lists or self._wanted:  # labels have no place for the recording
                    ended["input"] = begun["input"] | {"sound": self._recording.sound}
                drafts.write_text(record_path, json.dumps(begun | ended | cut, indent=1) + "\n")
            # The record goes first: a run that is killed after it can be finished without --force.
            published = [record_path, *written] if begun else written
            cleared = clearing.carry_out(published)
            drafts.publish(published)
        for own in () if begun else digests.values():
            receipts.note(self._work.origin, own)
        said = (*result.warnings, *cleared.warnings)
        return replace(
            result,
            files=tuple(written),
            removed=cleared.removed,
            moved=cleared.moved,
            warnings=said,
        )

    def _tracks(self, cutting: Cutting, clearing: Clearing, drafts: Drafts) -> list[Target]:
        """Plan the tracks, see that they have room, and draft their lists."""
        assert self._wanted is not None
        tags = album_tags(self._wanted, self._source, self._place)
        tracks = cutting.targets(self._whole, self._place, tags)
        paths = [track.path for track in tracks]
        clearing.check(self._missing(paths))
        clearing.for_tracks(paths, lambda run: self._has_cut(run, cutting, clearing))
        sheet = as_cue_sheet(
            cutting.tracks,
            self._from_the_folder(),
            self._source.metadata.tags | tags | self._whole.tags,
        )
        for path in self._track_lists:
            drafts.write_text(
                path, sheet if path.suffix == ".cue" else as_track_labels(cutting.tracks)
            )
        with writing_in(self._place.tracks):
            return tracks

    def _has_cut(self, run: EarlierRun, cutting: Cutting, clearing: Clearing) -> bool:
        """Tell whether an earlier run cut at the same times, which an older record leaves to its labels."""
        spans_s = run.record.get("cut_s", ())
        labels = self._place.track_lists()[1]
        if not spans_s and labels.is_file() and run.digest_of(labels) == clearing.checksum(labels):
            spans_s = [(track.start_s, track.end_s) for track in read_track_list(labels).tracks]
        return len(spans_s) == len(cutting.spans_s) and np.allclose(
            spans_s, cutting.spans_s, 0, 1 / FRAMES_PER_S
        )

    @cached_property
    def _recording(self) -> Recording:
        """The recording, as its lists name it."""
        if self._origin.path is None:
            return Recording(self._place.input_name)
        return Recording(self._place.input_name, self._origin.digest, sound_checksum(self._source))

    def _from_the_folder(self) -> Recording:
        """Name the recording by its path from the outputs' folder, so that a player finds it from the CUE sheet."""
        path = self._origin.path
        if path is None or not self._place.recorded:
            return self._recording
        path = path.parent.resolve() / path.name
        folder = self._place.folder.resolve()
        name = os.path.relpath(path, folder) if path.drive == folder.drive else str(path)
        return self._recording._replace(name=name)

    def _digests(self, drafts: Drafts, paths: list[Path]) -> dict[Path, str]:
        digests = in_order(
            lambda path: self._done.get(path) or checksum(drafts.paths[path]),
            paths,
            self._job.threads,
        )
        return dict(zip(paths, digests, strict=True))

    def _record_path(self, number: int) -> Path:
        return self._place.beside(self._job.graph.name, f"{number}.json" if number > 1 else "json")

    def _page(self, runner: Runner, result: Result, record_path: Path) -> str:
        """Make the report. It is handed on, so it names files without their folders."""
        job = self._job
        view = view_of(runner, result)
        if self._origin.begun:
            plugins = [Path(file.name) for file in job.registry.files]
            command = record.command_with_edits(Path(record_path.name), Path(view.name), plugins)
            view = replace(view, sha256=self._origin.digest, command=command)
        return job.registry.report(without_folders(view, [Path(self._source.name), *job.files]))

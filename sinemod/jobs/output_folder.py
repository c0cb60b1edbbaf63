"""What a run finds in its folder: work that is done already, and files that are in its way."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import count
from pathlib import Path
from typing import cast

import numpy as np

from sinemod.io.tracks.cue import FRAMES_PER_S
from sinemod.io.tracks.reading import read_track_list
from sinemod.jobs.file_plan import FilePlan
from sinemod.jobs.job import Job
from sinemod.jobs.origin import Origin
from sinemod.jobs.results import record
from sinemod.jobs.results.clearing import Cleared, Clearing, Work
from sinemod.jobs.results.earlier import EarlierRun, is_companion, recording_key, runs_named

_Spans = Sequence[tuple[float, float]]


class OutputFolder:
    """Weighs a run's planned files against those that earlier runs have left.

    Make and use it while the plan's files are locked. Only `clear` changes anything on the disk;
    the methods before it refuse or decide, by the rule in `results.clearing`.
    """

    def __init__(self, job: Job, origin: Origin, plan: FilePlan) -> None:
        self._job = job
        self._plan = plan
        place = plan.place
        self._place = place
        recording = recording_key(origin.digest, job.stream)
        is_stretch = job.stretch is not None
        self.work = Work(recording, plan.first_output, job.graph.name, is_stretch)

        stem = (place.file or Path(place.input_name)).stem
        self._earlier_runs = list(runs_named(place.folder, stem))
        inputs = [origin.path, *job.files] if origin.path else job.files
        clearing = Clearing(place.folder, self.work, self._earlier_runs, inputs, force=job.force)
        self._clearing = clearing
        clearing.frees(plan.record)  # which refuses a name that is too long

        self._resumed = self._run_of_same_work(origin.record_start)
        """The earlier run that this one only completes, if any."""
        self.intact: dict[Path, str] = {}
        """The checksum of each of the resumed run's files that is still as that run left it."""
        if self._resumed:
            clearing.resumes(self._resumed)
            for path, digest in self._resumed.files.items():
                if path.is_file() and clearing.checksum(path) == digest:
                    self.intact[path] = digest

    def missing(self, paths: Iterable[Path]) -> list[Path]:
        """Select the files that must be written, because no run of the same work has left them."""
        return [path for path in paths if path not in self.intact]

    def check_room(self) -> None:
        """Refuse, before any work, to write over an input or a file that is sure to need force."""
        audio_paths = self._plan.audio_paths
        missing = self.missing(self._plan.paths)
        self._clearing.check(missing, may_recur=lambda path: path not in audio_paths)

    def complete_record(self) -> record.Record | None:
        """Return the record of a run of the same work, if all of the files are intact."""
        if not self._resumed:
            return None
        tracks = record.tracks_of(self._resumed.record, self._place.tracks)
        if self.missing([*tracks, *self._plan.paths]):
            return None
        if bool(tracks) != bool(self._plan.target_to_cut):
            return None
        return self._resumed.record

    def decide_on_tracks(self, tracks: Sequence[Path], spans_s: _Spans) -> None:
        """See that these tracks have room, and decide on the other tracks in their folder."""
        self._clearing.check(self.missing(tracks))
        self._clearing.for_tracks(tracks, lambda run: self._has_cut_at(run, spans_s))

    def decide_on_files(self, outputs: Sequence[Path], digests: Mapping[Path, str]) -> None:
        """Decide on what lies where the outputs and then the companions go.

        `digests` has the checksums of the new files, except the report's, which is made later.
        """
        output_digests = {path: digests[path] for path in self.missing(outputs)}
        self._clearing.for_outputs(output_digests)
        companions = self.missing(self._plan.companions)
        companion_digests = {path: digests.get(path, "") for path in companions}
        self._clearing.for_companions(companion_digests, outputs)

    def record_path(self) -> Path:
        """Choose the resumed run's record, or else the first name that the decisions leave free."""
        if self._resumed:
            return self._resumed.path
        paths = map(self._numbered_record, count(1))
        return next(path for path in paths if self._clearing.frees(path))

    def lasting_companions(self) -> dict[Path, str]:
        """Return the recorded checksums of the companions that stay without being written.

        A list that the user has given back is among them, so that the new record still shows it
        for what it is: one of sinemod's, perhaps changed.
        """
        given_back = {}
        for run in self._earlier_runs:
            for path, digest in run.files.items():
                if self._clearing.is_input(path):
                    given_back[path] = digest
        lasting = given_back | self.intact
        return {path: digest for path, digest in lasting.items() if is_companion(path)}

    def clear(self, new_files: Sequence[Path]) -> Cleared:
        """Move and remove what was decided, so that the new files can take their names."""
        return self._clearing.carry_out(new_files)

    def _run_of_same_work(self, record_start: record.Record | None) -> EarlierRun | None:
        """Find the run that did this very work under these names, unless all is to be redone."""
        job = self._job
        if not record_start or job.force or job.has_loose_stage:
            return None
        prefix = self._place.beside(job.graph.name, "").name
        for run in self._earlier_runs:
            has_our_name = run.path.name.startswith(prefix)
            if has_our_name and record.work_of(run.record) == record.work_of(record_start):
                return run
        return None

    def _has_cut_at(self, run: EarlierRun, spans_s: _Spans) -> bool:
        """Tell whether an earlier run's tracks have these times, as near as a CUE sheet tells."""
        earlier_spans_s = run.record.get("cut_s") or self._labelled_spans_s(run)
        if len(earlier_spans_s) != len(spans_s):
            return False
        return np.allclose(earlier_spans_s, spans_s, rtol=0, atol=1 / FRAMES_PER_S)

    def _labelled_spans_s(self, run: EarlierRun) -> _Spans:
        """Read a run's tracks from its labels, if unchanged. An older record lacks the times."""
        _, labels = self._place.track_lists()
        if not labels.is_file() or run.digest_of(labels) != self._clearing.checksum(labels):
            return []
        tracks = read_track_list(labels).tracks
        # Labels that sinemod wrote give both times of every track.
        return cast(_Spans, [(track.start_s, track.end_s) for track in tracks])

    def _numbered_record(self, number: int) -> Path:
        if number == 1:
            return self._plan.record
        return self._place.beside(self._job.graph.name, f"{number}.json")

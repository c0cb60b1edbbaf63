"""The names of all the files that one run is to leave."""

from pathlib import Path

from sinemod.io.formats import AudioFormat, LossyFormat
from sinemod.io.sink import check_rate
from sinemod.io.source import Source
from sinemod.jobs.job import Job
from sinemod.jobs.results.outputs import Place, Target, plan_targets


class FilePlan:
    """A run's files, as far as they are known before it starts. Tracks are known only after it.

    A companion is a file that describes the outputs: the report, or a list of repairs or tracks.
    """

    def __init__(self, job: Job, source: Source, place: Place) -> None:
        """Plan the files, and refuse a format that cannot hold the source's rate or channels."""
        self.place = place
        targets = plan_targets(job.graph, job.registry, place, source.format, job.writing)
        _check_formats(targets, source)

        self.first_output = targets[0].output
        self.output_paths: dict[str, Path] = {}
        """The path that the result gives for each output: its first file, or its tracks' folder."""
        for target in targets:
            self.output_paths.setdefault(target.output, target.path)

        self.targets = targets
        """The outputs that are written whole."""
        self.target_to_cut: Target | None = None
        """The output that is written as tracks, if any."""
        self.track_lists: list[Path] = []
        if job.writing.tracks:
            self.target_to_cut = targets[0]
            self.targets = targets[1:]
            self.output_paths[self.first_output] = place.tracks
            self.track_lists = _track_lists_to_write(place, job.writing.tracks.file)

        self.report = place.beside(job.graph.name, "html") if job.writing.report else None
        self.repair_lists = place.lists() if job.writing.repairs else []
        self.record = place.beside(job.graph.name, "json")
        """The record's usual path. If that stays taken, the record gets a number."""

    @property
    def companions(self) -> list[Path]:
        reports = [self.report] if self.report else []
        return [*reports, *self.repair_lists, *self.track_lists]

    @property
    def paths(self) -> list[Path]:
        """The outputs that are written whole, and then the companions."""
        return [target.path for target in self.targets] + self.companions

    @property
    def audio_paths(self) -> set[Path]:
        """The audio files among the `paths`."""
        return {
            target.path
            for target in self.targets
            if isinstance(target.how, AudioFormat | LossyFormat)
        }

    @property
    def paths_to_lock(self) -> list[Path]:
        """All that no other run may write meanwhile. The tracks' folder stands for the tracks."""
        folders = [self.place.tracks] if self.target_to_cut else []
        return [*self.paths, self.record, *folders]


def _check_formats(targets: list[Target], source: Source) -> None:
    for target in targets:
        if isinstance(target.how, AudioFormat):
            check_rate(target.how, source.rate)
        elif isinstance(target.how, LossyFormat):
            target.how.check_channels(source.channels)


def _track_lists_to_write(place: Place, user_list: Path | None) -> list[Path]:
    """Return the track lists' paths, less one that the user has given back, which stays as is."""
    resolved_user_list = user_list.resolve() if user_list else None
    return [path for path in place.track_lists() if path.resolve() != resolved_user_list]

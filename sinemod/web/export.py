"""Writes a session's files by the very command that the page shows."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from sinemod.errors import OutputError, described
from sinemod.host.plugins.registry import Registry
from sinemod.host.recipes.document import setting
from sinemod.io.checksum import checksum
from sinemod.io.formats import LOSSY
from sinemod.io.repairs import as_table
from sinemod.io.tracks.listing import Track
from sinemod.io.tracks.reading import as_track_labels
from sinemod.jobs.batch import plan_batch
from sinemod.jobs.delivery import carry_out
from sinemod.jobs.job import Job
from sinemod.jobs.results.clearing import InTheWayError
from sinemod.jobs.results.outputs import Writing
from sinemod.jobs.results.record import as_command
from sinemod.jobs.setup import Setup
from sinemod.model.findings import sentences
from sinemod.model.result import Result
from sinemod.web.choices import CHANGED_IN_ANOTHER_TAB, Choices, Data, Text, is_a_stretch
from sinemod.web.folders import Folders
from sinemod.web.histories import Histories
from sinemod.web.session import Session
from sinemod.web.settings import as_listed, box_params, setup_for
from sinemod.web.tasks import Task

_TAGS = ("album", "artist", "year")


class ExportRequest(Data):
    """What the page sends to begin an export."""

    revision: int
    """The revision of the choices that the page shows."""
    replace: bool = False
    """Whether to replace files that exist, as `--force` does."""
    others: tuple[Text, ...] = ()
    """Recordings to export with the same settings, in the place of the session's recording."""


class _RunOptions(NamedTuple):
    """The options of `sinemod run` that make one export. They give both the job and its command."""

    recipe: str
    settings: dict[str, str]
    format: str | None
    bitrate: str | None
    tracks: str | None
    tags: dict[str, str]
    force: bool

    def job(self, registry: Registry) -> Job:
        writing = Writing.of(self.format, bitrate=self.bitrate, tags=self.tags, tracks=self.tracks)
        settings = {name: setting(name, text) for name, text in self.settings.items()}
        setup = Setup.of(self.recipe, settings, registry)
        return Job(setup, registry, force=self.force, writing=writing)

    def command(self, path: Path, folder: Path, registry: Registry) -> str:
        """Write the command line that exports the recording at `path` into `folder`."""
        words = ["sinemod", "run", self.recipe, str(path), "-o", str(folder)]
        for name, text in self.settings.items():
            words += ["--set", f"{name}={text}"]
        if self.format:
            words += ["--format", self.format]
        if self.bitrate:
            words += ["--bitrate", self.bitrate]
        if self.tracks:
            words += ["--tracks", self.tracks]
        for name, text in self.tags.items():
            words += ["--tag", f"{name}={text}"]
        for file in registry.files:
            words += ["--plugin", str(file.absolute())]
        if self.force:
            words.append("--force")
        return as_command(words)


class Export:
    """An export of one or more recordings, which begins at once as a `task`."""

    def __init__(
        self, session: Session, request: ExportRequest, registry: Registry, folders: Folders
    ) -> None:
        history = session.history
        if request.revision != history.revision:
            raise OutputError(CHANGED_IN_ANOTHER_TAB)
        self._session = session
        self._request = request
        self._registry = registry
        self._folders = folders
        self._choices = history.present
        self._folder = folders.for_export(history.present.files.folder)
        self._names = list(dict.fromkeys(request.others)) or [history.recording]
        self._outcomes: list[dict[str, Any]] = []
        self.task = Task(self._run)

    def status(self) -> dict[str, Any]:
        """Tell the page the progress, and what has become of each recording so far."""
        return self.task.status() | {"outcomes": list(self._outcomes)}

    def _run(self, task: Task) -> None:
        """Export the recordings in turn. An error in one does not stop the rest."""

        def progress(finished: int, fraction: float) -> None:
            task.progress((finished + fraction) / len(self._names))

        recordings = self._folders.recordings()
        subfolders = self._folders.subfolders(recordings)
        for index, name in enumerate(self._names):
            outcome: dict[str, Any] = {"recording": name}
            try:
                path = self._folders.recording(name, recordings)
                choices = self._carried_over(name, path) if self._request.others else self._choices
                folder = self._folders.writable(self._folder / subfolders[name])
                options = self._run_options(choices)
                job = options.job(self._registry)
                outcome["command"] = options.command(path, folder, self._registry)
                result = self._write(job, path, folder, partial(progress, index))
                outcome |= _as_json(result)
            except InTheWayError as error:
                outcome["error"] = error.worded('tick "Replace files that exist"')
            except Exception as error:
                outcome["error"] = described(error)
            self._outcomes.append(outcome)

    def _write(
        self, job: Job, path: Path, folder: Path, progress: Callable[[float], None]
    ) -> Result:
        """Run a job on the recording at `path`, and write its files into `folder`."""
        job = replace(job, watcher=progress)
        [(_, place)] = plan_batch(job, [path], folder).tasks
        if job.writing.tracks:
            self._folders.writable(place.tracks)  # which refuses a link that leads elsewhere
        return carry_out(job, path, place)

    def _carried_over(self, name: str, path: Path) -> Choices:
        """Carry the session's choices over to another recording.

        That recording keeps its marks, boxes, tracks, stretches of time, album, artist and year.
        """
        histories = Histories(self._folders, name, checksum(path), self._session.default_graph)
        stored = histories.load().present
        source = self._choices
        general = {param: text for param, text in source.settings.items() if not is_a_stretch(text)}
        stretches = {param: text for param, text in stored.settings.items() if is_a_stretch(text)}
        tags = stored.files.model_dump(include=set(_TAGS))
        fields = {
            "settings": general | stretches,
            "cut": source.cut,
            "files": source.files.model_copy(update=tags),
        }
        return stored.model_copy(update=fields)

    def _run_options(self, choices: Choices) -> _RunOptions:
        """Put choices as the command line takes them. Marks, boxes and tracks become files."""
        files = choices.files
        has_bitrate = files.bitrate and files.format in LOSSY
        return _RunOptions(
            recipe=self._session.recipe,
            settings=self._settings(choices),
            format=files.format or None,
            bitrate=files.bitrate if has_bitrate else None,
            tracks=self._tracks(choices),
            tags={name: getattr(files, name) for name in _TAGS if getattr(files, name)},
            force=self._request.replace,
        )

    def _settings(self, choices: Choices) -> dict[str, str]:
        """Return the texts for `--set`."""
        # This refuses what the page may not set, and saves the boxes as a file.
        graph = setup_for(self._session.recipe, choices, self._registry, self._folders).graph
        texts = {name: self._with_full_path(name, text) for name, text in choices.settings.items()}
        if choices.boxes:
            texts |= {name: graph.settings[name] for name in box_params(graph.params)}
        if choices.marks:
            table = as_table(map(as_listed, choices.marks))
            texts["edits"] = self._folders.save_text(table, "edits.csv")
        return texts

    def _with_full_path(self, name: str, text: str) -> str:
        """Return a setting's text, with the full path of any file that it names."""
        value = setting(name, text)
        confined = self._folders.confined(value)
        return text if confined == value else str(confined)

    def _tracks(self, choices: Choices) -> str | None:
        """Return the text for `--tracks`, or None if the sound is not to be cut."""
        if not self._session.cuts(choices):
            return None
        if not choices.tracks:
            return "auto"
        tracks = [Track(piece.title, piece.start_s, piece.end_s) for piece in choices.tracks]
        return self._folders.save_text(as_track_labels(tracks), "labels.txt")


def _as_json(result: Result) -> dict[str, Any]:
    """Describe a finished export for the page."""
    return {
        "files": list(map(str, result.files)),
        "said": [*sentences(result.finding_list), *result.warnings],
        "warnings": result.warnings,
        "removed": list(map(str, result.removed)),
    }

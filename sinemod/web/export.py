"""Writes a session's files by the very command that the page shows."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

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
from sinemod.web.choices import Choices, Data, Text, as_listed, is_a_place
from sinemod.web.folders import Folders
from sinemod.web.histories import Histories
from sinemod.web.session import Session, box_params, setup_for
from sinemod.web.tasks import Task

_TAGS = ("album", "artist", "year")


class Order(Data):
    revision: int
    replace: bool = False
    others: tuple[Text, ...] = ()
    """Recordings that get the same settings, in the place of the session's own."""


class Export:
    def __init__(
        self, session: Session, order: Order, registry: Registry, folders: Folders
    ) -> None:
        history = session.history
        if order.revision != history.revision:
            raise OutputError(
                "another tab has changed this in the meantime; the page now shows that, "
                "so try again"
            )
        self._session = session
        self._order = order
        self._registry = registry
        self._folders = folders
        self._choices = history.present
        self._folder = folders.for_export(history.present.files.folder)
        self._names = list(dict.fromkeys(order.others)) or [history.recording]
        self._outcomes: list[dict[str, Any]] = []
        self.task = Task(self._run)

    def status(self) -> dict[str, Any]:
        return self.task.status() | {"outcomes": list(self._outcomes)}

    def _run(self, task: Task) -> None:
        def progress(done: int, fraction: float) -> None:
            task.progress((done + fraction) / len(self._names))

        recordings = self._folders.recordings()
        subfolders = self._folders.subfolders(recordings)
        for done, name in enumerate(self._names):
            outcome: dict[str, Any] = {"recording": name}
            try:
                path = self._folders.recording(name, recordings)
                choices = self._for_other(name, path) if self._order.others else self._choices
                folder = self._folders.writable(self._folder / subfolders[name])
                job, outcome["command"] = self._job(path, folder, choices)
                job = replace(job, watcher=partial(progress, done))
                ((_, place),) = plan_batch(job, [path], folder).tasks
                if job.writing.tracks:
                    self._folders.writable(place.tracks)
                result = carry_out(job, path, place)
                said = [*sentences(result.finding_list), *result.warnings]
                outcome |= {
                    "files": list(map(str, result.files)),
                    "said": said,
                    "warnings": result.warnings,
                }
                outcome["removed"] = list(map(str, result.removed))
            except InTheWayError as error:
                outcome["error"] = error.worded('tick "Replace files that exist"')
            except Exception as error:
                outcome["error"] = described(error)
            self._outcomes.append(outcome)

    def _for_other(self, name: str, path: Path) -> Choices:
        """Carry the choices over to another recording. It keeps its own marks, tracks, album, artist and year."""
        other = Histories(self._folders, name, checksum(path), self._session.plain).load().present
        settings = {
            key: text for key, text in self._choices.settings.items() if not is_a_place(text)
        }
        settings |= {key: text for key, text in other.settings.items() if is_a_place(text)}
        files = self._choices.files.model_copy(update=other.files.model_dump(include=set(_TAGS)))
        return other.model_copy(
            update={"settings": settings, "cut": self._choices.cut, "files": files}
        )

    def _job(self, path: Path, folder: Path, choices: Choices) -> tuple[Job, str]:
        recipe = self._session.recipe
        files = choices.files
        # Which refuses what the page may not set.
        heard = setup_for(recipe, choices, self._registry, self._folders).graph
        texts = {name: self._confined(name, text) for name, text in choices.settings.items()}
        if choices.boxes:
            texts |= {name: heard.settings[name] for name in box_params(heard.params)}
        if choices.marks:
            texts["edits"] = self._folders.keep(
                as_table(map(as_listed, choices.marks)), "edits.csv"
            )
        tracks = None
        if self._session.cuts(choices):
            named = [Track(piece.title, piece.start_s, piece.end_s) for piece in choices.tracks]
            tracks = self._folders.keep(as_track_labels(named), "labels.txt") if named else "auto"
        tags = {name: text for name in _TAGS if (text := getattr(files, name))}
        bitrate = files.bitrate if files.bitrate and files.format in LOSSY else None
        writing = Writing.of(files.format or None, bitrate=bitrate, tags=tags, tracks=tracks)
        setup = Setup.of(
            recipe, {name: setting(name, text) for name, text in texts.items()}, self._registry
        )

        words = ["sinemod", "run", recipe, str(path), "-o", str(folder)]
        flags: Sequence[tuple[str, object]] = [
            *(("--set", f"{name}={text}") for name, text in texts.items()),
            *(("--format", files.format), ("--bitrate", bitrate), ("--tracks", tracks)),
            *(("--tag", f"{name}={text}") for name, text in tags.items()),
            *(("--plugin", file.absolute()) for file in self._registry.files),
        ]
        words += [str(word) for flag in flags if flag[1] for word in flag]
        job = Job(setup, self._registry, force=self._order.replace, writing=writing)
        return job, as_command([*words, "--force"] if self._order.replace else words)

    def _confined(self, name: str, text: str) -> str:
        value = setting(name, text)
        confined = self._folders.confined(value)
        return text if confined == value else str(confined)

"""One recording and one recipe, as the page works on them.

A change is heard at once from a preview. Behind that the whole recording is run again, for the
findings and pictures.
"""

import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from sinemod.errors import InputError, PluginError, RecipeError, SinemodError
from sinemod.host.plugins.registry import Registry, Site
from sinemod.host.recipes.graph import Graph
from sinemod.io.checksum import checksum
from sinemod.io.source import check_readable
from sinemod.io.tracks.listing import Track, TrackList
from sinemod.jobs.job import Job
from sinemod.jobs.results.outputs import Writing
from sinemod.jobs.results.tracks import Cutting, finder_of
from sinemod.jobs.results.viewing import sounds_of, view_of
from sinemod.jobs.run import Run
from sinemod.jobs.setup import Setup
from sinemod.jobs.sources import open_source
from sinemod.model.audio import Audio
from sinemod.model.timeline import TimeRange
from sinemod.model.tracks import Tracks
from sinemod.model.view import RunView
from sinemod.repairs.declaring import all_kinds, is_mender
from sinemod.web.choices import Change, Choices, History
from sinemod.web.controls import controls_of
from sinemod.web.folders import Folders
from sinemod.web.histories import Histories
from sinemod.web.preview import Preview
from sinemod.web.settings import setup_for
from sinemod.web.surveys import Memory, Surveys
from sinemod.web.tasks import Task

_RUN_SHARE = 0.85  # of the work on the whole recording; the rest is its pictures
_RERUN_DELAY_S = 1.5  # one change is often followed by another, which would cancel the run


class _FullRun(NamedTuple):
    """A finished run of the whole recording."""

    choices: Choices
    site: Site
    tracks: list[Track]
    """The tracks that the run found, if it looked for any."""
    number: int
    """Counts the session's full runs, so that the page sees when there are new pictures."""


class _StandIn(NamedTuple):
    """What plays until a full run has the present choices: a preview, or else the old sound."""

    site: Site
    exact: bool
    """Whether the samples are those that the full run will give."""


class Session:
    """The recording at `path`, which the page knows by `name`, under one recipe.

    A session opens in the background, as its first `task`. It has a `history` and takes changes
    once it `is_open`.
    """

    def __init__(
        self, path: Path, name: str, recipe: str, registry: Registry, folders: Folders
    ) -> None:
        graph = Setup.of(recipe, {}, registry).graph
        if graph.input is not Audio:
            raise RecipeError(f"recipe '{recipe}' takes a file of partials, not a recording")
        self.path = path
        self.recipe = recipe
        self.default_graph = graph
        """The recipe's graph without settings."""
        self.outline = _outline(graph, registry, folders)
        self._name = name
        self._registry = registry
        self._folders = folders
        self._finds_tracks = any(step.stage.output is Tracks for step in graph.steps.values())
        self._open_files = ExitStack()
        self._lock = threading.RLock()
        """Held by a change, and by a preview as it works. A full run waits between segments."""
        self._memory: Memory = {}
        self._full_run: _FullRun | None = None
        self._stand_in: _StandIn | None = None
        self._sound_version = 0
        """Counts the changes of the sound, so that the page sees when to fetch it again."""
        self._file_stamp = _stamp(path)
        self._histories_stamp: object = None
        self.task = Task(self._open)

    @property
    def is_open(self) -> bool:
        return self._full_run is not None

    @property
    def is_current(self) -> bool:
        """Whether the recording's file is unchanged, and the session has not failed to open."""
        return self._file_stamp == _stamp(self.path) and (self.is_open or self.task.running)

    def cuts(self, choices: Choices) -> bool:
        """Tell whether an export with these choices is cut into tracks."""
        if not self.outline["has_sound"]:
            return False
        return self._finds_tracks if choices.cut is None else choices.cut

    def change(self, change: Change) -> None:
        """Make a change, and return when the sound at the playing position is ready.

        A change that does not work is refused, unless it may be a way out: an undo or a redo, or
        any change of choices that fail already.
        """
        with self._lock:
            is_a_way_out = bool(change.step or self.task.status()["error"])
            with self._histories.changing(change) as history:
                stand_in = self._stand_in_for(history.present, change.at_s, may_fail=is_a_way_out)
            self._adopt(history, stand_in)

    def catch_up(self) -> None:
        """Take in what another server has changed, and marks made under another recipe."""
        stamp = self._histories.stamp()
        if stamp == self._histories_stamp:
            return
        with self._lock:
            history = self._histories.load()
            self._adopt(history, self._stand_in_for(history.present, 0, may_fail=True))
            self._histories_stamp = stamp

    def part(self, path: str) -> tuple[str, bytes] | None:
        """Return the media type and the content of a part of the page, if there is such a part.

        The page and its pictures are the last full run's. All else follows the present choices.
        """
        full_run = self._full_run
        stand_in = self._stand_in
        if full_run is None:
            return None
        if stand_in is None or path in ("", "run"):
            return full_run.site(path)
        return stand_in.site(path)

    def status(self) -> dict[str, Any]:
        """Describe the session for the page, which asks often."""
        # Other threads replace these attributes, so they are read into locals.
        full_run = self._full_run
        task = self.task.status()
        if full_run is None:
            return {"task": task}
        history = self.history
        stand_in = self._stand_in
        tracks = [
            {"title": track.title, "start_s": track.start_s, "end_s": track.end_s}
            for track in full_run.tracks
        ]
        return {
            "task": task,
            "revision": history.revision,
            "heard": self._sound_version,
            "drawn": full_run.number,
            "behind": stand_in is not None,
            "rough": stand_in is not None and not stand_in.exact,
            "choices": history.present.model_dump() | {"cut": self.cuts(history.present)},
            "found": tracks,
            "can_undo": bool(history.past),
            "can_redo": bool(history.future),
        }

    def close(self) -> None:
        self.task.cancel(wait=True)
        self._open_files.close()

    def _open(self, task: Task) -> None:
        """Open the recording and its history, and run all of it with the stored choices.

        If those fail, the session opens without them and shows the error, so that they can be
        changed.
        """
        check_readable(self.path)
        self._digest = checksum(self.path)
        self._scratch = self._folders.writable(self._folders.sessions)
        opening = open_source(self.path, self._registry, Audio, self._scratch)
        self._source = self._open_files.enter_context(opening)
        if not self._source.length:
            raise InputError(f"{self.path}: the file holds no sound")
        self._histories = Histories(self._folders, self._name, self._digest, self.default_graph)
        self._histories_stamp = self._histories.stamp()
        self.history = self._histories.load()
        try:
            self._run_fully(self.history.present, task)
        except SinemodError as error:
            defaults = Choices(cut=self.history.present.cut)
            if _sound_alike(defaults, self.history.present):
                raise
            self._run_fully(defaults, task)
            self._stand_in = self._old_sound()
            raise RecipeError(
                f"{str(error).rstrip('.')}. What you hear is without your settings and marks. "
                "Change the one at fault, or press Undo."
            ) from error

    def _setup(self, choices: Choices) -> Setup:
        return setup_for(self.recipe, choices, self._registry, self._folders)

    def _run_fully(self, choices: Choices, task: Task) -> None:
        """Run the whole recording and draw it. The result takes the place of any stand-in."""
        if self.is_open:
            task.wait(_RERUN_DELAY_S)

        def progress(fraction: float) -> None:
            with self._lock:  # so the run pauses while a preview works
                task.progress(_RUN_SHARE * fraction)

        writing = Writing(tracks=TrackList() if self.cuts(choices) else None)
        job = Job(self._setup(choices), self._registry, writing=writing)
        source = job.setup.oriented(self._source)
        # Once the user can listen, one core is left for what is heard.
        threads = max(job.threads - 1, 1) if self.is_open else job.threads
        run = Run(job.setup, source, self._scratch, TimeRange(), threads, keeps_evidence=True)
        surveys = Surveys(self._memory, run, job.disk_cache(run, self._digest), roughly=False)
        run.runner.run(progress, surveys)

        view = replace(view_of(run.runner, run.result({})), live=True)
        site = _drawn_site(view, self._registry, checkpoint=partial(progress, 1))
        tracks = Cutting(TrackList(), run.runner).tracks if finder_of(job.graph) else []

        with self._lock:
            task.progress(1)  # which raises if a later change has cancelled this run
            if self._stand_in and not self._stand_in.exact:
                self._sound_version += 1
            number = self._full_run.number + 1 if self._full_run else 0
            self._full_run = _FullRun(choices, site, tracks, number)
            self._stand_in = None

    def _stand_in_for(self, choices: Choices, at_s: float, *, may_fail: bool) -> _StandIn | None:
        """Return what is to play for new choices, or None if the last full run has their sound.

        A new preview begins at `at_s`. If it fails, that is an error unless the choices `may_fail`.
        """
        assert self._full_run is not None
        if _sound_alike(choices, self.history.present):
            return self._stand_in
        if _sound_alike(choices, self._full_run.choices):
            return None
        try:
            setup = self._setup(choices)
            source = setup.oriented(self._source)
            preview = Preview(setup, source, self._memory, at_s, self._scratch, self._lock)
        except SinemodError as error:
            # A stage may fail only because its survey needs all of the recording. So the old sound
            # plays until the full run has ended or failed.
            if may_fail or isinstance(error, PluginError):
                return self._old_sound()
            raise
        return _StandIn(self._registry.site(preview.view), preview.exact)

    def _old_sound(self) -> _StandIn:
        """Let the last full run stand in for choices that it was not made with."""
        assert self._full_run is not None
        return _StandIn(self._full_run.site, exact=False)

    def _adopt(self, history: History, stand_in: _StandIn | None) -> None:
        """Go over to a new history, and begin a full run if its choices need one."""
        assert self._full_run is not None
        before = self.history.present
        choices = history.present
        sound_changes = not _sound_alike(choices, before)
        if sound_changes:
            self._sound_version += 1
        self.history = history
        self._stand_in = stand_in
        if not sound_changes and self.cuts(choices) == self.cuts(before):
            return

        self.task.cancel()
        lacks_tracks = self.cuts(choices) and not self._full_run.tracks
        if stand_in or lacks_tracks:
            self.task = Task(partial(self._run_fully, choices))
        elif self.task.status()["error"]:
            self.task = Task(lambda _: None)  # which clears the error from the page


def _outline(graph: Graph, registry: Registry, folders: Folders) -> dict[str, Any]:
    """Tell the page what a recipe offers: its controls, kinds of repair and formats of export."""
    stages = [step.stage for step in graph.steps.values()]
    first_name, first_output = next(iter(graph.outputs.items()))
    return {
        "controls": controls_of(graph),
        "kinds": sorted(all_kinds(stages)),
        "protects": any(map(is_mender, stages)),
        "formats": registry.formats(graph.type_of(first_output.step)),
        "has_sound": first_name in sounds_of(graph),
        "out": str(folders.out),
    }


def _drawn_site(view: RunView, registry: Registry, checkpoint: Callable[[], None]) -> Site:
    """Make the site of a run, and draw its pictures.

    Drawing takes a while, so it calls `checkpoint` before each read of the sound, to be paused or
    cancelled there. Later reads, which are the page's, do not.
    """
    is_drawing = True

    def read(name: str, start: int, stop: int) -> Audio:
        if is_drawing:
            checkpoint()
        return view.read(name, start, stop)

    site = registry.site(replace(view, read=read))
    site("")  # which draws the pictures
    is_drawing = False
    return site


def _sound_alike(first: Choices, second: Choices) -> bool:
    """Tell whether two sets of choices give the same sound. Tracks and files do not affect it."""
    return (
        first.settings == second.settings
        and first.marks == second.marks
        and first.boxes == second.boxes
    )


def _stamp(path: Path) -> object:
    """Return something that differs when a file has changed, or None if the file is gone."""
    with suppress(OSError):
        status = path.stat()
        return status.st_size, status.st_mtime_ns
    return None

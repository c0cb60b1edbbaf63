"""One recording and one recipe, as the page works on them.

A change is heard at once from a preview. Behind that the whole recording is run again, for the
findings and pictures.
"""

import threading
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from sinemod.errors import InputError, PluginError, RecipeError, SinemodError
from sinemod.host.plugins.registry import Registry, Site
from sinemod.host.recipes.document import setting
from sinemod.host.recipes.graph import Param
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
from sinemod.repairs.declaring import all_kinds, is_mender
from sinemod.web.choices import Change, Choices, History, as_box_table, as_listed
from sinemod.web.controls import controls_of
from sinemod.web.folders import Folders
from sinemod.web.histories import Histories
from sinemod.web.preview import Preview
from sinemod.web.surveys import Memory, Surveys
from sinemod.web.tasks import Task

_RUN_SHARE = 0.85  # of the work on the whole recording; the rest is its pictures


def setup_for(recipe: str, choices: Choices, registry: Registry, folders: Folders) -> Setup:
    """Check a recipe with the page's choices, which can set only a recipe's own parameters."""
    params = (
        Setup.of(recipe, {}, registry).graph.params if choices.settings or choices.boxes else {}
    )
    if unknown := set(choices.settings) - set(params):
        raise RecipeError(f"recipe '{recipe}' has no parameter '{min(unknown)}'")
    settings = {
        name: folders.confined(setting(name, text)) for name, text in choices.settings.items()
    }
    if choices.marks:
        settings["edits"] = list(map(as_listed, choices.marks))
    if choices.boxes:
        if not box_params(params):
            raise RecipeError(f"recipe '{recipe}' does not edit partials")
        settings |= dict.fromkeys(
            box_params(params), folders.keep(as_box_table(choices.boxes), "boxes.csv")
        )
    return Setup.of(recipe, settings, registry)


def box_params(params: dict[str, Param]) -> list[str]:
    """Name the parameters by which the edits of partials reach a recipe, as a file."""
    return [name for name, param in params.items() if param.fields.get("mark") == "partials"]


class _Whole(NamedTuple):
    """A run of all of the recording."""

    sound: object
    site: Site
    tracks: list[Track]
    number: int


class Session:
    def __init__(
        self, path: Path, name: str, recipe: str, registry: Registry, folders: Folders
    ) -> None:
        self.path = path
        self.recipe = recipe
        self._name = name
        self._registry = registry
        self._folders = folders
        plain = self.plain = Setup.of(recipe, {}, registry).graph
        if plain.input is not Audio:
            raise RecipeError(f"recipe '{recipe}' takes a file of partials, not a recording")
        self._cuts = any(step.stage.output is Tracks for step in plain.steps.values())
        first = next(iter(plain.outputs))
        self.outline = {
            "controls": controls_of(plain),
            "kinds": sorted(all_kinds(step.stage for step in plain.steps.values())),
            "protects": any(is_mender(step.stage) for step in plain.steps.values()),
            "formats": registry.formats(plain.type_of(plain.outputs[first].step)),
            "has_sound": first in sounds_of(plain),
            "out": str(folders.out),
        }
        self._files = ExitStack()
        self._turn = threading.RLock()
        """Held by a change, and by a preview as it works. The whole run waits for it between segments."""
        self._memory: Memory = {}
        self._whole: _Whole | None = None
        self._preview: tuple[Site, bool] | None = None
        """With whether it is exact."""
        self._heard = 0
        """Counts the changes of the sound."""
        self._stamp = _stamp(path)
        self.task = Task(self._open)

    def _open(self, task: Task) -> None:
        check_readable(self.path)
        self._digest = checksum(self.path)
        self._scratch = self._folders.writable(self._folders.kept)
        self._source = self._files.enter_context(
            open_source(self.path, self._registry, Audio, self._scratch)
        )
        if not self._source.length:
            raise InputError(f"{self.path}: the file holds no sound")
        self._histories = Histories(self._folders, self._name, self._digest, self.plain)
        self._seen = self._histories.stamp()
        self.history = self._histories.load()
        try:
            self._run_whole(self.history.present, task)
        except SinemodError as error:
            plain = Choices(cut=self.history.present.cut)
            if _sound(plain) == _sound(self.history.present):
                raise
            self._run_whole(plain, task)
            self._preview = self._whole and (self._whole.site, False)
            way_out = (
                "What you hear is without your settings and marks. Change the one at fault, "
                "or press Undo."
            )
            raise RecipeError(f"{str(error).rstrip('.')}. {way_out}") from error

    @property
    def is_open(self) -> bool:
        return self._whole is not None

    @property
    def is_current(self) -> bool:
        """Whether it is still of the file that has its name, and has not failed to open."""
        return self._stamp == _stamp(self.path) and (self.is_open or self.task.running)

    def cuts(self, choices: Choices) -> bool:
        return bool(self.outline["has_sound"]) and (
            self._cuts if choices.cut is None else choices.cut
        )

    def _setup(self, choices: Choices) -> Setup:
        return setup_for(self.recipe, choices, self._registry, self._folders)

    def _run_whole(self, choices: Choices, task: Task) -> None:
        if self._whole:
            task.wait(1.5)  # another change is likely to follow

        def progress(fraction: float) -> None:
            with self._turn:
                task.progress(_RUN_SHARE * fraction)

        writing = Writing(tracks=TrackList() if self.cuts(choices) else None)
        job = Job(self._setup(choices), self._registry, writing=writing)
        graph = job.graph
        source = job.setup.oriented(self._source)
        # One core is left for what is heard.
        threads = max(job.threads - 1, 1) if self._whole else job.threads
        run = Run(job.setup, source, self._scratch, TimeRange(), threads, keeps_evidence=True)
        disk = job.disk_cache(run, self._digest)
        runner = run.runner
        runner.run(progress, Surveys(self._memory, run, disk, roughly=False))
        view = replace(view_of(runner, run.result({})), live=True)

        def read(name: str, start: int, stop: int) -> Audio:
            if drawing:
                progress(1)
            return view.read(name, start, stop)

        drawing = True
        site = self._registry.site(replace(view, read=read))
        site("")  # which draws the pictures
        drawing = False
        tracks = Cutting(TrackList(), runner).tracks if finder_of(graph) else []
        with self._turn:
            task.progress(1)
            if self._preview and not self._preview[1]:
                self._heard += 1
            number = self._whole.number + 1 if self._whole else 0
            self._whole = _Whole(_sound(choices), site, tracks, number)
            self._preview = None

    def change(self, change: Change) -> None:
        """Make a change, and return when the sound at the playing position is ready.

        One that does not work is refused, unless it may be a way out: an undo, or any change of
        settings that fail.
        """
        with self._turn:
            preview = self._preview
            is_a_way_out = bool(change.step or self.task.status()["error"])

            def check(choices: Choices) -> None:
                nonlocal preview
                if _sound(choices) != _sound(self.history.present):
                    preview = self._previewed(choices, change.at_s, even_if_failing=is_a_way_out)

            self._follow(self._histories.change(change, check), preview)

    def catch_up(self) -> None:
        """Take in what was changed under another recipe or by another server, such as the recording's marks."""
        if (stamp := self._histories.stamp()) != self._seen:
            with self._turn:
                history = self._histories.load()
                preview = self._preview
                if _sound(history.present) != _sound(self.history.present):
                    preview = self._previewed(history.present, 0, even_if_failing=True)
                self._follow(history, preview)
                self._seen = stamp

    def _previewed(
        self, choices: Choices, at_s: float, *, even_if_failing: bool
    ) -> tuple[Site, bool] | None:
        if self._whole and self._whole.sound == _sound(choices):
            return None
        try:
            setup = self._setup(choices)
            preview = Preview(
                setup, setup.oriented(self._source), self._memory, at_s, self._scratch, self._turn
            )
        except SinemodError as error:
            # A survey may need all of the recording, so the old sound plays until the whole run has
            # ended or failed.
            if not (even_if_failing or isinstance(error, PluginError)):
                raise
            return self._whole and (self._whole.site, False)
        return self._registry.site(preview.view), preview.exact

    def _follow(self, history: History, preview: tuple[Site, bool] | None) -> None:
        assert self._whole is not None
        was = self.history.present
        choices = history.present
        self._heard += _sound(choices) != _sound(was)
        self.history = history
        self._preview = preview
        if (_sound(choices), self.cuts(choices)) != (_sound(was), self.cuts(was)):
            self.task.cancel()
            if preview or (self.cuts(choices) and not self._whole.tracks):
                self.task = Task(partial(self._run_whole, choices))
            elif self.task.status()["error"]:
                self.task = Task(lambda _: None)

    def part(self, path: str) -> tuple[str, bytes] | None:
        """Serve the page and its pictures from the last whole run, and all else by the present choices."""
        whole = self._whole
        preview = self._preview
        if whole is None:
            return None
        return (whole.site if path in ("", "run") or not preview else preview[0])(path)

    def status(self) -> dict[str, Any]:
        whole = self._whole
        task = self.task.status()
        if whole is None:
            return {"task": task}
        history = self.history
        preview = self._preview
        return {
            "task": task,
            "revision": history.revision,
            "heard": self._heard,
            "drawn": whole.number,
            "behind": preview is not None,
            "rough": preview is not None and not preview[1],
            "choices": history.present.model_dump() | {"cut": self.cuts(history.present)},
            "found": [
                {"title": track.title, "start_s": track.start_s, "end_s": track.end_s}
                for track in whole.tracks
            ],
            "can_undo": bool(history.past),
            "can_redo": bool(history.future),
        }

    def close(self) -> None:
        self.task.cancel(wait=True)
        self._files.close()


def _sound(choices: Choices) -> object:
    return choices.settings, choices.marks, choices.boxes


def _stamp(path: Path) -> object:
    with suppress(OSError):
        return path.stat().st_size, path.stat().st_mtime_ns
    return None

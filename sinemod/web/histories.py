"""The files that keep a recording's histories, one for each recipe. Each change is on disk before it is answered.

Their names begin with the recording's checksum, so that they fit no other, and survive a new name.
A copy of the recording has its own. Settings belong to one recipe, but marks belong to the
recording: a history takes over those of the others as it is read, and a mark that is taken back is
taken out of them all.
"""

import json
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import count
from pathlib import Path

from sinemod.errors import RecipeError
from sinemod.host.recipes.graph import Graph
from sinemod.io.checksum import checksum
from sinemod.jobs.results.drafts import Drafts
from sinemod.jobs.results.locks import holding
from sinemod.model.repairs import PROTECTED, Repair
from sinemod.repairs.declaring import all_kinds, is_mender
from sinemod.web.choices import Change, Choices, History, is_a_place
from sinemod.web.folders import Folders


class Histories:
    """These are read again before each change, since another recipe's page or another server may have changed them.

    `plain` is the recipe's graph without settings, and `digest` the checksum of the recording of
    this `name`.
    """

    def __init__(self, folders: Folders, name: str, digest: str, plain: Graph) -> None:
        self._folders = folders
        self._name = name
        self._digest = digest
        self._recipe = plain.name
        self._stem = folders.writable(folders.kept) / digest[:24]
        stages = [step.stage for step in plain.steps.values()]
        self._kinds = all_kinds(stages) | {PROTECTED} if any(map(is_mender, stages)) else set()
        self._marked = {name for name, param in plain.params.items() if param.fields.get("mark")}
        """The parameters that are set by marking a stretch."""
        with holding([self._stem]):
            self._follow_a_new_name()

    def load(self) -> History:
        return self._with_the_others_marks(self._own())

    def stamp(self) -> object:
        """Return something that differs whenever any of the files has changed."""
        with suppress(OSError):
            return [
                (path, (status := path.stat()).st_mtime_ns, status.st_ino) for path in self._paths()
            ]
        return None

    def change(self, change: Change, check: Callable[[Choices], object]) -> History:
        """Make a change and save it, unless `check` raises."""
        with holding([self._stem]):
            own = self._own()
            before = self._with_the_others_marks(own)
            history = before.after(change)
            check(history.present)
            marks = set(before.present.marks) - set(history.present.marks)
            settings = before.present.settings.items() - history.present.settings.items()
            places = {setting for setting in settings if setting[0] in self._marked}
            for path, other in own.items():
                less = other.throughout(partial(_without, marks, places))
                if (
                    other.recipe != self._recipe
                    and _runs_the_same_way(other, before)
                    and less != other
                ):
                    _save(path, less)
            _save(
                next((path for path in own if own[path].recipe == self._recipe), None)
                or self._new_path(self._recipe),
                history,
            )
        return history

    def _paths(self) -> list[Path]:
        return sorted(self._stem.parent.glob(f"{self._stem.name}*.json"))

    def _new_path(self, recipe: str) -> Path:
        names = (
            f"{self._stem.name}{f'-{number}' if number > 1 else ''}.{recipe}.json"
            for number in count(1)
        )
        return next(path for path in map(self._stem.with_name, names) if not path.exists())

    def _all(self) -> dict[Path, History]:
        histories = {}
        for path in self._paths():
            try:
                histories[path] = History.read(path.read_bytes())
            except RecipeError as error:
                if path.name.endswith(f".{self._recipe}.json"):
                    raise RecipeError(
                        f"{path} is damaged, or from a newer sinemod ({error}); move it away"
                    ) from None
        return histories

    def _own(self) -> dict[Path, History]:
        return {
            path: history
            for path, history in self._all().items()
            if history.recording == self._name
        }

    def _follow_a_new_name(self) -> None:
        """Hand on the histories that were made under a name which no longer leads to this recording.

        Nothing tells the renamed file from a copy of it, so each that has no history gets one.
        """
        histories = self._all()
        if all(history.recording == self._name for history in histories.values()):
            return
        names = self._names()
        taken = {(history.recording, history.recipe) for history in histories.values()}
        for path, history in histories.items():
            heirs = [
                name
                for name in names
                if (name, history.recipe) not in taken and history.recording not in names
            ]
            for number, name in enumerate(heirs):
                _save(
                    self._new_path(history.recipe) if number else path,
                    history.model_copy(update={"recording": name}),
                )
                taken.add((name, history.recipe))

    def _names(self) -> list[str]:
        """Name this recording and its copies."""
        names = [self._name]
        recordings = self._folders.recordings()
        own = recordings.pop(self._name, None)
        for name, path in recordings.items():
            with suppress(OSError):
                if (
                    own
                    and path.stat().st_size == own.stat().st_size
                    and checksum(path) == self._digest
                ):
                    names.append(name)
        return names

    def _with_the_others_marks(self, own: dict[Path, History]) -> History:
        empty = History(recording=self._name, recipe=self._recipe)
        history = next(
            (history for history in own.values() if history.recipe == self._recipe), empty
        )
        for other in own.values():
            if other.recipe != self._recipe and _runs_the_same_way(other, history):
                known = set(history.present.marks)
                marks = [
                    mark
                    for mark in other.present.marks
                    if mark.kind in self._kinds and mark not in known
                ]
                unset = self._marked - history.present.settings.keys()
                places = {
                    n: text
                    for n, text in other.present.settings.items()
                    if n in unset and is_a_place(text)
                }
                history = history.throughout(partial(_with, marks, places))
        return history


def _runs_the_same_way(one: History, other: History) -> bool:
    """Tell whether times mean the same in both. In a recording that is played backwards they count from its end."""
    return one.present.settings.get("reverse") == other.present.settings.get("reverse")


def _with(marks: list[Repair], places: dict[str, str], choices: Choices) -> Choices:
    together = tuple(dict.fromkeys([*choices.marks, *marks]))
    return choices.model_copy(update={"marks": together, "settings": places | choices.settings})


def _without(marks: set[Repair], places: set[tuple[str, str]], choices: Choices) -> Choices:
    left = tuple(mark for mark in choices.marks if mark not in marks)
    settings = dict(setting for setting in choices.settings.items() if setting not in places)
    return choices.model_copy(update={"marks": left, "settings": settings})


def _save(path: Path, history: History) -> None:
    with Drafts() as drafts:
        drafts.write_text(path, json.dumps(history.model_dump()))
        drafts.publish([path])

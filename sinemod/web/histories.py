"""The files that keep a recording's histories, one for each recipe.

Each change is on disk before it is answered. The files' names begin with the recording's checksum,
so that they fit no other recording, and survive a new name. A copy of the recording has its own.

Settings belong to one recipe, but marks belong to the recording, and so do the stretches that
were marked for a parameter. A history takes over those of the other recipes as it is read, and
one that is taken back is taken out of all the histories.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from sinemod.errors import RecipeError
from sinemod.host.recipes.graph import Graph
from sinemod.io.checksum import checksum
from sinemod.jobs.results.drafts import Drafts
from sinemod.jobs.results.locks import holding
from sinemod.model.repairs import PROTECTED, Repair
from sinemod.repairs.declaring import all_kinds, is_mender
from sinemod.web.choices import Change, Choices, History, is_a_stretch
from sinemod.web.folders import Folders

_DIGITS_IN_NAME = 24  # of the checksum, in hexadecimal


class Histories:
    """A recording's histories, as one recipe sees them.

    The files are read again before each change, since another recipe's page or another server may
    have changed them. `name` is the recording's name in the page, `digest` is its checksum, and
    `graph` is the recipe's graph without settings.
    """

    def __init__(self, folders: Folders, name: str, digest: str, graph: Graph) -> None:
        self._folders = folders
        self._name = name
        self._digest = digest
        self._recipe = graph.name
        self._stem = folders.writable(folders.sessions) / digest[:_DIGITS_IN_NAME]
        self._kinds = _kinds_of_marks(graph)
        self._marked_params = {
            param_name for param_name, param in graph.params.items() if param.fields.get("mark")
        }
        """The parameters that are set by marking a stretch."""
        with holding([self._stem]):
            self._follow_a_new_name()

    def load(self) -> History:
        """Read this recipe's history, with the marks that were made under the other recipes."""
        return self._merged(self._read_for_name())

    def stamp(self) -> object:
        """Return something that differs whenever any of the files has changed."""
        stamps = []
        try:
            for path in self._paths():
                status = path.stat()
                stamps.append((path, status.st_mtime_ns, status.st_ino))
        except OSError:
            return None
        return stamps

    @contextmanager
    def changing(self, change: Change) -> Iterator[History]:
        """Yield the history after a change, and then save it, unless the block raises.

        The files are locked all the while.
        """
        with holding([self._stem]):
            stored = self._read_for_name()
            before = self._merged(stored)
            after = before.after(change)
            yield after
            self._take_back_elsewhere(stored, before, after)
            _save(self._path_in(stored) or self._new_path(self._recipe), after)

    def _paths(self) -> list[Path]:
        return sorted(self._stem.parent.glob(f"{self._stem.name}*.json"))

    def _path_in(self, stored: dict[Path, History]) -> Path | None:
        """Find the file of this recipe's history, if it has one yet."""
        for path, history in stored.items():
            if history.recipe == self._recipe:
                return path
        return None

    def _new_path(self, recipe: str) -> Path:
        """Find a free path for a history. Copies of a recording are told apart by a number."""
        path = self._stem.with_name(f"{self._stem.name}.{recipe}.json")
        number = 1
        while path.exists():
            number += 1
            path = self._stem.with_name(f"{self._stem.name}-{number}.{recipe}.json")
        return path

    def _read_all(self) -> dict[Path, History]:
        """Read the histories of the recording and of its copies.

        A damaged file is an error if it is of this recipe, and is passed over otherwise.
        """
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

    def _read_for_name(self) -> dict[Path, History]:
        """Read the recording's histories under all recipes, without those of its copies."""
        histories = self._read_all().items()
        return {path: history for path, history in histories if history.recording == self._name}

    def _merged(self, stored: dict[Path, History]) -> History:
        """Return this recipe's history, with the other recipes' marks and stretches that fit it."""
        path = self._path_in(stored)
        history = stored[path] if path else History(recording=self._name, recipe=self._recipe)
        for sibling in stored.values():
            if _share_marks(history, sibling):
                history = self._with_marks_of(sibling.present, history)
        return history

    def _with_marks_of(self, choices: Choices, history: History) -> History:
        """Add to a history the marks and stretches of `choices` that it lacks and can use."""
        known = set(history.present.marks)
        marks = [mark for mark in choices.marks if mark.kind in self._kinds and mark not in known]
        unset = self._marked_params - history.present.settings.keys()
        settings = choices.settings.items()
        stretches = {name: text for name, text in settings if name in unset and is_a_stretch(text)}
        return history.throughout(partial(_with, marks, stretches))

    def _take_back_elsewhere(
        self, stored: dict[Path, History], before: History, after: History
    ) -> None:
        """Take the marks and stretches that a change removed out of the other recipes' files."""
        marks = set(before.present.marks) - set(after.present.marks)
        settings = before.present.settings.items() - after.present.settings.items()
        stretches = {(name, text) for name, text in settings if name in self._marked_params}
        for path, sibling in stored.items():
            if _share_marks(before, sibling):
                pruned = sibling.throughout(partial(_without, marks, stretches))
                if pruned != sibling:
                    _save(path, pruned)

    def _follow_a_new_name(self) -> None:
        """Hand on the histories that were made under a name which the recording no longer has.

        Nothing tells the renamed file from a copy of it, so each that has no history gets one.
        """
        histories = self._read_all()
        if all(history.recording == self._name for history in histories.values()):
            return
        names = self._names_of_copies()
        has_history = {(history.recording, history.recipe) for history in histories.values()}
        for path, history in histories.items():
            if history.recording in names:
                continue
            heirs = [name for name in names if (name, history.recipe) not in has_history]
            for heir in heirs:
                # The first heir takes over the file.
                heir_path = path if heir == heirs[0] else self._new_path(history.recipe)
                _save(heir_path, history.model_copy(update={"recording": heir}))
                has_history.add((heir, history.recipe))

    def _names_of_copies(self) -> list[str]:
        """Name this recording, and then the other files with the same content."""
        names = [self._name]
        recordings = self._folders.recordings()
        original = recordings.pop(self._name, None)
        if original is None:
            return names
        for name, path in recordings.items():
            with suppress(OSError):
                has_same_size = path.stat().st_size == original.stat().st_size
                if has_same_size and checksum(path) == self._digest:
                    names.append(name)
        return names


def _kinds_of_marks(graph: Graph) -> set[str]:
    """Return the kinds of marks that a recipe heeds, which are none if it repairs nothing."""
    stages = [step.stage for step in graph.steps.values()]
    if not any(map(is_mender, stages)):
        return set()
    return {*all_kinds(stages), PROTECTED}


def _share_marks(history: History, sibling: History) -> bool:
    """Tell whether two histories are of different recipes, and times mean the same in both.

    In a recording that is played backwards, times count from its end.
    """
    if history.recipe == sibling.recipe:
        return False
    return history.present.settings.get("reverse") == sibling.present.settings.get("reverse")


def _with(marks: list[Repair], stretches: dict[str, str], choices: Choices) -> Choices:
    """Add marks to the choices, and stretches for the parameters that they leave unset."""
    all_marks = tuple(dict.fromkeys([*choices.marks, *marks]))
    return choices.model_copy(update={"marks": all_marks, "settings": stretches | choices.settings})


def _without(marks: set[Repair], stretches: set[tuple[str, str]], choices: Choices) -> Choices:
    """Remove marks from the choices, and stretches, which are each a parameter's name and text."""
    other_marks = tuple(mark for mark in choices.marks if mark not in marks)
    settings = dict(setting for setting in choices.settings.items() if setting not in stretches)
    return choices.model_copy(update={"marks": other_marks, "settings": settings})


def _save(path: Path, history: History) -> None:
    with Drafts() as drafts:
        drafts.write_text(path, json.dumps(history.model_dump()))
        drafts.publish([path])

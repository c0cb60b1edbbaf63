"""What the page can ask of the server."""

import json
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from sinemod.errors import OutputError, RecipeError, SinemodError, unknown
from sinemod.host.plugins.registry import Registry
from sinemod.host.recipes.recipe import load_recipe
from sinemod.model.audio import Audio
from sinemod.web.choices import Change, Data, History, Text
from sinemod.web.export import Export, Order
from sinemod.web.folders import MOST_UPLOAD_BYTES, Folders
from sinemod.web.server import Answer, Request
from sinemod.web.session import Session

# More sessions, each with its sounds in scratch, stay only while some tab asks for them.
_MOST_OPEN = 2
_IDLE_S = 120


class _Opening(Data):
    recording: Text
    recipe: Text


class Desk:
    """The desk answers the page. `chosen` is the name of the recording that the command named, if any."""

    def __init__(self, folders: Folders, registry: Registry, chosen: str = "") -> None:
        self._folders = folders
        self._registry = registry
        self._chosen = chosen
        self._lock = threading.Lock()
        self._openings: list[_Opening] = []
        """By the numbers in the page's addresses, which outlive the sessions."""
        self._sessions: dict[int, Session] = {}
        self._asked_s: dict[int, float] = {}
        self._exports: dict[int, Export] = {}

    def answer(self, request: Request) -> Answer | None:
        match request.method, request.path.split("/", 2):
            case "GET", [""]:
                return "text/html; charset=utf-8", self._registry.start_page().encode(
                    "utf-8", "replace"
                )
            case "GET", ["choices"]:
                return _json(self._choices())
            case "POST", ["upload"]:
                return _json(
                    self._folders.receive(request.query.get("name", ""), request.body, request.size)
                )
            case "POST", ["open"]:
                return _json(self._number(_Opening.read(request.content())))
            case _, ["session", number, path] if number in map(str, range(len(self._openings))):
                return self._answer_for(int(number), request, path)
        return None

    def _answer_for(self, number: int, request: Request, path: str) -> Answer | None:
        session = self._session(number)
        if session.is_open and path in ("status", "export"):
            session.catch_up()
        match request.method, path:
            # The first page shows the progress, and comes back.
            case "GET", "" if not session.is_open:
                return "text/html; charset=utf-8", self._registry.start_page().encode(
                    "utf-8", "replace"
                )
            case "GET", "outline":
                others = [
                    name
                    for name, other in self._folders.recordings().items()
                    if other != session.path
                ]
                return _json(session.outline | {"others": others})
            case "POST", "change" if session.is_open:
                session.change(Change.read(request.content()))
            case "POST", "export" if session.is_open:
                order = Order.read(request.content())
                with self._lock:
                    if number in self._exports and self._exports[number].task.running:
                        raise OutputError("this recording is being exported already")
                    self._exports[number] = Export(session, order, self._registry, self._folders)
            case "POST", "cancel":
                if number in self._exports:
                    self._exports[number].task.cancel()
            case "GET", "status":
                pass
            case _:
                return session.part(path) if request.method == "GET" else None
        export = self._exports.get(number)
        return _json(session.status() | {"export": export and export.status()})

    def _choices(self) -> dict[str, Any]:
        recordings = self._folders.recordings()
        recipes = list(self._recipes())
        begun = (
            h
            for h in self._histories()
            if h.recording in recordings and h.recipe in self._registry.recipes
        )
        return {
            "folder": str(self._folders.home),
            "recordings": list(recordings),
            "chosen": self._chosen,
            "recipes": recipes,
            "begun": [
                {"recording": history.recording, "recipe": history.recipe} for history in begun
            ],
            "most_gb": MOST_UPLOAD_BYTES // 10**9,
        }

    def _recipes(self) -> Iterator[dict[str, str]]:
        for name, path in sorted(self._registry.recipes.items()):
            with suppress(RecipeError):
                if (recipe := load_recipe(path, installed=True)).input is Audio:
                    yield {
                        "name": name,
                        "title": str(recipe.top.get("title", "")),
                        "description": recipe.description,
                    }

    def _histories(self) -> Iterator[History]:
        """Yield the saved sessions, the newest first."""
        for path in sorted(
            self._folders.kept.glob("[!.]*.json"), key=lambda path: -path.stat().st_mtime
        ):
            with suppress(SinemodError, OSError):
                yield History.read(path.read_bytes())

    def _number(self, opening: _Opening) -> int:
        if opening.recipe not in self._registry.recipes:
            raise RecipeError(unknown("recipe", opening.recipe, self._registry.recipes))
        self._folders.recording(opening.recording)
        with self._lock:
            if opening not in self._openings:
                self._openings.append(opening)
            number = self._openings.index(opening)
            if number in self._sessions and not self._sessions[number].is_current:
                self._sessions.pop(number).close()
        self._session(number)
        return number

    def _session(self, number: int) -> Session:
        """Return a session. One that was closed to make room is opened again."""
        with self._lock:
            if (session := self._sessions.pop(number, None)) is None:
                name = self._openings[number].recording
                recipe = self._openings[number].recipe
                session = Session(
                    self._folders.recording(name), name, recipe, self._registry, self._folders
                )
            self._sessions[number] = session
            now_s = self._asked_s[number] = time.monotonic()
            idle = [
                key
                for key in self._sessions
                if key != number and now_s > self._asked_s[key] + _IDLE_S
            ]
            for key in idle[: max(len(self._sessions) - _MOST_OPEN, 0)]:
                self._sessions.pop(key).close()
            return session

    def close(self) -> None:
        """Close all sessions. An export that is under way removes its half-written files."""
        for export in self._exports.values():
            export.task.cancel(wait=True)
        for session in self._sessions.values():
            session.close()


def _json(value: object) -> Answer:
    return "application/json", json.dumps(value).encode()

"""What the page can ask of the server.

| Request                    | Answer                                                       |
|----------------------------|--------------------------------------------------------------|
| GET (no path)              | The start page                                               |
| GET choices                | The recordings, the recipes and the stored sessions          |
| POST upload?name=NAME      | The name under which the dropped file is listed              |
| POST open                  | The number N of the session for a recording and a recipe     |
| GET session/N/outline      | What the recipe offers, and the other recordings             |
| GET session/N/status       | The status of the session and of its export                  |
| POST session/N/change      | The status, once a `Change` is made                          |
| POST session/N/export      | The status, once the export of an `ExportRequest` has begun  |
| POST session/N/cancel      | The status, once the export has been told to stop            |
| GET session/N/...          | The session's page, or its pictures and sounds               |
"""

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
from sinemod.web.export import Export, ExportRequest
from sinemod.web.folders import MOST_UPLOAD_GB, Folders
from sinemod.web.server import Answer, Request
from sinemod.web.session import Session

# More sessions, each with its sounds in scratch, stay only while some tab asks for them.
_MOST_OPEN = 2
_IDLE_S = 120


class _Opening(Data):
    """What the page sends to open a session."""

    recording: Text
    recipe: Text


class Routes:
    """Answers the page's requests, and keeps its sessions and exports.

    `chosen` is the name of the recording that the command named, if any.
    """

    def __init__(self, folders: Folders, registry: Registry, chosen: str = "") -> None:
        self._folders = folders
        self._registry = registry
        self._chosen = chosen
        self._lock = threading.Lock()
        self._openings: list[_Opening] = []
        """The index is the number in the page's addresses, which outlives the session."""
        self._sessions: dict[int, Session] = {}
        """The open sessions by number, the least recently used first."""
        self._last_used_s: dict[int, float] = {}
        self._exports: dict[int, Export] = {}

    def answer(self, request: Request) -> Answer | None:
        """Answer a request, or return None if there is nothing at its path."""
        match request.method, request.path.split("/", 2):
            case "GET", [""]:
                return self._start_page()
            case "GET", ["choices"]:
                return _json(self._on_offer())
            case "POST", ["upload"]:
                name = request.query.get("name", "")
                return _json(self._folders.receive(name, request.body, request.size))
            case "POST", ["open"]:
                return _json(self._open(_Opening.read(request.content())))
            case _, ["session", number, path] if self._is_session_number(number):
                return self._answer_in_session(int(number), request, path)
        return None

    def close(self) -> None:
        """Close all sessions. An export that is under way removes its half-written files."""
        for export in self._exports.values():
            export.task.cancel(wait=True)
        for session in self._sessions.values():
            session.close()

    def _answer_in_session(self, number: int, request: Request, path: str) -> Answer | None:
        """Answer a request for `session/<number>/<path>`."""
        session = self._session(number)
        if session.is_open and path in ("status", "export"):
            session.catch_up()
        match request.method, path:
            case "GET", "" if not session.is_open:
                return self._start_page()  # which shows the progress, and comes back
            case "GET", "outline":
                recordings = self._folders.recordings()
                others = [name for name, file in recordings.items() if file != session.path]
                return _json(session.outline | {"others": others})
            case "GET", "status":
                return self._status(number, session)
            case "GET", _:
                return session.part(path)
            case "POST", "change" if session.is_open:
                session.change(Change.read(request.content()))
                return self._status(number, session)
            case "POST", "export" if session.is_open:
                self._begin_export(number, session, ExportRequest.read(request.content()))
                return self._status(number, session)
            case "POST", "cancel":
                if number in self._exports:
                    self._exports[number].task.cancel()
                return self._status(number, session)
        return None

    def _status(self, number: int, session: Session) -> Answer:
        export = self._exports.get(number)
        return _json(session.status() | {"export": export.status() if export else None})

    def _begin_export(self, number: int, session: Session, request: ExportRequest) -> None:
        with self._lock:
            if number in self._exports and self._exports[number].task.running:
                raise OutputError("this recording is being exported already")
            self._exports[number] = Export(session, request, self._registry, self._folders)

    def _start_page(self) -> Answer:
        return "text/html; charset=utf-8", self._registry.start_page().encode("utf-8", "replace")

    def _on_offer(self) -> dict[str, Any]:
        """List what the start page offers: recordings, recipes, and sessions to go on with."""
        recordings = self._folders.recordings()
        recipes = list(self._recipes())
        begun = [
            {"recording": history.recording, "recipe": history.recipe}
            for history in self._histories()
            if history.recording in recordings and history.recipe in self._registry.recipes
        ]
        return {
            "folder": str(self._folders.home),
            "recordings": list(recordings),
            "chosen": self._chosen,
            "recipes": recipes,
            "begun": begun,
            "most_gb": MOST_UPLOAD_GB,
        }

    def _recipes(self) -> Iterator[dict[str, str]]:
        """Describe the installed recipes that take a recording. Broken ones are left out."""
        for name, path in sorted(self._registry.recipes.items()):
            with suppress(RecipeError):
                recipe = load_recipe(path, installed=True)
                if recipe.input is Audio:
                    title = str(recipe.top.get("title", ""))
                    yield {"name": name, "title": title, "description": recipe.description}

    def _histories(self) -> Iterator[History]:
        """Yield the stored sessions that can be read, the newest first."""
        paths = self._folders.sessions.glob("[!.]*.json")
        for path in sorted(paths, key=lambda path: path.stat().st_mtime, reverse=True):
            with suppress(SinemodError, OSError):
                yield History.read(path.read_bytes())

    def _is_session_number(self, text: str) -> bool:
        return any(text == str(number) for number in range(len(self._openings)))

    def _open(self, opening: _Opening) -> int:
        """Open a session and return its number. A stale or failed session is begun anew."""
        if opening.recipe not in self._registry.recipes:
            raise RecipeError(unknown("recipe", opening.recipe, self._registry.recipes))
        self._folders.recording(opening.recording)  # which refuses an unknown name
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
            session = self._sessions.pop(number, None)
            if session is None:
                name = self._openings[number].recording
                recipe = self._openings[number].recipe
                path = self._folders.recording(name)
                session = Session(path, name, recipe, self._registry, self._folders)
            self._sessions[number] = session
            now_s = time.monotonic()
            self._last_used_s[number] = now_s
            self._close_idle_sessions(now_s)
            return session

    def _close_idle_sessions(self, now_s: float) -> None:
        """Close idle sessions, the longest idle first, for as long as too many are open."""
        for number in list(self._sessions):
            is_idle = now_s > self._last_used_s[number] + _IDLE_S
            if is_idle and len(self._sessions) > _MOST_OPEN:
                self._sessions.pop(number).close()


def _json(value: object) -> Answer:
    return "application/json", json.dumps(value).encode()

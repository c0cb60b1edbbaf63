"""What a plugin can implement."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import pluggy

from sinemod.host.plugins.formats import Reader, Writer
from sinemod.host.plugins.stage import Stage
from sinemod.model.result import Result
from sinemod.model.view import RunView

hookimpl = pluggy.HookimplMarker("sinemod")
_hookspec = pluggy.HookspecMarker("sinemod")


@_hookspec
def sinemod_stages() -> Iterable[Stage]:
    """Return the plugin's stages."""
    return ()


@_hookspec
def sinemod_recipes() -> Iterable[Path]:
    """Return the plugin's recipe files. A recipe is named after its file."""
    return ()


@_hookspec
def sinemod_writers() -> Iterable[Writer]:
    """Return the plugin's ways of writing values to files."""
    return ()


@_hookspec
def sinemod_readers() -> Iterable[Reader]:
    """Return the plugin's ways of reading a recipe's input from files."""
    return ()


@_hookspec(firstresult=True)
def sinemod_migrate(
    name: str, steps: dict[str, dict[str, Any]]
) -> dict[str, dict[str, Any]] | None:
    """Update a step of a stored recipe or record that names a stage, port or option that is gone.

    `name` is that step's, and `steps` are all of the recipe's, as they were written. Return the
    steps to replace or add, by their names, or None if the step is not this plugin's.
    """


@_hookspec(firstresult=True)
def sinemod_report(run: RunView) -> str | None:
    """Return the HTML page for `--report`. The plugin that was loaded last is asked first."""


@_hookspec(firstresult=True)
def sinemod_view(run: RunView) -> Callable[[str], tuple[str, bytes] | None] | None:
    """Return a function for `sinemod view` that gives a path's media type and content.

    The path of the page itself is empty.
    """


@_hookspec(firstresult=True)
def sinemod_start_page() -> str | None:
    """Return the HTML page of `sinemod open` on which a recording and a recipe are chosen."""


@_hookspec
def sinemod_started(name: str) -> None:
    """Hear that work on the input of this name has begun."""


@_hookspec
def sinemod_progress(name: str, fraction: float) -> None:
    """Hear what share of the work on this input is done. It rises to 1."""


@_hookspec
def sinemod_finished(name: str, result: Result) -> None:
    """Hear that the input is done, and that its outputs are in place."""

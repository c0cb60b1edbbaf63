"""What a plugin can implement."""

from collections.abc import Callable, Iterable
from pathlib import Path

import pluggy

from sinemod.host.plugins.stage import Stage
from sinemod.host.plugins.writer import Writer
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


@_hookspec(firstresult=True)
def sinemod_report(run: RunView) -> str | None:
    """Return the HTML page for `--report`. The plugin that was loaded last is asked first."""


@_hookspec(firstresult=True)
def sinemod_view(run: RunView) -> Callable[[str], tuple[str, bytes] | None] | None:
    """Return a function for `sinemod view` that gives a path's media type and content. The page's path is empty."""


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

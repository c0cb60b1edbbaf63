"""What the commands share: options, messages and exit codes."""

import contextlib
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sinemod.errors import RecipeError, SinemodError, described

if TYPE_CHECKING:
    from sinemod.host.plugins.registry import Registry
    from sinemod.io.source import Source
    from sinemod.web.server import Server

# Exit codes.
FAILED = 1
BAD_USAGE = 2

_LONGEST_S = 1e9  # over 30 years is a slip of the hand

Plugins = Sequence[Path]
Settings = Sequence[str]
"""The texts of `--set`, as a command receives them."""


def seconds(text: str) -> float:
    """Read an option's time, such as 90 or 1:30. `--help` calls the value SECONDS, after this."""
    from sinemod.model.timeline import clock_seconds

    with contextlib.suppress(ValueError):
        time_s = clock_seconds(str(text))
        if 0 <= time_s < _LONGEST_S:
            return time_s
    raise click.BadParameter(f"'{text}' is no time such as 90 or 1:30")


def _note_debug(context: click.Context, _: click.Parameter, is_given: bool) -> None:
    """Remember `--debug`, which may stand before or after the subcommand."""
    context.meta["debug"] = is_given or context.meta.get("debug")


plugin_option = click.option(
    "--plugin",
    "plugins",
    multiple=True,
    metavar="FILE.py",
    type=Path,
    help="Load a plugin from a Python file.",
)
out_option = click.option(
    "-o",
    "--out",
    default=".",
    type=Path,
    metavar="OUT",
    help="A folder, or a file for the first output.",
)
start_option = click.option(
    "--start", type=seconds, help="Give only the stretch from here, as 90 or 1:30."
)
end_option = click.option("--end", type=seconds, help="Give only the stretch up to here.")
jobs_option = click.option(
    "--jobs",
    type=click.IntRange(1, 256),
    metavar="N",
    help="Threads to use. [default: the cores, up to 8]",
)
stream_option = click.option(
    "--stream",
    type=click.IntRange(1),
    metavar="N",
    help="Which of a file's audio streams. [default: 1]",
)
json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print only a JSON list, with an object for each input."
)
port_option = click.option(
    "--port", type=click.IntRange(0, 65535), default=0, help="On 127.0.0.1. [default: a free one]"
)
no_open_option = click.option(
    "--no-open",
    is_flag=True,
    help="Only print the address, and do not open it in the browser.",
)
force_option = click.option(
    "--force",
    is_flag=True,
    help="Replace earlier outputs. Other files in the way are moved, and kept.",
)
set_option = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="NAME=VALUE",
    help="Set a recipe's parameter, or step.option.",
)
debug_option = click.option(
    "--debug",
    is_flag=True,
    expose_value=False,
    callback=_note_debug,
    help="Show the traceback of an error.",
)


def print_error(error: Exception, subject: object = "") -> None:
    """Print an error as one line that names its subject, a path; with `--debug`, raise it."""
    if click.get_current_context().meta.get("debug"):
        raise error
    text = described(error)
    if not isinstance(error, SinemodError):
        text += " (--debug shows where)"
    if str(subject) not in text:
        text = f"{subject}: {text}"
    click.echo(f"error: {text}", err=True)


def warn(message: str) -> None:
    click.echo(f"warning: {message}", err=True)


def serve(server: "Server", name: str, *, launch: bool) -> None:
    """Print a server's address and serve until Ctrl-C.

    With `launch`, and on a terminal, the address is also opened in the browser.
    """
    click.echo(f"Serving {name} until Ctrl-C at {server.url}")
    if launch and sys.stdout.isatty():
        click.launch(server.url)
    with contextlib.suppress(KeyboardInterrupt):
        server.serve_forever()


def load_registry(plugins: Iterable[object] = ()) -> "Registry":
    """Load the installed plugins, and these further ones, which are files or objects."""
    from sinemod.host.plugins.registry import Registry

    return Registry(plugins, warn=warn)


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """Read the texts of `--set`.

    The last value for a name counts, except that those of `protect` add up, and that `edits` may
    be given only once.
    """
    from sinemod.host.recipes import document

    parsed: dict[str, Any] = {}
    for setting in settings:
        name, equals, text = setting.partition("=")
        if not (equals and name):
            raise RecipeError(f"--set {setting}: write it as NAME=VALUE")
        value = document.setting(name, text)
        if name == "edits" and name in parsed:
            raise RecipeError("--set edits: give it once, with all of the rows in one file")
        if name == "protect" and name in parsed:
            value = _as_list(parsed[name]) + _as_list(value)
        parsed[name] = value
    return parsed


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def sample_at(source: "Source", time_s: float) -> int:
    """Return the index of the sample at a time, or the source's length if it ends before that."""
    return round(min(time_s * source.rate, source.length))

"""`sinemod open`."""

import contextlib
from pathlib import Path

import click

from sinemod.cli import common
from sinemod.errors import InputError


@click.command("open")
@click.argument("path", metavar="[FILE or FOLDER]", default=".", type=Path)
@click.option(
    "-o",
    "--out",
    type=Path,
    metavar="OUT",
    help="The folder for all that is written. [default: FOLDER/sinemod]",
)
@common.port_option
@common.no_open_option
@common.plugin_option
def command(
    path: Path, out: Path | None, port: int, no_open: bool, plugins: common.Plugins
) -> None:
    """Work on recordings in the browser, by ear, until Ctrl-C.

    The page can read the recordings in and below the folder, and write under OUT. Settings and
    marks are kept there.
    """
    from sinemod.io.names import readable
    from sinemod.io.source import check_readable
    from sinemod.web.folders import Folders
    from sinemod.web.routes import Routes
    from sinemod.web.server import Server

    if path.is_dir():
        file = None
        home = path
    else:
        check_readable(path)
        file = path.resolve()
        home = file.parent
    registry = common.load_registry(plugins)
    folders = Folders(home, out or home / "sinemod", registry, file)
    if folders.out.is_file():
        raise InputError(f"{folders.out} is a file; choose a folder for the results with -o")
    routes = Routes(folders, registry, chosen=readable(file.name) if file else "")
    with contextlib.closing(routes), Server(routes.answer, port) as server:
        common.serve(server, click.format_filename(folders.home), launch=not no_open)

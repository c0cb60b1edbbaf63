"""`sinemod open`."""

import contextlib
from pathlib import Path

import click

from sinemod.cli import common
from sinemod.errors import InputError


@click.command("open")
@click.argument("place", metavar="[FILE or FOLDER]", default=".", type=Path)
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
    place: Path, out: Path | None, port: int, no_open: bool, plugins: common.Plugins
) -> None:
    """Work on recordings in the browser, by ear, until Ctrl-C.

    The page can read the recordings in and below the folder, and write under OUT. Settings and
    marks are kept there.
    """
    from sinemod.io.names import readable
    from sinemod.io.source import check_readable
    from sinemod.web.folders import Folders
    from sinemod.web.routes import Desk
    from sinemod.web.server import Server

    if not place.is_dir():
        check_readable(place)
        place = place.resolve()
    home = place if place.is_dir() else place.parent
    registry = common.load_registry(plugins)
    folders = Folders(home, out or home / "sinemod", registry, None if place.is_dir() else place)
    if folders.out.is_file():
        raise InputError(f"{folders.out} is a file; choose a folder for the results with -o")
    desk = Desk(folders, registry, "" if place.is_dir() else readable(place.name))
    with contextlib.closing(desk), Server(desk.answer, port) as server:
        common.serve(server, click.format_filename(folders.home), launch=not no_open)

"""`sinemod view`."""

from dataclasses import replace
from pathlib import Path

import click

from sinemod.cli import common


@click.command("view")
@click.argument("record_path", metavar="RECORD", type=Path)
@click.argument("moved", metavar="[INPUT]", required=False, type=Path)
@common.port_option
@common.no_open_option
@common.plugin_option
def command(
    record_path: Path, moved: Path | None, port: int, no_open: bool, plugins: common.Plugins
) -> None:
    """Serve a run's report with all of its sound at full quality, until Ctrl-C.

    RECORD is the JSON file that the run left, or any other of its files. Give INPUT if the
    recording has moved.
    """
    from sinemod.jobs.results.record import command_with_edits, record_of
    from sinemod.jobs.results.viewing import reopened
    from sinemod.web.server import Answer, Request, Server

    registry = common.load_registry(plugins)
    record_path = record_of(record_path)
    with reopened(record_path, moved, registry) as view:
        recording = moved.absolute() if moved else Path(view.name)
        plugin_files = map(Path.absolute, plugins)
        repeat_command = command_with_edits(record_path.absolute(), recording, plugin_files)
        site = registry.site(replace(view, command=repeat_command))
        site("")  # so that a fault shows here, and the page is ready

        def answer(request: Request) -> Answer | None:
            return site(request.path) if request.method == "GET" else None

        with Server(answer, port) as server:
            common.serve(server, click.format_filename(view.name), launch=not no_open)

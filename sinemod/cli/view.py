"""`sinemod view`."""

import contextlib
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import click

from sinemod.cli import common


@click.command("view")
@click.argument("record_path", metavar="RECORD", type=Path)
@click.argument("moved", metavar="[INPUT]", required=False, type=Path)
@click.option("--port", type=click.IntRange(0, 65535), default=0, help="On 127.0.0.1. [default: a free one]")
@click.option("--no-open", is_flag=True, help="Only print the address; on a terminal it is also opened in the browser.")
@common.plugin_option
@common.reporting_errors
def command(record_path: Path, moved: Path | None, port: int, no_open: bool, plugins: Sequence[Path]) -> None:
    """Serve a run's report with all of its sound at full quality, until Ctrl-C.

    RECORD is the JSON file that the run left, or any other of its files. Give INPUT if the recording has moved.
    """
    from sinemod.host.results.record import command_with_edits, record_of
    from sinemod.host.results.server import Server
    from sinemod.host.results.viewing import reopened

    registry = common.load_registry(plugins)
    with contextlib.ExitStack() as stack:
        run = stack.enter_context(reopened(record_path := record_of(record_path), moved))
        run = replace(
            run, command=command_with_edits(record_path, moved.absolute() if moved else Path(run.name), plugins)
        )
        server = stack.enter_context(Server(registry.site(run), port))
        click.echo(f"Serving {click.format_filename(run.name)} until Ctrl-C at {server.url}")
        if sys.stdout.isatty() and not no_open:
            click.launch(server.url)
        with contextlib.suppress(KeyboardInterrupt):
            server.serve_forever()

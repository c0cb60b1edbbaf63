"""`sinemod plot`."""

from pathlib import Path

import click

from sinemod.cli import common
from sinemod.errors import InputError

_LONGEST_S = 120  # more partials than this would draw as a blur


@click.command("plot")
@click.argument("file", type=Path)
@click.option("-o", "--out", type=Path, metavar="OUT", default=".", help="A folder, or a .png file.")
@click.option("--start", type=common.seconds, default="0", help="Where the picture begins, as 90 or 1:30.")
@click.option("--duration", type=common.seconds, default="20", show_default=True, help="Seconds, up to 120.")
@common.force_option
def command(file: Path, out: Path, start: float, duration: float, force: bool) -> None:
    """Draw a recording's partials over its spectrogram."""
    from sinemod.host.jobs.api import run
    from sinemod.host.results.outputs import check_free
    from sinemod.io.source import file_source

    with file_source(file) as source:
        first, stop = (round(min(s * source.rate, source.length)) for s in (start, start + min(duration, _LONGEST_S)))
        if first >= stop:
            raise InputError(f"{file}: there is no sound in that stretch; it lasts {source.length / source.rate:.2f} s")
        samples = source.read(first, stop).samples
    path = out if out.suffix.lower() == ".png" else out / f"{file.stem}.plot.png"
    check_free([path], [file], force=force)
    run("plot", samples, sample_rate=source.rate, params={"start_s": start}, out=path, force=force)
    click.echo(f"wrote {click.format_filename(path)}")

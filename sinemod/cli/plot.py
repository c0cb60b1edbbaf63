"""`sinemod plot`."""

from pathlib import Path

import click

from sinemod.cli import common
from sinemod.errors import InputError, OutputError

_LONGEST_S = 120  # more partials than this would draw as a blur


@click.command("plot")
@click.argument("file", type=Path)
@click.option(
    "-o", "--out", type=Path, metavar="OUT", default=".", help="A folder, or a .png file."
)
@click.option(
    "--start", type=common.seconds, default="0", help="Where the picture begins, as 90 or 1:30."
)
@click.option(
    "--duration", type=common.seconds, default="20", show_default=True, help="Seconds, up to 120."
)
@common.force_option
def command(file: Path, out: Path, start: float, duration: float, force: bool) -> None:
    """Draw a recording's partials over its spectrogram."""
    from sinemod.cli.outcomes import file_lines
    from sinemod.io.checksum import checksum
    from sinemod.io.source import array_source
    from sinemod.jobs.delivery import deliver_array
    from sinemod.jobs.job import Job
    from sinemod.jobs.results.outputs import Place
    from sinemod.jobs.setup import Setup
    from sinemod.jobs.sources import open_source

    registry = common.load_registry()
    with open_source(file, registry) as source:
        first = common.sample_at(source, start)
        stop = common.sample_at(source, start + min(duration, _LONGEST_S))
        if first >= stop:
            length_s = source.length / source.rate
            raise InputError(
                f"{file}: there is no sound in that stretch; it lasts {length_s:.2f} s"
            )
        samples = source.read(first, stop).samples

    picture = out if out.suffix.lower() == ".png" else out / f"{file.stem}.plot.png"
    if picture.exists() and picture.samefile(file):
        raise OutputError(f"{picture} is an input, and inputs are never written over")
    job = Job(Setup.of("plot", {"start_s": start}, registry), registry, force=force)
    stretch = array_source(samples, source.rate)
    place = Place(picture.parent, file.name, picture)
    result = deliver_array(job, stretch, place, flat=False, digest=checksum(file))
    click.echo("\n".join(file_lines(result.files, result.removed)))
    for message in result.warnings:
        common.warn(f"{file}: {message}")

"""`sinemod measure`."""

import json
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from sinemod.cli import common
from sinemod.errors import InputError, OutputError

if TYPE_CHECKING:
    from sinemod.dsp import Array, Sinusoids

# Enough for two sinusoids, and what fits in some seconds.
_FEWEST_SAMPLES = 16
_MOST_SAMPLES = 1 << 21


@click.command("measure")
@click.argument("file", type=Path)
@click.option(
    "--start", type=common.seconds, default="0", help="Where the stretch begins, as 90 or 1:30."
)
@click.option(
    "--duration", type=common.seconds, default="1", show_default=True, help="Its length in seconds."
)
@click.option("--channel", type=click.IntRange(1), help="Counted from 1. [default: the loudest]")
@click.option(
    "--most",
    type=click.IntRange(1, 256),
    default=40,
    show_default=True,
    help="The most sinusoids to find.",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("--plot", type=Path, metavar="PNG", help="Draw the sinusoids on the spectrum.")
@common.force_option
def command(
    file: Path,
    start: float,
    duration: float,
    channel: int | None,
    most: int,
    as_json: bool,
    plot: Path | None,
    force: bool,
) -> None:
    """List the sinusoids in a stretch of a recording, with standard errors."""
    from sinemod import dsp
    from sinemod.cli.outcomes import written
    from sinemod.io.checksum import checksum
    from sinemod.jobs.results.clearing import Work, write_alone

    samples, rate = _stretch(file, start, duration, channel)
    found = dsp.find_sinusoids(samples, rate, most=most)
    f0_hz, inharmonicity = dsp.fit_string(found)
    names = ("frequency_hz", "frequency_std_hz", "amplitude", "phase_rad")
    rows = list(zip(*(getattr(found, name).tolist() for name in names), strict=True))
    if plot:
        draw = partial(_plot, samples, rate, found, plot)
        cleared = write_alone(plot, draw, Work(checksum(file), "spectrum"), [file], force=force)
        if cleared.removed:
            click.echo(written([plot], cleared.removed)[0], err=True)
        for message in cleared.warnings:
            common.warn(message)
    if as_json:
        sinusoids = [dict(zip(names, row, strict=True)) for row in rows]
        click.echo(
            json.dumps(
                {"sinusoids": sinusoids, "f0_hz": f0_hz, "inharmonicity": inharmonicity}, indent=2
            )
        )
        return
    click.echo("".join(f"{name:>18}" for name in names) if rows else "no sinusoids")
    for row in rows:
        click.echo("{:18.4f}{:18.2g}{:18.5g}{:18.3f}".format(*row))
    if f0_hz:
        click.echo(
            f"f0 {f0_hz:.4f} Hz"
            + (f", inharmonicity {inharmonicity:.3g}" if inharmonicity is not None else "")
        )


def _stretch(
    file: Path, start_s: float, duration_s: float, channel: int | None
) -> tuple["Array", int]:
    from sinemod.jobs.sources import open_source

    with open_source(file, common.load_registry()) as source:
        start, stop = (
            round(min(s * source.rate, source.length)) for s in (start_s, start_s + duration_s)
        )
        if start == source.length:
            raise InputError(
                f"{file}: --start {start_s:g} is past the end, "
                f"at {source.length / source.rate:.2f} s"
            )
        if not _FEWEST_SAMPLES <= stop - start <= _MOST_SAMPLES:
            raise InputError(
                f"{file}: the stretch has {stop - start} samples, "
                f"of the file's {source.length / source.rate:.2f} s; "
                f"it needs from {_FEWEST_SAMPLES} to {_MOST_SAMPLES}"
            )
        if (channel or 0) > source.channels:
            raise InputError(f"{file}: there is no channel {channel}")
        samples = source.read(start, stop).samples
        for message in source.warnings():
            common.warn(f"{file}: {message}")
    return samples[:, channel - 1 if channel else samples.std(axis=0).argmax()], source.rate


def _plot(samples: "Array", rate: int, found: "Sinusoids", path: Path, draft: Path) -> None:
    import numpy as np
    from matplotlib.figure import Figure

    window = np.hanning(len(samples))
    size = 4 * len(samples)
    level_db = 20 * np.log10(np.abs(np.fft.rfft(samples * window * 2 / window.sum(), size)) + 1e-9)
    figure = Figure(figsize=(10, 4), layout="constrained")
    axes = figure.add_subplot(xlabel="Frequency (Hz)", ylabel="Amplitude (dBFS)")
    axes.set_ylim(level_db.max() - 120, level_db.max() + 10)
    axes.plot(np.fft.rfftfreq(size, 1 / rate), level_db, linewidth=0.6)
    axes.errorbar(
        found.frequency_hz, 20 * np.log10(found.amplitude), xerr=2 * found.frequency_std_hz, fmt="."
    )
    axes.set_xlim(0, min(rate / 2, 1.3 * found.frequency_hz[-1]) if len(found) else rate / 2)
    try:
        figure.savefig(draft, format=path.suffix[1:] or "png")
    except (OSError, ValueError) as error:
        raise OutputError(f"{path}: {getattr(error, 'strerror', error)}") from None

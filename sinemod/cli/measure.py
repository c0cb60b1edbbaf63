"""`sinemod measure`."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from sinemod.cli import common
from sinemod.errors import InputError, OutputError

if TYPE_CHECKING:
    from sinemod.dsp import Array, Sinusoids

# A stretch must be enough for two sinusoids, and short enough to be fitted in some seconds.
_FEWEST_SAMPLES = 16
_MOST_SAMPLES = 1 << 21

_COLUMNS = ("frequency_hz", "frequency_std_hz", "amplitude", "phase_rad")

_PLOT_ZERO_PADDING = 4
# The plot's axis of level runs from this far below the spectrum's peak to this far above it.
_PLOT_DEPTH_DB = 120
_PLOT_HEADROOM_DB = 10
_PLOT_WIDTH = 1.3  # times the highest sinusoid's frequency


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

    samples, rate = _read_stretch(file, start, duration, channel)
    sinusoids = dsp.find_sinusoids(samples, rate, most=most)
    f0_hz, inharmonicity = dsp.fit_string(sinusoids)
    if plot:
        _write_plot(plot, partial(_draw, samples, rate, sinusoids, plot), file, force=force)
    if as_json:
        _print_json(sinusoids, f0_hz, inharmonicity)
    else:
        _print_table(sinusoids, f0_hz, inharmonicity)


def _read_stretch(
    file: Path, start_s: float, duration_s: float, channel: int | None
) -> tuple["Array", int]:
    """Read a stretch of one channel, counted from 1, or else of the loudest.

    Returns:
        The samples, shaped (samples,), and their rate.
    """
    from sinemod.jobs.sources import open_source

    with open_source(file, common.load_registry()) as source:
        start = common.sample_at(source, start_s)
        stop = common.sample_at(source, start_s + duration_s)
        length_s = source.length / source.rate
        if start == source.length:
            raise InputError(f"{file}: --start {start_s:g} is past the end, at {length_s:.2f} s")
        if not _FEWEST_SAMPLES <= stop - start <= _MOST_SAMPLES:
            raise InputError(
                f"{file}: the stretch has {stop - start} samples, of the file's {length_s:.2f} s; "
                f"it needs from {_FEWEST_SAMPLES} to {_MOST_SAMPLES}"
            )
        if channel and channel > source.channels:
            raise InputError(f"{file}: there is no channel {channel}")
        samples = source.read(start, stop).samples
        for message in source.warnings():
            common.warn(f"{file}: {message}")
    column = channel - 1 if channel else samples.std(axis=0).argmax()
    return samples[:, column], source.rate


def _rows(sinusoids: "Sinusoids") -> list[tuple[float, ...]]:
    """Return a row for each sinusoid, with the values that `_COLUMNS` names."""
    columns = [getattr(sinusoids, name).tolist() for name in _COLUMNS]
    return list(zip(*columns, strict=True))


def _print_json(sinusoids: "Sinusoids", f0_hz: float | None, inharmonicity: float | None) -> None:
    objects = [dict(zip(_COLUMNS, row, strict=True)) for row in _rows(sinusoids)]
    document = {"sinusoids": objects, "f0_hz": f0_hz, "inharmonicity": inharmonicity}
    click.echo(json.dumps(document, indent=2))


def _print_table(sinusoids: "Sinusoids", f0_hz: float | None, inharmonicity: float | None) -> None:
    rows = _rows(sinusoids)
    header = "".join(f"{name:>18}" for name in _COLUMNS)
    click.echo(header if rows else "no sinusoids")
    for frequency_hz, std_hz, amplitude, phase_rad in rows:
        click.echo(f"{frequency_hz:18.4f}{std_hz:18.2g}{amplitude:18.5g}{phase_rad:18.3f}")
    if f0_hz:
        line = f"f0 {f0_hz:.4f} Hz"
        if inharmonicity is not None:
            line += f", inharmonicity {inharmonicity:.3g}"
        click.echo(line)


def _write_plot(path: Path, draw: Callable[[Path], None], recording: Path, *, force: bool) -> None:
    """Write the picture that `draw` makes, and tell of any file that was in its way."""
    from sinemod.cli.outcomes import file_lines
    from sinemod.io.checksum import checksum
    from sinemod.jobs.results.clearing import Work, write_alone

    work = Work(checksum(recording), "spectrum")
    cleared = write_alone(path, draw, work, [recording], force=force)
    if cleared.removed:
        click.echo(file_lines([path], cleared.removed)[0], err=True)
    for message in cleared.warnings:
        common.warn(message)


def _draw(samples: "Array", rate: int, sinusoids: "Sinusoids", path: Path, draft: Path) -> None:
    """Draw the sinusoids on the spectrum, with bars of two standard errors in frequency.

    The picture is saved as `draft`, which is to become `path`.
    """
    import numpy as np
    from matplotlib.figure import Figure

    window = np.hanning(len(samples))
    fft_size = _PLOT_ZERO_PADDING * len(samples)
    # Scaled so that a sinusoid's peak is its amplitude.
    spectrum = np.fft.rfft(samples * window * 2 / window.sum(), fft_size)
    level_db = 20 * np.log10(np.abs(spectrum) + 1e-9)  # which keeps silence finite
    amplitude_db = 20 * np.log10(sinusoids.amplitude)
    highest_hz = rate / 2
    if len(sinusoids):
        highest_hz = min(highest_hz, _PLOT_WIDTH * sinusoids.frequency_hz[-1])

    figure = Figure(figsize=(10, 4), layout="constrained")
    axes = figure.add_subplot(xlabel="Frequency (Hz)", ylabel="Amplitude (dBFS)")
    axes.set_ylim(level_db.max() - _PLOT_DEPTH_DB, level_db.max() + _PLOT_HEADROOM_DB)
    axes.plot(np.fft.rfftfreq(fft_size, 1 / rate), level_db, linewidth=0.6)
    axes.errorbar(
        sinusoids.frequency_hz, amplitude_db, xerr=2 * sinusoids.frequency_std_hz, fmt="."
    )
    axes.set_xlim(0, highest_hz)
    try:
        figure.savefig(draft, format=path.suffix[1:] or "png")
    except (OSError, ValueError) as error:
        raise OutputError(f"{path}: {getattr(error, 'strerror', error)}") from None

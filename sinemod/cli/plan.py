"""`sinemod plan`."""

from typing import Any

import click

from sinemod.errors import RecipeError

_POSITIVE = click.FloatRange(0, 1e9, min_open=True)


@click.command("plan")
@click.option(
    "--resolution-hz",
    required=True,
    type=_POSITIVE,
    help="The least spacing, or the lowest fundamental.",
)
@click.option("--rate", required=True, type=_POSITIVE, help="The sample rate.")
@click.option(
    "--window", "window_name", help="The window, as in `sinemod stages stft`. [default: hann]"
)
@click.option("--floor-db", type=float, help="Choose the window whose side lobes lie below this.")
@click.option(
    "--rule",
    type=click.Choice(["sharp", "main-lobe"]),
    default="sharp",
    help="K*, the default, or K.",
)
@click.option(
    "--bias-percent",
    type=_POSITIVE,
    default=0.5,
    show_default=True,
    help="The bias allowed, of a bin.",
)
@click.option("--bias-hz", type=_POSITIVE, help="The bias allowed, in Hz. No one hears 1 Hz.")
def command(
    resolution_hz: float, rate: float, window_name: Any, floor_db: float | None, **options: Any
) -> None:
    """Choose a window, its length and its zero-padding."""
    from sinemod import dsp

    if window_name and floor_db is not None:
        raise RecipeError("give --window or --floor-db, not both")
    try:
        if floor_db is None:
            window = dsp.Window(window_name or "hann")
        else:
            window = dsp.window_for_floor(floor_db)
        choice = dsp.plan(resolution_hz, rate, window=window, **options)
    except ValueError as error:
        raise RecipeError(str(error)) from None

    shape = f" ({window.shape:g})" if window.shape else ""
    main_lobe = f"{window.main_lobe_bins:.2f} bins (K); {window.resolving_bins:.2f} to resolve (K*)"
    length = f"{choice.length} samples, {1000 * choice.length / rate:.1f} ms"
    click.echo(
        f"window        {window.name}{shape}\n"
        f"main lobe     {main_lobe}\n"
        f"side lobes    {window.side_lobe_db:.1f} dB\n"
        f"length        {length}, by the {options['rule']} rule\n"
        f"zero-padding  {choice.zero_padding:.2f} times or more\n"
        f"FFT size      {choice.fft_size}"
    )

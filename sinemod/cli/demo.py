"""`sinemod demo`."""

import shutil
import sys
from pathlib import Path

import click

from sinemod.errors import OutputError


@click.command("demo")
@click.option(
    "-o",
    "--out",
    default="demo",
    type=Path,
    metavar="OUT",
    help="The folder for the files. [default: demo]",
)
def command(out: Path) -> None:
    """Make a short worn tape, restore it, and measure the gain."""
    import soundfile

    from sinemod.cli import demo_tape
    from sinemod.cli.outcomes import summarise
    from sinemod.cli.progress import ProgressBar
    from sinemod.jobs.api import run

    clean = demo_tape.music()
    worn = demo_tape.wear(clean)
    tape = out / "demo-tape.wav"
    if tape.exists() and soundfile.info(tape).frames != len(worn):
        raise OutputError(f"{tape} exists and is not the demo's; choose another folder with -o")
    out.mkdir(parents=True, exist_ok=True)
    soundfile.write(tape, worn, demo_tape.RATE, "PCM_24")

    with ProgressBar() as bar:
        result = run("restore", tape, out=out, report=True, force=True, plugins=[bar])
    summarise([(tape, result)])

    restored, _ = soundfile.read(result["restored"])
    before_db = demo_tape.signal_to_noise_db(worn, clean)
    after_db = demo_tape.signal_to_noise_db(restored, clean)
    click.echo(
        f"Signal to noise: {before_db:.1f} dB before, {after_db:.1f} dB after, "
        f"a gain of {after_db - before_db:.1f} dB."
    )
    click.echo(f"To see and hear it, open {out / 'demo-tape.wav.restore.html'} in a browser.")
    program = "sinemod" if shutil.which("sinemod") else f"{sys.executable} -m sinemod"
    click.echo(f"To try the settings by ear, run: {program} open {out}")

"""The sinusoidal model: from audio to partials and back."""

from pathlib import Path

from sinemod import Partials, Stage, Writer, hookimpl
from sinemod_core import editing
from sinemod_core.arithmetic import mix, residual
from sinemod_core.boxes import edit_boxes
from sinemod_core.export import write_csv, write_sdif, write_spear
from sinemod_core.peaks import peaks
from sinemod_core.refine import refine
from sinemod_core.stft import stft
from sinemod_core.synthesize import synthesize
from sinemod_core.track import track
from sinemod_core.transform import transform
from sinemod_core.unwrap import unwrap


@hookimpl
def sinemod_stages() -> list[Stage]:
    return [
        stft,
        peaks,
        refine,
        track,
        synthesize,
        residual,
        mix,
        unwrap,
        transform,
        edit_boxes,
        *editing.STAGES,
    ]


@hookimpl
def sinemod_recipes() -> list[Path]:
    """List the built-in recipes. The wheel has them in this package, and a checkout at its top."""
    packaged = Path(__file__).with_name("recipes")
    folder = packaged if packaged.is_dir() else Path(__file__).parents[2] / "recipes"
    return sorted(folder.glob("*.yaml"))


@hookimpl
def sinemod_writers() -> list[Writer]:
    return [
        Writer(Partials, "sdif", write_sdif),
        Writer(Partials, "txt", write_spear, default=False),
        Writer(Partials, "csv", write_csv, default=False),
    ]

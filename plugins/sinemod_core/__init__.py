"""The sinusoidal model: from audio to partials and back."""

from pathlib import Path

from sinemod import Stage, hookimpl
from sinemod_core.arithmetic import mix, residual
from sinemod_core.peaks import peaks
from sinemod_core.stft import stft
from sinemod_core.synthesize import synthesize
from sinemod_core.track import track


@hookimpl
def sinemod_stages() -> list[Stage]:
    return [stft, peaks, track, synthesize, residual, mix]


@hookimpl
def sinemod_recipes() -> list[Path]:
    return sorted(Path(__file__).with_name("recipes").glob("*.yaml"))

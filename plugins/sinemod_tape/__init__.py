"""Repairs for the faults of tape."""

from pathlib import Path

from sinemod import NoiseProfile, Stage, Writer, hookimpl
from sinemod_tape.hiss import dehiss
from sinemod_tape.noise.profile_file import write_profile
from sinemod_tape.noise.survey import noise_profile


@hookimpl
def sinemod_stages() -> list[Stage]:
    return [noise_profile, dehiss]


@hookimpl
def sinemod_recipes() -> list[Path]:
    return sorted(Path(__file__).with_name("recipes").glob("*.yaml"))


@hookimpl
def sinemod_writers() -> list[Writer]:
    return [Writer(NoiseProfile, "json", write_profile)]

"""Repairs for the faults of tape."""

from sinemod import NoiseProfile, Stage, Writer, hookimpl
from sinemod_tape.azimuth import align, measure_azimuth
from sinemod_tape.capture.glitches import find_glitches, mend_glitches
from sinemod_tape.capture.phone import find_buzz, remove_buzz
from sinemod_tape.channels import check_wiring, rewire
from sinemod_tape.clicks.crackle import decrackle
from sinemod_tape.clicks.detection import find_clicks
from sinemod_tape.clicks.filling import declick, depop
from sinemod_tape.clipping.ceilings import find_clipping
from sinemod_tape.clipping.rebuilding import declip
from sinemod_tape.dropouts.powers import band_powers
from sinemod_tape.dropouts.sags import find_sags, mend_sags
from sinemod_tape.dropouts.stages import fill_dropouts, find_dropouts
from sinemod_tape.hiss.left_lines import measure_lines
from sinemod_tape.hiss.reduction import measure_reduction
from sinemod_tape.hiss.stages import (
    protect_attacks,
    protect_partials,
    protect_programme,
    suppress_noise,
)
from sinemod_tape.hum.mains import find_mains
from sinemod_tape.hum.removal import dehum, measure_hum
from sinemod_tape.migrations import Steps, migrated
from sinemod_tape.noise.profile_file import write_profile
from sinemod_tape.noise.survey import noise_profile
from sinemod_tape.offset import measure_offset, remove_offset
from sinemod_tape.playback.decoding import decode, measure_encoding
from sinemod_tape.playback.equalisation import playback_eq
from sinemod_tape.print_through import find_print_through, remove_print_through
from sinemod_tape.programmes import compare_channels
from sinemod_tape.speed.curve import Speed, write_speed
from sinemod_tape.speed.resampling import dewow
from sinemod_tape.speed.survey import measure_speed
from sinemod_tape.tones.detection import find_tones
from sinemod_tape.tones.removal import detone


@hookimpl
def sinemod_stages() -> list[Stage]:
    return [
        *(noise_profile, compare_channels, protect_programme, protect_partials, protect_attacks),
        *(suppress_noise, measure_reduction, measure_lines),
        *(measure_offset, remove_offset),
        *(find_clipping, declip),
        *(find_tones, detone),
        *(find_mains, measure_hum, dehum),
        *(find_clicks, depop, declick, decrackle),
        *(band_powers, find_dropouts, fill_dropouts, find_sags, mend_sags),
        *(find_glitches, mend_glitches, find_buzz, remove_buzz),
        *(find_print_through, remove_print_through),
        *(check_wiring, rewire),
        *(measure_speed, dewow),
        *(measure_azimuth, align),
        *(playback_eq, measure_encoding, decode),
    ]


@hookimpl
def sinemod_writers() -> list[Writer]:
    return [Writer(NoiseProfile, "json", write_profile), Writer(Speed, "csv", write_speed)]


@hookimpl
def sinemod_migrate(name: str, steps: Steps) -> Steps | None:
    return migrated(name, steps)

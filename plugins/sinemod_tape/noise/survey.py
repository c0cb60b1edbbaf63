"""The stage that finds the noise, or takes it from where the user says."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import PlainValidator

from sinemod import Audio, InputError, NoiseProfile, Span, TimeRange, dsp, read_audio, survey
from sinemod.dsp import Array
from sinemod_tape.noise.bands import WINDOW_S, analysis
from sinemod_tape.noise.profile_file import is_profile, read_profile
from sinemod_tape.noise.sections import profile_in_sections
from sinemod_tape.noise.statistics import Evidence, examine

_SHORTEST_RANGE_S = 0.15  # two frames
_LONGEST_SAMPLE_S = 60.0  # of a file of noise: more would add nothing


def _parse_source(value: Any) -> TimeRange | Path | str:
    """Read the option `noise` as "auto", a time range, or the path of audio or of a profile."""
    if value is None or value == "auto":
        return "auto"
    if stretch := TimeRange.parse(str(value)):
        if stretch.stop_s - stretch.start_s < _SHORTEST_RANGE_S:
            raise ValueError(f"the range must last at least {_SHORTEST_RANGE_S} s")
        return stretch
    path = Path(str(value)).expanduser()
    if not path.is_file():
        raise ValueError(
            f"'{value}' is no file, nor 'auto' or a time range such as 0:1.5 or 1:30-1:32"
        )
    if is_profile(path):
        read_profile(path)  # so that a damaged one is refused before any audio is read
    return path


NoiseSource = Annotated[
    TimeRange | Path | str, PlainValidator(_parse_source, json_schema_input_type=str)
]


class _Sample(NamedTuple):
    """Frames that are known to be noise."""

    total_density: Array
    """The sum over the frames, shaped (channels, fine bands)."""
    frames: int


def _combine(blocks: Sequence[Any], span: Span, *, noise: NoiseSource = "auto") -> NoiseProfile:
    """Make the profile from what `noise_profile` gave for each block, or from the user's file."""
    evidence = [block for block in blocks if block is not None]
    if isinstance(noise, TimeRange):
        _check_range(noise, span.length / span.rate)
        return _mean_profile(evidence, span.rate, noise.describe())
    if isinstance(noise, Path):
        if is_profile(noise):
            return read_profile(noise)
        audio = read_audio(noise, max_s=_LONGEST_SAMPLE_S)
        return _mean_profile([_sample(audio)], audio.rate, noise.name)
    analyser = analysis(span.rate)
    if not evidence:
        hz = analyser.fine.hz
        return NoiseProfile(hz, np.zeros((1, 1, len(hz))), np.zeros(1))
    return profile_in_sections(evidence, analyser)


@survey(_combine)
def noise_profile(audio: Audio, *, noise: NoiseSource = "auto") -> Evidence | _Sample | None:
    """Measure the recording's noise.

    Unaided, it gives what is fairly sure to be noise, and how much more there may be. It needs no
    pause but makes use of any, treats each channel by itself, and follows a change of noise. A
    section in which none stands out gets 0.

    Args:
        noise: `auto`, a time range that holds only noise (`0:1.5` in seconds, or `1:30-1:32`), an
            audio file of noise, or a profile saved by the `noise-profile` recipe. A range is in the
            input's time, also after a change of speed.
    """
    if isinstance(noise, TimeRange):
        start = noise.start_s * audio.rate
        stop = min(noise.stop_s * audio.rate, audio.stop)
        return _sample(audio.crop(round(start), round(stop)))
    if isinstance(noise, Path):
        return None
    return examine(audio)


def _check_range(stretch: TimeRange, length_s: float) -> None:
    """Refuse a range that lies past the recording's end. It may be open, or overrun a little."""
    overruns = length_s + _SHORTEST_RANGE_S < stretch.stop_s < np.inf
    if stretch.start_s >= length_s or overruns:
        raise InputError(f"the noise range, {stretch.describe()}, reaches after the recording ends")


def _sample(audio: Audio) -> _Sample:
    """Measure audio that holds only noise."""
    analyser = analysis(audio.rate)
    cells, counted = analyser.spectra(audio.samples)
    total_density = dsp.power(cells[counted]).sum(axis=0, dtype=float)
    return _Sample(analyser.fine.mean(total_density), int(counted.sum()))


def _mean_profile(samples: Sequence[_Sample], rate: int, source: str) -> NoiseProfile:
    """Average samples of noise into a profile of one section. Messages name the `source`."""
    frames = sum(sample.frames for sample in samples)
    if not frames:
        raise InputError(
            f"no noise to learn from in {source}: it is digital silence, "
            f"or shorter than {WINDOW_S} s"
        )
    density = np.sum([sample.total_density for sample in samples], axis=0) / frames
    return NoiseProfile(analysis(rate).fine.hz, density[None], np.zeros(1), f"from {source}")

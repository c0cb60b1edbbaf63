"""Corrects a tape that was played with another standard's equalisation than it was recorded for.

A standard gives the flux on the tape for a flat input, as (1 + 1 / (s t1)) / (1 + s t2), and a deck
plays with the inverse of its own. So what is left to undo is the ratio of two such curves. At
another speed the deck meets each of the recording's frequencies at that multiple of it.
"""

import math
import re
from typing import Annotated, Any, NamedTuple

from pydantic import PlainValidator

from sinemod import Audio, dsp, stage
from sinemod.dsp import Array

# Stands in for the bass corner of a standard that has none, whose ratio would rise without end.
_LOWEST_HZ = 5.0
_SETTLING_S = 0.4  # a dozen time constants of that lowest corner


class Standard(NamedTuple):
    """A tape speed, and the time constants `t1` and `t2` of its equalisation in microseconds."""

    name: str
    inches_per_s: float
    bass_us: float
    treble_us: float


STANDARDS = {
    "70": Standard("70 µs", 1.875, 3180, 70),
    "120": Standard("120 µs", 1.875, 3180, 120),
    "nab-1.875": Standard("NAB at 1.875 in/s", 1.875, 3180, 90),
    "nab-3.75": Standard("NAB at 3.75 in/s", 3.75, 3180, 90),
    "nab-7.5": Standard("NAB at 7.5 in/s", 7.5, 3180, 50),
    "nab-15": Standard("NAB at 15 in/s", 15, 3180, 50),
    "iec-1.875": Standard("IEC at 1.875 in/s", 1.875, 3180, 120),
    "iec-3.75": Standard("IEC at 3.75 in/s", 3.75, 3180, 90),
    "iec-7.5": Standard("IEC at 7.5 in/s", 7.5, math.inf, 70),
    "iec-15": Standard("IEC at 15 in/s", 15, math.inf, 35),
    "aes-30": Standard("AES at 30 in/s", 30, math.inf, 17.5),
}


def _parse(value: Any) -> tuple[Standard, Standard] | None:
    """Read `RECORDED-as-PLAYED` as those two standards, or `off` as None."""
    if value in (None, False, "off", "none"):
        return None
    names = re.split(r"[- ]as[- ]", str(value).lower())
    if len(names) != 2 or not set(names) <= set(STANDARDS):
        raise ValueError(
            f"'{value}' is not RECORDED-as-PLAYED, such as 70-as-120 or iec-7.5-as-nab-7.5; "
            f"the standards are {', '.join(STANDARDS)}"
        )
    return STANDARDS[names[0]], STANDARDS[names[1]]


Mismatch = Annotated[
    tuple[Standard, Standard] | None, PlainValidator(_parse, json_schema_input_type=str)
]


@stage(context_s=lambda standards: _SETTLING_S if standards else 0.0, repairs=())
def playback_eq(audio: Audio, *, standards: Mismatch = None) -> Audio:
    """Correct the tone of a tape that was played with the wrong standard.

    The audio must be at its true speed.

    Args:
        standards: `off`, or what it was recorded for and what it was played with, as in `70-as-120`
            for a chrome cassette played as a normal one. Reels have `nab-` or `iec-` and their
            speed in inches a second, as in `iec-3.75-as-nab-7.5`, or `aes-30`.
    """
    if standards is None:
        return audio
    recorded, played = standards
    if recorded == played:
        return audio
    speed = played.inches_per_s / recorded.inches_per_s
    bass = _shelf(_corner_hz(speed * played.bass_us), _corner_hz(recorded.bass_us), audio.rate)
    zero_hz = _corner_hz(recorded.treble_us)
    pole_hz = _corner_hz(speed * played.treble_us)
    treble = _shelf(zero_hz, pole_hz, audio.rate)
    # The numerator is scaled so that the middle of the spectrum stays as it is.
    treble[:3] *= pole_hz / zero_hz
    return audio.with_samples(dsp.sosfilt([bass, treble], audio.samples))


def _corner_hz(time_constant_us: float) -> float:
    return max(1e6 / (2 * math.pi * time_constant_us), _LOWEST_HZ)


def _shelf(zero_hz: float, pole_hz: float, rate: int) -> Array:
    """Design the shelf (s + zero) / (s + pole), as a section for `sosfilt`.

    Both sides are multiplied by s + 1, to make it of the second order.
    """
    # The bilinear transform is exact at one frequency: the shelf's middle, if that is low enough.
    exact_hz = min(math.sqrt(zero_hz * pole_hz), rate / 4)
    zero = zero_hz / exact_hz
    pole = pole_hz / exact_hz
    return dsp.bilinear((1, 1 + zero, zero), (1, 1 + pole, pole), exact_hz, rate)

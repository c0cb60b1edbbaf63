"""The predominant melody."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from sinemod import InputError, Partials, Peaks, Pitch, RecipeError, Span, survey
from sinemod_music.pitch.contour import Contour, trace
from sinemod_music.pitch.salience import salience
from sinemod_music.pitch.voicing import decide
from sinemod_music.tracks import steadied

Fundamental = Annotated[float, Field(ge=20, le=4000)]
NO_PITCH = Pitch(np.zeros(0), np.zeros(0), np.zeros(0))
_STEADY_S = 0.01  # longer would flatten a vibrato


def check_range(min_hz: float, max_hz: float) -> None:
    if max_hz < 1.1 * min_hz:
        raise RecipeError(f"max_hz ({max_hz:g}) must be at least 10 % above min_hz ({min_hz:g})")


def _combine(
    blocks: Sequence[Contour],
    guide: Pitch | None = None,
    *,
    singing: bool = False,
    voicing: Annotated[float, Field(ge=-10, le=10)] = 0.0,
) -> Pitch:
    contour = Contour(*map(np.concatenate, zip(*blocks, strict=True)))
    if guide:
        if guide.time_s[0] > contour.time_s[-1] + 1:
            raise InputError(f"the guide begins at {guide.time_s[0]:g} s, after the recording ends")
        voiced = guide.at(contour.time_s).frequency_hz > 0
        return Pitch(contour.time_s, contour.hz * voiced, voiced * 1.0)
    hop_s = contour.time_s[1] if len(contour.time_s) > 1 else 1.0
    return decide(contour, hop_s, bias=voicing, singing=singing)


def _check(peaks: bool, partials: bool, min_hz: float, max_hz: float) -> None:
    if peaks == partials:
        raise RecipeError("melody needs either 'partials', a step that gives Partials, or 'peaks'")
    check_range(min_hz, max_hz)


@survey(_combine, context_s=1.0, check=_check)
def melody(
    span: Span,
    partials: Partials | None = None,
    peaks: Peaks | None = None,
    mix: Peaks | None = None,
    guide: Pitch | None = None,
    *,
    min_hz: Fundamental = 70.0,
    max_hz: Fundamental = 1100.0,
    solo: bool = False,
) -> Contour:
    """Follow the predominant pitch, by explaining `partials` or plain `peaks` as its harmonics.

    It also decides when the pitch sounds. If the partials come from the `foreground`, `mix` should be the peaks of the
    recording itself. With a `guide`, the pitch is sought within a semitone of it, whatever the range, and sounds when
    it does.

    Args:
        min_hz: The lowest pitch.
        max_hz: The highest pitch.
        solo: There is no accompaniment, so a wide leap is no reason for doubt.
        singing: Accept only a source whose pitch wavers, as a voice's does and a piano's does not.
        voicing: Above 0 takes more for voice, and below 0 less. Steps of 1 are moderate.
    """
    peaks, guide = peaks if partials is None else partials, guide or NO_PITCH
    assert peaks is not None
    peaks = peaks.with_slopes()
    voters = steadied(peaks, _STEADY_S) if isinstance(peaks, Partials) else peaks
    if len(guided := guide.frequency_hz[guide.frequency_hz > 0]):
        min_hz, max_hz = guided.min() / 1.1, guided.max() * 1.1
    contour = trace(
        salience(voters, min_hz, max_hz, solo=solo),
        peaks,
        peaks if mix is None else mix.with_slopes(),
        guide,
        solo=solo,
    )
    centres = np.array(peaks.grid.frames) * peaks.grid.hop
    own = (centres >= span.start) & (centres < max(span.stop, 1))
    return Contour(*(column[own] for column in contour))

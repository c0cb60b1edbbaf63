"""Makes groups: labels partials, takes shares of them, and adds shares of the residual."""

from collections.abc import Iterable
from dataclasses import replace
from functools import reduce
from typing import Annotated

import numpy as np
from pydantic import Field

from sinemod import Audio, Group, Groups, Notes, Partials, Pitch, RecipeError, stage
from sinemod.dsp import Array, sigmoid
from sinemod_music.pitch.melody import NO_PITCH

_NEGLIGIBLE = 0.03  # of a point's amplitude: a smaller share, 30 dB down, is left to the residual
# The confidence in a voice below which its shares fade out, so that none is taken where none is
# found.
_PRESENT = 0.05

Bias = Annotated[float, Field(ge=-30, le=30)]


@stage
def label(partials: Partials, pitch: Pitch | None = None, notes: Notes | None = None) -> Partials:
    """Give each point the id of the source on whose harmonic it lies: 1 for a pitch, a note's voice, or else 0.

    A point that fits several goes to the highest voice, of which it is the lowest harmonic.
    """
    sources = notes or pitch
    group = (
        sources.explains(partials.time_s, partials.frequency_hz)
        if sources
        else np.zeros(len(partials))
    )
    return replace(partials, group=group.astype(int))


def check_one(audio: bool, partials: bool) -> None:
    if audio == partials:
        raise RecipeError(
            "the step needs either 'partials', a step that gives Partials, or 'audio'"
        )


def shares_of(log_odds: Array, confidence: Array, bias_db: float) -> Array:
    return sigmoid(log_odds + float(np.log(10)) * bias_db / 20) * np.minimum(
        confidence / _PRESENT, 1
    )


def share_of(number: int, partials: Partials, phasor: Array) -> Partials:
    """Return the partials of a group that has this much of each point."""
    own = replace(
        partials, phasor=phasor.astype(np.complex64), group=np.full(len(partials), number)
    )
    return own.take(np.flatnonzero(own.amplitude > _NEGLIGIBLE * partials.amplitude))


def group_of(
    number: int, partials: Partials, phasor: Array, pitch: Pitch, coverage: Array | None = None
) -> Group:
    """Make that group, with as yet none of the residual."""
    own = share_of(number, partials, phasor)
    return Group(number, own.to_audio(), pitch, coverage, partials=own)


def with_claims(audio: Audio, groups: Iterable[Group], claims: dict[int, Array]) -> Groups:
    """Add these samples to the groups, by id. The rest gets all of the recording that the others then leave."""
    sources = {group.id: group for group in groups}
    rest = sources.pop(0, Group(0, audio, NO_PITCH))
    for number, samples in claims.items():
        sources[number] = replace(
            sources[number], audio=audio.with_samples(sources[number].audio.samples + samples)
        )
    left = reduce(np.subtract, (group.audio.samples for group in sources.values()), audio.samples)
    return Groups((replace(rest, audio=audio.with_samples(left)), *sources.values()))

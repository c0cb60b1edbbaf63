"""One voice's claim on what the partials leave: breath, consonants and weak harmonics."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from sinemod import Audio, Frames, Groups, Pitch, stage
from sinemod.dsp import Array
from sinemod_music.cells import high_pass
from sinemod_music.groups.background import background
from sinemod_music.groups.comb import Comb
from sinemod_music.groups.coverage import coverage
from sinemod_music.groups.members import with_claims
from sinemod_music.groups.position import find_direction, level_along, take_share

SMOOTHING_S = 1.5
"""The context that the means over nearby frames need, beyond the reach for repeats."""
RESIDUAL_REACH_S = 1.0
"""Without its partials, what repeats in the accompaniment is mostly the drums, which do so within a beat or two."""
_WINDOW_S = 0.1
_TOP_HZ = 8000.0  # higher cells hold little but consonants and breath
_BACKGROUND_WEIGHT = 0.6
_BREATH, _CONSONANTS = 0.06, 0.1  # the voice's claim on cells between its harmonics, and beside its notes
_BREATH_HZ, _CONSONANTS_HZ = 150.0, 300.0  # below these there is neither

Bias = Annotated[float, Field(ge=-30, le=30)]


@stage(context_s=RESIDUAL_REACH_S + SMOOTHING_S)
def claim(audio: Audio, groups: Groups, residual: Audio, *, bias_db: Bias = 0.0) -> Groups:
    """Give the lead its share of the residual, and the rest all that is then left of the audio.

    A cell of the residual's spectrum is the voice's as far as it rises above what the accompaniment leaves there, comes
    from the voice's place in the image, and lies on a harmonic or, for breath and consonants, in or beside a note.

    Args:
        bias_db: Above 0 gives more of what is in doubt to the voice, and below 0 less.
    """
    members, claims = list(groups), {}
    for index, group in enumerate(members):
        if group.id == 1:
            claims[1], covered = voice_in(residual, group.pitch, bias_db, RESIDUAL_REACH_S)
            if not group.partials:  # or else they are most of the voice, and speak for all of it
                members[index] = replace(group, coverage=covered)
    return Groups(with_claims(audio, members, claims))


def voice_in(audio: Audio, pitch: Pitch, bias_db: float, reach_s: float) -> tuple[Array, Array]:
    """The voice's samples, by a soft mask on the spectrum, and their coverage."""
    frames = Frames.of(audio, window_s=_WINDOW_S, overlap=3)
    hz = frames.frequency_hz[frames.frequency_hz <= _TOP_HZ]
    comb = Comb.of(pitch, frames.time_s, frames.hop_s, _WINDOW_S)
    prior, free = comb.cells(hz)
    direction = find_direction(frames, prior)
    level = level_along(frames, direction, len(hz))

    rest = background(level, free, np.rint(frames.time_s / frames.hop_s).astype(int), frames.hop_s, reach_s)
    rest *= _BACKGROUND_WEIGHT * 10 ** (-bias_db / 20)
    unpitched = np.array([high_pass(hz, _BREATH_HZ), high_pass(hz, _CONSONANTS_HZ)])
    prior += np.c_[_BREATH * comb.sounding, _CONSONANTS * comb.beside] @ unpitched
    odds = np.maximum(level / rest - 0.5, 0) * prior
    odds *= np.sqrt(odds)
    share = odds / (1 + odds)

    expected, first = share * np.square(level), -frames.centres.start
    samples = range(first, first + len(audio.samples))
    covered = coverage((share * expected).sum(axis=1), expected.sum(axis=1), frames.centres.step, audio.rate, samples)
    return take_share(frames, direction, share).samples, covered

"""Makes groups: labels partials, takes shares of them, and adds shares of the residual."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from sinemod import Audio, Group, Groups, Notes, Partials, Pitch, stage
from sinemod.dsp import Array
from sinemod_music.pitch.melody import NO_PITCH

_NEGLIGIBLE = 0.03  # of a point's amplitude: a smaller share, 30 dB down, is left to the residual


@stage
def label(partials: Partials, pitch: Pitch | None = None, notes: Notes | None = None) -> Partials:
    """Give each point the id of the source on whose harmonic it lies.

    The id is 1 for a pitch, a note's voice, or else 0. A point that fits several goes to the
    highest voice, of which it is the lowest harmonic.
    """
    sources = notes or pitch
    if sources:
        group = sources.explains(partials.time_s, partials.frequency_hz)
    else:
        group = np.zeros(len(partials))
    return replace(partials, group=group.astype(int))


def partials_of(group_id: int, partials: Partials, phasor: Array) -> Partials:
    """Return a group's partials, given its part of each point's phasor.

    Points of which the group has a negligible part are left out.
    """
    labels = np.full(len(partials), group_id)
    share = replace(partials, phasor=phasor.astype(np.complex64), group=labels)
    return share.take(np.flatnonzero(share.amplitude > _NEGLIGIBLE * partials.amplitude))


def group_of(
    group_id: int, partials: Partials, phasor: Array, pitch: Pitch, coverage: Array | None = None
) -> Group:
    """Make a group from its part of each point's phasor, with as yet none of the residual."""
    share = partials_of(group_id, partials, phasor)
    return Group(group_id, share.to_audio(), pitch, coverage, partials=share)


def with_claims(audio: Audio, groups: Iterable[Group], claims: dict[int, Array]) -> Groups:
    """Add the samples in `claims` to the groups with those ids.

    The rest gets all of `audio` that the other groups then leave, so that the groups add up to it.
    """
    sources = {group.id: group for group in groups}
    rest = sources.pop(0, Group(0, audio, NO_PITCH))
    for group_id, claimed in claims.items():
        source = sources[group_id]
        sound = audio.with_samples(source.audio.samples + claimed)
        sources[group_id] = replace(source, audio=sound)

    unclaimed = audio.samples
    for source in sources.values():
        unclaimed = unclaimed - source.audio.samples
    rest = replace(rest, audio=audio.with_samples(unclaimed))
    return Groups((rest, *sources.values()))

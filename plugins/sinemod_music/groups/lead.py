"""Shares the partials, and then the residual, between one voice and the rest.

A sound is split into its direct part, which comes from the voice's place in the stereo image, and
its stray part, which comes from elsewhere. A trained model gives the voice's share of each.
"""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from sinemod import Audio, Group, Groups, Partials, Pitch, dsp, stage
from sinemod.dsp import Array
from sinemod_music.arrays import LEAST_AMPLITUDE, frame_indices, frame_times, high_pass
from sinemod_music.groups import bands, partial_model, residual_model
from sinemod_music.groups.comb import Comb
from sinemod_music.groups.coverage import coverage
from sinemod_music.groups.members import group_of, with_claims
from sinemod_music.groups.point_features import PointFeatures
from sinemod_music.groups.position import partial_direction, projected
from sinemod_music.network import trained
from sinemod_music.pitch.melody import NO_PITCH

Bias = Annotated[float, Field(ge=-30, le=30)]

_PARTIALS_CONTEXT_S = 2.3  # the model's reach, that of the trails, and that of the coverage
_RESIDUAL_CONTEXT_S = 2.5  # covers the model's reach, and that of its trails and moving means
# Below this confidence in a voice its shares fade out, so that none is taken where none is found.
_PRESENT = 0.05
# The accompaniment's least share of a track that was as loud before the voice came onto it.
_EARLIER_SHARE = 0.6
# The most reverberant power, over the direct power: a room's tail outlasts the note.
_MOST_REVERBERATION = 6.0
# The `roominess` of a dry voice, with 6 % of its harmonics astray, and of one in a room, with 12 %.
_DRY_ROOMINESS = 0.5
_WET_ROOMINESS = 0.7
# The estimated coverage, and that of real songs: where the model is in doubt, the lead holds less
# than its shares say.
_CALIBRATION = (0, 0.79, 0.945), (0, 0.6, 1)


@stage(context_s=_PARTIALS_CONTEXT_S)
def group(pitch: Pitch, partials: Partials, *, bias_db: Bias = 0.0) -> Groups:
    """Gather the partials of the voice that has this pitch into group 1, the lead.

    The rest stays in group 0. A track is the voice's as far as it stays on a harmonic, follows the
    vibrato, begins with the voice and comes from its place in the stereo image. A partial that the
    accompaniment has too, as it shows just before and just after, is shared out. A trained model
    weighs these cues. A second voice in harmony goes with the lead.

    `claim` adds the residual.

    Args:
        bias_db: Above 0 gives more of what is in doubt to the voice, and below 0 less.
    """
    partials = partials.with_slopes()
    voice = observed(partials, pitch)
    log_odds = partial_model.forward(trained("partials"), voice.inputs)
    confidence = voice.comb.lingering[frame_indices(partials), None]
    direct_share, stray_share = _shares(log_odds, confidence, bias_db).T
    direct_share, stray_share = _bounded(direct_share, stray_share, partials, voice)

    # Take the stray share of the whole point, and make up the difference in the voice's direction.
    extra_direct = (direct_share - stray_share) * voice.along
    phasor = stray_share[:, None] * partials.phasor + extra_direct[:, None] * voice.direction
    lead = group_of(1, partials, phasor, pitch, _coverage(partials, voice.along, direct_share))
    rest = group_of(0, partials, partials.phasor - phasor, NO_PITCH)
    return Groups((rest, lead))


@stage(context_s=_RESIDUAL_CONTEXT_S)
def claim(audio: Audio, groups: Groups, residual: Audio, *, bias_db: Bias = 0.0) -> Groups:
    """Give the lead its share of the residual, and the rest all that is then left of the audio.

    A band of the residual's spectrum is the voice's as far as it rises and falls with the voice's
    partials, comes from its place in the image, and lies on its harmonics or, for breath and
    consonants, in or beside a note.

    A lead that a plugin made as sound alone, with `partials` of None, is taken as complete: it
    keeps its sound and claims nothing.

    Args:
        bias_db: Above 0 gives more of what is in doubt to the voice, and below 0 less.
    """
    members = {member.id: member for member in groups}
    lead = members.get(1)
    if lead is None or lead.partials is None:
        return with_claims(audio, groups, {})

    parts = residual_model.parts_of(residual, lead, lead.partials)
    powers = residual_model.powers_of(parts)
    rest_partials = _partials_or_empty(members.get(0), like=lead.partials)
    features = residual_model.features(parts, powers, lead.partials, rest_partials)
    log_odds = residual_model.forward(trained("residual"), features[None])[0]
    shares = _shares(log_odds, parts.comb.lingering[:, None, None], bias_db)
    return with_claims(audio, groups, {1: parts.to_audio(shares).samples})


class Observation(NamedTuple):
    """What the partials show of a voice whose pitch is known."""

    comb: Comb
    direction: Array
    """The voice's direction at each point, shaped (points, channels)."""
    along: Array
    """The phasor of each point's direct part, shaped (points,)."""
    inputs: partial_model.Features


def observed(partials: Partials, pitch: Pitch) -> Observation:
    """Find the voice's harmonics and its direction, and compute the model's features."""
    grid = partials.grid
    frame = frame_indices(partials)
    comb = Comb.of(pitch, frame_times(partials), grid.hop_s, grid.window / grid.rate)
    on_harmonic = comb.nearness(frame, partials.frequency_hz) * comb.sounding[frame]
    direction = partial_direction(partials, on_harmonic)[frame]
    along = projected(partials, direction)
    inputs = partial_model.features(partials, pitch, comb, np.abs(along) + LEAST_AMPLITUDE)
    return Observation(comb, direction, along, inputs)


def _shares(log_odds: Array, confidence: Array, bias_db: float) -> Array:
    """Turn a model's log odds into shares, which fade out with the `confidence` in a voice."""
    bias = float(np.log(10)) * bias_db / 20
    return dsp.sigmoid(log_odds + bias) * np.minimum(confidence / _PRESENT, 1)


def _bounded(
    direct_share: Array, stray_share: Array, partials: Partials, voice: Observation
) -> tuple[Array, Array]:
    """Limit each point's two shares by three rules that hold whatever the model says."""
    features = PointFeatures(*voice.inputs.points.T)

    # What sounded before the voice is not all the voice's, unless it is its reverberation.
    not_reverberation = 1 - features.inherited / 2
    accompaniment_share = _EARLIER_SHARE * np.square(features.early) * not_reverberation
    direct_share = np.minimum(direct_share, 1 - accompaniment_share)

    # Rumble is not the voice's at all. The corner stays an octave below a very low voice.
    fundamental_hz = voice.comb.fundamental_hz[frame_indices(partials)]
    corner_hz = np.clip(fundamental_hz / 2, 1, bands.LOWEST_HZ)
    above_rumble = high_pass(partials.frequency_hz, corner_hz)
    direct_share = direct_share * above_rumble
    stray_share = stray_share * above_rumble

    # The stray part is the voice's only as its reverberation, and a dry voice has little of that.
    echo_power = _MOST_REVERBERATION * np.square(direct_share * np.abs(voice.along))
    total_power = partials.phasor.shape[1] * np.square(partials.amplitude)
    stray_power = (total_power - dsp.power(voice.along)).clip(0)
    echo_share = echo_power / (echo_power + stray_power + LEAST_AMPLITUDE**2)
    in_a_room = np.interp(features.roominess, (_DRY_ROOMINESS, _WET_ROOMINESS), (0, 1))
    return direct_share, np.minimum(stray_share, in_a_room + echo_share)


def _coverage(partials: Partials, along: Array, direct_share: Array) -> Array:
    """Estimate how much of the voice the lead holds at each sample, from the direct parts."""
    grid = partials.grid
    frame = frame_indices(partials)
    power = np.abs(along) ** 2
    taken = np.bincount(frame, direct_share**2 * power, len(grid.frames))
    expected = np.bincount(frame, direct_share * power, len(grid.frames))
    first_centre = grid.frames.start * grid.hop - grid.start
    centres = range(first_centre, first_centre + len(grid.frames) * grid.hop, grid.hop)
    return coverage(taken, expected, centres, grid.rate, grid.stop - grid.start, _CALIBRATION)


def _partials_or_empty(member: Group | None, like: Partials) -> Partials:
    """Return a group's partials, or no points on the grid of `like` if there is none to return."""
    if member is None or member.partials is None:
        return like.take(slice(0))
    return member.partials

"""Shares the partials, and then the residual, between one voice and the rest."""

from dataclasses import replace

import numpy as np

from sinemod import Audio, Group, Groups, Partials, Pitch, dsp, stage
from sinemod.dsp import Array
from sinemod_music.arrays import LEAST_AMPLITUDE, high_pass
from sinemod_music.groups import bands, partial_model, residual_model
from sinemod_music.groups.comb import Comb
from sinemod_music.groups.coverage import coverage
from sinemod_music.groups.lead_cells import SMOOTHING_S, voice_in
from sinemod_music.groups.members import Bias, check_one, group_of, shares_of, with_claims
from sinemod_music.groups.position import partial_direction, projected
from sinemod_music.network import trained
from sinemod_music.pitch.melody import NO_PITCH

_PARTIALS_CONTEXT_S = 2.3  # the model's reach, that of the trails, and that of the coverage
_REPEATS_S = 4.0  # how far away a repeat of the accompaniment is sought: two bars of a song
# Without its partials, what repeats is mostly drums, within a beat or two.
_RESIDUAL_REPEATS_S = 1.0
_EARLIER = 0.6  # of a track that was as loud before the voice came onto it is the accompaniment's
_REVERBERATION = 6.0  # the most, over the direct power: a room's tail outlasts the note
# The estimated coverage, and that of real songs: where the model is in doubt, it holds less than
# its shares say.
_CALIBRATION = (0, 0.79, 0.945), (0, 0.6, 1)
_ROOMINESS = 0.5, 0.7  # from a voice with 6 % of its harmonics astray, to one with 12 %


@stage(
    context_s=lambda audio: _REPEATS_S + SMOOTHING_S if audio else _PARTIALS_CONTEXT_S,
    check=check_one,
)
def group(
    pitch: Pitch,
    audio: Audio | None = None,
    partials: Partials | None = None,
    *,
    bias_db: Bias = 0.0,
) -> Groups:
    """Gather the partials of the voice that has this pitch into group 1, the lead, and leave the rest in group 0.

    A track is the voice's as far as it stays on a harmonic, follows the vibrato, begins with the
    voice and comes from its place in the stereo image. A partial that the accompaniment owns too,
    as it shows just before and just after, is shared out. A trained model weighs these cues. A
    second voice in harmony goes with the lead.

    `claim` adds the residual. Given `audio` in place of `partials`, all of it is claimed as
    residual in this one step.

    Args:
        bias_db: Above 0 gives more of what is in doubt to the voice, and below 0 less.
    """
    if partials is None:
        assert audio is not None
        voice, covered = voice_in(audio, pitch, bias_db, _REPEATS_S)
        return with_claims(audio, [Group(1, audio.with_samples(voice), pitch, covered)], {})
    return _shared_out(partials.with_slopes(), pitch, bias_db)


@stage(context_s=_RESIDUAL_REPEATS_S + SMOOTHING_S)
def claim(audio: Audio, groups: Groups, residual: Audio, *, bias_db: Bias = 0.0) -> Groups:
    """Give the lead its share of the residual, and the rest all that is then left of the audio.

    A band of the residual's spectrum is the voice's as far as it rises and falls with the voice's
    partials, comes from its place in the image, and lies on its harmonics or, for breath and
    consonants, in or beside a note.

    Args:
        bias_db: Above 0 gives more of what is in doubt to the voice, and below 0 less.
    """
    members = {group.id: group for group in groups}
    claims = {}
    lead = members.get(1)
    rest = members.get(0)
    found = [group.partials for group in (lead, rest) if group and group.partials is not None]
    if lead and lead.partials is not None and any(found):
        others = found[1] if len(found) > 1 else lead.partials.take(slice(0))
        parts = residual_model.parts_of(residual, lead, lead.partials)
        features = residual_model.features(
            parts, residual_model.powers_of(parts), lead.partials, others
        )
        log_odds = residual_model.forward(trained("residual"), features[None])[0]
        claims[1] = parts.taken(
            shares_of(log_odds, parts.comb.lingering[:, None, None], bias_db)
        ).samples
    elif lead:
        claims[1], covered = voice_in(residual, lead.pitch, bias_db, _RESIDUAL_REPEATS_S)
        members[1] = replace(lead, coverage=covered)
    return with_claims(audio, members.values(), claims)


def observed(partials: Partials, pitch: Pitch) -> tuple[Comb, Array, Array, partial_model.Features]:
    """Find the voice's harmonics, its direction at each point, the phasor from there, and the model's features."""
    grid = partials.grid
    frame = partials.frame - partials.grid.frames.start
    comb = Comb.of(pitch, np.array(grid.frames) * grid.hop_s, grid.hop_s, grid.window / grid.rate)
    direction = partial_direction(
        partials, comb.nearness(frame, partials.frequency_hz) * comb.sounding[frame]
    )[frame]
    along = projected(partials, direction)
    return (
        comb,
        direction,
        along,
        partial_model.features(partials, pitch, comb, np.abs(along) + LEAST_AMPLITUDE),
    )


def _shared_out(partials: Partials, pitch: Pitch, bias_db: float) -> Groups:
    grid = partials.grid
    frame = partials.frame - partials.grid.frames.start
    comb, direction, along, inputs = observed(partials, pitch)
    log_odds = partial_model.forward(trained("partials"), inputs)
    share, astray = shares_of(log_odds, comb.lingering[frame, None], bias_db).T
    # Three bounds hold whatever the model says. What sounded before the voice is not all its own,
    # unless it is its reverberation. Rumble is not its own at all.
    features = partial_model.PointFeatures(*inputs.points.T)
    share = np.minimum(
        share, 1 - _EARLIER * np.square(features.early) * (1 - features.inherited / 2)
    )
    audible = high_pass(
        partials.frequency_hz, np.clip(comb.fundamental_hz[frame] / 2, 1, bands.LOWEST_HZ)
    )
    share = share * audible
    astray = astray * audible
    # And what comes from elsewhere is the voice's only as its reverberation. A dry voice has little
    # of that.
    echo = _REVERBERATION * np.square(share * np.abs(along))
    elsewhere = (partials.phasor.shape[1] * np.square(partials.amplitude) - dsp.power(along)).clip(
        0
    )
    in_a_room = np.interp(features.roominess, _ROOMINESS, (0, 1))
    astray = np.minimum(astray, in_a_room + echo / (echo + elsewhere + LEAST_AMPLITUDE**2))
    voice = astray[:, None] * partials.phasor + ((share - astray) * along)[:, None] * direction

    taken, expected = (
        np.bincount(frame, share**power * np.abs(along) ** 2, len(grid.frames)) for power in (2, 1)
    )
    centres = range(
        grid.frames.start * grid.hop - grid.start,
        grid.frames.stop * grid.hop - grid.start,
        grid.hop,
    )
    covered = coverage(taken, expected, centres, grid.rate, grid.stop - grid.start, _CALIBRATION)
    rest = group_of(0, partials, partials.phasor - voice, NO_PITCH)
    return Groups((rest, group_of(1, partials, voice, pitch, covered)))

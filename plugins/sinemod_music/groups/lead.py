"""Shares partials between one voice and the rest."""

from typing import NamedTuple

import numpy as np

from sinemod import Audio, Group, Groups, Partials, Pitch, RecipeError, dsp, stage
from sinemod.dsp import Array
from sinemod_music.cells import TINY, high_pass
from sinemod_music.groups.background import REACH_S, background
from sinemod_music.groups.comb import Comb, free_of
from sinemod_music.groups.coverage import coverage
from sinemod_music.groups.lead_cells import SMOOTHING_S, Bias, voice_in
from sinemod_music.groups.members import group_of, with_claims
from sinemod_music.groups.position import partial_direction, take_phasors
from sinemod_music.pitch.melody import NO_PITCH
from sinemod_music.tracks import Tracks

_HARMONIC_S, _VIBRATO_S, _ONSET_S = 0.06, 0.2, 0.3  # the time constants of those cues along a track
_SLOPE_ERROR_BINS, _SLOPE_ERROR = 0.15, 0.3  # of a measured slope: in bins a window, and as a share of itself
_CELL_HZ, _TOP_HZ = 10.0, 5500.0  # of the table in which the accompaniment's partials are looked up
_UNSEEN = 0.1  # between peaks, the level is taken to be this share of the mean level around
_LOWEST = 0.85  # of the pitch: nothing lower is the voice's


class _Cues(NamedTuple):
    """The evidence that each point is the voice's."""

    harmonicity: Array
    """How near its track stays to a harmonic while the voice sounds, from 0 to 1."""
    vibrato: Array
    """The log likelihood ratio that its track glides with the pitch, against holding still."""
    early: Array
    """How loud its track was before the voice came onto it, over how loud it is now: 0 for a shared onset."""
    prominence: Array
    """The logarithm of its level over the accompaniment's at that frequency."""


_WEIGHTS = _Cues(*np.array([3.0, 1.6, -0.4, 0.6]))  # in log odds
_PRIOR = -2.1  # the log odds without any of them


def _check(audio: bool, partials: bool) -> None:
    if audio == partials:
        raise RecipeError("group needs either 'partials', a step that gives Partials, or 'audio'")


@stage(context_s=REACH_S + SMOOTHING_S, check=_check)
def group(pitch: Pitch, audio: Audio | None = None, partials: Partials | None = None, *, bias_db: Bias = 0.0) -> Groups:
    """Gather the partials of the voice that has this pitch into group 1, the lead, and leave the rest in group 0.

    A track is the voice's as far as it stays on a harmonic, follows the vibrato, begins with the voice and comes from
    its place in the stereo image. A partial that the accompaniment owns too, as it shows just before, just after and
    whenever it repeats, is shared out.

    `claim` adds the residual. Given `audio` in place of `partials`, all of it is claimed as residual in this one step.

    Args:
        bias_db: Above 0 gives more of what is in doubt to the voice, and below 0 less.
    """
    if partials is None:
        assert audio is not None
        voice, covered = voice_in(audio, pitch, bias_db, REACH_S)
        return Groups(with_claims(audio, [Group(1, audio.with_samples(voice), pitch, covered)], {}))
    return _shared_out(partials.with_slopes(), pitch, bias_db)


def _shared_out(partials: Partials, pitch: Pitch, bias_db: float) -> Groups:
    grid, frame = partials.grid, partials.frame - partials.grid.frames.start
    comb = Comb.of(pitch, np.array(grid.frames) * grid.hop_s, grid.hop_s, grid.window / grid.rate)
    nearness = comb.nearness(frame, partials.frequency_hz)
    direction = partial_direction(partials, nearness * comb.sounding[frame])[frame]
    level = np.abs(np.sum(direction * partials.phasor, axis=1)) + TINY

    cues = _cues(partials, comb, nearness, level)
    odds = np.exp(sum(weight * cue for weight, cue in zip(_WEIGHTS, cues, strict=True)) + _PRIOR) * 10 ** (bias_db / 20)
    odds *= comb.beside[frame] * high_pass(partials.frequency_hz, _LOWEST * np.maximum(comb.fundamental_hz[frame], 1))
    share = odds / (1 + odds)

    taken, expected = (np.bincount(frame, share**power * level**2, len(grid.frames)) for power in (2, 1))
    first = grid.start - grid.frames.start * grid.hop
    covered = coverage(taken, expected, grid.hop, grid.rate, range(first, first + grid.stop - grid.start))
    voice = take_phasors(partials.phasor, direction, share)
    return Groups(
        (group_of(0, partials, partials.phasor - voice, NO_PITCH), group_of(1, partials, voice, pitch, covered))
    )


def _cues(partials: Partials, comb: Comb, nearness: Array, level: Array) -> _Cues:
    tracks, frame = Tracks(partials), partials.frame - partials.grid.frames.start
    on_harmonic, free = nearness * comb.sounding[frame], free_of(comb.sounding[frame], nearness)

    # Errors of slope have heavy tails, so they are taken to follow Cauchy's distribution.
    slope, expected = partials.slope_hz_s, comb.glide[frame] * partials.frequency_hz
    variance = (_SLOPE_ERROR_BINS / comb.window_s**2) ** 2 + _SLOPE_ERROR**2 * (slope**2 + expected**2)
    follows = np.log((variance + slope**2) / (variance + (slope - expected) ** 2))

    alone = tracks.before(free * level, _ONSET_S) / (tracks.before(free, _ONSET_S) + 0.5)
    return _Cues(
        harmonicity=tracks.mean(on_harmonic, level, _HARMONIC_S),
        vibrato=tracks.mean(follows * on_harmonic, level, _VIBRATO_S),
        early=np.minimum(alone / level, 1.5),
        prominence=np.log(level / _accompaniment(partials, comb, level)),
    )


def _accompaniment(partials: Partials, comb: Comb, level: Array) -> Array:
    """The level that each point would have without the voice."""
    frames, cells = partials.grid.frames, round(_TOP_HZ / _CELL_HZ)
    cell = (partials.frame - frames.start) * cells + np.minimum(np.rint(partials.frequency_hz / _CELL_HZ), cells - 1)
    cell = cell.astype(np.intp)
    table = 2 * dsp.smooth(np.bincount(cell, level, len(frames) * cells).reshape(-1, cells), 1, 3)  # main lobes
    table += _UNSEEN * dsp.smooth(table, 3, 21) + 1e-7
    _, free = comb.cells(np.arange(cells) * _CELL_HZ)
    return background(table, free, np.array(frames), partials.grid.hop_s).ravel()[cell]

"""Shares partials among several sources whose notes are known.

Each note claims the points near its harmonics, with the amplitude that it is expected to have
there. A point is shared in proportion to the claims on it. The shares are then weighted by stereo
position, and averaged along each track.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sinemod import Groups, Notes, Partials, dsp, stage
from sinemod.dsp import Array
from sinemod_music.arrays import LEAST_AMPLITUDE, frame_indices, frame_times, ranges
from sinemod_music.groups.members import group_of
from sinemod_music.groups.note_frames import HARMONICS, NoteFrames
from sinemod_music.groups.position import POSITION_S, partial_direction, projected
from sinemod_music.harmonics import fitted_fundamental
from sinemod_music.notes.voices import Sources
from sinemod_music.pitch.melody import NO_PITCH
from sinemod_music.tracks import TIME_CONSTANTS, Tracks

_TRACK_S = 0.12  # the time constant over which shares are averaged along a track
_RING_S = 1.0  # by which a note may outlast its end, as it fades or under other notes
_REST_CLAIM = 0.003  # as a share of the point's amplitude
_SHARING_EXPONENT = 1.5  # between sharing by amplitude, 1, and by power, 2
# The share of a partial's power from elsewhere than a source's position that halves its claim.
_ASTRAY = 0.05
_FURTHEST_MISS = 4.0  # from a harmonic, in tolerances: further off, a note has no claim
# A harmonic's tolerance, in Hz and as a share of its frequency. Both are tighter than usual,
# because the fundamental has been fitted to the frame.
_FITTED_RESOLUTION_HZ = 4.0
_FITTED_ERROR = 0.002


@stage(context_s=POSITION_S / 2 + TIME_CONSTANTS * _TRACK_S)
def separate(notes: Notes, partials: Partials, *, sources: Sources = 4) -> Groups:
    """Gather the partials of each voice's notes into the group with the voice's number.

    The rest stays in group 0. A track goes to the notes on whose harmonics it lies from their onset
    to their end, and through their vibrato, and whose place in the stereo image it has. Where
    harmonics of several notes overlap, each note's neighbouring harmonics say how much of the
    partial is its own.

    `claim_notes` adds the residual.

    Args:
        sources: How many groups to make. Notes of further voices stay in the rest.
    """
    notes = notes.take(notes.source <= sources)
    shares = _shares(partials, _ringing_on(notes), sources).astype(np.float32)
    phasors = partials.phasor * shares[:, :, None]
    groups = [group_of(0, partials, phasors[0], NO_PITCH)]
    for source in range(1, sources + 1):
        pitch = notes.take(notes.source == source).as_pitch()
        groups.append(group_of(source, partials, phasors[source], pitch))
    return Groups(tuple(groups))


def _ringing_on(notes: Notes) -> Notes:
    """Lengthen each note by `_RING_S`, or up to the next note of its voice.

    This does no harm where a note has really ended, since its harmonics then hold nothing to claim.
    """
    offset_s = notes.offset_s + _RING_S
    for source in np.unique(notes.source):
        rows = np.flatnonzero(notes.source == source)
        next_onset_s = notes.onset_s[rows[1:]]
        offset_s[rows[:-1]] = np.minimum(offset_s[rows[:-1]], next_onset_s)
    return replace(notes, offset_s=np.maximum(offset_s, notes.offset_s))


def _shares(partials: Partials, notes: Notes, sources: int) -> Array:
    """Return each group's share of each point, shaped (groups, points); they add up to 1."""
    amplitude = partials.amplitude
    claims = _claims(partials, notes, sources)
    claims[0] = _REST_CLAIM * amplitude + LEAST_AMPLITUDE
    shares = _normalised(claims**_SHARING_EXPONENT)

    if partials.phasor.shape[1] > 1:
        for source in range(1, sources + 1):
            shares[source] *= _position_agreement(partials, shares[source] ** 2)

    tracks = Tracks(partials)
    averaged = [tracks.mean(share, amplitude, _TRACK_S) for share in _normalised(shares)]
    return _normalised(np.array(averaged) + LEAST_AMPLITUDE)


class _Matches(NamedTuple):
    """Pairs of a note in one frame and a point of that frame near one of the note's harmonics.

    Each field is shaped (pairs,).
    """

    row: Array
    """The note's row in the `NoteFrames`."""
    point: Array
    """The point's row in the partials."""
    cell: Array
    """The harmonic's flat index in a table shaped (rows, HARMONICS)."""
    amplitude: Array
    """The point's amplitude."""
    fit: Array
    """How near the point is to the harmonic, from 0 to 1."""


def _match_harmonics(partials: Partials, note_frames: NoteFrames) -> _Matches:
    """Find the points near each note's harmonics, after fitting its fundamental to them."""
    bounds = partials.frame_bounds()
    row, point = ranges(bounds[note_frames.frame], bounds[note_frames.frame + 1])
    number, miss = dsp.nearest_harmonic(partials.frequency_hz[point], note_frames.frequency_hz[row])
    near = (np.abs(miss) < _FURTHEST_MISS) & (number < HARMONICS)
    row = row[near]
    point = point[near]
    hz = partials.frequency_hz[point]
    amplitude = partials.amplitude[point]

    fundamental_hz = fitted_fundamental(note_frames.frequency_hz, row, hz, np.sqrt(amplitude))
    number, miss = dsp.nearest_harmonic(
        hz, fundamental_hz[row], resolution_hz=_FITTED_RESOLUTION_HZ, error=_FITTED_ERROR
    )
    cell = row * HARMONICS + np.minimum(number, HARMONICS).astype(int) - 1
    fit = (1 + miss**2 / 2) ** -2  # a bell with heavy tails
    return _Matches(row, point, cell, amplitude, fit)


def _claims(partials: Partials, notes: Notes, sources: int) -> Array:
    """Return the amplitude that each source's notes lead one to expect at each point.

    The result is shaped (groups, points). The first row, which is the rest's, is 0.
    """
    note_frames = NoteFrames.of(notes, frame_times(partials))
    matches = _match_harmonics(partials, note_frames)

    def sum_by_harmonic(values: Array) -> Array:
        """Add up a value of each match in a table shaped (rows, HARMONICS)."""
        sums = np.bincount(matches.cell, values, len(note_frames.frame) * HARMONICS)
        return sums.reshape(-1, HARMONICS) + LEAST_AMPLITUDE

    def claims_of(expected: Array) -> Array:
        """Return each match's claim, from such a table of expected amplitudes."""
        return expected.ravel()[matches.cell] * matches.fit

    matched_amplitude = matches.amplitude * np.sqrt(matches.fit)
    observed = sum_by_harmonic(matched_amplitude)

    def share_out(expected: Array) -> Array:
        """Return each harmonic's share of what is observed at it, against the other claims."""
        claims = claims_of(expected)
        all_claims_on_point = np.bincount(matches.point, claims)[matches.point]
        won_amplitude = matched_amplitude * claims / (all_claims_on_point + dsp.TINY)
        return sum_by_harmonic(won_amplitude) / observed

    claims = claims_of(note_frames.amplitudes(observed, share_out))
    source_and_point = note_frames.source[matches.row] * len(partials) + matches.point
    by_source = np.bincount(source_and_point, claims, (sources + 1) * len(partials))
    return by_source.reshape(sources + 1, -1).astype(float)  # without matches they are integers


def _position_agreement(partials: Partials, weight: Array) -> Array:
    """Measure how well each point's stereo position agrees with a source's, from 0 to 1.

    The source's position is that of the points that `weight` marks.
    """
    direction = partial_direction(partials, weight)[frame_indices(partials)]
    direct_power = dsp.power(projected(partials, direction))
    total_power = partials.phasor.shape[1] * partials.amplitude**2
    astray = np.maximum(1 - direct_power / (total_power + dsp.TINY), 0)
    return _ASTRAY / (_ASTRAY + astray)


def _normalised(claims: Array) -> Array:
    """Scale (groups, points) claims so that those on each point add up to 1."""
    return claims / claims.sum(axis=0)

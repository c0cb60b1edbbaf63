"""Shares partials among several sources whose notes are known."""

from dataclasses import replace

import numpy as np

from sinemod import Audio, Group, Groups, Notes, Partials, dsp, stage
from sinemod.dsp import Array
from sinemod_music.arrays import LEAST_AMPLITUDE, ranges
from sinemod_music.groups.members import check_one, group_of
from sinemod_music.groups.note_frames import HARMONICS, NoteFrames
from sinemod_music.groups.position import POSITION_S, partial_direction, projected
from sinemod_music.groups.source_cells import claim_notes
from sinemod_music.harmonics import fitted_fundamental
from sinemod_music.notes.voices import Sources
from sinemod_music.pitch.melody import NO_PITCH
from sinemod_music.tracks import TIME_CONSTANTS, Tracks

_TRACK_S = 0.12  # the time constant over which a track's owners are pooled
_RING_S = 1.0  # by which a note may outlast its end, as it fades or under other notes
_REST = 0.003  # the rest's claim, as a share of the peak's amplitude
_ASTRAY = 0.05  # of a partial's power, which may come from elsewhere than its source's place


@stage(context_s=POSITION_S / 2 + TIME_CONSTANTS * _TRACK_S, check=check_one)
def separate(
    notes: Notes,
    audio: Audio | None = None,
    partials: Partials | None = None,
    *,
    sources: Sources = 4,
) -> Groups:
    """Gather the partials of each voice's notes into the group with its number, and leave the rest in group 0.

    A track goes to the notes on whose harmonics it lies from their onset to their end, and through
    their vibrato, and whose place in the stereo image it has. Where harmonics of several notes
    overlap, each note's neighbouring harmonics say how much of the partial is its own.

    `claim_notes` adds the residual. Given `audio` in place of `partials`, all of it is claimed as
    residual in this one step.

    Args:
        sources: How many groups to make. Notes of further voices stay in the rest.
    """
    notes = notes.take(notes.source <= sources)
    pitches = [
        NO_PITCH,
        *(notes.take(notes.source == number).as_pitch() for number in range(1, sources + 1)),
    ]
    if partials is None:
        assert audio is not None
        silence = audio.with_samples(np.zeros_like(audio.samples))
        return claim_notes(
            audio, Groups(tuple(Group(n, silence, p) for n, p in enumerate(pitches))), audio, notes
        )
    phasors = partials.phasor * _shares(partials, _ringing_on(notes), sources)[:, :, None].astype(
        np.float32
    )
    return Groups(
        tuple(group_of(n, partials, phasors[n], pitch) for n, pitch in enumerate(pitches))
    )


def _ringing_on(notes: Notes) -> Notes:
    """Hold each note towards its voice's next. Once it has ended, its harmonics hold nothing to claim."""
    offset_s = notes.offset_s + _RING_S
    for rows in (np.flatnonzero(notes.source == source) for source in np.unique(notes.source)):
        offset_s[rows[:-1]] = np.minimum(offset_s[rows[:-1]], notes.onset_s[rows[1:]])
    return replace(notes, offset_s=np.maximum(offset_s, notes.offset_s))


def _shares(partials: Partials, notes: Notes, sources: int) -> Array:
    """Return shares that are shaped (groups, points), and add up to 1 for each point."""
    amplitude = partials.amplitude
    tracks = Tracks(partials)
    claims = _claims(partials, notes, sources)
    claims[0] = _REST * amplitude + LEAST_AMPLITUDE
    shares = _normalised(claims**1.5)  # between sharing amplitude and sharing power
    if partials.phasor.shape[1] > 1:
        shares[1:] *= [_agreement(partials, share**2) for share in shares[1:]]
    pooled = np.array([tracks.mean(share, amplitude, _TRACK_S) for share in _normalised(shares)])
    return _normalised(pooled + LEAST_AMPLITUDE)


def _claims(partials: Partials, notes: Notes, sources: int) -> Array:
    """Return the amplitude that each source's notes lead one to expect at each point."""
    played = NoteFrames.of(notes, np.array(partials.grid.frames) * partials.grid.hop_s)
    bounds = partials.frame_bounds()
    # Pairs of a note in a frame, and a point of that frame near one of its harmonics.
    row, point = ranges(bounds[played.frame], bounds[played.frame + 1])
    number, miss = dsp.nearest_harmonic(partials.frequency_hz[point], played.frequency_hz[row])
    near = (np.abs(miss) < 4.0) & (number < HARMONICS)  # further off, a note has no claim
    row = row[near]
    point = point[near]
    hz = partials.frequency_hz[point]
    amplitude = partials.amplitude[point]

    fundamental_hz = fitted_fundamental(played.frequency_hz, row, hz, np.sqrt(amplitude))
    # Tighter once fitted.
    number, miss = dsp.nearest_harmonic(hz, fundamental_hz[row], resolution_hz=4.0, error=0.002)
    fit = (1 + miss**2 / 2) ** -2
    harmonic = row * HARMONICS + np.minimum(number, HARMONICS).astype(int) - 1

    def by_harmonic(values: Array) -> Array:
        return (
            np.bincount(harmonic, values, len(played.frame) * HARMONICS).reshape(-1, HARMONICS)
            + LEAST_AMPLITUDE
        )

    def share_of(expected: Array) -> Array:
        claims = expected.ravel()[harmonic] * fit
        return (
            by_harmonic(
                amplitude * np.sqrt(fit) * claims / (np.bincount(point, claims)[point] + dsp.TINY)
            )
            / heard
        )

    heard = by_harmonic(amplitude * np.sqrt(fit))
    claims = played.amplitudes(heard, share_of).ravel()[harmonic] * fit
    by_source = np.bincount(
        played.source[row] * len(partials) + point, claims, (sources + 1) * len(partials)
    )
    return by_source.reshape(sources + 1, -1).astype(float)


def _agreement(partials: Partials, weight: Array) -> Array:
    """Measure how well each point's place in the image agrees with that of the weighted points, from 0 to 1."""
    direction = partial_direction(partials, weight)[partials.frame - partials.grid.frames.start]
    along = dsp.power(projected(partials, direction))
    off = np.maximum(1 - along / (partials.phasor.shape[1] * partials.amplitude**2 + dsp.TINY), 0)
    return _ASTRAY / (_ASTRAY + off)


def _normalised(claims: Array) -> Array:
    return claims / claims.sum(axis=0)

"""Keeps the phases along tracks in step with their frequencies, so that synthesis can follow both.

Tracks are given as `Peaks`, with an array `track` that holds the id of each row's track.
"""

from typing import NamedTuple, Self, TypeVar

import numpy as np

from sinemod.dsp import SILENT, Array, successors
from sinemod.dsp.tracks import cumulative
from sinemod.model.peaks import Peaks

P = TypeVar("P", bound=Peaks)

# The mean cosine of a track's phase errors. Measured phases agree better than this, even in noise.
_LEAST_AGREEMENT = 0.7
_FEWEST_LINKS = 4  # a shorter track may disagree by chance
_SAME_PHASE_RAD = 1e-3  # a smaller jump at a join leaves an error 60 dB down, and is not corrected


class Links(NamedTuple):
    """The steps from each point to the next one of its track. The arrays are shaped (links,)."""

    rows: Array
    """Where each link begins, rising."""
    next_rows: Array
    """Where each link ends."""
    span_s: Array
    is_one_hop: Array
    """False where the track skips frames."""
    wrapped_advance: Array
    """How far the phase advances, in cycles, but for whole ones."""

    @classmethod
    def of(cls, peaks: Peaks, track: Array) -> Self:
        """Link the peaks that follow each other in a track."""
        following = successors(track)
        rows = np.flatnonzero(following >= 0)
        next_rows = following[rows]
        hops = peaks.frame[next_rows] - peaks.frame[rows]
        rotation = np.sum(peaks.phasor[next_rows] * peaks.phasor[rows].conj(), axis=1)
        wrapped_advance = np.angle(rotation) / (2 * np.pi)
        return cls(rows, next_rows, hops * peaks.grid.hop_s, hops <= 1, wrapped_advance)

    def expected_advance(self, frequency_hz: Array) -> Array:
        """Return how many cycles the points' frequencies would advance the phase by."""
        return (frequency_hz[self.rows] + frequency_hz[self.next_rows]) / 2 * self.span_s

    def phase_error(self, frequency_hz: Array) -> Array:
        """Return the measured advance less the expected one, from -0.5 to 0.5 cycles."""
        return (self.wrapped_advance - self.expected_advance(frequency_hz) + 0.5) % 1 - 0.5

    def advance(self, frequency_hz: Array) -> Array:
        """Return the measured advance in cycles, with the whole ones that the frequencies imply."""
        return self.expected_advance(frequency_hz) + self.phase_error(frequency_hz)

    def accumulated(self, steps: Array, points: int) -> Array:
        """Sum a value of each link along the tracks, up to each of the points."""
        return cumulative(self.rows, self.next_rows, steps, points)


def advanced_phasors(phasor: Array, links: Links, cycles: Array) -> Array:
    """Rotate (points, channels) phasors so that each link advances by so many more cycles."""
    rotation = np.exp(2j * np.pi * links.accumulated(cycles, len(phasor)))
    return phasor * rotation.astype(np.complex64)[:, None]


def refitted_phasors(peaks: Peaks, track: Array, measured_hz: Array | None) -> Array:
    """Return the phasors, with new phases in each track whose phases do not fit its frequencies.

    Where `measured_hz` shows that a track was changed, its phases are stale if they fit the old
    frequencies better. A track of unknown origin gets new ones only for a gross misfit.
    """
    hz = peaks.frequency_hz
    links = Links.of(peaks, track)
    _, track_index = np.unique(track[links.rows], return_inverse=True)
    weight = np.where(links.is_one_hop, peaks.amplitude[links.rows], 0) + SILENT

    def agreement(frequency_hz: Array) -> Array:
        """Return each track's weighted mean cosine of the phase error."""
        cosine = np.cos(2 * np.pi * links.phase_error(frequency_hz))
        return np.bincount(track_index, weight * cosine) / np.bincount(track_index, weight)

    present_agreement = agreement(hz)
    is_stale = (present_agreement < _LEAST_AGREEMENT) & (np.bincount(track_index) >= _FEWEST_LINKS)
    if measured_hz is not None:
        change_cycles = links.expected_advance(np.abs(hz - measured_hz))
        is_changed = np.bincount(track_index, change_cycles) > 0
        is_stale = is_changed & (is_stale | (present_agreement < agreement(measured_hz)))
    if not is_stale.any():
        return peaks.phasor
    correction = np.where(is_stale[track_index], -links.phase_error(hz), 0)
    return advanced_phasors(peaks.phasor, links, correction)


def continued_phasors(
    peaks: Peaks, track: Array, previous: Peaks, previous_track: Array, frame: int
) -> Array:
    """Return the phasors, rotated so that each track meets itself in the previous segment.

    They meet at `frame`, which both segments have. An edit counts the phase from where a segment
    first sees a track, and that is not the same in the two.
    """
    rows = np.flatnonzero(peaks.frame == frame)
    previous_rows = np.flatnonzero(previous.frame == frame)
    ids, shared, previous_shared = np.intersect1d(
        track[rows], previous_track[previous_rows], return_indices=True
    )
    phasor = peaks.phasor[rows[shared]]
    previous_phasor = previous.phasor[previous_rows[previous_shared]]
    lag_rad = np.angle(np.sum(previous_phasor * phasor.conj(), axis=1))
    is_apart = np.abs(lag_rad) > _SAME_PHASE_RAD
    if not is_apart.any():
        return peaks.phasor
    angle = look_up(track, ids[is_apart], lag_rad[is_apart], default=0)
    return peaks.phasor * np.exp(1j * angle).astype(np.complex64)[:, None]


def look_up(track: Array, ids: Array, values: Array, default: Array | float) -> Array:
    """Give each point its track's value, or the default if its track is not among the `ids`.

    The `ids` must rise, and there must be at least one.
    """
    index = np.searchsorted(ids, track).clip(max=len(ids) - 1)
    return np.where(ids[index] == track, values[index], default)

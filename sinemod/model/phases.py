"""Keeps the phases of partials in step with their frequencies, so that both tell the synthesiser the same."""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np

from sinemod.dsp import SILENT, Array
from sinemod.dsp.tracks import cumulative

if TYPE_CHECKING:
    from sinemod.model.partials import Partials

P = TypeVar("P", bound="Partials")


class Links(NamedTuple):
    """Each point that has a successor in its track."""

    rows: Array
    after: Array
    span_s: Array
    turn: Array
    """The phase's advance in cycles, but for whole ones."""

    @classmethod
    def of(cls, partials: "Partials") -> "Links":
        following = partials.successors()
        after = following[rows := np.flatnonzero(following >= 0)]
        turn = np.angle(np.sum(partials.phasor[after] * partials.phasor[rows].conj(), axis=1)) / (
            2 * np.pi
        )
        return cls(
            rows, after, (partials.frame[after] - partials.frame[rows]) * partials.grid.hop_s, turn
        )

    def cycles(self, frequency_hz: Array) -> Array:
        """Return how far these frequencies advance the phase along each link."""
        return (frequency_hz[self.rows] + frequency_hz[self.after]) / 2 * self.span_s

    def error(self, frequency_hz: Array) -> Array:
        """Return what they leave of the true advance, from -0.5 to 0.5 cycles."""
        return (self.turn - self.cycles(frequency_hz) + 0.5) % 1 - 0.5


def advanced(partials: P, links: Links, cycles: Array) -> P:
    """Let the phase run ahead by so many more cycles along each link."""
    turned = np.exp(2j * np.pi * cumulative(links.rows, links.after, cycles, len(partials))).astype(
        np.complex64
    )
    return replace(
        partials, phasor=partials.phasor * turned[:, None], measured_hz=partials.frequency_hz
    )


def following_frequencies(partials: P) -> P:
    """Return the partials, with new phases in each track whose own do not fit its frequencies.

    Where `measured_hz` shows that a track was changed, its phases are stale if they fit the old
    frequencies better. A track of unknown origin gets new ones only for a gross misfit.
    """
    hz = partials.frequency_hz
    measured_hz = partials.measured_hz
    if hz is measured_hz or (measured_hz is not None and np.array_equal(hz, measured_hz)):
        return partials
    links = Links.of(partials)
    track = np.unique(partials.track[links.rows], return_inverse=True)[1]
    weight = partials.amplitude[links.rows] * (links.span_s < 1.5 * partials.grid.hop_s) + SILENT

    def fit(frequency_hz: Array) -> Array:
        return np.bincount(
            track, weight * np.cos(2 * np.pi * links.error(frequency_hz))
        ) / np.bincount(track, weight)

    stale = (fit(hz) < 0.7) & (np.bincount(track) >= 4)  # measured phases fit better, even in noise
    if measured_hz is not None:
        changed = np.bincount(track, links.cycles(np.abs(hz - measured_hz))) > 0
        stale = changed & (stale | (fit(hz) < fit(measured_hz)))
    if not stale.any():
        return replace(partials, measured_hz=hz)
    return advanced(partials, links, -links.error(hz) * stale[track])


def joined_in_phase(partials: P, previous: P, frame: int) -> P:
    """Turn each track so that it meets itself in the previous segment, at a frame that both have.

    An edit counts the phase from where a segment first sees a track, and that is not the same in
    the two.
    """
    own, theirs = (np.flatnonzero(part.frame == frame) for part in (partials, previous))
    ids, mine, matched = np.intersect1d(
        partials.track[own], previous.track[theirs], return_indices=True
    )
    angle = np.angle(
        np.sum(previous.phasor[theirs[matched]] * partials.phasor[own[mine]].conj(), axis=1)
    )
    ids = ids[apart := np.abs(angle) > 1e-3]
    angle = angle[apart]
    if not len(ids):
        return partials
    place = np.searchsorted(ids, partials.track).clip(max=len(ids) - 1)
    turned = np.exp(1j * angle[place] * (ids[place] == partials.track)).astype(np.complex64)
    return replace(partials, phasor=partials.phasor * turned[:, None])

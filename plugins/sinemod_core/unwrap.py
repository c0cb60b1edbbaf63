"""Phase unwrapping along tracks: counts each one's cycles since its birth."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from sinemod import Partials, stage
from sinemod.dsp import Array


@dataclass(frozen=True, eq=False, repr=False)
class UnwrappedPartials(Partials):
    cycles: Array
    """How far each point's phase has run since its track began."""

    def continuing(self, previous: Self, at: int) -> Self:
        """Continue the tracks, and count on from where the previous segment had got to."""
        joined = super().continuing(previous, at)
        (ids, own), (their_ids, theirs) = (
            _last_points(part, -(-at // self.grid.hop)) for part in (joined, previous)
        )
        shared, mine, matched = np.intersect1d(ids, their_ids, return_indices=True)
        if not len(shared):
            return joined
        lead = previous.cycles[theirs[matched]] - joined.cycles[own[mine]]
        position = np.searchsorted(shared, joined.track).clip(max=len(shared) - 1)
        return replace(
            joined,
            cycles=joined.cycles + np.where(shared[position] == joined.track, lead[position], 0),
        )


@stage
def unwrap(partials: Partials) -> UnwrappedPartials:
    """Count each track's cycles since its birth, which `transform` needs in order to keep partials smooth."""
    columns = {column.name: getattr(partials, column.name) for column in fields(Partials)}
    return UnwrappedPartials(**columns, cycles=partials.cycles_since_birth())


def _last_points(partials: Partials, frame: int) -> tuple[Array, Array]:
    """Return the ids of the tracks up to a frame, and the last row of each."""
    rows = np.flatnonzero(partials.frame <= frame)[::-1]
    ids, last = np.unique(partials.track[rows], return_index=True)
    return ids, rows[last]

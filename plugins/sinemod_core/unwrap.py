"""Phase unwrapping along tracks: counts each one's cycles since its birth."""

import math
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from sinemod import Partials, stage
from sinemod.dsp import Array


@dataclass(frozen=True, eq=False, repr=False)
class UnwrappedPartials(Partials):
    """Partials whose phases are also known in whole cycles."""

    cycles: Array
    """How far each point's phase has run since its track began."""

    def continuing(self, previous: Self, at: int) -> Self:
        """Continue the tracks, and count on from where the previous segment had got to."""
        joined = super().continuing(previous, at)
        join_frame = math.ceil(at / self.grid.hop)
        ids, cycles = _cycles_up_to(joined, join_frame)
        previous_ids, previous_cycles = _cycles_up_to(previous, join_frame)
        shared_ids, in_joined, in_previous = np.intersect1d(ids, previous_ids, return_indices=True)
        if not len(shared_ids):
            return joined
        # What each shared track had run through before this segment first saw it.
        earlier_cycles = previous_cycles[in_previous] - cycles[in_joined]
        place = np.searchsorted(shared_ids, joined.track).clip(max=len(shared_ids) - 1)
        is_shared = shared_ids[place] == joined.track
        return replace(joined, cycles=joined.cycles + np.where(is_shared, earlier_cycles[place], 0))


@stage
def unwrap(partials: Partials) -> UnwrappedPartials:
    """Count each track's cycles since its birth, which `transform` needs for smooth partials."""
    columns = {column.name: getattr(partials, column.name) for column in fields(Partials)}
    return UnwrappedPartials(**columns, cycles=partials.cycles_since_birth())


def _cycles_up_to(partials: UnwrappedPartials, frame: int) -> tuple[Array, Array]:
    """Return the sorted ids of the tracks up to a frame, and each one's latest count of cycles."""
    latest_first = np.flatnonzero(partials.frame <= frame)[::-1]
    ids, first_seen = np.unique(partials.track[latest_first], return_index=True)
    return ids, partials.cycles[latest_first[first_seen]]

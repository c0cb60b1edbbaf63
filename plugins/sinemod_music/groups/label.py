"""Marks partials with the group that they belong to."""

from dataclasses import replace

import numpy as np

from sinemod import Notes, Partials, Pitch, stage


@stage
def label(partials: Partials, pitch: Pitch | None = None, notes: Notes | None = None) -> Partials:
    """Give each point the id of the source on whose harmonic it lies: 1 for a pitch, a note's voice, or else 0.

    A point that fits several goes to the highest voice, of which it is the lowest harmonic.
    """
    sources = notes or pitch
    group = sources.explains(partials.time_s, partials.frequency_hz) if sources else np.zeros(len(partials))
    return replace(partials, group=group.astype(int))

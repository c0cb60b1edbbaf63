"""Marks partials with the group that they belong to."""

from dataclasses import replace

import numpy as np

from sinemod import Notes, Partials, Pitch, stage


@stage
def label(partials: Partials, pitch: Pitch | None = None, notes: Notes | None = None) -> Partials:
    """Give each point the id of the source on whose harmonic it lies: 1 for a pitch, a note's voice, or else 0.

    A point that fits several goes to the highest voice, of which it is the lowest harmonic.
    """
    group, time_s = np.zeros(len(partials), int), partials.time_s
    lines = {1: pitch} if pitch else {}
    if notes and len(partials):
        notes = notes.take((notes.offset_s > time_s[0]) & (notes.onset_s <= time_s[-1]))
        lines |= {source: notes.take(notes.source == source).as_pitch() for source in np.unique(notes.source)}
    for number in sorted(lines, reverse=True):
        group[lines[number].explains(time_s, partials.frequency_hz)] = number
    return replace(partials, group=group)

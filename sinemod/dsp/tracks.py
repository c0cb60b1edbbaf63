"""Following track ids through flat arrays."""

import numpy as np

from sinemod.dsp.jit import Array, kernel


def successors(ids: Array) -> Array:
    """For each position, the next one that has the same id, or -1."""
    return _successors(np.array(ids, np.int64))


@kernel
def _successors(ids: Array) -> Array:
    # A hash table with linear probing, which is several times faster than a stable sort.
    mask = 1
    while mask < 2 * len(ids):
        mask = 2 * mask + 1
    latest, following = np.full(mask + 1, -1, np.int32), np.full(len(ids), -1)
    for row in range(len(ids)):
        slot = (ids[row] * 0x3C6EF372FE94F82B >> 32) & mask
        while latest[slot] >= 0 and ids[latest[slot]] != ids[row]:
            slot = (slot + 1) & mask
        if latest[slot] >= 0:
            following[latest[slot]] = row
        latest[slot] = row
    return following

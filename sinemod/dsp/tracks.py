"""Following track ids through flat arrays."""

import numpy as np

from sinemod.dsp.jit import Array, loop


def successors(ids: Array) -> Array:
    """Find for each position the next one that has the same id, or -1."""
    following = np.full(len(ids), -1)
    latest = np.full(1 << (2 * len(ids)).bit_length(), -1, np.int32)
    _find_successors(np.array(ids, np.int64), latest, following)
    return following


def cumulative(rows: Array, after: Array, steps: Array, count: int) -> Array:
    """Sum the steps along the track up to each of `count` positions. They lead from rising `rows` to `after`."""
    sums = np.zeros(count)
    _accumulate(rows, after, np.asarray(steps, float), sums)
    return sums


@loop
def _accumulate(rows: Array, after: Array, steps: Array, sums: Array) -> None:
    for link in range(len(rows)):
        sums[after[link]] = sums[rows[link]] + steps[link]


@loop
def _find_successors(ids: Array, latest: Array, following: Array) -> None:
    """Use `latest` as a hash table with linear probing, which is several times faster than a stable sort."""
    mask = len(latest) - 1
    for row in range(len(ids)):
        # Multiplicative hashing, by an odd factor.
        slot = (int(ids[row]) * 0x3C6EF372FE94F82B >> 32) & mask
        while latest[slot] >= 0 and ids[latest[slot]] != ids[row]:
            slot = (slot + 1) & mask
        if latest[slot] >= 0:
            following[latest[slot]] = row
        latest[slot] = row

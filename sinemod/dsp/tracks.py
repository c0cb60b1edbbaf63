"""Following track ids through flat arrays."""

import numpy as np

from sinemod.dsp.jit import Array, loop

_HASH_FACTOR = 0x3C6EF372FE94F82B  # large and odd, for multiplicative hashing


def successors(ids: Array) -> Array:
    """Find for each position the next one that has the same id, or -1."""
    following = np.full(len(ids), -1)
    slots = 1 << (2 * len(ids)).bit_length()  # a power of two that leaves the table half empty
    _find_successors(np.array(ids, np.int64), np.full(slots, -1, np.int32), following)
    return following


def cumulative(rows: Array, next_rows: Array, steps: Array, count: int) -> Array:
    """Sum steps along each track, from its first point up to each of `count` points.

    Step `i` leads from point `rows[i]` to point `next_rows[i]`, and `rows` must rise.
    """
    sums = np.zeros(count)
    _accumulate(rows, next_rows, np.asarray(steps, float), sums)
    return sums


@loop
def _accumulate(rows: Array, next_rows: Array, steps: Array, sums: Array) -> None:
    for link in range(len(rows)):
        sums[next_rows[link]] = sums[rows[link]] + steps[link]


@loop
def _find_successors(ids: Array, latest: Array, following: Array) -> None:
    """Fill `following`, with `latest` as a hash table from each id to its latest row.

    With linear probing, that is several times faster than a stable sort.
    """
    mask = len(latest) - 1
    for row in range(len(ids)):
        slot = (int(ids[row]) * _HASH_FACTOR >> 32) & mask
        while latest[slot] >= 0 and ids[latest[slot]] != ids[row]:
            slot = (slot + 1) & mask
        if latest[slot] >= 0:
            following[latest[slot]] = row
        latest[slot] = row

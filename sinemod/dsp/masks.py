"""Runs in arrays of booleans."""

import numpy as np

from sinemod.dsp.jit import Array


def true_runs(mask: Array) -> Array:
    """Find the start and stop of each run of true values, shaped (runs, 2).

    >>> true_runs(np.array([True, False, True, True])).tolist()
    [[0, 1], [2, 4]]
    """
    changes = np.diff(mask, prepend=False, append=False)
    return np.flatnonzero(changes).reshape(-1, 2)

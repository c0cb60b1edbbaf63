"""When a frequency counts as a harmonic."""

import numpy as np

from sinemod.dsp.jit import Array


def nearest_harmonic(
    frequency_hz: Array,
    fundamental_hz: Array | float,
    *,
    resolution_hz: float = 10.0,
    error: Array | float = 0.008,
) -> tuple[Array, Array]:
    """Place frequencies on a harmonic series.

    The tolerance has two independent parts. `resolution_hz` is how far a neighbour or a short
    window can bias a peak. `error` is a share of the frequency: a seventh of a semitone, for
    vibrato and for the error in the fundamental.

    Returns:
        The number of each frequency's nearest harmonic, from 1, and how far above that it lies, in
        tolerances.

    >>> number, miss = nearest_harmonic(np.array([95.0, 310.0]), 100, error=0)
    >>> number.tolist(), miss.tolist()
    ([1.0, 3.0], [-0.5, 1.0])
    """
    number = np.maximum(np.rint(frequency_hz / np.maximum(fundamental_hz, 1)), 1)
    tolerance_hz = np.sqrt(resolution_hz**2 + np.square(error * frequency_hz))
    return number, (frequency_hz - number * fundamental_hz) / tolerance_hz

"""Curves that shape generated sound: gains over frequency, and control signals over time."""

import math

import numpy as np
from numpy.random import Generator

from sinemod.dsp import Array

# Straight lines between independent knots have 2/3 of the knots' variance. This makes up for it.
_WANDER_GAIN = 1.2


def ripple_db(rng: Generator, hz: Array, depth_db: float, octaves: float) -> Array:
    """Draw a smooth gain at the frequencies `hz`.

    Its standard deviation is about `depth_db`, and its knots are `octaves` apart.
    """
    knots = np.arange(3, 15 + octaves, octaves) + rng.uniform(-octaves, 0)  # 8 Hz to 33 kHz
    knots_db = rng.normal(0, depth_db, len(knots))
    return np.interp(np.log2(hz + 1), knots, knots_db)


def low_pass_db(hz: Array, corner_hz: float, order: float | np.number) -> Array:
    """Return the gain of a Butterworth low-pass filter, whose order need not be whole."""
    log_ratio = np.log((hz + 0.5) / corner_hz)  # the half keeps it finite at 0 Hz
    return -10 / np.log(10) * np.logaddexp(0, 2 * order * log_ratio)


def high_pass_db(hz: Array, corner_hz: float, order: float | np.number) -> Array:
    """Return the gain of a Butterworth high-pass filter, whose order need not be whole."""
    return low_pass_db(hz, corner_hz, -order)


def wander(rng: Generator, count: int, step: float) -> Array:
    """Draw `count` points of a curve that changes over `step` points, with a deviation near 1."""
    knots = np.arange(-1, count / step + 2) + rng.random()
    heights = rng.standard_normal(len(knots))
    return _WANDER_GAIN * np.interp(np.arange(count) / step, knots, heights)


def stretched(values: Array, length: int) -> Array:
    """Stretch a control signal by linear interpolation, to float32 shaped (length, 1)."""
    step = math.ceil(length / (len(values) - 1))
    ramp = np.arange(step, dtype=np.float32) / step
    points = values.astype(np.float32)[:, None]
    segments = points[:-1] + np.diff(points, axis=0) * ramp
    return segments.ravel()[:length, None]


def decay(time_s: Array, decay_s: float) -> Array:
    """Return the amplitude of a reverberation that falls by 60 dB in `decay_s`."""
    return 1e-3 ** (time_s / decay_s)

"""The periodic part of a speed curve. Reels, capstans and rollers turn at steady rates, and players do not."""

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array
from sinemod_tape.repetition import DISC_RPM

_RATES_HZ = (0.3, 12.0)  # from a full reel to a capstan
_HEIGHT = 10.0  # in power over the neighbouring rates; chance passes it in one block of a hundred
_PADDING = 32  # of the spectrum, so that a rate needs no refining


def rotations(curve: Array, certainty: Array, hop_s: float) -> Array:
    """Return the sum of the sinusoids that stand out in a curve, fitted robustly where it is certain.

    The fit is to the curve's changes, because its errors are steps and slow drifts, which that
    turns into spikes.
    """

    def changes(values: Array) -> Array:
        # Pre-whitening: so much of one frame's error is still in the next.
        return values[1:] - 0.85 * values[:-1]

    time_s = np.arange(len(curve)) * hop_s
    observed = changes(curve)
    trust = np.minimum(certainty[1:], certainty[:-1])
    trust = trust / (trust + np.median(trust) + 1e-12)
    size = dsp.fast_size(_PADDING * len(curve))
    hz = np.fft.rfftfreq(size, hop_s)
    # Under two cycles may be drift.
    allowed = (hz > max(_RATES_HZ[0], 2 / time_s[-1])) & (hz < _RATES_HZ[1])
    # A pressing that is off centre wows once a turn. With only three rates to try, a lower peak is
    # as sure.
    at_discs = np.abs(hz[:, None] * 60 / DISC_RPM - 1).min(axis=1) < 0.03
    height = np.where(at_discs, _HEIGHT / 2, _HEIGHT)
    found: list[float] = []
    fitted = np.zeros(len(curve))
    weight = trust
    while len(found) < 8:
        power = dsp.power(np.fft.rfft(weight * (observed - changes(fitted)), size)) + dsp.TINY
        around = dsp.running_median(power[::_PADDING] / power.max(), 41) * power.max() / np.log(2)
        standing = allowed & (power > height * np.interp(hz, hz[::_PADDING], around))
        if not standing.any():
            break
        found.append(hz[np.argmax(power * standing)])
        angles = 2 * np.pi * np.outer(time_s, found)
        basis = np.hstack([np.cos(angles), np.sin(angles)])
        for _ in range(3):
            root = np.sqrt(weight)
            # With this `rcond`, two rates that are very close are fitted as one.
            fitted = (
                basis
                @ np.linalg.lstsq(changes(basis) * root[:, None], observed * root, rcond=1e-2)[0]
            )
            miss = np.square(observed - changes(fitted))
            # Outliers lose their weight.
            weight = trust / (1 + miss / (8.0 * np.median(miss) + dsp.TINY))
    return fitted

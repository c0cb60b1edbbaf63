"""Which partials belong to the leading voice of their frame."""

import numpy as np

from sinemod import Partials, dsp
from sinemod.dsp import Array

RESOLVED_BELOW_HZ = 2500.0
"""Higher partials are too dense to tell whose they are."""
_LOWEST_VOICE_HZ = 75.0  # what is lower is hum
_HIGHEST_NUMBER = 12  # the strongest peak is tried as each harmonic up to this
# A lower fundamental has more harmonics to catch peaks with, so it must score this much better.
_LOWER_MARGIN = 1.1


def in_leading_voice(partials: Partials) -> Array:
    """Tell whether each point of the partials is a harmonic of its frame's leading voice.

    That voice is the harmonic series which has the frame's strongest peak, and explains most of the
    other peaks.
    """
    is_leading = np.zeros(len(partials), bool)
    frequency_hz = np.array(partials.frequency_hz)
    amplitude = np.array(partials.amplitude)
    _mark_harmonics(partials.frame_bounds(), frequency_hz, amplitude, is_leading)
    return is_leading


@dsp.loop
def _mark_harmonics(bounds: Array, hz: Array, amplitude: Array, is_leading: Array) -> None:
    """Fill in `is_leading`, frame by frame. A frame's rows lie between two of the `bounds`."""
    for frame in range(len(bounds) - 1):
        rows = range(bounds[frame], bounds[frame + 1])
        if not len(rows):
            continue
        strongest = bounds[frame]
        for row in rows:
            if amplitude[row] > amplitude[strongest]:
                strongest = row
        # Hum is taken an octave up, so that its even and its odd harmonics count as two voices,
        # each of which can confirm the other.
        anchor_hz = hz[strongest] * (2 if hz[strongest] < _LOWEST_VOICE_HZ else 1)

        best_hz = 0.0
        best_score = 0.0
        for number in range(1, _HIGHEST_NUMBER + 1):
            fundamental_hz = anchor_hz / number
            if fundamental_hz < _LOWEST_VOICE_HZ and number > 1:
                break
            score = 0.0
            for row in rows:
                if _is_harmonic(hz[row], fundamental_hz):
                    score += np.sqrt(amplitude[row])
            if score > _LOWER_MARGIN * best_score:
                best_hz = fundamental_hz
                best_score = score
        for row in rows:
            is_leading[row] = _is_harmonic(hz[row], best_hz)


@dsp.subroutine
def _is_harmonic(hz: float, fundamental_hz: float) -> bool:
    """Tell whether a frequency is a harmonic of a fundamental, and low enough to be sure of it."""
    ratio = hz / fundamental_hz
    # As a share of the fundamental, whose error grows with the harmonic's number.
    tolerance = min(0.02 + 0.006 * ratio, 0.1)
    return hz < RESOLVED_BELOW_HZ and ratio > 0.5 and abs(ratio - np.rint(ratio)) < tolerance

"""Pitch as MIDI numbers, and the two small numbers that keep silence from giving NaN."""

import numpy as np

from sinemod.dsp.jit import Array

SILENT = 1e-20
"""A power or an amplitude that stands in for 0, far below the rounding of any recording."""
TINY = 1e-30
"""Keeps a quotient finite where `SILENT` is too large, as beside a product of two powers."""
_A4_HZ = 440.0
_A4_MIDI = 69


def hz_to_midi(frequency_hz: Array | float) -> Array:
    """Return the MIDI pitch of each frequency, with a fraction, in equal temperament at A440.

    >>> hz_to_midi(np.array([220.0, 440.0])).tolist()
    [57.0, 69.0]
    """
    return np.asarray(_A4_MIDI + 12 * np.log2(np.divide(frequency_hz, _A4_HZ)))


def midi_to_hz(pitch: Array | float) -> Array:
    """Return the frequency of each MIDI pitch, in Hz.

    >>> float(midi_to_hz(81))
    880.0
    """
    return np.asarray(_A4_HZ * 2 ** ((pitch - _A4_MIDI) / 12))

"""The sliding-band compander that most music cassettes were recorded with.

The encoder adds a side path to the signal, and the decoder subtracts the same. That path is a fixed
high-pass filter, then a shelf whose corner slides up as the path's own output grows, and last a
clipper for the moments before it has. So quiet treble is raised by 10 dB, and loud sound is left as
it is.

The shelf and its control are fitted to the encoding table in the data sheet of the NTE2003, which
they meet within its tolerance of 1.5 dB, and inside that to music from an independent simulation of
the circuit.
"""

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array

SETTLING_S = 3.0
"""In which the control forgets how it began."""
# The corner of the high-pass filter, and that of the shelf in silence.
_FIXED_HZ = 1500.0
_RESTING_HZ = 3650.0
_SIDE_GAIN = 2.2  # with the main path, 10 dB
# Between which the control's sensitivity rises.
_EMPHASIS_HZ = 7300.0
_EMPHASIS_TOP_HZ = 20_000.0
_KNEE = 0.057  # the control, relative to the reference level, at which the corner has doubled
_CLIP = 0.5  # of the reference level, which no steady sound reaches in the side path
# Of the rectifier.
_CHARGE_S = 0.0005
_DISCHARGE_S = 0.04
# Of the control, unless the rectifier is ahead of it by this much of the reference level.
_SMOOTH_S = 0.3
_JUMP = 0.25


def compand(samples: Array, rate: int, reference: float, *, decoding: bool) -> Array:
    """Decode (samples, channels) audio, or encode it. `reference` is the amplitude of a sine at reference level."""
    out = np.array(samples, order="C")
    _circuit(out, float(rate), reference, decoding, np.zeros((samples.shape[1], 5)))
    return out


@dsp.loop
def _circuit(samples: Array, rate: float, reference: float, decoding: bool, states: Array) -> None:
    """Run the circuit in place. Trapezoidal integrators make the side path linear in the newest sample, so solvable."""
    fixed = np.pi * _FIXED_HZ / rate
    resting = np.pi * _RESTING_HZ / rate
    top = np.pi * _EMPHASIS_TOP_HZ / rate
    charge = 1 - np.exp(-1 / (_CHARGE_S * rate))
    discharge = 1 / (_DISCHARGE_S * rate)
    for n in range(len(samples)):
        for channel in range(len(states)):
            state = states[channel]
            given = samples[n, channel] / reference
            first = state[0]
            second = state[1]
            third = state[2]
            rectified = state[3]
            control = state[4]
            slide = resting * (control / _KNEE) ** 3 * np.sqrt(control / _KNEE)

            # The side path is slope * plain + offset.
            pole = resting + slide
            slope = _SIDE_GAIN * (1 + resting) / ((1 + pole) * (1 + fixed))
            offset = -slope * first - _SIDE_GAIN * second / (1 + pole)
            side = (slope * given + offset) / (1 + slope) if decoding else slope * given + offset
            clipped = min(max(side, -_CLIP), _CLIP)
            plain = given - clipped if decoding else given
            samples[n, channel] = reference * (plain if decoding else plain + clipped)

            high = (plain - first) / (1 + fixed)
            side = slope * plain + offset
            state[0] = first + 2 * fixed * high + dsp.SILENT
            state[1] = second + 2 * (pole * side / _SIDE_GAIN - resting * high)
            sharp = (side - third) / (1 + top)
            state[2] = third + 2 * top * sharp
            emphasised = abs(side + (_EMPHASIS_TOP_HZ / _EMPHASIS_HZ - 1) * sharp)

            state[3] = (
                rectified
                + charge * max(emphasised - rectified, 0)
                - discharge * rectified
                + dsp.SILENT
            )
            ahead = rectified - control
            state[4] = control + ahead / (_SMOOTH_S * rate) + charge * max(ahead - _JUMP, 0)

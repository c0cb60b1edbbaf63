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
"""The time in which the control forgets how it began."""

# The side path. Its signals are relative to the reference level.
_HIGH_PASS_HZ = 1500.0
_RESTING_HZ = 3650.0  # the shelf's corner in silence
_SIDE_GAIN = 2.2  # with the main path, 10 dB
_CLIP = 0.5  # no steady sound reaches this in the side path

# The control. Its sensitivity rises between the first two frequencies.
_EMPHASIS_HZ = 7300.0
_EMPHASIS_TOP_HZ = 20_000.0
_CHARGE_S = 0.0005  # the rectifier's two time constants
_DISCHARGE_S = 0.04
_SMOOTH_S = 0.3  # the time constant with which the control follows the rectifier
_JUMP = 0.25  # if the rectifier is further ahead than this, the control follows at once
_KNEE = 0.057  # the control at which the shelf's corner has doubled

# The places in a channel's state: of its three filters' integrators, and of its two levels.
_HIGH_PASS = 0
_SHELF = 1
_EMPHASIS = 2
_RECTIFIER = 3
_CONTROL = 4
_STATE_SIZE = 5


def compand(samples: Array, rate: int, reference: float, *, decoding: bool) -> Array:
    """Decode audio that is shaped (samples, channels), or encode it.

    `reference` is the amplitude of a sine at the reference level.
    """
    result = np.array(samples, order="C")
    states = np.zeros((samples.shape[1], _STATE_SIZE))
    _circuit(result, float(rate), reference, decoding, states)
    return result


@dsp.loop
def _circuit(samples: Array, rate: float, reference: float, decoding: bool, states: Array) -> None:
    """Run the circuit over the samples, in place.

    The filters have trapezoidal integrators. That makes the side path linear in the newest plain
    (unencoded) sample, so the decoder can solve for that sample exactly.
    """
    # Each corner is in radians for half a sample.
    high_pass_corner = np.pi * _HIGH_PASS_HZ / rate
    resting_corner = np.pi * _RESTING_HZ / rate
    emphasis_corner = np.pi * _EMPHASIS_TOP_HZ / rate
    charge = 1 - np.exp(-1 / (_CHARGE_S * rate))
    discharge = 1 / (_DISCHARGE_S * rate)
    for n in range(len(samples)):
        for channel in range(len(states)):
            state = states[channel]
            sample = samples[n, channel] / reference
            high_pass_state = state[_HIGH_PASS]
            shelf_state = state[_SHELF]
            emphasis_state = state[_EMPHASIS]
            rectified = state[_RECTIFIER]
            control = state[_CONTROL]

            # The shelf's corner slides up with the control to the power of 3.5.
            slide = resting_corner * (control / _KNEE) ** 3 * np.sqrt(control / _KNEE)
            corner = resting_corner + slide

            # The side path is slope * plain + offset, and an encoded sample is plain + side.
            slope = _SIDE_GAIN * (1 + resting_corner) / ((1 + corner) * (1 + high_pass_corner))
            offset = -slope * high_pass_state - _SIDE_GAIN * shelf_state / (1 + corner)
            side = (slope * sample + offset) / (1 + slope) if decoding else slope * sample + offset
            clipped = min(max(side, -_CLIP), _CLIP)
            plain = sample - clipped if decoding else sample
            samples[n, channel] = reference * (plain if decoding else plain + clipped)

            # Advance the filters. `dsp.SILENT` keeps a decaying state from becoming denormal.
            high = (plain - high_pass_state) / (1 + high_pass_corner)
            side = slope * plain + offset
            state[_HIGH_PASS] = high_pass_state + 2 * high_pass_corner * high + dsp.SILENT
            state[_SHELF] = shelf_state + 2 * (corner * side / _SIDE_GAIN - resting_corner * high)
            treble = (side - emphasis_state) / (1 + emphasis_corner)
            state[_EMPHASIS] = emphasis_state + 2 * emphasis_corner * treble

            # Advance the rectifier and the control.
            emphasised = abs(side + (_EMPHASIS_TOP_HZ / _EMPHASIS_HZ - 1) * treble)
            charged = rectified + charge * max(emphasised - rectified, 0)
            state[_RECTIFIER] = charged - discharge * rectified + dsp.SILENT
            ahead = rectified - control
            state[_CONTROL] = control + ahead / (_SMOOTH_S * rate) + charge * max(ahead - _JUMP, 0)

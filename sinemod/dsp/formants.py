"""The spectral envelope of partials."""

import numpy as np

from sinemod.dsp.jit import Array
from sinemod.dsp.smoothing import smooth

# The envelope is smoothed over about ten of these, which is wider than harmonics lie apart.
_STEP_HZ = 50.0


def formant_gains(frame: Array, frequency_hz: Array, amplitude: Array, ratio: float) -> Array:
    """Find the gains that keep the formants, and each frame's power, when frequencies are multiplied by `ratio`.

    Each is the frame's smoothed spectrum at a point's new frequency over that at its old one.
    `frame` must not fall.
    """
    frame = frame - frame[0]
    steps = int(max(ratio, 1) * frequency_hz.max() / _STEP_HZ) + 2
    old, new = (np.rint(frequency_hz * scale / _STEP_HZ).astype(int) for scale in (1, ratio))
    power = np.bincount(frame * steps + old, np.square(amplitude), (frame[-1] + 1) * steps)
    envelope = np.sqrt(smooth(power.reshape(-1, steps), frames=3, bins=19)) + 1e-12
    # More would bring up noise between formants.
    gain = (envelope[frame, new] / envelope[frame, old]).clip(0.1, 10)
    before, after = (np.bincount(frame, np.square(amplitude * own)) + 1e-24 for own in (1, gain))
    return gain * np.sqrt(before / after)[frame]

"""The spectral envelope of partials."""

import numpy as np

from sinemod.dsp.jit import Array
from sinemod.dsp.smoothing import smooth

_BAND_HZ = 50.0
# The Hann window's effective width is about ten bands, which is wider than harmonics lie apart.
_SMOOTHED_BANDS = 19
_SMOOTHED_FRAMES = 3
# More change would bring up the noise between formants.
_LEAST_GAIN = 0.1
_MOST_GAIN = 10
# These keep the quotients finite in silence.
_LEAST_AMPLITUDE = 1e-12
_LEAST_POWER = 1e-24


def formant_gains(frame: Array, frequency_hz: Array, amplitude: Array, ratio: float) -> Array:
    """Find the gains that keep the formants when frequencies are multiplied by `ratio`.

    Each gain is the frame's smoothed spectrum at a point's new frequency over that at its old one,
    scaled so that the frame keeps its power. The arrays are shaped (points,), in order of `frame`.
    """
    frame = frame - frame[0]
    frames = frame[-1] + 1
    bands = int(max(ratio, 1) * frequency_hz.max() / _BAND_HZ) + 2
    old_band = np.rint(frequency_hz / _BAND_HZ).astype(int)
    new_band = np.rint(frequency_hz * ratio / _BAND_HZ).astype(int)

    power = np.square(amplitude)
    spectra = np.bincount(frame * bands + old_band, power, frames * bands).reshape(-1, bands)
    envelope = np.sqrt(smooth(spectra, _SMOOTHED_FRAMES, _SMOOTHED_BANDS)) + _LEAST_AMPLITUDE
    gain = (envelope[frame, new_band] / envelope[frame, old_band]).clip(_LEAST_GAIN, _MOST_GAIN)

    power_before = np.bincount(frame, power) + _LEAST_POWER
    power_after = np.bincount(frame, np.square(amplitude * gain)) + _LEAST_POWER
    return gain * np.sqrt(power_before / power_after)[frame]

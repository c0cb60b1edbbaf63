"""Complex demodulation: each harmonic of the mains as a slow complex signal."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from sinemod import Audio, dsp
from sinemod.dsp import Array

# Buzz is lost in the programme beyond these.
_TOP_HZ = 5000.0
_MOST_HARMONICS = 64
_WINDOW_PERIODS = 8  # a Hann window of whole periods is deaf to the other harmonics
_FRAMES_PER_WINDOW = 4  # enough to hold the window's main lobe
# A frame that lies this share of a window from an end has nearly all of its weight on the audio.
_INSIDE = 0.4
_LEAST_RESPONSE = 0.3  # undoing more of the window's droop would bring up noise


@dataclass(frozen=True, eq=False)
class Baseband:
    """The harmonics of a frequency `hz`, each shifted down to 0 Hz.

    A steady `Re(a * exp(2j * pi * k * hz * t))`, with t counted from `start_s`, shows in harmonic k
    as the constant `a`.
    """

    start_s: float
    time_s: Array
    """The time of each frame, counted from `start_s`."""
    window_s: float
    values: Array
    """Shaped (channels, harmonics, frames)."""

    @property
    def numbers(self) -> Array:
        """The number of each harmonic, from 1."""
        return np.arange(1, self.values.shape[1] + 1)

    @property
    def hop_s(self) -> float:
        return float(self.time_s[1] - self.time_s[0])

    def levelled(self, phase: Array) -> "Baseband":
        """Undo the window's droop for hum that drifts off centre.

        `phase` is the fundamental's lead over the steady frequency at each frame, in radians.
        """
        offset_hz = np.outer(self.numbers, np.gradient(phase, self.hop_s)) / (2 * np.pi)
        response = np.maximum(_hann_response(offset_hz * self.window_s), _LEAST_RESPONSE)
        return replace(self, values=self.values / response)


def _hann_response(offset_bins: Array) -> Array:
    """Return the transform of a Hann window, which is 1 at its centre."""
    return np.sinc(offset_bins) + (np.sinc(offset_bins - 1) + np.sinc(offset_bins + 1)) / 2


def demodulate(audio: Audio, hz: float) -> Baseband:
    """Demodulate the harmonics of a frequency.

    It takes one long transform, and turns a narrow slice around each harmonic back into time.
    """
    window_s = _WINDOW_PERIODS / hz
    size = dsp.fast_size(len(audio.samples) + window_s * audio.rate)
    padded_s = size / audio.rate
    frames = dsp.fast_size(_FRAMES_PER_WINDOW * padded_s / window_s)
    top_hz = min(_TOP_HZ, audio.rate / 2)
    harmonics = min(_MOST_HARMONICS, int(top_hz / hz - 0.5))  # with room for the last one's slice

    exact_bin = np.arange(1, harmonics + 1)[:, None] * hz * padded_s
    nearest_bin = np.rint(exact_bin)
    bins = nearest_bin.astype(int) + np.fft.fftfreq(frames, 1 / frames).astype(int)
    response = _hann_response((bins - exact_bin) / padded_s * window_s)
    slices = scipy.fft.rfft(audio.samples.T, size)[:, bins] * response
    values = scipy.fft.ifft(slices) * (2 * frames / size)

    # Each slice was shifted down by whole bins. This shifts it by the rest.
    time_s = np.arange(frames) * padded_s / frames
    values *= np.exp(2j * np.pi * (nearest_bin - exact_bin) * time_s / padded_s)
    margin_s = _INSIDE * window_s
    inside = (time_s >= margin_s) & (time_s <= len(audio.samples) / audio.rate - margin_s)
    return Baseband(audio.start / audio.rate, time_s[inside], window_s, values[:, :, inside])

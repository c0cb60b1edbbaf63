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
_INSIDE = 0.4  # of a window: a frame this far from an end has nearly all of its weight on the audio


@dataclass(frozen=True, eq=False)
class Baseband:
    """A steady `Re(a * exp(2j * pi * k * hz * t))`, with t counted from `start_s`, shows as the constant `a`."""

    start_s: float
    time_s: Array
    """Of each frame, from `start_s`."""
    window_s: float
    values: Array
    """Shaped (channels, harmonics, frames)."""

    @property
    def numbers(self) -> Array:
        return np.arange(1, self.values.shape[1] + 1)

    @property
    def hop_s(self) -> float:
        return float(self.time_s[1] - self.time_s[0])

    def levelled(self, phase: Array) -> "Baseband":
        """Undo the window's droop for a fundamental that leads by this phase, and so is off centre."""
        offset_hz = np.outer(self.numbers, np.gradient(phase, self.hop_s)) / (2 * np.pi)
        # Undoing more would bring up noise.
        response = np.maximum(_hann_response(offset_hz * self.window_s), 0.3)
        return replace(self, values=self.values / response)


def _hann_response(bins: Array) -> Array:
    return np.sinc(bins) + (np.sinc(bins - 1) + np.sinc(bins + 1)) / 2


def demodulate(audio: Audio, hz: float) -> Baseband:
    """Take one long transform, and turn a narrow slice around each harmonic back into time."""
    window_s = _WINDOW_PERIODS / hz
    size = dsp.fast_size(len(audio.samples) + window_s * audio.rate)
    total_s = size / audio.rate
    frames = dsp.fast_size(4 * total_s / window_s)
    offsets = np.fft.fftfreq(frames, 1 / frames).astype(int)
    numbers = np.arange(1, min(_MOST_HARMONICS, int(min(_TOP_HZ, audio.rate / 2) / hz - 0.5)) + 1)
    exact = numbers[:, None] * hz * total_s
    bins = np.rint(exact).astype(int) + offsets

    hann = _hann_response((bins - exact) / total_s * window_s)
    values = scipy.fft.ifft(scipy.fft.rfft(audio.samples.T, size)[:, bins] * hann) * (
        2 * frames / size
    )
    time_s = np.arange(frames) * total_s / frames
    values *= np.exp(2j * np.pi * (np.rint(exact) - exact) * time_s / total_s)
    whole = (time_s >= _INSIDE * window_s) & (
        time_s <= len(audio.samples) / audio.rate - _INSIDE * window_s
    )
    return Baseband(audio.start / audio.rate, time_s[whole], window_s, values[:, :, whole])

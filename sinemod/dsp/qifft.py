"""The quadratically interpolated FFT: a parabola through three dB magnitudes around a peak."""

from typing import Literal, NamedTuple

import numpy as np

from sinemod.dsp.jit import Array
from sinemod.dsp.windows import Window

_HANN = Window("hann")
_LEAST_MAGNITUDE = 1e-300  # keeps the logarithm of an exact zero finite


def parabola(below: Array, centre: Array, above: Array) -> tuple[Array, Array]:
    """Find the vertex of the parabola through values at -1, 0 and 1.

    Returns:
        Its position and its height.

    >>> [float(value) for value in parabola(np.array(-2.25), np.array(-0.25), np.array(-0.25))]
    [0.5, 0.0]
    """
    second_difference = below - 2 * centre + above
    offset = 0.5 * (below - above) / np.where(second_difference == 0, -1, second_difference)
    return offset, centre - (below - above) * offset / 4


class Vertex(NamedTuple):
    """A peak between bins, relative to its highest bin."""

    offset: Array
    """In bins."""
    log_height: Array
    """A natural logarithm."""
    phase_slope: Array
    """In radians a bin."""
    curvature: Array
    """The square's coefficient: for log magnitude in the real part, for phase in the imaginary."""

    def phase(self, offset: Array) -> Array:
        """Return the phase at an offset in bins, on the parabola through the three bins' phases."""
        return offset * (self.phase_slope + offset * self.curvature.imag)


def interpolate_peak(magnitude: Array, phase: Array) -> Vertex:
    """Fit the QIFFT's parabolas through the log magnitudes and the phases of three bins.

    The spectrum must be zero-phase. Both arguments are shaped (2, ...), and hold the bins below and
    above a maximum relative to it: their magnitudes over its own, and their phases less its own.

    Returns:
        Each peak's `offset` in bins and `log_height`, with the `phase_slope` and complex
        `curvature` of the parabolas.
    """
    below, above = np.log(magnitude)
    offset, log_height = parabola(below, np.zeros_like(below), above)
    phase_slope = (phase[1] - phase[0]) / 2
    curvature = (below + above) / 2 + 0.5j * (phase[0] + phase[1])
    return Vertex(offset, log_height, phase_slope, curvature)


def interpolation_bias(
    window: Array, fft_size: float, *, points: int = 129
) -> tuple[Array, Array, Array]:
    """Find what the parabola makes of a lone sinusoid from 0 to half an FFT bin off a bin.

    Returns:
        The measured offsets and the true ones, in bins, and the excess of each measured height, as
        a natural logarithm. Each is shaped (points,).
    """
    true = np.linspace(0, 0.5, points)
    time = np.arange(len(window)) - (len(window) - 1) / 2
    # Each sinusoid is the one before it times the same small detuning, which is far quicker than
    # its own exponential.
    detuning_bins = true[1] if points > 1 else 0.0
    detuning = np.exp(2j * np.pi * detuning_bins * time / fft_size)
    sinusoids = np.tile(detuning, (points, 1))
    sinusoids[0] = 1
    sinusoids = np.cumprod(sinusoids, axis=0, out=sinusoids)
    three_bins = window[:, None] * np.exp(-2j * np.pi * np.outer(time, (-1, 0, 1)) / fft_size)
    levels = np.log(np.abs(sinusoids @ three_bins).T / window.sum() + _LEAST_MAGNITUDE)
    measured, height = parabola(*levels)
    return measured, true, height


def qifft(
    samples: Array,
    rate: float,
    *,
    window: Window = _HANN,
    zero_padding: float = 5.0,
    phase: Literal["linear", "quadratic", "complex"] = "linear",
) -> tuple[float, float, float]:
    """Measure the strongest sinusoid in one channel, by the quadratically interpolated FFT.

    `phase` says what is interpolated to find the phase: the unwrapped phase, along a line or a
    parabola, or the complex spectrum.

    Returns:
        Its frequency in Hz, its amplitude, and its cosine phase at the first sample in radians.

    >>> tone = 0.5 * np.cos(2 * np.pi * 440.3 * np.arange(999) / 8000 + 1)
    >>> [round(value, 2) for value in qifft(tone, 8000)]
    [440.3, 0.5, 1.0]
    """
    if len(samples) < 5 or zero_padding < 1 or phase not in ("linear", "quadratic", "complex"):
        raise ValueError(
            "qifft needs 5 samples or more, a padding of 1 or more, and a linear, "
            "quadratic or complex phase"
        )
    weights = window.samples(len(samples))
    size = round(zero_padding * len(samples))
    centre = (len(samples) - 1) / 2
    spectrum = np.fft.rfft(samples * weights * 2 / weights.sum(), size)
    bins = 1 + np.argmax(np.abs(spectrum[1:-1])) + np.array([-1, 0, 1])
    # Zero-phase: as if the window were centred on 0.
    values = spectrum[bins] * np.exp(2j * np.pi * bins * centre / size) + _LEAST_MAGNITUDE
    relative = values / values[1]
    vertex = interpolate_peak(np.abs(relative[::2]), np.angle(relative[::2]))
    offset = vertex.offset
    if phase == "linear":
        phase_change = np.interp(offset, (-1, 0, 1), np.angle(relative))
    elif phase == "quadratic":
        phase_change = vertex.phase(offset)
    else:
        phase_change = np.angle(np.polyval(np.polyfit((-1, 0, 1), relative, 2), offset))
    cycles_per_sample = (bins[1] + offset) / size
    amplitude = np.abs(values[1]) * np.exp(vertex.log_height)
    first_phase = np.angle(values[1]) + phase_change - 2 * np.pi * cycles_per_sample * centre
    wrapped_phase = np.angle(np.exp(1j * first_phase))
    return float(cycles_per_sample * rate), float(amplitude), float(wrapped_phase)

"""Sinusoids from spectra, by the quadratically interpolated FFT.

Near a peak, the logarithm of the complex spectrum is close to a parabola. The real part gives
frequency and level; the imaginary part gives phase, and tells how fast the sinusoid's frequency
moves within the frame.
"""

from functools import lru_cache
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from sinemod import NoiseProfile, Peaks, Spectrogram, dsp, stage
from sinemod.dsp import Array
from sinemod_core.maxima import find_maxima

# Times a main lobe's curvature: sharper peaks are side lobes, or ripples between two sinusoids.
_NARROWEST = 2.5
# The largest chirp rate, in units of the window's own spread, for which the chirp's formula holds.
_STEEPEST = 1.3
# Of the table, from 0 to half a bin: the nearest one then errs by far less than noise does.
_BIAS_POINTS = 4097
# For a window whose transform is 0 a bin from its peak, as an unpadded rectangle's is.
_LEAST_RESPONSE = 1e-6


@stage
def peaks(
    spectrum: Spectrogram,
    noise: NoiseProfile | None = None,
    *,
    threshold_db: Annotated[float, Field(ge=-20, le=60)] = 5.5,
    floor_band_hz: Annotated[float, Field(ge=50, le=20_000)] = 4000.0,
    range_db: Annotated[float, Field(gt=0, le=200)] = 80.0,
    max_hz: Annotated[float, Field(gt=0)] = 20_000.0,
) -> Peaks:
    """Measure the frequency, amplitude and phase of each spectral peak that stands out from the noise.

    Channels share their peaks, and keep their own amplitudes and phases.

    Args:
        threshold_db: How far a peak must rise above the noise: the profile's if one is given, or
            else the frame's own.
        floor_band_hz: The width of the bands in which a frame's own noise is measured.
        range_db: Peaks this far below the strongest of their frame are left out.
        max_hz: The highest frequency to look at.
    """
    maxima = find_maxima(spectrum, noise, threshold_db, floor_band_hz, range_db, max_hz)
    lobe = _lone_lobe(np.asarray(spectrum.window, np.float64).tobytes(), spectrum.fft_size)

    # The parabolas through the log magnitudes and the phases, less the bias that the first has for
    # this window.
    vertex = dsp.interpolate_peak(np.sqrt(maxima.side_power.T), np.angle(maxima.side_phasor.T))
    offset, log_height = lobe.unbiased(vertex.offset, vertex.log_height)

    # A chirp widens the lobe, lowers it and shifts its phase, exactly so for a Gaussian window (Abe
    # and Smith, 2004).
    chirp = np.clip((lobe.curvature / vertex.curvature).imag, -_STEEPEST, _STEEPEST)
    level = np.exp(log_height) * np.sqrt(np.hypot(1, chirp))
    phase = vertex.phase(offset) + np.arctan(chirp) / 2

    bin_hz = spectrum.audio.rate / spectrum.fft_size
    result = Peaks(
        spectrum.grid,
        frame=maxima.frame,
        frequency_hz=(maxima.bin + offset) * bin_hz,
        slope_hz_s=np.pi * bin_hz**2 / lobe.curvature * chirp,
        phasor=maxima.phasor * (level * (np.cos(phase) + 1j * np.sin(phase)))[:, None],
    )
    return result.take(np.flatnonzero(vertex.curvature.real > _NARROWEST * lobe.curvature))


class _Lobe(NamedTuple):
    """What the parabola finds for a lone steady sinusoid, against the truth, at evenly spaced offsets."""

    offset_error: Array
    excess: Array
    curvature: float

    def unbiased(self, found: Array, height: Array) -> tuple[Array, Array]:
        step = np.rint(np.minimum(np.abs(found), 0.5) * 2 * (len(self.excess) - 1)).astype(np.intp)
        return found - np.sign(found) * self.offset_error[step], height - self.excess[step]


@lru_cache(maxsize=16)
def _lone_lobe(window_bytes: bytes, fft_size: int) -> _Lobe:
    window = np.frombuffer(window_bytes)
    found, true, excess = dsp.interpolation_bias(window, fft_size)
    offsets = np.linspace(0, 0.5, _BIAS_POINTS)
    offset_error, excess = (
        np.interp(offsets, found, error).astype(np.float32) for error in (found - true, excess)
    )
    centre, beside = np.abs(np.fft.rfft(window, fft_size)[:2])
    return _Lobe(offset_error, excess, float(np.log(beside / centre + _LEAST_RESPONSE)))

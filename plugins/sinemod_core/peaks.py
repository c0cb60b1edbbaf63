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
# Entries in the table of bias, from 0 to half a bin. The nearest errs by far less than noise does.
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
    """Measure the frequency, amplitude and phase of each spectral peak that stands above the noise.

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
    candidates = Peaks(
        spectrum.grid,
        frame=maxima.frame,
        frequency_hz=(maxima.bin + offset) * bin_hz,
        slope_hz_s=np.pi * bin_hz**2 / lobe.curvature * chirp,
        phasor=maxima.phasor * (level * (np.cos(phase) + 1j * np.sin(phase)))[:, None],
    )
    # Curvatures are negative, so a greater one is a wider peak.
    is_main_lobe = vertex.curvature.real > _NARROWEST * lobe.curvature
    return candidates.take(np.flatnonzero(is_main_lobe))


class _Lobe(NamedTuple):
    """How the parabola errs for a lone steady sinusoid, at even offsets from 0 to half a bin."""

    offset_error: Array
    """The parabola's offset less the true one, in bins."""
    height_error: Array
    """The parabola's log height less the true one."""
    curvature: float
    """The parabola's curvature for a sinusoid exactly on a bin."""

    def unbiased(self, offset: Array, log_height: Array) -> tuple[Array, Array]:
        """Correct the offsets and log heights of parabolas by the nearest entry of the table."""
        place = np.minimum(np.abs(offset), 0.5) * 2 * (_BIAS_POINTS - 1)
        entry = np.rint(place).astype(np.intp)
        true_offset = offset - np.sign(offset) * self.offset_error[entry]
        return true_offset, log_height - self.height_error[entry]


@lru_cache(maxsize=16)
def _lone_lobe(window_bytes: bytes, fft_size: int) -> _Lobe:
    """Tabulate the parabola's errors for a window, which comes as bytes for the cache's sake."""
    window = np.frombuffer(window_bytes)
    measured, true, excess = dsp.interpolation_bias(window, fft_size)
    offsets = np.linspace(0, 0.5, _BIAS_POINTS)
    offset_error = np.interp(offsets, measured, measured - true).astype(np.float32)
    height_error = np.interp(offsets, measured, excess).astype(np.float32)
    centre, beside = np.abs(np.fft.rfft(window, fft_size)[:2])
    return _Lobe(offset_error, height_error, float(np.log(beside / centre + _LEAST_RESPONSE)))

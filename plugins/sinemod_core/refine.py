"""Joint least squares for peaks whose lobes overlap.

A frame's spectrum is modelled as a sum of copies of the window's transform, one for each peak. The
loops keep the residual, which is the spectrum less that sum, and fit one peak to it at a time.
"""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from sinemod import Peaks, RecipeError, Spectrogram, dsp, stage
from sinemod.dsp import Array

_FINE = 64  # steps of the tabulated window transform in one FFT bin
# In bins of the unpadded transform: how far a lobe is subtracted, and how far it is fitted.
_REACH_BINS = 12.0
_FITTED_BINS = 1.5
_EDGE_BINS = 0.1  # the nearest that a peak may come to 0 Hz and to the Nyquist frequency
_LONGEST_STEP_BINS = 0.2  # within which the lobe is nearly linear
_DIFFERENCE_BINS = 0.05  # to either side, for the central difference that gives the lobe's slope
_LEAST_HESSIAN = 1e-60  # so that a silent peak divides by no 0


@stage
def refine(
    peaks: Peaks, spectrum: Spectrogram, *, rounds: Annotated[int, Field(ge=1, le=100)] = 8
) -> Peaks:
    """Fit each frame's peaks to its spectrum together.

    Neighbours and mirror images then stop biasing each other. In turn, each peak takes a
    Gauss-Newton step against what all the others leave. The model is of steady sinusoids.

    Args:
        rounds: How many steps each peak takes.
    """
    if peaks.grid.hop != spectrum.hop or peaks.grid.window != len(spectrum.window):
        raise RecipeError("refine needs the spectrum that its peaks were found in")
    padding = spectrum.fft_size / len(spectrum.window)
    bin_hz = spectrum.audio.rate / spectrum.fft_size
    lobe = _tabulated_lobe(spectrum.window, spectrum.fft_size, _REACH_BINS * padding + 2)
    fitted_bins = _FITTED_BINS * padding

    bins = peaks.frequency_hz / bin_hz
    phasor = peaks.phasor.astype(np.complex128)
    old_phasor = np.empty(phasor.shape[1], complex)
    for first, values in spectrum.batches():
        bounds = np.searchsorted(peaks.frame, np.arange(first, first + len(values) + 1))
        spectra = values.astype(np.complex128)
        _refine(spectra, bounds, bins, phasor, lobe, fitted_bins, rounds, old_phasor)
    refined = replace(peaks, frequency_hz=bins * bin_hz, phasor=phasor.astype(np.complex64))
    return refined.take(np.lexsort((bins, peaks.frame)))


def _tabulated_lobe(window: Array, fft_size: int, reach_bins: float) -> Array:
    """Tabulate the centred window's transform, which is real, from its peak of 1 outwards."""
    size = _FINE * fft_size
    steps = np.arange(int(reach_bins * _FINE))
    centring = np.exp(2j * np.pi * steps * (len(window) // 2) / size)
    lobe = (np.fft.fft(window, size)[steps % size] * centring).real
    lobe /= lobe[0]
    return lobe


@dsp.loop
def _refine(
    spectra: Array,
    bounds: Array,
    bins: Array,
    phasor: Array,
    lobe: Array,
    fitted_bins: float,
    rounds: int,
    old_phasor: Array,
) -> None:
    """Move the peaks' `bins` and `phasor` in place, and leave the residual in `spectra`.

    `spectra` is shaped (frames, channels, bins), and `bounds` has the first row of each frame's
    peaks. `old_phasor` is workspace, with a value for each channel.
    """
    highest_bin = spectra.shape[2] - 1 - _EDGE_BINS
    for frame in range(len(spectra)):
        residual = spectra[frame]
        for row in range(bounds[frame], bounds[frame + 1]):
            _subtract(residual, bins[row], phasor[row], lobe, 1.0)
        for _ in range(rounds):
            for row in range(bounds[frame], bounds[frame + 1]):
                step = _fit(residual, bins[row], phasor[row], old_phasor, lobe, fitted_bins)
                # Put the old sinusoid back, and take the new one out.
                _subtract(residual, bins[row], old_phasor, lobe, -1.0)
                bins[row] = min(max(bins[row] + step, _EDGE_BINS), highest_bin)
                _subtract(residual, bins[row], phasor[row], lobe, 1.0)


@dsp.subroutine
def _fit(
    residual: Array,
    centre: float,
    phasor: Array,
    old_phasor: Array,
    lobe: Array,
    fitted_bins: float,
) -> float:
    """Fit one peak to the residual around it, and return its Gauss-Newton step in bins.

    `phasor` is copied to `old_phasor`, and then gets its least-squares correction.
    """
    first = max(0, int(centre - fitted_bins) + 1)
    stop = min(residual.shape[1], int(centre + fitted_bins) + 1)
    for channel in range(len(phasor)):
        old_phasor[channel] = phasor[channel]
    lobe_energy = dsp.TINY
    for k in range(first, stop):
        lobe_energy += _lobe_at(lobe, k - centre) ** 2

    gradient = 0.0
    hessian = _LEAST_HESSIAN
    for k in range(first, stop):
        distance = k - centre
        height = _lobe_at(lobe, distance)
        # How the height at this bin changes as the peak moves up.
        if_higher = _lobe_at(lobe, distance - _DIFFERENCE_BINS)
        if_lower = _lobe_at(lobe, distance + _DIFFERENCE_BINS)
        slope = (if_higher - if_lower) / (2 * _DIFFERENCE_BINS)
        for channel in range(len(phasor)):
            phasor[channel] += residual[channel, k] * height / lobe_energy
            gradient += (residual[channel, k] * np.conj(old_phasor[channel])).real * slope
            hessian += abs(old_phasor[channel] * slope) ** 2
    return min(max(gradient / hessian, -_LONGEST_STEP_BINS), _LONGEST_STEP_BINS)


@dsp.subroutine
def _subtract(residual: Array, centre: float, phasor: Array, lobe: Array, sign: float) -> None:
    """Subtract a real sinusoid's lobe from one frame, or with a `sign` of -1 add it.

    That includes its mirror images beyond 0 Hz and the Nyquist frequency.
    """
    nyquist = residual.shape[1] - 1
    reach = len(lobe) // _FINE
    for k in range(max(0, int(centre) - reach), min(nyquist, int(centre) + reach) + 1):
        direct = _lobe_at(lobe, k - centre)
        mirrored = _lobe_at(lobe, k + centre) + _lobe_at(lobe, 2 * nyquist - k - centre)
        for channel in range(len(phasor)):
            value = phasor[channel] * direct + np.conj(phasor[channel]) * mirrored
            residual[channel, k] -= sign * value


@dsp.subroutine
def _lobe_at(lobe: Array, distance: float) -> float:
    """Interpolate the tabulated lobe at a distance in bins. Beyond the table it is 0."""
    place = abs(distance) * _FINE
    step = int(place)
    if step + 1 >= len(lobe):
        return 0.0
    return lobe[step] + (place - step) * (lobe[step + 1] - lobe[step])

"""Joint least squares for peaks whose lobes overlap."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from sinemod import Peaks, RecipeError, Spectrogram, dsp, stage
from sinemod.dsp import Array

_FINE = 64  # steps of the tabulated window transform in one FFT bin
# Of the unpadded transform: how far a lobe is subtracted, and how far fitted.
_REACH_BINS = 12.0
_FITTED_BINS = 1.5
_EDGE_BINS = 0.1  # the nearest that a peak may come to 0 Hz and to the Nyquist frequency


@stage
def refine(
    peaks: Peaks, spectrum: Spectrogram, *, rounds: Annotated[int, Field(ge=1, le=100)] = 8
) -> Peaks:
    """Fit each frame's peaks to its spectrum together, so that neighbours and mirror images stop biasing each other.

    In turn, each peak takes a Gauss-Newton step against what all the others leave. The model is of
    steady sinusoids.

    Args:
        rounds: How many steps each peak takes.
    """
    if (peaks.grid.hop, peaks.grid.window) != (spectrum.hop, len(spectrum.window)):
        raise RecipeError("refine needs the spectrum that its peaks were found in")
    padding = spectrum.fft_size / len(spectrum.window)
    bin_hz = spectrum.audio.rate / spectrum.fft_size
    steps = np.arange(int((_REACH_BINS * padding + 2) * _FINE))
    centring = np.exp(
        2j * np.pi * steps * (len(spectrum.window) // 2) / (_FINE * spectrum.fft_size)
    )
    lobe = (
        np.fft.fft(spectrum.window, _FINE * spectrum.fft_size)[steps % (_FINE * spectrum.fft_size)]
        * centring
    ).real
    lobe /= lobe[0]
    bins = peaks.frequency_hz / bin_hz
    phasor = peaks.phasor.astype(np.complex128)
    work = np.empty(phasor.shape[1], complex)
    for first, values in spectrum.batches():
        bounds = np.searchsorted(peaks.frame, np.arange(first, first + len(values) + 1))
        _refine(
            values.astype(np.complex128),
            bounds,
            bins,
            phasor,
            lobe,
            _FITTED_BINS * padding,
            rounds,
            work,
        )
    refined = replace(peaks, frequency_hz=bins * bin_hz, phasor=phasor.astype(np.complex64))
    return refined.take(np.lexsort((bins, peaks.frame)))


@dsp.loop
def _refine(
    residual: Array,
    bounds: Array,
    bins: Array,
    phasor: Array,
    lobe: Array,
    fitted: float,
    rounds: int,
    own: Array,
) -> None:
    """Move the peaks. `residual` starts as the spectra, and is kept equal to what the peaks leave of them."""
    for frame in range(len(residual)):
        for row in range(bounds[frame], bounds[frame + 1]):
            _subtract(residual[frame], bins[row], phasor[row], lobe, 1.0)
        for _ in range(rounds):
            for row in range(bounds[frame], bounds[frame + 1]):
                near = range(
                    max(0, int(bins[row] - fitted) + 1),
                    min(residual.shape[2], int(bins[row] + fitted) + 1),
                )
                gradient = 0.0
                hessian = 1e-60
                norm = dsp.TINY
                for channel in range(len(own)):
                    own[channel] = phasor[row, channel]
                for k in near:
                    norm += _shape(lobe, k - bins[row]) ** 2
                for k in near:
                    distance = k - bins[row]
                    shape = _shape(lobe, distance)
                    # Over frequency.
                    slope = (_shape(lobe, distance - 0.05) - _shape(lobe, distance + 0.05)) / 0.1
                    for channel in range(len(own)):
                        phasor[row, channel] += residual[frame, channel, k] * shape / norm
                        gradient += (
                            residual[frame, channel, k] * np.conj(own[channel])
                        ).real * slope
                        hessian += abs(own[channel] * slope) ** 2
                _subtract(residual[frame], bins[row], own, lobe, -1.0)
                # Within which the lobe is nearly linear.
                step = min(max(gradient / hessian, -0.2), 0.2)
                bins[row] = min(
                    max(bins[row] + step, _EDGE_BINS), residual.shape[2] - 1 - _EDGE_BINS
                )
                _subtract(residual[frame], bins[row], phasor[row], lobe, 1.0)


@dsp.subroutine
def _subtract(residual: Array, centre: float, phasor: Array, lobe: Array, sign: float) -> None:
    """Subtract a real sinusoid's lobe, and its mirror images beyond 0 Hz and the Nyquist frequency."""
    top = residual.shape[1] - 1
    reach = len(lobe) // _FINE
    for k in range(max(0, int(centre) - reach), min(top, int(centre) + reach) + 1):
        direct = _shape(lobe, k - centre)
        mirrored = _shape(lobe, k + centre) + _shape(lobe, 2 * top - k - centre)
        for channel in range(len(phasor)):
            residual[channel, k] -= sign * (
                phasor[channel] * direct + np.conj(phasor[channel]) * mirrored
            )


@dsp.subroutine
def _shape(lobe: Array, distance: float) -> float:
    place = abs(distance) * _FINE
    step = int(place)
    return (
        lobe[step] + (place - step) * (lobe[step + 1] - lobe[step]) if step + 1 < len(lobe) else 0.0
    )

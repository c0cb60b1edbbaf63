"""Measurements of a view's cells that go through every bin, and so are compiled loops."""

from typing import NamedTuple

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array
from sinemod_tape.hiss.views import Noise, View

HUGE_RATIO = np.float32(1e12)
"""The limit of a power over the noise's. Its square still fits in float32."""

_TINY = np.float32(dsp.TINY)


class Phases(NamedTuple):
    """What the phases of each cell show. Each field is shaped (frames, cells)."""

    cross_real: Array
    """The real part of the cross spectrum of the first and the last channel."""
    cross_imaginary: Array
    """The imaginary part of that cross spectrum."""
    steadiness: Array
    """The cosine of the phase's second difference in time, and less where the level changes."""


def power_over_noise(view: View, spectra: Array, noise: Noise) -> Array:
    """Turn (frames, channels, bins) spectra into each cell's power over the noise's.

    The result is shaped (frames, cells). It is the mean of the channels' ratios, so a channel with
    little noise counts for more.
    """
    channels = noise.power.shape[1]
    weights = 1 / (noise.power * channels)
    ratio = np.zeros((len(spectra), len(view.cells.hz)), np.float32)
    scratch = np.empty(spectra.shape[2], np.float32)
    edges = view.cells.edges
    _add_powers(spectra, edges, view.single_cells, weights, noise.section, scratch, ratio)
    return ratio.clip(0, HUGE_RATIO, out=ratio)


def measure_phases(view: View, spectra: Array) -> Phases:
    """Compare the phases of (frames, channels, bins) spectra between channels and over time."""
    out = np.empty((len(Phases._fields), len(spectra), len(view.cells.hz)), np.float32)
    scratch = np.empty((4, spectra.shape[2]), np.float32)
    _fill_phases(spectra, view.cells.edges, view.single_cells, scratch, out)
    return Phases(*out)


@dsp.loop
def _add_powers(
    spectra: Array,
    edges: Array,
    single_cells: int,
    weights: Array,
    section: Array,
    power: Array,
    ratio: Array,
) -> None:
    """Add each channel's weighted power to `ratio`. `power` is scratch space for one spectrum."""
    for frame in range(len(spectra)):
        for channel in range(spectra.shape[1]):
            row = spectra[frame, channel]
            weight = weights[section[frame], channel]
            total = ratio[frame]
            for k in range(len(row)):
                power[k] = row[k].real * row[k].real + row[k].imag * row[k].imag
            _average_into_cells(power, edges, single_cells, power)
            for cell in range(len(total)):
                total[cell] += power[cell] * weight[cell]


@dsp.loop
def _fill_phases(
    spectra: Array, edges: Array, single_cells: int, scratch: Array, out: Array
) -> None:
    """Fill `out` with the fields of `Phases`. `scratch` is shaped (4, bins)."""
    # The phase's advance into a frame, and out of it.
    into_real = scratch[0]
    into_imaginary = scratch[1]
    onward_real = scratch[2]
    onward_imaginary = scratch[3]
    # These take turns with them in the same space.
    cross_real = into_real
    cross_imaginary = into_imaginary
    cosine = into_real
    for frame in range(len(spectra)):
        first_channel = spectra[frame, 0]
        last_channel = spectra[frame, spectra.shape[1] - 1]
        for k in range(len(cross_real)):
            product = first_channel[k] * last_channel[k].conjugate()
            cross_real[k] = product.real
            cross_imaginary[k] = product.imag
        _average_into_cells(cross_real, edges, single_cells, out[0, frame])
        _average_into_cells(cross_imaginary, edges, single_cells, out[1, frame])

        scratch[:] = 0
        for channel in range(spectra.shape[1]):
            before = spectra[max(frame - 1, 0), channel]
            now = spectra[frame, channel]
            after = spectra[min(frame + 1, len(spectra) - 1), channel]
            _add_advance(before, now, into_real, into_imaginary)
            _add_advance(now, after, onward_real, onward_imaginary)
        for k in range(len(cosine)):
            # Scale the advances to p + iq and r + is, whose squares fit in float32.
            into_size = abs(into_real[k]) + abs(into_imaginary[k])
            size = into_size + abs(onward_real[k]) + abs(onward_imaginary[k]) + _TINY
            p = into_real[k] / size
            q = into_imaginary[k] / size
            r = onward_real[k] / size
            s = onward_imaginary[k] / size
            cosine[k] = np.float32(2) * (p * r + q * s) / (p * p + q * q + r * r + s * s + _TINY)
        _average_into_cells(cosine, edges, single_cells, out[2, frame])


@dsp.subroutine
def _add_advance(earlier: Array, later: Array, real: Array, imaginary: Array) -> None:
    """Add the later spectrum times the earlier one's conjugate to `real` and `imaginary`."""
    for k in range(len(real)):
        advance = later[k] * earlier[k].conjugate()
        real[k] += advance.real
        imaginary[k] += advance.imag


@dsp.subroutine
def _average_into_cells(bins: Array, edges: Array, single_cells: int, cells: Array) -> None:
    """Average the bins of each cell. `cells` may be the same array as `bins`."""
    for cell in range(single_cells):
        cells[cell] = bins[cell]
    for cell in range(single_cells, len(edges) - 1):
        total = np.float32(0)
        # With unsigned indices, numba need not test for negative ones.
        for k in range(np.uintp(edges[cell]), np.uintp(edges[cell + 1])):
            total += bins[k]
        cells[cell] = total / np.float32(edges[cell + 1] - edges[cell])

"""The frames and frequency bands in which noise is measured."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array

WINDOW_S = 0.09
"""Long enough to show the noise between the partials of a chord."""


@dataclass(frozen=True, eq=False)
class Bands:
    edges: Array
    """In bins."""
    hz: Array
    """Of each band's centre."""

    def mean(self, cells: Array) -> Array:
        """Average the last axis over each band, as float32."""
        rows = np.require(cells, np.float32, ["C", "W"]).reshape(-1, cells.shape[-1])
        means = np.empty((len(rows), len(self.hz)), np.float32)
        _band_means(rows, self.edges, means)
        return means.reshape(*cells.shape[:-1], len(self.hz))


@dsp.loop
def _band_means(rows: Array, edges: Array, means: Array) -> None:
    for row in range(len(rows)):
        for band in range(len(edges) - 1):
            cells = rows[row, edges[band] : edges[band + 1]]
            total = np.float32(0)
            for k in range(len(cells)):
                total += cells[k]
            means[row, band] = total / len(cells)


@dataclass(frozen=True, eq=False)
class Analysis:
    rate: int
    size: int
    hop: int
    window: Array
    """Hann's, scaled so that squared magnitudes are power densities."""
    coarse: Bands
    """About third octaves, in which the level of the noise is estimated."""
    fine: Bands
    """The profile's own resolution, which shows lines of hum and the edge of the bandwidth."""
    coarse_to_fine: Array

    def powers(self, density: Array, bands: Bands) -> Array:
        """Turn densities into the power in each of these bands."""
        return density * np.diff(bands.edges) * (self.rate / self.size)

    def in_coarse_bands(self, fine: Array) -> Array:
        """Average the last axis from fine bands to coarse ones."""
        return self.coarse.mean(np.repeat(fine, np.diff(self.fine.edges), axis=-1))

    def in_fine_bands(self, coarse: Array) -> Array:
        """Interpolate the last axis from coarse bands to fine ones."""
        return coarse @ self.coarse_to_fine

    def spectra(self, samples: Array) -> tuple[Array, Array]:
        """Return each whole frame's spectrum, shaped (frames, channels, bins), and whether the frame counts.

        The squared magnitudes are power densities. Frames that touch digital silence do not count:
        it is no recording's noise.
        """
        hops = len(samples) // self.hop
        channels = samples.shape[1]
        if hops < 2:
            return np.zeros((0, channels, self.hop + 1), np.complex64), np.zeros(0, bool)
        by_hop = samples[: hops * self.hop].reshape(hops, self.hop, -1)
        # A constant one is digital silence.
        quarters = by_hop[:, : self.hop // 4 * 4].reshape(hops, 4, -1)
        sounding = (quarters[:, :, channels:] != quarters[:, :, :-channels]).any(axis=2).all(axis=1)
        centres = range(self.hop, hops * self.hop, self.hop)
        cells = np.concatenate(list(dsp.spectra(samples, self.window, centres, self.size)))
        counted = sounding[1:] & sounding[:-1]
        if counted.any():  # DC is no noise, and a Hann window keeps it in two bins
            cells[:, :, :2] -= np.outer(np.median(cells[counted, :, 0].real, axis=0), (1, 0.5))
        return cells, counted


def interpolation(known_hz: Array, wanted_hz: Array) -> Array:
    """Return the matrix that interpolates linearly from the first frequencies to the second, and holds the ends."""
    return np.array(
        [np.interp(wanted_hz, known_hz, row) for row in np.eye(len(known_hz))], np.float32
    )


@cache
def analysis(rate: int) -> Analysis:
    size = dsp.fast_size(WINDOW_S * rate)
    # At most 1.2 kHz wide.
    coarse = growing_bands(size // 2 + 1, rate / size, growth=0.24, narrowest=2, widest=112)
    fine = growing_bands(size // 2 + 1, rate / size, growth=0.012, narrowest=1, widest=10)
    window = np.sin(np.pi * np.arange(size) / size) ** 2
    window *= np.sqrt(2 / rate / np.sum(window**2))
    return Analysis(rate, size, size // 2, window, coarse, fine, interpolation(coarse.hz, fine.hz))


def growing_bands(
    bins: int, bin_hz: float, *, growth: float, narrowest: float, widest: float
) -> Bands:
    """Make bands whose width is the share `growth` of their lower edge, within limits in bins."""
    edges = [0]
    while edges[-1] + 1.5 * (width := int(min(max(narrowest, edges[-1] * growth), widest))) < bins:
        edges.append(edges[-1] + width)
    # A last band that would be under half as wide has joined the one before.
    bounds = np.array([*edges, bins])
    return Bands(bounds, (bounds[:-1] + bounds[1:] - 1) / 2 * bin_hz)

"""The frames and frequency bands in which noise is measured."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array

WINDOW_S = 0.09
"""Long enough to show the noise between the partials of a chord."""

_PARTS_OF_A_HOP = 4  # a part in which no sample changes is digital silence
_DC_SPREAD = (1, 0.5)  # how a Hann window spreads a constant over the two lowest bins


@dataclass(frozen=True, eq=False)
class Bands:
    """Adjacent groups of a spectrum's bins."""

    edges: Array
    """The first bin of each band, and then the end of the last."""
    hz: Array
    """The centre of each band."""

    def mean(self, cells: Array) -> Array:
        """Average the last axis, which has the bins, over each band. The result is float32."""
        rows = np.require(cells, np.float32, ["C", "W"]).reshape(-1, cells.shape[-1])
        means = np.empty((len(rows), len(self.hz)), np.float32)
        _band_means(rows, self.edges, means)
        return means.reshape(*cells.shape[:-1], len(self.hz))


@dsp.loop
def _band_means(rows: Array, edges: Array, means: Array) -> None:
    """Fill the (rows, bands) `means` with the mean of each band of the (rows, bins) `rows`."""
    for row in range(len(rows)):
        for band in range(len(edges) - 1):
            cells = rows[row, edges[band] : edges[band + 1]]
            total = np.float32(0)
            for k in range(len(cells)):
                total += cells[k]
            means[row, band] = total / len(cells)


@dataclass(frozen=True, eq=False)
class Analysis:
    """The short-time transform and the two sets of bands for one sample rate."""

    rate: int
    size: int
    hop: int
    window: Array
    """Hann's, scaled so that squared magnitudes are power densities."""
    coarse: Bands
    """About third octaves, in which the level of the noise is estimated."""
    fine: Bands
    """The profile's resolution, which shows lines of hum and the edge of the bandwidth."""
    coarse_to_fine: Array
    """The matrix that interpolates between the two, shaped (coarse bands, fine bands)."""

    def powers(self, density: Array, bands: Bands) -> Array:
        """Turn densities, with these bands on the last axis, into the power in each band."""
        return density * np.diff(bands.edges) * (self.rate / self.size)

    def in_coarse_bands(self, fine: Array) -> Array:
        """Average the last axis from fine bands to coarse ones."""
        return self.coarse.mean(np.repeat(fine, np.diff(self.fine.edges), axis=-1))

    def in_fine_bands(self, coarse: Array) -> Array:
        """Interpolate the last axis from coarse bands to fine ones."""
        return coarse @ self.coarse_to_fine

    def spectra(self, samples: Array) -> tuple[Array, Array]:
        """Return the spectrum of each whole frame, and whether the frame counts.

        The spectra are shaped (frames, channels, bins), and their squared magnitudes are power
        densities. A frame that touches digital silence does not count, since that is no
        recording's noise. Nor is DC, which is taken out.
        """
        hops = len(samples) // self.hop
        if hops < 2:
            return np.zeros((0, samples.shape[1], self.hop + 1), np.complex64), np.zeros(0, bool)
        sounding = self._sounding_hops(samples)
        counted = sounding[1:] & sounding[:-1]
        centres = range(self.hop, hops * self.hop, self.hop)
        cells = np.concatenate(list(dsp.spectra(samples, self.window, centres, self.size)))
        if counted.any():
            dc = np.median(cells[counted, :, 0].real, axis=0)
            cells[:, :, : len(_DC_SPREAD)] -= np.outer(dc, _DC_SPREAD)
        return cells, counted

    def _sounding_hops(self, samples: Array) -> Array:
        """Tell whether each whole hop of the samples is free of digital silence."""
        hops = len(samples) // self.hop
        channels = samples.shape[1]
        by_hop = samples[: hops * self.hop].reshape(hops, self.hop, channels)
        part_length = self.hop // _PARTS_OF_A_HOP
        parts = by_hop[:, : _PARTS_OF_A_HOP * part_length].reshape(hops, _PARTS_OF_A_HOP, -1)
        # The channels are interleaved, so a channel's next sample lies `channels` further on.
        changes = parts[:, :, channels:] != parts[:, :, :-channels]
        return changes.any(axis=2).all(axis=1)


@cache
def analysis(rate: int) -> Analysis:
    """Return the frames and bands for a sample rate."""
    size = dsp.fast_size(WINDOW_S * rate)
    bins = size // 2 + 1
    bin_hz = rate / size
    # The networks were trained on these bands. The widest coarse ones span 1.2 kHz.
    coarse = growing_bands(bins, bin_hz, growth=0.24, narrowest=2, widest=112)
    fine = growing_bands(bins, bin_hz, growth=0.012, narrowest=1, widest=10)
    window = np.sin(np.pi * np.arange(size) / size) ** 2
    window *= np.sqrt(2 / rate / np.sum(window**2))
    return Analysis(rate, size, size // 2, window, coarse, fine, interpolation(coarse.hz, fine.hz))


def growing_bands(
    bins: int, bin_hz: float, *, growth: float, narrowest: float, widest: float
) -> Bands:
    """Make bands whose width is the share `growth` of their lower edge, within limits in bins."""
    starts = [0]
    while True:
        width = int(min(max(narrowest, starts[-1] * growth), widest))
        # A last band that would be no more than half as wide joins the one before.
        if starts[-1] + 1.5 * width >= bins:
            break
        starts.append(starts[-1] + width)
    edges = np.array([*starts, bins])
    return Bands(edges, (edges[:-1] + edges[1:] - 1) / 2 * bin_hz)


def interpolation(known_hz: Array, target_hz: Array) -> Array:
    """Return the (known, target) matrix that interpolates linearly, and holds the end values."""
    rows = [np.interp(target_hz, known_hz, impulse) for impulse in np.eye(len(known_hz))]
    return np.array(rows, np.float32)

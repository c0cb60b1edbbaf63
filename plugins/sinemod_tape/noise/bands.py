"""The frames and frequency bands in which noise is measured."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array

WINDOW_S = 0.09


@dataclass(frozen=True, eq=False)
class Bands:
    edges: Array
    """In bins."""
    hz: Array
    """Of each band's centre."""

    def mean(self, cells: Array) -> Array:
        """Averages over each band of the last axis."""
        return np.add.reduceat(cells, self.edges[:-1], axis=-1) / np.diff(self.edges).astype(cells.dtype)


@dataclass(frozen=True, eq=False)
class Analysis:
    rate: int
    size: int
    coarse: Bands
    """Third octaves, but no more than 350 Hz: wide enough to see between partials."""
    fine: Bands
    """The profile's own resolution, which shows lines of hum."""

    @property
    def hop(self) -> int:
        return self.size // 2

    def densities(self, samples: Array) -> tuple[Array, Array]:
        """The power density of each whole frame, shaped (channels, frames, bins), and which frames count.

        Frames that touch digital silence do not: it is no recording's noise.
        """
        hops = len(samples) // self.hop
        density = np.empty((samples.shape[1], max(hops - 1, 0), self.hop + 1), np.float32)
        if hops < 2:
            return density, np.zeros(0, bool)
        quarter = self.hop // 4
        pieces = samples[: hops * self.hop].reshape(hops, self.hop, -1)[:, : 4 * quarter].reshape(hops, 4, -1)
        sounding = (pieces[:, :, samples.shape[1] :] != pieces[:, :, : -samples.shape[1]]).any(axis=2).all(axis=1)
        window = np.sin(np.pi * np.arange(self.size) / self.size) ** 2
        window *= np.sqrt(2 / self.rate / np.sum(window**2))
        offset = pieces.reshape(4 * hops, -1).mean(axis=0).reshape(quarter, -1).mean(axis=0) * window.sum()
        done = 0
        for batch in dsp.spectra(samples, window, range(self.hop, hops * self.hop, self.hop), self.size):
            batch[:, :, :2] -= np.outer(offset, (1, 0.5))  # DC is no noise, and a Hann window keeps it in two bins
            density[:, done : done + len(batch)] = np.square(np.abs(batch)).transpose(1, 0, 2)
            done += len(batch)
        return density, sounding[1:] & sounding[:-1]


@cache
def analysis(rate: int) -> Analysis:
    size = dsp.fast_size(WINDOW_S * rate)
    return Analysis(rate, size, _bands(rate, size, 0.26, 2, 32), _bands(rate, size, 0.02, 1, 16))


def _bands(rate: int, size: int, growth: float, narrowest: int, widest: int) -> Bands:
    edges, bins = [0], size // 2 + 1
    while edges[-1] + 1.5 * (width := min(max(narrowest, int(edges[-1] * growth)), widest)) < bins:
        edges.append(edges[-1] + width)
    bounds = np.array([*edges, bins])
    return Bands(bounds, (bounds[:-1] + bounds[1:] - 1) / 2 * rate / size)

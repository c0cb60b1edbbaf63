"""Band powers every 4 ms, in which gaps, lifts and dull spots are all sought."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sinemod import Audio, dsp, stage
from sinemod.dsp import Array

HOP_S = 0.004
"""The time between frames: a few fit into the shortest dropout."""
FINE_EDGES_HZ = np.array([125, 375, 750, 1250, 2000, 3000, 4500, 6500, 9000, 12_500, 16_000])
"""The edges of the bands in which lifts are measured."""
_COARSE_EDGES_HZ = np.array([250, 1000, 2000, 4000, 8000, 14_000])  # in which gaps are sought
_TOP = 0.45  # of the sample rate: the coarse bands end below the roll-off of a converter


@dataclass(frozen=True, eq=False)
class BandPowers:
    """The power of each channel in two sets of bands, in evenly spaced frames."""

    start: int
    """The centre of the first frame, in samples."""
    hop: int
    """The samples from one frame to the next."""
    fine: Array
    """Shaped (channels, frames, bands)."""
    coarse: Array
    """Shaped (channels, frames, bands), without the bands that the sample rate cannot hold."""

    def crop(self, start: int, stop: int) -> Self:
        """Return the frames that are centred from the sample `start` up to `stop`."""
        first = self._first_frame_from(start)
        frames = slice(first, self._first_frame_from(stop))
        return replace(
            self,
            start=self.start + first * self.hop,
            fine=self.fine[:, frames],
            coarse=self.coarse[:, frames],
        )

    @classmethod
    def join(cls, pieces: Sequence[Self]) -> Self:
        """Join pieces that follow each other in time."""
        fine = np.concatenate([piece.fine for piece in pieces], axis=1)
        coarse = np.concatenate([piece.coarse for piece in pieces], axis=1)
        return replace(pieces[0], fine=fine, coarse=coarse)

    def _first_frame_from(self, sample: int) -> int:
        """Return the index of the first frame that is centred at or after a sample."""
        return max((sample - self.start + self.hop - 1) // self.hop, 0)


@stage(context_s=2 * HOP_S)
def band_powers(audio: Audio) -> BandPowers:
    """Measure the power in a few bands every 4 ms, for `find_dropouts`."""
    hop = dsp.fast_size(HOP_S * audio.rate)
    size = 2 * hop
    # Frames lie at multiples of the hop in the recording, wherever the audio begins.
    centres = range(-audio.start % hop, len(audio.samples), hop)
    # Less 1 Hz, so that a bin that lies on an edge is in the band above it in spite of rounding.
    in_fine = _membership((FINE_EDGES_HZ - 1) * size / audio.rate, size)
    coarse_edges = np.minimum(np.rint(_COARSE_EDGES_HZ * size / audio.rate), int(_TOP * size))
    in_coarse = _membership(np.unique(coarse_edges), size)
    # Each bin has two rows, which sum the squares of its real and its imaginary part.
    to_bands = np.c_[in_fine, in_coarse].astype(np.float32).repeat(2, axis=0)
    part_count, band_count = to_bands.shape

    batches = [np.zeros((0, band_count), np.float32)]  # in case there are no frames
    for spectra in dsp.spectra(audio.samples, dsp.hann(size) / hop, centres, size):
        squares = np.square(spectra.view(np.float32)).reshape(-1, part_count)
        batches.append(squares @ to_bands)
    powers = np.concatenate(batches).reshape(-1, audio.channels, band_count).transpose(1, 0, 2)
    fine_count = in_fine.shape[1]
    return BandPowers(
        start=audio.start + centres.start,
        hop=hop,
        fine=powers[:, :, :fine_count],
        coarse=powers[:, :, fine_count:],
    )


def _membership(edges: Array, fft_size: int) -> Array:
    """Tell which band each bin is in, as a (bins, bands) mask. The bands' edges are in bins."""
    bins = np.arange(fft_size // 2 + 1)[:, None]
    return (bins >= edges[:-1]) & (bins < edges[1:])

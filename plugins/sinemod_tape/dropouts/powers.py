"""Band powers every 4 ms, in which both finders of dropouts look for dips."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sinemod import Audio, dsp, stage
from sinemod.dsp import Array

HOP_S = 0.004
"""A few frames fit into the shortest dropout."""
FINE_EDGES_HZ = np.array([125, 375, 750, 1250, 2000, 3000, 4500, 6500, 9000, 12_500, 16_000])
"""Of the bands in which lifts are measured."""
# Of those in which dips are sought.
_COARSE_EDGES_HZ = np.array([250, 1000, 2000, 4000, 8000, 14_000])
_TOP = 0.45  # of the sample rate: the coarse bands end below the roll-off of a converter


@dataclass(frozen=True, eq=False)
class BandPowers:
    start: int
    """The centre of the first frame, in samples."""
    hop: int
    fine: Array
    coarse: Array
    """Both are shaped (channels, frames, bands). Coarse bands that the sample rate cannot hold are left out."""

    def crop(self, start: int, stop: int) -> Self:
        first, last = (max(-((self.start - edge) // self.hop), 0) for edge in (start, stop))
        rows = slice(first, last)
        return replace(
            self,
            start=self.start + first * self.hop,
            fine=self.fine[:, rows],
            coarse=self.coarse[:, rows],
        )

    @classmethod
    def join(cls, pieces: Sequence[Self]) -> Self:
        fine = np.concatenate([piece.fine for piece in pieces], axis=1)
        coarse = np.concatenate([piece.coarse for piece in pieces], axis=1)
        return replace(pieces[0], fine=fine, coarse=coarse)


@stage(context_s=2 * HOP_S)
def band_powers(audio: Audio) -> BandPowers:
    """Measure the power in a few bands every 4 ms, once for both `find_dropouts` and `find_lifts`."""
    hop = dsp.fast_size(HOP_S * audio.rate)
    size = 2 * hop
    bins = np.arange(hop + 1)
    centres = range(-audio.start % hop, len(audio.samples), hop)
    coarse_edges = np.unique(
        np.minimum(np.rint(_COARSE_EDGES_HZ * size / audio.rate), int(_TOP * size))
    )
    fine, coarse = (
        (bins[:, None] >= edges[:-1]) & (bins[:, None] < edges[1:])
        for edges in ((FINE_EDGES_HZ - 1) * size / audio.rate, coarse_edges)
    )
    # For the real and the imaginary parts.
    members = np.c_[fine, coarse].astype(np.float32).repeat(2, axis=0)
    batches = dsp.spectra(audio.samples, dsp.hann(size) / hop, centres, size)
    rows = [
        np.square(batch.view(np.float32)).reshape(-1, len(members)) @ members for batch in batches
    ]
    powers = (
        np.concatenate([members[:0], *rows])
        .reshape(-1, audio.channels, members.shape[1])
        .transpose(1, 0, 2)
    )
    return BandPowers(
        audio.start + centres.start,
        hop,
        powers[:, :, : fine.shape[1]],
        powers[:, :, fine.shape[1] :],
    )

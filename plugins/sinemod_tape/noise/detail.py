"""The noise within its bands: lines of hum, and the edge of the bandwidth. Only bare noise can show them."""

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array
from sinemod_tape.noise.bands import WINDOW_S, Analysis
from sinemod_tape.noise.statistics import decibels

_BARE_DB = 2.5  # a lull holds only noise where it is no further than this from the estimate
_NEAR_BANDS = 7  # over which that is judged, since one band's level is too much chance
_PAUSE_SHARE = 0.9  # of the bands are bare in a pause
_PRIOR_CELLS = 12.0  # a measurement of this many cells counts as much as the smooth estimate


def in_detail(level_db: Array, lull: Array, lull_frames: Array, frames: Analysis) -> tuple[Array, float]:
    """The density in each channel and fine band, and the seconds of pause that were found.

    `level_db` is the estimate for each channel and coarse band. The lulls are those of the section's slices.
    """
    heard_db = decibels(frames.coarse.mean(np.repeat(lull, np.diff(frames.fine.edges), axis=2)))
    miss_db = np.abs(heard_db - level_db)
    near_db = dsp.smooth(miss_db.reshape(-1, miss_db.shape[2]), 1, _NEAR_BANDS).reshape(miss_db.shape)
    bare = (near_db < _BARE_DB) & (miss_db < 2 * _BARE_DB)
    cells = bare[:, :, frames.coarse_of_fine] * lull_frames[:, :, None] * np.diff(frames.fine.edges)
    smooth = 10 ** (frames.in_fine_bands(level_db) / 10)
    density = (np.sum(cells * lull, axis=0) + _PRIOR_CELLS * smooth) / (cells.sum(axis=0) + _PRIOR_CELLS)

    # Lulls are the quietest moments, and so read low. They give the shape, and the estimate keeps the level.
    shaped_db = decibels(frames.coarse.mean(np.repeat(density, np.diff(frames.fine.edges), axis=1)))
    density *= 10 ** (frames.in_fine_bands(np.clip(level_db - shaped_db, -_BARE_DB, _BARE_DB) * bare.any(axis=0)) / 10)
    paused = bare.mean(axis=2) >= _PAUSE_SHARE
    return density, float((paused * lull_frames).sum(axis=0).max() * WINDOW_S / 2)

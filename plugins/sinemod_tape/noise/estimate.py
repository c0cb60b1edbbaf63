"""One noise spectrum from the evidence of blocks that share their noise.

A floor is only an upper bound: in dense music the lowest level of a band is still music. So a floor is believed where
it is steady or confirmed by a pause. Elsewhere it is capped by what the bands above it predict, and less is removed.
"""

from collections.abc import Sequence

import numpy as np

from sinemod.dsp import Array
from sinemod_tape.noise.bands import Analysis
from sinemod_tape.noise.evidence import CALM_DB, TINY, Evidence

# Replay equalisation lifts the bass, and the noise with it, by 6 dB an octave between about these corners.
_REPLAY_CORNERS_HZ = (50.0, 700.0)
_SLACK_DB_PER_OCTAVE = 1.0
_DOUBT_DB = 30.0
_MOST_TRUSTED_DB = 20.0  # the furthest that a steady band is believed to lie above its neighbours
_CLIFF_DB = 12.0  # a fall of this much within two bands is the edge of the recording's bandwidth
_TRUSTED_SHARE = (0.65, 0.9)  # of a band's cells at its floor: from no trust to full
_LINE_HEIGHT = 10.0  # a steady tone further above the floor than this, in power, may be music


def estimate(blocks: Sequence[Evidence], frames: Analysis) -> tuple[Array, float]:
    """The density in each channel and fine band, and the seconds of pause that it rests on."""
    floors, shares = np.array([block.floor for block in blocks]), np.array([block.share for block in blocks])
    floor = np.quantile(floors, 0.25, axis=0, method="lower")

    def in_fine_bands(coarse: Array) -> Array:
        return np.array([np.interp(frames.fine.hz, frames.coarse.hz, row) for row in coarse])

    pauses = [block for block in blocks if block.pause_s and np.median(block.floor / floor) < 2]
    pause_s = sum(block.pause_s for block in pauses)
    if pause_s:
        heard = sum(block.pause * block.pause_s for block in pauses) / pause_s
        density = np.minimum(heard, _LINE_HEIGHT * in_fine_bands(floor))
    else:
        trust = np.interp(np.where(floors < 1.5 * floor, shares, 0).max(axis=0), _TRUSTED_SHARE, (0, 1))
        density = in_fine_bands(np.array([_capped(*row, frames.coarse.hz) for row in zip(floor, trust, strict=True)]))
        # If even the calmest moments flicker, the floor is cymbals or drums, and any hiss lies somewhere below it.
        flicker_db = min(block.flicker_db for block in blocks)
        density *= 10 ** (-np.interp(flicker_db, (CALM_DB, 3 * CALM_DB), (0, _DOUBT_DB)) / 10)
    return np.where(density > 10 * TINY, density, 0), pause_s


def _capped(floor: Array, trust: Array, hz: Array) -> Array:
    low_hz, high_hz = _REPLAY_CORNERS_HZ
    shape_db = 10 * np.log10((hz**2 + high_hz**2) / (hz**2 + low_hz**2)) - _SLACK_DB_PER_OCTAVE * np.log2(hz + low_hz)
    level_db = 10 * np.log10(floor) - shape_db
    cliffs = np.flatnonzero((level_db[:-2] - level_db[2:] > _CLIFF_DB) & (hz[:-2] > 3000))
    top = min((band for band in cliffs if level_db[band + 2 :].max() < level_db[band] - _CLIFF_DB), default=len(hz) - 1)
    for band in reversed(range(top)):
        predicted_db = np.median(level_db[band + 1 : min(band + 3, top) + 1])
        excess_db = max(level_db[band] - predicted_db, 0)
        level_db[band] -= excess_db - trust[band] * min(excess_db, _MOST_TRUSTED_DB)
    return 10 ** ((level_db + shape_db) / 10)

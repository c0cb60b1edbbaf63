"""Finds brief dips in the band levels of one channel. Time counts in the frames of `BandPowers`."""

from typing import NamedTuple

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array
from sinemod_tape.dropouts.powers import BandPowers

FLANK = 8
"""The frames on either side of a dip that must hold their level: longer than any voice's period."""
_RANGE_DB = 55.0  # levels are taken to be no further below the loudest band's usual level
_LIVE_DB = 40.0  # bands that are further below the loudest before a dip have nothing to lose


class Dip(NamedTuple):
    first: int
    """The last sound frame before the dip."""
    last: int
    """The first sound frame after it."""
    depth_db: float
    margin_db: float
    """By how much it is deeper than the swings of its flanks and the step between them."""


def band_levels(powers: BandPowers, longest: int) -> list[Array]:
    """Return each channel's levels in dB, shaped (frames, coarse bands).

    `longest` is the length of the longest dip that is sought.
    """
    levels_db = 10 * np.log10(powers.coarse * np.float32(powers.hop**2) + np.float32(1e-9))
    floored = []
    for level_db in levels_db:
        loudest_db = _usual(level_db, longest).max(axis=1, keepdims=True)
        floored.append(np.maximum(level_db, loudest_db - _RANGE_DB))
    return floored


def dips_in(level_db: Array, depth_db: float, longest: int) -> tuple[list[Dip], Array]:
    """Find the dips of over `depth_db`, in the whole spectrum or the treble, of one channel.

    Returns:
        The dips in order, and how far each frame has sunk below the usual level in either, in dB.
    """
    dips: list[Dip] = []
    most_sunk_db = np.zeros(len(level_db))
    treble_db = level_db[:, level_db.shape[1] // 2 :]
    for bands_db in (np.ascontiguousarray(level_db), np.ascontiguousarray(treble_db)):
        band_count = bands_db.shape[1]
        # The mean of the bands, as a product: NumPy's mean is slow on short rows.
        mean_db = bands_db @ np.full(band_count, 1 / band_count, np.float32)
        sunk_db = _usual(mean_db, longest) - mean_db
        most_sunk_db = np.maximum(most_sunk_db, sunk_db)
        flanks_db = np.empty((2, band_count))
        for start, stop in _deep_runs(sunk_db, depth_db, longest):
            # A dip replaces those that it overlaps, unless one of them is clear enough already.
            twins = [dip for dip in dips if start <= dip.last and dip.first <= stop]
            if all(twin.margin_db <= depth_db for twin in twins):
                for twin in twins:
                    dips.remove(twin)
                measures = _depth_and_margin(bands_db, mean_db, start - 1, stop, flanks_db)
                dips.append(Dip(start - 1, stop, *measures))
    return sorted(dips), most_sunk_db


def _usual(level_db: Array, longest: int) -> Array:
    """Take a running median that spans over twice the longest dip."""
    return dsp.running_median(level_db, 15, stride=max(1, longest // 6))


def _deep_runs(sunk_db: Array, depth_db: float, longest: int) -> list[list[int]]:
    """Return the start and stop of each brief run beyond half the depth that passes all of it."""
    runs = dsp.true_runs(sunk_db > depth_db / 2)
    starts, stops = runs.T
    has_flanks = (starts > FLANK) & (stops < len(sunk_db) - FLANK - 1)
    runs = runs[has_flanks & (stops - starts <= longest)]
    # Every second maximum is that of the stretch between two runs.
    deepest_db = np.maximum.reduceat(sunk_db, runs.ravel())[::2]
    return runs[deepest_db > depth_db].tolist()


@dsp.loop
def _depth_and_margin(
    bands_db: Array, mean_db: Array, first: int, last: int, flanks_db: Array
) -> tuple[float, float]:
    """Return a `Dip`'s depth and margin in (frames, bands) levels, whose mean is `mean_db`.

    `flanks_db` is work space, shaped (2, bands), for each band's mean before and after the dip.
    """
    band_count = bands_db.shape[1]
    deepest = first + 1
    for frame in range(first + 1, last):
        if mean_db[frame] < mean_db[deepest]:
            deepest = frame

    swing_db = 0.0  # the larger of the two flanks' standard deviations
    loudest_db = -np.inf  # of the bands before the dip
    for side, start in enumerate((first - FLANK, last + 1)):
        mean = 0.0
        mean_square = 0.0
        for frame in range(start, start + FLANK):
            mean += mean_db[frame] / FLANK
            mean_square += float(mean_db[frame]) ** 2 / FLANK
        swing_db = max(swing_db, np.sqrt(abs(mean_square - mean * mean)))
        for band in range(band_count):
            flanks_db[side, band] = 0
            for frame in range(start, start + FLANK):
                flanks_db[side, band] += bands_db[frame, band] / FLANK
            loudest_db = max(loudest_db, flanks_db[0, band])

    step_db = 0.0
    lost_db = 0.0
    live_bands = 0.0
    for band in range(band_count):
        before_db = flanks_db[0, band]
        after_db = flanks_db[1, band]
        step_db += abs(before_db - after_db) / band_count
        if before_db > loudest_db - _LIVE_DB:
            lost_db = lost_db + min(before_db, after_db) - bands_db[deepest, band]
            live_bands += 1
    depth_db = lost_db / live_bands
    return depth_db, depth_db - swing_db - step_db

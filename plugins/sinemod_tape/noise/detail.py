"""A section's noise in fine bands: its lines, its resonances and the edges of its bandwidth.

Only bare noise shows these, so the slices' quietest moments are averaged, each by how near it is to
the estimate. A small trained network weighs those means against the smooth estimate, and says how
sure the result is. The numbers in its features belong to its weights.
"""

import numpy as np

from sinemod.dsp import Array, Layers, Tensor
from sinemod_tape.learned import trained
from sinemod_tape.noise.bands import Analysis
from sinemod_tape.noise.network import Estimate, across_frequency
from sinemod_tape.noise.statistics import Slices, decibels, squashed

QUANTILES = (0.3, 0.85)
"""The noise that is fairly sure, and the most that there may well be."""

# Slices on either side of a section that may show the same lines, as under a level control.
_NEIGHBOURS = 15


def in_detail(slices: Slices, found: Estimate, section: slice, frames: Analysis) -> Array:
    """Return the `QUANTILES` of the section's noise density in dB, shaped (quantiles, channels, fine bands)."""
    features, smooth_db = inputs(slices, found, section, frames)
    over_db = network(trained("noise-detail"), features[None])[0]
    return np.moveaxis(np.sort(over_db), -1, 0) + smooth_db


def inputs(
    slices: Slices, found: Estimate, section: slice, frames: Analysis
) -> tuple[Array, Array]:
    """Return the features, shaped (channels, fine bands, features), and the smooth estimate that they refer to."""
    start = max(section.start - _NEIGHBOURS, 0)
    near = slice(start, section.stop + _NEIGHBOURS)
    own = slice(section.start - start, section.stop - start)
    slices = slices.take(near)
    (low_db, median_db, high_db) = (db[near] for db in found)

    precision = 1 / ((high_db - low_db)[own] ** 2 + 2.0**2)
    smooth_db, *bounds_db = (
        frames.in_fine_bands(np.average(db[own], axis=0, weights=precision))
        for db in (median_db, low_db, high_db, slices.floor_db)
    )
    differences_db = [db - smooth_db for db in bounds_db]
    differences_db.append(frames.in_fine_bands(median_db[own].std(axis=0)))
    differences_db.append(smooth_db - smooth_db.max(axis=1, keepdims=True))

    fine_db = frames.in_fine_bands(median_db)
    lull = slices.lull / 10 ** (fine_db / 10)
    trough_db = slices.fine_trough_db - fine_db
    miss_db = decibels(frames.in_coarse_bands(slices.lull)) - median_db
    counts = []
    for part, axes in ((own, (0,)), (slice(None), (0, 1))):
        differences_db += list(np.quantile(trough_db[part], (0.05, 0.3, 0.6), axis=axes))
        # Of the bell curves that weigh a lull by its distance from the estimate.
        for width_db in (2.0, 6.0):
            bare = (
                np.exp(-np.square(miss_db[part] / width_db).clip(max=50))
                * slices.lull_frames[part, :, None]
            )
            weight = frames.in_fine_bands(bare)
            total = weight.sum(axis=axes)
            differences_db.append(
                decibels((np.sum(weight * lull[part], axis=axes) + 1) / (total + 1))
            )
            # Training saw no more frames, nor over 30 slices.
            counts.append(np.log1p(total.clip(max=400)))
    counts += [np.log(min(len(precision), 30)), np.log(np.diff(frames.fine.edges))]
    counts.append(np.log(frames.fine.hz.clip(frames.fine.hz[1], 22_000) / 1000))
    columns = np.broadcast_arrays(
        *map(squashed, differences_db), *(count / 3.0 for count in counts)
    )
    return np.stack(columns, axis=2, dtype=np.float32), smooth_db


def network(layers: Layers, features: Tensor) -> Tensor:
    """Turn (sections, channels, fine bands, features) into the quantiles in dB over the smooth estimate."""
    hidden = layers.dense("input", features, 24)
    # How many fine bands to either side each layer looks.
    for layer, distance in enumerate((1, 2, 5)):
        hidden = hidden + across_frequency(layers, f"{layer}", hidden, distance)
    return 10.0 * layers.linear("quantiles", hidden, len(QUANTILES))

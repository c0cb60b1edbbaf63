"""A section's noise in fine bands: its lines, its resonances and the edges of its bandwidth.

Only bare noise shows these, so the slices' lulls are averaged, each by how near it is to the
estimate. A small trained network weighs those means against the smooth estimate, and says how sure
the result is. It was trained with the numbers below and with the features in this order, so a
change to either needs new weights.
"""

import numpy as np

from sinemod.dsp import Array, Layers, Tensor
from sinemod_tape.learned import trained
from sinemod_tape.noise.bands import Analysis
from sinemod_tape.noise.network import TRAINED_TOP_HZ, Estimate, across_frequency
from sinemod_tape.noise.statistics import Slices, decibels, squashed

QUANTILES = (0.3, 0.85)
"""The noise that is fairly sure, and the most that there may well be."""

# Slices on either side of a section that may show the same lines, as under a level control.
_NEIGHBOURS = 15
# Joins each slice's uncertainty, so that no slice outweighs all the others.
_LEAST_UNCERTAINTY_DB = 2.0
_TROUGH_QUANTILES = (0.05, 0.3, 0.6)
# The widths of the bell curves that weigh a lull by its distance from the estimate.
_BELL_WIDTHS_DB = (2.0, 6.0)
_BELL_CUT_NEPERS = 50  # keeps the bells' tails clear of denormal numbers
# Training saw no more than these.
_MOST_FRAMES = 400
_MOST_SLICES = 30

_LOG_UNIT = 3.0  # of the features that are natural logarithms
_OUTPUT_UNIT_DB = 10.0
_WIDTH = 24  # hidden features in each band
_DILATIONS = (1, 2, 5)  # how many fine bands to either side each layer looks


def in_detail(slices: Slices, estimate: Estimate, section: slice, analyser: Analysis) -> Array:
    """Return the `QUANTILES` of a section's noise density in dB.

    The result is shaped (quantiles, channels, fine bands).
    """
    features, smooth_db = inputs(slices, estimate, section, analyser)
    over_smooth_db = network(trained("noise-detail"), features[None])[0]
    # Sorted, because nothing keeps the network's quantiles from crossing.
    return np.moveaxis(np.sort(over_smooth_db), -1, 0) + smooth_db


def inputs(
    slices: Slices, estimate: Estimate, section: slice, analyser: Analysis
) -> tuple[Array, Array]:
    """Return the network's features for a section, and the smooth estimate that they refer to.

    The features are shaped (channels, fine bands, features). The smooth estimate is in dB, and
    shaped (channels, fine bands).
    """
    smooth_db, coarse_db = _coarse_features(slices, estimate, section, analyser)
    fine_db, log_frames = _fine_features(slices, estimate, section, analyser)
    slice_count = len(estimate.median_db[section])
    hz = analyser.fine.hz
    logarithms = [
        *log_frames,
        np.log(min(slice_count, _MOST_SLICES)),
        np.log(np.diff(analyser.fine.edges)),
        np.log(hz.clip(hz[1], TRAINED_TOP_HZ) / 1000),
    ]
    columns = [squashed(difference_db) for difference_db in coarse_db + fine_db]
    columns += [logarithm / _LOG_UNIT for logarithm in logarithms]
    return np.stack(np.broadcast_arrays(*columns), axis=2, dtype=np.float32), smooth_db


def _coarse_features(
    slices: Slices, estimate: Estimate, section: slice, analyser: Analysis
) -> tuple[Array, list[Array]]:
    """Return the section's smooth estimate, and the differences of level that describe it.

    The smooth estimate is the mean of the slices' medians, each weighted by its precision. All
    arrays are in dB, and shaped (channels, fine bands).
    """
    low_db = estimate.low_db[section]
    median_db = estimate.median_db[section]
    high_db = estimate.high_db[section]
    precision = 1 / ((high_db - low_db) ** 2 + _LEAST_UNCERTAINTY_DB**2)

    def section_mean(level_db: Array) -> Array:
        return analyser.in_fine_bands(np.average(level_db, axis=0, weights=precision))

    smooth_db = section_mean(median_db)
    return smooth_db, [
        section_mean(low_db) - smooth_db,
        section_mean(high_db) - smooth_db,
        section_mean(slices.floor_db[section]) - smooth_db,
        analyser.in_fine_bands(median_db.std(axis=0)),
        smooth_db - smooth_db.max(axis=1, keepdims=True),
    ]


def _fine_features(
    slices: Slices, estimate: Estimate, section: slice, analyser: Analysis
) -> tuple[list[Array], list[Array]]:
    """Measure how far the troughs and lulls of each fine band lie over the estimate.

    Each measure is taken twice: over the section for each channel, and over the section and its
    neighbours for all channels together.

    Returns:
        The measures in dB, and the logarithm of the number of frames behind each mean of lulls.
        All broadcast to (channels, fine bands).
    """
    start = max(section.start - _NEIGHBOURS, 0)
    with_neighbours = slice(start, section.stop + _NEIGHBOURS)
    nearby = slices.take(with_neighbours)
    median_db = estimate.median_db[with_neighbours]
    fine_median_db = analyser.in_fine_bands(median_db)

    lull_ratio = nearby.lull / 10 ** (fine_median_db / 10)
    trough_db = nearby.fine_trough_db - fine_median_db
    lull_miss_db = decibels(analyser.in_coarse_bands(nearby.lull)) - median_db

    section_rows = slice(section.start - start, section.stop - start)
    all_rows = slice(None)
    differences_db = []
    log_frames = []
    for rows, axes in ((section_rows, (0,)), (all_rows, (0, 1))):
        differences_db += list(np.quantile(trough_db[rows], _TROUGH_QUANTILES, axis=axes))
        for width_db in _BELL_WIDTHS_DB:
            bell = np.exp(-np.square(lull_miss_db[rows] / width_db).clip(max=_BELL_CUT_NEPERS))
            bare_frames = analyser.in_fine_bands(bell * nearby.lull_frames[rows, :, None])
            total_frames = bare_frames.sum(axis=axes)
            total_ratio = np.sum(bare_frames * lull_ratio[rows], axis=axes)
            # The estimate itself, whose ratio is 1, counts as one more frame.
            differences_db.append(decibels((total_ratio + 1) / (total_frames + 1)))
            log_frames.append(np.log1p(total_frames.clip(max=_MOST_FRAMES)))
    return differences_db, log_frames


def network(layers: Layers, features: Tensor) -> Tensor:
    """Turn features into the `QUANTILES` of the noise, in dB over the smooth estimate.

    The first axes of both are (sections, channels, fine bands).
    """
    hidden = layers.dense("input", features, _WIDTH)
    for layer, dilation in enumerate(_DILATIONS):
        hidden = hidden + across_frequency(layers, f"{layer}", hidden, dilation)
    return _OUTPUT_UNIT_DB * layers.linear("quantiles", hidden, len(QUANTILES))

"""The trained estimator of the noise: quantiles of its level in each slice and band.

It works in rounds. Each looks across frequency, for the shapes that noise has and music has not,
and makes an estimate with a weight. Then it looks across time: the weighted mean of the earlier
estimates, and of the later ones, discounted by the chance that a splice lies between; and, as in
minimum statistics, the lowest upper bound on either side. So a pause speaks for the dense music
beside it, and a floor that ends with its piece is not believed.

The strings that name the layers are keys in the file of weights.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sinemod.dsp import Array, Layers, Tensor
from sinemod_tape.learned import trained
from sinemod_tape.noise.bands import Analysis
from sinemod_tape.noise.statistics import SCATTER_DB, Slices, decibels, from_decibels, squashed

QUANTILES = (0.1, 0.5, 0.9)
ROUNDS = ((1, 3), (1, 9), (3, 1))
"""For each round, how many bands to either side its layers look."""
TRAINED_TOP_HZ = 22_000.0
"""Training saw no higher bands."""

# Slices that are estimated at a time, and those seen to either side of them. Memory grows with the
# square of their number.
_STRIDE = 96
_MARGIN = 32

# The network was trained with the numbers below, so a change needs new weights.
_WIDTH = 48  # hidden features in each band
_MESSAGE_WIDTH = 6  # features that are passed along in time
_OUTPUT_UNIT_DB = 10.0
_FLOOR_REACHES = (2, 8, 48)  # slices over which the lowest floor on either side is taken
_FINE_REACHES = (1, 3, 9)  # slices by which the lowest level of a fine band is widened, in turn
_CHANGE_LAGS = (1, 3)  # slices between two fine structures that are compared
_MOST_NEPERS = 8  # by which a weight may differ from 1
_WEIGHT_UNIT_NEPERS = 4  # of the feature that gives a sum of weights
_USUAL_SPLICE_RATE = math.exp(-4)  # splices a slice, where the layer that predicts them gives 0
_MOST_SPLICES = 30  # with more expected between two slices, the chance of none is lost in rounding
# By how much the noise may exceed another slice's bound, for each splice expected between them.
_LEEWAY_DB = 6.0


class Estimate(NamedTuple):
    """The `QUANTILES` of the noise's density in dB, each shaped (slices, channels, bands)."""

    low_db: Array
    median_db: Array
    high_db: Array


def estimate(slices: Slices, analyser: Analysis) -> Estimate:
    """Estimate the noise of every slice, in coarse bands."""
    count, channels, bands = slices.floor_db.shape
    trained_bands = int(np.searchsorted(analyser.coarse.hz, TRAINED_TOP_HZ))
    over_floor_db = np.empty((count, channels, bands, len(QUANTILES)), np.float32)
    for first in range(0, count, _STRIDE):
        stop = first + _STRIDE
        start = max(first - _MARGIN, 0)
        with_margins = slices.take(slice(start, stop + _MARGIN))
        rounds = network(trained("noise"), *inputs(with_margins, analyser, trained_bands))
        last_round_db = rounds[-1].swapaxes(0, 1)
        over_floor_db[first:stop, :, :trained_bands] = last_round_db[first - start : stop - start]
    over_floor_db[:, :, trained_bands:] = over_floor_db[:, :, trained_bands - 1, None]
    # Sorted, because nothing keeps the network's quantiles from crossing.
    quantiles_db = np.sort(over_floor_db) + slices.floor_db[..., None]
    return Estimate(*np.moveaxis(quantiles_db, -1, 0))


def inputs(slices: Slices, analyser: Analysis, bands: int) -> tuple[Array, Array, Array]:
    """Return the network's inputs for the lowest `bands`: features, floors and troughs.

    Their first axes are (channels, slices, bands). The features are each slice's statistics, how
    its floor lies among other levels, how its fine structure changes, and where the band lies.
    """

    def by_channel(values: Array) -> Array:
        return values[:, :, :bands].swapaxes(0, 1)

    def in_coarse_bands(fine_db: Array) -> Array:
        return analyser.in_coarse_bands(fine_db)[:, :, :bands]

    hz = analyser.coarse.hz[:bands]
    floor_db = by_channel(slices.floor_db)
    fine_trough_db = slices.fine_trough_db.swapaxes(0, 1)
    lasting_db = _lasting_levels(fine_trough_db)
    changes_db = _structure_changes(fine_trough_db, lasting_db[-1])

    levels_db = _surrounding_levels(floor_db, by_channel(slices.mean_db), hz)
    levels_db += [in_coarse_bands(level_db) for level_db in lasting_db]
    columns = [squashed(level_db - floor_db) for level_db in levels_db]
    columns += [squashed(in_coarse_bands(change_db)) for change_db in changes_db]
    # The band's place, on scales that keep it near 1.
    is_top_band = np.arange(bands) == bands - 1
    columns += [np.log2(hz / 1000) / 3, hz / 10_000, is_top_band]

    relations = np.stack(np.broadcast_arrays(*columns), axis=3)
    features = np.concatenate([by_channel(slices.statistics), relations], axis=3, dtype=np.float32)
    return features, floor_db, by_channel(slices.trough_db)


def _surrounding_levels(floor_db: Array, mean_db: Array, hz: Array) -> list[Array]:
    """Return the levels in dB of other bands and slices, with which each floor is compared.

    The floors and means are shaped (channels, slices, bands), and the results broadcast to that.
    """
    density = from_decibels(mean_db)
    slice_power = density @ np.gradient(hz)
    padded_db = np.pad(floor_db, ((0, 0), (0, 0), (1, 1)), "edge")
    levels_db = [
        padded_db[:, :, :-2],  # the floor of the band below
        padded_db[:, :, 2:],  # and of the band above
        floor_db.mean(axis=2, keepdims=True),
        decibels(density.mean(axis=1, keepdims=True)),  # the band's mean over all slices
        decibels(slice_power.mean(axis=1) / hz[-1])[:, None, None],  # the mean of everything
        decibels(slice_power / hz[-1])[:, :, None],  # the slice's mean over all bands
    ]
    for reach in _FLOOR_REACHES:
        padded_db = np.pad(floor_db, ((0, 0), (reach, reach), (0, 0)), "edge")
        lowest_db = sliding_window_view(padded_db, reach, axis=1).min(axis=3)
        lowest_before_db = lowest_db[:, : -reach - 1]
        lowest_after_db = lowest_db[:, reach + 1 :]
        levels_db += [lowest_before_db, lowest_after_db]
    return levels_db


def _lasting_levels(fine_db: Array) -> list[Array]:
    """Return the (channels, slices, fine bands) levels, and their minima over ever more slices.

    Noise keeps its lines and resonances from one chord to the next, and music does not.
    """
    lasting_db = [fine_db]
    for reach in _FINE_REACHES:
        around_db = [_shifted(lasting_db[-1], shift) for shift in (-reach, 0, reach)]
        lasting_db.append(np.minimum.reduce(around_db))
    return lasting_db


def _structure_changes(fine_db: Array, lasting_db: Array) -> list[Array]:
    """Measure how the fine structure changes between slices, how deep it is, and how much lasts.

    The structure is the slope of the level from one fine band to the next. All arrays are in dB,
    and shaped (channels, slices, fine bands).
    """
    slope_db = np.gradient(fine_db, axis=2)
    changes_db = []
    for lag in _CHANGE_LAGS:
        to_later_db = np.abs(_shifted(slope_db, lag) - slope_db)
        to_earlier_db = np.abs(_shifted(slope_db, -lag) - slope_db)
        changes_db.append((to_later_db + to_earlier_db) / 2)
    return [*changes_db, np.abs(slope_db), np.abs(np.gradient(lasting_db, axis=2))]


def _shifted(values: Array, shift: int) -> Array:
    """Give each slice, on axis 1, the values of `shift` slices later. The ends are repeated."""
    count = values.shape[1]
    return values[:, (np.arange(count) + shift).clip(0, count - 1)]


def network(layers: Layers, features: Tensor, floor_db: Tensor, trough_db: Tensor) -> list[Tensor]:
    """Give each round's `QUANTILES` of the noise, in dB over the floor.

    Each is shaped (recordings, slices, bands, quantiles). A round takes a weighted mean of some
    candidate levels, and adds a correction for each quantile.
    """
    xp = layers.xp
    hidden = layers.dense("input", features, _WIDTH)
    floor_and_trough_db = xp.stack([xp.zeros_like(floor_db), trough_db - floor_db], axis=3)
    candidates_db = floor_and_trough_db
    rounds = []
    for number, dilations in enumerate(ROUNDS):
        for layer, dilation in enumerate(dilations):
            hidden = hidden + across_frequency(layers, f"{number}.{layer}", hidden, dilation)
        belief = _positive(layers, f"{number}.choice", hidden, candidates_db.shape[3])
        weighted_db = (belief * candidates_db).sum(axis=3, keepdims=True)
        chosen_db = weighted_db / belief.sum(axis=3, keepdims=True)
        correction = layers.linear(f"{number}.quantiles", hidden, len(QUANTILES))
        quantiles_db = chosen_db + _OUTPUT_UNIT_DB * correction
        rounds.append(quantiles_db)
        if number + 1 < len(ROUNDS):
            suggested_db, context = _across_time(
                layers, f"{number}", hidden, quantiles_db, floor_db[..., None]
            )
            candidates_db = xp.concatenate([floor_and_trough_db, suggested_db], axis=3)
            hidden = hidden + layers.dense(f"{number}.told", context, _WIDTH)
    return rounds


def _positive(layers: Layers, name: str, hidden: Tensor, width: int) -> Tensor:
    """Give the exponential of a linear layer, within a soft limit."""
    nepers = layers.linear(name, hidden, width)
    return layers.xp.exp(layers.xp.tanh(nepers / _MOST_NEPERS) * _MOST_NEPERS)


def across_frequency(layers: Layers, name: str, hidden: Tensor, dilation: int) -> Tensor:
    """Apply a dilated convolution over the bands, which also sees their mean.

    The state has four axes, of which the last two are (bands, features).
    """
    xp = layers.xp
    width = hidden.shape[3]
    padding = xp.zeros_like(hidden[:, :, :dilation])
    below = xp.concatenate([padding, hidden[:, :, :-dilation]], axis=2)
    above = xp.concatenate([hidden[:, :, dilation:], padding], axis=2)
    local = layers.linear(f"{name}.near", xp.concatenate([below, hidden, above], axis=3), width)
    overall = layers.linear(f"{name}.all", hidden.mean(axis=2, keepdims=True), width)
    return layers.relu(local + overall)


def _splices_between(layers: Layers, name: str, hidden: Tensor) -> Tensor:
    """Predict the number of splices between any two slices, as (recordings, slices, slices)."""
    rate = _positive(layers, f"{name}.splice", hidden.mean(axis=2), 1) * _USUAL_SPLICE_RATE
    so_far = layers.xp.cumsum(rate, 1)
    return layers.xp.abs(so_far - so_far.swapaxes(1, 2))


def _across_time(
    layers: Layers, name: str, hidden: Tensor, quantiles_db: Tensor, floor_db: Tensor
) -> tuple[Tensor, Tensor]:
    """Gather what the earlier slices say of each slice's noise, and what the later ones say.

    The first axes of all tensors are (recordings, slices, bands).

    Returns:
        Candidate levels in dB over the floor, and features for the next round. The candidates are
        each side's weighted mean and its lowest upper bound.
    """
    xp = layers.xp
    recordings, slices, bands, _ = hidden.shape
    median_db = quantiles_db[..., 1:2]
    high_db = quantiles_db[..., 2:]
    weight = _positive(layers, f"{name}.weight", hidden, 1)
    splices = _splices_between(layers, name, hidden)
    chance_of_no_splice = xp.exp(-splices.clip(max=_MOST_SPLICES))

    # One product with a matrix sums the weights, the weighted levels and the weighted messages.
    centre_db = floor_db.mean(axis=1, keepdims=True)  # taken out for the sake of precision
    level_db = median_db + floor_db - centre_db
    message = layers.linear(f"{name}.tell", hidden, _MESSAGE_WIDTH)
    values = xp.concatenate([xp.ones_like(median_db), level_db, message], axis=3)
    weighted = (weight * values).reshape(recordings, slices, -1)

    candidates_db = []
    context = []
    for side in (xp.tril(chance_of_no_splice), xp.triu(chance_of_no_splice)):
        sums = (side @ weighted).reshape(recordings, slices, bands, -1)
        total_weight = sums[..., :1]
        means = sums[..., 1:] / total_weight
        mean_db = means[..., :1] + centre_db - floor_db
        mean_message = means[..., 1:]
        leeway_db = xp.where(side > 0, _LEEWAY_DB * splices, np.inf)[..., None, None]
        bound_db = xp.amin((high_db + floor_db)[:, None] + leeway_db, axis=2) - floor_db

        context.append(xp.log(total_weight) / _WEIGHT_UNIT_NEPERS)
        for candidate_db in (mean_db, bound_db):
            candidates_db.append(candidate_db)
            context.append(xp.arcsinh(candidate_db / SCATTER_DB))
            context.append(xp.arcsinh((candidate_db - median_db) / SCATTER_DB))
        context.append(mean_message)
    return xp.concatenate(candidates_db, axis=3), xp.concatenate(context, axis=3)

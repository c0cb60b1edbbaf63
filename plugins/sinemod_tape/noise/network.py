"""The trained estimator of the noise: quantiles of its level in each slice and band.

It works in rounds. Each looks across frequency, for the shapes that noise has and music has not,
and makes an estimate with a weight. Then it looks across time: the weighted mean of the earlier
estimates, and of the later ones, discounted by the chance that a splice lies between; and, as in
minimum statistics, the lowest upper bound on either side. So a pause speaks for the dense music
beside it, and a floor that ends with its piece is not believed.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sinemod.dsp import Array, Layers, Tensor
from sinemod_tape.learned import trained
from sinemod_tape.noise.bands import Analysis
from sinemod_tape.noise.statistics import SCATTER_DB, Slices, decibels, squashed

QUANTILES = (0.1, 0.5, 0.9)
ROUNDS = ((1, 3), (1, 9), (3, 1))
"""For each round, how many bands to either side its layers look."""

# Features in each band, and how many of them are passed along in time.
_WIDTH = 48
_PASSED = 6
_FINE_REACHES = (1, 3, 9)  # slices by which the lowest level of a fine band is widened, in turn
# Slices estimated at a time, and seen beyond them.
_STRIDE = 96
_MARGIN = 32
# These belong to the trained weights.
_MOST_NEPERS = 8  # by which a weight may differ from 1
# By which the noise may exceed another slice's bound, for each splice expected between them.
_LEEWAY_DB = 6.0


class Estimate(NamedTuple):
    """Densities in dB, each shaped (slices, channels, bands). The three are the `QUANTILES`."""

    low_db: Array
    median_db: Array
    high_db: Array


def estimate(slices: Slices, frames: Analysis) -> Estimate:
    """Estimate the noise of every slice."""
    count, channels, bands = slices.floor_db.shape
    known = int(np.searchsorted(frames.coarse.hz, 22_000.0))  # it was trained on no higher bands
    over_floor_db = np.empty((count, channels, bands, len(QUANTILES)), np.float32)
    for first in range(0, count, _STRIDE):
        start = max(first - _MARGIN, 0)
        features = inputs(slices.take(slice(start, first + _STRIDE + _MARGIN)), frames, known)
        found_db = network(trained("noise"), *features)[-1]
        over_floor_db[first : first + _STRIDE, :, :known] = found_db.swapaxes(0, 1)[
            first - start :
        ][:_STRIDE]
    over_floor_db[:, :, known:] = over_floor_db[:, :, known - 1, None]
    return Estimate(*np.moveaxis(np.sort(over_floor_db) + slices.floor_db[..., None], -1, 0))


def inputs(slices: Slices, frames: Analysis, bands: int) -> tuple[Array, Array, Array]:
    """Return the features, floors and troughs of the lowest `bands`, shaped (channels, slices, bands, ...).

    The features are each slice's own statistics, and how its floor lies among others.
    """
    statistics, floor_db, trough_db, mean_db = (
        values[:, :, :bands].swapaxes(0, 1)
        for values in (slices.statistics, slices.floor_db, slices.trough_db, slices.mean_db)
    )
    hz = frames.coarse.hz[:bands]
    power = 10 ** (mean_db.astype(float) / 10)
    width_hz = np.gradient(hz)
    beside = np.pad(floor_db, ((0, 0), (0, 0), (1, 1)), "edge")
    others_db = [
        beside[:, :, :-2],
        beside[:, :, 2:],
        floor_db.mean(axis=2, keepdims=True),
        decibels(power.mean(axis=1, keepdims=True)),
        decibels((power @ width_hz).mean(axis=1) / hz[-1])[:, None, None],
        decibels(power @ width_hz / hz[-1])[:, :, None],
    ]
    for reach in (2, 8, 48):  # slices over which the lowest floor on either side is taken
        lowest = sliding_window_view(
            np.pad(floor_db, ((0, 0), (reach, reach), (0, 0)), "edge"), reach, 1
        ).min(axis=3)
        others_db += [lowest[:, : -reach - 1], lowest[:, reach + 1 :]]
    lasting_db, changes_db = _lasting(slices.fine_trough_db.swapaxes(0, 1))
    others_db += [frames.in_coarse_bands(db)[:, :, :bands] for db in lasting_db]
    differences_db = [db - floor_db for db in others_db]
    differences_db += [frames.in_coarse_bands(db)[:, :, :bands] for db in changes_db]
    places = [np.log2(hz / 1000) / 3, hz / 10_000, np.arange(bands)[::-1] == 0]
    columns = np.stack(np.broadcast_arrays(*map(squashed, differences_db), *places), axis=3)
    return np.concatenate([statistics, columns], axis=3, dtype=np.float32), floor_db, trough_db


def _lasting(fine_db: Array) -> tuple[list[Array], list[Array]]:
    """Find what stays in each fine band over some slices, and how much the fine structure changes between slices.

    Noise keeps its lines and resonances from one chord to the next, and music does not.
    """
    count = fine_db.shape[1]

    def later(db: Array, slices: int) -> Array:
        return db[:, (np.arange(count) + slices).clip(0, count - 1)]

    lowest_db = [fine_db]
    for reach in _FINE_REACHES:
        lowest_db.append(
            np.minimum.reduce([later(lowest_db[-1], slices) for slices in (-reach, 0, reach)])
        )
    slope_db = np.gradient(fine_db, axis=2)
    changes_db = [
        (np.abs(later(slope_db, reach) - slope_db) + np.abs(later(slope_db, -reach) - slope_db)) / 2
        for reach in _FINE_REACHES[:2]
    ]
    return lowest_db, [*changes_db, np.abs(slope_db), np.abs(np.gradient(lowest_db[-1], axis=2))]


def network(layers: Layers, features: Tensor, floor_db: Tensor, trough_db: Tensor) -> list[Tensor]:
    """Give each round's quantiles in dB over the floor, shaped (recordings, slices, bands, quantiles)."""
    xp = layers.xp
    hidden = layers.dense("input", features, _WIDTH)
    # The levels to choose among.
    offers = own = xp.stack([xp.zeros_like(floor_db), trough_db - floor_db], axis=3)
    rounds = []
    for number, distances in enumerate(ROUNDS):
        for layer, distance in enumerate(distances):
            hidden = hidden + across_frequency(layers, f"{number}.{layer}", hidden, distance)
        belief = _positive(layers, f"{number}.choice", hidden, offers.shape[3])
        chosen = (belief * offers).sum(axis=3, keepdims=True) / belief.sum(axis=3, keepdims=True)
        rounds.append(chosen + 10.0 * layers.linear(f"{number}.quantiles", hidden, len(QUANTILES)))
        if number + 1 < len(ROUNDS):
            means, context = _across_time(
                layers, f"{number}", hidden, rounds[-1], floor_db[..., None]
            )
            offers = xp.concatenate([own, means], axis=3)
            hidden = hidden + layers.dense(f"{number}.told", context, _WIDTH)
    return rounds


def _positive(layers: Layers, name: str, hidden: Tensor, width: int) -> Tensor:
    """Give the exponential of a linear layer, within a soft limit."""
    return layers.xp.exp(
        layers.xp.tanh(layers.linear(name, hidden, width) / _MOST_NEPERS) * _MOST_NEPERS
    )


def across_frequency(layers: Layers, name: str, hidden: Tensor, distance: int) -> Tensor:
    """Apply a dilated convolution over the bands, which also sees their mean."""
    xp = layers.xp
    width = hidden.shape[3]
    nothing = layers.xp.zeros_like(hidden[:, :, :distance])
    below = xp.concatenate([nothing, hidden[:, :, :-distance]], axis=2)
    above = xp.concatenate([hidden[:, :, distance:], nothing], axis=2)
    near = layers.linear(f"{name}.near", xp.concatenate([below, hidden, above], axis=3), width)
    return layers.relu(
        near + layers.linear(f"{name}.all", hidden.mean(axis=2, keepdims=True), width)
    )


def _across_time(
    layers: Layers, name: str, hidden: Tensor, quantiles_db: Tensor, floor_db: Tensor
) -> tuple[Tensor, Tensor]:
    """Return the levels that the earlier and the later slices suggest, in dB over the floor, and their context."""
    xp = layers.xp
    (recordings, slices, bands, _) = hidden.shape
    own_db = quantiles_db[..., 1:2]
    high_db = quantiles_db[..., 2:]
    weight = _positive(layers, f"{name}.weight", hidden, 1)
    # Splices a slice, as trained.
    hazard = _positive(layers, f"{name}.splice", hidden.mean(axis=2), 1) * math.exp(-4)
    splices = xp.cumsum(hazard, 1)  # the expected number so far
    between = xp.abs(splices - splices.swapaxes(1, 2))
    # As trained: beyond that, the chance is lost in rounding.
    unspliced = xp.exp(-between.clip(max=30))
    level_db = own_db + floor_db
    centre_db = floor_db.mean(axis=1, keepdims=True)  # taken out for the sake of precision
    passed = layers.linear(f"{name}.tell", hidden, _PASSED)
    values = xp.concatenate([xp.ones_like(own_db), level_db - centre_db, passed], axis=3)
    offers = []
    context = []
    for side in (xp.tril(unspliced), xp.triu(unspliced)):
        sums = (side @ (weight * values).reshape(recordings, slices, -1)).reshape(
            recordings, slices, bands, -1
        )
        total = sums[..., :1]
        means = sums[..., 1:] / sums[..., :1]
        leeway_db = xp.where(side > 0, _LEEWAY_DB * between, np.inf)[..., None, None]
        levels_db = (
            means[..., :1] + centre_db,
            xp.amin((high_db + floor_db)[:, None] + leeway_db, axis=2),
        )
        offers += [db - floor_db for db in levels_db]
        differences = (
            xp.arcsinh(db / SCATTER_DB) for offer in offers[-2:] for db in (offer, offer - own_db)
        )
        context += [xp.log(total) / 4, *differences, means[..., 1:]]
    return xp.concatenate(offers, axis=3), xp.concatenate(context, axis=3)

"""Lone dips in level, and the evidence on whether each is a dropout.

The sound goes on under a dropout, and comes back as it was. The music's own gaps follow a release,
end in an attack, change the partials, and recur on the beat.
"""

from typing import NamedTuple

import numpy as np

from sinemod import Audio, dsp
from sinemod.dsp import Array
from sinemod_tape import ripple
from sinemod_tape.dropouts.powers import HOP_S, BandPowers
from sinemod_tape.rhythm import beat_miss

_FLANK = 8  # frames on either side that must hold their level: longer than any voice's period
# Edges of the bands in which the partials on either side are compared.
_PARTIALS_HZ = (80, 700, 2000, 6000)
_BASS_HZ = (25, 130, 350, 1000)  # and of those in which the bass is
_PHRASE_FRAMES = 250  # on either side, in which the programme's own gaps are looked at
_CONTEXT_FLANKS = 4  # before and after, against which a release and an attack are measured


class _Dip(NamedTuple):
    first: int
    last: int
    """The last sound frame before it, and the first after it."""
    depth_db: float
    margin_db: float
    """By how much it is deeper than the swings of its sides and the step between them."""


def find_dips(
    audio: Audio, powers: BandPowers, depth_db: float, max_ms: float
) -> tuple[Array, Array]:
    """Return the start, stop and channel of each dip, counted from the audio's start, and a row of features for each.

    The audio begins at the first frame of the powers.
    """
    hop = powers.hop
    side = dsp.fast_size(ripple.WINDOW_S * audio.rate)
    longest = round(max_ms / 1000 * audio.rate / hop)
    rows = []
    evidence = []
    levels_db = (
        _band_levels(powers, longest) if len(audio.samples) > _CONTEXT_FLANKS * _FLANK * hop else []
    )
    for channel, level_db in enumerate(levels_db):
        dips, sunk_db = _dips(level_db, depth_db, longest)
        centres = np.array([(dip.first + dip.last) / 2 for dip in dips])
        misses = beat_miss(centres * HOP_S, centres * HOP_S)
        partner_db = levels_db[min(channel ^ 1, audio.channels - 1)]
        for dip, miss in zip(dips, misses, strict=True):
            start = dip.first * hop
            stop = dip.last * hop
            if dip.margin_db > depth_db and side <= start and stop + side <= len(audio.samples):
                rows.append((start, stop, channel))
                continuity = _continuity(
                    audio.samples[start - side : stop + side, channel], side, audio.rate
                )
                among = _among_gaps(dip, dips, sunk_db)
                evidence.append([*_outline(level_db, partner_db, dip), *continuity, *among, miss])
    return np.array(rows, np.int64).reshape(-1, 3), np.array(evidence, np.float32)


def _band_levels(powers: BandPowers, longest: int) -> list[Array]:
    """Return each channel's levels in dB, shaped (frames, bands)."""
    levels_db = 10 * np.log10(powers.coarse * np.float32(powers.hop**2) + np.float32(1e-9))
    return [np.maximum(db, _usual(db, longest).max(axis=1)[:, None] - 55.0) for db in levels_db]


def _usual(level_db: Array, longest: int) -> Array:
    """Take a running median that spans over twice the longest dip."""
    return dsp.running_median(level_db, 15, stride=max(1, longest // 6))


def _dips(level_db: Array, depth_db: float, longest: int) -> tuple[list[_Dip], Array]:
    """Return the dips in the whole spectrum or in the treble, in order, and how far each frame has sunk in either."""
    dips: list[_Dip] = []
    sunk_db = np.zeros(len(level_db))
    for bands in map(np.ascontiguousarray, (level_db, level_db[:, level_db.shape[1] // 2 :])):
        # NumPy's mean is slow on short rows.
        curve = bands @ np.full(bands.shape[1], 1 / bands.shape[1], np.float32)
        sides_db = np.empty((2, bands.shape[1]))
        sunk = _usual(curve, longest) - curve
        sunk_db = np.maximum(sunk_db, sunk)
        edges = dsp.true_runs(sunk > depth_db / 2)
        starts, stops = edges.T
        edges = edges[
            (starts > _FLANK) & (stops < len(curve) - _FLANK - 1) & (stops - starts <= longest)
        ]
        for first, last in edges[np.maximum.reduceat(sunk, edges.ravel())[::2] > depth_db].tolist():
            twins = [dip for dip in dips if first <= dip.last and dip.first <= last]
            if all(twin.margin_db <= depth_db for twin in twins):
                dips = [dip for dip in dips if dip not in twins] if twins else dips
                dips.append(
                    _Dip(
                        first - 1, last, *_depth_and_margin(bands, curve, first - 1, last, sides_db)
                    )
                )
    return sorted(dips), sunk_db


@dsp.loop
def _depth_and_margin(
    bands: Array, curve: Array, first: int, last: int, sides_db: Array
) -> tuple[float, float]:
    """Measure a dip in `bands`, whose mean is `curve`. `sides_db` gets each band's mean on either flank."""
    deepest = first + 1
    loudest_db = -np.inf
    deviation_db = 0.0
    for frame in range(first + 1, last):
        deepest = frame if curve[frame] < curve[deepest] else deepest
    for side, start in enumerate((first - _FLANK, last + 1)):
        mean = square = 0.0
        for frame in range(start, start + _FLANK):
            mean = mean + curve[frame] / _FLANK
            square = square + float(curve[frame]) ** 2 / _FLANK
        deviation_db = max(deviation_db, np.sqrt(abs(square - mean * mean)))
        for band in range(bands.shape[1]):
            sides_db[side, band] = 0
            for frame in range(start, start + _FLANK):
                sides_db[side, band] += bands[frame, band] / _FLANK
            loudest_db = max(loudest_db, sides_db[0, band])
    lost_db = step_db = live = 0.0
    for band in range(bands.shape[1]):
        before_db = sides_db[0, band]
        after_db = sides_db[1, band]
        step_db += abs(before_db - after_db) / bands.shape[1]
        if before_db > loudest_db - 40.0:
            lost_db = lost_db + min(before_db, after_db) - bands[deepest, band]
            live = live + 1
    return lost_db / live, lost_db / live - deviation_db - step_db


def _parts(bands: Array, first: int, last: int) -> tuple[Array, Array, Array]:
    return (
        bands[first - _FLANK : first],
        bands[first + 1 : last],
        bands[last + 1 : last + _FLANK + 1],
    )


def _outline(level_db: Array, partner_db: Array, dip: _Dip) -> list[float]:
    """Describe the dip's shape in the bass, the middle and the treble, and its depth in the other channel."""
    bands = [0, level_db.shape[1] // 2, -1]
    before, inside, after = _parts(level_db[:, bands], dip.first, dip.last)
    sides_db = (before.mean(axis=0) + after.mean(axis=0)) / 2
    earlier = level_db[max(dip.first - _CONTEXT_FLANKS * _FLANK, 0) : dip.first, bands]
    later = level_db[dip.last : dip.last + _CONTEXT_FLANKS * _FLANK, bands]
    loss = sides_db.mean() - inside.mean(axis=1)
    other = [part.mean() for part in _parts(partner_db[:, bands], dip.first, dip.last)]
    decibels = {
        "depth": [dip.depth_db, dip.margin_db],
        "deepest loss": sides_db - inside.min(axis=0),
        "mean loss": sides_db - inside.mean(axis=0),
        "loss at its ends": loss[[0, -1]],
        "step": after.mean(axis=0) - before.mean(axis=0),
        "swing": (before.std(axis=0) + after.std(axis=0)) / 2,
        "release before": earlier.mean(axis=0) - before[-3:].mean(axis=0),
        "attack after": after[:4].max(axis=0) - np.median(later, axis=0),
        # Rounded as in training, which a division is not.
        "tilt of the sound": np.diff(sides_db) * (1 / 3),
        "loss in the other channel, over this": [
            (other[0] + other[2]) / 2 - other[1] - loss.mean()
        ],
    }
    lateness = np.average(np.linspace(-1, 1, len(loss)), weights=loss.clip(0.1))
    # The classifier was trained with this file's scales and floors, which bring the features to
    # about -2 to 2.
    return [
        *np.arcsinh(np.concatenate(list(decibels.values())) / (10 / 3)),
        4 * lateness,
        np.log(len(inside)),
    ]


def _continuity(excerpt: Array, side: int, rate: int) -> list[float]:
    """Measure whether the same partials sound before and after, and whether they run on in phase through the dip."""
    middle = (len(excerpt) - side) // 2
    frames = np.array([excerpt[:side], excerpt[-side:], excerpt[middle : middle + side]], float)
    frames -= frames.mean(axis=1, keepdims=True)
    window = dsp.hann(side)
    spectra, by_derivative = np.fft.rfft([frames * window, frames * np.gradient(window)])
    magnitude = np.abs(spectra) + 1e-12
    # Each cell's reassigned frequency foretells how far its phase advances across the dip.
    radians = (
        np.linspace(0, np.pi, side // 2 + 1) - (by_derivative * spectra.conj()).imag / magnitude**2
    )
    advance = (
        spectra[1]
        * spectra[0].conj()
        * np.exp(-1j * (len(excerpt) - side) * radians[:2].mean(axis=0))
    )
    edges = np.minimum(np.array(_PARTIALS_HZ) * side // rate, side // 2)

    def in_bands(values: Array) -> Array:
        return np.add.reduceat(values, edges, axis=-1)[..., :-1]

    before, after, within = fine = ripple.ripple(magnitude)
    norm_before, norm_after, norm_within = np.sqrt(in_bands(fine**2)) + 1e-12
    # A dropout never adds anything, whereas the bass that squeezes the treble out of a saturated
    # mix does.
    sides = np.r_[excerpt[:side], excerpt[-side:]]
    inside = excerpt[side:-side]
    bass = np.add.reduceat(
        magnitude**2, np.minimum(np.array(_BASS_HZ) * side // rate, side // 2), axis=1
    )[:, :-1]
    third = len(inside) // 3
    offset = sides.mean()
    levels = [
        inside[third:-third].std(),
        inside.std(),
        np.abs(inside - offset).mean(),
        abs(inside.mean() - offset),
    ]
    columns = {
        "likeness of the sides' partials": in_bands(before * after) / (norm_before * norm_after),
        "likeness of those within": in_bands(within * (before + after))
        / (norm_within * (norm_before + norm_after)),
        "agreement in phase": in_bands(advance.real) / in_bands(magnitude[0] * magnitude[1]),
        "clarity of the partials": norm_before / np.sqrt(in_bands(magnitude[0])),
        "bass within, over the sides": np.tanh(np.log(bass[2] / bass[:2].max(axis=0)) / 2),
        "sound left": np.tanh(np.log(np.array(levels) / (sides.std() + 1e-9) + 0.01) / 2),
    }
    return list(2 * np.concatenate(list(columns.values())))


def _among_gaps(dip: _Dip, dips: list[_Dip], sunk_db: Array) -> list[float]:
    """Compare the dip with the programme's other gaps."""
    before = sunk_db[max(dip.first - _PHRASE_FRAMES, 0) : dip.first]
    around = np.r_[before, sunk_db[dip.last : dip.last + _PHRASE_FRAMES]]
    unlike = [
        abs(np.log((other.last - other.first) / (dip.last - dip.first)))
        + abs(other.depth_db / dip.depth_db - 1)
        for other in dips
        if other is not dip
    ]
    columns = {
        "deepest nearby": np.log1p(around.max()),
        "usual nearby": np.log1p(around.mean()),
        "the programme's gaps": np.log1p(np.quantile(sunk_db, 0.9)),
        "unlikeness to the two most alike": np.log(np.mean(sorted([*unlike, 2, 2])[:2]) + 0.03),
    }
    return list(columns.values())

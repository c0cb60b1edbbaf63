"""Lone dips in level, and the evidence on whether each is a dropout.

The sound goes on under a dropout, and comes back as it was. The music's own gaps follow a release,
end in an attack, change the partials, and recur on the beat.

The evidence is the input of the `dropouts` classifier, so any change to it, or to its order, needs
new weights. The scales and floors here bring each feature to about -2 to 2.
"""

import numpy as np

from sinemod import Audio, dsp
from sinemod.dsp import Array
from sinemod_tape import ripple
from sinemod_tape.dropouts.dips import FLANK, Dip, band_levels, dips_in
from sinemod_tape.dropouts.powers import HOP_S, BandPowers
from sinemod_tape.rhythm import beat_miss

# The edges of the bands in which the partials on either side are compared, and the bass.
_PARTIALS_HZ = (80, 700, 2000, 6000)
_BASS_HZ = (25, 130, 350, 1000)
_PHRASE_FRAMES = 250  # on either side, in which the programme's own gaps are looked at
_CONTEXT_FRAMES = 4 * FLANK  # before and after, against which a release and an attack are measured
_UNIT_DB = 10 / 3  # of the features that are levels
_NO_LIKENESS = 2  # the unlikeness that stands in where there are too few other dips


def find_dips(
    audio: Audio, powers: BandPowers, depth_db: float, max_ms: float
) -> tuple[Array, Array]:
    """Find the dips that are clearly `depth_db` deep, in audio that begins at the first frame.

    Returns:
        The start and stop of each in samples of the audio, and its column, shaped (dips, 3); and
        the evidence on each, shaped (dips, features).
    """
    hop = powers.hop
    side = dsp.fast_size(ripple.WINDOW_S * audio.rate)
    longest = round(max_ms / 1000 * audio.rate / hop)
    is_long_enough = len(audio.samples) > _CONTEXT_FRAMES * hop
    levels_db = band_levels(powers, longest) if is_long_enough else []
    places = []
    evidence = []
    for column, level_db in enumerate(levels_db):
        dips, sunk_db = dips_in(level_db, depth_db, longest)
        centres_s = np.array([(dip.first + dip.last) / 2 for dip in dips]) * HOP_S
        beat_misses = beat_miss(centres_s, centres_s)
        # Channels are paired in order, and one that is left over is its own partner.
        partner_db = levels_db[min(column ^ 1, audio.channels - 1)]
        for dip, miss in zip(dips, beat_misses, strict=True):
            start = dip.first * hop
            stop = dip.last * hop
            has_sides = side <= start and stop + side <= len(audio.samples)
            if dip.margin_db > depth_db and has_sides:
                excerpt = audio.samples[start - side : stop + side, column]
                outline = _outline(level_db, partner_db, dip)
                continuity = _continuity(excerpt, side, audio.rate)
                places.append((start, stop, column))
                evidence.append([*outline, *continuity, *_among_gaps(dip, dips, sunk_db), miss])
    return np.array(places, np.int64).reshape(-1, 3), np.array(evidence, np.float32)


def _before_inside_after(level_db: Array, dip: Dip) -> tuple[Array, Array, Array]:
    """Return the frames of a dip's first flank, of the dip itself, and of its second flank."""
    before = level_db[dip.first - FLANK : dip.first]
    inside = level_db[dip.first + 1 : dip.last]
    after = level_db[dip.last + 1 : dip.last + FLANK + 1]
    return before, inside, after


def _outline(level_db: Array, partner_db: Array, dip: Dip) -> list[float]:
    """Describe a dip's shape in the bass, the middle and the treble, and its depth in the partner.

    Both channels' levels are shaped (frames, bands).
    """
    bands = [0, level_db.shape[1] // 2, -1]
    before, inside, after = _before_inside_after(level_db[:, bands], dip)
    flanks_db = (before.mean(axis=0) + after.mean(axis=0)) / 2
    earlier = level_db[max(dip.first - _CONTEXT_FRAMES, 0) : dip.first, bands]
    later = level_db[dip.last : dip.last + _CONTEXT_FRAMES, bands]
    loss_db = flanks_db.mean() - inside.mean(axis=1)  # in each frame
    decibels = {
        "depth": [dip.depth_db, dip.margin_db],
        "deepest loss": flanks_db - inside.min(axis=0),
        "mean loss": flanks_db - inside.mean(axis=0),
        "loss at its ends": loss_db[[0, -1]],
        "step": after.mean(axis=0) - before.mean(axis=0),
        "swing": (before.std(axis=0) + after.std(axis=0)) / 2,
        "release before": earlier.mean(axis=0) - before[-3:].mean(axis=0),
        "attack after": after[:4].max(axis=0) - np.median(later, axis=0),
        # A product is rounded as in training, which a division is not.
        "tilt of the sound": np.diff(flanks_db) * (1 / 3),
        "loss in the partner, over this": [_mean_loss(partner_db[:, bands], dip) - loss_db.mean()],
    }
    compressed = np.arcsinh(np.concatenate(list(decibels.values())) / _UNIT_DB)
    # Where the loss has its centre: -1 at the dip's start, and 1 at its end.
    lateness = np.average(np.linspace(-1, 1, len(loss_db)), weights=loss_db.clip(0.1))
    return [*compressed, 4 * lateness, np.log(len(inside))]


def _mean_loss(level_db: Array, dip: Dip) -> float:
    """Return the dB by which a dip's frames are below its flanks, in the mean of all bands."""
    before, inside, after = _before_inside_after(level_db, dip)
    return (before.mean() + after.mean()) / 2 - inside.mean()


def _continuity(excerpt: Array, side: int, rate: int) -> list[float]:
    """Measure whether the same partials sound on both sides of a dip, and run on in phase.

    The excerpt is of one channel, and has `side` samples before the dip and after it.
    """
    middle = (len(excerpt) - side) // 2
    # In this order: before the dip, after it, and centred on it.
    frames = np.array([excerpt[:side], excerpt[-side:], excerpt[middle : middle + side]], float)
    frames -= frames.mean(axis=1, keepdims=True)
    window = dsp.hann(side)
    spectra, by_derivative = np.fft.rfft([frames * window, frames * np.gradient(window)])
    magnitude = np.abs(spectra) + 1e-12

    # Each cell's reassigned frequency foretells how far its phase advances across the dip.
    bin_radians = np.linspace(0, np.pi, side // 2 + 1)
    radians = bin_radians - (by_derivative * spectra.conj()).imag / magnitude**2
    distance = len(excerpt) - side
    mean_radians = radians[:2].mean(axis=0)
    unforetold = spectra[1] * spectra[0].conj() * np.exp(-1j * distance * mean_radians)

    def in_bands(values: Array, edges_hz: tuple[int, ...] = _PARTIALS_HZ) -> Array:
        edges = np.minimum(np.array(edges_hz) * side // rate, side // 2)
        return np.add.reduceat(values, edges, axis=-1)[..., :-1]

    partials = ripple.ripple(magnitude)
    before, after, within = partials
    norm_before, norm_after, norm_within = np.sqrt(in_bands(partials**2)) + 1e-12
    norm_sides = norm_before + norm_after
    # A dropout never adds anything, whereas the bass that squeezes the treble out of a saturated
    # mix does.
    bass = in_bands(magnitude**2, _BASS_HZ)
    features = {
        "likeness of the sides": in_bands(before * after) / (norm_before * norm_after),
        "likeness within": in_bands(within * (before + after)) / (norm_within * norm_sides),
        "agreement in phase": in_bands(unforetold.real) / in_bands(magnitude[0] * magnitude[1]),
        "clarity of the partials": norm_before / np.sqrt(in_bands(magnitude[0])),
        "bass within, over the sides": np.tanh(np.log(bass[2] / bass[:2].max(axis=0)) / 2),
        "sound left": np.tanh(np.log(_sound_left(excerpt, side) + 0.01) / 2),
    }
    return list(2 * np.concatenate(list(features.values())))


def _sound_left(excerpt: Array, side: int) -> Array:
    """Return four measures of the level in a dip, over that of the `side` samples around it."""
    sides = np.r_[excerpt[:side], excerpt[-side:]]
    inside = excerpt[side:-side]
    third = len(inside) // 3
    offset = sides.mean()
    levels = [
        inside[third:-third].std(),
        inside.std(),
        np.abs(inside - offset).mean(),
        abs(inside.mean() - offset),
    ]
    return np.array(levels) / (sides.std() + 1e-9)


def _among_gaps(dip: Dip, dips: list[Dip], sunk_db: Array) -> list[float]:
    """Compare a dip with all the channel's `dips`, and with how far its other frames have sunk."""
    before_db = sunk_db[max(dip.first - _PHRASE_FRAMES, 0) : dip.first]
    after_db = sunk_db[dip.last : dip.last + _PHRASE_FRAMES]
    nearby_db = np.r_[before_db, after_db]
    unlikenesses = [_unlikeness(dip, other) for other in dips if other is not dip]
    two_least = sorted([*unlikenesses, _NO_LIKENESS, _NO_LIKENESS])[:2]
    features = {
        "deepest nearby": np.log1p(nearby_db.max()),
        "usual nearby": np.log1p(nearby_db.mean()),
        "the programme's gaps": np.log1p(np.quantile(sunk_db, 0.9)),
        "unlikeness to the two most alike": np.log(np.mean(two_least) + 0.03),
    }
    return list(features.values())


def _unlikeness(dip: Dip, other: Dip) -> float:
    """Add up how much another dip differs in length and in depth, both relatively."""
    length_ratio = (other.last - other.first) / (dip.last - dip.first)
    return abs(np.log(length_ratio)) + abs(other.depth_db / dip.depth_db - 1)

"""Decides which sections have noise to remove. The others pass untouched.

Real noise either lies bare somewhere, if only in a few bands or for a moment, or it shows across
most of the spectrum. A floor that does neither is likelier a pad, a drone or a reverberation.

How bare the noise lies is read from the estimate's uncertainty, the distance between its bounds:
the less programme covers the noise, the closer they are. The thresholds were set by trial. They
trade noise that is left against harm to clean recordings.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array
from sinemod_tape.noise.bands import Analysis
from sinemod_tape.noise.network import Estimate
from sinemod_tape.noise.statistics import LEAST_DENSITY, Slices, from_decibels

BURIED_DB = 10.0
"""Noise this far below a slice's floor makes no difference there."""

# The most uncertainty with which noise counts as bare, as nearly bare, and as showing at all.
_BARE_DB = 1.4
_NEARLY_BARE_DB = 2.5
_SHOWING_DB = 6.0
# Loud noise must be nearly bare, at some time, in this many bands.
_FEWEST_NEARLY_BARE_BANDS = 3
# Noise is widespread if it shows in as many bands as a telephone passes; or, for hiss, in this
# much of the treble, where the bands are few and wide.
_WIDESPREAD_BANDS = 10
_WIDESPREAD_HZ = 4000

# Shares of the recording's mean power.
_LOUD_SHARE = 10**-2.5
_WORTH_REPORTING_SHARE = 1e-3  # for sound that may be noise, and is left
_WORTH_REMOVING_SHARE = 10**-5.5
_AUDIBLE_SHARE = 1e-7  # for a band to count

# A recording with fewer slices is too short to be taken for wind, surf or rain.
_FEWEST_AMBIENCE_SLICES = 7
# How far the louder bands of ambience stand above the noise. Less is steady noise, and more is a
# programme.
_AMBIENCE_QUANTILE = 0.9
_LEAST_AMBIENCE_DB = 1.5
_MOST_AMBIENCE_DB = 7


class Verdict(NamedTuple):
    """What is to be done with each section."""

    noisy: Array
    """Whether there is noise to remove, shaped (sections, channels)."""
    suspected: Array
    """Whether a section is left although it may have noise, shaped (sections,)."""


def judge(
    estimate: Estimate,
    slices: Slices,
    sections: Sequence[slice],
    sure_density: Array,
    analyser: Analysis,
) -> Verdict:
    """Decide which sections have noise, and which of the rest are in doubt.

    The channels are judged together, so that the stereo image holds; but digital silence has no
    noise. `sure_density` is the noise that is fairly sure, shaped (sections, channels, fine bands).
    """
    sound_density = from_decibels(slices.mean_db)
    sound_power = analyser.powers(sound_density, analyser.coarse).sum(axis=2).mean()
    noise_share = analyser.powers(from_decibels(estimate.median_db), analyser.coarse) / sound_power
    total_shares = [noise_share[section].sum(axis=2) for section in sections]
    matters = estimate.median_db > slices.floor_db - BURIED_DB
    uncertainty_db = np.where(matters, estimate.high_db - estimate.low_db, np.inf)

    noisy = np.zeros(len(sections), bool)
    for index, section in enumerate(sections):
        noisy[index] = _is_evident(noise_share[section], uncertainty_db[section], analyser)
    if _is_always_covered(uncertainty_db):
        # Loud noise that never comes out is rather wind or surf that belongs to the piece.
        noisy &= [np.median(share) < _LOUD_SHARE for share in total_shares]

    sure_power = analyser.powers(sure_density, analyser.fine).sum(axis=2).max(axis=1)
    surely_loud = sure_power > _WORTH_REPORTING_SHARE * sound_power
    # Under a level control the sections are too short to show much, so a section in doubt goes
    # with its neighbours.
    for first, stop in dsp.true_runs(noisy | surely_loud):
        noisy[first:stop] = noisy[first:stop].any()

    usual_share = np.array([np.median(share, axis=0).max() for share in total_shares])
    likely_loud = usual_share > _WORTH_REPORTING_SHARE
    peak_density = np.array([sound_density[section].max(axis=(0, 2)) for section in sections])
    sounding = peak_density > 2 * LEAST_DENSITY
    return Verdict(noisy=noisy[:, None] & sounding, suspected=(surely_loud | likely_loud) & ~noisy)


def is_ambience(estimate: Estimate, slices: Slices) -> bool:
    """Tell whether the sound is restless, and yet little stands out from it.

    Rain is like that, whereas a blank tape is steady.
    """
    over_noise_db = slices.mean_db - estimate.median_db
    if len(over_noise_db) < _FEWEST_AMBIENCE_SLICES:
        return False
    excess_db = np.quantile(over_noise_db, _AMBIENCE_QUANTILE)
    return bool(_LEAST_AMBIENCE_DB < excess_db < _MOST_AMBIENCE_DB)


def _is_always_covered(uncertainty_db: Array) -> bool:
    """Tell whether the noise of a long recording is nowhere nearly bare, even in a few bands.

    The uncertainty is shaped (slices, channels, bands).
    """
    if len(uncertainty_db) < _FEWEST_AMBIENCE_SLICES:
        return False
    best_db = uncertainty_db.min(axis=0).mean(axis=0)
    return bool(np.sort(best_db)[_FEWEST_NEARLY_BARE_BANDS - 1] > _NEARLY_BARE_DB)


def _is_evident(noise_share: Array, uncertainty_db: Array, analyser: Analysis) -> bool:
    """Tell whether a section shows noise that is worth removing.

    Both arrays are shaped (slices, channels, bands). The first is the noise's share of the
    recording's power.
    """
    bare_share = _bare_share(noise_share, uncertainty_db)
    widespread_share = _widespread_share(noise_share, uncertainty_db, analyser)
    return bool(max(bare_share, widespread_share) > _WORTH_REMOVING_SHARE)


def _bare_share(noise_share: Array, uncertainty_db: Array) -> float:
    """Add up the noise of the bands that lie bare, in the channel that has most.

    One slice is enough to show bare noise, so each band is taken where it is surest.
    """
    bare_share = np.where(uncertainty_db < _BARE_DB, noise_share, 0)
    surest_slice = uncertainty_db.argmin(axis=0, keepdims=True)
    by_band = np.take_along_axis(bare_share, surest_slice, axis=0)[0]
    return by_band.sum(axis=1).max()


def _widespread_share(noise_share: Array, uncertainty_db: Array, analyser: Analysis) -> float:
    """Add up the noise of the bands in which it shows, or return 0 if they are too few.

    This sign is the weaker one. It must hold in most slices and channels, or chance would give it.
    """
    shows = (uncertainty_db < _SHOWING_DB) & (noise_share > _AUDIBLE_SHARE)
    mostly_shows = np.mean(shows, axis=(0, 1)) > 1 / 2
    width_hz = analyser.powers(mostly_shows, analyser.coarse).sum()
    if np.count_nonzero(mostly_shows) < _WIDESPREAD_BANDS and width_hz < _WIDESPREAD_HZ:
        return 0.0
    return np.median(noise_share, axis=(0, 1)) @ mostly_shows

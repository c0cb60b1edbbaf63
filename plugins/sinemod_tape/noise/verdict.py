"""Which sections have noise to remove. The others pass untouched.

Real noise either lies bare somewhere, if only in a few bands or for a moment, or it shows across
most of the spectrum. A floor that does neither is likelier a pad, a drone or a reverberation.
"""

from collections.abc import Sequence

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array
from sinemod_tape.noise.bands import Analysis
from sinemod_tape.noise.network import Estimate
from sinemod_tape.noise.statistics import LEAST_DENSITY, Slices

BURIED_DB = 10.0
"""Noise this far below a slice's floor makes no difference there."""

# Between the estimate's bounds.
_BARE_DB = 1.4
_SHOWING_DB = 6.0
# The last is a share of the recording's power.
_NEARLY_BARE_DB = 2.5
_MANY_SLICES = 7
_LOUD = 10**-2.5
# Shares of the recording's power: noise that is worth removing, a doubt that is worth a word, and a
# band that counts.
_WORTH_REMOVING = 10**-5.5
_WORTH_A_WORD = 1e-3
_AUDIBLE = 1e-7


def judge(
    found: Estimate, slices: Slices, sections: Sequence[slice], density: Array, frames: Analysis
) -> tuple[Array, Array]:
    """Tell whether each section and channel has noise, and whether each section that has none is in doubt.

    The channels go together, so that the stereo image holds; but digital silence has no noise.
    """
    mean = 10 ** (slices.mean_db.astype(float) / 10)
    sound = frames.powers(mean, frames.coarse).sum(axis=2).mean()
    share = frames.powers(10 ** (found.median_db.astype(float) / 10), frames.coarse) / sound
    doubt_db = np.where(
        found.median_db > slices.floor_db - BURIED_DB, found.high_db - found.low_db, np.inf
    )
    noisy = np.array([_is_evident(share[part], doubt_db[part], frames) for part in sections])
    if (
        len(share) >= _MANY_SLICES
        and np.sort(doubt_db.min(axis=0).mean(axis=0))[2] > _NEARLY_BARE_DB
    ):
        # Loud noise that is nowhere nearly bare, even in three bands, is rather wind or surf that
        # belongs to the piece.
        noisy &= [np.median(share[part].sum(axis=2)) < _LOUD for part in sections]
    sounding = np.array([mean[part].max(axis=(0, 2)) > 2 * LEAST_DENSITY for part in sections])
    loud = frames.powers(density, frames.fine).sum(axis=2).max(axis=1) > _WORTH_A_WORD * sound
    # Under a level control the sections are too short to show much, so those in doubt go with their
    # neighbours.
    for first, stop in dsp.true_runs(noisy | loud):
        noisy[first:stop] = noisy[first:stop].any()
    likely = (
        np.array([np.median(share[part].sum(axis=2), axis=0).max() for part in sections])
        > _WORTH_A_WORD
    )
    return noisy[:, None] & sounding, (loud | likely) & ~noisy


def is_ambience(found: Estimate, slices: Slices) -> bool:
    """Tell whether the sound is restless, and yet little stands out from it. Rain is so, and a blank tape is steady."""
    over_db = slices.mean_db - found.median_db
    return len(over_db) >= _MANY_SLICES and bool(1.5 < np.quantile(over_db, 0.9) < 7)


def _is_evident(share: Array, doubt_db: Array, frames: Analysis) -> bool:
    """Tell whether a section shows noise worth removing. Both arrays are shaped (slices, channels, bands).

    One slice may show bare noise. The weaker sign must hold in most slices and channels, or chance
    would give it.
    """
    best = doubt_db.argmin(axis=0)[None]
    bare = np.take_along_axis(share * (doubt_db < _BARE_DB), best, axis=0)[0].sum(axis=1).max()
    showing = np.mean((doubt_db < _SHOWING_DB) & (share > _AUDIBLE), axis=(0, 1)) > 1 / 2
    # It must show in as many bands as a telephone passes; or, for hiss, in 4 kHz of the treble.
    widespread = showing.sum() >= 10 or frames.powers(showing, frames.coarse).sum() >= 4000
    widely = np.median(share, axis=(0, 1)) @ showing if widespread else 0
    return bool(max(bare, widely) > _WORTH_REMOVING)

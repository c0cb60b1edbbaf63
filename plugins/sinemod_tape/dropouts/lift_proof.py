"""What a drop's outline says of it, beside the network's verdict.

The gaps in music are shallow, fade slowly and end in an attack, and lead to another sound. A lift
is deepest in the treble, or takes all of a chord down together; it ends no faster than it began,
and leaves the sound as it was.
"""

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array
from sinemod_tape import ripple

SIDE_FRAMES = 6
"""On either side of a drop, which give its level before and after."""
# Each pair below is a measure's values, and the log odds that they add. Lines join them. They were
# set by hand.
_DEPTH = (8.0, 22.0, 35.0), (-5.0, 0.0, 1.5)  # dB in its three deepest bands
_TILT = (-10.0, 5.0, 20.0), (-4.0, -1.0, 1.0)  # dB by which the treble sinks further than the bass
_LEVEL_DEPTH = (3.0, 10.0), (-6.0, 1.5)  # or else, dB that all but one of the lower bands lose
_LOWER_BANDS = 6  # up to 4.5 kHz
_SAME_CHORD = (0.1, 0.6), (-3.0, 1.5)  # while its partials go on
_ATTACK = (1.4, 4.0), (0.0, -4.0)  # its steepest rise over its steepest fall
# Its length over the time that its steepest rise would take to undo it.
_ABRUPT = (6.0, 13.0), (0.0, -4.0)
# DB that any band gains: a lift adds nothing, but the bass that squeezes a mix does.
_ADDED = (0.5, 4.0), (0.0, -4.0)
_STEP = (6.0, 25.0), (0.0, -5.0)  # dB between its two sides
# Of the bands: below 750 Hz, and from 2 kHz.
_BASS = slice(2)
_TREBLE = slice(4, None)


def outline_log_odds(level_db: Array, likeness: float, floor_db: Array) -> float:
    """Judge a drop by its `same_chord`, and its (frames, bands) levels with `SIDE_FRAMES` on either side.

    `floor_db` is the hiss in each band. A drop that reaches it may be any deeper, so its depth says
    little against it.
    """
    smooth_db = dsp.smooth(level_db, 3)
    before_db = smooth_db[:SIDE_FRAMES].mean(axis=0)
    after_db = smooth_db[-SIDE_FRAMES:].mean(axis=0)
    depth_db = np.minimum(before_db, after_db) - smooth_db.min(axis=0)
    deepest = np.argsort(-depth_db)[:3]
    treble = np.interp(depth_db[deepest].mean(), *_DEPTH)
    treble += np.interp(np.sort(depth_db[_TREBLE])[-3:].mean() - depth_db[_BASS].mean(), *_TILT)
    if np.all(smooth_db[:, _TREBLE].min(axis=0) < floor_db[_TREBLE] + 3):
        treble = max(treble, 0)
    treble += _edges(level_db[:, deepest].mean(axis=1))

    lower_db = dsp.smooth(level_db[:, :_LOWER_BANDS], len(level_db) // 8 | 1)
    sunk_db = (
        np.minimum(before_db, after_db)[:_LOWER_BANDS] - lower_db[lower_db.mean(axis=1).argmin()]
    )
    level = np.interp(np.sort(sunk_db)[1], *_LEVEL_DEPTH) + np.interp(likeness, *_SAME_CHORD)
    level += _edges(lower_db.mean(axis=1))
    added_db = (
        level_db[SIDE_FRAMES:-SIDE_FRAMES].mean(axis=0) - np.maximum(before_db, after_db)
    ).max()
    odds = (
        max(treble, level)
        + np.interp(added_db, *_ADDED)
        + np.interp(abs(np.mean(after_db - before_db)), *_STEP)
    )
    # The network has seen the same levels, so mild signs count for little. Strong ones are of music
    # that it never met.
    return float(odds / 5 + min(odds + 4, 0) * 4 / 5)


def _edges(curve_db: Array) -> float:
    """Return the log odds that are lost if a drop ends as a note begins."""
    change_db = curve_db[2:] - curve_db[:-2]
    abruptness = (len(curve_db) - 2 * SIDE_FRAMES) * change_db.max() / 2 / (np.ptp(curve_db) + 1)
    return float(
        np.interp(change_db.max() / max(-change_db.min(), 1.0), *_ATTACK)
        + np.interp(abruptness, *_ABRUPT)
    )


def same_chord(samples: Array, start: int, stop: int, rate: int) -> float:
    """Measure how alike the partials in the middle of a drop are to those on the side that they resemble less."""
    size = dsp.fast_size(ripple.WINDOW_S * rate)
    step = (stop - start + size) // 2
    spectra = next(
        dsp.spectra(
            samples[:, None], dsp.hann(size), range(start - size // 2, stop + size, step)[:3], size
        )
    )
    fine = ripple.ripple(np.abs(spectra[:, 0, 150 * size // rate : 3000 * size // rate]))
    before, inside, after = fine / (np.linalg.norm(fine, axis=1, keepdims=True) + 1e-12)
    return float(min(inside @ before, inside @ after))

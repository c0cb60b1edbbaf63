"""A dull spot at each turn of a reel, as where the pack was dented or got wet.

One spot may be no deeper than the programme's own swings. But the median of the turns has none of
those, and so shows both that it is a loss and how much. A rest in each bar shows there too, with
the bar's other beats and an attack.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
import scipy

from sinemod import Span, dsp
from sinemod.dsp import Array
from sinemod_tape.dropouts.lifts import Lift
from sinemod_tape.dropouts.powers import HOP_S, BandPowers
from sinemod_tape.repetition import deepest_period

_POOLED = 4  # frames of the band powers in each of these
_TURN_S = (0.5, 4.0)  # from a small reel at 19 cm/s to a full cassette
# In which the turn must keep its length.
_STRETCH_S = 40
_FEWEST_TURNS = 7
# The bands from 750 Hz to 6.5 kHz: below, little is lost, and above is mostly hiss.
_TELLING = slice(2, 7)
_BY_CHANCE = 3e-7  # at one period and place, of which thousands are tried in each stretch


def levels_in(powers: BandPowers, span: Span) -> Array:
    """Return the levels in dB, shaped (frames, channels, bands), of the recording's frames that begin in the span."""
    step = _POOLED * powers.hop
    first, last = (
        (-(-edge // step) * step - powers.start) // powers.hop for edge in (span.start, span.stop)
    )
    if first >= last:
        return np.zeros((0, len(powers.fine), powers.fine.shape[2]), np.float16)
    fine = np.pad(powers.fine, ((0, 0), (0, _POOLED), (0, 0)), "edge")[:, first:last]
    pooled = fine.reshape(len(fine), -1, _POOLED, fine.shape[2]).mean(axis=2).swapaxes(0, 1)
    return (10 * np.log10(pooled + 1e-12)).astype(np.float16)


def spots_in(levels_db: Array, rate: int) -> Iterator[Lift]:
    """Find the dull spots of the whole recording. Each is sure."""
    step = _POOLED * dsp.fast_size(HOP_S * rate)
    count = round(_STRETCH_S * rate / step)
    done = 0.0
    for first in range(0, max(len(levels_db) - count // 2, 1), count // 2):
        own = levels_db[first : first + count].astype(np.float32)
        longest = min(_TURN_S[1] * rate / step, len(own) / _FEWEST_TURNS)
        if longest < 1.1 * _TURN_S[0] * rate / step:
            continue
        curve = own[:, :, _TELLING].mean(axis=(1, 2))
        curve = (dsp.smooth(curve, 7) - dsp.smooth(curve, 61)).clip(-10, 10)
        period, place = deepest_period(
            (curve - curve.mean())[::2], _TURN_S[0] * rate / step / 2, longest / 2
        )
        centres = 2 * np.arange(place, len(own) / 2, period)
        losses = [
            _loss_db(own[:, channel], centres, int(period)) for channel in range(own.shape[1])
        ]
        dull = [(channel, loss_db) for channel, loss_db in enumerate(losses) if loss_db is not None]
        for centre, (channel, loss_db) in product(first + centres[first + centres > done], dull):
            done = centre + period
            start = round((centre + 0.5 - 0.5 / _POOLED - (len(loss_db) - 1) / 2 / _POOLED) * step)
            stop = start + (len(loss_db) - 1) * step // _POOLED
            if start > 0 and stop < (len(levels_db) - 1) * step:
                yield Lift(start, stop, channel, np.inf, loss_db, False)


def _loss_db(levels_db: Array, centres: Array, reach: int) -> Array | None:
    """Return what one channel loses around these frames, at the band powers' rate, or None if that is no dull spot."""
    rows = np.rint(centres).astype(int)[:, None] + np.arange(-reach, reach + 1)
    turns_db = levels_db[rows[(rows[:, 0] >= 0) & (rows[:, -1] < len(levels_db))]]
    turns_db = turns_db - turns_db.mean(axis=1, keepdims=True)
    lost_db = -(np.median(turns_db, axis=0) + turns_db.mean(axis=0)) / 2
    curve = dsp.smooth(lost_db[:, _TELLING].mean(axis=1), 3)
    outer = np.abs(np.arange(len(curve)) - reach) > 0.55 * reach
    lost_db = lost_db - lost_db[outer].mean(axis=0)
    curve = curve - curve[outer].mean()
    if (depth_db := curve[reach]) < 2.5:
        return None
    width = 1 + max(
        int(np.argmax(np.r_[side, 0] < depth_db / 5)) for side in (curve[reach:], curve[reach::-1])
    )
    inside = np.abs(np.arange(len(curve)) - reach) <= width
    if width > 0.7 * reach or len(turns_db) < _FEWEST_TURNS - 2:
        return None
    shape = curve[inside].clip(min=0) / depth_db
    depths_db = shape @ lost_db[inside] / (shape @ shape)
    each_db = -turns_db[:, inside, _TELLING].mean(axis=2) @ shape / (shape @ shape)
    rise, fall = (np.max(sign * np.diff(curve[inside])) for sign in (-1, 1))
    onsets = np.diff(turns_db.mean(axis=2))[:, ~inside[1:]]
    students_t = each_db.mean() * np.sqrt(len(each_db) - 1) / (each_db.std() + dsp.SILENT)
    no_beat = len(onsets) * onsets.mean(axis=0).var() < 2 * onsets.var()
    in_most_turns = scipy.special.stdtr(len(each_db) - 1, -students_t) < _BY_CHANCE
    treble_loses_most = (
        depths_db[_TELLING].max() > max(depths_db[0] + 1.5, 3 * depths_db[0])
        and depths_db[0] > -1.5
    )
    no_attack = rise < 1.7 * fall and fall < 2.5 * rise
    if not (no_beat and in_most_turns and treble_loses_most and no_attack):
        return None
    fine_shape = np.interp(
        np.arange(0, len(shape) + 1.1, 1 / _POOLED), np.arange(len(shape) + 2), np.pad(shape, 1)
    )
    return np.outer(fine_shape, depths_db).clip(0, 24.0).astype(np.float32)

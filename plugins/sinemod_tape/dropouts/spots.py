"""A dull spot at each turn of a reel, as where the pack was dented or got wet.

One spot may be no deeper than the programme's own swings. But the median of the turns has none of
those, and so shows both that it is a loss and how much. A rest in each bar shows there too, with
the bar's other beats and an attack.

A *frame* here pools four of the band powers' frames. The limits were set by trial.
"""

from collections.abc import Iterator

import numpy as np
import scipy

from sinemod import Span, dsp
from sinemod.dsp import Array
from sinemod_tape.dropouts.lifts import MOST_GAIN_DB, Lift
from sinemod_tape.dropouts.powers import HOP_S, BandPowers
from sinemod_tape.repetition import deepest_period

_POOLED = 4  # frames of the band powers in each frame here
# A turn lasts from this, on a small reel at 19 cm/s, to this, on a full cassette.
_SHORTEST_TURN_S = 0.5
_LONGEST_TURN_S = 4.0
_STRETCH_S = 40  # in which the turn must keep its length
_FEWEST_TURNS = 7  # in a stretch; the two at its ends may be incomplete
# The bands from 750 Hz to 6.5 kHz: below, little is lost, and above is mostly hiss.
_TELLING = slice(2, 7)
_MOST_SWING_DB = 10  # of the level in one frame, so that no single pause decides the period

_LEAST_DEPTH_DB = 2.5
# In shares of half a turn from a spot's centre: where its surroundings begin, and how far it may
# reach.
_SURROUNDINGS = 0.55
_WIDEST = 0.7
_BY_CHANCE = 3e-7  # at one period and place, of which thousands are tried in each stretch
# The treble loses this many dB more than the lowest band, and this many times as much. Nor may that
# band gain so many dB.
_BASS_MARGIN_DB = 1.5
_OVER_BASS = 3
# The steepest rise may be this many times the steepest fall, and the fall this many times the rise.
_MOST_RISE = 1.7
_MOST_FALL = 2.5


def levels_in(powers: BandPowers, span: Span) -> Array:
    """Return the levels in dB of the frames that begin in the span, as (frames, channels, bands).

    The frames count from the start of the recording, so those of successive spans can be joined.
    """
    channels, _, bands = powers.fine.shape
    first = _next_pool(powers, span.start)
    last = _next_pool(powers, span.stop)
    if first >= last:
        return np.zeros((0, channels, bands), np.float16)
    # The recording's last frame may be incomplete.
    fine = np.pad(powers.fine, ((0, 0), (0, _POOLED), (0, 0)), "edge")[:, first:last]
    pooled = fine.reshape(channels, -1, _POOLED, bands).mean(axis=2).swapaxes(0, 1)
    return (10 * np.log10(pooled + 1e-12)).astype(np.float16)


def _next_pool(powers: BandPowers, sample: int) -> int:
    """Return the index, in the band powers, at which the first frame from a sample on begins."""
    hop = _POOLED * powers.hop
    rounded_up = (sample + hop - 1) // hop * hop
    return (rounded_up - powers.start) // powers.hop


def spots_in(levels_db: Array, rate: int) -> Iterator[Lift]:
    """Find the dull spots in the (frames, channels, bands) levels of the whole recording.

    Each is sure. They are sought in stretches that overlap by half.
    """
    hop = _POOLED * dsp.fast_size(HOP_S * rate)
    stretch_frames = round(_STRETCH_S * rate / hop)
    step = stretch_frames // 2
    done_until = 0.0  # the frame up to which earlier stretches have given their spots
    for first in range(0, max(len(levels_db) - step, 1), step):
        stretch_db = levels_db[first : first + stretch_frames].astype(np.float32)
        shortest = _SHORTEST_TURN_S * rate / hop
        longest = min(_LONGEST_TURN_S * rate / hop, len(stretch_db) / _FEWEST_TURNS)
        if longest < 1.1 * shortest:  # too few periods to choose from
            continue
        centres, half_turn = _likeliest_spots(stretch_db, shortest, longest)
        losses_db = {}
        for column in range(stretch_db.shape[1]):
            loss_db = _loss_db(stretch_db[:, column], centres, int(half_turn))
            if loss_db is not None:
                losses_db[column] = loss_db

        centres = first + centres
        for centre in centres[centres > done_until]:
            for column, loss_db in losses_db.items():
                done_until = centre + half_turn
                start, stop = _extent(centre, len(loss_db), hop)
                if start > 0 and stop < (len(levels_db) - 1) * hop:
                    yield Lift(start, stop, column, log_odds=np.inf, gain_db=loss_db, ruined=False)


def _likeliest_spots(levels_db: Array, shortest: float, longest: float) -> tuple[Array, float]:
    """Fold a stretch at each period between two, and find where it dips most.

    Returns:
        The centre of that dip in each turn, and half the period. All times are in frames.
    """
    curve_db = levels_db[:, :, _TELLING].mean(axis=(1, 2))
    # What changes more slowly than in a tenth of a second, and faster than in a second.
    swings_db = dsp.smooth(curve_db, 7) - dsp.smooth(curve_db, 61)
    swings_db = swings_db.clip(-_MOST_SWING_DB, _MOST_SWING_DB)
    # Of so smooth a curve, every second frame is enough.
    halved_db = (swings_db - swings_db.mean())[::2]
    half_turn, place = deepest_period(halved_db, shortest / 2, longest / 2)
    return 2 * np.arange(place, len(levels_db) / 2, half_turn), half_turn


def _extent(centre: float, gain_count: int, hop: int) -> tuple[int, int]:
    """Return the start and stop in samples of a spot with so many gains, centred on a frame."""
    # A frame's time is the mean of those of the band powers' frames in it.
    middle = centre + 0.5 - 0.5 / _POOLED
    start = round((middle - (gain_count - 1) / 2 / _POOLED) * hop)
    return start, start + (gain_count - 1) * hop // _POOLED


def _loss_db(levels_db: Array, centres: Array, reach: int) -> Array | None:
    """Measure what one channel's (frames, bands) levels lose within `reach` frames of the centres.

    Returns:
        The loss, shaped (frames of the band powers, bands), or None if it is no dull spot.
    """
    offsets = np.arange(-reach, reach + 1)
    frames = np.rint(centres).astype(int)[:, None] + offsets
    is_complete = (frames[:, 0] >= 0) & (frames[:, -1] < len(levels_db))
    turns_db = levels_db[frames[is_complete]]  # (turns, offsets, bands)
    turns_db = turns_db - turns_db.mean(axis=1, keepdims=True)

    # The loss in the typical turn, from its surroundings: in each band, and in the telling ones.
    lost_db = -(np.median(turns_db, axis=0) + turns_db.mean(axis=0)) / 2
    curve_db = dsp.smooth(lost_db[:, _TELLING].mean(axis=1), 3)
    is_surrounding = np.abs(offsets) > _SURROUNDINGS * reach
    lost_db = lost_db - lost_db[is_surrounding].mean(axis=0)
    curve_db = curve_db - curve_db[is_surrounding].mean()
    depth_db = curve_db[reach]
    if depth_db < _LEAST_DEPTH_DB:
        return None
    half_width = 1 + max(_frames_to_fade(curve_db[reach:]), _frames_to_fade(curve_db[reach::-1]))
    if half_width > _WIDEST * reach or len(turns_db) < _FEWEST_TURNS - 2:
        return None

    # The loss is taken as a shape in time times a depth in each band.
    is_inside = np.abs(offsets) <= half_width
    shape = curve_db[is_inside].clip(min=0) / depth_db
    band_depths_db = shape @ lost_db[is_inside] / (shape @ shape)
    turn_depths_db = -turns_db[:, is_inside, _TELLING].mean(axis=2) @ shape / (shape @ shape)
    is_spot = (
        _has_no_beat(turns_db, is_inside)
        and _is_in_most_turns(turn_depths_db)
        and _treble_loses_most(band_depths_db)
        and _has_no_attack(curve_db[is_inside])
    )
    if not is_spot:
        return None
    padded = np.pad(shape, 1)
    positions = np.arange(_POOLED * (len(padded) - 1) + 1) / _POOLED
    fine_shape = np.interp(positions, np.arange(len(padded)), padded)
    return np.outer(fine_shape, band_depths_db).clip(0, MOST_GAIN_DB).astype(np.float32)


def _frames_to_fade(loss_db: Array) -> int:
    """Count the frames until a loss is below a fifth of its first value, or all if it never is."""
    return int(np.argmax(np.r_[loss_db, 0] < loss_db[0] / 5))


def _has_no_beat(turns_db: Array, is_inside: Array) -> bool:
    """Tell whether the changes of level outside the spot average out over the turns."""
    changes_db = np.diff(turns_db.mean(axis=2))[:, ~is_inside[1:]]
    return bool(len(changes_db) * changes_db.mean(axis=0).var() < 2 * changes_db.var())


def _is_in_most_turns(depths_db: Array) -> bool:
    """Tell whether the spot's depths in the single turns are above 0, by Student's t-test."""
    degrees = len(depths_db) - 1
    t = depths_db.mean() * np.sqrt(degrees) / (depths_db.std() + dsp.SILENT)
    return bool(scipy.special.stdtr(degrees, -t) < _BY_CHANCE)


def _treble_loses_most(band_depths_db: Array) -> bool:
    """Tell whether a telling band loses far more than the lowest band, which must not gain."""
    bass_db = band_depths_db[0]
    needed_db = max(bass_db + _BASS_MARGIN_DB, _OVER_BASS * bass_db)
    return bool(band_depths_db[_TELLING].max() > needed_db and bass_db > -_BASS_MARGIN_DB)


def _has_no_attack(loss_db: Array) -> bool:
    """Tell whether the level comes back about as fast as it went."""
    steepest_fall = np.max(np.diff(loss_db))
    steepest_rise = np.max(-np.diff(loss_db))
    return bool(
        steepest_rise < _MOST_RISE * steepest_fall and steepest_fall < _MOST_FALL * steepest_rise
    )

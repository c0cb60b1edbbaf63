"""Where a side falls so silent that one piece may end and the next begin.

A silence is the quietest sound anywhere near, in every band, and it is smooth and has no partials.
It may still hold a word or the end of a fade, so it only says where to cut, and never what to leave
out.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sinemod import dsp
from sinemod.dsp import Array
from sinemod_finish.bands import Levels, decibels

# The side is judged in cells of a tenth of a second.
_FRAMES_PER_CELL = 5
_CELLS_PER_S = 10
# Among the bands of `Levels`: up to 425 Hz, from 675 to 4000 Hz, and from 1400 to 5600 Hz.
_BASS = slice(0, 2)
_MIDDLE = slice(3, 8)
_TREBLE = slice(5, 9)
_NEAR_S = 120  # on either side, in which the noise is sought
_WAVER_DB = 4.0  # real hiss rises this far above its own lowest level
_MOST_EXCESS_DB = 1.5  # a silence rises less beyond that, in the mean over the bands
# Noise lies at least the first of these below the programme, and at the second all is silence.
_NOISE_DEPTH_DB = 10.0
_INAUDIBLE_DEPTH_DB = 55.0
_RESTLESS_DB = 0.8  # the treble of hiss changes by half as much as this from frame to frame
_PITCHED = 0.55  # hiss has less persistence than this, even with hum in it
# A sound this short and this far from any other is the pause key, or the needle.
_BUMP_S = 0.7
_ALONE_S = 0.5
# Applause is restless, has no partials, keeps its level, and lies below the loud programme. These
# limits are set by trial.
_APPLAUSE_RESTLESS_DB = 0.75 * _RESTLESS_DB
_APPLAUSE_PERSISTENCE = 0.25
_APPLAUSE_RANGE_DB = 4
_APPLAUSE_DEPTH_DB = 6


class Silences:
    """Tells a side's sounds from its silences, and applause from other sound."""

    def __init__(self, levels: Levels) -> None:
        cells = slice(None, None, _FRAMES_PER_CELL)
        self.time_s = levels.time_s[cells]
        bands_db = dsp.running_median(decibels(levels.power), 9)[cells]
        # The total leaves out the lowest band, where hum and rumble lie.
        self._total_db = decibels(np.sum(10 ** (bands_db[:, 1:] / 10), axis=1))
        self._loud_db = np.quantile(self._total_db, 0.95)
        # One of a dozen bands has about 10 dB less than their total.
        self._bands_db = np.maximum(bands_db, self._loud_db - _INAUDIBLE_DEPTH_DB - 10)
        treble_db = decibels(levels.power[:, _TREBLE].sum(axis=1))
        treble_steps_db = np.abs(np.diff(treble_db, prepend=0))
        self._restless_db = dsp.running_median(treble_steps_db, 31)[cells]
        self._persistence = dsp.running_median(levels.persistence, 31)[cells]
        self._excess_db = np.maximum(self._bands_db - self._noise_db() - _WAVER_DB, 0)

    def sounds_s(self) -> Array:
        """Return the start and end of each stretch that is more than noise, shaped (sounds, 2)."""
        edges_s = np.r_[self.time_s, self.time_s[-1] + 1 / _CELLS_PER_S]
        sounds_s = edges_s[dsp.true_runs(~self._is_silent())]
        starts_s, ends_s = sounds_s.T
        gaps_s = np.r_[starts_s, np.inf] - np.r_[-np.inf, ends_s]  # before each, and after all
        nearest_s = np.minimum(gaps_s[:-1], gaps_s[1:])
        is_bump = (ends_s - starts_s <= _BUMP_S) & (nearest_s >= _ALONE_S)
        return sounds_s[~is_bump]

    def is_applause(self, start_s: float, end_s: float) -> bool:
        """Tell whether the sound between two times is applause."""
        cells = slice(*np.searchsorted(self.time_s, (start_s, end_s)))
        if cells.start == cells.stop:
            return False
        is_restless = np.median(self._restless_db[cells]) > _APPLAUSE_RESTLESS_DB
        is_unpitched = np.median(self._persistence[cells]) < _APPLAUSE_PERSISTENCE
        bands_db = self._bands_db[cells].mean(axis=0)
        has_bass = bands_db[_BASS].max() > bands_db[_MIDDLE].max()
        low_db, high_db = np.quantile(self._total_db[cells], (0.2, 0.8))
        is_even = high_db - low_db < _APPLAUSE_RANGE_DB
        is_soft = high_db < self._loud_db - _APPLAUSE_DEPTH_DB
        return bool(is_restless and is_unpitched and not has_bass and is_even and is_soft)

    def _is_silent(self) -> Array:
        """Tell whether each cell is inaudible, or lies in a run that sounds like the noise."""
        is_near_noise = self._excess_db.mean(axis=1) < _MOST_EXCESS_DB
        is_silent = is_near_noise & (self._total_db < self._loud_db - _NOISE_DEPTH_DB)
        for start, stop in dsp.true_runs(is_silent).tolist():
            is_smooth = np.median(self._restless_db[start:stop]) < _RESTLESS_DB
            is_unpitched = np.median(self._persistence[start:stop]) < _PITCHED
            is_silent[start:stop] = is_smooth and is_unpitched
        return is_silent | (self._total_db < self._loud_db - _INAUDIBLE_DEPTH_DB)

    def _noise_db(self) -> Array:
        """Find each band's lowest level near each cell, shaped (cells, bands).

        Leader is quieter than tape, so only what lies between the first and the last loud moment
        counts.
        """
        lasting_db = dsp.running_median(self._total_db, 2 * _CELLS_PER_S + 1)
        highest_db = lasting_db.max()
        # A loud moment is within 25 dB of the highest, and in the upper half of the side's range.
        least_loud_db = max(highest_db - 25, (highest_db + lasting_db.min()) / 2)
        loud_cells = np.flatnonzero(lasting_db >= least_loud_db)
        first = loud_cells[0]
        inside_db = dsp.smooth(self._bands_db[first : loud_cells[-1] + 1], _CELLS_PER_S + 1)

        # The lowest level in each second, and then in the minutes around that second.
        lows_db = np.minimum.reduceat(inside_db, np.arange(0, len(inside_db), _CELLS_PER_S))
        padded_db = np.pad(lows_db, ((_NEAR_S, _NEAR_S), (0, 0)), "edge")
        nearby_db = sliding_window_view(padded_db, 2 * _NEAR_S + 1, axis=0).min(axis=-1)
        second = (np.arange(len(self.time_s)) - first) // _CELLS_PER_S
        return nearby_db[second.clip(0, len(nearby_db) - 1)]

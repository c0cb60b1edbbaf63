"""Where a side falls so silent that one piece may end and the next begin.

A silence is the quietest sound anywhere near, in every band, and it is smooth and has no partials.
It may still hold a word or the end of a fade, so it only says where to cut, and never what to leave
out.
"""

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array
from sinemod_finish.bands import Levels, decibels

# Frames in a cell, and cells in a second.
_STEP = 5
_SECOND = 10
_NEAR_S = 120  # on either side, in which the noise is sought
_WAVER_DB = 4.0  # of real hiss above its own lowest level
# Below the programme: the least for noise, and where anything is silence.
_DEPTH_DB = 10.0
_INAUDIBLE_DB = 55.0
# Hiss changes half as much from frame to frame, and with hum in it holds less.
_CLAPS_DB = 0.8
_HELD = 0.55
# A sound this short and this far from any other is the pause key, or the needle.
_BUMP_S = 0.7
_ALONE_S = 0.5


class Silences:
    def __init__(self, levels: Levels) -> None:
        self.time_s = levels.time_s[::_STEP]
        bands_db = dsp.running_median(decibels(levels.power), 9)[::_STEP]
        self._total_db = decibels(np.sum(10 ** (bands_db[:, 1:] / 10), axis=1))
        self._loud_db = np.quantile(self._total_db, 0.95)
        self._bands_db = np.maximum(bands_db, self._loud_db - _INAUDIBLE_DB - 10)
        treble_db = decibels(levels.power[:, 5:9].sum(axis=1))
        self._restless_db = dsp.running_median(np.abs(np.diff(treble_db, prepend=0)), 31)[::_STEP]
        self._held = dsp.running_median(levels.held, 31)[::_STEP]
        self._excess_db = np.maximum(self._bands_db - self._noise_db() - _WAVER_DB, 0)

    def sounds_s(self) -> Array:
        """Return the start and end of each stretch that is more than noise."""
        silent = (self._excess_db.mean(axis=1) < 1.5) & (self._total_db < self._loud_db - _DEPTH_DB)
        for first, stop in dsp.true_runs(silent).tolist():
            restless_db, held = (
                np.median(own[first:stop]) for own in (self._restless_db, self._held)
            )
            silent[first:stop] = restless_db < _CLAPS_DB and held < _HELD
        silent |= self._total_db < self._loud_db - _INAUDIBLE_DB
        sounds_s = np.r_[self.time_s, self.time_s[-1] + 1 / _SECOND][dsp.true_runs(~silent)]
        starts_s, ends_s = sounds_s.T
        apart_s = np.r_[starts_s, np.inf] - np.r_[-np.inf, ends_s]
        return sounds_s[
            (ends_s - starts_s > _BUMP_S) | (np.minimum(apart_s[:-1], apart_s[1:]) < _ALONE_S)
        ]

    def is_applause(self, start_s: float, end_s: float) -> bool:
        own = slice(*np.searchsorted(self.time_s, (start_s, end_s)))
        if own.start == own.stop:
            return False
        low_db, high_db = np.quantile(self._total_db[own], (0.2, 0.8))
        is_noise = (
            np.median(self._restless_db[own]) > _CLAPS_DB * 0.75
            and np.median(self._held[own]) < 0.25
        )
        bands_db = self._bands_db[own].mean(axis=0)
        has_bass = bands_db[:2].max() > bands_db[3:8].max()
        return bool(
            is_noise and not has_bass and high_db - low_db < 4 and high_db < self._loud_db - 6
        )

    def _noise_db(self) -> Array:
        """Find each band's lowest level near each cell. Leader is quieter than tape, and does not count."""
        lasting_db = dsp.running_median(self._total_db, 2 * _SECOND + 1)
        highest_db = lasting_db.max()
        first, last = np.flatnonzero(
            lasting_db >= max(highest_db - 25, (highest_db + lasting_db.min()) / 2)
        )[[0, -1]]
        inside_db = dsp.smooth(self._bands_db[first : last + 1], _SECOND + 1)
        lows_db = np.minimum.reduceat(inside_db, np.arange(0, len(inside_db), _SECOND))
        padded = np.pad(lows_db, ((_NEAR_S, _NEAR_S), (0, 0)), "edge")
        nearby_db = np.lib.stride_tricks.sliding_window_view(padded, 2 * _NEAR_S + 1, axis=0).min(
            axis=-1
        )
        return nearby_db[
            ((np.arange(len(self.time_s)) - first) // _SECOND).clip(0, len(nearby_db) - 1)
        ]

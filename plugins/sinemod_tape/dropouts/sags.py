"""Sags: one channel of a stereo pair sinks for seconds, while the other can lend its sound.

It is a sag only if the balance was steady before and after, if every band loses, and if the other
channel does not gain much. A player on one side who rests, or who begins on the other, fails one of
these.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sinemod import Audio, Fault, Faults, Frames, Search, Span, dsp, stage, survey
from sinemod.dsp import Array
from sinemod_tape.events import column_of
from sinemod_tape.mode import Mode
from sinemod_tape.noise.bands import interpolation

# A sag is slow, so frames need not touch.
_HOP_S = 0.05
_WINDOW_S = 0.023
_EDGES_HZ = (100, 600, 2000, 8000)  # of the bands: bass, middle and treble
_BANDS = len(_EDGES_HZ) - 1
# The first axis of the powers has the two columns of the samples, and then their cross-power.
_LEFT = 0
_RIGHT = 1
_CROSS = 2
_LEAST_POWER = 1e-14  # stands in for 0

# The usual balance is the median of so many frames, so many apart: about 30 s.
_USUAL_COUNT = 31
_USUAL_STRIDE = 20
_AUDIBLE = 1e-3  # of a loud frame's power: quieter frames show the balance of the noise
# In the mean of the bands: where a sag ends, and how deep it must get.
_EDGE_DB = 1.5
_DEPTH_DB = 6.0
# A shorter sag is a dropout, and a longer one a change of the mix.
_SHORTEST_S = 0.4
_LONGEST_S = 12.0
_SIDE_FRAMES = 60  # 3 s
# A sag is this many times as deep as the balance swings on its sides (RMS), or if forced this many.
_OVER_SWINGS = 6
_OVER_SWINGS_FORCED = 3
_EVERY_BAND_DB = 1.0  # the least that any band loses; treble-heavy losses spare the bass
_MOST_GAINED = 0.25  # of the depth, that the other channel may gain
# Between these losses, the other channel takes over from what is left of this one.
_LEND_DB = (12.0, 24.0)


class Sag(NamedTuple):
    """What is needed to undo a sag."""

    column: int
    time_s: Array
    """The time of each of its frames."""
    lost_db: Array
    """Shaped (frames, bands)."""
    lent: Array
    """For each band, the factor that makes this channel's sound of the other's."""

    @property
    def start_s(self) -> float:
        return self.time_s[0] - _WINDOW_S

    @property
    def end_s(self) -> float:
        return self.time_s[-1] + _WINDOW_S


@dataclass(frozen=True, eq=False, repr=False)
class Sags(Faults):
    """The sags, each with a `Sag` as its detail, and the measurements that marked rows need."""

    hop_s: float = _HOP_S
    powers: Array = field(default_factory=lambda: np.zeros((3, 0, _BANDS)))
    """The powers of the left and the right, and their cross-power, shaped (3, frames, bands)."""
    balance_db: Array = field(default_factory=lambda: np.zeros((0, _BANDS)))
    """Left over right in each frame and band, less the usual. Empty if sags were not sought."""

    def marked(self, mark: Fault) -> Sag | None:
        """Measure the sag in a row that the user marked, unless one was found there already.

        If the row names no channel, the sag is in the one that is weaker there.
        """
        first = max(round(mark.start_s / self.hop_s), 0)
        last = min(round(mark.end_s / self.hop_s), len(self.balance_db))
        detected = [row for row in self.rows if not row.marked]
        overlaps = any(row.start_s < mark.end_s and mark.start_s < row.end_s for row in detected)
        if first >= last or overlaps:
            return None
        if mark.channel:
            column = column_of(mark)
        else:
            column = _RIGHT if self.balance_db[first:last].mean() > 0 else _LEFT
        return self.sag(column, first, last, _sides(first, last, len(self.balance_db)))

    def sag(self, column: int, first: int, last: int, sides: Array) -> Sag:
        """Measure a sag in the frames `first:last`. The frames `sides` show what can be lent."""
        lost_db = _lost_db(self.balance_db[first:last], column).clip(0)
        # A frame without loss at either end lets the repair fade.
        lost_db = np.pad(lost_db, ((1, 1), (0, 0)))
        time_s = np.arange(first - 1, last + 1) * self.hop_s
        # The least-squares prediction of this channel from the other.
        cross = self.powers[_CROSS, sides].sum(axis=0)
        lender = self.powers[1 - column, sides].sum(axis=0)
        return Sag(column, time_s, lost_db, lent=cross / (lender + _LEAST_POWER))


def _lost_db(balance_db: Array, column: int) -> Array:
    """Turn the balance, left over right, into what one channel has lost against the other."""
    return -balance_db if column == _LEFT else balance_db


def _sides(first: int, last: int, frame_count: int) -> Array:
    """Return the indices of the frames just before `first`, and of those from `last` on."""
    before = np.arange(max(first - _SIDE_FRAMES, 0), first)
    after = np.arange(last, min(last + _SIDE_FRAMES, frame_count))
    return np.r_[before, after]


def _combine(blocks: Sequence[Array], span: Span, *, mode: Mode = "auto") -> Sags:
    """Join the blocks' powers, and find the sags in their balance."""
    powers = np.concatenate(list(blocks), axis=1)
    searches = [Search("sag", mode, mended="Turned {} of one channel back up")]
    if powers.shape[1] < _SIDE_FRAMES:
        return Sags((), searches)
    hop_s = round(_HOP_S * span.rate) / span.rate
    measured = Sags((), searches, hop_s, powers, _balance_db(powers[_LEFT], powers[_RIGHT]))
    rows = []
    for sag in _sags_in(measured, force=mode == "force"):
        size_db = sag.lost_db.mean(axis=1).max()
        rows.append(Fault("sag", sag.start_s, sag.end_s, sag.column + 1, size_db, detail=sag))
    return replace(measured, rows=rows)


def _balance_db(left: Array, right: Array) -> Array:
    """Return the ratio of two (frames, bands) powers in dB, less its usual value."""
    ratio = (dsp.smooth(left, 3) + _LEAST_POWER) / (dsp.smooth(right, 3) + _LEAST_POWER)
    balance_db = 10 * np.log10(ratio)
    if len(balance_db) < _USUAL_COUNT * _USUAL_STRIDE:
        balance_db -= np.median(balance_db, axis=0)
    else:
        balance_db -= dsp.running_median(balance_db, _USUAL_COUNT, stride=_USUAL_STRIDE)
    return balance_db


def _sags_in(measured: Sags, *, force: bool) -> Iterator[Sag]:
    """Yield the sags of the left channel, and then those of the right."""
    total = (measured.powers[_LEFT] + measured.powers[_RIGHT]).sum(axis=1)
    is_audible = total > _AUDIBLE * np.quantile(total, 0.7)
    for column in (_LEFT, _RIGHT):
        lost_db = _lost_db(measured.balance_db, column)
        lender = measured.powers[1 - column]
        for first, last in dsp.true_runs(lost_db.mean(axis=1) > _EDGE_DB).tolist():
            sides = _sides(first, last, len(total))
            sides = sides[is_audible[sides]]
            inside = first + np.flatnonzero(is_audible[first:last])
            has_both_sides = len(sides) > 0 and sides[0] < first and sides[-1] >= last
            has_length = len(inside) > _SHORTEST_S / _HOP_S and last - first < _LONGEST_S / _HOP_S
            if has_both_sides and has_length and _is_sag(lost_db, lender, inside, sides, force):
                yield measured.sag(column, first, last, sides)


def _is_sag(lost_db: Array, lender: Array, inside: Array, sides: Array, force: bool) -> bool:
    """Tell whether the loss in the frames `inside` is a sag, against the frames `sides`.

    `lost_db` is this channel's loss and `lender` the other's power, both shaped (frames, bands).
    """
    band_depths_db = np.median(lost_db[inside], axis=0)
    depth_db = band_depths_db.mean()
    if depth_db < _DEPTH_DB:
        return False
    swing_db = np.sqrt(np.mean(lost_db[sides] ** 2))
    is_steady = depth_db > (_OVER_SWINGS_FORCED if force else _OVER_SWINGS) * swing_db
    every_band_loses = band_depths_db.min() > _EVERY_BAND_DB

    lender_beside = np.quantile(lender[sides], 0.75, axis=0) + _LEAST_POWER
    gained_db = 10 * np.log10(np.median(lender[inside], axis=0) / lender_beside + _LEAST_POWER)
    lender_holds = gained_db.mean() < _MOST_GAINED * depth_db
    return bool(is_steady and every_band_loses and lender_holds)


@survey(_combine, context_s=_WINDOW_S)
def find_sags(audio: Audio, span: Span, *, mode: Mode = "auto") -> Array:
    """Find where one channel of a stereo recording loses level or treble while the other holds.

    Such a sag lasts up to 12 s.

    Args:
        mode: `auto`, `off`, or `force` to take one even where the balance is less steady.
    """
    hop = round(_HOP_S * audio.rate)
    size = dsp.fast_size(_WINDOW_S * audio.rate)
    # Frames lie at multiples of the hop in the recording, wherever the span begins.
    first_centre = span.start + -span.start % hop
    centres = range(first_centre - audio.start, span.stop - audio.start, hop)
    if mode == "off" or audio.channels != 2 or not centres:
        return np.zeros((3, 0, _BANDS), np.float32)
    edges = np.minimum(np.array(_EDGES_HZ) * size // audio.rate, size // 2)
    spectra = np.concatenate(list(dsp.spectra(audio.samples, dsp.hann(size) / size, centres, size)))
    left = spectra[:, _LEFT, : edges[-1]]
    right = spectra[:, _RIGHT, : edges[-1]]
    powers = [(left * left.conj()).real, (right * right.conj()).real, (left * right.conj()).real]
    return np.add.reduceat(powers, edges[:-1], axis=2)


@stage(context_s=2 * _WINDOW_S, repairs=("sag", "dropout"))
def mend_sags(audio: Audio, sags: Sags) -> Audio:
    """Turn each sag back up, band by band.

    Where little is left of it, the other channel's sound takes its place.
    """
    if not sags.rows:
        return audio
    samples = audio.samples.copy()
    for row in sags.rows:
        sag = sags.marked(row) if row.marked else row.detail
        if sag is None:
            continue
        excerpt = audio.crop(round(sag.start_s * audio.rate), round(sag.end_s * audio.rate))
        if len(excerpt.samples):
            where = slice(excerpt.start - audio.start, excerpt.stop - audio.start)
            samples[where, sag.column] += _change(excerpt, sag)
    return audio.with_samples(samples)


def _change(excerpt: Audio, sag: Sag) -> Array:
    """Return what is to be added to the sagging channel of a stereo excerpt."""
    frames = Frames.of(excerpt, window_s=_WINDOW_S)
    centres_hz = np.sqrt(np.multiply(_EDGES_HZ[1:], _EDGES_HZ[:-1]))
    bands_to_bins = interpolation(centres_hz, frames.frequency_hz)
    band_lost_db = np.array([np.interp(frames.time_s, sag.time_s, band) for band in sag.lost_db.T])
    lost_db = band_lost_db.T @ bands_to_bins

    sagging = frames.values[:, sag.column]
    lender = frames.values[:, 1 - sag.column]
    lent_share = np.interp(lost_db, _LEND_DB, (0, 1))
    gain = 10 ** (np.minimum(lost_db, _LEND_DB[1]) / 20)
    mended = (1 - lent_share) * gain * sagging + lent_share * (sag.lent @ bands_to_bins) * lender
    return frames.to_audio((mended - sagging)[:, None]).samples[:, 0]

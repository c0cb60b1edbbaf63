"""One channel sags for seconds while the other holds, and can lend its sound.

It is a sag only if the balance was steady before and after, if every band loses, and if the other
channel does not gain much. A player on one side who rests, or who begins on the other, fails one of
these.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sinemod import Audio, Fault, Faults, Frames, Search, Span, dsp, stage, survey
from sinemod.dsp import Array
from sinemod_tape.mode import Mode
from sinemod_tape.noise.bands import interpolation

# A sag is slow, so frames need not touch.
_HOP_S = 0.05
_WINDOW_S = 0.023
_EDGES_HZ = (100, 600, 2000, 8000)  # of the bands: bass, middle and treble
# In the mean of the bands: where a sag ends, and how deep it must get.
_EDGE_DB = 1.5
_DEPTH_DB = 6.0
_LENGTH_S = (0.4, 12.0)  # a shorter sag is a dropout, and a longer one a change of the mix
_SIDE_FRAMES = 60  # 3 s
_EVERY_BAND_DB = 1.0  # the least that any band loses; treble-heavy losses spare the bass
# Between these losses, the other channel takes over from what is left of this one.
_LEND_DB = (12.0, 24.0)
_LEAST_POWER = 1e-14  # stands in for 0


class Sag(NamedTuple):
    channel: int
    time_s: Array
    lost_db: Array
    """Shaped (frames, bands)."""
    lent: Array
    """For each band, the factor that makes this channel's sound of the other's."""


@dataclass(frozen=True, eq=False, repr=False)
class Sags(Faults):
    hop_s: float = _HOP_S
    powers: Array = field(default_factory=lambda: np.zeros((3, 0, len(_EDGES_HZ) - 1)))
    """Of the left channel, the right and their product, in each frame and band."""
    balance_db: Array = field(default_factory=lambda: np.zeros((0, len(_EDGES_HZ) - 1)))
    """Left over right in each frame and band, less the usual. Empty if sags were not sought."""

    def marked(self, row: Fault) -> list[Sag]:
        """Return the sag in a row of the user's. With no channel named, it is that which loses there."""
        first = max(round(row.start_s / self.hop_s), 0)
        last = min(round(row.end_s / self.hop_s), len(self.balance_db))
        if first >= last or any(
            o.start_s < row.end_s and row.start_s < o.end_s for o in self.rows if not o.marked
        ):
            return []
        channel = row.channel - 1 if row.channel else int(self.balance_db[first:last].mean() > 0)
        return [self.sag(channel, first, last, _sides(first, last, len(self.balance_db)))]

    def sag(self, channel: int, first: int, last: int, sides: Array) -> Sag:
        lost_db = np.pad(
            (self.balance_db[first:last] * (2 * channel - 1)).clip(0), ((1, 1), (0, 0))
        )
        lent = self.powers[2, sides].sum(axis=0) / (
            self.powers[1 - channel, sides].sum(axis=0) + _LEAST_POWER
        )
        return Sag(channel, np.arange(first - 1, last + 1) * self.hop_s, lost_db, lent)


def _combine(blocks: Sequence[Array], span: Span, *, mode: Mode = "auto") -> Sags:
    left, right, cross = np.concatenate(list(blocks), axis=1)
    searches = [Search("sag", mode, mended="Turned {} of one channel back up")]
    if len(left) < _SIDE_FRAMES:
        return Sags((), searches)
    total = (left + right).sum(axis=1)
    audible = total > 1e-3 * np.quantile(total, 0.7)  # quieter frames show the balance of the noise
    balance_db = 10 * np.log10(
        (dsp.smooth(left, 3) + _LEAST_POWER) / (dsp.smooth(right, 3) + _LEAST_POWER)
    )
    # The usual balance is the median of 30 s.
    count = 31
    stride = 20
    short = len(left) < count * stride
    balance_db -= (
        np.median(balance_db, axis=0)
        if short
        else dsp.running_median(balance_db, count, stride=stride)
    )
    sags = []
    measured = Sags(
        (),
        searches,
        round(_HOP_S * span.rate) / span.rate,
        np.array([left, right, cross]),
        balance_db,
    )
    for channel, (lost_db, other) in enumerate([(-balance_db, right), (balance_db, left)]):
        for first, last in dsp.true_runs(lost_db.mean(axis=1) > _EDGE_DB).tolist():
            sides = _sides(first, last, len(left))
            sides = sides[audible[sides]]
            inside = np.arange(first, last)[audible[first:last]]
            bounded = (
                len(sides)
                and sides[0] < first
                and sides[-1] >= last
                and last - first < _LENGTH_S[1] / _HOP_S
            )
            if (
                bounded
                and len(inside) > _LENGTH_S[0] / _HOP_S
                and _is_sag(lost_db, other, inside, sides, mode)
            ):
                sags.append(measured.sag(channel, first, last, sides))
    rows = [
        Fault("sag", *_extent_s(sag), sag.channel + 1, sag.lost_db.mean(axis=1).max(), detail=sag)
        for sag in sags
    ]
    return replace(measured, rows=rows)


def _extent_s(sag: Sag) -> tuple[float, float]:
    return sag.time_s[0] - _WINDOW_S, sag.time_s[-1] + _WINDOW_S


def _sides(first: int, last: int, count: int) -> Array:
    return np.r_[max(first - _SIDE_FRAMES, 0) : first, last : min(last + _SIDE_FRAMES, count)]


def _is_sag(lost_db: Array, other: Array, inside: Array, sides: Array, mode: Mode) -> bool:
    bands_db = np.median(lost_db[inside], axis=0)
    if bands_db.mean() < _DEPTH_DB:
        return False
    gained = np.median(other[inside], axis=0) / (
        np.quantile(other[sides], 0.75, axis=0) + _LEAST_POWER
    )
    gained_db = 10 * np.log10(gained + _LEAST_POWER)
    steady = bands_db.mean() > (3 if mode == "force" else 6) * np.sqrt(np.mean(lost_db[sides] ** 2))
    return bool(
        steady and bands_db.min() > _EVERY_BAND_DB and gained_db.mean() < bands_db.mean() / 4
    )


@survey(_combine, context_s=_WINDOW_S)
def find_sags(audio: Audio, span: Span, *, mode: Mode = "auto") -> Array:
    """Find where one channel of a stereo recording loses level or treble for up to 12 s while the other holds.

    Args:
        mode: `auto`, `off`, or `force` to take one even where the balance is less steady.
    """
    hop = round(_HOP_S * audio.rate)
    size = dsp.fast_size(_WINDOW_S * audio.rate)
    centres = range(span.start + -span.start % hop - audio.start, span.stop - audio.start, hop)
    if mode == "off" or audio.channels != 2 or not centres:
        return np.zeros((3, 0, len(_EDGES_HZ) - 1), np.float32)
    edges = np.minimum(np.array(_EDGES_HZ) * size // audio.rate, size // 2)
    cells = np.concatenate([*dsp.spectra(audio.samples, dsp.hann(size) / size, centres, size)])[
        :, :, : edges[-1]
    ]
    products = [
        (cells[:, one] * cells[:, other].conj()).real for one, other in ((0, 0), (1, 1), (0, 1))
    ]
    return np.add.reduceat(products, edges[:-1], axis=2)


@stage(context_s=2 * _WINDOW_S, repairs=("sag", "dropout"))
def mend_sags(audio: Audio, sags: Sags) -> Audio:
    """Turn each sag back up, band by band. Where little is left of it, the other channel's sound takes its place."""
    if not sags.rows:
        return audio
    samples = audio.samples.copy()
    centres_hz = np.sqrt(np.multiply(_EDGES_HZ[1:], _EDGES_HZ[:-1]))
    for sag in (
        sag for row in sags.rows for sag in (sags.marked(row) if row.marked else [row.detail])
    ):
        part = audio.crop(*(round(edge_s * audio.rate) for edge_s in _extent_s(sag)))
        if not len(part.samples):
            continue
        frames = Frames.of(part, window_s=_WINDOW_S)
        across = interpolation(centres_hz, frames.frequency_hz)
        lost_db = (
            np.array([np.interp(frames.time_s, sag.time_s, band) for band in sag.lost_db.T]).T
            @ across
        )
        own = frames.values[:, sag.channel]
        other = frames.values[:, 1 - sag.channel]
        lending = np.interp(lost_db, _LEND_DB, (0, 1))
        gain = 10 ** (np.minimum(lost_db, _LEND_DB[1]) / 20)
        mended = (1 - lending) * gain * own + lending * (sag.lent @ across) * other
        change = frames.to_audio((mended - own)[:, None]).samples[:, 0]
        samples[part.start - audio.start : part.stop - audio.start, sag.channel] += change
    return audio.with_samples(samples)

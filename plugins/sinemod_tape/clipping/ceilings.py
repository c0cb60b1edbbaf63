"""Finds the levels at which a recording was cut off.

An undamaged waveform reaches its extreme once, and passes through it. A clipped one piles up there:
many separate tops lie on the one level, and far fewer samples lie in a like range just under it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sinemod import Audio, Fault, Faults, Search, Span, dsp, survey
from sinemod.dsp import Array
from sinemod_tape.mode import SUSPECTED, Mode
from sinemod_tape.runs import begins_event

SIGNS = (1, -1)
# A sample is on the ceiling within this share of it, plus a 16-bit step's dither.
_FLAT = 0.002
_DITHER = 1.5 / 2**15
_UNDER = 20  # the range under the ceiling that it is compared with, in such tolerances
_PILED = 1.0  # samples on it over samples under it; a steady sine gives 0.28, and music less
# In a block, and of this length: a test tone's crests can each have two alike.
_LEAST_TOPS = 3
_TOP_SAMPLES = 3
_MOST_SHARE = 0.35  # of the samples at one ceiling: more, and it is a square wave or silence
_CHUNK = 256  # samples that give one top
_FAINTEST = 0.003  # of full scale: a lower ceiling cannot be told from rounding
_JOINED_S = 0.025  # flat tops this close are one run: those of successive periods, down to 40 Hz
_BINS = 400  # of the histogram in which blurred tops are sought, up to the highest tops
_LOWEST = 0.7  # of those tops: a resampler's ringing overshoots no further


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Clipping(Faults):
    """A row is a run of flat tops."""

    starts: Array
    """The first sample of each block of the recording."""
    lowest: Array
    highest: Array
    """Shaped (blocks, channels, 2): the sizes between which positive and negative samples were cut off."""


class _Side(NamedTuple):
    """The highest level that one side of one channel keeps reaching in a block; or, as arrays, those of all."""

    level: Any = 0.0
    margin: Any = 0.0
    """How far under the level a sample still counts as on it."""
    on: Any = 0
    under: Any = 0
    """How many samples lie on it, and how many just under it."""
    tops: Any = 0
    height: Any = 0.0
    """If the tops are blurred, the samples on it over those in as wide a range under it plus chance; otherwise 0."""


def _combine(
    blocks: Sequence[tuple[int, Array, list[Array]]], span: Span, *, mode: Mode = "auto"
) -> Clipping:
    block_starts, tables, block_runs = zip(*blocks, strict=True)
    starts = np.array(block_starts)
    table = np.array(tables)
    sides = _Side(*np.moveaxis(table, -1, 0))
    clipped, confidence = _clipped(sides, np.diff(starts, append=span.length)[:, None, None], mode)
    lowest = np.where(clipped, sides.level - sides.margin, np.inf)
    highest = np.where(sides.height > 0, np.inf, sides.level + sides.margin)
    search = Search(
        "clipping",
        mode,
        "the clipped peaks",
        "Rebuilt {}",
        "a limiter may have made",
        noun="clipping",
    )
    if not clipped.any():
        return Clipping((), [search], starts=starts, lowest=lowest, highest=highest)
    percent = 100 * np.sum(sides.on * clipped) / span.length / table.shape[1]
    level_db = 20 * np.log10(np.median(sides.level[clipped]))
    positive, negative = (side.any() for side in clipped.T)
    where = (
        "" if positive and negative else f" on the {'positive' if positive else 'negative'} side"
    )
    verb = "crowd" if confidence == SUSPECTED else "were cut off"
    remark = f"{percent:.2g} % of the samples {verb} at {level_db:z.1f} dBFS{where}."
    search = replace(
        search, remark=remark, figures={"clipped_percent": percent, "level_db": level_db}
    )
    runs = np.concatenate(
        [block_runs[b][len(SIGNS) * c + side] for b, c, side in np.argwhere(clipped).tolist()]
    )
    rows = [
        Fault(
            "clipping", start / span.rate, stop / span.rate, int(channel) + 1, size_db, confidence
        )
        for start, stop, channel, size_db in _joined(runs, span.rate).tolist()
    ]
    return Clipping(rows, [search], starts=starts, lowest=lowest, highest=highest)


def _clipped(sides: _Side, lengths: Array, mode: Mode) -> tuple[Array, float]:
    """Tell which are clipped, and how surely. A limiter and a coder leave wide and thin peaks in clean music too."""
    possible = (sides.level > _FAINTEST) & ((sides.on < _MOST_SHARE * lengths) | (mode == "force"))
    flat = (sides.tops >= _LEAST_TOPS) & (sides.on > _PILED * sides.under)
    # A wide peak of blurred tops must hold more of the samples than a high and narrow one.
    narrow = (
        (sides.height > 2.5) & (sides.margin < 0.022 * sides.level) & (sides.on > 0.001 * lengths)
    )
    wide = sides.height > 1.5
    proven = possible & (flat | narrow | (wide & (sides.on > 0.006 * lengths)))
    if not proven.any() and mode != "force":
        return possible & wide, SUSPECTED
    # A level that is proven anywhere, in any channel or sign, needs no more proof where it is
    # merely touched.
    nearest = np.abs(sides.level[..., None] - np.unique(sides.level[proven])).min(
        axis=-1, initial=np.inf
    )
    forced = (wide | ((sides.tops > 0) & (sides.on > _PILED / 2 * sides.under))) & (mode == "force")
    return possible & ((nearest < sides.margin) | forced), 1.0


def _joined(runs: Array, rate: int) -> Array:
    """Join close runs, which are rows of start, stop, channel and size. Channel -1 stands for several."""
    start, *_ = runs.T
    start, stop, channel, size_db = runs[np.argsort(start, kind="stable")].T
    firsts = np.flatnonzero(begins_event(np.c_[start, stop + _JOINED_S * rate]))
    stop, highest, size_db = np.maximum.reduceat([stop, channel, size_db], firsts, axis=1)
    return np.c_[
        start[firsts],
        stop,
        np.where(np.minimum.reduceat(channel, firsts) == highest, highest, -1),
        size_db,
    ]


@survey(_combine)
def find_clipping(
    audio: Audio, span: Span, *, mode: Mode = "auto"
) -> tuple[int, Array, list[Array]]:
    """Find flat tops, at any level and on one side or both, also if noise, resampling or a coder has blurred them.

    The level may change from one part to another.

    Args:
        mode: `auto`, `off`, or `force` to take even one flat top, or a waveform that is mostly
            flat.
    """
    table = np.zeros((audio.channels, len(SIGNS), len(_Side._fields)))
    runs = []
    if mode == "off" or not len(audio.samples):
        return span.start, table, []
    for channel in range(audio.channels):
        samples = np.ascontiguousarray(audio.samples[:, channel], np.float32)
        edges = np.arange(0, len(samples), _CHUNK)
        for index, tops in enumerate(
            (np.maximum.reduceat(samples, edges), -np.minimum.reduceat(samples, edges))
        ):
            table[channel, index] = side = _measure(samples, SIGNS[index], tops)
            own = _runs(
                samples, edges[tops > side.level - side.margin], SIGNS[index], side, audio.rate
            )
            runs.append(own + np.array([span.start, span.start, channel, 0]))
    return span.start, table, runs


def _measure(samples: Array, sign: int, tops: Array) -> _Side:
    level = _crowded(tops)
    margin = _FLAT * level + _DITHER
    flat = _Side(level, margin, *_pile(samples, sign, level, margin))
    if level < _FAINTEST or (flat.tops >= _LEAST_TOPS and flat.on > 3 * flat.under):  # not blurred
        return flat
    # The highest tops may be clicks.
    blurred = _blurred(samples, sign, max(np.sort(tops)[-10:][0], level))
    return flat if blurred.height < 1 or blurred.on < 1.2 * flat.on else blurred


def _blurred(samples: Array, sign: int, top: float) -> _Side:
    """Find the clearest peak in the samples' histogram, which blurring by noise, resampling or a coder still leaves."""
    counts = np.zeros(_BINS + 1, np.int64)
    _count(samples, float(sign * _BINS / top), counts)
    below = np.r_[0, np.cumsum(counts)]
    edges = np.arange(round(_LOWEST * _BINS), _BINS + 2)
    piles = []
    for width in (2, 4, 8, 16, 32):  # in bins
        on = below[edges] - below[edges - width]
        under = np.maximum(
            *((below[edges - width] - below[edges - (1 + n) * width]) / n for n in (1, 3))
        )
        near, far = (below[edges - n * width] - below[edges - (n + 3) * width] for n in (2, 5))
        # The crests of a steady tone pile up too, but its histogram rises all the way to them.
        height = on / (under + 3 * np.sqrt(on) + 10) * (near < 1.15 * far + 3 * np.sqrt(far))
        best = height.argmax()
        bin_size = top / _BINS
        # A sample of a top that were missed would hold its neighbours down, so the margin takes in
        # the peak's skirts.
        piles.append(
            _Side(
                (edges[best] - width / 2) * bin_size,
                width * bin_size,
                on[best],
                height=height[best],
            )
        )
    pile = max(piles, key=lambda pile: pile.height)
    if pile.height > 1:
        lengths = np.diff(dsp.true_runs(sign * samples > pile.level - pile.margin))
        if lengths.std() < lengths.mean() / 3:  # all tops are alike, so it is a held note
            return pile._replace(height=0.0)
    return pile


@dsp.loop
def _count(samples: Array, scale: float, counts: Array) -> None:
    for n in range(len(samples)):
        place = samples[n] * np.float32(scale)
        if _BINS / 20 < place < len(counts):
            counts[int(place)] += 1


def _runs(samples: Array, chunks: Array, sign: int, side: _Side, rate: int) -> Array:
    """Find the runs on a ceiling. A top is taken to have overshot as a parabola with the slope that leads to it."""
    at = (chunks[:, None] + np.arange(_CHUNK)).ravel()
    ceiling = side.level
    at = at[at < len(samples)] if ceiling > _FAINTEST else at[:0]
    over = sign * samples[at] - ceiling
    if not len(
        at := at[(over >= -side.margin) & (over <= (np.inf if side.height else side.margin))]
    ):
        return np.zeros((0, 4))
    begins = np.diff(at, prepend=-2) > 1
    start = at[begins]
    stop = at[np.roll(begins, -1)] + 1
    slope = np.abs(samples[np.maximum(start - 1, 0)] - samples[np.maximum(start - 2, 0)])
    return _joined(
        np.c_[start, stop, 0 * start, 20 * np.log10(1 + slope * (stop - start) / 4 / ceiling)], rate
    )


def _crowded(tops: Array) -> float:
    """Return the level that most of the highest tops share. Clicks may lie above it."""
    highest = np.sort(tops)[-100:].astype(float)
    lowest = (1 - _FLAT) * highest - _DITHER
    sharing = np.searchsorted(highest, highest, side="right") - np.searchsorted(highest, lowest)
    return float(highest[::-1][sharing[::-1].argmax()])


@dsp.loop
def _pile(samples: Array, sign: int, extreme: float, margin: float) -> tuple[int, int, int]:
    """Count the samples on the extreme, those just under it, and the flat tops that those on it make."""
    on = near = tops = run = 0
    flip = np.float32(sign)
    ceiling = np.float32(extreme - margin)
    lower = np.float32(extreme - (1 + _UNDER) * margin)
    for n in range(len(samples)):
        if lower <= flip * samples[n] <= extreme:
            near += 1
            if flip * samples[n] >= ceiling:
                run = run + 1 if n and flip * samples[n - 1] >= ceiling else 1
                on = on + 1
                tops = tops + (run == _TOP_SAMPLES)
    return on, near - on, tops
